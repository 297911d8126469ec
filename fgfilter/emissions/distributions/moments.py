"""Maximum likelihood from weighted means, for the distributions that need no search.

Each rule takes values (T,), measured from SciPy's default `loc` of 0, and weights (T, C) whose
columns add up to 1. It returns every parameter but `loc`, by state.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

Rule = Callable[[np.ndarray, np.ndarray], dict[str, np.ndarray]]


def _gamma(y: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    from scipy.special import digamma, zeta

    mean = y @ weights
    gap = np.log(mean) - np.log(y) @ weights
    # The shape solves log(a) - digamma(a) = gap, which is nearly linear in 1 / a.
    a = 0.5 / gap
    for _ in range(6):
        slope = a - a**2 * zeta(2, a)
        a = 1 / (1 / a + (np.log(a) - digamma(a) - gap) / slope)
    return {"a": a, "scale": mean / a}


def _lognorm(y: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    logs = np.log(y)
    mean = logs @ weights
    variance = ((logs[:, None] - mean) ** 2 * weights).sum(axis=0)
    return {"s": np.sqrt(variance), "scale": np.exp(mean)}


RULES: dict[str, Rule] = {
    "expon": lambda y, weights: {"scale": y @ weights},
    "gamma": _gamma,
    "geom": lambda y, weights: {"p": 1 / (y @ weights)},
    "lognorm": _lognorm,
    "poisson": lambda y, weights: {"mu": y @ weights},
}
