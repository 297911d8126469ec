"""A memory that cannot go far wrong: a weighted mean of simple forecasts, whose weights learn.

`members.py` makes the forecasts, `regressions.py` two more, and `weighing.py` combines them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..stored import ArrayField, check_arrays, check_fields
from . import members
from .members import MEMBERS, PROFILES, Means, Rows, Scratch, cap_leaps
from .past import NEVER, Expectation, Times, Totals
from .regressions import Regressions
from .weighing import Record, Settings, Weights, blend_rows

SECONDS_IN_A_DAY = 86_400

YEAR = 364
"""The days in 52 weeks."""

_DATES = 12 * 31

_HALF_LIFE_DAYS, _LEAST_HALF_LIFE = 28, 200
"""Errors count for half after four weeks, or after this many rows if that is longer."""

_LOSS_WEIGHT = 0.3
"""Of the latest row in a factor's record of its members. It is less further ahead in a day."""

_ARRAYS = {
    "size": ArrayField("f", "F", 1e-300),
    "scale": ArrayField("f", "HF", 1e-300),
    "horizons": ArrayField("i", "H", 1),
    "variances": ArrayField("f", "HF", 0),
    "gram": ArrayField("f", "HMM"),
    "shares": ArrayField("f", "HM", 0),
    "rows": ArrayField("f", "1", 0),
}
_NUMBERS = ("has_week", "days_per_slot", "trained_rows", "trained_until")


class BlendPast(NamedTuple):
    """What a blend knows of the rows so far.

    Attributes
    ----------
    last : (F,) each factor's latest count, as far as it was believed.
    waiting : when predicting more than one row ahead, the rows that may not be used yet.
    """

    totals: Totals
    means: Means
    weights: Weights
    record: Record
    last: np.ndarray
    waiting: Rows | None = None

    def as_data(self) -> dict[str, Any]:
        """Return the arrays that a pickled `Stream` holds, for which no row waits."""
        return {
            "totals": self.totals.as_data(),
            "means": self.means._asdict(),
            "weights": self.weights._asdict(),
            "record": self.record._asdict(),
            "last": self.last,
        }

    def copied(self) -> BlendPast:
        """Return a past that the kernel may write to."""
        return self._replace(
            means=Means(*map(np.array, self.means)),
            weights=Weights(*map(np.array, self.weights)),
            record=Record(*map(np.array, self.record)),
            last=self.last.copy(),
        )


@dataclass(frozen=True, eq=False)
class Blend:
    """The settings of a blend for F factors, and the weights that training left it with.

    Attributes
    ----------
    day : the rows in a day, or 1 if there are no days.
    has_week : whether seven such days make a cycle.
    days_per_slot : the days that share a slot of the year, or 0 if the year is not followed.
    size, scale, horizons, variances : see `Settings`.
    trained_rows, trained_until : the longest training sequence, and the `Times.seconds` of the
        last training row. The weights go on learning after that. Before it they would see the
        same rows twice, and with a season that has seen them too.
    """

    regressions: Regressions
    day: int
    has_week: bool
    days_per_slot: int
    size: np.ndarray
    scale: np.ndarray
    horizons: np.ndarray
    variances: np.ndarray
    weights: Weights
    trained_rows: int = 0
    trained_until: int = NEVER

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {
            "regressions": self.regressions.as_data(),
            **{
                name: getattr(self, name)
                for name in (*_NUMBERS, "size", "scale", "horizons", "variances")
            },
            **self.weights._asdict(),
        }

    @classmethod
    def from_data(cls, data: dict[str, Any], factors: int, day: int) -> Blend:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        check_fields("memory", data, {"regressions", *_NUMBERS, *_ARRAYS})
        check_arrays("memory", data, _ARRAYS, F=factors, M=MEMBERS)
        if not (
            all(isinstance(data[name], int) and abs(data[name]) <= -NEVER for name in _NUMBERS)
            and data["days_per_slot"] >= 0
            and np.array_equal(data["horizons"], horizons_of(day))
            and (data["variances"] >= data["variances"][0]).all()
            and data["shares"].any(axis=1).all()
        ):
            raise ValueError("the parts of its memory do not fit together")
        fields = dict(data)
        weights = Weights(*(fields.pop(name) for name in Weights._fields))
        regressions = Regressions.from_data(fields.pop("regressions"), factors)
        return cls(regressions, day, weights=weights, **fields)

    def of(self, kept: np.ndarray) -> Blend:
        """Return the blend of some of the factors."""
        return replace(
            self,
            regressions=self.regressions.of(kept),
            size=self.size[kept],
            scale=self.scale[:, kept],
            variances=self.variances[:, kept],
        )

    def start(self, horizon: int) -> BlendPast:
        """Return an empty past that is long enough to predict `horizon` rows ahead."""
        factors = len(self.size)
        return BlendPast(
            totals=self.regressions.start(horizon),
            means=Means.empty(factors, int(self._table_lengths.sum()), int(self.horizons[-1])),
            weights=self.weights,
            record=Record.empty(len(self.horizons), factors),
            last=np.zeros(factors),
        )

    def restore(self, data: dict[str, Any]) -> BlendPast:
        """Return the past that a pickled stream holds."""
        return BlendPast(
            Totals.from_data(data["totals"]),
            Means(**data["means"]),
            Weights(**data["weights"]),
            Record(**data["record"]),
            data["last"],
        ).copied()

    def follow(
        self, past: BlendPast, counts: np.ndarray, calendar: np.ndarray, times: Times, horizon: int
    ) -> tuple[Expectation, BlendPast]:
        """Return what is expected of some rows, each from `horizon` before, and the new past."""
        past = past.copied()
        counts = np.array(counts, order="C")
        calendar = np.ascontiguousarray(np.maximum(calendar, 0.0))
        cap_leaps(counts, calendar, self.size, past.last)

        totals = past.totals
        regressed = np.zeros((*counts.shape, 2))
        seen = ~np.isnan(counts).all(axis=1)
        if seen.any():
            regressed[seen], totals = self.regressions.follow(
                totals, counts[seen], calendar[seen], times.at(seen)
            )
        ahead = regressed
        if horizon > 1 or not seen.all():
            ahead = self.regressions.expect(totals, calendar, totals.origins(times, horizon))

        rows = self.rows(counts, calendar, regressed, times)
        if past.waiting is not None:
            rows = Rows(*map(np.concatenate, zip(past.waiting, rows, strict=True)))
        expected = self.run(self.settings, past, rows, horizon, ahead)
        waiting = Rows(*(part[1 - horizon :] for part in rows)) if horizon > 1 else None
        return expected, past._replace(totals=totals, waiting=waiting)

    def run(
        self, settings: Settings, past: BlendPast, rows: Rows, horizon: int, regressed: np.ndarray
    ) -> Expectation:
        """Call `blend_rows`, which writes to the past."""
        expected = np.empty((2, *regressed.shape[:2]))
        blend_rows(
            settings,
            past.means,
            past.weights,
            past.record,
            Scratch.of(len(self.size)),
            rows,
            horizon,
            np.ascontiguousarray(regressed),
            expected,
        )
        return Expectation(*expected)

    def rows(
        self, counts: np.ndarray, calendar: np.ndarray, regressed: np.ndarray, times: Times
    ) -> Rows:
        """Return some rows as the kernel reads them."""
        dated = times.seconds[0] != NEVER
        slots = np.full((len(counts), PROFILES), -1)
        visits = np.repeat(times.ticks[:, None], PROFILES, axis=1)
        if self.day > 1:
            slots[:, members.DAY] = times.ticks % self.day
        if self.has_week:
            slots[:, members.WEEK] = times.week_phases
            slots[:, members.LAST_WEEK] = times.week_phases
        if self.days_per_slot and dated:
            days = times.seconds // SECONDS_IN_A_DAY
            slots[:, members.WEEKS_OF_YEAR] = days % YEAR // self.days_per_slot
            slots[:, members.DATES_OF_YEAR] = _date_numbers(days) // self.days_per_slot
            visits[:, members.WEEKS_OF_YEAR :] = days[:, None]
        slots = np.where(slots < 0, -1, slots + self._table_lengths.cumsum() - self._table_lengths)

        if dated and self.trained_until != NEVER:
            teaches = times.seconds > self.trained_until
        else:
            teaches = times.positions >= self.trained_rows
        # Only rows that are less than a day apart have nights between them.
        days = times.ticks // self.day if self.day > 1 else np.full(len(counts), NEVER)
        return Rows(counts, calendar, regressed, slots, visits, times.positions, days, teaches)

    @cached_property
    def _table_lengths(self) -> np.ndarray:
        lengths = np.zeros(PROFILES, dtype=np.int64)
        lengths[members.DAY] = self.day
        if self.has_week:
            lengths[[members.WEEK, members.LAST_WEEK]] = 7 * self.day
        if self.days_per_slot:
            lengths[members.WEEKS_OF_YEAR :] = _DATES // self.days_per_slot + 1
        return lengths

    @cached_property
    def settings(self) -> Settings:
        """What the kernel reads."""
        half_life = max(_HALF_LIFE_DAYS * self.day, _LEAST_HALF_LIFE)
        decay = 0.5 ** (1 / half_life)
        return Settings(
            size=self.size,
            scale=np.ascontiguousarray(self.scale),
            horizons=self.horizons,
            loss_weights=_LOSS_WEIGHT / np.sqrt(np.minimum(self.horizons, self.day)),
            variances=np.ascontiguousarray(self.variances),
            decay=decay,
            # A variance is one number, where the weights are many, so it needs fewer rows.
            spread_decay=decay**8,
        )


def horizons_of(day: int) -> np.ndarray:
    """Return where each band of horizons ends: up to a day, or seven rows if a day is one.

    Further ahead than its cycle, a table would already hold rows that came after the origin.
    """
    longest = day if day > 1 else 7
    count = int(np.ceil(np.log(longest - 1) / np.log(3))) + 1
    ends = np.geomspace(1, longest - 1, count).round().astype(np.int64)
    return np.append(np.unique(ends), longest)


def _date_numbers(days: np.ndarray) -> np.ndarray:
    """Return each day's place in a year of twelve months of 31 days, so that leap years agree."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return months.astype(np.int64) % 12 * 31 + (dates - months).astype(np.int64)
