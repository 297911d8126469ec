"""How holidays and working weekend days differ from the days that they are treated as."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..data.calendars import DAY
from ..data.observations import Observations
from .holidays import Holidays, Occasion, local_days
from .season import Clock
from .stored import ArrayField, check_arrays, check_fields

_ARRAYS = {"by_time": ArrayField("f", "GP", 0.0), "by_factor": ArrayField("f", "GF", 0.0)}


@dataclass(frozen=True, eq=False)
class HolidayEffects:
    """Multipliers for G occasions: one for the time of day, times one for the factor.

    Attributes
    ----------
    occasions : each kind of day and name. The empty name serves the others of its kind.
    factors : the names of the F factors.
    by_time : (G, P) for P equal parts of the day.
    by_factor : (G, F).
    """

    occasions: tuple[Occasion, ...]
    factors: tuple[Hashable, ...]
    by_time: np.ndarray
    by_factor: np.ndarray

    def of(
        self, clock: Clock, rows: Observations, holidays: Holidays, factors: Sequence[Hashable]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the n rows that have an effect, and their multipliers (n, len(factors))."""
        days, day_of_row = np.unique(local_days(clock, rows, holidays), return_inverse=True)
        numbers = {occasion: number for number, occasion in enumerate(self.occasions)}
        of_day = np.full(len(days), -1)
        for at, (kind, name) in holidays.describe(days).occasions.items():
            of_day[at] = numbers.get((kind, name), numbers.get((kind, ""), -1))
        marked = np.flatnonzero(of_day[day_of_row] >= 0)
        if not len(marked):
            return marked, np.ones((0, len(factors)))
        occasions = of_day[day_of_row[marked]]
        day = Clock(self.by_time.shape[1], DAY, clock.zone)
        by_time = self.by_time[occasions, day.ticks(rows)[marked] % day.length]
        places = {name: place for place, name in enumerate(self.factors)}
        columns = np.array([places.get(name, -1) for name in factors])
        multipliers = by_time[:, None] * self.by_factor[np.ix_(occasions, columns)]
        return marked, np.where(columns >= 0, multipliers, 1.0)

    def as_data(self) -> dict[str, Any]:
        """Return the effects as lists and arrays."""
        return {
            "occasions": [list(occasion) for occasion in self.occasions],
            "factors": list(self.factors),
            "by_time": self.by_time,
            "by_factor": self.by_factor,
        }

    @classmethod
    def from_data(cls, data: Any) -> HolidayEffects:
        """Return the effects that `as_data` described, or raise a ValueError or a TypeError."""
        part = "table of holiday effects"
        check_fields(part, data, ["occasions", "factors", *_ARRAYS])
        occasions = tuple((str(kind), str(name)) for kind, name in data["occasions"])
        factors = tuple(dict.fromkeys(data["factors"]))
        lengths = check_arrays(part, data, _ARRAYS, G=len(occasions), F=len(factors))
        if not (lengths["P"] and lengths["F"]):
            raise ValueError(f"its {part} is empty")
        return cls(occasions, factors, data["by_time"], data["by_factor"])
