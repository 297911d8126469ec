"""The picture of where an approximation is wrong."""

from __future__ import annotations

from matplotlib.axes import Axes

from ..diagnosis.diagnosis import Diagnosis
from ..errors import ModelError, kind_of
from ..graphs.model import require_model
from ..graphs.neighbourhoods import neighbourhood
from ..graphs.prepared import AnyModel, graph_of
from .networks import network
from .style import counted, picture, set_title

_MOST_NODES = 10_000


@picture
def diagnosis(G: AnyModel, diagnosis: Diagnosis, *, ax: Axes | None = None) -> Axes:
    """Draw a model with each variable coloured by its estimated error.

    A transport model is drawn as a map, and any other as its factor graph. Variables that were not
    sampled are left uncoloured. Of a model with over 10,000 nodes, only the sampled places are
    drawn.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model that was diagnosed.
    diagnosis : Diagnosis
        The result of `diagnose`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If `diagnosis` is not a `Diagnosis`, or has a variable that `G` lacks.

    See Also
    --------
    fgfilter.diagnose : Estimates the errors.
    fgfilter.plot.network : Colours a model by any values.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> sticky = [[0.95, 0.05], [0.05, 0.95]]
    >>> G = fg.edge_factors(nx.path_graph(10), fg.Gaussian(1, 1), states=2, transition=sticky)
    >>> found = fg.diagnose(G, fg.simulate(G, 500, seed=0).observations)
    >>> fg.plot.diagnosis(G, found, ax=Figure((9, 4)).subplots()).get_title()
    'Error of the marginals: 0.058 on average over 10 variables'
    """
    G = graph_of(G)
    require_model(G, "G")
    if not isinstance(diagnosis, Diagnosis):
        raise ModelError(f"diagnosis must be the result of diagnose, not {kind_of(diagnosis)}.")
    errors = diagnosis.by_variable
    if absent := [name for name in errors.index if name not in G]:
        raise ModelError(f"G has no variable {absent[0]!r}. Pass the model that was diagnosed.")
    sampled = len(errors) < sum("emission" not in own for own in G.nodes.values())
    if len(G) > _MOST_NODES and sampled:
        G = neighbourhood(G.to_undirected(as_view=True), list(errors.index), radius=0)
    ax = network(G, errors, label="Mean absolute error", ax=ax)
    over = counted(len(errors), "sampled variable" if sampled else "variable")
    set_title(ax, f"Error of the marginals: {diagnosis.error:.2g} on average over {over}")
    return ax
