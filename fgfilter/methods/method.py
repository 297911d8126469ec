"""What the rest of the package asks of a method of inference."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np

from ..data.observations import Observations
from ..graphs.structure import Structure
from ..progress import Advance

if TYPE_CHECKING:
    from .posterior import Posterior
    from .problem import Problem

Collect = Callable[[Observations, np.ndarray], None]
"""Takes some rows, and the posterior law over every factor's table in each."""


class Expectations(NamedTuple):
    """The log-likelihood, and the chains' expected counts, laid out as in `Variables`."""

    log_likelihood: float
    initial: np.ndarray
    transition: np.ndarray


@dataclass(frozen=True)
class Method(ABC):
    """A method with its settings. `catalogue` lists them by name.

    Attributes
    ----------
    sweeps : how many the user asked for, or None to let the method choose.
    """

    sweeps: int | None = None

    name: ClassVar[str]
    filters: ClassVar[bool] = False
    """Whether it can work from the earlier rows alone, as `filter`, `predict` and `Stream` need."""
    decodes: ClassVar[bool] = False

    def __str__(self) -> str:
        return self.name

    def arrange(self, structure: Structure, radius: int) -> tuple[Structure, int]:
        """Return the blocks and the radius to use, given the user's. Raise if they do not suit."""
        return structure, radius

    def over_budget(self, fault: str) -> str | None:
        """Return the message for a plan that costs too much, unless a smaller radius may help."""
        return None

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
    def expect(self, problem: Problem, rows: Observations, collect: Collect) -> Expectations:
        """Do the E-step on a sequence."""

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        """Return the most probable path, as state indices (T, M)."""
        raise NotImplementedError
