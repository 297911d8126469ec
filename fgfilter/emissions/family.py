"""What a family is: some like factors of a model, which are evaluated and learnt together."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar, Literal, Protocol, Self

import numpy as np

from ..data.observations import Observations
from ..errors import listing, warn
from ..gain.season import Season
from ..graphs.model import Model
from ..tying import Sharing
from .contract import Emission
from .traits import AnyEmission

Piece = tuple[np.ndarray, np.ndarray]
"""The numbers of n factors, and their values (T, n), or (T, n, d) for vectors."""

Level = float | Literal["cdf"]
"""The level of a quantile, or "cdf" for the reverse: the level at which each row's value lies."""

Ratios = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""Takes parameters before and after a step of EM, and returns what to multiply the latter by."""


class Predictive(Protocol):
    """The laws of n factors' observations in T rows, with the hidden states averaged out.

    Values are (T, n), or (T, n, d) for vectors, whose components are each taken alone.
    """

    @property
    def factors(self) -> np.ndarray:
        """The numbers of the factors."""

    def mean(self) -> np.ndarray:
        """Return the point forecast of each observation."""

    def cdf(self, y: np.ndarray) -> np.ndarray:
        """Return the probability of `y` or less."""

    def quantile(self, level: float) -> np.ndarray:
        """Return the least y with ``cdf(y) >= level``."""


@dataclass
class Notes:
    """What a model's families have noticed so far. It outlasts every change of parameters.

    Attributes
    ----------
    vectors : the factors that were seen to observe vectors, which a forecast's blank rows hide.
    examined : the factors whose functions were checked for slips.
    """

    vectors: set[int] = field(default_factory=set)
    examined: set[int] = field(default_factory=set)
    _warned: set[str] = field(default_factory=set)

    def warn(self, message: str, category: type[Warning] = UserWarning) -> None:
        """Give each kind of warning once, however many factors and calls earn it."""
        # A message names its factor near the start, so its last words tell its kind.
        kind = message[-40:]
        if kind not in self._warned:
            self._warned.add(kind)
            warn(message, category)


class Family(ABC):
    """Some like factors of a model, with their tables, predictive laws, statistics and M-step.

    `tables` and `laws` are (T, cells), with the cells of every factor of the model, and a family
    reads and writes only its own. `rows` has everything that is known of the rows, covariates too.
    Parameters never change in place: a method that changes them returns a new family.

    Attributes
    ----------
    factors : (n,) their numbers in the model, in rising order.
    summed : (n,) whether each one's table is indexed by the sum of its state indices.
    floored : for each parameter, whether (n,) the last M-step had to hold it at a floor.
    """

    threadsafe: ClassVar[bool] = False
    """Whether several threads may call `log_likelihood` at once."""

    _derived: ClassVar[tuple[str, ...]] = ()
    """The cached properties that depend on the parameters."""

    def __init__(self, model: Model, factors: list[int], notes: Notes) -> None:
        self.model = model
        self.factors = np.array(factors)
        self.summed = np.zeros(len(factors), dtype=bool)
        self.floored: dict[str, np.ndarray] = {}
        self._notes = notes
        # The emissions that learning started from, if they can have structural zeros.
        self._first: Mapping[int, AnyEmission] = {}

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Take note of where each factor's cells lie. Whatever uses tables or laws needs it."""
        self._table_starts = table_starts

    # What the factors are.

    @abstractmethod
    def emissions(self) -> Sequence[AnyEmission]:
        """Return each factor's emission."""

    @abstractmethod
    def discrete(self) -> Sequence[bool]:
        """Return whether each factor observes whole numbers."""

    @abstractmethod
    def takers(self) -> Sequence[bool]:
        """Return whether each factor takes a gain."""

    @abstractmethod
    def seasons(self) -> Sequence[Season | None]:
        """Return the season that each factor's emission holds, or None."""

    @abstractmethod
    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        """Return the family with these factors' seasons replaced, in emissions that hold one."""

    def unset(self) -> tuple[int, str] | None:
        """Return a factor, and a parameter of it that is None, if there is one."""
        for factor, emission in self._learners().items():
            for name, value in emission.parameters.items():
                if value is None:
                    return factor, name
        return None

    # Inference and forecasts.

    @abstractmethod
    def check(self, rows: Observations) -> None:
        """Raise if an emission cannot have a value, and blank the vectors that it cannot use."""

    @abstractmethod
    def log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the log-likelihood tables, with 0 where a value is missing."""

    @abstractmethod
    def predictive_log_likelihood(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the tables as `log_likelihood` does, but allow for the uncertainty of the gain."""

    @abstractmethod
    def predictive(self, rows: Observations, laws: np.ndarray) -> Iterator[Predictive]:
        """Give the laws of the observations, under a law over each table."""

    @abstractmethod
    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""

    # Learning.

    @abstractmethod
    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        """Return the family with every parameter that was None guessed from the data.

        `gains` (F,) holds the mean gain of each factor, where that may be far from 1.
        """

    @abstractmethod
    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        """Return the family with its free parameters moved at random, for a restart."""

    @abstractmethod
    def sufficient_statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        """Return what the M-step needs: an entry for each factor, which adds up over rows."""

    @abstractmethod
    def m_step(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        """Return the family with the free parameters that best explain the statistics."""

    def taken_from(self, pool: Family) -> Family:
        """Return the family with the parameters that its factors have in `Emissions.pools`."""
        return pool

    def extrapolated(self, before: Self, ratios: Ratios, sharing: Sharing) -> Self:
        """Return the family moved further along its last step of EM, if it knows how."""
        return self

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many free numbers learning chooses, with tied ones counted once."""
        total = 0
        for tie in self._ties(sharing):
            leader = next(iter(tie))
            # Only the zeros of the starting emission are structural: later ones were learnt.
            first = self._first.get(leader, tie[leader])
            fixed = frozenset.intersection(*map(sharing.fixed_of, tie))
            if isinstance(first, Emission) and not fixed >= first.parameters.keys():
                total += first.degrees_of_freedom(fixed)
        return total

    def warn_of_collapse(self) -> None:
        """Warn of the parameters that the last M-step held at a floor."""
        for parameter, floored in self.floored.items():
            if floored.any():
                names = listing(self.model.factors[factor] for factor in self.factors[floored])
                self._notes.warn(self._collapse_warning(parameter, names))

    def _collapse_warning(self, parameter: str, names: str) -> str:
        return (
            f"The {parameter} of factor {names} collapsed, and is held at a floor: the states "
            f"explain its values exactly. Use fewer states, or keep the {parameter} `fixed`."
        )

    def _learners(self) -> dict[int, Emission]:
        """Return the emissions that have parameters, by factor."""
        return {
            factor: emission
            for factor, emission in zip(self.factors.tolist(), self.emissions(), strict=True)
            if isinstance(emission, Emission) and emission.parameters
        }

    def _ties(self, sharing: Sharing) -> list[dict[int, Emission]]:
        """Split the `_learners` into those that share their parameters."""
        learners = self._learners()
        return [{factor: learners[factor] for factor in tie} for tie in sharing.groups(learners)]

    def _copy(self) -> Self:
        """Return a copy for other parameters, without what was cached from the present ones."""
        family = copy.copy(self)
        for name in self._derived:
            vars(family).pop(name, None)
        return family
