"""The part of the gain that follows earlier observations.

The calendar's expectation of each count is corrected in stages. Each stage compares earlier counts
with what the stage before it expected of them, and multiplies by the exponential of a weighted sum
of those log ratios:

1. a lasting change of level;
2. the same time on earlier days;
3. the latest rows, of the factor itself and of the whole network;
4. the last two residuals of the factors nearby.

A row is predicted from earlier rows alone, so its gain is known before it arrives.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..data.calendars import DAY, WEEK
from ..data.observations import Observations
from . import disruptions
from .disruptions import Disruption
from .history import History
from .holidays import Holidays, phases
from .past import Origins, Past, Times, latest
from .season import Clock, Season
from .stored import LARGEST_INTEGER, ArrayField, check_arrays, check_fields

RESIDUAL_ROWS = 2
"""How many of the neighbours' latest residuals stage 4 reads."""

_LARGEST_COUNT = 1e9
"""Counts are capped here, since a larger one would drown later ones in the running totals."""

_LARGEST_LOG = 1.0
"""Log ratios, and each stage's whole correction, are held within this."""

_ARRAYS = {
    "kinds": ArrayField("i", "7", 0),
    "flow": ArrayField("i", "F", 0),
    "unit": ArrayField("f", "F", 1e-300),
    "typical": ArrayField("f", "F", 1e-300),
    "usual": ArrayField("f", "F", 1e-300),
    "day_windows": ArrayField("i", "D3", 0),
    "day_weights": ArrayField("f", "GD"),
    "recent_windows": ArrayField("i", "R2", 0),
    "horizons": ArrayField("i", "H", 1),
    "recent_weights": ArrayField("f", "HGR"),
    "variances": ArrayField("f", "HF", 0),
    "neighbours": ArrayField("i", "FK", 0),
    "neighbour_weights": ArrayField("f", "FLK"),
}


class Expectation(NamedTuple):
    """The expected counts (n, F) of some rows, and the variance of their ratio to the truth."""

    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Memory:
    """What ``fit(memory=True)`` learns, for F factors in G flows.

    Attributes
    ----------
    flow : (F,) the number of each factor's flow. A flow shares its coefficients.
    unit : (F,) the value that is as noisy as one count: 1, unless the values are not counts.
    typical : (F,) the counts expected where the rest of the gain is 1.
    usual : (F,) the size of log ratio beyond which rows begin to count as disrupted.
    day : the rows in a day, and its clock period if rows have times.
    kinds : (7,) equal for the weekdays that are alike.
    pseudo_count : what is added to both sides of a ratio, so that small counts say little.
    day_windows : (D, 3) for each ratio of stage 2: how many rows back it is centred, how many it
        takes in on each side, and whether it is of the whole flow.
    day_weights : (G, D) their coefficients.
    recent_windows : (R, 2) for each ratio of stage 3: its rows, and whether it is of the factor
        (0), its flow (1) or the other flows (2).
    horizons : (H,) the numbers of rows ahead for which the next two were learnt.
    recent_weights : (H, G, R) the coefficients of stage 3.
    variances : (H, F) how much less certain the gain is than one row ahead, relative to its square.
    neighbours : (F, K) the factors that stage 4 reads.
    neighbour_weights : (F, 2, K) their coefficients, for the last row and the one before.
    """

    factors: Sequence[Hashable]
    flow: np.ndarray
    unit: np.ndarray
    typical: np.ndarray
    usual: np.ndarray
    day: Clock
    kinds: np.ndarray
    pseudo_count: float
    day_windows: np.ndarray
    day_weights: np.ndarray
    recent_windows: np.ndarray
    horizons: np.ndarray
    recent_weights: np.ndarray
    variances: np.ndarray
    neighbours: np.ndarray
    neighbour_weights: np.ndarray

    def __repr__(self) -> str:
        return f"<Memory of {len(self.factors):,} factors>"

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {
            "factors": list(self.factors),
            "day": [int(self.day.length), *self.day[1:]],
            "pseudo_count": self.pseudo_count,
            **{name: getattr(self, name) for name in _ARRAYS},
        }

    @classmethod
    def from_data(cls, data: Any) -> Memory:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("memory", data, {"factors", "day", "pseudo_count", *_ARRAYS})
        sizes = check_arrays("memory", data, _ARRAYS, F=len(set(data["factors"])), L=RESIDUAL_ROWS)
        length, period, zone = data["day"]
        if not (
            len(data["factors"]) == sizes["F"] > data["neighbours"].max()
            and data["flow"].max() < sizes["G"]
            and sizes["H"] > 1
            and (np.diff(data["horizons"]) > 0).all()
            and isinstance(length, int)
            and 0 < length < LARGEST_INTEGER
            and 0 < data["pseudo_count"] < np.inf
        ):
            raise ValueError("the parts of its memory do not fit together")
        # A Season checks the period and the zone.
        day = Season(np.ones(1), period, zone)._clock._replace(length=length)
        return cls(**data | {"day": day})

    def start(self, horizon: int = 1) -> Past:
        """Return an empty past that is long enough to predict `horizon` rows ahead."""
        short = int(self.recent_windows[:, 0].max(initial=RESIDUAL_ROWS + disruptions.ROWS))
        return Past.empty(len(self.flow), self._reach + horizon + 1, short + horizon + 1)

    def follow(
        self, past: Past, y: np.ndarray, known_gains: np.ndarray, times: Times, horizon: int = 1
    ) -> tuple[Expectation, Past]:
        """Return the gains (n, F) of some rows, each from those `horizon` before, and the new past.

        `known_gains` is the product of the season, the covariates' effects and the exposure.
        """
        counts, calendar = self.counts(y), known_gains * self.typical
        past, kept = self.remember(past, counts, calendar, times)
        if horizon == 1 and kept.all():
            found, past = self._expect(past, calendar, past.origins(times, 1), counts)
        else:
            origins = past.origins(times.at(kept), 1)
            if kept.any():
                past = self._expect(past, calendar[kept], origins, counts[kept])[1]
            found = self._expect(past, calendar, past.origins(times, horizon))[0]
        return found._replace(mean=found.mean / self.typical), past

    def _expect(
        self, past: Past, calendar: np.ndarray, origins: Origins, counts: np.ndarray | None = None
    ) -> tuple[Expectation, Past]:
        """Run the stages. Given the rows' own counts, also add each stage's errors to the past."""
        level = self.level(past, origins)
        first = calendar * level
        if counts is not None:
            ordinary = self.ordinary(past, origins, level)
            past = past._replace(days=with_totals(past.days, counts, first, ordinary))
        drift = self.correction(self.day_ratios(past, origins), self.day_weights[None])
        # Stage 2 sees a new level too, at first. Divide out what stage 1 has already applied.
        second = first * drift / np.clip(drift, np.minimum(level, 1), np.maximum(level, 1))
        if counts is not None:
            past = past._replace(recent=with_totals(past.recent, counts, second, ordinary))
        third = second * self.recent_correction(past, origins)
        if counts is not None:
            left = residuals(counts, third, ordinary)
            past = past._replace(residuals=past.residuals.extended(left))
        fourth = shifted(third, self._from_neighbours(past, origins))

        disruption = self.disruption(past, origins.known, level)
        mean = disruption.follow(fourth, first, self.persistence(past, origins))
        variance = self._variance(past, origins) + disruption.variance(first)
        return Expectation(mean, variance), past

    def times(self, rows: Observations, holidays: Holidays | None) -> Times:
        """Return the position, the tick and the kind of day of some rows."""
        ticks, length = self.day.ticks(rows), self.day.length
        weekdays = (
            phases(Clock(7 * length, WEEK, self.day.zone), rows, holidays)
            if self.day.period == DAY
            else ticks
        )
        return Times(rows.first + np.arange(len(rows)), ticks, self.kinds[weekdays // length % 7])

    def counts(self, y: np.ndarray) -> np.ndarray:
        """Return observations in counts, with NaN where they are missing."""
        return np.clip(y / self.unit, 0.0, _LARGEST_COUNT)

    def remember(
        self, past: Past, counts: np.ndarray, calendar: np.ndarray, times: Times
    ) -> tuple[Past, np.ndarray]:
        """Add the rows in which anything was observed to the past, and say which those are."""
        seen = ~np.isnan(counts)
        kept = seen.any(axis=1)
        if kept.any():
            past = past.with_rows(times.at(kept), seen[kept])
            totals = with_totals(past.calendar, counts[kept], calendar[kept], 1.0)
            past = past._replace(calendar=totals)
        return past, kept

    def level(self, past: Past, origins: Origins) -> np.ndarray:
        """Return the multiplier of stage 1."""
        now, day = past.ticks[origins.known], self.day.length
        ends = (now - day * back for back in range(disruptions.LASTING_DAYS + 1))
        totals = [past.calendar[past.until(end, origins.known, self._reach)] for end in ends]
        return disruptions.level([later - earlier for later, earlier in pairwise(totals)])

    def disruption(self, past: Past, known: np.ndarray, level: np.ndarray) -> Disruption:
        """Return whether the last rows before each origin are disrupted."""
        totals = latest(past.calendar, known, disruptions.ROWS)
        return Disruption.of(totals, level, self._flows, self.usual)

    def ordinary(self, past: Past, origins: Origins, level: np.ndarray) -> np.ndarray:
        """Return a weight (n, F) for rows predicted one ahead: 1, down to 0 if disrupted."""
        return 1 - self.disruption(past, origins.known + 1, level).weight

    def persistence(self, past: Past, origins: Origins) -> np.ndarray:
        """Return how much of a disruption is expected to remain (n, 1). It ends with its day."""
        length = self.day.length
        today = past.ticks[origins.known] // length == origins.times.ticks // length
        fading = np.exp(-(origins.gaps - 1.0) / max(length / 4, 1))
        return (fading * (today | (origins.gaps == 1)))[:, None]

    def day_ratios(
        self, past: Past, origins: Origins, windows: np.ndarray | None = None
    ) -> Iterator[np.ndarray]:
        """Yield the log ratios (n, F) of stage 2. A day says nothing of one of another kind."""
        for back, width, whole in (self.day_windows if windows is None else windows).tolist():
            start, middle, stop = (
                past.until(origins.times.ticks - back + shift, origins.known, self._reach)
                for shift in (-width - 1, 0, width)
            )
            alike = past.kinds[middle] == origins.times.kinds
            yield self._log_ratio(past.days[stop] - past.days[start], whole) * alike[:, None]

    def recent_ratios(self, past: Past, origins: Origins) -> Iterator[np.ndarray]:
        """Yield the log ratios (n, F) of stage 3."""
        for rows, whose in self.recent_windows.tolist():
            yield self._log_ratio(latest(past.recent, origins.known, rows), whose)

    def correction(self, ratios: Iterator[np.ndarray], weights: np.ndarray) -> np.ndarray:
        """Return a stage's multiplier, given its ratios and their coefficients (n or 1, G, K)."""
        if not weights.any():
            return np.ones(1)
        total = sum(ratio * weights[:, self.flow, k] for k, ratio in enumerate(ratios))
        return np.exp(np.clip(total, -_LARGEST_LOG, _LARGEST_LOG))

    def recent_correction(self, past: Past, origins: Origins) -> np.ndarray:
        """Return the multiplier of stage 3, with the coefficients of each row's horizon."""
        before, share = self._between_horizons(origins.gaps)
        low, high = self.recent_weights[before], self.recent_weights[before + 1]
        weights = low + share[:, None, None] * (high - low)
        return self.correction(self.recent_ratios(past, origins), weights)

    def last_residuals(self, past: Past, origins: Origins) -> np.ndarray:
        """Return the residuals (n, 2, F) that stage 4 reads. They say nothing past the next row."""
        numbers = np.maximum(origins.known[:, None] - np.arange(RESIDUAL_ROWS), 0)
        return past.residuals[numbers] * (origins.gaps == 1)[:, None, None]

    def _from_neighbours(self, past: Past, origins: Origins) -> np.ndarray:
        if not self.neighbour_weights.any():
            return np.zeros(1)
        return (self._links @ self.last_residuals(past, origins).reshape(len(origins.gaps), -1).T).T

    def _log_ratio(self, totals: np.ndarray, whose: int) -> np.ndarray:
        """Return the log ratios of each factor's totals (0), its flow's (1) or the others' (2)."""
        if whose:
            totals = totals @ self._flows
            totals = totals if whose == 1 else totals.sum(axis=2, keepdims=True) - totals
        totals = totals + self.pseudo_count
        logs = np.clip(np.log(totals[:, 0] / totals[:, 1]), -_LARGEST_LOG, _LARGEST_LOG)
        return logs[:, self.flow] if whose else logs

    def _between_horizons(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the learnt horizon before each gap, and how far the gap is toward the next."""
        steps = np.arange(len(self.horizons))
        place = np.interp(np.log(gaps), np.log(self.horizons), steps)
        before = np.minimum(place.astype(int), steps[-2])
        return before, place - before

    def _variance(self, past: Past, origins: Origins) -> np.ndarray:
        """Return each gain's relative variance, given the rows since its factor was observed."""
        gaps = origins.times.positions[:, None] - past.last_seen[origins.known]
        variance, (rows, factors) = np.zeros(gaps.shape), np.nonzero(gaps > 1)
        before, share = self._between_horizons(gaps[rows, factors])
        low, high = self.variances[before, factors], self.variances[before + 1, factors]
        variance[rows, factors] = low + share * (high - low)
        return variance

    def of(self, factors: Sequence[Hashable]) -> Memory:
        """Return the memory of some of the factors, in their order. The others count as unseen."""
        number = {name: at for at, name in enumerate(self.factors)}
        kept = np.array([number[name] for name in factors], dtype=int)
        place = np.full(len(number), -1)
        place[kept] = np.arange(len(kept))
        neighbours = place[self.neighbours[kept]]
        return replace(
            self,
            factors=list(factors),
            flow=self.flow[kept],
            unit=self.unit[kept],
            typical=self.typical[kept],
            usual=self.usual[kept],
            variances=self.variances[:, kept],
            neighbours=np.maximum(neighbours, 0),
            neighbour_weights=self.neighbour_weights[kept] * (neighbours >= 0)[:, None],
        )

    @cached_property
    def _reach(self) -> int:
        """The most rows back that any stage looks."""
        days = int(self.day_windows[:, :2].sum(axis=1).max(initial=0))
        return max(days + 1, disruptions.LASTING_DAYS * self.day.length, disruptions.ROWS)

    @cached_property
    def _flows(self) -> np.ndarray:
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


def with_totals(
    totals: History, counts: np.ndarray, expected: np.ndarray, weight: np.ndarray | float
) -> History:
    """Add weighted counts and their expectation to running totals. A missing count adds nothing."""
    missing = np.isnan(counts)
    pairs = np.stack([counts * weight, np.minimum(expected, _LARGEST_COUNT) * weight], axis=1)
    return totals.accumulated(np.where(missing[:, None], 0.0, pairs))


def noise(expected: np.ndarray) -> np.ndarray:
    """Return a rough standard deviation of counts: Poisson's, and a tenth of the mean."""
    return np.sqrt(1 + expected + 0.01 * expected**2)


def residuals(counts: np.ndarray, expected: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Return standardised residuals, with 0 for a missing count."""
    return np.nan_to_num(np.clip((counts - expected) / noise(expected), -5.0, 5.0)) * weight


def shifted(expected: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """Return expected counts, moved by the standardised residual that is predicted for them."""
    return np.clip(expected + residual * noise(expected), expected / 2, expected * 2)
