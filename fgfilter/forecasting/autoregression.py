"""Carry autoregressions across values that are not known: gaps, and the rows ahead.

The result is `Observations.mixtures`, which give a row's law in each state in place of its lags.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..data.observations import Observations
from ..emissions.regression.histories import Histories
from ..emissions.regression.paths import Paths
from ..methods.beliefs import Beliefs, Filter, Predictions
from ..methods.engine import Engine
from ..runtime.progress import listening, silent
from .lagged_series import DrawStates, LaggedSeries, Latest, histories_of, lagged_series


class Recent(NamedTuple):
    """What the next rows need of a sequence.

    Attributes
    ----------
    values : the latest values of each factor that has lags, oldest first, by its name.
    histories : the law of those values, for each factor that has a gap among them.
    """

    values: dict[Hashable, np.ndarray]
    histories: dict[Hashable, Latest]

    def table(self, engine: Engine) -> np.ndarray:
        """Return the values as the earlier rows (order, F) of a model, which may be a scenario."""
        order = engine.gains.regressors.order
        table = np.full((order, len(engine.model.factors)), np.nan)
        for factor in engine.gains.regressors.terms if order else ():
            values = self.values.get(engine.model.factors[factor], np.empty(0))[-order:]
            table[order - len(values) :, factor] = values
        return table

    def as_data(self) -> dict[str, Any]:
        """Return the plain data that a pickled stream keeps."""
        laws = self.histories.items()
        return {
            "lags": self.values,
            "histories": {name: tuple(histories_of(law)) for name, law in laws},
            "paths": {name: law[1:] for name, law in laws if isinstance(law, Paths)},
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Recent:
        """Undo `as_data`. The streams of earlier releases have none of it."""
        recent = cls(data.get("lags", {}), {})
        for name, arrays in data.get("histories", {}).items():
            histories = Histories(*arrays)
            drawn = data.get("paths", {}).get(name)
            recent.histories[name] = Paths(histories, *drawn) if drawn else histories
        return recent


class _Filtered:
    """What the filter says of a sequence. It is run only if a factor asks."""

    def __init__(self, engine: Engine, rows: Observations) -> None:
        self._engine = engine
        self._rows = rows
        self._joints: dict[tuple[int, ...], np.ndarray] = {}

    def series(self) -> Iterator[LaggedSeries]:
        """Yield each factor that has lags."""
        for series in lagged_series(self._engine, self._rows, self._draw):
            self._joints.clear()
            yield series

    def laws(self, series: LaggedSeries) -> np.ndarray:
        """Return the laws (T + 1, C) of a factor's joint states, from before the first row."""
        laws = self._joint(series.scope).reshape(len(self._rows), -1)
        # Before the first row no value is known, so this law weighs only the long-run ones.
        return np.concatenate([laws[:1], laws])

    def gaps(self, series: LaggedSeries) -> Iterator[tuple[int, Latest, Latest | None]]:
        """Yield each row that a gap touches, with the laws before and after its value."""
        return series.gaps(self.laws(series), lambda time: partial(self._joint_at, time))

    @cached_property
    def _beliefs(self) -> Beliefs:
        with listening(silent):
            return self._engine.infer(self._rows, not self._engine.filters)

    @cached_property
    def _states(self) -> Predictions:
        return self._beliefs.predictions(self._rows)

    def _joint(self, variables: Sequence[int]) -> np.ndarray:
        if (key := tuple(variables)) not in self._joints:
            with listening(silent):
                self._joints[key] = self._beliefs.joint(variables)
        return self._joints[key]

    def _joint_at(self, time: int, variables: Sequence[int]) -> np.ndarray:
        return self._joint(variables)[time]

    def _draw(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        if not time:
            return _drawn_ahead(self._engine.start(), self._rows)(time, count, rng)
        with listening(silent):
            earlier = self._states.draw_states(time - 1, count, rng).astype(np.intp, copy=False)
        return self._engine.model.chains.draw_next(earlier, rng, self._rows.drivers, time)


def _drawn_ahead(running: Filter, rows: Observations) -> DrawStates:
    """Return what draws the states of the rows that follow a filter's."""

    def draw(time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return running.ahead(rows.rows(slice(time + 1))).draw_states(time, count, rng)

    return draw


def _with_no_mixtures(rows: Observations) -> tuple[Observations, np.ndarray]:
    mixtures = np.full((len(rows), len(rows.factors)), None)
    return replace(rows, mixtures=mixtures), mixtures


def across_gaps(engine: Engine, rows: Observations) -> Observations:
    """Return a sequence in which each row that lacks a lag has its law given the rows before."""
    if not engine.gains.regressors.order:
        return rows
    filtered = _Filtered(engine, rows)
    rows, mixtures = _with_no_mixtures(rows)
    for series in filtered.series():
        if series.opens_gap()[:-1].any():
            for time, moved, _ in filtered.gaps(series):
                if series.lacks_lags[time]:
                    mixtures[time, series.factor] = moved.mixtures()[0]
    return rows


def at_horizon(engine: Engine, rows: Observations, first: int, horizon: int) -> Observations:
    """Return a sequence whose rows from `first` on have their laws from `horizon` rows before."""
    if horizon == 1 or not engine.gains.regressors.order:
        return across_gaps(engine, rows)
    filtered = _Filtered(engine, rows)
    rows, mixtures = _with_no_mixtures(rows)
    targets = np.arange(max(first, horizon - 1), len(rows))
    starts = targets - horizon + 1
    for series in filtered.series():
        in_gaps = {
            time + 1: after
            for time, _, after in filtered.gaps(series)
            if after is not None and time + horizon >= first
        }
        laws = series.at_horizon(starts, filtered.laws(series), in_gaps, horizon)
        for time, mixture in zip(targets, laws, strict=True):
            mixtures[time, series.factor] = mixture
    return rows


def recent_of(engine: Engine, rows: Observations) -> Recent:
    """Return what the rows after a whole sequence need of it."""
    filtered = _Filtered(engine, rows)
    # A scenario may give lags to any factor.
    columns = (rows.values[:, column] for column in rows.starts[:-1].tolist())
    recent = Recent(dict(zip(rows.factors, columns, strict=True)), {})
    for series in filtered.series():
        if np.isnan(series.y[-series.regression.order :]).any() and series.opens_gap().any():
            ((_, _, latest),) = deque(filtered.gaps(series), maxlen=1)
            if latest is not None:
                recent.histories[series.name] = latest
    return recent


def rows_that_open_gaps(engine: Engine, rows: Observations, before: Filter) -> np.ndarray:
    """Return the rows at which a factor that has lags goes missing, given the filter before all."""
    opens = np.zeros(len(rows), bool)
    for series in lagged_series(engine, rows, _drawn_ahead(before, rows)):
        opens |= series.opens_gap()
    return np.flatnonzero(opens)


def after_row(
    engine: Engine, recent: Recent, row: Observations, before: Filter, after: Filter
) -> Recent:
    """Return `recent` after one more row, given the filter before and after that row."""
    following = Recent({}, {})
    for series in lagged_series(engine, row, _drawn_ahead(before, row)):
        lags = series.regressors[0, : series.regression.order]
        following.values[series.name] = np.append(lags[::-1], series.y)[1:]
        latest = recent.histories.get(series.name)
        if latest is None and series.opens_gap()[0]:
            latest = series.before(np.array([0]), before.joint(series.scope))
        if latest is not None:
            latest = series.closed(series.moved(latest, 0), 0, after.joint)
        if latest is not None:
            following.histories[series.name] = latest
    return following


def rows_ahead(engine: Engine, rows: Observations, recent: Recent, running: Filter) -> Observations:
    """Return the blank rows after a sequence, with their laws given that sequence."""
    if not engine.gains.regressors.order:
        return rows
    rows = engine.gains.regressors.with_lags(rows, recent.table(engine))
    draw = _drawn_ahead(running, rows)
    rows, mixtures = _with_no_mixtures(rows)
    for series in lagged_series(engine, rows, draw):
        if not series.lacks_lags.any():
            continue
        latest: Latest = series.before(np.array([0]), running.joint(series.scope))
        shape = histories_of(latest).means.shape[2:]
        in_gap = recent.histories.get(series.name)
        # A scenario may have changed the factor's variables, or its number of lags.
        if in_gap is not None and histories_of(in_gap).means.shape[2:] == shape:
            latest = in_gap
        for time in range(len(rows)):
            latest = series.moved(latest, time)
            if series.lacks_lags[time]:
                mixtures[time, series.factor] = latest.mixtures()[0]
    return rows
