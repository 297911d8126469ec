"""The EM loop."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..inference.problem import Problem
from ..variables import Variables
from .expectation import Statistics
from .maximisation import maximise
from .rules import Rules


class Iterate(NamedTuple):
    """The parameters after some iterations, and the log-likelihood before each."""

    problem: Problem
    trace: tuple[float, ...]
    stop_reason: str


@dataclass(frozen=True)
class Schedule:
    """What every restart shares.

    Attributes
    ----------
    tolerance : a change of the log-likelihood that counts as none.
    anchor : the parameters that say how pseudo-counts are spread.
    """

    rules: Rules
    max_iter: int
    tolerance: float
    anchor: Variables

    def iterate(
        self, problem: Problem, expect: Callable[[Problem], Statistics]
    ) -> Iterator[Iterate]:
        """Alternate E-steps and M-steps, and yield after each pair."""
        trace: tuple[float, ...] = ()
        stop_reason = "running"
        while stop_reason == "running":
            statistics = expect(problem)
            problem = maximise(problem, statistics, self.rules, self.anchor)
            trace += (statistics.log_likelihood,)
            # An approximate likelihood may pass through a peak, so one small change proves nothing.
            if len(trace) > 2 and (np.abs(np.diff(trace[-3:])) < self.tolerance).all():
                stop_reason = "converged"
            elif len(trace) == self.max_iter:
                stop_reason = "max_iter"
            yield Iterate(problem, trace, stop_reason)
