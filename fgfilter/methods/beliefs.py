"""What inference gives, whatever the method: beliefs, predictions and a filter's running state.

Variables and states go by number here. `Posterior` and `Forecast` add the user's labels.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol, Self

import numpy as np

from ..data.observations import Observations
from ..emissions.family import Level
from ..runtime.limits import require_memory
from ..runtime.progress import Advance, silent

JointLaw = Callable[[Sequence[int]], np.ndarray]
"""Returns the joint law (L_1, ..., L_k) of some variables."""


class Predictions(Protocol):
    """The laws of the hidden states at some `rows`, as far as a `Forecast` needs them."""

    rows: Observations

    def summary(self, level: Level | None) -> Observations:
        """Return a quantile of each observation, its mean for None, or the "cdf" at the `rows`."""

    def scores(self, given: Observations) -> np.ndarray:
        """Return the log density (T, F) of the values of the same rows."""

    def cdf(self, given: Observations) -> Observations:
        """Return the probability of some values of the same rows, or less. None is missing."""

    def least_tails(self) -> np.ndarray:
        """Return the least tail (F,) that each factor's `cdf` resolves: 0 unless it is sampled."""

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw one row's state indices (count, M)."""


class Beliefs(ABC):
    """The laws of M variables, of at most L states, at each of T rows.

    Attributes
    ----------
    marginals : (T, M, L) the probability of each state.
    initial : (M, L) the law one step before the first row.
    pruned : (T,) the share of the weight that a beam dropped at each row.
    """

    marginals: np.ndarray
    initial: np.ndarray
    pruned: np.ndarray

    @property
    def error(self) -> np.ndarray:
        """The Monte Carlo standard error (T, M, L) of the marginals: 0 unless they are sampled."""
        return np.broadcast_to(np.float32(0), self.marginals.shape)

    @abstractmethod
    def log_likelihood(self) -> float:
        """Return the log-likelihood of the rows. It may take another pass over them."""

    @abstractmethod
    def joint(self, variables: Sequence[int]) -> np.ndarray:
        """Return the joint law (T, L_1, ..., L_k) of some variables."""

    @abstractmethod
    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw state indices (count, T, M)."""

    @abstractmethod
    def predictions(self, rows: Observations) -> Predictions:
        """Return these laws as the predictions of the rows that they are about."""

    def means(self, values: np.ndarray) -> np.ndarray:
        """Return each variable's mean (T, M), given the value (M, L) of each state."""
        return np.einsum("tml,ml->tm", self.marginals, values)


class ConsecutiveBeliefs(Beliefs):
    """The rows of some beliefs laid end to end. The parts are drawn from independently."""

    def __init__(
        self, parts: Sequence[Beliefs], initial: np.ndarray, log_likelihood: float | None = None
    ) -> None:
        self._parts = parts
        self._log_likelihood = log_likelihood
        self.initial = initial
        self.marginals = _end_to_end([part.marginals for part in parts])
        self.pruned = _end_to_end([part.pruned for part in parts])

    @property
    def error(self) -> np.ndarray:
        return _end_to_end([part.error for part in self._parts])

    def log_likelihood(self) -> float:
        if self._log_likelihood is not None:
            return self._log_likelihood
        return sum(part.log_likelihood() for part in self._parts)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        return _end_to_end([part.joint(variables) for part in self._parts])

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.concatenate([part.draw(count, rng) for part in self._parts], axis=1)

    def predictions(self, rows: Observations) -> Predictions:
        raise NotImplementedError("Each part predicts its own rows.")


def _end_to_end(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Filter(ABC):
    """The running state of a forward pass. `Engine.start` and `Engine.restore` make one.

    It never changes, so a row that raises an error leaves a `Stream` as it was.
    """

    @abstractmethod
    def after(self, rows: Observations, keep: int, advance: Advance = silent) -> tuple[Self, float]:
        """Return the filter after more rows, recalling the last `keep`, and their log-likelihood.

        With `keep=0` only the last belief is wanted, and the likelihood may be left out.
        """

    @abstractmethod
    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> Beliefs:
        """Return the laws at the first `count` of the `rows` that it recalls."""

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        """Do as `after` does, and also return the laws that a fixed-lag smoother gives at each row.

        `recalled` are blank rows with their drivers: as many before `rows` as the lag, which the
        filter must recall, and then those. A subclass may do the same more quickly than row by row.
        """
        lag = len(recalled) - len(rows)
        running = self
        log_likelihood = 0.0
        parts: list[Beliefs] = []
        for time in range(len(rows)):
            running, term = running.after(rows.rows(slice(time, time + 1)), lag + 1, advance)
            log_likelihood += term
            window = recalled.rows(slice(time, time + lag + 1))
            parts.append(running.recent(window, 1, lag > 0, term))
            if not time:
                size = 2 * len(rows) * parts[0].marginals.size
                require_memory(size, f"The result for {len(rows):,} rows", "Use fewer at a time.")
        return running, ConsecutiveBeliefs(parts, parts[0].initial), log_likelihood

    @abstractmethod
    def joint(self, variables: Sequence[int]) -> np.ndarray:
        """Return the latest joint law (L_1, ..., L_k) of some variables."""

    @abstractmethod
    def ahead(self, rows: Observations) -> Predictions:
        """Predict the rows that come next, with none of them observed."""

    @abstractmethod
    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> Predictions:
        """Filter the rows that come next, and predict the last ones from `horizon` rows before.

        `targets` are those last rows, with the gains that are known so far ahead.
        """

    @abstractmethod
    def as_data(self) -> Any:
        """Return the plain data from which `Engine.restore` makes this filter again."""


def independent_joint(
    laws: Sequence[tuple[list[int], np.ndarray]], variables: Sequence[int]
) -> np.ndarray:
    """Return the law (T, L_1, ..., L_k) of some variables, from those of independent groups."""
    joint = np.ones((1, 1))
    order: list[int] = []
    shape: list[int] = []
    for members, law in laws:
        joint = (joint[:, :, None] * law.reshape(len(law), 1, -1)).reshape(len(law), -1)
        order += members
        shape += law.shape[1:]
    axes = [1 + order.index(variable) for variable in variables]
    return joint.reshape(-1, *shape).transpose(0, *axes)
