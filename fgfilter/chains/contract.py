"""What a kind of transition must give: a `Transition` that users declare, and a `Kind` that runs.

Every chain has a *base* matrix: its moves when nothing else acts on it. The base matrices of a
model are one flat array, as `Layout` describes. A kind says how its chains' moves follow from
those, and how they are learnt. Parents act on top of any kind, through the model's `Coupling`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from ..data.observations import Observations
from ..pickling import by_arguments
from ..tying import Sharing
from .layout import Layout


class Declared(NamedTuple):
    """What a kind reads of the variables that declare it.

    Attributes
    ----------
    transitions : by the number of each such variable.
    names, states : of all the variables, by number.
    start : whether a parameter that is None may take the value from which learning starts.
    """

    transitions: Mapping[int, Any]
    names: Sequence[Hashable]
    states: Callable[[int], np.ndarray]
    layout: Layout
    start: bool


@dataclass(frozen=True, eq=False)
class Kind(ABC):
    """The chains of a model that have one kind of transition, with their parameters.

    Attributes
    ----------
    members : the numbers of those chains, in rising order.
    """

    members: np.ndarray

    @property
    def covariates(self) -> list[Hashable]:
        """The names of the covariates that the moves depend on."""
        return []

    def read_covariates(self, given: Any, rows: Observations) -> np.ndarray:
        """Return the values (T, C) of `covariates` in some rows."""
        return np.empty((len(rows), 0))

    def subset(self, layout: Layout, chains: np.ndarray) -> Self:
        """Return the kind within a part of the model, whose chains are numbered as given."""
        return replace(self, members=np.flatnonzero(np.isin(chains, self.members)))

    def with_cells(self, old: np.ndarray, new: np.ndarray, cells: int) -> Self:
        """Return the kind in a layout of so many `cells`, where the `old` ones lie at `new`."""
        return self

    def settled(self, chains: np.ndarray, laws: np.ndarray) -> Self:
        """Return the kind, given that some chains start from their stationary `laws` (n, L)."""
        return self

    def fill_moves(
        self, layout: Layout, base: np.ndarray, inputs: np.ndarray, moves: np.ndarray
    ) -> None:
        """Change the members' `moves` (T, cells), which start as `base`, for covariates (T, C)."""
        return

    @property
    def statistics_shape(self) -> tuple[int, ...]:
        """The shape of each cell's sufficient statistics, whose first is its expected moves."""
        return ()

    def add_statistics(
        self,
        layout: Layout,
        base: np.ndarray,
        counts: np.ndarray,
        inputs: np.ndarray,
        statistics: np.ndarray,
    ) -> None:
        """Write the members' further statistics, from each row's expected moves (T, cells)."""
        return

    @abstractmethod
    def m_step(
        self,
        layout: Layout,
        base: np.ndarray,
        statistics: np.ndarray,
        sharing: Sharing,
        anchor: np.ndarray,
    ) -> Self:
        """Write the members' next matrices to `base`, and return the kind with its next parameters.

        The prior's pseudo-counts are spread as the base matrices in `anchor` are.
        """

    def started(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> Self:
        """Return the kind as learning is to begin with it. This may write to `base`."""
        return self

    def extrapolate(self, layout: Layout, base: np.ndarray, ratios: np.ndarray) -> None:
        """Move the members' `base` further by these ratios, if that suits the kind."""
        return

    @abstractmethod
    def degrees_of_freedom(self, layout: Layout, base: np.ndarray, sharing: Sharing) -> int:
        """Return how many numbers the M-step is free to choose."""

    def warn_after_learning(self, names: list[Hashable]) -> None:
        """Warn of parameters that the data did not settle."""
        return

    def parameter_names(self, chain: int) -> Collection[str]:
        """Return what a member's `fixed` may name, beside "transition" and "initial"."""
        return ()

    def describe(self, chain: int) -> str:
        """Return words that are equal for two members of one size just if they may be tied."""
        return ""

    @abstractmethod
    def declared(self, layout: Layout, matrix: np.ndarray, chain: int) -> Any:
        """Return a member's `transition` attribute, given its base matrix."""


class Transition(ABC):
    """The base of the public classes that a `transition` may be, beside a plain matrix.

    Each is a frozen dataclass, whose fields are its arguments and also its saved form.
    """

    _tag: ClassVar[str]
    """Its name in a saved model."""

    matrix: Any
    """The base matrix, or None to start it as a sticky one."""

    @abstractmethod
    def _with_arrays(self, change: Callable[[Any], Any]) -> Self:
        """Return the transition with a change to each array whose axes are the states."""

    def _starting_matrix(self, size: int) -> Any:
        """Return the base matrix from which learning starts, or None for a sticky one."""
        return base_matrix(self)

    def _further_arrays(self) -> dict[Hashable, Any]:
        """Return the learnt arrays (L, L) beside the matrix, by name, for a summary."""
        return {}

    def _arguments(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return by_arguments(self, self._arguments())


class OwnKind(Transition):
    """A transition whose chains are a `Kind` of their own."""

    @staticmethod
    @abstractmethod
    def _read(declared: Declared) -> Kind:
        """Check the transitions of this class in a model, and return them as one kind."""


def base_matrix(transition: Any) -> Any:
    """Return the base matrix of any `transition` attribute."""
    return base_matrix(transition.matrix) if isinstance(transition, Transition) else transition


def further_arrays(transition: Any) -> dict[Hashable, Any]:
    """Return the learnt arrays beside the base matrix, of any `transition` attribute."""
    return transition._further_arrays() if isinstance(transition, Transition) else {}


def expected_moves(statistics: np.ndarray) -> np.ndarray:
    """Return the expected moves (cells,) among the sufficient statistics."""
    return statistics.reshape(len(statistics), -1)[:, 0]
