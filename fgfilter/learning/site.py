"""Where the work of learning is done."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial, reduce
from operator import add
from typing import Any, Protocol

from ..emissions.batch import Sharing
from ..inference.passes import log_likelihood
from ..inference.problem import VARIATIONAL, Problem
from ..inference.variational import variational
from ..observations import Observations
from .expectation import Statistics, expect
from .seasons import Seasonal, learn_seasons

Scorer = Callable[[Problem], float]
"""Returns the log-likelihood of one sequence."""


class Site(Protocol):
    """This process, or a cluster. `capacity` is how many restarts it can run at once."""

    capacity: int

    def observe(self, problem: Problem, y: Any) -> Observations:
        """Read one sequence."""

    def check(self, problem: Problem, sequences: Sequence[Observations]) -> None:
        """Finish checking the sequences. It is called once, before the methods below."""

    def seasons(
        self, problem: Problem, sequences: Sequence[Observations], season: Any, sharing: Sharing
    ) -> Seasonal:
        """Give the emissions their seasons."""

    def expect(
        self, problem: Problem, sequences: Sequence[Observations]
    ) -> Callable[[], Statistics]:
        """Begin an E-step, and return the function that finishes it."""

    def scorer(self, rows: Observations) -> Scorer:
        """Return a function that scores a sequence, and holds on to nothing else."""


class Here:
    """The `Site` of this process."""

    capacity = 1
    seasons = staticmethod(learn_seasons)

    def observe(self, problem: Problem, y: Any) -> Observations:
        return problem.observe(y)

    def check(self, problem: Problem, sequences: Sequence[Observations]) -> None:
        """Reading has checked every value."""

    def expect(
        self, problem: Problem, sequences: Sequence[Observations]
    ) -> Callable[[], Statistics]:
        return lambda: reduce(add, [expect(problem, rows) for rows in sequences])

    def scorer(self, rows: Observations) -> Scorer:
        return partial(_score, rows=rows)


def _score(problem: Problem, rows: Observations) -> float:
    if problem.method in VARIATIONAL:
        return variational(problem, rows).bound
    return log_likelihood(problem, rows)
