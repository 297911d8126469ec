"""Seeds, and draws from discrete laws."""

from __future__ import annotations

import numpy as np

from ..errors import ModelError

Seed = int | np.random.Generator | np.random.SeedSequence | None


def generator(seed: Seed) -> np.random.Generator:
    """Return the generator of a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise ModelError(
            f"seed must be a whole number, 0 or more, or a numpy Generator, not {seed!r}."
        ) from None


def draw(
    weights: np.ndarray, rng: np.random.Generator, shape: tuple[int, ...] | None = None
) -> np.ndarray:
    """Draw indices along the last axis of some weights, which need not sum to 1.

    The other axes broadcast to `shape`.
    """
    cumulative = weights.cumsum(axis=-1)
    # The level is above 0, so a state whose weight is 0 is never drawn.
    level = (1 - rng.random(shape or weights.shape[:-1])) * cumulative[..., -1]
    # NumPy is slow to sum along a short last axis, so many draws take one state at a time.
    if level.size < 200 * cumulative.shape[-1]:
        return (cumulative < level[..., None]).sum(axis=-1)
    drawn = np.zeros(level.shape, int)
    for weight_so_far in np.moveaxis(cumulative, -1, 0):
        drawn += weight_so_far < level
    return drawn
