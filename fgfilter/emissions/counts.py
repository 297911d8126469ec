"""What the families of counts share."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..engine.compiler import compiled

_LOG_FACTORIALS = np.array([math.lgamma(count + 1) for count in range(1024)])


@compiled
def log_factorial(count: float) -> float:
    """Return log(count!), from a table for the counts that are common."""
    return _LOG_FACTORIALS[int(count)] if count < len(_LOG_FACTORIALS) else math.lgamma(count + 1)


def is_count(y: Any) -> Any:
    """Return where values are whole and not negative."""
    return (y >= 0) & (y == np.floor(y))


def cell_log_means(bounds: np.ndarray, sums: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return log(rate * s) at each cell of each factor."""
    with np.errstate(divide="ignore"):
        return np.log(np.repeat(rates, np.diff(bounds)) * sums)
