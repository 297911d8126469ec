"""The memory's regressions, which correct an expectation in three stages.

Each stage compares earlier counts with what the stage before it expected of them:

1. the same time on earlier days;
2. the latest rows, of the factor itself and of the whole network;
3. the last two residuals of the factors nearby.

The first two multiply by the exponential of a weighted sum of log ratios. Every stage is bounded,
so that together they stay within a factor of 15 of the season.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from ..stored import ArrayField, check_arrays, check_fields
from .history import History
from .past import Origins, Times, Totals, latest

RESIDUAL_ROWS = 2
"""How many of the neighbours' latest residuals stage 3 reads."""

LARGEST_COUNT = 1e9
"""Counts are capped here, since a larger one would drown later ones in the running totals."""

_LARGEST_LOG = 1.0
"""Log ratios, and each stage's whole correction, are held within this."""

ARRAYS = {
    "flow": ArrayField("i", "F", 0),
    "day_windows": ArrayField("i", "D3", 0),
    "day_weights": ArrayField("f", "GD"),
    "recent_windows": ArrayField("i", "R2", 0),
    "recent_weights": ArrayField("f", "GR"),
    "neighbours": ArrayField("i", "FK", 0),
    "neighbour_weights": ArrayField("f", "FLK"),
}


@dataclass(frozen=True, eq=False)
class Regressions:
    """The coefficients of the three stages, for F factors in G flows.

    Attributes
    ----------
    flow : (F,) the number of each factor's flow. A flow shares its coefficients.
    pseudo_count : what is added to both sides of a ratio, so that small counts say little.
    day_windows : (D, 3) for each ratio of stage 1: how many rows back it is centred, how many it
        takes in on each side, and whether it is of the whole flow.
    day_weights : (G, D) their coefficients.
    recent_windows : (R, 2) for each ratio of stage 2: its rows, and whether it is of the factor
        (0), its flow (1) or the other flows (2).
    recent_weights : (G, R) their coefficients.
    neighbours : (F, K) the factors that stage 3 reads.
    neighbour_weights : (F, 2, K) their coefficients, for the last row and the one before.
    """

    flow: np.ndarray
    pseudo_count: float
    day_windows: np.ndarray
    day_weights: np.ndarray
    recent_windows: np.ndarray
    recent_weights: np.ndarray
    neighbours: np.ndarray
    neighbour_weights: np.ndarray

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {"pseudo_count": self.pseudo_count} | {name: getattr(self, name) for name in ARRAYS}

    @classmethod
    def from_data(cls, data: Any, factors: int) -> Regressions:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("memory", data, {"pseudo_count", *ARRAYS})
        lengths = check_arrays("memory", data, ARRAYS, F=factors, L=RESIDUAL_ROWS)
        if not (
            data["neighbours"].max() < factors
            and data["flow"].max() < lengths["G"]
            and 0 < data["pseudo_count"] < np.inf
        ):
            raise ValueError("the parts of its memory do not fit together")
        return cls(**data)

    def of(self, kept: np.ndarray) -> Regressions:
        """Return the regressions of some of the factors. The others count as unseen."""
        place = np.full(len(self.flow), -1)
        place[kept] = np.arange(len(kept))
        neighbours = place[self.neighbours[kept]]
        return replace(
            self,
            flow=self.flow[kept],
            neighbours=np.maximum(neighbours, 0),
            neighbour_weights=self.neighbour_weights[kept] * (neighbours >= 0)[:, None],
        )

    def start(self, horizon: int, least_reach: int = 0) -> Totals:
        """Return empty totals that are long enough to predict `horizon` rows ahead."""
        long = max(self.reach, least_reach)
        short = int(self.recent_windows[:, 0].max(initial=2 * RESIDUAL_ROWS))
        return Totals.empty(len(self.flow), long + horizon + 1, short + horizon + 1)

    def follow(
        self, totals: Totals, counts: np.ndarray, calendar: np.ndarray, times: Times
    ) -> tuple[np.ndarray, Totals]:
        """Take in some rows. Return what `expect` gives each one row ahead, and the totals."""
        totals = totals.with_rows(times)
        origins = totals.origins(times, 1)

        totals = totals._replace(days=with_totals(totals.days, counts, calendar))
        after_days = calendar * self.day_correction(totals, origins)

        totals = totals._replace(recent=with_totals(totals.recent, counts, after_days))
        after_rows = after_days * self.recent_correction(totals, origins)

        totals = totals._replace(residuals=totals.residuals.extended(residuals(counts, after_rows)))
        whole = shifted(after_rows, self.from_neighbours(totals, origins))
        return np.stack([after_days, whole], axis=-1), totals

    def expect(self, totals: Totals, calendar: np.ndarray, origins: Origins) -> np.ndarray:
        """Return the counts expected (n, F, 2) after the first stage, and after all three."""
        after_days = calendar * self.day_correction(totals, origins)
        after_rows = after_days * self.recent_correction(totals, origins)
        whole = shifted(after_rows, self.from_neighbours(totals, origins))
        return np.stack([after_days, whole], axis=-1)

    def day_correction(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return the multiplier of stage 1."""
        if not self.day_weights.any():
            return np.ones(1)
        return self.correction(self.day_ratios(totals, origins, self.day_windows), self.day_weights)

    def recent_correction(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return the multiplier of stage 2, which says nothing past the next row."""
        next_row = origins.gaps == 1
        if not (self.recent_weights.any() and next_row.any()):
            return np.ones(1)
        correction = self.correction(self.recent_ratios(totals, origins), self.recent_weights)
        return np.where(next_row[:, None], correction, 1.0)

    def from_neighbours(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return the standardised residual that stage 3 predicts."""
        if not self.neighbour_weights.any():
            return np.zeros(1)
        earlier = last_residuals(totals, origins).reshape(len(origins.gaps), -1)
        return (self._links @ earlier.T).T

    def day_ratios(self, totals: Totals, origins: Origins, windows: np.ndarray) -> np.ndarray:
        """Return the log ratios (D, n, F) of stage 1. A day says nothing of one of another kind."""
        back, width, whole = windows.T
        centres = origins.times.ticks - back[:, None]
        edges = np.array([centres - width[:, None] - 1, centres, centres + width[:, None]])
        start, middle, stop = totals.until(edges, origins.known, self.reach)
        alike = totals.kinds[middle] == origins.times.kinds
        return self._log_ratios(totals.days[stop] - totals.days[start], whole) * alike[:, :, None]

    def recent_ratios(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return the log ratios (R, n, F) of stage 2."""
        rows, whose = self.recent_windows.T
        return self._log_ratios(latest(totals.recent, origins.known, rows[:, None]), whose)

    def correction(self, ratios: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return a multiplier (n, F), from ratios (K, n, F) and weights (G, K) or (n, G, K)."""
        logs = np.einsum("k...f,...fk->...f", ratios, weights[..., self.flow, :])
        return np.exp(_bounded(logs))

    def _log_ratios(self, sums: np.ndarray, whose: np.ndarray) -> np.ndarray:
        """Return log ratios (K, n, F) of sums (K, n, 2, F), which are overwritten.

        Each is of the factor's own sums (0), of its flow's (1) or of the other flows' (2).
        """
        pooled = whose > 0
        of_flows = sums[pooled] @ self.flows
        of_others = of_flows.sum(axis=3, keepdims=True) - of_flows
        is_own_flow = (whose[pooled] == 1)[:, None, None, None]
        sums[pooled] = np.where(is_own_flow, of_flows, of_others)[..., self.flow]
        sums += self.pseudo_count
        return _bounded(np.log(sums[:, :, 0] / sums[:, :, 1]))

    @cached_property
    def reach(self) -> int:
        """The most rows back that stage 1 looks."""
        return int(self.day_windows[:, :2].sum(axis=1).max(initial=0)) + 1

    @cached_property
    def flows(self) -> np.ndarray:
        """(F, G) whether each factor belongs to each flow."""
        return np.eye(len(self.day_weights))[self.flow]

    @cached_property
    def _links(self) -> scipy.sparse.csr_matrix:
        count = len(self.flow)
        columns = self.neighbours[:, None] + count * np.arange(RESIDUAL_ROWS)[:, None]
        starts = np.arange(count + 1) * columns[0].size
        shape = count, RESIDUAL_ROWS * count
        return scipy.sparse.csr_matrix(
            (self.neighbour_weights.ravel(), columns.ravel(), starts), shape
        )


def _bounded(logs: np.ndarray) -> np.ndarray:
    return np.minimum(np.maximum(logs, -_LARGEST_LOG), _LARGEST_LOG)


def last_residuals(totals: Totals, origins: Origins) -> np.ndarray:
    """Return the residuals (n, 2, F) that stage 3 reads. They say nothing past the next row."""
    entries = np.maximum(origins.known[:, None] - np.arange(RESIDUAL_ROWS), 0)
    return totals.residuals[entries] * (origins.gaps == 1)[:, None, None]


def with_totals(
    totals: History, counts: np.ndarray, expected: np.ndarray, weight: np.ndarray | float = 1.0
) -> History:
    """Add weighted counts and their expectation to running totals. A missing count adds nothing."""
    missing = np.isnan(counts)
    pairs = np.stack([counts * weight, np.minimum(expected, LARGEST_COUNT) * weight], axis=1)
    return totals.accumulated(np.where(missing[:, None], 0.0, pairs))


def noise(expected: np.ndarray) -> np.ndarray:
    """Return a rough standard deviation of counts: Poisson's, and a tenth of the mean."""
    return np.sqrt(1 + expected + 0.01 * expected**2)


def residuals(counts: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return standardised residuals, with 0 for a missing count."""
    standardised = np.clip((counts - expected) / noise(expected), -5.0, 5.0)
    return np.where(np.isnan(counts), 0.0, standardised)


def shifted(expected: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return expected counts, moved by the standardised residual that is predicted for them."""
    return np.clip(expected + residual * noise(expected), expected / 2, expected * 2)
