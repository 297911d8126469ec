"""Search for parameters that set an end of the support, such as the `loc` of `uniform`.

EM cannot move an end past an observation: a state must keep every row that it has a share of, and
has no share of the rest. So the search lets the rows change state as the parameters move. Its
objective jumps at each observation, so it uses differential evolution, which needs no gradient.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .catalogue import Distribution
from .estimation import Values, from_line, to_line
from .law import ScipyLaw

IMPOSSIBLE = -1e4
"""Stands for the log of 0, so that trials can be ranked by how many rows they leave out."""

_MEMBERS = 8
"""The size of the population, for each parameter."""

_MOST_GENERATIONS = 60

_REACH = 3.0
"""How far one search goes: in the coordinates of `to_line`, or for `loc` in ranges of the data."""


def capped_logs(law: ScipyLaw, y: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Return log-densities that are finite, and at most the caps."""
    return np.minimum(np.fmax(law.log_density(y), IMPOSSIBLE), caps)


def density_caps(y: np.ndarray) -> np.ndarray:
    """Return the log-density at which the gap around each value would hold all the probability.

    A density may be infinite at an end. Without a cap, a search would put that on an observation.
    """
    values, positions = np.unique(y, return_inverse=True)
    if len(values) < 2:
        return np.zeros(len(y))
    return np.asarray(-np.log(np.gradient(values))[positions])


def searched(
    distribution: Distribution,
    values: Values,
    free: Sequence[str],
    y: np.ndarray,
    odds: np.ndarray,
    rng: np.random.Generator,
) -> Values:
    """Return the values of one state, with the free ones moved to where `y` (T,) is likelier.

    `odds` (T,) are the log-odds that each row is in this state, if its density there were 1.
    """
    from scipy.optimize import differential_evolution

    caps = density_caps(y)
    domains = [distribution.domains[name] for name in free]
    start = np.array(
        [to_line(values[name], *domain) for name, domain in zip(free, domains, strict=True)]
    )
    units = np.array([(np.ptp(y) or 1.0) if name == "loc" else 1.0 for name in free])

    def moved(steps: np.ndarray) -> Values:
        """Return the values (n, 1) at some steps (p, n) from the start."""
        points = start[:, None] + units[:, None] * steps
        trial = {
            name: from_line(point[:, None], *domain)
            for name, point, domain in zip(free, points, domains, strict=True)
        }
        low = distribution.scipy.a
        high = distribution.scipy.b
        if "loc" in trial and "scale" in trial and np.isfinite(low):
            # A step in `loc` moves only the lower end, and one in `scale` leaves that in its place.
            trial["scale"] = trial["scale"] - (trial["loc"] - values["loc"]) / (high - low)
            trial["loc"] = trial["loc"] - low * (trial["scale"] - values["scale"])
        return trial

    def losses(steps: np.ndarray) -> np.ndarray:
        logs = capped_logs(ScipyLaw(distribution, values | moved(steps)), y, caps) + odds
        # This is log(1 + exp(logs)), several times faster than by np.logaddexp.
        terms = np.maximum(logs, 0.0) + np.log1p(np.exp(-np.minimum(np.abs(logs), 40.0)))
        return np.asarray(-terms.sum(axis=1))

    # The first population has steps of every size, since the right one is not known.
    shape = _MEMBERS * len(free), len(free)
    population = rng.uniform(-1, 1, shape) * 10 ** rng.uniform(-2.5, 0, shape)
    population[0] = 0.0
    best = differential_evolution(
        losses,
        [(-_REACH, _REACH)] * len(free),
        init=population,
        maxiter=_MOST_GENERATIONS,
        recombination=0.9,
        tol=0.0,
        atol=0.1,
        seed=rng,
        polish=False,
        vectorized=True,
        updating="deferred",
    )
    return {name: value[0, 0] for name, value in moved(best.x[:, None]).items()}
