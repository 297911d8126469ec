"""Emissions whose mean is a sum of one effect for each variable, seen as that sum plus noise."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .families.linear_gaussian import LinearGaussian
from .laws import Count
from .sums import SumEmission


class Additive(NamedTuple):
    """An approximate form of an emission, which is good enough to guide a search.

    Attributes
    ----------
    effects : for each variable, what each of its states adds to the sum (L, d).
    target : given observations (T, d) and gains (T, 1), returns the sum that would fit each best,
        or NaN where it says nothing, and the standard deviation of that. Components are
        independent.
    """

    effects: Sequence[np.ndarray]
    target: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def additive_form(emission: Any, grids: Sequence[np.ndarray]) -> Additive | None:
    """Return the additive form of an emission over these state values, if it has one yet."""
    if not isinstance(emission, LinearGaussian | SumEmission) or any(
        value is None for value in emission.parameters.values()
    ):
        return None
    if isinstance(emission, LinearGaussian):
        whitener = emission._whitener.T
        effects = [effect.reshape(len(effect), -1) @ whitener for effect in emission._arrays]

        def whitened(y: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            # A row that is wholly missing has one column, whatever the length of the vectors.
            y = np.broadcast_to(y, (len(y), len(whitener)))
            if not (gaps := np.isnan(y)).any():
                return y @ whitener, np.ones(y.shape)
            # Whitening mixes the components. One that is missing enters the others at its typical
            # value, and its spread widens their noise.
            typical = sum(effect.mean(axis=0) for effect in emission._arrays)
            spread = sum(effect.var(axis=0) for effect in emission._arrays)
            noise = np.sqrt(1 + (gaps * (spread + emission._matrix.diagonal())) @ whitener**2)
            return np.where(gaps, np.nan, np.where(gaps, typical, y) @ whitener), noise

        return Additive(effects, whitened)
    if any(grid.dtype == object for grid in grids):
        return None
    law = emission._law(1.0, *emission._values())

    def target(y: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(law, Count):
            variance = y + 1 + y**2 / (law.dispersion or np.inf)
            slope, y = law.intensity * gains, np.where((y == 0) & bool(law.zero), np.nan, y)
        else:
            slope, variance = law.mean * gains, law.variance
        slope = np.where(slope == 0, np.nan, slope)
        return y / slope, np.sqrt(variance) / np.abs(slope)

    return Additive([grid.astype(float)[:, None] for grid in grids], target)
