"""Score a model's forecasts of held-out rows, and those of the baselines."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.observations import Observations
from ..emissions.distributions.law import wrapped
from ..emissions.traits import full_turn
from ..methods.engine import Engine
from ..runtime.progress import Advance
from .autoregression import at_horizon
from .baselines import Baselines
from .residuals import levels


class _Scores(NamedTuple):
    """One row of the table, whose columns have these names."""

    rmse: float
    mae: float
    coverage: float
    log_score: float


def score_table(
    engine: Engine,
    rows: Observations,
    first: int,
    horizons: Sequence[int],
    level: float,
    advance: Advance,
) -> pd.DataFrame:
    """Return the scores of each (method, horizon) on the rows from position `first` on."""
    judge = _Judge(engine, rows, first, level)
    baselines = Baselines(rows, first, engine.gains)
    by_method = defaultdict(list)
    for horizon in horizons:
        by_method["model"].append(judge.of_model(horizon))
        for name, mean in baselines.means(horizon):
            by_method[name].append(judge.of_baseline(baselines, mean))
        advance(1)
    # MultiIndex.from_product would sort the names of the methods, and leave the codes unsorted.
    codes = np.indices((len(by_method), len(horizons))).reshape(2, -1)
    index = pd.MultiIndex(
        [list(by_method), list(horizons)], list(codes), names=["method", "horizon"]
    )
    return pd.DataFrame(np.concatenate(list(by_method.values())), index, list(_Scores._fields))


class _Judge:
    """Scores forecasts of the rows from `first` on, over the values that are not missing."""

    def __init__(self, engine: Engine, rows: Observations, first: int, level: float) -> None:
        self._engine = engine
        self._rows = rows
        self._first = first
        self._level = level
        held_out = rows.rows(slice(first, None))
        self._values = held_out.values
        self._seen = ~np.isnan(held_out.values)
        self._observations = int(held_out.observed().sum())
        self._turns = np.repeat(list(map(full_turn, engine.model.emissions)), np.diff(rows.starts))

    def of_model(self, horizon: int) -> _Scores:
        """Score the model's forecast of each row from `horizon` rows before it."""
        gained = self._rows
        if horizon > 1:
            # A memory may use only the rows that are known so far ahead.
            gained = self._engine.gains.apply(self._rows, horizon)
        gained = at_horizon(self._engine, gained, self._first, horizon)
        targets = gained.rows(slice(self._first, None))
        mean, logs, at_most, mass = levels(self._engine, self._rows, targets, horizon)
        # This is whether the interval holds the value, without the search for its ends.
        covered = (at_most >= (1 - self._level) / 2) & (at_most - mass < (1 + self._level) / 2)
        return self._scores(mean, covered, logs)

    def of_baseline(self, baselines: Baselines, mean: np.ndarray) -> _Scores:
        """Score a baseline's forecasts (T, C) of all the rows."""
        covered = np.empty(self._values.shape, dtype=bool)
        logs = np.empty(self._values.shape)
        discrete = np.repeat(self._engine.emissions.discrete, np.diff(self._rows.starts))
        for counts in np.unique(discrete).tolist():
            columns = discrete == counts
            law = baselines.law(mean, columns, counts)
            values = np.nan_to_num(self._values[:, columns])
            # A count's upper tail includes the count itself.
            below = values - int(counts)
            tails = np.minimum(law.cdf(values), 1 - law.cdf(below))
            covered[:, columns] = tails >= (1 - self._level) / 2
            logs[:, columns] = law.log_density(values)
        return self._scores(mean[self._first :], covered, logs[self._seen])

    def _scores(self, mean: np.ndarray, covered: np.ndarray, logs: np.ndarray) -> _Scores:
        errors = np.asarray(mean) - self._values
        # An angle's error is the shorter way round the circle.
        angles = self._turns > 0
        errors[:, angles] = wrapped(errors[:, angles], self._turns[angles])
        errors = errors[self._seen]
        return _Scores(
            rmse=np.sqrt(np.mean(errors**2)),
            mae=np.abs(errors).mean(),
            coverage=covered[self._seen].mean(),
            log_score=logs.sum() / self._observations,
        )
