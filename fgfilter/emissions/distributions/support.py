"""Which observations a distribution cannot have, in any state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from .catalogue import Distribution
from .estimation import from_line
from .law import ScipyLaw

_TRIALS = (-0.7, 0.7)
"""Two places, in the coordinates of `from_line`, at which to try the values that are None."""


def outside_support(
    distribution: Distribution, values: Mapping[str, Any], y: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return where `y` is impossible whatever the values that are None, and what it should be."""
    # An end of the support is known if it is the same under two trials of what is not set.
    laws = [_trial(distribution, values, coordinate) for coordinate in _TRIALS]
    (lows, highs), (other_lows, other_highs) = (law.support() for law in laws)
    low = float(np.where(lows == other_lows, lows, -np.inf).min())
    high = float(np.where(highs == other_highs, highs, np.inf).max())
    outside = (y < low) | (y > high)
    kind = "numbers"
    brackets = ["(", ")"]
    if distribution.discrete:
        kind = "whole numbers"
        outside |= y != np.floor(y)
    for side, end in enumerate((low, high)):
        if np.isfinite(end) and (distribution.discrete or _has_density(laws, end)):
            brackets[side] = "[]"[side]
        else:
            outside |= y == end
    words = f"in the support of {distribution.name}, the {kind} in "
    words += f"{brackets[0]}{low:g}, {high:g}{brackets[1]}"
    if "zero" in values:
        outside &= y != 0
    elif (y[outside] == 0).any():
        words += ". Give StateDistribution zero=None to learn the probability of an exact 0"
    return outside, words


def support_is_guessed(distribution: Distribution, values: Mapping[str, Any]) -> bool:
    """Whether a value that is None moves an end of the support."""
    one, other = (_trial(distribution, values, at).support() for at in _TRIALS)
    return not all(map(np.array_equal, one, other))


def _trial(distribution: Distribution, values: Mapping[str, Any], coordinate: float) -> ScipyLaw:
    filled = {name: value for name, value in values.items() if name != "zero"}
    for name, value in filled.items():
        if value is None:
            filled[name] = from_line(np.asarray(coordinate), *distribution.domains[name])
    return ScipyLaw(distribution, filled)


def _has_density(laws: list[ScipyLaw], y: float) -> bool:
    """Whether the density at a value is never infinite, and is above 0 in some state."""
    logs = np.array([law.log_density(np.asarray(y)) for law in laws])
    return bool(np.isfinite(logs.max()))
