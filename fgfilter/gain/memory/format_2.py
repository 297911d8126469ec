"""The memory that format 2 stores: regressions, with fixed rules for what they cannot follow.

`fit` no longer makes one. It is here so that stored models keep their numbers.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..stored import ArrayField, check_arrays, check_fields
from . import format_2_rules as rules
from .history import History
from .past import NEVER, Expectation, Origins, Times, Totals, latest
from .regressions import ARRAYS, Regressions, residuals, shifted, with_totals

_ARRAYS = {
    "usual": ArrayField("f", "F", 1e-300),
    "horizons": ArrayField("i", "H", 1),
    "recent_weights": ArrayField("f", "HGR"),
    "variances": ArrayField("f", "HF", 0),
}


class StagedPast(NamedTuple):
    """The regressions' totals, which leave out disruptions, and two more histories.

    Attributes
    ----------
    last_seen : (F,) the position at which each factor was last observed.
    calendar : (2, F) running totals of all the counts, and of what the calendar expected.
    """

    totals: Totals
    last_seen: History
    calendar: History

    def as_data(self) -> dict[str, Any]:
        """Return the rows that each history keeps."""
        histories = {"last_seen": self.last_seen.kept(), "calendar": self.calendar.kept()}
        return self.totals.as_data() | histories


@dataclass(frozen=True, eq=False)
class Staged:
    """A lasting change of level, then the regressions, and a plain ratio during a disruption.

    Attributes
    ----------
    day : the rows in a day.
    usual : (F,) the size of log ratio beyond which rows begin to count as disrupted.
    horizons : (H,) the numbers of rows ahead for which the next two were learnt.
    recent_weights : (H, G, R) the coefficients of the latest rows.
    variances : (H, F) how much less certain the gain is than one row ahead, relative to its square.
    """

    regressions: Regressions
    day: int
    usual: np.ndarray
    horizons: np.ndarray
    recent_weights: np.ndarray
    variances: np.ndarray

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return self.regressions.as_data() | {name: getattr(self, name) for name in _ARRAYS}

    @classmethod
    def from_data(cls, data: dict[str, Any], factors: int, day: int) -> Staged:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("memory", data, {"pseudo_count", *ARRAYS, *_ARRAYS})
        lengths = check_arrays("memory", data, _ARRAYS, F=factors)
        if lengths["H"] < 2 or (np.diff(data["horizons"]) <= 0).any():
            raise ValueError("the parts of its memory do not fit together")
        shared = {name: data[name] for name in ("pseudo_count", *ARRAYS)}
        shared["recent_weights"] = data["recent_weights"][0]
        regressions = Regressions.from_data(shared, factors)
        return cls(regressions, day, **{name: data[name] for name in _ARRAYS})

    def of(self, kept: np.ndarray) -> Staged:
        """Return the memory of some of the factors."""
        return replace(
            self,
            regressions=self.regressions.of(kept),
            usual=self.usual[kept],
            variances=self.variances[:, kept],
        )

    def start(self, horizon: int) -> StagedPast:
        """Return an empty past that is long enough to predict `horizon` rows ahead."""
        totals = self.regressions.start(horizon, self._reach)
        last_seen = History(np.full((1, len(self.usual)), NEVER), totals.positions.keep)
        return StagedPast(totals, last_seen, History(*totals.days.kept()))

    def restore(self, data: dict[str, Any]) -> StagedPast:
        """Return the past that a pickled stream holds."""
        histories = (History(*data[name]) for name in ("last_seen", "calendar"))
        return StagedPast(Totals.from_data(data), *histories)

    def follow(
        self, past: StagedPast, counts: np.ndarray, calendar: np.ndarray, times: Times, horizon: int
    ) -> tuple[Expectation, StagedPast]:
        """Return what is expected of some rows, each from `horizon` before, and the new past."""
        seen = ~np.isnan(counts)
        kept = seen.any(axis=1)
        if kept.any():
            last_seen = np.where(seen[kept], times.positions[kept, None], NEVER)
            past = StagedPast(
                past.totals.with_rows(times.at(kept)),
                past.last_seen.accumulated(last_seen, np.maximum),
                with_totals(past.calendar, counts[kept], calendar[kept]),
            )
            origins = past.totals.origins(times.at(kept), 1)
            expected, past = self._expect(past, calendar[kept], origins, counts[kept])
            if horizon == 1 and kept.all():
                return expected, past
        return self._expect(past, calendar, past.totals.origins(times, horizon))

    def _expect(
        self,
        past: StagedPast,
        calendar: np.ndarray,
        origins: Origins,
        counts: np.ndarray | None = None,
    ) -> tuple[Expectation, StagedPast]:
        """Run the stages. Given the rows' own counts, also add each stage's errors to the past."""
        regressions = self.regressions
        totals = past.totals

        level = self._level(past, origins)
        after_level = calendar * level
        if counts is not None:
            ordinary = 1 - self._disruption(past, origins.known + 1, level).weight
            totals = totals._replace(days=with_totals(totals.days, counts, after_level, ordinary))

        drift = regressions.day_correction(totals, origins)
        # Earlier days see a new level too, at first. Divide out what has already been applied.
        applied = np.clip(drift, np.minimum(level, 1), np.maximum(level, 1))
        after_days = after_level * drift / applied
        if counts is not None:
            recent = with_totals(totals.recent, counts, after_days, ordinary)
            totals = totals._replace(recent=recent)

        after_rows = after_days * self._recent_correction(totals, origins)
        if counts is not None:
            left = residuals(counts, after_rows) * ordinary
            totals = totals._replace(residuals=totals.residuals.extended(left))
        whole = shifted(after_rows, regressions.from_neighbours(totals, origins))

        disruption = self._disruption(past, origins.known, level)
        mean = disruption.follow(whole, after_level, self._persistence(totals, origins))
        variance = self._variance(past, origins) + disruption.variance(after_level)
        return Expectation(mean, variance), past._replace(totals=totals)

    def _level(self, past: StagedPast, origins: Origins) -> np.ndarray:
        now = past.totals.ticks[origins.known]
        ends = (now - self.day * back for back in range(rules.LASTING_DAYS + 1))
        sums = [past.calendar[past.totals.until(end, origins.known, self._reach)] for end in ends]
        return rules.level([later - earlier for later, earlier in pairwise(sums)])

    def _disruption(
        self, past: StagedPast, known: np.ndarray, level: np.ndarray
    ) -> rules.Disruption:
        sums = latest(past.calendar, known, rules.ROWS)
        return rules.Disruption.of(sums, level, self.regressions.flows, self.usual)

    def _persistence(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return how much of a disruption is expected to remain (n, 1). It ends with its day."""
        today = totals.ticks[origins.known] // self.day == origins.times.ticks // self.day
        fading = np.exp(-(origins.gaps - 1.0) / max(self.day / 4, 1))
        return (fading * (today | (origins.gaps == 1)))[:, None]

    def _recent_correction(self, totals: Totals, origins: Origins) -> np.ndarray:
        """Return the latest rows' multiplier, with the coefficients of each row's horizon."""
        before, share = self._between_horizons(origins.gaps)
        low = self.recent_weights[before]
        high = self.recent_weights[before + 1]
        weights = low + share[:, None, None] * (high - low)
        return self.regressions.correction(self.regressions.recent_ratios(totals, origins), weights)

    def _variance(self, past: StagedPast, origins: Origins) -> np.ndarray:
        """Return each gain's relative variance, given the rows since its factor was observed."""
        gaps = origins.times.positions[:, None] - past.last_seen[origins.known]
        rows, factors = np.nonzero(gaps > 1)
        before, share = self._between_horizons(gaps[rows, factors])
        low = self.variances[before, factors]
        high = self.variances[before + 1, factors]
        variance = np.zeros(gaps.shape)
        variance[rows, factors] = low + share * (high - low)
        return variance

    def _between_horizons(self, gaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the learnt horizon before each gap, and how far the gap is toward the next."""
        steps = np.arange(len(self.horizons))
        place = np.interp(np.log(gaps), np.log(self.horizons), steps)
        before = np.minimum(place.astype(int), steps[-2])
        return before, place - before

    @property
    def _reach(self) -> int:
        """The most rows back that any stage looks."""
        return max(self.regressions.reach, rules.LASTING_DAYS * self.day, rules.ROWS)
