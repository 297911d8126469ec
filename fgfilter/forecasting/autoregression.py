"""Carry autoregressions across values that are not known: gaps, and the rows ahead.

The result is `Observations.mixtures`, which give a row's law in each state in place of its lags.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..emissions.regression.family import overflow
from ..emissions.regression.histories import Histories
from ..emissions.regression.laws import Mixture
from ..errors import ModelError
from ..methods.beliefs import Filter, Predictions
from ..methods.engine import Engine
from ..runtime.progress import listening, silent

_ORIGINS = 256
"""So many forecasts are made at once, which bounds the memory."""

_PATHS = 2000
"""So many paths are drawn of states that make no Markov chain by themselves."""


class Recent(NamedTuple):
    """What the next rows need of a sequence.

    Attributes
    ----------
    values : the latest values of each factor that has lags, oldest first, by its name.
    histories : the law of those values, for each factor that has a gap among them.
    """

    values: dict[Hashable, np.ndarray]
    histories: dict[Hashable, Histories]

    def table(self, engine: Engine) -> np.ndarray:
        """Return the values as the earlier rows (order, F) of a model, which may be a scenario."""
        order = engine.gains.regressors.order
        table = np.full((order, len(engine.model.factors)), np.nan)
        for factor in engine.gains.regressors.terms if order else ():
            values = self.values.get(engine.model.factors[factor], np.empty(0))[-order:]
            table[order - len(values) :, factor] = values
        return table


class _Series:
    """One factor that has lags, in some rows."""

    def __init__(self, engine: Engine, rows: Observations, factor: int) -> None:
        family = engine.emissions.regression_family
        assert family is not None
        self.factor = factor
        self.name = engine.model.factors[factor]
        self.scope = list(engine.model.scopes[factor])
        self.regression = family.regressions[factor]
        self.regressors = family.regressors(factor, rows)
        self.y = rows.values[:, rows.starts[factor]]
        self.lacks_lags = np.isnan(self.regressors).any(axis=1)
        self._chains = engine.model.chains
        self._drivers = rows.drivers

    @cached_property
    def is_markov(self) -> bool:
        """Whether the factor's joint states make a Markov chain by themselves."""
        chains = self._chains
        return not any(
            (chains.coupled and len(chains.parents(variable)))
            or hasattr(chains.declared(variable), "durations")
            for variable in self.scope
        )

    def before(self, times: np.ndarray, laws: np.ndarray) -> Histories:
        """Return what the lags of some rows say, given the states' laws a row earlier."""
        return Histories.before(
            self.regression, self.regressors[times], laws.reshape(len(times), -1)
        )

    def moved(
        self, histories: Histories, times: np.ndarray, moves: np.ndarray | None = None
    ) -> Histories:
        """Move histories into some rows, by the chains' own matrices or by given ones."""
        if moves is None:
            moves = self._moves(times)
        with np.errstate(over="ignore", invalid="ignore"):
            moved = histories.moved(self.regression, self.regressors[times], moves)
        if not (np.isfinite(moved.covariances).all() and np.isfinite(moved.means).all()):
            raise overflow(self.name)
        return moved

    def _moves(self, times: np.ndarray) -> np.ndarray:
        """Return the transition matrices of the factor's joint states into some rows."""
        if not self.is_markov:
            raise ModelError(
                f"Factor {self.name!r} has lags, and a variable of it has parents or durations. "
                "It can be forecast after a run of observed rows, but not predicted across a gap "
                "or evaluated beyond one row."
            )
        chains = self._chains
        moves = chains.moves(None if self._drivers is None else self._drivers[times])
        joint = np.ones((len(moves), 1, 1))
        for variable in self.scope:
            size = chains.sizes[variable]
            first = chains.layout.matrix_starts[variable]
            matrix = moves[:, first : first + size**2].reshape(-1, 1, size, 1, size)
            states = joint.shape[1] * size
            joint = (joint[:, :, None, :, None] * matrix).reshape(-1, states, states)
        return joint

    def along_paths(self, start: Histories, ahead: Predictions) -> Iterator[Mixture]:
        """Yield the law of each row ahead, with a Gaussian for each of some drawn paths."""
        rng = np.random.default_rng(0)
        sizes = tuple(self._chains.sizes[self.scope])
        count = len(self.regression.variances)
        histories = Histories(*(np.repeat(array, _PATHS, axis=0) for array in start))
        states = ahead.draw_states(0, _PATHS, rng).astype(np.intp, copy=False)
        for time in range(len(self.y)):
            if time:
                states = self._chains.draw_next(states, rng, self._drivers, time)
            cells = np.ravel_multi_index(tuple(np.asarray(states)[:, self.scope].T), sizes)
            # On each path, every state leads to the one that was drawn.
            moves = np.broadcast_to(np.eye(count)[cells, None], (_PATHS, count, count))
            histories = histories.merged(histories.weights.shape[1])
            histories = self.moved(histories, np.array([time]), moves)
            paths = histories.merged(count)
            yield Histories(*(array.swapaxes(0, 1) for array in paths)).mixtures()[0]

    def opens_gap(self) -> np.ndarray:
        """Return whether each row is missing, and follows one that is not."""
        return np.isnan(self.y) & ~np.isnan(self.regressors[:, 0])

    def closed(self, moved: Histories, time: int, law: np.ndarray) -> Histories | None:
        """Take in a row's value and its filtered law. Return None once the lags are all known."""
        if not np.isnan(self.y[time]):
            if not np.isnan(self.regressors[time, : self.regression.order - 1]).any():
                return None
            moved = moved.observing(self.y[time])
        return moved.under(law.reshape(1, -1))

    def gaps(self, laws: np.ndarray) -> Iterator[tuple[int, Histories, Histories | None]]:
        """Yield each row that a gap touches, with the histories before and after its value.

        `laws` (T + 1, C) are the filter's, from before the first row.
        """
        opens_gap = self.opens_gap()
        histories = None
        for time in np.flatnonzero(opens_gap | self.lacks_lags).tolist():
            times = np.array([time])
            if histories is None:
                if not opens_gap[time]:
                    continue
                histories = self.before(times, laws[times])
            moved = self.moved(histories, times)
            histories = self.closed(moved, time, laws[time + 1])
            yield time, moved, histories


def _all_series(engine: Engine, rows: Observations) -> list[_Series]:
    terms = engine.gains.regressors.terms
    return [_Series(engine, rows, factor) for factor in terms if terms[factor].order]


class _Filtered:
    """The filter's laws in a sequence. It is run only if a factor asks for them."""

    def __init__(self, engine: Engine, rows: Observations) -> None:
        self._engine = engine
        self._beliefs = cache(lambda: engine.infer(rows, not engine.filters))

    def laws(self, series: _Series) -> np.ndarray:
        """Return the laws (T + 1, C) of a factor's joint states, from before the first row."""
        with listening(silent):
            joint = self._beliefs().joint(series.scope)
        # Before the first row no value is known, so this law weighs only the long-run ones.
        laws = joint.reshape(len(joint), -1)
        return np.concatenate([laws[:1], laws])


def _with_no_mixtures(rows: Observations) -> tuple[Observations, np.ndarray]:
    mixtures = np.full((len(rows), len(rows.factors)), None)
    return replace(rows, mixtures=mixtures), mixtures


def across_gaps(engine: Engine, rows: Observations) -> Observations:
    """Return a sequence in which each row that lacks a lag has its law given the rows before."""
    if not engine.gains.regressors.order:
        return rows
    filtered = _Filtered(engine, rows)
    rows, mixtures = _with_no_mixtures(rows)
    for series in _all_series(engine, rows):
        if series.opens_gap()[:-1].any():
            for time, moved, _ in series.gaps(filtered.laws(series)):
                if series.lacks_lags[time]:
                    mixtures[time, series.factor] = moved.mixtures()[0]
    return rows


def at_horizon(engine: Engine, rows: Observations, first: int, horizon: int) -> Observations:
    """Return a sequence whose rows from `first` on have their laws from `horizon` rows before."""
    if horizon == 1 or not engine.gains.regressors.order:
        return across_gaps(engine, rows)
    filtered = _Filtered(engine, rows)
    rows, mixtures = _with_no_mixtures(rows)
    for series in _all_series(engine, rows):
        laws = filtered.laws(series)
        in_gaps = {
            time + 1: after.merged(after.weights.shape[1])
            for time, _, after in series.gaps(laws)
            if after is not None
        }
        for low in range(max(first, horizon - 1), len(rows), _ORIGINS):
            targets = np.arange(low, min(low + _ORIGINS, len(rows)))
            starts = targets - horizon + 1
            histories = series.before(starts, laws[starts])
            for place, start in enumerate(starts.tolist()):
                for array, in_gap in zip(histories, in_gaps.get(start, ()), strict=False):
                    array[place] = in_gap[0]
            for step in range(horizon):
                histories = series.moved(histories, starts + step)
            for time, mixture in zip(targets, histories.mixtures(), strict=True):
                mixtures[time, series.factor] = mixture
    return rows


def recent_of(engine: Engine, rows: Observations) -> Recent:
    """Return what the rows after a whole sequence need of it."""
    filtered = _Filtered(engine, rows)
    # A scenario may give lags to any factor.
    columns = (rows.values[:, column] for column in rows.starts[:-1].tolist())
    recent = Recent(dict(zip(rows.factors, columns, strict=True)), {})
    for series in _all_series(engine, rows):
        if np.isnan(series.y[-series.regression.order :]).any() and series.opens_gap().any():
            *_, (_, _, histories) = series.gaps(filtered.laws(series))
            if histories is not None:
                recent.histories[series.name] = histories
    return recent


def after_row(
    engine: Engine, recent: Recent, row: Observations, before: Filter, after: Filter
) -> Recent:
    """Return `recent` after one more row, given the filter before and after that row."""
    following = Recent({}, {})
    times = np.array([0])
    for series in _all_series(engine, row):
        lags = series.regressors[0, : series.regression.order]
        following.values[series.name] = np.append(lags[::-1], series.y)[1:]
        histories = recent.histories.get(series.name)
        if histories is None and series.opens_gap()[0]:
            histories = series.before(times, before.joint(series.scope))
        if histories is not None:
            histories = series.closed(series.moved(histories, times), 0, after.joint(series.scope))
        if histories is not None:
            following.histories[series.name] = histories
    return following


def rows_ahead(engine: Engine, rows: Observations, recent: Recent, running: Filter) -> Observations:
    """Return the blank rows after a sequence, with their laws given that sequence."""
    if not engine.gains.regressors.order:
        return rows
    rows = engine.gains.regressors.with_lags(rows, recent.table(engine))
    rows, mixtures = _with_no_mixtures(rows)
    for series in _all_series(engine, rows):
        if not series.lacks_lags.any():
            continue
        histories = series.before(np.array([0]), running.joint(series.scope))
        in_gap = recent.histories.get(series.name)
        # A scenario may have changed the factor's variables, or its number of lags.
        if in_gap is not None and in_gap.means.shape[2:] == histories.means.shape[2:]:
            histories = in_gap
        if not series.is_markov:
            drawn = series.along_paths(histories, running.ahead(rows))
            for time, mixture in enumerate(drawn):
                if series.lacks_lags[time]:
                    mixtures[time, series.factor] = mixture
            continue
        for time in range(len(rows)):
            histories = series.moved(histories, np.array([time]))
            if series.lacks_lags[time]:
                mixtures[time, series.factor] = histories.mixtures()[0]
    return rows
