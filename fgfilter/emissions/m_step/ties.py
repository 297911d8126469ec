"""How an M-step honours `tie` and `fixed`: on arrays of parameters, and on whole emissions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...tying import Sharing
from ..contract import Emission


class Learner:
    """The parameters of n factors during an M-step, which a kernel changes in place.

    Attributes
    ----------
    values : each parameter as an array (n, ...).
    free : for each parameter, whether (n,) it may change. When `starting`, those that are NaN may.
    floored : for each parameter, whether (n,) an estimate was raised to its floor.
    pool : adds up a statistic (n, ...) over tied factors.
    """

    def __init__(
        self,
        values: Mapping[str, np.ndarray],
        sharing: Sharing,
        factors: np.ndarray,
        starting: bool = False,
    ) -> None:
        self.values = dict(values)
        if starting:
            self.free = {name: np.isnan(array) for name, array in values.items()}
        else:
            self.free = {name: sharing.free(factors, name) for name in values}
        self.floored: dict[str, np.ndarray] = {}
        self.prior = sharing.prior
        self.pool = partial(sharing.pool, factors)

    def ratio(self, top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
        """Return the ratio of two pooled statistics, or NaN where there is no data."""
        bottom = self.pool(bottom)
        return self.pool(top) / np.where(bottom > 0, bottom, np.nan)

    def learn(self, name: str, estimate: np.ndarray, floor: np.ndarray | None = None) -> np.ndarray:
        """Set a parameter (n,) wherever it is free and has an estimate, and return its values."""
        usable = self.free[name] & np.isfinite(estimate)
        if floor is not None:
            self.floored[name] = usable & (estimate < floor)
            estimate = np.maximum(estimate, floor)
        self.values[name] = np.where(usable, estimate, self.values[name])
        return self.values[name]


class Change(NamedTuple):
    """An emission to change, for the tied `factors` that then take its parameters.

    Attributes
    ----------
    fixed : the names of the parameters to keep, which are never all of them.
    parts : the statistics of the whole tie, yet to be added up.
    """

    factors: list[int]
    emission: Emission
    fixed: frozenset[str]
    parts: Sequence[Any]


def changes_of(
    tie: Mapping[int, Emission], sharing: Sharing, parts: Sequence[Any] = ()
) -> list[Change]:
    """Return a change for each set of tied emissions that have the same parameters fixed."""
    changes: dict[tuple[frozenset[str], int], Change] = {}
    for factor, emission in tie.items():
        fixed = sharing.fixed_of(factor)
        if not (fixed and fixed >= emission.parameters.keys()):
            key = fixed, id(emission) if fixed else 0
            changes.setdefault(key, Change([], emission, fixed, parts)).factors.append(factor)
    return list(changes.values())
