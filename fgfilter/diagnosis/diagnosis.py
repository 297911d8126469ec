"""What `diagnose` returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from ..pickling import Versioned


@dataclass(frozen=True, repr=False, eq=False)
class Diagnosis(Versioned):
    """The estimated error of some settings.

    Print it to see what they were compared with, how far that can be trusted, and which settings
    would do better at what cost.

    Attributes
    ----------
    error : float
        The mean absolute error of the smoothed marginals, over rows, variables and states.
    by_variable : pandas.Series
        The same for each variable. On a large model it has only those that were sampled.
    """

    error: float
    by_variable: pd.Series
    _report: str = field(default="")

    def __repr__(self) -> str:
        return self._report
