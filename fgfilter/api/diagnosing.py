"""The public function that estimates the error of an approximation."""

from __future__ import annotations

from typing import Any

from ..data.timeline import only_sequence
from ..diagnosis import runs
from ..diagnosis.diagnosis import Diagnosis
from ..diagnosis.measurement import STAGES, measure
from ..graphs.prepared import AnyModel
from ..methods.catalogue import BUDGET, Partition
from ..methods.settings import GRAPH, Settings
from ..runtime.randomness import Seed
from .preamble import begin


def diagnose(
    G: AnyModel,
    y: Any,
    radius: int = 1,
    partition: Partition = None,
    *,
    method: str = GRAPH,
    budget: float = BUDGET,
    workers: int | None = None,
    progress: bool | None = None,
    sweeps: int | None = None,
    covariates: Any = None,
    exposure: Any = None,
    width: int | None = None,
    seed: Seed = None,
) -> Diagnosis:
    """Estimate how far the marginals of `smooth`, with these settings, are from the exact ones.

    They are compared with a better answer: exact inference where that is affordable, and otherwise
    a wider beam, longer Gibbs sampling or larger overlapping blocks. It warns if that answer cannot
    be trusted either. A large model or a long series is measured on a sample of places and rows,
    which is the same at every call. Coupled chains are all measured together.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model, with every parameter set. A node with an `emission` is a factor, and any other is
        a variable.
    y : DataFrame, dict or array
        The observations: a column per factor, matched by name, or an array (T, F) in the graph's
        order of factors. NaN, None and pd.NA are missing. Rows that have times are put in order. It
        must be one sequence.
    radius : int, default 1
        Each block is corrected with the factors within graph distance `2 * radius + 1`.
    partition : iterable of iterables of variables, optional
        Blocks of variables whose joint law is kept. A variable in no block is a block of its own.
    method : str, default "graph"
        The method to judge. "auto" takes the most accurate method that is affordable, for each
        connected component. "graph" is the Graph Smoother, and "refined" repeats it for better
        accuracy. "exact" costs exponentially in the number of chains, "beam" keeps the likeliest
        joint states, "gibbs" samples, and "structured" and "mean_field" are variational. With
        parents or a `SemiMarkov`, the default is "auto".
    budget : float, default 1e9
        The most multiply-adds per row that the plan may cost. It does not limit the better answer,
        and on a large model it is checked against the sample alone.
    workers : int, optional
        The most threads to use, by default one per core. The result does not depend on it.
    progress : bool, optional
        Whether to show a bar. By default, long work shows one in a terminal or a notebook.
    sweeps : int, optional
        How many sweeps refinement makes, by default 3. A variational method by default goes on
        while its bound rises, and "gibbs" makes so many in each run. The others take none.
    covariates : DataFrame or dict, optional
        A column for each covariate that the model uses. Rows are matched to those of `y` by label
        or, where either is merely numbered, by position.
    exposure : DataFrame, Series or array, optional
        A known multiplier of each factor's mean in each row. A factor with no column has 1, and a
        Series serves every factor.
    width : int, optional
        How many joint states a beam keeps, by default 1,000. Only for "beam" and "auto".
    seed : int or numpy.random.Generator, optional
        Changes the draws of "gibbs", which are otherwise the same at every call.

    Returns
    -------
    Diagnosis
        Its `error` is the mean absolute error of the marginals, and `by_variable` says where that
        lies. Printed, it says how far to trust it, and which settings would do better.

    Raises
    ------
    ModelError
        If the model is not valid or lacks a parameter, or a setting does not suit it.
    ObservationError
        If the data do not match the model, or have probability zero under it.
    TooExpensiveError
        If the plan passes `budget`, or the result would not fit in memory.

    See Also
    --------
    fgfilter.smooth : The call whose error is measured.
    fgfilter.suggest_partition : Blocks that may lower the error.
    fgfilter.plot.diagnosis : Draw where the error lies.

    Examples
    --------
    On simulated data:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> sticky = [[0.95, 0.05], [0.05, 0.95]]
    >>> G = fg.edge_factors(nx.path_graph(10), fg.Gaussian(1, 1), states=2, transition=sticky)
    >>> y = fg.simulate(G, 500, seed=0).observations
    >>> [round(fg.diagnose(G, y, method=name).error, 3) for name in ("graph", "refined", "auto")]
    [0.058, 0.031, 0.0]
    """
    settings = Settings(radius, partition, method, budget, workers, sweeps, width, seed)
    # Planning a large model can take longer than diagnosing it, so only its sample is planned.
    call = begin("diagnose", G, settings, progress, planned=False)
    whole = call.engine
    rows = only_sequence(call.sequences(y, covariates, exposure))
    judged = runs.Settings(
        call.settings.method, whole.radius, whole.structure.blocks, budget, sweeps, width, seed
    )
    with call.bar(STAGES, "stage") as advance:
        return measure(whole, rows, judged, advance)
