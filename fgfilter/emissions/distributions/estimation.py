"""The M-step of any SciPy distribution: weighted maximum likelihood in each of C states."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np

from ..m_step.minimisation import minimise
from ..m_step.newton import newton
from .catalogue import Distribution
from .law import TURN, ScipyLaw, wrapped
from .moments import RULES

Values = dict[str, np.ndarray]
"""Each parameter as an array (C,), or as one with no axes if the states share it."""

_REACH = 1e8
"""How far a parameter may go from its natural size. Beyond it SciPy's formulas lose digits."""

_RAREST_ZERO = 1e-10
"""A learnt `zero` stays this far from 0 and 1, so that new data is never impossible."""

_LEAST_WEIGHT = 1e-9
"""A state that explains less of a row than this keeps its parameters."""


def to_line(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """Map the values between two limits onto all numbers."""
    coordinates = np.zeros(np.shape(values))
    if np.isinf(low) and np.isinf(high):
        return coordinates + values
    if np.isfinite(low):
        coordinates += np.log(np.maximum(values - low, 1e-300))
    if np.isfinite(high):
        coordinates -= np.log(np.maximum(high - values, 1e-300))
    return coordinates


def from_line(coordinates: np.ndarray, low: float, high: float) -> np.ndarray:
    """Do the reverse of `to_line`."""
    if np.isfinite(low) and np.isfinite(high):
        return low + (high - low) / (1 + np.exp(-coordinates))
    if np.isfinite(low):
        return low + np.exp(coordinates)
    if np.isfinite(high):
        return high - np.exp(-coordinates)
    return coordinates


def distinct(y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct values of `y` (T,) in order, with their total weights in each state."""
    values, positions = np.unique(y, return_inverse=True)
    return values, np.column_stack([np.bincount(positions, column) for column in weights.T])


def maximised(
    distribution: Distribution,
    values: Mapping[str, np.ndarray],
    free: Sequence[str],
    y: np.ndarray,
    weights: np.ndarray,
    thorough: bool = True,
) -> Values:
    """Return values that explain distinct `y` (T,) with weights (T, C) no worse than those given.

    Unless `thorough`, the search ends wherever Newton's method does.
    """
    learnt = dict(values)
    if "zero" in values:
        zero = learnt.pop("zero")
        extra = _extra_zeros(distribution, values, y, weights)
        if "zero" in free:
            zero = _learnt_zero(zero, extra.sum(axis=0), weights.sum(axis=0))
        weights = weights - extra
        kept = weights.any(axis=1)
        others = [name for name in free if name != "zero"]
        learnt = maximised(distribution, learnt, others, y[kept], weights[kept], thorough)
        return learnt | {"zero": zero}
    if not free or weights.sum(axis=0).max(initial=0.0) < _LEAST_WEIGHT:
        return learnt
    turns = distribution.circular and "loc" in free
    with np.errstate(all="ignore"):
        if turns:
            learnt = _facing_the_data(distribution, learnt, y, weights)
        learnt = _Search(distribution, learnt, free, y, weights).run(thorough)
    if turns:
        learnt["loc"] = wrapped(learnt["loc"], ScipyLaw(distribution, learnt).period)
    return learnt


def mean_directions(law: ScipyLaw, y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the circular mean of angles (T,) under each column of weights."""
    return law.direction(np.exp(1j * TURN * y / law.period) @ weights)


def expected_logs(logs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weighted sums over the last axis, with -inf for any that is not a finite number."""
    totals = np.einsum("...t,...t->...", logs, weights)
    if not np.isfinite(totals).all():
        totals = (np.where(weights > 0, logs, 0.0) * weights).sum(axis=-1)
    return np.where(np.isfinite(totals), totals, -np.inf)


def _extra_zeros(
    distribution: Distribution, values: Mapping[str, np.ndarray], y: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Return the part of the weights that belongs to `zero`, and not to SciPy's law."""
    extra = weights * (y == 0)[:, None]
    if distribution.discrete:
        any_zero = np.exp(ScipyLaw(distribution, values).log_density(np.zeros(1)))
        extra *= np.minimum(values["zero"] / np.maximum(any_zero, 1e-300), 1.0)
    return extra


def _learnt_zero(zero: np.ndarray, extra: np.ndarray, totals: np.ndarray) -> np.ndarray:
    if not zero.ndim:
        extra = extra.sum()
        totals = totals.sum()
    share = np.clip(extra / np.maximum(totals, _LEAST_WEIGHT), _RAREST_ZERO, 1 - _RAREST_ZERO)
    is_structural = (zero == 0) | (zero == 1)
    return np.where(is_structural | (totals < _LEAST_WEIGHT), zero, share)


def _facing_the_data(
    distribution: Distribution, values: Values, y: np.ndarray, weights: np.ndarray
) -> Values:
    """Turn each state to its mean direction, if that is better.

    A state that faces away from its angles would otherwise just flatten, and then never turn.
    """
    law = ScipyLaw(distribution, values)
    shared = not values["loc"].ndim
    directions = mean_directions(law, y, weights.sum(axis=1) if shared else weights)
    turned = ScipyLaw(distribution, values | {"loc": directions})
    rise = (weights * (turned.log_density(y[:, None]) - law.log_density(y[:, None]))).sum(axis=0)
    is_better = (rise.sum() if shared else rise) > 0
    return values | {"loc": np.where(is_better, directions, values["loc"])}


class _Search:
    """The free parameters, in coordinates that have no limits, as some separate problems.

    Each state is a problem of its own, unless the states share a free parameter.
    """

    def __init__(
        self,
        distribution: Distribution,
        values: Values,
        free: Sequence[str],
        y: np.ndarray,
        weights: np.ndarray,
    ) -> None:
        self._distribution = distribution
        self._values = values
        self._y = y
        states = np.flatnonzero(weights.sum(axis=0) >= _LEAST_WEIGHT)
        is_joint = any(not values[name].ndim for name in free)
        # These have an axis for the problems, and then one for the states of each.
        self._states = states[None] if is_joint else states[:, None]
        self._weights = weights.T[self._states]
        self._weights /= self._weights.sum(axis=(1, 2), keepdims=True)
        self._columns: dict[str, slice] = {}
        first = 0
        for name in free:
            width = self._states.shape[1] if values[name].ndim else 1
            self._columns[name] = slice(first, first + width)
            first += width

    def run(self, thorough: bool) -> Values:
        """Return all the values, with the free ones at the best point that was found."""
        start, low, high = self._start()
        points = self._by_rule()
        settled = np.ones(len(start), dtype=bool)
        if points is None or not ((points >= low) & (points <= high)).all():
            points, settled = newton(self._losses, start, low, high)
        if thorough:
            for problem in np.flatnonzero(~settled).tolist():
                points[problem] = minimise(partial(self._loss, problem), points[problem], low, high)
        learnt = dict(self._values)
        for name, columns in self._columns.items():
            found = from_line(points[:, columns], *self._distribution.domains[name])
            if learnt[name].ndim:
                learnt[name] = learnt[name].copy()
                learnt[name][self._states] = found
            else:
                learnt[name] = found.reshape(())
        return learnt

    def _by_rule(self) -> np.ndarray | None:
        """Return the best points (n, p), if a rule gives just the free parameters."""
        rule = RULES.get(self._distribution.name)
        is_by_state = self._states.shape[1] == 1
        if rule is None or not is_by_state or np.any(self._values.get("loc", 0.0)):
            return None
        best = rule(self._y, self._weights[:, 0].T)
        if best.keys() != self._columns.keys():
            return None
        domains = self._distribution.domains
        return np.column_stack([to_line(best[name], *domains[name]) for name in self._columns])

    def _start(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the present points (n, p), and the lower and upper bounds (p,)."""
        parts = []
        bounds = []
        for name, columns in self._columns.items():
            value = self._values[name]
            present = value[self._states] if value.ndim else value.reshape(1, 1)
            parts.append(to_line(present, *self._distribution.domains[name]))
            bounds += [self._bounds(name)] * (columns.stop - columns.start)
        low, high = np.transpose(bounds)
        return np.clip(np.hstack(parts), low, high), low, high

    def _bounds(self, name: str) -> tuple[float, float]:
        size = float(np.abs(self._y).max()) or 1.0
        if np.isinf(self._distribution.domains[name]).all():
            return -_REACH * max(size, 1.0), _REACH * max(size, 1.0)
        if name == "scale":
            # States may differ in size by many powers of ten, so the finest detail sets the floor.
            finest = float(np.diff(self._y).min(initial=size))
            return np.log(finest) - np.log(_REACH), np.log(size * _REACH)
        # The shape of a law of counts may be its mean.
        largest = max(_REACH, 10 * size * self._distribution.discrete)
        return -np.log(largest), np.log(largest)

    def _losses(self, problems: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return minus the expected log-likelihood of a row, for each of some problems."""
        if not len(problems):
            return np.empty(0)
        trial = {}
        for name, value in self._values.items():
            if name in self._columns:
                coordinates = points[:, self._columns[name], None]
                trial[name] = from_line(coordinates, *self._distribution.domains[name])
            else:
                trial[name] = value[self._states[problems], None] if value.ndim else value
        logs = ScipyLaw(self._distribution, trial).log_density(self._y)
        return -expected_logs(logs, self._weights[problems]).sum(axis=1)

    def _loss(self, problem: int, point: np.ndarray) -> float:
        return float(self._losses(np.array([problem]), point[None])[0])
