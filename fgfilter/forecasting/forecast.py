"""The result of a prediction."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..data.observations import Observations, names_index
from ..data.pairing import paired
from ..errors import ModelError, whole_number
from ..methods.method import Predictions
from ..methods.problem import Problem
from ..numerics.limits import require_memory
from ..progress import listening, progress_bar, report
from ..randomness import Seed, generator


class Forecast:
    """The predictive law of each factor's observation at some rows.

    `predict`, `forecast`, `impute` and `Stream.forecast` return it. It takes the model's parameters
    as known.

    Attributes
    ----------
    mean : DataFrame
        The predictive mean, computed and not sampled: a row per time and a column per factor. A
        factor that observes vectors has a column `(factor, i)` for each component.
    method : str
        How the hidden states were inferred, in words, with what "auto" chose.

    See Also
    --------
    fgfilter.predict : Each row given the earlier ones.
    fgfilter.forecast : The rows after the last.
    fgfilter.impute : The missing values given all the others.
    fgfilter.plot.forecast : Draw the mean and an interval.

    Examples
    --------
    >>> import networkx as nx
    >>> import fgfilter as fg
    >>> G = nx.Graph([("queue", "arrivals")])
    >>> G.add_node("queue", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    >>> G.add_node("arrivals", emission=fg.Poisson(10.0))
    >>> ahead = fg.forecast(G, {"arrivals": [12]}, steps=2)
    >>> ahead.mean["arrivals"].round(1).tolist()
    [9.0, 8.2]
    >>> lower, upper = ahead.interval(0.9)
    >>> lower["arrivals"].tolist(), upper["arrivals"].tolist()
    ([0.0, 0.0], [15.0, 15.0])
    >>> ahead.log_score({"arrivals": [10, 0]})["arrivals"].round(1).tolist()
    [-2.2, -1.7]
    """

    def __init__(self, problem: Problem, predictions: Predictions) -> None:
        self._problem, self._rows, self._predictions = problem, predictions.rows, predictions
        self.mean: pd.DataFrame = self._table(None)

    @property
    def method(self) -> str:
        """How the hidden states were inferred, in words, with what "auto" chose."""
        return self._problem.method.describe(self._problem)

    def __repr__(self) -> str:
        return f"<Forecast of {len(self._rows.factors):,} factors over {len(self._rows):,} rows>"

    def interval(
        self, level: float = 0.95, *, progress: bool | None = None
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the ends of a central interval for each observation.

        Parameters
        ----------
        level : float, default 0.95
            The probability of the interval, between 0 and 1.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        lower, upper : DataFrame
            Quantiles of the predictive mixture, each laid out as `mean`. For counts they are whole
            numbers, so the interval, ends included, holds at least `level` of the probability.
        """
        check_level(level)
        with progress_bar(progress, "interval", 2 * len(self._rows), "row") as bar, listening(bar):
            return self._table((1 - level) / 2), self._table((1 + level) / 2)

    def sample(self, n: int = 1, seed: Seed = None, *, progress: bool | None = None) -> np.ndarray:
        """Draw observations from the predictive laws.

        Each row is drawn from its own predictive law, jointly over the factors. Where a row was not
        observed, as in a gap or a forecast, the draw for the next continues the same hidden path.

        Parameters
        ----------
        n : int, default 1
            How many draws to make.
        seed : int or numpy.random.Generator, optional
            Fixes the draws.
        progress : bool, optional
            Whether to show a bar. By default, long work shows one in a terminal or a notebook.

        Returns
        -------
        ndarray, shape (n, T, F)
            The draws, each with the rows and columns of `mean`.
        """
        n, rng, length = whole_number(n, "n", 1), generator(seed), len(self._rows)
        size = n * length * (len(self._problem.structure.sizes) + self.mean.shape[1])
        require_memory(3 * size, f"{n:,} draws", "Ask for fewer at a time.")
        with progress_bar(progress, "sample", length, "row") as advance, listening(advance):
            return self._draws(n, rng).values.reshape(n, length, -1)

    def log_score(self, y: Any) -> pd.DataFrame:
        """Return the log predictive density of each observed value.

        Parameters
        ----------
        y : DataFrame, dict or array
            The values at this forecast's rows, with a column per factor. Rows are paired by their
            labels or, where either side has none, by their positions.

        Returns
        -------
        DataFrame
            A row per time and a column per factor. Higher is better. A missing value scores 0, and
            one that cannot happen scores -inf.

        Raises
        ------
        ObservationError
            If `y` does not have the rows of the forecast.
        """
        given = paired(self._problem.read(y), self._rows)
        return pd.DataFrame(self._scores(given), self._rows.index, names_index(given.factors))

    def _scores(self, given: Observations) -> np.ndarray:
        given = replace(self._rows, values=given.values, widths=given.widths, starts=given.starts)
        scores = self._predictions.scores(given)
        scores[~given.observed()] = 0.0
        return scores

    def _draws(self, count: int, rng: np.random.Generator) -> Observations:
        """Return `count` copies of the rows, one after another, with drawn values."""
        rows, variables = self._rows, self._problem.model.variables
        states = np.empty((count, len(rows), len(variables.names)), dtype=np.intp)
        firsts = set(getattr(self._predictions, "starts", [0]))
        for time in range(len(rows)):
            if time not in firsts and np.isnan(rows.values[time - 1]).all():
                states[:, time] = variables.move(states[:, time - 1], rng, rows.drivers, time)
            else:
                states[:, time] = self._predictions.draw_states(time, count, rng)
            report(1)
        return self._problem.emissions.sample(rows, states.reshape(count * len(rows), -1), rng)

    def _summary(self, level: float | None) -> Observations:
        return self._predictions.summary(level)

    def _table(self, level: float | None) -> pd.DataFrame:
        found = self._summary(level)
        columns = _columns(found.factors, found.widths)
        return pd.DataFrame(found.values, index=self._rows.index, columns=columns, copy=False)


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
