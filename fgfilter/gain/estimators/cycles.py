"""Find the daily or weekly cycle of some sequences, from their times or from their values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ...data.calendars import DAY, WEEK, commonest_step
from ...data.observations import Observations
from ...data.timeline import times_of, zone_name
from ..holidays import Holidays
from ..season import Clock, local_times

_LEVEL = 1e-3
"""The chance of finding a cycle where there is none."""

_HARMONICS, _NEIGHBOURS = 6, 4
"""How many harmonics are tested, and how many frequencies on each side each is compared with."""

_MOST_CELLS = 1 << 20
"""Columns are sampled down to about this many values, which is plenty to see a cycle."""


class Cycle(NamedTuple):
    """A `day` of rows, and whether days differ through a week of seven."""

    day: Clock
    weekly: bool

    @property
    def clock(self) -> Clock:
        """The whole cycle."""
        if not self.weekly:
            return self.day
        return Clock(7 * self.day.length, None if self.day.period is None else WEEK, self.day.zone)

    def local(self, holidays: Holidays | None) -> Cycle:
        """Return a week of UTC in the time zone of the holidays, if that is known."""
        if holidays and self.clock.period == WEEK:
            return self._replace(day=holidays.local(self.day))
        return self

    @classmethod
    def of(cls, clock: Clock) -> Cycle:
        """Return the cycle of a season. Any period but a week is taken for a day."""
        if clock.period == WEEK and clock.length % 7 == 0:
            return cls(Clock(clock.length // 7, DAY, clock.zone), weekly=True)
        return cls(clock, weekly=False)


def common_zone(sequences: Sequence[Observations]) -> str | None:
    """Return the sequences' time zone. If they are in several, each keeps its own local time."""
    zones = {zone_name(rows.index) for rows in sequences}
    return zones.pop() if len(zones) == 1 else None


def clock_day(sequences: Sequence[Observations]) -> Clock | None:
    """Return the day of rows that have times, at most a day apart."""
    indices = [rows.index for rows in sequences]
    if not all(times is not None and not times.hasnans for times in map(times_of, indices)):
        return None
    pace = commonest_step(local_times(index, DAY) for index in indices)
    if pace is None or pace > DAY:
        return None
    return Clock(round(DAY / pace), DAY, common_zone(sequences))


def find_cycle(sequences: Sequence[Observations], values: Sequence[np.ndarray]) -> Cycle | None:
    """Return the cycle of some sequences' values (T, n), if they have one."""
    values = _standardised(values)
    if (day := clock_day(sequences)) is not None:
        ticks = [day.ticks(rows) for rows in sequences]
        daily = day.length > 1 and _repeats(values, ticks, day.length, _LEVEL)
        if daily or _repeats(values, ticks, 7 * day.length, _LEVEL):
            return Cycle(day, weekly=True)
        return None
    length = _likeliest_period(values)
    ticks = [rows.first + np.arange(len(rows)) for rows in sequences]
    # The period was picked as the best of many, so it has to pass a harder test.
    if length is None or not _repeats(values, ticks, length, _LEVEL / length):
        return None
    has_two_weeks = max(map(len, values)) >= 2 * 7 * length
    return Cycle(Clock(length, None), weekly=has_two_weeks)


def daily_share(sequences: Sequence[Observations], values: Sequence[np.ndarray]) -> float:
    """Return the share of the variance of the columns' total that the time of day explains."""
    day = clock_day(sequences)
    if day is None or day.length < 2:
        return 0.0
    values = _standardised(values)
    ticks = [day.ticks(rows) for rows in sequences]
    if not _repeats(values, ticks, day.length, _LEVEL):
        return 0.0
    total = np.concatenate(values).sum(axis=1)
    means = pd.Series(total).groupby(np.concatenate(ticks) % day.length).transform("mean")
    spare = len(total) - means.nunique()
    if not (spare and total.var()):
        return 0.0
    return 1 - float(((total - means) ** 2).sum() / spare / total.var())


def _standardised(values: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Return a sample of the columns with mean 0 and variance 1, and with 0 where missing."""
    every = max(1, sum(part.size for part in values) // _MOST_CELLS)
    joined = np.concatenate([part[:, ::every] for part in values])
    # Square roots keep one huge count from hiding a cycle.
    joined = np.sign(joined) * np.sqrt(np.abs(joined))
    number = np.maximum((~np.isnan(joined)).sum(axis=0), 1)
    centred = np.nan_to_num(joined - np.nansum(joined, axis=0) / number)
    spread = np.sqrt((centred**2).sum(axis=0) / number)
    varies = spread > 1e-9 * np.sqrt(np.nansum(joined**2, axis=0) / number)
    centred = np.divide(centred, spread, out=np.zeros(centred.shape), where=varies)
    return np.split(centred, np.cumsum([len(part) for part in values])[:-1])


def _repeats(
    values: Sequence[np.ndarray], ticks: Sequence[np.ndarray], length: int, level: float
) -> bool:
    """Test whether the spectrum stands higher at the harmonics of a period than just beside them.

    Slow wandering raises both alike, so it does not pass for a cycle. The columns may all move
    together, so their mean spectrum is given the degrees of freedom of a single one.
    """
    folded = []
    for part, times in zip(values, ticks, strict=True):
        periods = np.unique(times // length, return_inverse=True)[1]
        folded.append(np.zeros((periods.max() + 1, length, part.shape[1])))
        folded[-1][periods, times % length] = part
    series = np.concatenate(folded)
    count = len(series)
    series = series.reshape(-1, series.shape[2])
    if count < 2 or sum(np.ptp(times) + 1 for times in ticks) < 1.5 * length:
        return False
    spectrum = scipy.fft.rfft(series, axis=0)
    others = np.flatnonzero(np.arange(len(spectrum)) % count)
    chances = []
    # The columns' mean spectrum, and then the spectrum of their mean.
    for power in ((np.abs(spectrum) ** 2).mean(axis=1), np.abs(spectrum.mean(axis=1)) ** 2):
        logs = []
        for harmonic in range(count, len(power), count)[:_HARMONICS]:
            at = others.searchsorted(harmonic)
            near = power[others[max(at - _NEIGHBOURS, 0) : at + _NEIGHBOURS]]
            logs.append(-len(near) * np.log1p(power[harmonic] / (near.sum() + 1e-9)))
        # Either one harmonic stands out, or all of them do together, by Fisher's method.
        chances += [len(logs) * np.exp(min(logs)), scipy.special.gammaincc(len(logs), -sum(logs))]
    return bool(min(chances) * len(chances) < level)


def _likeliest_period(values: Sequence[np.ndarray]) -> int | None:
    """Return the period at whose multiples the values are most like themselves."""
    longest = max(map(len, values))
    # At each lag: the number of pairs of values, and half the sum of their squared differences.
    pairs, differences = np.zeros((2, longest))
    for part in values:
        size = scipy.fft.next_fast_len(2 * len(part))
        seen, plain, squared = (scipy.fft.rfft(x, size, axis=0) for x in (part != 0, part, part**2))
        halved = (squared * seen.conj()).real - np.abs(plain) ** 2
        for total, spectrum in ((pairs, np.abs(seen) ** 2), (differences, halved)):
            total[: len(part)] += scipy.fft.irfft(spectrum.sum(axis=1), size)[: len(part)]
    periods = np.arange(2, longest // 2 + 1)
    scores = np.zeros(longest // 2 + 1)
    for period in periods.tolist():
        if (number := pairs[period::period].sum()) > 0.5:
            scores[period] = 1 - differences[period::period].sum() / number
    best = int(scores.argmax())
    if scores[best] <= 0:
        return None
    # A multiple of the period scores as well as the period, so take the shortest that comes close.
    divisors = [d for d in periods.tolist() if best % d == 0]
    best = next(d for d in divisors if scores[d] >= 0.95 * scores[best])
    # Where weekends differ the week scores best, but the caller wants the length of the day.
    is_week = best % 7 == 0 and best > 14 and scores[best // 7] >= 0.5 * scores[best]
    return best // 7 if is_week and longest >= 2 * best else best
