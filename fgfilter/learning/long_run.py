"""What transition matrices imply in the long run."""

from __future__ import annotations

import numpy as np

_SQUARINGS = 1200
"""After 2 ** 1200 steps, even the rarest move that a float can hold has been made."""


def stationary_laws(matrices: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """Return the long-run share of time (n, L) that chains (n, L, L) spend in each state.

    This is a stationary law. Where a chain has several, it is the one that `initial` leads to.
    """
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
    return np.einsum("ni,nij->nj", initial, limits)


def dwell_times(matrices: np.ndarray) -> np.ndarray:
    """Return the mean number of rows (n, L) that a stay lasts, or inf if it never ends."""
    # One minus the diagonal would lose a small chance of leaving to rounding.
    leaving = (matrices * (1 - np.eye(matrices.shape[-1]))).sum(axis=-1)
    with np.errstate(divide="ignore", over="ignore"):
        return 1 / leaving
