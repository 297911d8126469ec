"""The result of a prediction."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..errors import ModelError, ObservationError, whole_number
from ..methods.beliefs import draw_states
from ..methods.likelihood_tables import spans
from ..methods.problem import Problem
from ..methods.runner import Runner
from ..numerics.coding import logarithms
from ..numerics.limits import require_memory
from ..randomness import Seed, generator


class Forecast:
    """The predictive law of each factor's observation at some rows.

    Attributes
    ----------
    mean : DataFrame
        The predictive mean, computed and not sampled: a row per time and a column per factor.
        A factor that observes vectors has a column ``(factor, i)`` for each component.
    """

    def __init__(self, problem: Problem, rows: Observations, predictions: np.ndarray) -> None:
        self._problem, self._rows, self._predictions = problem, rows, predictions
        self.mean: pd.DataFrame = self._table(problem.emissions.means)

    def __repr__(self) -> str:
        return f"<Forecast of {len(self._rows.factors):,} factors over {len(self._rows):,} rows>"

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a central interval, each laid out as `mean`.

        They are quantiles of the predictive mixture. For counts they are whole numbers, so the
        interval, ends included, holds at least `level` of the probability.
        """
        check_level(level)
        quantiles = self._problem.emissions.quantiles
        return (
            self._table(lambda rows, laws: quantiles(rows, laws, (1 - level) / 2)),
            self._table(lambda rows, laws: quantiles(rows, laws, (1 + level) / 2)),
        )

    def sample(self, n: int = 1, seed: Seed = None) -> np.ndarray:
        """Draw observations (n, T, F), with the columns of `mean`.

        Each row is drawn from its own predictive law, jointly over the factors. Where a row was not
        observed, as in a gap or a forecast, the draw for the next continues the same hidden path.
        """
        n, rng, rows = whole_number(n, "n", 1), generator(seed), self._rows
        problem, variables = self._problem, self._problem.model.variables
        size = n * len(rows) * (len(variables.names) + self.mean.shape[1])
        require_memory(3 * size, f"{n:,} draws", "Ask for fewer at a time.")
        states = np.empty((n, len(rows), len(variables.names)), dtype=np.intp)
        for time, prediction in enumerate(self._predictions):
            if time and np.isnan(rows.values[time - 1]).all():
                states[:, time] = variables.move(states[:, time - 1], rng)
            else:
                states[:, time] = draw_states(problem.structure, prediction, n, rng)
        drawn = problem.emissions.sample(rows, states.reshape(n * len(rows), -1), rng)
        return drawn.values.reshape(n, len(rows), -1)

    def log_score(self, y: Any) -> pd.DataFrame:
        """Return the log predictive density of each value of `y`, which has the forecast's rows.

        Higher is better. A missing value scores 0, and one that cannot happen scores -inf.
        """
        given = self._problem.read(y)
        if len(given) != len(self._rows):
            raise ObservationError(
                f"The forecast has {len(self._rows)} rows, but the observations have {len(given)}."
            )
        return pd.DataFrame(self._scores(given), self._rows.index, names_index(given.factors))

    def _scores(self, given: Observations) -> np.ndarray:
        problem = self._problem
        given = replace(self._rows, values=given.values, widths=given.widths, starts=given.starts)
        scores = np.empty((len(given), len(given.factors)))
        for part, laws in self._laws():
            tables = np.empty(laws.shape)
            for batch in problem.emissions.batches:
                batch.scores(given.rows(part), tables)
            terms, starts = tables + logarithms(laws), problem.structure.table_starts[:-1]
            scores[part] = np.logaddexp.reduceat(terms, starts, axis=1)
        scores[np.isnan(given.values[:, given.starts[:-1]])] = 0.0
        return scores

    def _laws(self) -> Iterator[tuple[slice, np.ndarray]]:
        runner = Runner(self._problem)
        for times in spans(self._problem, len(self._rows)):
            part = slice(times.start, times.stop)
            yield part, runner.laws(self._predictions[part])

    def _table(self, summary: Callable[[Observations, np.ndarray], Observations]) -> pd.DataFrame:
        parts = [summary(self._rows.rows(part), laws) for part, laws in self._laws()]
        values = np.concatenate([part.values for part in parts])
        columns = _columns(parts[0].factors, parts[0].widths)
        return pd.DataFrame(values, index=self._rows.index, columns=columns, copy=False)


def check_level(level: object) -> None:
    """Raise unless `level` can be the probability of an interval."""
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")


def _columns(factors: Sequence[Hashable], widths: np.ndarray) -> pd.Index:
    return names_index(
        [
            column
            for factor, width in zip(factors, widths.tolist(), strict=True)
            for column in ([(factor, i) for i in range(width)] if width else [factor])
        ]
    )
