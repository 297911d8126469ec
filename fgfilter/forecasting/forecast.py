"""The result of a prediction."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from numbers import Real

import numpy as np
import pandas as pd

from ..errors import ModelError
from ..inference.problem import Problem
from ..inference.runner import Runner
from ..inference.tables import spans
from ..observations import Observations, names_index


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
        self.mean: pd.DataFrame = self._table(problem.bank.means)

    def __repr__(self) -> str:
        return f"<Forecast of {len(self._rows.factors):,} factors over {len(self._rows):,} rows>"

    def interval(self, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the lower and upper ends of a central interval, each laid out as `mean`.

        They are quantiles of the predictive mixture. For counts they are whole numbers, so the
        interval, ends included, holds at least `level` of the probability.
        """
        if not (isinstance(level, Real) and 0 < level < 1):
            raise ModelError(f"level must lie between 0 and 1, such as 0.95, not {level!r}.")
        quantiles = self._problem.bank.quantiles
        return (
            self._table(lambda rows, laws: quantiles(rows, laws, (1 - level) / 2)),
            self._table(lambda rows, laws: quantiles(rows, laws, (1 + level) / 2)),
        )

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


def _columns(factors: Sequence[Hashable], widths: np.ndarray) -> pd.Index:
    return names_index(
        [
            column
            for factor, width in zip(factors, widths.tolist(), strict=True)
            for column in ([(factor, i) for i in range(width)] if width else [factor])
        ]
    )
