"""Likelihood tables, made a chunk of rows at a time."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..compiler.steps import Step
from ..compiler.threads import Threads
from ..data.observations import Observations
from ..runtime.coding import scale_tables
from .engine import Engine
from .runner import MOST_MOVES

_CELLS = 1 << 22
"""The cells of a chunk. Each chunk costs a call per emission and a hand-over between threads."""

_LEAST_ROWS = 4
"""The fewest rows of a chunk, so that threads have rows to share."""

_WORK = 4e8
"""Multiply-adds between one look at the progress bar and Ctrl-C and the next."""


class Chunk(NamedTuple):
    """Stored tables (rows, cells) with maximum 1, and the logarithms of the maxima (rows, F)."""

    times: range
    rows: Observations
    tables: np.ndarray
    peaks: np.ndarray


def spans(engine: Engine, count: int) -> list[range]:
    """Cut `count` rows into chunks of bounded memory and time."""
    if 0 < count <= _LEAST_ROWS:
        return [range(count)]
    by_memory = _CELLS // (int(engine.structure.table_starts[-1]) + 1)
    if engine.model.chains.covariates:
        by_memory = min(by_memory, MOST_MOVES // engine.model.chains.layout.cells)
    return _cut(count, min(by_memory, _WORK // (engine.cost + 1)))


def backward_spans(engine: Engine, step: Step, count: int) -> list[range]:
    """Cut `count` rows for a step that needs no tables, so that only its time bounds a chunk."""
    return _cut(count, _WORK // (engine.planner.plan(step).cost + 1))


def _cut(count: int, most_rows: float) -> list[range]:
    length = int(max(most_rows, _LEAST_ROWS))
    return [range(start, min(start + length, count)) for start in range(0, count, length)]


class Tables:
    """The chunks of a sequence. Each overwrites the last, and a single chunk is made only once."""

    def __init__(self, engine: Engine, rows: Observations, threads: Threads) -> None:
        self._engine = engine
        self._rows = rows
        self._threads = threads
        self.spans = spans(engine, len(rows))
        self._starts = engine.structure.table_starts
        length = len(self.spans[0])
        self._tables = np.empty((length, self._starts[-1]))
        self._peaks = np.empty((length, len(self._starts) - 1))
        self._held: Chunk | None = None

    def __iter__(self) -> Iterator[Chunk]:
        for times in self.spans:
            if self._held is None or self._held.times != times:
                rows = self._rows.rows(slice(times.start, times.stop))
                chunk = Chunk(times, rows, self._tables[: len(times)], self._peaks[: len(times)])
                self._make(chunk)
                self._held = chunk
            yield self._held

    def _make(self, chunk: Chunk) -> None:
        families = self._engine.emissions.families
        for family in families:
            if not family.threadsafe:
                family.log_likelihood(chunk.rows, chunk.tables)

        def finish(part: slice) -> None:
            tables = chunk.tables[part]
            for family in families:
                if family.threadsafe:
                    family.log_likelihood(chunk.rows.rows(part), tables)
            scale_tables(tables, self._starts, chunk.peaks[part])

        self._threads.divide(finish, len(chunk.times), 4 * chunk.tables.shape[1])
