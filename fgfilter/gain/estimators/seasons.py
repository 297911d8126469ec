"""Estimate the factors' seasons, before EM."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from ...data.calendars import commonest_step
from ...data.observations import Observations
from ...errors import ModelError, ObservationError, whole_number
from ..holidays import Holidays, phases
from ..season import Clock, Season, local_times, read_period
from .cycles import Cycle, common_zone
from .day_profiles import DayProfiles
from .profiles import estimate

_OUT_OF_SERVICE, _BUSY_DAY = 0.25, 20.0
"""A day with less than this share of the usual total is left out, if that total is this high."""

SEQUENCE_GAP = 16
"""Days put between sequences that are laid end to end: more than any estimate looks across."""

HeldOut = Callable[[Sequence[int]], np.ndarray]
"""Gives each row's multipliers (T, n), learnt without the days at some distances from its own."""


class Seasons(NamedTuple):
    """The seasons of n factors, and their effective number of parameters.

    Attributes
    ----------
    held_out : gives the multipliers (T, n) of the training rows, each learnt without the days at
        some distances from its own, 0 among them. A profile that has seen a row's noise would leave
        the chains and the memory nothing to learn from it.
    in_service : (T, n) whether each value counted toward its profile.
    kinds : (7,) equal for the weekdays that were found to be alike.
    """

    seasons: list[Season]
    held_out: HeldOut
    in_service: np.ndarray | bool
    freedom: float
    kinds: np.ndarray | None = None


def read_clock(season: Any, sequences: Sequence[Observations]) -> Clock:
    """Return the cycle that the user asked for, once it is known that the rows cover it twice."""
    if isinstance(season, Integral) and not isinstance(season, np.timedelta64):
        clock = Clock(whole_number(season, "season", 2), None)
    else:
        period = read_period(season)
        pace = commonest_step(local_times(rows.index, period) for rows in sequences)
        if pace is None:
            raise ObservationError(
                "A season needs at least two periods of data, in order of time, and no row here is "
                "later than the one before it."
            )
        if period < 2 * pace:
            raise ModelError(
                f"A season of {period} holds fewer than two rows, which are {pace} apart."
            )
        clock = Clock(round(period / pace), period, common_zone(sequences))
    covered = sum(np.ptp(clock.ticks(rows)) + 1 for rows in sequences)
    if covered < 2 * clock.length:
        unit = f"{clock.length} rows" if clock.period is None else clock.period
        raise ObservationError(
            f"A season needs at least two periods of data, and these rows cover "
            f"{np.floor(100 * covered / clock.length) / 100:g} periods of {unit}. Give more rows, "
            "or a shorter season."
        )
    return clock


def by_period(
    clock: Clock,
    sequences: Sequence[Observations],
    holidays: Holidays | None,
    y: np.ndarray,
    offset: np.ndarray,
    ties: np.ndarray,
    counts: bool,
) -> Seasons:
    """Estimate one profile for the whole period, from values (T, n) and a known multiplier."""
    ties = np.unique(ties, return_inverse=True)[1]
    numbers = [(ticks - ticks.min()) // clock.length for ticks in map(clock.ticks, sequences)]
    periods = _numbered(numbers)[0]
    cells = periods, np.concatenate([phases(clock, rows, holidays) for rows in sequences])
    profiles = estimate(*_tabulated(cells, clock.length, ties, y, offset), counts)
    seasons = [Season(profile, clock.period, clock.zone) for profile in profiles.whole.T]
    others = profiles.others[cells][:, ties]
    return Seasons([seasons[tie] for tie in ties], lambda _: others, True, profiles.freedom)


def by_day(
    cycle: Cycle,
    sequences: Sequence[Observations],
    holidays: Holidays | None,
    counts: np.ndarray,
    offset: np.ndarray,
    ties: np.ndarray,
    flows: np.ndarray,
    screened: bool = True,
) -> Seasons:
    """Estimate profiles that days which are alike share, from counts (T, n) and a multiplier.

    Unless the counts are `screened` for bad values already, very quiet days are left out. That is
    the simple rule of the baselines, which must not change with what `fit` does.
    """
    _, leaders, ties = np.unique(ties, return_index=True, return_inverse=True)
    length = cycle.day.length
    clock = cycle.clock
    days, dates = _numbered([cycle.day.ticks(rows) // length for rows in sequences])
    in_cycle = np.concatenate([phases(clock, rows, holidays) for rows in sequences])
    weekday, phase = np.divmod(in_cycle, length)
    weekdays = np.zeros(len(dates), dtype=int)
    weekdays[days] = weekday
    totals, exposure = _tabulated((days, phase), length, ties, counts, offset)
    working = np.ones_like(totals[:, :1], dtype=bool)
    if not screened:
        working = _in_service(totals, exposure, weekdays)[:, None]
    arguments = weekdays, flows[leaders], clock.period is not None
    profiles = DayProfiles(totals * working, exposure * working, *arguments)
    whole = profiles.weekly(clock.length // length).reshape(clock.length, -1)
    scale = whole.mean(axis=0)
    seasons = [Season(profile, clock.period, clock.zone) for profile in (whole / scale).T]

    def held_out(shifts: Sequence[int]) -> np.ndarray:
        wanted = dates[:, None] + np.array(shifts)
        places = np.minimum(dates.searchsorted(wanted), len(dates) - 1)
        without = np.where(dates[places] == wanted, places, -1)
        return (profiles.held_out(without) / scale)[days, phase][:, ties]

    each = [seasons[tie] for tie in ties]
    in_service = working[days, 0][:, ties]
    return Seasons(each, held_out, in_service, profiles.freedom, profiles.kinds)


def _numbered(periods: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Number the periods that hold rows, given the period of each row of each sequence.

    Return each row's number, and each number's place on one time line with gaps between sequences.
    """
    starts = np.cumsum([0, *(np.ptp(part) + SEQUENCE_GAP for part in periods)])
    joined = np.concatenate(
        [part - part.min() + at for part, at in zip(periods, starts, strict=False)]
    )
    return np.unique(joined, return_inverse=True)[::-1]


def _tabulated(
    cells: tuple[np.ndarray, np.ndarray],
    length: int,
    ties: np.ndarray,
    y: np.ndarray,
    offset: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the total and the exposure in each period and phase, with tied factors pooled."""
    shape = cells[0].max() + 1, length, ties.max() + 1
    places = ((cells[0] * length + cells[1])[:, None] * shape[2] + ties).ravel()

    def summed(values: np.ndarray) -> np.ndarray:
        observed = np.where(np.isnan(y), 0.0, values).ravel()
        return np.bincount(places, observed, np.prod(shape)).reshape(shape)

    return summed(y), summed(offset)


def _in_service(totals: np.ndarray, exposure: np.ndarray, weekdays: np.ndarray) -> np.ndarray:
    """Return whether each day (days, n) is fit to learn from: no strike, and no dead counter.

    A column that is always quiet on some weekday is closed then, which the profile should learn.
    """
    shape = (totals.sum(axis=0) + 1e-9) / np.maximum(exposure.sum(axis=0), 1e-9)
    counted = totals.sum(axis=1)
    expected = (exposure * shape).sum(axis=1)
    ratio = np.divide(counted, expected, out=np.zeros(counted.shape), where=expected > 0)
    low = np.zeros(ratio.shape, dtype=bool)

    def below_usual(days: np.ndarray) -> np.ndarray:
        # The usual ratio is the upper tercile of those above 0, which a long strike leaves alone.
        positive = (ratio[days] > 0).sum(axis=0)
        usual = np.take_along_axis(np.sort(ratio[days], axis=0), (-1 - positive // 3)[None], axis=0)
        return (ratio[days] < _OUT_OF_SERVICE * usual) & (usual * expected[days] >= _BUSY_DAY)

    for days in (weekdays == weekday for weekday in np.unique(weekdays)):
        low[days] = below_usual(days)
    # Where a weekday has too few examples, a run of quiet days that outlasts a weekend still tells.
    quiet = below_usual(np.ones(len(ratio), dtype=bool))
    run = quiet[:-2] & quiet[1:-1] & quiet[2:]
    for shift in range(3):
        low[shift : shift + len(run)] |= run
    return ~low
