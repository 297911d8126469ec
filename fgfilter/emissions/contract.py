"""What an emission is."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Set
from typing import Any, Self

import numpy as np


class Emission(ABC):
    """Base class of an emission that can also be learnt, simulated and forecast.

    Only ``__call__`` is required. Every method gets one array of state values `x` for each variable
    of the factor, in the order of its scope, and must broadcast them against each other and `y`.
    A vector observation lies along a last axis of `y`. No method ever sees a missing `y`.
    An emission never changes: `start` and `update` return a new one.
    """

    discrete: bool = False
    """Whether observations are whole numbers."""

    @abstractmethod
    def __call__(self, y: Any, *x: Any) -> Any:
        """Return the log-likelihood of `y` given the states."""

    def mean(self, *x: Any) -> Any:
        """Return the mean of the observation given the states. Forecasts need it."""
        raise NotImplementedError

    def cdf(self, y: Any, *x: Any) -> Any:
        """Return the probability of `y` or less, for each component. Intervals need it."""
        raise NotImplementedError

    def sample(self, rng: np.random.Generator, *x: Any) -> Any:
        """Draw an observation for each entry of the states, which have equal shapes."""
        raise NotImplementedError

    @property
    def parameters(self) -> dict[str, Any]:
        """What `fit` can learn, by name. A value of None is one that `start` has yet to choose."""
        return {}

    def start(self, y: np.ndarray, *x: Any) -> Self:
        """Return an emission whose parameters that were None are guessed from the data."""
        return self

    def randomise(self, rng: np.random.Generator, fixed: Set[str]) -> Self:
        """Return an emission for a restart, with the parameters that are not `fixed` moved."""
        return self

    def statistics(self, y: np.ndarray, weights: np.ndarray, *x: Any) -> Any:
        """Return what `update` needs to know of some rows.

        `weights` has shape (rows, L_1, ..., L_k), and holds each row's posterior over the states.
        The results for other rows, sequences and tied factors are joined with ``+``, so return an
        array of sums, or a list.
        """
        raise NotImplementedError

    def update(self, statistics: Any, fixed: Set[str]) -> Self:
        """Return the emission that best explains the statistics, keeping what is `fixed`."""
        raise NotImplementedError
