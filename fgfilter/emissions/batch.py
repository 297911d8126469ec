"""What the rest of the package asks of a set of factors that are evaluated together."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..data.observations import Observations
from ..gain.season import Season

Piece = tuple[np.ndarray, np.ndarray]
"""The numbers of n factors, and their values (T, n), or (T, n, d) for vectors."""


class Sharing(NamedTuple):
    """How factors learn, each known by its number in the model.

    Attributes
    ----------
    tie : (F,) equal for factors that share their parameters.
    fixed : for the factors that have any, the names of the parameters to leave alone.
    prior : pseudo-counts, by which no probability reaches 0 that did not start there.
    """

    tie: np.ndarray
    fixed: dict[int, Set[str]]
    prior: float


class Batch(Protocol):
    """Some factors of a model. `tables` and `laws` are (T, cells), with every factor's cells."""

    factors: np.ndarray
    summed: np.ndarray
    threadsafe: bool
    takes_gain: bool

    def lay_out(self, table_starts: np.ndarray) -> None:
        """Take note of where each factor's cells lie. Whatever uses tables or laws needs it."""

    def unset(self) -> tuple[int, str] | None:
        """Return a factor, and a parameter of it that is None, if there is one."""

    def emissions(self) -> Sequence[Callable[..., Any]]:
        """Return each factor's emission."""

    def discrete(self) -> Sequence[bool]:
        """Return whether each factor observes whole numbers."""

    def seasons(self) -> Sequence[Season | None]:
        """Return each factor's season, or None."""

    def with_seasons(self, seasons: Mapping[int, Season | None]) -> Self:
        """Return the batch with these factors' seasons replaced."""

    def check(self, rows: Observations) -> None:
        """Raise if a value is one that its emission cannot have."""

    def fill(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the log-likelihood tables, with 0 where a value is missing."""

    def scores(self, rows: Observations, tables: np.ndarray) -> None:
        """Write the tables as `fill` does, but allow for the uncertainty of the gain."""

    def means(self, rows: Observations, laws: np.ndarray) -> Iterator[Piece]:
        """Give the mean of each observation under a law over its table."""

    def quantiles(self, rows: Observations, laws: np.ndarray, level: float) -> Iterator[Piece]:
        """Give a quantile of each observation under a law over its table."""

    def sample(
        self, rows: Observations, states: np.ndarray, rng: np.random.Generator
    ) -> Iterator[Piece]:
        """Draw observations given state indices (n T, M): n paths over the rows, end to end."""

    def started(
        self, sequences: Sequence[Observations], sharing: Sharing, gains: np.ndarray | None
    ) -> Self:
        """Return the batch with every parameter that was None guessed from the data.

        `gains` (F,) holds the mean gain of each factor, where that may be far from 1.
        """

    def randomised(self, sharing: Sharing, rng: np.random.Generator) -> Self:
        """Return the batch with its free parameters moved at random, for a restart."""

    def degrees_of_freedom(self, sharing: Sharing) -> int:
        """Return how many free numbers learning chooses, with tied ones counted once."""

    def statistics(self, rows: Observations, laws: np.ndarray) -> np.ndarray:
        """Return what the M-step needs: an entry per factor, which adds up over rows."""

    def updated(self, statistics: np.ndarray, sharing: Sharing) -> Self:
        """Return the batch after an M-step."""
