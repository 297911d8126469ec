"""What the memory keeps of earlier rows, and which of them each prediction may use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .history import History

NEVER = -(1 << 40)
"""The position or time of something that has not happened yet."""


class Times(NamedTuple):
    """When n rows are, each (n,).

    Attributes
    ----------
    positions : in their sequence.
    ticks : counted in rows of a regular timetable, so that absent rows count too.
    kinds : equal for rows whose days are alike, such as working days.
    """

    positions: np.ndarray
    ticks: np.ndarray
    kinds: np.ndarray

    def at(self, rows: np.ndarray | slice) -> Times:
        """Return the times of some of the rows."""
        return Times(*(part[rows] for part in self))


class Origins(NamedTuple):
    """For each of n rows to predict, the rows that it is predicted from.

    Attributes
    ----------
    known : (n,) how many of the remembered rows it may use.
    gaps : (n,) how many rows it lies after the last of those.
    times : its own.
    """

    known: np.ndarray
    gaps: np.ndarray
    times: Times

    def at(self, rows: np.ndarray | slice) -> Origins:
        """Return the origins of some of the rows."""
        return Origins(self.known[rows], self.gaps[rows], self.times.at(rows))


class Past(NamedTuple):
    """Histories of the rows in which anything was observed. Entry k describes the first k of them.

    Attributes
    ----------
    positions, ticks, kinds : the `Times` of the last of those rows.
    last_seen : (F,) the position at which each factor was last observed.
    calendar, days, recent : (2, F) running totals of the counts and of their expectation, as it
        stands before the level, before the earlier days and before the recent rows are allowed
        for. The last two leave out disruptions.
    residuals : (F,) what was left to explain in the last row.
    """

    positions: History
    ticks: History
    kinds: History
    last_seen: History
    calendar: History
    days: History
    recent: History
    residuals: History

    @classmethod
    def empty(cls, factors: int, long: int, short: int) -> Past:
        """Return the past of a new sequence, which keeps `long` rows or, where enough, `short`."""
        never, totals = np.full(1, NEVER), np.zeros((1, 2, factors))
        return cls(
            History(never, short),
            History(never, long),
            History(never, long),
            History(np.full((1, factors), NEVER), short),
            History(totals, long),
            History(totals, long),
            History(totals, short),
            History(np.zeros((1, factors)), short),
        )

    def with_rows(self, times: Times, seen: np.ndarray) -> Past:
        """Note when some more rows were, and which factors (n, F) they observed."""
        last_seen = np.where(seen, times.positions[:, None], NEVER)
        return self._replace(
            positions=self.positions.extended(times.positions),
            kinds=self.kinds.extended(times.kinds),
            # A clock that is put back repeats an hour, and searching needs rising times.
            ticks=self.ticks.accumulated(times.ticks, np.maximum),
            last_seen=self.last_seen.accumulated(last_seen, np.maximum),
        )

    def origins(self, times: Times, horizon: int) -> Origins:
        """Return the origins of rows that are each predicted from `horizon` rows before."""
        known = self.positions.count_up_to(times.positions - horizon) - 1
        return Origins(known, times.positions - self.positions[known], times)

    def until(self, ticks: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray:
        """Return the entry for all rows up to some times, within the last `reach` known rows."""
        return np.clip(self.ticks.count_up_to(ticks) - 1, np.maximum(known - reach, 0), known)


def latest(totals: History, known: np.ndarray, rows: int) -> np.ndarray:
    """Return the totals (n, 2, F) over the last `rows` of those that are known."""
    return totals[known] - totals[np.maximum(known - rows, 0)]
