"""A `Forecast` of the missing observations, from the smoothed laws of the hidden states."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..chains.layout import runs
from ..data.observations import Observations
from ..methods.beliefs import Beliefs
from ..methods.engine import Engine
from ..methods.subjects import all_beliefs, one_prediction
from ..runtime.limits import require_memory
from ..runtime.progress import listening, report, silent
from .autoregression import across_gaps
from .forecast import STRETCH_CELLS, Forecast


class Imputation(Forecast):
    """Each subject's rows under its posterior, with the observed values left as they are."""

    def __init__(
        self, engine: Engine, subjects: Sequence[Observations], beliefs: Sequence[Beliefs]
    ) -> None:
        self._beliefs = all_beliefs(beliefs)
        laws = [
            each.predictions(across_gaps(engine, rows))
            for each, rows in zip(beliefs, subjects, strict=True)
        ]
        super().__init__(engine, one_prediction(laws))

    def _summary(self, level: float | None) -> Observations:
        return _filled(self._rows, super()._summary(level))

    def _cdf(self, values: np.ndarray) -> np.ndarray:
        observed = self._laid_out(self._rows)
        return np.where(np.isnan(observed), super()._cdf(values), observed <= values)

    def _all_states(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._beliefs.draw(count, rng)

    def _states(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        if self._engine.gains.parameters._dependence is not None:
            # The dependence ties the rows, so they need no whole paths.
            for time in range(len(self._rows)):
                report(1)
                yield self._predictions.draw_states(time, count, rng).astype(np.intp)
            return
        # A path is drawn whole, so a few are drawn at a time, and kept in a small type.
        sizes = self._engine.model.chains.sizes
        cells = len(self._rows) * len(sizes)
        kind = np.min_scalar_type(sizes.max())
        advice = "Impute fewer rows at a time."
        require_memory(count * cells * kind.itemsize // 8, f"{count:,} hidden paths", advice)
        paths = np.empty((count, len(self._rows), len(sizes)), kind)
        with listening(silent):
            for batch in np.array_split(paths, min(count, 1 + paths.size // (8 * STRETCH_CELLS))):
                batch[:] = self._all_states(len(batch), rng)
        for states in paths.transpose(1, 0, 2):
            report(1)
            yield states.astype(np.intp)

    def _stretch(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Observations:
        return _filled(rows, super()._stretch(rows, states, rng))

    def _scores(self, given: Observations) -> np.ndarray:
        values = given.values.copy()
        if values.shape == self._rows.values.shape:
            values[~np.isnan(self._rows.values)] = np.nan
        return super()._scores(replace(given, values=values))


def _filled(rows: Observations, copies: Observations) -> Observations:
    """Put the observed values into one or more copies of the rows."""
    # A factor that was never observed has one column in the rows, whatever its vector's length.
    columns = runs(copies.starts[:-1], np.diff(rows.starts))
    values = copies.values.reshape(-1, len(rows), copies.values.shape[1]).astype(float)
    values[:, :, columns] = np.where(np.isnan(rows.values), values[:, :, columns], rows.values)
    return replace(copies, values=values.reshape(copies.values.shape))
