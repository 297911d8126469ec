"""One factor that has lags, and how the law of its latest values moves from row to row."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np

from ..chains.chains import Chains
from ..chains.durations import Visits
from ..data.observations import Observations
from ..emissions.regression.family import overflow
from ..emissions.regression.histories import Histories
from ..emissions.regression.laws import Mixture
from ..emissions.regression.paths import PATHS, Paths, extended, resampled
from ..methods.beliefs import JointLaw
from ..methods.engine import Engine

Latest = Histories | Paths
"""The law of a factor's latest values and states."""

DrawStates = Callable[[int, int, np.random.Generator], np.ndarray]
"""Given a row and a count, draws states (count, M) of that row from what the earlier ones say."""

_ORIGINS = 256
"""So many forecasts are made at once, which bounds the memory."""


class LaggedSeries(ABC):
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

    def before(self, times: np.ndarray, laws: np.ndarray) -> Histories:
        """Return what the lags of some rows say, given the states' laws a row earlier."""
        return Histories.before(
            self.regression, self.regressors[times], laws.reshape(len(times), -1)
        )

    @abstractmethod
    def moved(self, latest: Latest, time: int) -> Latest:
        """Move a law into a row."""

    @abstractmethod
    def at_horizon(
        self, starts: np.ndarray, laws: np.ndarray, in_gaps: Mapping[int, Latest], horizon: int
    ) -> Iterator[Mixture]:
        """Yield the law of the last of `horizon` rows from each start, with none of them seen.

        `laws` are those of `gaps`, and `in_gaps` has the law before each start that a gap touches.
        """

    @abstractmethod
    def _under(self, latest: Latest, filtered: JointLaw) -> Latest:
        """Return the law in which the latest states are as the filter has them."""

    def opens_gap(self) -> np.ndarray:
        """Return whether each row is missing, and follows one that is not."""
        return np.isnan(self.y) & ~np.isnan(self.regressors[:, 0])

    def closed(self, moved: Latest, time: int, filtered: JointLaw) -> Latest | None:
        """Take in a row's value and its filtered laws. Return None once the lags are all known."""
        if not np.isnan(self.y[time]):
            if not np.isnan(self.regressors[time, : self.regression.order - 1]).any():
                return None
            moved = moved.observing(self.y[time])
        return self._under(moved, filtered)

    def gaps(
        self, laws: np.ndarray, filtered: Callable[[int], JointLaw]
    ) -> Iterator[tuple[int, Latest, Latest | None]]:
        """Yield each row that a gap touches, with the laws before and after its value.

        `laws` (T + 1, C) are the filter's for the factor's states, from before the first row.
        """
        opens_gap = self.opens_gap()
        latest: Latest | None = None
        for time in np.flatnonzero(opens_gap | self.lacks_lags).tolist():
            if latest is None:
                if not opens_gap[time]:
                    continue
                latest = self.before(np.array([time]), laws[time])
            moved = self.moved(latest, time)
            latest = self.closed(moved, time, filtered(time))
            yield time, moved, latest

    def _finite(self, histories: Histories) -> Histories:
        if not (np.isfinite(histories.covariances).all() and np.isfinite(histories.means).all()):
            raise overflow(self.name)
        return histories


class MarkovSeries(LaggedSeries):
    """A factor whose joint states make a Markov chain by themselves, so its paths are listed."""

    def moved(self, latest: Latest, time: int) -> Histories:
        histories = histories_of(latest)
        if isinstance(latest, Paths):
            # A scenario has taken the parents or the durations away.
            histories = histories.merged(PATHS)
        return self._all_moved(histories, np.array([time]))

    def at_horizon(
        self, starts: np.ndarray, laws: np.ndarray, in_gaps: Mapping[int, Latest], horizon: int
    ) -> Iterator[Mixture]:
        for low in range(0, len(starts), _ORIGINS):
            times = starts[low : low + _ORIGINS]
            histories = self.before(times, laws[times])
            for place, start in enumerate(times.tolist()):
                if start in in_gaps:
                    in_gap = histories_of(in_gaps[start])
                    merged = in_gap.merged(in_gap.weights.shape[1])
                    for array, of_start in zip(histories, merged, strict=True):
                        array[place] = of_start[0]
            for step in range(horizon):
                histories = self._all_moved(histories, times + step)
            yield from histories.mixtures()

    def _under(self, latest: Latest, filtered: JointLaw) -> Histories:
        return histories_of(latest).under(filtered(self.scope).reshape(1, -1))

    def _all_moved(self, histories: Histories, times: np.ndarray) -> Histories:
        with np.errstate(over="ignore", invalid="ignore"):
            moved = histories.moved(self.regression, self.regressors[times], self._moves(times))
        return self._finite(moved)

    def _moves(self, times: np.ndarray) -> np.ndarray:
        """Return the transition matrices of the factor's joint states into some rows."""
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


class DrawnSeries(LaggedSeries):
    """A factor with a variable that has parents or durations, so its paths are drawn."""

    def __init__(self, engine: Engine, rows: Observations, factor: int, draw: DrawStates) -> None:
        super().__init__(engine, rows, factor)
        self._draw = draw
        self._first = rows.first
        self._sizes = tuple(self._chains.sizes[self.scope])

    def moved(self, latest: Latest, time: int) -> Paths:
        # Each row has its own seed, so that no gap's draws depend on those of another.
        rng = np.random.default_rng(self._first + time)
        histories = histories_of(latest)
        chosen, cells = resampled(histories, rng)
        own = slice(len(self.scope))
        if isinstance(latest, Paths) and (paths := latest.of(self._ancestry.names)):
            states = paths.states[chosen]
            states[:, own] = np.column_stack(np.unravel_index(cells, self._sizes))
            visits = Visits.of(states, paths.rows_left[chosen] * self._has_durations)
            drawn = self._ancestry.draw_next(visits, rng, self._drivers, time)
            columns = np.arange(len(self._variables))
        else:
            # No paths hold these variables yet, so the filter gives the states.
            # Its draws may come in order, which must not be matched with that of the histories.
            shuffled = rng.permutation(PATHS)
            chosen = chosen[shuffled]
            cells = cells[shuffled]
            drawn = self._draw(time, PATHS, rng)
            columns = np.array(self._variables)
        states = np.asarray(drawn, dtype=np.intp)[:, columns]
        rows_left = np.zeros(states.shape, dtype=int)
        if self._chains.durations is not None:
            assert isinstance(drawn, Visits)
            rows_left = drawn.rows_left[:, columns]
        following = np.ravel_multi_index(tuple(states[:, own].T), self._sizes)
        with np.errstate(over="ignore", invalid="ignore"):
            histories = extended(
                histories, (chosen, cells), following, self.regression, self.regressors[[time]]
            )
        return Paths(self._finite(histories), self._ancestry.names, states, rows_left)

    def at_horizon(
        self, starts: np.ndarray, laws: np.ndarray, in_gaps: Mapping[int, Latest], horizon: int
    ) -> Iterator[Mixture]:
        for start in starts.tolist():
            latest = in_gaps.get(start) or self.before(np.array([start]), laws[start])
            for time in range(start, start + horizon):
                latest = self.moved(latest, time)
            yield from latest.mixtures()

    def _under(self, latest: Latest, filtered: JointLaw) -> Paths:
        assert isinstance(latest, Paths)
        of_parents = {column: filtered([self._variables[column]]) for column in self._parents}
        return latest.under(filtered(self.scope).reshape(1, -1), of_parents)

    @cached_property
    def _has_durations(self) -> np.ndarray:
        """Whether each of the `_variables` has. A scenario may have taken them from a path."""
        timed = self._chains.durations
        return np.isin(self._variables, [] if timed is None else timed.members)

    @cached_property
    def _variables(self) -> list[int]:
        """The factor's variables, then their parents, the parents of those, and so on."""
        variables = list(self.scope)
        listed = set(variables)
        for variable in variables:
            for parent in self._chains.parents(variable).tolist():
                if parent not in listed:
                    listed.add(parent)
                    variables.append(parent)
        return variables

    @cached_property
    def _ancestry(self) -> Chains:
        """The chains of the `_variables`, which no other chain acts on."""
        return self._chains.subset(np.array(self._variables))

    @cached_property
    def _parents(self) -> list[int]:
        """The places among the `_variables` of the parents of the factor's own."""
        own = range(len(self.scope))
        parents = {parent for each in own for parent in self._ancestry.parents(each).tolist()}
        return sorted(parents.difference(own))


def histories_of(latest: Latest) -> Histories:
    """Return the law of the values and the factor's own states."""
    return latest.histories if isinstance(latest, Paths) else latest


def lagged_series(engine: Engine, rows: Observations, draw: DrawStates) -> Iterator[LaggedSeries]:
    """Yield each factor that has lags."""
    chains = engine.model.chains
    for factor, terms in engine.gains.regressors.terms.items():
        if not terms.order:
            continue
        scope = engine.model.scopes[factor]
        has_parents = chains.coupled and any(len(chains.parents(variable)) for variable in scope)
        timed = chains.durations
        if has_parents or (timed is not None and np.isin(scope, timed.members).any()):
            yield DrawnSeries(engine, rows, factor, draw)
        else:
            yield MarkovSeries(engine, rows, factor)
