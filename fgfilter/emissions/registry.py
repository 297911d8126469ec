"""The built-in emissions: the family that serves each, and its form in a saved model."""

from __future__ import annotations

from typing import NamedTuple

from .called.family import CalledFamily
from .contract import Emission
from .distributions.family import DistributionFamily
from .families.categorical import Categorical
from .families.gaussian import Gaussian
from .families.learnable import Learnable, LearnableFamily
from .families.linear_gaussian import LinearGaussian
from .families.negative_binomial import NegativeBinomial
from .families.poisson import Poisson
from .families.state_distribution import StateDistribution
from .families.state_gaussian import StateGaussian
from .families.state_poisson import StatePoisson
from .families.state_regression import StateRegression
from .families.zero_inflated import ZeroInflatedPoisson
from .family import Family
from .linear.family import LinearFamily
from .parametric import ParametricFamily
from .per_state.family import StateFamily
from .regression.family import RegressionFamily
from .sums.family import SumFamily


class Entry(NamedTuple):
    """One built-in emission.

    Attributes
    ----------
    emission : its class. A subclass may have another law, so the entry does not cover it.
    fields : the arguments that a saved model keeps, or None if it cannot be saved.
    family : what serves the factors that have it. The default suits any `Parametric`.
    """

    emission: type[Emission]
    fields: tuple[str, ...] | None
    family: type[Family] = ParametricFamily


# Users' files hold these names and fields. Add to them, and never change or remove one.
REGISTRY = {
    "Categorical": Entry(Categorical, ("table",), CalledFamily),
    "Gaussian": Entry(Gaussian, ("scale", "variance", "season"), SumFamily),
    "Learnable": Entry(Learnable, None, LearnableFamily),
    "LinearGaussian": Entry(LinearGaussian, ("effects", "covariance"), LinearFamily),
    "NegativeBinomial": Entry(NegativeBinomial, ("rate", "dispersion", "season"), SumFamily),
    "Poisson": Entry(Poisson, ("rate", "season"), SumFamily),
    "StateDistribution": Entry(
        StateDistribution, ("distribution", "parameters"), DistributionFamily
    ),
    "StateGaussian": Entry(StateGaussian, ("means", "covariances", "kind"), StateFamily),
    "StatePoisson": Entry(StatePoisson, ("rates",), StateFamily),
    "StateRegression": Entry(
        StateRegression, ("intercepts", "coefficients", "variances", "lags"), RegressionFamily
    ),
    "ZeroInflatedPoisson": Entry(
        ZeroInflatedPoisson, ("rate", "zero_probability", "season"), SumFamily
    ),
}


def saved_forms() -> dict[str, tuple[type, tuple[str, ...]]]:
    """Return the class and the fields of each emission that can be saved, by its saved name."""
    return {
        name: (entry.emission, entry.fields)
        for name, entry in REGISTRY.items()
        if entry.fields is not None
    }
