"""Predictions that are products of beliefs about blocks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..emissions.quantiles import Level
from ..runtime.progress import report
from .beliefs import draw_states
from .engine import Problem
from .likelihood_tables import spans
from .runner import Runner


class BlockPredictions:
    """`Predictions` from a row of predicted beliefs for each of the `rows`."""

    def __init__(self, problem: Problem, rows: Observations, beliefs: np.ndarray) -> None:
        self._problem, self.rows, self._beliefs = problem, rows, beliefs

    def summary(self, level: Level | None) -> Observations:
        emissions = self._problem.emissions
        parts = [
            emissions.means(rows, laws) if level is None else emissions.quantiles(rows, laws, level)
            for rows, laws in self._laws(self.rows)
        ]
        values = np.concatenate([part.values for part in parts])
        return replace(self.rows, values=values, widths=parts[0].widths, starts=parts[0].starts)

    def scores(self, given: Observations) -> np.ndarray:
        emissions, starts = self._problem.emissions, self._problem.structure.table_starts
        return np.concatenate([emissions.log_scores(*pair, starts) for pair in self._laws(given)])

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return draw_states(self._problem.structure, self._beliefs[time], count, rng)

    def _laws(self, rows: Observations) -> Iterator[tuple[Observations, np.ndarray]]:
        """Yield some rows at a time, with the law over every factor's table in each."""
        runner = Runner(self._problem)
        for times in spans(self._problem, len(rows)):
            part = slice(times.start, times.stop)
            yield rows.rows(part), runner.laws(self._beliefs[part])
            report(len(times))
