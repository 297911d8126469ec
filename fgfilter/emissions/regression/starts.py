"""Where the regressions start: the best of several ways to divide the rows among the states."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..laws import Normal
from ..per_state.trials import forward_backward, stretches
from .laws import Regression
from .least_squares import Freedom, Products, maximise, products

_STEPS = 15
"""Each division is improved by this many steps of EM, with the joint states as one chain."""

_MOST_STATES = 32
"""A chain with more joint states has too many moves to learn from the rows that are tried."""

_WINDOW = 9
"""States last, so some divisions go by an average over this many rows."""

_BLUR = 0.05
"""The share of each row that is spread over all the states, so that none starts empty."""


def first_guess(
    given: Regression, freedom: Freedom, regressors: np.ndarray, y: np.ndarray
) -> Regression:
    """Return the regressions with their free parameters guessed from some complete rows."""
    if not len(y):
        return given
    states = len(given.variances)
    chosen = stretches(len(y))
    sample = regressors[chosen], y[chosen]

    def learnt(weights: np.ndarray, *start: np.ndarray) -> tuple[np.ndarray, ...]:
        centre, sums = products(*sample, weights)
        by_candidate = sums.reshape(-1, states, *sums.shape[1:])
        return maximise(Products(centre, by_candidate), start[0], start[1], freedom)

    divisions = [_division(key, states) for key in _keys(*sample)]
    count = len(divisions)
    weights = np.hstack(divisions)
    start = np.tile(given.coefficients, (count, 1, 1)), np.tile(given.variances, (count, 1))
    coefficients, variances, collapsed = learnt(weights, *start)
    plainest = Regression(coefficients[0], variances[0], given.order)
    if not 1 < states <= _MOST_STATES:
        return plainest

    moves = np.tile(0.7 * np.eye(states) + 0.3 / states, (count, 1, 1))
    scores = np.empty(count)
    for _ in range(_STEPS):
        together = Regression(np.concatenate(coefficients), variances.ravel(), given.order)
        tables = Normal(together.means(sample[0]), together.variances).log_density(y[chosen, None])
        counts = np.full(moves.shape, 1 / states)
        forward_backward(
            np.ascontiguousarray(tables), moves, weights, counts, scores, np.empty((2, states))
        )
        moves = counts / counts.sum(axis=2, keepdims=True)
        coefficients, variances, collapsed = learnt(weights, coefficients, variances)
    # A state with hardly more rows than coefficients is on its way to fitting them exactly.
    sizes = weights.sum(axis=0).reshape(count, states)
    starved = sizes.min(axis=1) < freedom.free.sum() + 1
    scores[collapsed | starved | ~np.isfinite(scores)] = -np.inf
    best = scores.argmax()
    if scores[best] == -np.inf:
        return plainest

    order = np.arange(states)
    if (freedom.free | freedom.shared).all():
        # Nothing that was given says which state is which, so they go by their mean observation.
        levels = (sample[1] @ weights).reshape(count, states) / np.maximum(sizes, 1e-100)
        order = levels[best].argsort()
    return Regression(coefficients[best, order], variances[best, order], given.order)


def _keys(regressors: np.ndarray, y: np.ndarray) -> Iterator[np.ndarray]:
    """Yield quantities by which the states may differ: level, spread, time and each slope."""
    centred = regressors - regressors.mean(axis=0)
    residuals = y - y.mean()
    residuals = residuals - centred @ np.linalg.lstsq(centred, residuals, rcond=None)[0]
    yield residuals
    yield y
    yield np.abs(residuals)
    yield np.arange(len(y))
    for values in (residuals, np.abs(residuals), *(residuals * centred.T)):
        yield np.convolve(values, np.ones(_WINDOW))[_WINDOW // 2 :][: len(y)]


def _division(key: np.ndarray, states: int) -> np.ndarray:
    """Return weights (T, C) that give each state an equal run of the rows, in order of a key."""
    ranks = key.argsort(kind="stable").argsort()
    return (1 - _BLUR) * np.eye(states)[ranks * states // len(key)] + _BLUR / states
