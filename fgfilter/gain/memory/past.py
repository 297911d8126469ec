"""What the memory keeps of earlier rows, and which of them each prediction may use."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from .history import History

NEVER = -(1 << 40)
"""The position or time of something that has not happened yet."""


class Past(Protocol):
    """All that a memory knows of the rows so far. It never changes, and has a bounded size."""

    def as_data(self) -> dict[str, Any]:
        """Return the arrays that a pickled `Stream` holds."""


class Times(NamedTuple):
    """When n rows are, each (n,).

    Attributes
    ----------
    positions : in their sequence.
    ticks : counted in rows of a regular timetable, so that absent rows count too.
    kinds : equal for rows whose days are alike, such as working days.
    week_phases : the place in the week. A holiday has that of the day which it is treated as.
    seconds : on the local clock since 1970, or `NEVER` if the rows have no times.
    """

    positions: np.ndarray
    ticks: np.ndarray
    kinds: np.ndarray
    week_phases: np.ndarray
    seconds: np.ndarray

    def at(self, rows: np.ndarray | slice) -> Times:
        """Return the times of some of the rows."""
        return Times(*(part[rows] for part in self))


class Expectation(NamedTuple):
    """The expected counts (n, F) of some rows, and the variance of their ratio to the truth."""

    mean: np.ndarray
    variance: np.ndarray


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


class Totals(NamedTuple):
    """Histories of the rows in which anything was observed. Entry k describes the first k of them.

    Attributes
    ----------
    positions, ticks, kinds : the `Times` of the last of those rows.
    days, recent : (2, F) running totals of the counts and of their expectation, as it stands
        before the earlier days and before the recent rows are allowed for.
    residuals : (F,) what was left to explain in the last row.
    """

    positions: History
    ticks: History
    kinds: History
    days: History
    recent: History
    residuals: History

    @classmethod
    def empty(cls, factors: int, long: int, short: int) -> Totals:
        """Return the totals of a new sequence, which keep `long` rows or, where enough, `short`."""
        never = np.full(1, NEVER)
        zeros = np.zeros((1, 2, factors))
        return cls(
            positions=History(never, short),
            ticks=History(never, long),
            kinds=History(never, long),
            days=History(zeros, long),
            recent=History(zeros, short),
            residuals=History(np.zeros((1, factors)), short),
        )

    def as_data(self) -> dict[str, Any]:
        """Return the rows that each history keeps."""
        return {name: history.kept() for name, history in self._asdict().items()}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Totals:
        """Return what `as_data` described."""
        return cls(*(History(*data[name]) for name in cls._fields))

    def with_rows(self, times: Times) -> Totals:
        """Note when some more rows were."""
        return self._replace(
            positions=self.positions.extended(times.positions),
            kinds=self.kinds.extended(times.kinds),
            # A clock that is put back repeats an hour, and searching needs rising times.
            ticks=self.ticks.accumulated(times.ticks, np.maximum),
        )

    def origins(self, times: Times, horizon: int) -> Origins:
        """Return the origins of rows that are each predicted from `horizon` rows before."""
        known = self.positions.count_up_to(times.positions - horizon) - 1
        return Origins(known, times.positions - self.positions[known], times)

    def until(self, ticks: np.ndarray, known: np.ndarray, reach: int) -> np.ndarray:
        """Return the entry for all rows up to some times, within the last `reach` known rows."""
        entries = self.ticks.count_up_to(ticks) - 1
        return np.minimum(np.maximum(entries, np.maximum(known - reach, 0)), known)


def latest(totals: History, known: np.ndarray, rows: np.ndarray | int) -> np.ndarray:
    """Return the totals (..., n, 2, F) over the last `rows` of those that are known."""
    return totals[known] - totals[np.maximum(known - rows, 0)]
