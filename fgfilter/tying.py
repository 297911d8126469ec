"""What `tie` and `fixed` mean, for the chains and for every kind of emission."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Set
from typing import NamedTuple

import numpy as np


class Sharing(NamedTuple):
    """How a model's factors, or its variables, learn. `members` are the numbers of some of them.

    Attributes
    ----------
    tie : for each node, the number of the first node that shares its parameters.
    fixed : for the nodes that have any, the names of the parameters to leave alone.
    prior : pseudo-counts, by which no probability reaches 0 that did not start there.
    priors : for the variables that have their own, a number to take its place, or the
        pseudo-counts (L, L) of each move.
    """

    tie: np.ndarray
    fixed: dict[int, Set[str]]
    prior: float
    priors: Mapping[int, np.ndarray] = {}

    @classmethod
    def one_tie(cls, count: int, fixed: Set[str], prior: float) -> Sharing:
        """Return the rules of so many nodes that are all tied, and keep the same parameters."""
        return cls(np.zeros(count, dtype=int), dict.fromkeys(range(count), fixed), prior)

    def groups(self, members: Iterable[int]) -> list[list[int]]:
        """Split some members into those that are tied to each other."""
        groups: dict[int, list[int]] = {}
        for member in members:
            groups.setdefault(self.tie[member], []).append(member)
        return list(groups.values())

    def pool(self, members: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """Return, for each member, the total of the statistics (n, ...) of those tied to it."""
        ties = self.tie[members]
        if (ties == members).all():
            return statistics
        if statistics.ndim == 1 and statistics.dtype != object:
            return np.bincount(ties, statistics)[ties]
        _, first, ties = np.unique(ties, return_index=True, return_inverse=True)
        totals, later = statistics[first], first[ties] != np.arange(len(ties))
        np.add.at(totals, ties[later], statistics[later])
        return totals[ties]

    def free(self, members: np.ndarray, name: str) -> np.ndarray:
        """Return whether each member may change a parameter."""
        if not self.fixed:
            return np.ones(np.shape(members), dtype=bool)
        free = np.ones(len(self.tie), dtype=bool)
        free[[node for node, names in self.fixed.items() if name in names]] = False
        return free[members]

    def fixed_of(self, node: int) -> frozenset[str]:
        """Return the names of the parameters that a node keeps."""
        return frozenset(self.fixed.get(node, ()))
