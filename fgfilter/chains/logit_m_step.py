"""The M-step of `Logit` transitions: a step of Newton's method for each row of each matrix.

Row i is a multinomial regression of the next state on the covariates, weighted by the visits to i.
One step needs only sums over the rows, which add up over chunks, shards and ties, and EM with it
has the same fixed points as with a full regression.
"""

from __future__ import annotations

import numpy as np

_LEAST_LOG = -600.0
"""A move that is allowed keeps at least this log-probability, however large a covariate is."""

_LARGEST_SLOPE, _LARGEST_SHIFT = 30.0, 300.0
"""The most that a covariate may add to the log odds: per standard deviation, and at its mean."""

_STEEP = 2.5
"""A slope beyond this, with a standard error above 1, is taken as a sign of separation."""


def softmax(logs: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """Return laws over the last axis in proportion to exp(logs), with 0 only where not allowed."""
    logs = np.where(allowed, logs, -np.inf)
    weights = np.exp(np.maximum(logs - logs.max(axis=-1, keepdims=True), _LEAST_LOG)) * allowed
    return weights / weights.sum(axis=-1, keepdims=True)


def newton_step(
    theta: np.ndarray, sums: np.ndarray, pseudo: np.ndarray, allowed: np.ndarray, free: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the next parameters (n, L, L, 1 + K), and which of the slopes are not bounded.

    Parameters
    ----------
    theta : (n, L, L, 1 + K) the log odds of each move: an intercept, then a slope per covariate.
    sums : (n, L, L, 2 + L, 1 + K, 1 + K) the weighted sums of `Logits.add_statistics`.
    pseudo, allowed : (n, L, L) the prior's pseudo-counts, and which moves are possible.
    free : (n, L, L, 1 + K) which parameters may change.
    """
    count, size, _, terms = theta.shape
    moments = sums[:, :, :, 0].sum(axis=2)
    visits = moments[..., 0, :1]
    mean = moments[..., 0, :] / np.maximum(visits, 1e-300)
    chances = softmax(np.einsum("nijc,nic->nij", theta, mean), allowed)
    extra = pseudo.sum(axis=-1, keepdims=True) * chances
    gradient = (
        sums[:, :, :, 0, 0] - sums[:, :, :, 1, 0] + (pseudo - extra)[..., None] * mean[:, :, None]
    )
    hessian = -sums[:, :, :, 2:] - np.einsum("nij,nik,nic,nid->nijkcd", extra, chances, mean, mean)
    diagonal = np.arange(size)
    hessian[:, :, diagonal, diagonal] += sums[:, :, :, 1] + np.einsum(
        "nij,nic,nid->nijcd", extra, mean, mean
    )

    # The step is found for standardised covariates, so that their units and offsets do not matter.
    centre = mean[..., 1:] * free[..., :1].any(axis=2)
    squares = np.einsum("nicc->nic", moments)[..., 1:] / np.maximum(visits, 1e-300)
    varies = squares - centre**2 > 1e-13 * squares
    spread = np.sqrt(np.where(varies, squares - centre**2, 1.0))
    change = np.zeros((count, size, terms, terms))
    slots = np.arange(1, terms)
    change[..., 0, 0] = 1.0
    change[..., slots, 0] = -centre * varies / spread
    change[..., slots, slots] = varies / spread
    gradient = np.einsum("niac,nijc->nija", change, gradient) * free
    hessian = np.einsum("niac,nijkcd,nibd->nijakb", change, hessian, change)
    hessian *= free[:, :, :, :, None, None] & free[:, :, None, None]
    flat = size * terms
    ridge = (1e-10 * visits + 1e-12)[..., None] * np.eye(flat)
    inverse = np.linalg.pinv(hessian.reshape(count, size, flat, flat) + ridge, hermitian=True)
    step = (inverse @ gradient.reshape(count, size, flat, 1)).reshape(theta.shape) * free

    # The curvature holds only nearby, so a step of d in the log odds is cut to log(1 + d).
    length = (np.abs(step[..., 0]) + 2 * np.abs(step[..., 1:]).sum(axis=-1)).max(axis=2) + 1e-300
    step *= (np.log1p(length) / length)[..., None, None]
    moved = theta + np.einsum("niac,nija->nijc", change, step)
    slopes = np.abs(moved[..., 1:])
    spread = (spread * varies)[:, :, None]
    beyond = (slopes * spread > _LARGEST_SLOPE) | (
        slopes * np.abs(mean)[:, :, None, 1:] > _LARGEST_SHIFT
    )
    beyond &= slopes > np.abs(theta[..., 1:])
    variances = np.einsum("nicc->nic", inverse).reshape(theta.shape)[..., 1:]
    loose = (beyond | ((slopes * spread > _STEEP) & (variances > 1))) & free[..., 1:]
    return np.where(beyond.any(axis=(2, 3), keepdims=True), theta, moved), loose
