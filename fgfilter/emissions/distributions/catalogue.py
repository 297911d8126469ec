"""The distributions of scipy.stats, by name, and what is known of their parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

from ...errors import ModelError, described, suggestion

CIRCLES = {"vonmises": -math.pi, "wrapcauchy": 0.0}
"""The distributions of angles, each with the angle at which SciPy begins its turn."""

BROADCASTING = frozenset(
    {"beta", "binom", "expon", "gamma", "geom", "laplace", "nbinom", "norm", "pareto", "poisson"}
    | {"uniform", "vonmises", "weibull_min", "wrapcauchy"}
)
"""The distributions whose formulas in SciPy are known to broadcast their arguments themselves."""

_FRACTIONAL = {("nbinom", "n")}
"""Parameters that SciPy lists as whole numbers, though it takes fractions."""


class Distribution(NamedTuple):
    """One distribution of scipy.stats.

    Attributes
    ----------
    shapes : the parameters that have no default.
    domains : the limits of each parameter, in SciPy's order, and then those of `zero`.
    settings : the parameters that cannot be learnt: whole numbers, and the unit of an angle.
    """

    name: str
    scipy: Any
    discrete: bool
    shapes: tuple[str, ...]
    domains: Mapping[str, tuple[float, float]]
    settings: frozenset[str]

    @property
    def circular(self) -> bool:
        """Whether it is a distribution of angles."""
        return self.name in CIRCLES


def name_of(given: Any) -> str:
    """Return the name of a distribution of scipy.stats, given it or its name."""
    known = _known()
    if isinstance(given, str):
        if given not in known:
            raise ModelError(
                f"scipy.stats has no distribution {given!r}.{suggestion(given, known)}"
            )
        return given
    name = getattr(given, "name", None)
    if isinstance(name, str) and type(known.get(name)) is type(given):
        return name
    if hasattr(given, "dist"):
        raise ModelError(
            "StateDistribution takes a distribution that is not frozen, and then its parameters: "
            "write StateDistribution(gamma, a=2.0), not StateDistribution(gamma(2.0))."
        )
    raise ModelError(
        "StateDistribution needs a distribution of one number from scipy.stats, such as "
        f"scipy.stats.gamma, not {described(given)}. For a density of your own, use fg.Learnable."
    )


@cache
def distribution_named(name: str) -> Distribution:
    """Describe the distribution that has a name which `name_of` returned."""
    from scipy.stats import rv_discrete

    scipy = _known()[name]
    discrete = isinstance(scipy, rv_discrete)
    domains = {}
    settings = set()
    # SciPy has no public record of the limits of shapes. Its own `fit` reads this one.
    for shape in scipy._shape_info():
        domains[shape.name] = (_limit(shape.domain[0]), _limit(shape.domain[1]))
        if shape.integrality and (name, shape.name) not in _FRACTIONAL:
            settings.add(shape.name)
    shapes = tuple(domains)
    if scipy.numargs != len(shapes):
        raise ModelError(f"StateDistribution cannot use {name}, whose parameter is a vector.")
    domains["loc"] = (-math.inf, math.inf)
    if discrete:
        settings.add("loc")
    else:
        domains["scale"] = (0.0, math.inf)
    if name in CIRCLES:
        settings.add("scale")
    domains["zero"] = (0.0, 1.0)
    return Distribution(name, scipy, discrete, shapes, domains, frozenset(settings))


def _limit(nearest: float) -> float:
    """Return a limit itself, given the nearest float that SciPy allows."""
    return math.copysign(math.inf, nearest) if abs(nearest) > 1e300 else round(float(nearest), 14)


@cache
def _known() -> dict[str, Any]:
    """Return every distribution by name. A name from a file is only ever looked up here."""
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}
