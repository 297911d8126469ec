"""Where the distributions of some factors over the same variables start, and restart.

The rows are split among the states in several ways. Each split is refined by a few steps of EM
under a sticky chain, and the likeliest wins. The factors share the split, so they agree on which
state is which.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ...errors import ModelError, listing
from ..per_state.clustering import k_means, nearest
from .catalogue import Distribution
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

_MOST_SPLITS = 8
_STEPS = 6
"""The steps of EM that each split is given."""

_STAY = 0.7
"""The chance that the sticky chain keeps its state, rather than drawing one afresh."""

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
    splits = list(_splits(columns, count))[:_MOST_SPLITS]
    # Every state of every split is estimated at once, as if they were the states of one factor.
    weights = (1 - _LEAK) * np.hstack(splits) + _LEAK / count
    with np.errstate(all="ignore"):
        trials = [_guessed(column, weights, len(splits)) for column in columns]
        for _ in range(_STEPS):
            logs = np.zeros(weights.shape)
            for at, column in enumerate(columns):
                trials[at] = _refined(column, trials[at], weights)
                seen = ~np.isnan(column.y)
                law = ScipyLaw(column.distribution, trials[at])
                logs[seen] += law.log_density(column.y[seen, None])
            posterior, scores = _smoothed(logs.reshape(len(logs), len(splits), count))
            weights = posterior.reshape(weights.shape)
    # Of splits that end alike, the first is taken, so that the states tend to be in rising order.
    best = int(np.argmax(scores >= scores.max() - 1.0))
    states = slice(best * count, (best + 1) * count)
    return [
        {name: value[states] if value.ndim else value for name, value in values.items()}
        for values in trials
    ]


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


def _refined(column: Column, values: Values, weights: np.ndarray) -> Values:
    seen = ~np.isnan(column.y)
    if not seen.any():
        return values
    y, weights = distinct(column.y[seen], weights[seen] + 1e-6)
    unset = _unset(column)
    values = maximised(column.distribution, values, unset, y, weights, thorough=False)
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
        given = {name: value[state] if value.ndim else value for name, value in values.items()}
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
            scores = expected_logs(np.maximum(logs, -1e4), weights)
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


def _smoothed(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the posteriors (T, n, C) and log-likelihoods (n,) of tables under the sticky chain."""
    logs = np.nan_to_num(logs, nan=-1e4, posinf=-1e4, neginf=-1e4)
    peaks = logs.max(axis=2, keepdims=True)
    likelihoods = np.exp(logs - peaks)
    afresh = (1 - _STAY) / logs.shape[2]
    # The chain is reversible, so the backward pass is the forward one on the rows in reverse.
    both = np.stack([likelihoods, likelihoods[::-1]], axis=1)
    predicted = np.full((len(both) + 1, *both.shape[1:]), 1 / logs.shape[2])
    for time, row in enumerate(both):
        joint = predicted[time] * row
        predicted[time + 1] = _STAY * joint / joint.sum(axis=2, keepdims=True) + afresh
    forward = predicted[:-1, 0] * likelihoods
    posterior = forward * predicted[:-1, 1][::-1]
    scores = (np.log(forward.sum(axis=2)) + peaks[..., 0]).sum(axis=0)
    return posterior / posterior.sum(axis=2, keepdims=True), scores
