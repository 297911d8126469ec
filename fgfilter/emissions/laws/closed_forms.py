"""The laws of one observation, given its mean. Each holds arrays that broadcast together.

`uncertainty` is the variance of a random multiplier of the mean, whose own mean is 1. A law that
has some is matched in mean and variance to the mixture over that multiplier.
"""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np

from ...runtime.background import draw_in_slices
from .densities import (
    dispersed_base,
    dispersed_rest,
    dispersed_terms,
    inflate,
    inflated_terms,
    normal_base,
    normal_rest,
    normal_terms,
    poisson_base,
    poisson_rest,
)

_HUGE_DISPERSION = 1e9
"""Past this, the mean is lost in the rounding of dispersion / (dispersion + mean)."""


def is_count(y: Any) -> Any:
    """Return where values are whole and not negative."""
    return (y >= 0) & (y == np.floor(y))


class Law(Protocol):
    """The law of one observation in each of many cases, such as the cells of some tables."""

    @property
    def discrete(self) -> bool:
        """Whether observations are whole numbers."""

    @property
    def mean(self) -> Any:
        """The mean in each case."""

    def widened(self, uncertainty: np.ndarray) -> Law:
        """Return the law when its mean is itself uncertain."""

    def log_density(self, y: Any) -> Any:
        """Return the logarithm of the density, or of the probability."""

    def cdf(self, y: Any) -> Any:
        """Return the probability of `y` or less."""

    def draw(self, rng: np.random.Generator) -> Any:
        """Draw a value for each case."""

    def as_normal(self, y: np.ndarray) -> tuple[Any, np.ndarray, Any]:
        """Return a mean, the values and a variance by which `y` is roughly normal.

        A value that says nothing of the mean becomes NaN.
        """


class Normal(NamedTuple):
    """A Gaussian law."""

    mean: Any
    variance: Any

    @property
    def discrete(self) -> bool:
        """Whether observations are whole numbers."""
        return False

    def widened(self, uncertainty: np.ndarray) -> Normal:
        """Return the law when its mean is itself uncertain."""
        return Normal(self.mean, self.variance + uncertainty * self.mean**2)

    def log_density(self, y: Any) -> Any:
        """Return the logarithm of the density."""
        terms = normal_terms(self.variance)
        return normal_rest(normal_base(y, *terms), y, self.mean, None, *terms)

    def cdf(self, y: Any) -> Any:
        """Return the probability of `y` or less."""
        from scipy.special import ndtr

        return ndtr((y - self.mean) / np.sqrt(self.variance))

    def draw(self, rng: np.random.Generator) -> Any:
        """Draw a value for each mean."""
        return draw_in_slices(rng.normal, self.mean, np.sqrt(self.variance))

    def as_normal(self, y: np.ndarray) -> tuple[Any, np.ndarray, Any]:
        """Return the mean, the values and the variance."""
        return self.mean, y, self.variance


class Count(NamedTuple):
    """Poisson's law; negative binomial with a `dispersion`; 0 with a further probability `zero`."""

    intensity: Any
    dispersion: Any = None
    zero: Any = None

    @property
    def discrete(self) -> bool:
        """Whether observations are whole numbers."""
        return True

    @property
    def mean(self) -> Any:
        """The mean, with the further zeros."""
        return self.intensity if self.zero is None else (1 - self.zero) * self.intensity

    def widened(self, uncertainty: np.ndarray) -> Count:
        """Return the law when its mean is itself uncertain."""
        excess = 0.0 if self.dispersion is None else 1 / self.dispersion
        excess = excess + uncertainty * (1 + excess)
        return self._replace(dispersion=1 / np.maximum(excess, 1e-9))

    def log_density(self, y: Any) -> Any:
        """Return the logarithm of the probability."""
        count = np.abs(y)
        mean = self.intensity
        if self.dispersion is None:
            base, rest = poisson_base, poisson_rest
            terms = (None, None)
        else:
            base, rest = dispersed_base, dispersed_rest
            terms = dispersed_terms(self.dispersion)
        with np.errstate(divide="ignore", invalid="ignore"):
            log = rest(base(count, *terms), count, mean, np.log(mean), *terms)
            log = np.where(is_count(y), log, -np.inf)
            if self.zero is None:
                return log
            return inflate(log, y, *inflated_terms(self.zero))

    def cdf(self, y: Any) -> Any:
        """Return the probability of `y` or less."""
        from scipy.special import betainc, betaincc, pdtr

        count = np.floor(np.maximum(y, 0))
        mean = self.intensity
        shape = self.dispersion
        if shape is None:
            below = pdtr(count, mean)
        else:
            below = betainc(shape, count + 1, shape / (shape + mean))
            if np.any(huge := shape > _HUGE_DISPERSION):
                complement = betaincc(count + 1, shape, mean / (shape + mean))
                below = np.where(huge, complement, below)
        if self.zero is not None:
            below = self.zero + (1 - self.zero) * below
        return np.where(y < 0, 0.0, below)

    def draw(self, rng: np.random.Generator) -> Any:
        """Draw a count for each mean."""
        mean = self.intensity
        shape = self.dispersion
        drawn = (
            draw_in_slices(rng.poisson, mean)
            if shape is None
            else draw_in_slices(rng.negative_binomial, shape, shape / (shape + mean))
        )
        return drawn if self.zero is None else drawn * (rng.random(np.shape(mean)) >= self.zero)

    def as_normal(self, y: np.ndarray) -> tuple[Any, np.ndarray, Any]:
        """Return the intensity, the counts that cannot be further zeros, and their variance."""
        variance = y + 1 + y**2 / (self.dispersion or np.inf)
        return self.intensity, np.where((y == 0) & bool(self.zero), np.nan, y), variance
