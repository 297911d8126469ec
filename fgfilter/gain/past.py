"""What the memory keeps of earlier rows, and which of them each prediction may use."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .history import History

NEVER = -(1 << 40)
"""The position or time of something that has not happened yet."""


class Origins(NamedTuple):
    """For each of n rows to predict, the rows that it is predicted from.

    Attributes
    ----------
    known : (n,) how many of the remembered rows it may use.
    gaps : (n,) how many rows it lies after the last of those.
    ticks : (n,) its own time, counted in rows of a regular timetable.
    """

    known: np.ndarray
    gaps: np.ndarray
    ticks: np.ndarray

    def at(self, rows: np.ndarray | slice) -> Origins:
        """Return the origins of some of the rows."""
        return Origins(self.known[rows], self.gaps[rows], self.ticks[rows])


class Past(NamedTuple):
    """Histories of the rows in which anything was observed. Entry k describes the first k of them.

    Attributes
    ----------
    positions, ticks : where and when the last of those rows was.
    last_seen : (F,) the position at which each factor was last observed.
    calendar, days, recent : (2, F) running totals of the counts and of their expectation, as it
        stands before the level, before the earlier days and before the recent rows are allowed
        for. The last two leave out disruptions.
    residuals : (F,) what was left to explain in the last row.
    """

    positions: History
    ticks: History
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
            History(np.full((1, factors), NEVER), short),
            History(totals, long),
            History(totals, long),
            History(totals, short),
            History(np.zeros((1, factors)), short),
        )

    def with_rows(self, positions: np.ndarray, ticks: np.ndarray, seen: np.ndarray) -> Past:
        """Note when some more rows were, and which factors (n, F) they observed."""
        last_seen = np.where(seen, positions[:, None], NEVER)
        return self._replace(
            positions=self.positions.extended(positions),
            # A clock that is put back repeats an hour, and searching needs rising times.
            ticks=self.ticks.accumulated(ticks, np.maximum),
            last_seen=self.last_seen.accumulated(last_seen, np.maximum),
        )

    def origins(self, positions: np.ndarray, ticks: np.ndarray, horizon: int) -> Origins:
        """Return the origins of rows that are each predicted from `horizon` rows before."""
        known = self.positions.count_up_to(positions - horizon) - 1
        return Origins(known, positions - self.positions[known], ticks)


def latest(totals: History, known: np.ndarray, rows: int) -> np.ndarray:
    """Return the totals (n, 2, F) over the last `rows` of those that are known."""
    return totals[known] - totals[np.maximum(known - rows, 0)]


def between(
    totals: History,
    ticks: History,
    known: np.ndarray,
    after: np.ndarray,
    until: np.ndarray,
    reach: int,
) -> np.ndarray:
    """Return the totals (n, 2, F) over a span of time, within the last `reach` known rows."""
    start, stop = (
        np.clip(ticks.count_up_to(end) - 1, np.maximum(known - reach, 0), known)
        for end in (after, until)
    )
    return totals[stop] - totals[start]
