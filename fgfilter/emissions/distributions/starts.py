"""Where the distributions of some factors over the same variables start, and restart.

The rows are split among the states in several ways. Each split is refined by a few steps of EM
with the joint states as one chain, and the likeliest wins. The factors share the split, so they
agree on which state is which.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, listing
from ..per_state.clustering import k_means, nearest
from ..per_state.trials import forward_backward, stretches
from .catalogue import Distribution
from .ends import IMPOSSIBLE, capped_logs, density_caps, searched
from .estimation import (
    Values,
    distinct,
    expected_logs,
    from_line,
    maximised,
    mean_directions,
    to_line,
)
from .law import TURN, ScipyLaw, wrapped
from .support import support_is_guessed

_MOST_SPLITS = 8
_STEPS = 6
"""The steps of EM that each split is given."""

_SPLIT_ROUNDS = 2
_FINAL_ROUNDS = 6
"""The most rounds of search for the ends of a support: for each split, and then for the winner."""

_LENIENT_PENALTY = 3.0
"""What a lenient search loses in log-likelihood for a row that it leaves to no state."""

_STAY = 0.7
"""The chance, at first, that the chain keeps its state, rather than drawing one afresh."""

_PSEUDO_ZEROS = 5.0
"""A state's `zero` starts as if it had also seen this many zeros, at the rate of all states."""

_LEAK = 0.01
"""The share of each row that goes to all the states, so that no state starts empty."""


class Column(NamedTuple):
    """A factor's distribution, its values with None for those to guess, and its rows (T,)."""

    distribution: Distribution
    values: Mapping[str, Any]
    y: np.ndarray


class NoStartError(ModelError):
    """No guess suits the data of a `column`."""

    def __init__(self, message: str, column: Column | None = None) -> None:
        super().__init__(message)
        self.column = column


def best_start(columns: Sequence[Column], count: int) -> list[Values]:
    """Return each column's values in `count` states, with none left None."""
    rows = _start_rows(np.column_stack([column.y for column in columns]))
    samples = [column._replace(y=column.y[rows]) for column in columns]
    splits = list(_splits(samples, count))[:_MOST_SPLITS]
    with np.errstate(all="ignore"):
        trials = _tried(samples, np.hstack(splits), count)
        if any(map(_may_lean, columns)):
            # A split cuts off a tail of each state, which can make it lean the wrong way for good.
            posteriors, _ = trials.smooth(learn=False)
            trials = _tried(samples, np.hstack([*splits, posteriors]), count)
        if not any(map(_has_unset_end, columns)):
            return trials.best(columns).values
        # The states may have the same ends. That is best found by EM, before any end has moved.
        overlapping = trials.best(samples)
        for _ in range(_STEPS):
            overlapping.refine(overlapping.smooth()[0], thorough=True)
        overlapping.move_ends(_SPLIT_ROUNDS)
        trials.move_ends(_SPLIT_ROUNDS)
        trials = max(trials, overlapping, key=lambda rival: rival.scores.max())
        # Where an end lies depends on the few values nearest to it, so all the rows are needed.
        winner = trials.best(columns)
        winner.move_ends(_FINAL_ROUNDS)
        # A state may stretch to reach a few rows that no other covers. Let it hand them over.
        loosened = winner.best(columns)
        loosened.move_ends(1, _LENIENT_PENALTY)
        loosened.move_ends(_FINAL_ROUNDS)
        return max(winner, loosened, key=lambda rival: rival.scores.max()).values


def _tried(columns: Sequence[Column], splits: np.ndarray, count: int) -> _Trials:
    """Return the starts that some splits (T, n C) lead to, after a few steps of EM."""
    weights = (1 - _LEAK) * splits + _LEAK / count
    repeats = weights.shape[1] // count
    sticky = _STAY * np.eye(count) + (1 - _STAY) / count
    guesses = [_guessed(column, weights, repeats) for column in columns]
    trials = _Trials(columns, guesses, np.tile(sticky, (repeats, 1, 1)))
    for _ in range(_STEPS):
        trials.refine(weights)
        weights, _ = trials.smooth(learn=False)
    return trials


class _Trials:
    """Some n starts of C states, which are estimated at once as if they were n C states.

    Attributes
    ----------
    values : each column's parameters.
    moves : (n, C, C) the transition matrices of the chains.
    scores : (n,) the log-likelihoods that `smooth` last found.
    """

    def __init__(self, columns: Sequence[Column], values: list[Values], moves: np.ndarray) -> None:
        self._columns = columns
        self.values = values
        self.moves = moves
        self.scores = np.zeros(len(moves))
        self._count = moves.shape[1]

    def refine(self, weights: np.ndarray, thorough: bool = False) -> None:
        """Make an M-step, given the posteriors (T, n C)."""
        pairs = zip(self._columns, self.values, strict=True)
        self.values = [_refined(column, values, weights, thorough) for column, values in pairs]

    def smooth(self, learn: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """Return the posteriors (T, n C), and the logs of the priors up to a constant in each row.

        A row's prior is its law given the other rows. With `learn`, the chains take a step of EM.
        """
        logs = sum(map(self._logs, range(len(self._columns))))
        tables = np.reshape(logs, (-1, len(self.moves), self._count))
        # No state is ruled out altogether, so that its prior can be had by division.
        tables = np.maximum(tables, tables.max(axis=2, keepdims=True) - 100.0)
        tables = tables.reshape(len(tables), len(self.moves) * self._count)
        posteriors = np.empty_like(tables)
        counts = np.full(self.moves.shape, 1 / self._count)
        forward_backward(
            tables, self.moves, posteriors, counts, self.scores, np.empty((2, self._count))
        )
        if learn:
            self.moves = counts / counts.sum(axis=2, keepdims=True)
        return posteriors, np.log(posteriors) - tables

    def best(self, columns: Sequence[Column]) -> _Trials:
        """Return the likeliest start alone, on other rows of the same columns."""
        # Of splits that end alike, the first is taken, so that states tend to be in rising order.
        best = int(np.argmax(self.scores >= self.scores.max() - 1.0))
        states = np.arange(best * self._count, (best + 1) * self._count)
        return _Trials(columns, [_of(values, states) for values in self.values], self.moves[[best]])

    def move_ends(self, most_rounds: int, penalty: float = -IMPOSSIBLE) -> None:
        """Search in each state in turn for the parameters of the columns that have an unset end.

        Giving up a row costs a state at most `penalty`.
        """
        rng = np.random.default_rng(0)
        self.smooth()
        for _ in range(most_rounds):
            before = self.scores.copy()
            for at, column in enumerate(self._columns):
                if _has_unset_end(column):
                    for state in range(len(self.moves) * self._count):
                        self._move_end(at, state, penalty, rng)
            self.refine(self.smooth()[0])
            self.smooth()
            if (self.scores < before + 0.1).all():
                break

    def _move_end(self, at: int, state: int, penalty: float, rng: np.random.Generator) -> None:
        column = self._columns[at]
        _, priors = self.smooth()
        logs = [self._logs(other) for other in range(len(self._columns))]
        present = (priors + sum(logs))[:, state]
        logs[at][:, state] = 0.0
        first = state - state % self._count
        joint = (priors + sum(logs))[:, first : first + self._count]
        rivals = np.delete(joint, state - first, axis=1)
        against = np.logaddexp.reduce(np.column_stack([rivals, present - penalty]), axis=1)
        odds = joint[:, state - first] - against
        seen = ~np.isnan(column.y)
        free = [name for name in _unset(column) if name != "zero"]
        values = _of(self.values[at], state)
        moved = searched(column.distribution, values, free, column.y[seen], odds[seen], rng)
        for name, value in moved.items():
            self.values[at][name][state] = value

    def _logs(self, at: int) -> np.ndarray:
        """Return a column's log-densities (T, n C), which are 0 at its gaps."""
        column = self._columns[at]
        seen = ~np.isnan(column.y)
        y = column.y[seen]
        caps = density_caps(y)[:, None] if _has_unset_end(column) else np.asarray(-IMPOSSIBLE)
        logs = np.zeros((len(seen), len(self.moves) * self._count))
        logs[seen] = capped_logs(ScipyLaw(column.distribution, self.values[at]), y[:, None], caps)
        return logs


def _of(values: Values, states: Any) -> Values:
    return {name: value[states] if value.ndim else value for name, value in values.items()}


def _may_lean(column: Column) -> bool:
    """Whether a state's centre is set by a shape and by `loc` together, as a skewed one's is."""
    unset = set(_unset(column))
    distribution = column.distribution
    if distribution.circular or _has_unset_end(column):
        return False
    return "loc" in unset and not unset.isdisjoint(distribution.shapes)


def _has_unset_end(column: Column) -> bool:
    return not np.isnan(column.y).all() and support_is_guessed(column.distribution, column.values)


def _start_rows(y: np.ndarray) -> np.ndarray:
    """Return the numbers of some rows (T, n) to start from, with each column's extremes."""
    if not len(y):
        return np.arange(0)
    lowest = np.where(np.isnan(y), np.inf, y).argmin(axis=0)
    highest = np.where(np.isnan(y), -np.inf, y).argmax(axis=0)
    return np.union1d(stretches(len(y)), [*lowest, *highest])


def jittered(
    distribution: Distribution, values: Values, free: Sequence[str], rng: np.random.Generator
) -> Values:
    """Move some values at random. One that sets the support stays, or data could fall outside."""
    law = ScipyLaw(distribution, values)
    support = law.support()
    for name in free:
        value = values[name]
        spread = 0.5
        if name == "loc" and distribution.circular:
            spread = law.period / 4
        elif name == "loc":
            spread = float(np.mean(values.get("scale", 1.0)) + value.std())
        domain = distribution.domains[name]
        moved = from_line(to_line(value, *domain) + rng.normal(0.0, spread, value.shape), *domain)
        trial = values | {name: np.where(np.isin(value, domain), value, moved)}
        if all(map(np.array_equal, ScipyLaw(distribution, trial).support(), support)):
            values = trial
    return values


def _splits(columns: Sequence[Column], count: int) -> Iterator[np.ndarray]:
    """Yield ways (T, count) of giving the rows to the states."""
    even = np.full((len(columns[0].y), count), 1 / count)
    is_ordered = any(np.ndim(value) for column in columns for value in column.values.values())
    observed = [column for column in columns if not np.isnan(column.y).all()]
    if is_ordered or not observed:
        yield even  # The values that were given may tell the states apart.
    for groups in zip(*(_groupings(column, count) for column in observed), strict=True):
        for column, group in zip(observed, groups, strict=True):
            split = even.copy()
            split[~np.isnan(column.y)] = np.eye(count)[group]
            yield split
            if is_ordered:
                yield split[:, ::-1]


def _groupings(column: Column, count: int) -> Iterator[np.ndarray]:
    """Group the observed values: by their rank, by clusters, and by distance from their middle."""
    y = column.y[~np.isnan(column.y)]
    middle = np.median(y)
    if column.distribution.circular:
        period = TURN * column.values.get("scale", 1.0)
        direction = np.angle(np.exp(1j * TURN * y / period).sum())
        y = wrapped(y - direction * period / TURN, period)
        middle = 0.0
    yield _ranked(y, count)
    yield nearest(y[:, None], np.sort(k_means(y[:, None], count)[0], axis=0))
    yield _ranked(np.abs(y - middle), count)


def _ranked(y: np.ndarray, count: int) -> np.ndarray:
    return y.argsort(kind="stable").argsort() * count // len(y)


def _unset(column: Column) -> list[str]:
    return [name for name, value in column.values.items() if value is None]


def _refined(column: Column, values: Values, weights: np.ndarray, thorough: bool) -> Values:
    seen = ~np.isnan(column.y)
    if not seen.any():
        return values
    y, weights = distinct(column.y[seen], weights[seen] + 1e-6)
    unset = _unset(column)
    values = maximised(column.distribution, values, unset, y, weights, thorough)
    if "zero" in unset:
        # EM hardly ever takes rare zeros back from a state, so a start leaves the matter open.
        rows = weights.sum(axis=0)
        pooled = np.average(values["zero"], weights=rows)
        values["zero"] = (values["zero"] * rows + _PSEUDO_ZEROS) / (rows + _PSEUDO_ZEROS / pooled)
    return values


def _guessed(column: Column, weights: np.ndarray, repeats: int) -> Values:
    """Return rough values for each column of the weights, with given ones repeated to match."""
    values = {
        name: np.tile(value, repeats) if np.ndim(value) else np.asarray(value)
        for name, value in column.values.items()
        if value is not None
    }
    unset = _unset(column)
    if "zero" in unset:
        unset.remove("zero")
        values["zero"] = np.full(weights.shape[1], 0.1)
    usable = ~np.isnan(column.y)
    if "zero" in values:
        usable &= column.y != 0
    y = column.y[usable]
    weights = weights[usable]
    if len(y):
        y, weights = distinct(y, weights)
    guesses = []
    for state in range(weights.shape[1] if unset else 0):
        given = _of(values, state)
        given.pop("zero", None)
        guesses.append(_likeliest(column, given, unset, y, weights[:, state]))
    return values | {name: np.array([guess[name] for guess in guesses]) for name in unset}


def _likeliest(
    column: Column, given: Values, unset: Sequence[str], y: np.ndarray, weights: np.ndarray
) -> dict[str, float]:
    """Return the best of a grid of guesses for one state, given its values in rising order."""
    distribution = column.distribution
    shapes = [name for name in unset if name in distribution.shapes]
    coordinates = [0.7, -0.7, 2.5, -2.5] if len(shapes) < 3 else [0.7, -0.7, 2.5]
    if len(y) and distribution.discrete:
        # The shape of a law of counts may be about their mean, or its reciprocal.
        size = np.log1p(np.abs(y) @ weights / weights.sum())
        coordinates += [size, -size]
    grid = np.array(list(product(coordinates, repeat=len(shapes))))
    trials = {
        name: from_line(grid[:, at, None], *distribution.domains[name])
        for at, name in enumerate(shapes)
    }
    placements = [{"loc": 0.0, "scale": 1.0}]
    if len(y) and ("loc" in unset or "scale" in unset):
        placements = list(_placements(distribution, given | trials, unset, y, weights))
    best: dict[str, float] = {}
    highest = -np.inf
    for placement in placements:
        trials |= {name: np.asarray(value) for name, value in placement.items() if name in unset}
        law = ScipyLaw(distribution, given | trials)
        logs = np.broadcast_to(law.log_density(y), (len(grid), len(y)))
        scores = expected_logs(logs, weights)
        # States whose support was given need not explain every value.
        if np.isinf(scores).all() and any(map(np.ndim, column.values.values())):
            scores = expected_logs(np.maximum(logs, IMPOSSIBLE), weights)
        if scores.max() > highest:
            highest = scores.max()
            at = int(scores.argmax())
            best = {name: np.broadcast_to(trials[name], (len(grid), 1))[at, 0] for name in unset}
    if not best:
        raise NoStartError(
            f"No guess at {listing(unset)} of {distribution.name} makes the data possible. Give "
            "starting values, or name `loc` and `scale` if the data lies outside the support.",
            column,
        )
    return best


def _placements(
    distribution: Distribution,
    values: Values,
    unset: Sequence[str],
    y: np.ndarray,
    weights: np.ndarray,
) -> Iterator[dict[str, Any]]:
    """Yield a `loc` and `scale` that match the data's quartiles, and some that cover its range."""
    if distribution.circular:
        yield {"loc": mean_directions(ScipyLaw(distribution, values), y, weights)}
        return
    levels = np.array([0.25, 0.5, 0.75])
    quartiles = y[np.searchsorted(weights.cumsum(), levels * weights.sum())]
    shapes = [values[name] for name in distribution.shapes]
    standard = np.atleast_2d(distribution.scipy.ppf(levels, *shapes))
    extent = float(np.ptp(y) or np.abs(y).max() or 1.0)
    if "loc" not in unset:
        offset = values.get("loc", 0.0)
        yield {"scale": np.abs(quartiles - offset).sum() / np.abs(standard).sum(1, keepdims=True)}
        yield {"scale": 1.1 * np.abs(y - offset).max() or 1.0}
        return
    scale = values.get("scale", 1.0)
    if "scale" in unset:
        scale = (np.ptp(quartiles) or extent) / np.ptp(standard, axis=1, keepdims=True)
    yield {"loc": quartiles[1] - scale * standard[:, 1:2], "scale": scale}
    for loc in (y[0] - 0.05 * extent, y[0] - 1.2 * extent, y.mean(), y[-1] + 0.05 * extent):
        yield {"loc": loc, "scale": 1.15 * extent}
