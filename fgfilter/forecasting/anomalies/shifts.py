"""Find the days on which a factor's level was unlike that of the days before.

A model that was fitted to a closure has a state for it, or a memory that takes it up in a row or
two, and its residuals show next to nothing. So this search leaves both aside. It compares the total
of each window of rows with the season times the recent level, and judges the gap by the gaps in
the factor's other windows.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr, stdtrit

from ...data.observations import Observations
from ...data.timeline import times_of
from ...gain.product import Gains
from .episodes import Episode, best_run, lasting_rows, rows_per_day

_LEAST_WINDOW = 7
"""A window is a day, or this many rows if that is more."""

_RECENT = 7
"""The recent level is the median of this many windows."""

_LEAST_WINDOWS = 8
"""With fewer windows, nothing can be said of how much the level usually moves."""

_LEAST_WEEKS = 3
"""A median of fewer weeks cannot outvote one of them."""

_CHANCES = 10
"""A window may raise the false alarms of its rows divided by this. It is tried at every row, which
gives it several chances, and most of the allowance belongs to the residuals."""

_LEAST_RATIO = 0.02
"""A smaller ratio of the new level to the old has the same extent as this one."""


def level_shifts(gains: Gains, rows: Observations, rate: float) -> tuple[list[Episode], np.ndarray]:
    """Return the shifts, and the season times the recent level (T, F), or NaN where unknown.

    Without a season or a memory, the states are all that a model says about levels, and a move
    between them is left to the model to judge.
    """
    usual = np.full(rows.values.shape, np.nan)
    window = max(rows_per_day(rows), _LEAST_WINDOW)
    if not (gains.clocks or gains.memory) or len(rows) < _LEAST_WINDOWS * window:
        return [], usual
    known = gains.known(rows)
    if known is None:
        known = np.ones(usual.shape)
    known = known * _weekday_corrections(rows, known)
    lasting = lasting_rows(rows)
    shifts: list[Episode] = []
    positive = (rows.values > 0).any(axis=0) & ~(rows.values < 0).any(axis=0)
    for factor in np.flatnonzero(gains.takers & positive & (known >= 0).all(axis=0)).tolist():
        search = _Search(rows.values[:, factor], known[:, factor], window, lasting)
        shifts += search.shifts(factor, rate)
        usual[:, factor] = search.levels * search.shape
    return shifts, usual


def _weekday_corrections(rows: Observations, known: np.ndarray) -> np.ndarray:
    """Return multipliers (T, F) that make each day of the week fit its median day.

    A season is a mean, so one crowded weekend in four makes the other three look empty.
    """
    times = times_of(rows.index)
    if times is None or rows_per_day(rows) < 2:
        return np.ones(known.shape)
    dates = times.tz_localize(None).normalize()
    totals = pd.DataFrame(rows.values).groupby(dates).sum()
    seen = pd.DataFrame(known * ~np.isnan(rows.values)).groupby(dates).sum()
    whole = pd.DataFrame(known).groupby(dates).sum()
    levels = (totals / seen).where((2 * seen > whole) & (totals > 0))
    relative = levels / levels.rolling(7, center=True, min_periods=1).median()
    weekdays = relative.groupby(relative.index.day_of_week)
    corrections = weekdays.median().where(weekdays.count() >= _LEAST_WEEKS).fillna(1.0)
    return corrections.reindex(dates.day_of_week).to_numpy()


def _robust_spread(gaps: np.ndarray) -> float:
    """Return the root mean square of some gaps, without those beyond three times the result."""
    spread = np.median(np.abs(gaps)) / ndtri(0.75)
    for _ in range(3):
        spread = np.sqrt(np.mean(gaps[np.abs(gaps) <= 3 * spread] ** 2))
    return float(spread)


class _Gaps(NamedTuple):
    """For the window that begins at each row (T,), with NaN where there is too little to tell.

    Attributes
    ----------
    level : the recent level before it.
    log_ratio : of its total to the total at that level.
    noise : the variance of `log_ratio` that counting alone would give.
    coverage : the share of the window's expected total that falls in rows with a value.
    """

    level: np.ndarray
    log_ratio: np.ndarray
    noise: np.ndarray
    coverage: np.ndarray


class _Search:
    """Goes through one factor from its first row on, and takes out each shift that it finds."""

    def __init__(self, values: np.ndarray, shape: np.ndarray, window: int, lasting: int) -> None:
        self.values = values.copy()
        self.shape = shape
        self.window = window
        self.lasting = lasting
        self.levels = np.full(len(values), np.nan)
        # One count, or its like for other values, keeps the logarithm of an empty window finite.
        whole = not np.nansum(values % 1)
        self.unit = 1.0 if whole else 1e-4 * window * float(np.nanmean(values))

    def gaps(self) -> _Gaps:
        """Compare every window with the windows before it."""
        seen = ~np.isnan(self.values)
        totals = self._sums(np.where(seen, self.values, 0.0))
        shapes = self._sums(self.shape * seen)
        shapes[~(shapes > 1e-9 * self.shape.mean())] = np.nan
        coverage = shapes / self._sums(self.shape)
        levels = pd.Series(np.where(coverage > 0.5, totals / shapes, np.nan))
        earlier = np.sort([levels.shift(lag * self.window) for lag in range(1, _RECENT + 1)], 0)
        # NaN is sorted last, so the median lies in the middle of the others.
        count = np.sum(~np.isnan(earlier), axis=0)
        middle = np.take_along_axis(earlier, np.array([(count - 1) // 2, count // 2]), 0).mean(0)
        level = pd.Series(np.where(2 * count + 1 >= _RECENT, middle, np.nan)).ffill().bfill()
        expected = level.to_numpy() * shapes + self.unit
        log_ratio = np.log((totals + self.unit) / expected)
        return _Gaps(level.to_numpy(), log_ratio, self.unit / expected, coverage)

    def shifts(self, factor: int, rate: float) -> Iterator[Episode]:
        """Yield the shifts in the order of time."""
        gaps = self.gaps()
        usable = gaps.coverage > 0.5
        # Windows in which nothing is expected would make the level look steadier than it is.
        usable &= gaps.level > 0
        windows = usable.sum() / self.window
        if windows < _LEAST_WINDOWS - 1:
            return
        # The spread is itself uncertain, and more so as the season was learnt from the same rows.
        unspent = max(windows - _RECENT, windows / 2)
        spread = _robust_spread(gaps.log_ratio[usable]) * np.sqrt(windows / unspent)
        freedom = 0.7 * unspent
        limit = -stdtrit(freedom, min(rate * self.window / _CHANCES, 0.01) / 2)

        row = 0
        while True:
            self.levels[row:] = gaps.level[row:]
            # A window that is mostly missing may be all night, when ratios are wild.
            variance = np.maximum(spread**2 / gaps.coverage, 2 * gaps.noise)
            scores = np.nan_to_num(np.abs(gaps.log_ratio) / np.sqrt(variance))
            alarms = np.flatnonzero(scores[row:] > limit)
            if not len(alarms):
                return
            first = row + int(alarms[0])
            peak = first + int(np.argmax(scores[first : first + self.window]))
            shift = self._measured(factor, gaps, peak, row, spread)
            row = max(shift.stop, first + 1)
            if shift.kind == "change":
                row = max(self._adopt(shift), first + 1)
            else:
                self.values[shift.start : shift.stop] = np.nan
            gaps = self.gaps()
            # The residuals give a short episode a better probability than its window's total can.
            if 2 * (shift.stop - shift.start) >= self.window:
                tail = max(stdtr(freedom, -scores[peak]), 1e-300)
                yield shift._replace(score=-ndtri(tail))

    def _measured(
        self, factor: int, gaps: _Gaps, peak: int, earliest: int, spread: float
    ) -> Episode:
        """Return the rows around `peak` that are nearer to its window's level than to the old."""
        level = gaps.level[peak]
        log_ratio = gaps.log_ratio[peak]
        expected = level * self.shape + self.unit / self.window
        ratio = max(np.exp(log_ratio), _LEAST_RATIO)
        # Where a Poisson count is as likely at one level as at the other.
        between = (ratio - 1) / np.log(ratio)
        bounded = np.minimum(self.values, 1.5 * max(ratio, 1) * expected + 3 * self.unit)
        excess = np.nan_to_num(np.sign(log_ratio) * (bounded - between * expected))
        # Half a window at the old level ends the shift.
        patience = abs(between - 1) * expected[peak : peak + self.window].sum() / 2

        anchor = peak + int(np.argmax(excess[peak : peak + self.window]))
        start = anchor + 1 - best_run(excess[earliest : anchor + 1][::-1], patience)
        stop = anchor + best_run(excess[anchor:], patience)
        # By the time of the alarm, the recent level may have begun to follow the shift.
        level = gaps.level[start]
        observed, usual = self._totals(start, stop, level)
        shift = Episode(factor, start, stop, "high" if log_ratio > 0 else "low", observed, usual, 0)
        if stop - start < self.lasting:
            return shift
        after, usual_after = self._totals(stop, stop + self.lasting, level)
        remaining = np.sign(log_ratio) * np.log((after + self.unit) / (usual_after + self.unit))
        seen_after = np.count_nonzero(~np.isnan(self.values[stop:]))
        if 2 * seen_after < self.window or remaining > max(abs(np.log(ratio)) / 4, 2 * spread):
            return shift._replace(kind="change")
        return shift

    def _adopt(self, change: Episode) -> int:
        """Forget the level before a change, and return the row from which to look for another."""
        settled = min(change.start + _RECENT * self.window // 2, change.stop)
        self.values[: change.start] = np.nan
        return settled

    def _totals(self, start: int, stop: int, level: float) -> tuple[float, float]:
        """Return the sum of the values in some rows, and what it would be at a level."""
        values = self.values[start:stop]
        seen = ~np.isnan(values)
        return values[seen].sum(), level * self.shape[start:stop][seen].sum()

    def _sums(self, values: np.ndarray) -> np.ndarray:
        """Return the sum of the window that begins at each row, or NaN if it passes the end."""
        sums = pd.Series(values).rolling(self.window).sum().shift(1 - self.window)
        return np.maximum(sums.to_numpy(), 0.0)
