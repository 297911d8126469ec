"""A `Forecast` of the missing observations, from the smoothed laws of the hidden states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..data.observations import Observations
from ..graphs.variables import runs
from ..methods.posterior import Posterior
from ..methods.problem import Problem
from ..methods.subjects import one_posterior, one_prediction
from .forecast import Forecast


class Imputation(Forecast):
    """Each subject's rows under its posterior, with the observed values left as they are."""

    def __init__(
        self, problem: Problem, subjects: Sequence[Observations], posteriors: Sequence[Posterior]
    ) -> None:
        self._posterior = one_posterior(posteriors)
        laws = [own._predictions(rows) for own, rows in zip(posteriors, subjects, strict=True)]
        super().__init__(problem, one_prediction(laws))

    def _summary(self, level: float | None) -> Observations:
        return self._filled(super()._summary(level))

    def _draws(self, count: int, rng: np.random.Generator) -> Observations:
        states = self._posterior._draw(count, rng).reshape(count * len(self._rows), -1)
        return self._filled(self._problem.emissions.sample(self._rows, states, rng))

    def _scores(self, given: Observations) -> np.ndarray:
        values = given.values.copy()
        if values.shape == self._rows.values.shape:
            values[~np.isnan(self._rows.values)] = np.nan
        return super()._scores(replace(given, values=values))

    def _filled(self, found: Observations) -> Observations:
        """Put the observed values into one or more copies of the rows."""
        rows = self._rows
        # A factor that was never observed has one column in the rows, whatever its vector's length.
        columns = runs(found.starts[:-1], np.diff(rows.starts))
        values = found.values.reshape(-1, len(rows), found.values.shape[1]).astype(float)
        values[:, :, columns] = np.where(np.isnan(rows.values), values[:, :, columns], rows.values)
        return replace(found, values=values.reshape(found.values.shape))
