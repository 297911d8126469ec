"""Stationary laws, and the M-step of a matrix whose chain starts from its own."""

from __future__ import annotations

import numpy as np

_SQUARINGS = 1200
"""After 2 ** 1200 steps, even the rarest move that a float can hold has been made."""

_ASCENTS = 4
"""The steps uphill in one M-step. The next M-step goes on from there."""

_HALVINGS = 30

_NO_GAIN = 1e-10
"""A change of the expected log-likelihood that is not worth another step."""


def long_run_laws(matrices: np.ndarray) -> np.ndarray:
    """Return the long-run share of steps (n, L, L) in each state, from each starting state."""
    # Staying put half the time keeps the stationary laws, and ends any period.
    limits = (matrices + np.eye(matrices.shape[-1])) / 2
    moving = np.arange(len(limits))
    for _ in range(_SQUARINGS):
        before = limits[moving]
        with np.errstate(under="ignore"):
            after = before @ before
            after /= after.sum(axis=-1, keepdims=True)
            changed = (np.abs(after - before) > 1e-12 * before).any(axis=(1, 2))
        limits[moving] = after
        moving = moving[changed]
        if not len(moving):
            break
    return limits


def stationary_laws(matrices: np.ndarray, holds: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Return the long-run share of rows (n, L) that chains (n, L, L) spend in each state.

    `holds` (n, L) are the mean rows between two steps of a matrix. Where a chain has several
    stationary laws, this is the one that `initial` leads to.
    """
    rows = long_run_laws(matrices) * holds[:, None]
    return np.einsum("ni,nij->nj", initial, rows / rows.sum(axis=-1, keepdims=True))


def likelier_matrices(
    current: np.ndarray, counts: np.ndarray, first_states: np.ndarray, holds: np.ndarray
) -> np.ndarray:
    """Return matrices (n, L, L) that better explain both the moves and X_0, which is stationary.

    That has no closed form. Each step shares out the counts plus the pull of X_0 on each move, and
    is halved until it goes uphill.
    """
    totals = counts.sum(axis=-1, keepdims=True)
    starts = first_states.sum(axis=-1, keepdims=True)
    # Where there are few moves, X_0 sets the curvature, and so the length of a step.
    scale = totals + starts[..., None]
    matrices = np.divide(counts, totals, out=current.copy(), where=totals > 0)
    score = _score(matrices, counts, first_states, holds)
    current_score = _score(current, counts, first_states, holds)
    matrices[current_score > score] = current[current_score > score]
    score = np.maximum(score, current_score)
    for _ in range(_ASCENTS):
        laws, fundamental = _solved(matrices)
        by_law = np.divide(first_states, laws, out=np.zeros(laws.shape), where=laws > 0)
        by_law -= starts * holds / (laws * holds).sum(axis=-1, keepdims=True)
        by_destination = np.einsum("njk,nk->nj", fundamental, by_law)
        pulled = counts + laws[..., None] * matrices * by_destination[:, None]
        step = (pulled - matrices * pulled.sum(axis=-1, keepdims=True)) / scale
        before = score.copy()
        for _ in range(_HALVINGS):
            trial = matrices + step
            trial_score = _score(trial, counts, first_states, holds)
            uphill = trial_score >= score - _NO_GAIN
            matrices[uphill] = trial[uphill]
            score[uphill] = trial_score[uphill]
            step[uphill] = 0.0
            if not step.any():
                break
            step /= 2
        if (score <= before + _NO_GAIN).all():
            break
    return matrices / matrices.sum(axis=-1, keepdims=True)


def _solved(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the stationary laws, and the fundamental matrices that give their derivatives."""
    size = matrices.shape[-1]
    fundamental = np.linalg.pinv(np.eye(size) - matrices + 1 / size)
    return np.maximum(fundamental.mean(axis=1), 0.0), fundamental


def _score(
    matrices: np.ndarray, counts: np.ndarray, first_states: np.ndarray, holds: np.ndarray
) -> np.ndarray:
    """Return the expected log-likelihood (n,) of the moves and X_0, or -inf if it has none."""
    from scipy.special import xlogy

    rows = _solved(matrices)[0] * holds
    with np.errstate(all="ignore"):
        laws = rows / rows.sum(axis=-1, keepdims=True)
        score = xlogy(counts, matrices).sum(axis=(1, 2)) + xlogy(first_states, laws).sum(axis=1)
    return np.where((matrices < 0).any(axis=(1, 2)) | np.isnan(score), -np.inf, score)
