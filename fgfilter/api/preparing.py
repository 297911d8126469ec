"""The public function that checks a model once, for many calls."""

from __future__ import annotations

from ..emissions.emission_set import Emissions
from ..graphs.prepared import AnyModel, PreparedModel, model_of
from ..methods.engine import gains_of


def prepare(G: AnyModel) -> PreparedModel:
    """Check a model once, and return it in a form that cannot change and that keeps its plans.

    A function that is given a graph reads and checks it at every call, as it may have been edited.
    Every function takes a prepared model in its place, and gives the same answer without that
    work. A function's first call with given settings plans them, and later ones use that plan. Up
    to 128 plans are kept, after which the oldest are dropped.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model. Parameters may be absent or None, for `fit` to learn. A model that is already
        prepared is returned as it is.

    Returns
    -------
    PreparedModel
        The model as it is now. Later edits to `G`, or to its lists, arrays and emissions, do not
        reach it. Its `to_graph` gives a graph back.

    Raises
    ------
    ModelError
        If the model is not valid.

    See Also
    --------
    fgfilter.PreparedModel : The result.
    fgfilter.Stream : Filter rows that arrive one at a time.

    Notes
    -----
    An emission that is an object of your own is copied with `copy.deepcopy`, where that works. A
    function cannot be copied, so what it reads from outside itself must stay as it is.

    A warning about the model or its settings comes at the first call that earns it, and not again.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("rain", "gauge")])
    >>> G.add_node("rain", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("gauge", emission=fg.Gaussian(scale=2.0, variance=1.0))
    >>> model = fg.prepare(G)
    >>> fg.smooth(model, {"gauge": [1.0, 2.5]})["rain"].round(2)
          0     1
    0  0.14  0.86
    1  0.05  0.95
    """
    if isinstance(G, PreparedModel):
        return G
    prepared = PreparedModel._of(G)
    # The emissions and the gain check that they suit the factors.
    model = model_of(prepared, start=True)
    gains_of(model, Emissions(model))
    return prepared
