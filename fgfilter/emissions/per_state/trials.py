"""Choose among starting values by a few steps of EM, with a factor's joint states as one chain.

Clusters take no account of the order of the rows, by which states that overlap are told apart.
"""

from __future__ import annotations

from collections.abc import Set

import numpy as np

from ...runtime.jit import compiled
from ...tying import Sharing
from ..stacks import Arrays, Form, Places
from .kernels import StateKernels

_LEAST_STEPS, _MOST_STEPS = 5, 25
_STRETCHES, _LENGTH = 20, 50
"""A start looks at so many runs of rows, each of this length."""
_MOST_STATES = 32
"""A chain with more joint states has too many moves to learn from so few rows."""


def stretches(count: int) -> np.ndarray:
    """Return the numbers of the rows that a start looks at: all, or evenly spaced runs of them."""
    if count <= _STRETCHES * _LENGTH:
        return np.arange(count)
    firsts = np.linspace(0, count - _LENGTH, _STRETCHES).astype(int)
    return (firsts[:, None] + np.arange(_LENGTH)).ravel()


def best_start(
    kernels: StateKernels,
    form: Form,
    candidates: Arrays,
    y: np.ndarray,
    gains: np.ndarray,
    fixed: Set[str],
) -> Arrays:
    """Improve n candidates (n, C, ...) on rows (T, d), and return the likeliest (C, ...).

    If each of them collapses, the first is returned as it came.
    """
    count, cells = candidates[0].shape[:2]
    if not (len(y) and 1 < cells <= _MOST_STATES):
        return tuple(array[0] for array in candidates)
    members = np.arange(count)
    arrays = candidates
    places = Places(0 * members, cells * members, np.repeat(gains[:, None], count, axis=1))
    sharing = Sharing(members, dict.fromkeys(range(count), fixed), 0.0)
    moves = np.tile(0.7 * np.eye(cells) + 0.3 / cells, (count, 1, 1))
    tables = np.empty((len(y), count * cells))
    laws = np.empty_like(tables)
    scores = np.full(count, -np.inf)
    work = np.empty((2, cells))
    for left in reversed(range(_MOST_STEPS)):
        kernels.log_likelihood(form, kernels.constants(form, arrays), y, places, tables)
        counts = np.full(moves.shape, 1 / cells)
        before = scores.copy()
        forward_backward(tables, moves, laws, counts, scores, work)
        moves = counts / counts.sum(axis=2, keepdims=True)
        totals = kernels.sufficient_statistics(form, arrays, y, places, laws)
        arrays, floored = kernels.learnt(form, arrays, totals, sharing, members)
        # Stop once no candidate, at its present pace, would end well above the leader.
        if not np.isfinite(scores).all() or (
            left < _MOST_STEPS - _LEAST_STEPS
            and (scores + left * (scores - before)).max() < scores.max() + 0.1
        ):
            break
    collapsed = np.any(list(floored.values()), axis=0)
    scores[collapsed | ~np.isfinite(scores)] = -np.inf
    if scores[best := scores.argmax()] == -np.inf:
        return tuple(array[0] for array in candidates)
    # Going 1% back to the candidate keeps states distinct, and off extremes that these rows allow.
    return tuple(
        a[best] + 0.01 * (c[best] - a[best]) for a, c in zip(arrays, candidates, strict=True)
    )


@compiled
def forward_backward(
    tables: np.ndarray,
    moves: np.ndarray,
    laws: np.ndarray,
    counts: np.ndarray,
    scores: np.ndarray,
    work: np.ndarray,
) -> None:
    """Write the posteriors and log-likelihoods of n chains, and add their moves to `counts`.

    `tables` and `laws` are (T, n C). No entry of `moves` (n, C, C) may be 0.
    """
    cells = moves.shape[1]
    for chain in range(len(moves)):
        low = chain * cells
        matrix = moves[chain]
        ahead = work[0]
        ratio = work[1]
        scores[chain] = 0.0
        for row in range(len(tables)):
            peak = -np.inf
            total = 0.0
            for j in range(cells):
                peak = max(peak, tables[row, low + j])
            for j in range(cells):
                prior = 0.0
                for i in range(cells):
                    prior += (laws[row - 1, low + i] if row else 1 / cells) * matrix[i, j]
                ahead[j] = prior * np.exp(tables[row, low + j] - peak) if peak > -np.inf else prior
                total += ahead[j]
            for j in range(cells):
                laws[row, low + j] = ahead[j] / total
            scores[chain] += peak + np.log(total)
        for row in range(len(tables) - 2, -1, -1):
            for j in range(cells):
                prior = 0.0
                for i in range(cells):
                    prior += laws[row, low + i] * matrix[i, j]
                ratio[j] = laws[row + 1, low + j] / prior
            for i in range(cells):
                total = 0.0
                for j in range(cells):
                    pair = laws[row, low + i] * matrix[i, j] * ratio[j]
                    counts[chain, i, j] += pair
                    total += pair
                laws[row, low + i] = total
