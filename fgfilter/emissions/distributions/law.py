"""A SciPy distribution at given parameters, with an extra mass at 0, and with angles that wrap."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .catalogue import BROADCASTING, CIRCLES, Distribution

TURN = 2 * math.pi


def wrapped(angles: Any, period: Any) -> np.ndarray:
    """Return the same angles, within half a period of 0."""
    return np.asarray(angles - period * np.round(angles / period))


class ScipyLaw:
    """Laws whose parameters are arrays that broadcast against each other and the observations."""

    def __init__(self, distribution: Distribution, values: Mapping[str, Any]) -> None:
        self.distribution = distribution
        self._scipy = distribution.scipy
        self._arguments = {name: value for name, value in values.items() if name != "zero"}
        self._shapes = [values[name] for name in distribution.shapes]
        self._zero = values.get("zero")
        self._loc = values.get("loc", 0.0)
        self._scale = values.get("scale", 1.0)

    @property
    def period(self) -> float:
        """One full turn of an angle, in the units of the observations."""
        return TURN * float(np.max(self._scale))

    def support(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the ends of SciPy's support, which are NaN where the parameters are not valid."""
        with np.errstate(all="ignore"):
            low, high = self._scipy.support(**self._arguments)
        if self.distribution.circular:
            return low - np.inf, high + np.inf
        return np.asarray(low, float), np.asarray(high, float)

    def is_defined(self) -> bool:
        """Whether SciPy takes all the parameters as valid."""
        if self.distribution.name not in BROADCASTING:
            return not np.isnan(self.support()[0]).any()
        with np.errstate(all="ignore"):
            valid = self._scipy._argcheck(*map(np.asarray, self._shapes)) & (self._scale > 0)
        return bool(np.asarray(valid).all())

    def log_density(self, y: np.ndarray) -> np.ndarray:
        """Return the log of the density, or of the probability where a value has one."""
        with np.errstate(all="ignore"):
            logs = self._scipy_log_density(y)
            if self._zero is None:
                return logs
            logs = logs + np.log1p(-self._zero)
            at_zero = np.log(self._zero)
            if self.distribution.discrete:
                at_zero = np.logaddexp(at_zero, logs)
            return np.where(y == 0, at_zero, logs)

    def _scipy_log_density(self, y: np.ndarray) -> np.ndarray:
        if self.distribution.circular:
            _, standard = self._turns(y)
        else:
            standard = (y - self._loc) / self._scale
        logs = self._by_formula(standard)
        if logs is None:
            method = self._scipy.logpmf if self.distribution.discrete else self._scipy.logpdf
            logs = method(standard, *self._shapes)
        return np.asarray(logs - np.log(np.where(self._scale > 0, self._scale, np.nan)))

    def _by_formula(self, standard: np.ndarray) -> np.ndarray | None:
        """Return SciPy's log-density without its public wrapper, or None if that is needed.

        The wrapper copies the parameters out to every cell, which takes most of its time. The
        methods used here are those that SciPy documents for its subclasses.
        """
        if self.distribution.name not in BROADCASTING:
            return None
        shapes = list(map(np.asarray, self._shapes))
        if not np.all(self._scipy._argcheck(*shapes)) or not np.isfinite(standard).all():
            return None
        low, high = self._scipy._get_support(*shapes)
        inside = (standard >= low) & (standard <= high)
        if self.distribution.discrete:
            inside &= standard == np.floor(standard)
            logs = self._scipy._logpmf(standard, *shapes)
        elif np.any((standard == low) | (standard == high)):
            return None
        else:
            logs = self._scipy._logpdf(standard, *shapes)
        return np.asarray(logs) if np.all(inside) else np.where(inside, logs, -np.inf)

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` or less. Angles are counted from minus half a turn."""
        if self.distribution.circular:
            return self.arc(np.asarray(-self.period / 2), wrapped(y, self.period))
        if self.distribution.discrete:
            y = np.floor(y)
        with np.errstate(all="ignore"):
            return self._with_zero(self._scipy.cdf(y, **self._arguments), y >= 0)

    def arc(self, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """Return the probability of the angles from `first` up to `last`, within one turn."""
        return np.clip(self._winding(last) - self._winding(first), 0.0, 1.0)

    def _winding(self, y: np.ndarray) -> np.ndarray:
        """Return a distribution function of angles that goes on rising, by 1 in each turn."""
        turns, angles = self._turns(y)
        # SciPy's wrapped Cauchy function does not broadcast its arguments itself.
        below = self._scipy.cdf(*np.broadcast_arrays(angles, *self._shapes))
        return self._with_zero(turns + below, np.floor_divide(y, self.period))

    def _turns(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Split angles into whole turns, and what is left in SciPy's standard range."""
        first = CIRCLES[self.distribution.name]
        turns, rest = np.divmod((y - self._loc) / self._scale - first, TURN)
        return turns, first + rest

    def has_mean(self) -> np.ndarray:
        """Return whether the tails are light enough for a mean."""
        with np.errstate(all="ignore"):
            return np.asarray(np.isfinite(self._scipy.mean(**self._arguments)))

    def centre(self) -> np.ndarray:
        """Return the mean, or the mean direction. SciPy's median stands in where there is none."""
        if self.distribution.circular:
            return self.direction(self.resultant())
        with np.errstate(all="ignore"):
            means = self._scipy.mean(**self._arguments)
            if not np.isfinite(means).all():
                means = np.where(np.isfinite(means), means, self._scipy.median(**self._arguments))
        return self._with_zero(means, 0.0)

    def resultant(self) -> np.ndarray:
        """Return the mean of an angle as a point of the unit circle, in the complex plane."""
        from scipy.special import i0e, i1e

        (length,) = self._shapes
        if self.distribution.name == "vonmises":
            length = i1e(length) / i0e(length)
        return self._with_zero(length * np.exp(1j * self._loc / self._scale), 1.0)

    def direction(self, points: np.ndarray) -> np.ndarray:
        """Return the angles of complex numbers, in the units of the observations."""
        return np.asarray(np.angle(points) * self.period / TURN)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        """Draw an array of observations, to whose shape the parameters broadcast."""
        if self.distribution.circular:
            angles = self._scipy.rvs(*self._shapes, size=shape, random_state=rng)
            draws = wrapped(self._loc + self._scale * angles, self.period)
        else:
            arguments = dict(self._arguments)
            if self.distribution.discrete:
                for name in self.distribution.settings & arguments.keys():
                    arguments[name] = np.asarray(arguments[name]).astype(np.int64)
            draws = np.asarray(self._scipy.rvs(**arguments, size=shape, random_state=rng), float)
        if self._zero is None:
            return draws
        return np.where(rng.random(shape) < self._zero, 0.0, draws)

    def _with_zero(self, expected: Any, at_zero: Any) -> np.ndarray:
        """Mix an expectation under SciPy's law with the value that it has at the extra 0."""
        if self._zero is None:
            return np.asarray(expected)
        return np.asarray((1 - self._zero) * expected + self._zero * at_zero)
