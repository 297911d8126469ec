"""Periodic profiles, and the phase of each row in them."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.calendars import ORIGIN
from ..data.observations import Observations
from ..data.periods import parse_period
from ..data.timeline import times_of
from ..errors import Cause, Message, ModelError, ObservationError
from ..pickling import Versioned


class Clock(NamedTuple):
    """A cycle of `length` phases: of rows where `period` is None, or else of local time.

    Times that have a zone are read on the clocks of `zone`, if that is known.
    """

    length: int
    period: pd.Timedelta | None
    zone: str | None = None

    @property
    def pace(self) -> pd.Timedelta | None:
        """The time that one phase lasts."""
        return None if self.period is None else self.period / self.length

    def ticks(self, rows: Observations) -> np.ndarray:
        """Return how many phases have passed at each row. Modulo `length`, that is its phase."""
        if self.period is None:
            return rows.first + np.arange(len(rows))
        cycles, rest = divmod(local_times(rows.index, self.period, self.zone) - ORIGIN, self.period)
        within = np.asarray(rest / self.period) * self.length
        return np.asarray(cycles) * self.length + np.floor(within + 1e-6).astype(np.int64)


def local_times(index: pd.Index, period: pd.Timedelta, zone: str | None = None) -> pd.DatetimeIndex:
    """Return what the clock on the wall showed at each row, summer time included."""
    if (times := times_of(index)) is None or times.hasnans:
        remedy = "give `y` a DatetimeIndex"
        text = (
            f"The season is a clock period, {period}, so every row needs a time: {remedy}. For "
            "rows without times, fit with a number of rows, such as season=24."
        )
        raise ObservationError(Message(text, Cause.NO_TIMES, remedy))
    return (times.tz_convert(zone) if zone and times.tz else times).tz_localize(None)


def read_period(period: Any) -> pd.Timedelta:
    """Return a clock period, given as text or as a timedelta."""
    # As the length of a season, "12m" could as well be months as minutes.
    ambiguous = isinstance(period, str) and re.fullmatch(r"[\d.\s]*m", period, flags=re.IGNORECASE)
    if not ambiguous and (length := parse_period(period)) is not None:
        return length
    raise ModelError(
        "A season is 'auto', a whole number of rows, 2 or more, or a clock period of fixed length, "
        f"such as '1D', '7D' or '90min', not {period!r}."
    )


@dataclass(frozen=True, eq=False, repr=False)
class Season(Versioned):
    """A periodic profile that multiplies an emission's mean.

    Give it as the `season` of an emission, or among the `seasons` of a `Gain`. ``fit(season=...)``
    learns one for each factor.

    Parameters
    ----------
    profile : array_like of shape (n,)
        The multiplier at each phase.
    period : str or timedelta, optional
        The clock period, such as "1D" or "7D", that the n phases divide equally, from midnight at
        the start of Monday 1 January 2001, in local time. Without it, row t of any `y` has phase t
        modulo n.
    timezone : str, optional
        The time zone whose clocks the period follows, such as "Europe/London". Times in another
        zone are converted to it. `fit` sets it to the zone of the training rows.

    Attributes
    ----------
    profile : ndarray of shape (n,)
        A read-only copy of the multipliers.
    period : pandas.Timedelta or None
        The clock period, if there is one.
    timezone : str or None
        The name of the zone, if there is one.

    Raises
    ------
    ModelError
        If the profile is not finite numbers, the period has no fixed length, or the zone is
        unknown.

    See Also
    --------
    fgfilter.fit : Learns seasons.
    fgfilter.Gain : Holidays, and the other multipliers of the mean.

    Examples
    --------
    >>> import fgfilter as fg
    >>> fg.Poisson(3.0, season=fg.Season([0.2, 1.0, 1.8], period="1D"))
    Poisson(rate=3.0, season=<Season of 3 phases in 1 days 00:00:00>)
    """

    profile: np.ndarray
    period: pd.Timedelta | None = None
    timezone: str | None = None

    def __post_init__(self) -> None:
        try:
            profile = np.array(self.profile, dtype=float)
        except (TypeError, ValueError):
            profile = np.empty(0)
        if profile.ndim != 1 or not profile.size or not np.isfinite(profile).all():
            raise ModelError(
                f"The profile of a Season must be a list of finite numbers, not {self.profile!r}."
            )
        profile.flags.writeable = False
        object.__setattr__(self, "profile", profile)
        if self.period is not None:
            object.__setattr__(self, "period", read_period(self.period))
        if self.timezone is not None:
            try:
                ORIGIN.tz_localize("UTC").tz_convert(self.timezone + "")
            except (TypeError, ValueError, KeyError, OSError):
                raise ModelError(
                    "The timezone of a Season must be a name such as 'Europe/London', not "
                    f"{self.timezone!r}."
                ) from None

    @property
    def _clock(self) -> Clock:
        return Clock(len(self.profile), self.period, self.timezone)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.profile.flags.writeable = False

    def __repr__(self) -> str:
        phases = "rows" if self.period is None else f"phases in {self.period}"
        return f"<Season of {len(self.profile)} {phases}>"

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Season)
            and self._clock == other._clock
            and np.array_equal(self.profile, other.profile)
        )

    def __hash__(self) -> int:
        return hash((self.period, len(self.profile)))
