"""What the rest of the package asks of a method of inference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from ..data.observations import Observations
from ..emissions.emission_set import EmissionSet
from ..emissions.quantiles import Level
from ..errors import ModelError
from ..runtime.progress import Advance, silent

if TYPE_CHECKING:
    from .engine import Problem
    from .posterior import Posterior

JointLaw = Callable[[Sequence[int]], np.ndarray]
"""Returns the joint law (L_1, ..., L_k) of some variables."""


@dataclass
class Statistics:
    """All that the M-step needs of the data. Those of independent sequences add up.

    Attributes
    ----------
    initial : the expected states of X_0, laid out as in `Chains`.
    transition : what `Chains.statistics` gives.
    emissions : for each batch of the emissions, an entry per factor.
    """

    log_likelihood: float
    initial: np.ndarray
    transition: np.ndarray
    emissions: list[np.ndarray]

    def __add__(self, other: Statistics) -> Statistics:
        return Statistics(
            self.log_likelihood + other.log_likelihood,
            self.initial + other.initial,
            self.transition + other.transition,
            [mine + theirs for mine, theirs in zip(self.emissions, other.emissions, strict=True)],
        )


def gather_statistics(
    emissions: EmissionSet, parts: Iterable[tuple[np.ndarray, np.ndarray]]
) -> list[np.ndarray]:
    """Return each batch's statistics, from pairs of some factors of one batch and their entries."""
    batch_of, found = np.empty(len(emissions.factors), dtype=int), dict[int, np.ndarray]()
    for number, batch in enumerate(emissions.batches):
        batch_of[batch.factors] = number
    for factors, sums in parts:
        if len(factors):
            members = emissions.batches[number := batch_of[factors[0]]].factors
            if number not in found:
                found[number] = np.empty((len(members), *sums.shape[1:]), sums.dtype)
            found[number][members.searchsorted(factors)] = sums
    return [found[number] for number in range(len(found))]


class Predictions(Protocol):
    """The laws of the hidden states at some `rows`, as far as a `Forecast` needs them."""

    rows: Observations

    def summary(self, level: Level | None) -> Observations:
        """Return a quantile of each observation, its mean for None, or the "cdf" at the `rows`."""

    def scores(self, given: Observations) -> np.ndarray:
        """Return the log density (T, F) of the values of the same rows."""

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw one row's state indices (count, M)."""


@dataclass(frozen=True)
class Method(ABC):
    """A method with its settings. `catalogue` lists them by name.

    Attributes
    ----------
    sweeps, width : what the user asked for, or None to let the method choose.
    """

    sweeps: int | None = None
    width: int | None = None

    name: ClassVar[str]
    filters: ClassVar[bool] = False
    """Whether it can work from the earlier rows alone, as `filter`, `predict` and `Stream` need."""
    decodes: ClassVar[bool] = False
    takes_width: ClassVar[bool] = False

    def __str__(self) -> str:
        return self.name

    def prepare(self, problem: Problem, budget: float) -> Problem:
        """Return the problem as it is to be run, planned within the budget, or raise."""
        return problem

    def _refuse_sweeps(self) -> None:
        if self.sweeps is not None:
            raise ModelError(f"Method {self.name!r} makes one sweep, so it takes no `sweeps`.")

    def warn(self, problem: Problem) -> None:
        """Warn if the method does not suit a problem that the user has asked it to run."""
        return

    def joins(self) -> bool:
        """Whether `expect` takes several sequences that `methods.joined` has made one."""
        return False

    def choice(self) -> dict[str, Any]:
        """Return, as plain data, the fields that `prepare` chose."""
        return {}

    def describe(self, problem: Problem) -> str:
        """Say in words how a problem is run."""
        return self.name

    @abstractmethod
    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        """Return how far `infer` advances a progress bar, and in what unit."""

    @abstractmethod
    def infer(
        self, problem: Problem, rows: Observations, smoothed: bool, advance: Advance
    ) -> Posterior:
        """Filter or smooth a sequence."""

    @abstractmethod
    def log_likelihood(self, problem: Problem, rows: Observations) -> float:
        """Return the log-likelihood of a sequence, or the method's stand-in for it."""

    @abstractmethod
    def expect(self, problem: Problem, rows: Observations) -> Statistics:
        """Do the E-step on a sequence."""

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        """Return the most probable path, as state indices (T, M)."""
        raise NotImplementedError

    # Only a method that `filters` defines the rest. A `state` is its record of the latest rows.

    def start(self, problem: Problem, joint: JointLaw | None = None) -> Any:
        """Return the state before any row: the initial laws, or else a belief with these laws."""
        raise NotImplementedError

    def advance(
        self, problem: Problem, state: Any, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[Any, float]:
        """Filter more rows, and return a state that recalls `keep` of them, and their likelihood.

        With `keep=0` only the last belief is wanted, and the likelihood may be left out.
        """
        raise NotImplementedError

    def recent(
        self,
        problem: Problem,
        state: Any,
        rows: Observations,
        count: int,
        smoothed: bool,
        log_likelihood: float,
    ) -> Posterior:
        """Return the laws at the first `count` of the `rows` that a state recalls."""
        raise NotImplementedError

    def joint(self, problem: Problem, state: Any, variables: Sequence[int]) -> np.ndarray:
        """Return the latest joint law of some variables."""
        raise NotImplementedError

    def ahead(self, problem: Problem, state: Any, rows: Observations) -> Predictions:
        """Predict the rows that follow a state."""
        raise NotImplementedError

    def predict(
        self,
        problem: Problem,
        rows: Observations,
        targets: Observations,
        horizon: int,
        advance: Advance,
    ) -> Predictions:
        """Predict the last of some rows, each from those up to `horizon` before it.

        `targets` are those last rows, with the gains that are known so far ahead.
        """
        raise NotImplementedError

    def store(self, problem: Problem, state: Any) -> Any:
        """Return a state as plain data, for a pickle."""
        raise NotImplementedError

    def restore(self, problem: Problem, stored: Any) -> Any:
        """Return the state that `store` described."""
        raise NotImplementedError
