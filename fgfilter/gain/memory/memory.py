"""The part of the gain that follows earlier observations.

A row is predicted from earlier rows alone, so its gain is known before it arrives. This module
turns values into counts and labels into times, and `blend.py` does the forecasting.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data.calendars import DAY, WEEK
from ...data.observations import Observations
from ...data.timeline import times_of
from ..holidays import Holidays, phases
from ..season import Clock, Season, local_times
from ..stored import LARGEST_INTEGER, ArrayField, check_arrays, check_fields
from .blend import Blend
from .format_2 import Staged
from .past import NEVER, Expectation, Past, Times
from .regressions import LARGEST_COUNT

_ARRAYS = {
    "kinds": ArrayField("i", "7", 0),
    "unit": ArrayField("f", "F", 1e-300),
    "typical": ArrayField("f", "F", 1e-300),
}


@dataclass(frozen=True, eq=False)
class Memory:
    """What ``fit(memory=True)`` learns, for F factors.

    Attributes
    ----------
    unit : (F,) the value that is as noisy as one count: 1, unless the values are not counts.
    typical : (F,) the counts expected where the rest of the gain is 1.
    day : the rows in a day, and its clock period if rows have times.
    kinds : (7,) equal for the weekdays that are alike.
    forecaster : gives the counts to expect. Only a model stored in format 2 has a `Staged`.
    """

    factors: Sequence[Hashable]
    unit: np.ndarray
    typical: np.ndarray
    day: Clock
    kinds: np.ndarray
    forecaster: Blend | Staged

    def __repr__(self) -> str:
        return f"<Memory of {len(self.factors):,} factors>"

    def as_data(self) -> dict[str, Any]:
        """Return the fields that a file or a pickle holds."""
        return {
            "factors": list(self.factors),
            "day": [int(self.day.length), *self.day[1:]],
            **{name: getattr(self, name) for name in _ARRAYS},
            **self.forecaster.as_data(),
        }

    @classmethod
    def from_data(cls, data: Any) -> Memory:
        """Return what `as_data` described, or raise a ValueError or a TypeError."""
        names = {"factors", "day", *_ARRAYS}
        rest = dict(data) if isinstance(data, dict) else {}
        shared = {name: rest.pop(name) for name in names & rest.keys()}
        check_fields("memory", shared, names)
        count = len(shared["factors"])
        check_arrays("memory", shared, _ARRAYS, F=count)
        length, period, zone = shared["day"]
        distinct = len(set(shared["factors"])) == count
        if not (distinct and isinstance(length, int) and 0 < length < LARGEST_INTEGER):
            raise ValueError("the parts of its memory do not fit together")
        # A Season checks the period and the zone.
        shared["day"] = Season(np.ones(1), period, zone)._clock._replace(length=length)
        kind = Blend if "regressions" in rest else Staged
        return cls(**shared, forecaster=kind.from_data(rest, count, length))

    def of(self, factors: Sequence[Hashable]) -> Memory:
        """Return the memory of some of the factors, in their order. The others count as unseen."""
        number = {name: at for at, name in enumerate(self.factors)}
        kept = np.array([number[name] for name in factors], dtype=int)
        return replace(
            self,
            factors=list(factors),
            unit=self.unit[kept],
            typical=self.typical[kept],
            forecaster=self.forecaster.of(kept),
        )

    def start(self, horizon: int = 1) -> Past:
        """Return an empty past that is long enough to predict `horizon` rows ahead."""
        return self.forecaster.start(horizon)

    def restore(self, data: dict[str, Any]) -> Past:
        """Return the past that `Past.as_data` described."""
        return self.forecaster.restore(data)

    def times(self, rows: Observations, holidays: Holidays | None) -> Times:
        """Return when some rows are."""
        return times_of_rows(rows, self.day, self.kinds, holidays)

    def follow(
        self, past: Any, y: np.ndarray, known_gains: np.ndarray, times: Times, horizon: int = 1
    ) -> tuple[Expectation, Past]:
        """Return the gains (n, F) of some rows, each from those `horizon` before, and the new past.

        `known_gains` is the product of the season, the covariates' effects and the exposure.
        """
        counts = as_counts(y, self.unit)
        calendar = known_gains * self.typical
        expected, past = self.forecaster.follow(past, counts, calendar, times, horizon)
        return expected._replace(mean=expected.mean / self.typical), past


def as_counts(y: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return observations in counts, with NaN where they are missing."""
    return np.minimum(np.maximum(y / unit, 0.0), LARGEST_COUNT)


def times_of_rows(
    rows: Observations, day: Clock, kinds: np.ndarray, holidays: Holidays | None
) -> Times:
    """Return when some rows are, for a memory with this day and these kinds of weekday."""
    ticks = day.ticks(rows)
    if day.period == DAY:
        week_phases = phases(Clock(7 * day.length, WEEK, day.zone), rows, holidays)
    else:
        week_phases = ticks % (7 * day.length)
    return Times(
        positions=rows.first + np.arange(len(rows)),
        ticks=ticks,
        kinds=kinds[week_phases // day.length],
        week_phases=week_phases,
        seconds=_seconds(rows, day.zone),
    )


def _seconds(rows: Observations, zone: str | None) -> np.ndarray:
    times = times_of(rows.index)
    if times is None or times.hasnans:
        return np.full(len(rows), NEVER)
    return local_times(times, DAY, zone).to_numpy().astype("datetime64[s]").astype(np.int64)
