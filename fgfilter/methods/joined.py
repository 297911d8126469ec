"""Run many short sequences as one, so that the cost of a call is paid once.

Between two sequences stands a row with nothing observed, whose transitions forget the past: from
every state they lead to the initial law. That row is the X_0 of the next sequence.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..compiler.steps import Channel
from ..data.observations import Observations
from .engine import Engine
from .known_states import UNKNOWN
from .passes import Passes
from .runner import MOST_MOVES
from .statistics import Statistics

_SHORT = 1 << 15
"""A sequence is joined if its transitions, written out for each row, have at most these cells."""

_BETWEEN = {
    "values": np.nan,
    "gains": 1.0,
    "gain_variances": 0.0,
    "drivers": 0.0,
    "regressors": 0.0,
    "known": UNKNOWN,
}
"""What the row between two sequences holds in each field that an E-step reads."""


def joined(engine: Engine, sequences: Sequence[Observations]) -> Iterator[Observations]:
    """Yield the sequences, with the short ones that are laid out alike joined."""
    cells = engine.model.chains.layout.cells
    groups: dict[Any, list[Observations]] = {}
    for rows in sequences:
        if len(rows) * cells > _SHORT:
            yield rows
        else:
            absent = [getattr(rows, name) is None for name in _BETWEEN]
            layout = (rows.widths.tobytes(), *absent, *rows.known_variables)
            groups.setdefault(layout, []).append(rows)
    for group in groups.values():
        count = max(MOST_MOVES // (cells * (max(map(len, group)) + 1)), 1)
        yield from (_end_to_end(group[at : at + count]) for at in range(0, len(group), count))


def _end_to_end(parts: Sequence[Observations]) -> Observations:
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([len(rows) for rows in parts])
    arrays: dict[str, Any] = dict.fromkeys(("covariates", "exposure", "given_at"))
    for name, filler in _BETWEEN.items():
        if getattr(parts[0], name) is not None:
            whole = np.concatenate([getattr(rows, name) for rows in parts])
            arrays[name] = np.ascontiguousarray(np.insert(whole, ends[:-1], filler, axis=0))
    restarts = np.insert(np.zeros(ends[-1], dtype=bool), ends[:-1], True)
    labels = pd.RangeIndex(len(restarts))
    return replace(parts[0], **arrays, restarts=restarts, labels=labels, first=0, offset=0)


class JoinedPasses(Passes):
    """The passes over rows that have `restarts`, which travel as a last column of `drivers`."""

    def __init__(self, engine: Engine, rows: Observations) -> None:
        columns = [column for column in (rows.drivers, rows.restarts) if column is not None]
        super().__init__(engine, replace(rows, drivers=np.column_stack(columns)))
        variables = engine.model.chains
        self._first = np.zeros(len(variables.initial))
        # After a restart a chain can be in an initial state that no move leads to.
        possible = engine.structure.independent(variables.reachable() | (variables.initial > 0))
        self.constants = self.constants | {Channel.UNREACHABLE: (1 - possible[None], 0)}

    def matrices(self, drivers: np.ndarray) -> np.ndarray:
        variables = self.engine.model.chains
        restart = variables.initial[variables.layout.destinations]
        return np.where(drivers[:, -1:], restart, super().matrices(drivers))

    def tallied(self, counts: np.ndarray, drivers: np.ndarray) -> np.ndarray:
        # A move into a restart is a draw from the initial law, so it counts toward that.
        restarts = drivers[:, -1] != 0
        ends = self.engine.model.chains.layout.destinations
        self._first += np.bincount(ends, counts[restarts].sum(axis=0))
        counts[restarts] = 0.0
        return super().tallied(counts, drivers)

    def statistics(
        self, log_likelihood: float, first: np.ndarray, counts: np.ndarray
    ) -> Statistics:
        statistics = super().statistics(log_likelihood, first, counts)
        return replace(statistics, initial=statistics.initial + self._first)
