"""The plainest kind of transition, a fixed matrix, and the learning of laws from counts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..tying import Sharing
from .contract import Kind, expected_moves
from .layout import Layout


def sticky(size: int) -> np.ndarray:
    """Return the transition matrix that learning starts from, (1 + 10 I) / (L + 10)."""
    return (1 + 10 * np.eye(size)) / (size + 10)


def is_free(members: np.ndarray, sharing: Sharing, name: str) -> np.ndarray:
    """Return whether chains may change a parameter. All but "initial" are in "transition"."""
    free = sharing.free(members, name)
    return free if name == "initial" else free & sharing.free(members, "transition")


def pseudo_counts(anchor: np.ndarray, members: np.ndarray, sharing: Sharing) -> np.ndarray:
    """Return what the prior adds to the pooled counts of some chains' laws (n, ..., L).

    A number is spread over each law as that is in `anchor`. A matrix is added to the moves that
    `anchor` allows, and leaves the initial law to the number that all chains share.
    """
    pooled = sharing.pool(members, anchor)
    totals = pooled.sum(axis=-1, keepdims=True)
    counts = pooled * (sharing.prior / totals)
    if not sharing.priors:
        return counts
    for at in np.flatnonzero(np.isin(members, list(sharing.priors))):
        prior = sharing.priors[members[at]]
        if prior.ndim == 0:
            counts[at] = pooled[at] * (prior / totals[at])
        elif anchor.ndim > 2:
            # A table has its parents' states between the state moved from and the one moved to.
            parents = tuple(range(1, anchor.ndim - 2))
            counts[at] = np.expand_dims(prior, parents) * (pooled[at] > 0)
    return counts


def estimate_laws(
    laws: np.ndarray,
    counts: np.ndarray,
    anchor: np.ndarray,
    members: np.ndarray,
    sharing: Sharing,
    name: str,
) -> np.ndarray:
    """Return the next `laws` (n, ..., L) of some chains, in proportion to their pooled counts.

    Each law gains the prior's pseudo-counts, spread as it is in `anchor`. One that has no counts at
    all, or whose parameter `name` is fixed, stays as it was.
    """
    counts = sharing.pool(members, counts) + pseudo_counts(anchor, members, sharing)
    totals = counts.sum(axis=-1, keepdims=True)
    free = is_free(members, sharing, name).reshape(-1, *[1] * (laws.ndim - 1))
    return np.divide(counts, totals, out=laws.copy(), where=free & (totals > 0))


def free_entries(laws: np.ndarray, members: np.ndarray, sharing: Sharing, name: str) -> int:
    """Count the entries of `laws` (n, ..., L) that can be learnt: not zeros, and once for a tie."""
    free = is_free(members, sharing, name)
    leaders = np.unique(sharing.tie[members[free]], return_index=True)[1]
    return int(((laws[free][leaders] > 0).sum(axis=-1) - 1).sum())


@dataclass(frozen=True, eq=False)
class Matrices(Kind):
    """The chains that move by their base matrix in every row."""

    def m_step(
        self,
        layout: Layout,
        base: np.ndarray,
        statistics: np.ndarray,
        sharing: Sharing,
        anchor: np.ndarray,
    ) -> Self:
        counts = expected_moves(statistics)
        for members, _, cells in layout.by_size(self.members):
            base[cells] = estimate_laws(
                base[cells], counts[cells], anchor[cells], members, sharing, "matrix"
            )
        return self

    def extrapolate(self, layout: Layout, base: np.ndarray, ratios: np.ndarray) -> None:
        for _, _, cells in layout.by_size(self.members):
            weights = base[cells] * ratios[cells]
            moved = (ratios[cells] != 1).any(axis=-1, keepdims=True)
            totals = weights.sum(axis=-1, keepdims=True)
            base[cells] = np.divide(weights, totals, out=weights, where=moved)

    def degrees_of_freedom(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> int:
        groups = layout.by_size(self.members)
        return sum(
            free_entries(base[cells], members, sharing, "matrix") for members, _, cells in groups
        )

    def declared(self, layout: Layout, matrix: np.ndarray, chain: int) -> np.ndarray:
        return matrix.copy()
