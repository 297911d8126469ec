"""What `diagnose` returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..pickling import Versioned


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Versioned):
    """The estimated error of some settings, as `diagnose` returns it.

    Print it to see what they were compared with, how far that can be trusted, and which settings
    would do better at what cost.

    Attributes
    ----------
    error : float
        The mean absolute error of the smoothed marginals, over rows, variables and states.
    by_variable : pandas.Series
        The same for each variable. On a large model it has only those that were sampled.

    See Also
    --------
    fgfilter.diagnose : Makes it.
    fgfilter.plot.diagnosis : Draw where the error lies.

    Examples
    --------
    On simulated data:

    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> sticky = [[0.95, 0.05], [0.05, 0.95]]
    >>> G = fg.edge_factors(nx.path_graph("abc"), fg.Gaussian(1, 1), states=2, transition=sticky)
    >>> diagnosis = fg.diagnose(G, fg.simulate(G, 100, seed=0).observations)
    >>> 0 < diagnosis.error < 0.2, diagnosis.by_variable.index.tolist()
    (True, ['a', 'b', 'c'])
    """

    error: float
    by_variable: pd.Series
    _report: str = field(default="")

    def __repr__(self) -> str:
        return self._report
