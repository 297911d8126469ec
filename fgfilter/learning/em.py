"""The EM loop."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..data.observations import Observations
from ..graphs.variables import Variables
from ..methods.method import Statistics
from ..methods.problem import Problem
from .executor import Executor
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
    has_data : whether any value was observed. If none was, a steady likelihood proves nothing.
    """

    rules: Rules
    max_iter: int
    tolerance: float
    anchor: Variables
    has_data: bool = True

    def iterate(
        self, starts: Iterable[Problem], executor: Executor, sequences: Sequence[Observations]
    ) -> Iterator[tuple[int, Iterate]]:
        """Alternate E-steps and M-steps, and yield the restart's number and its iterate after each.

        As many restarts as the executor can bear take turns.
        """
        waiting, running = enumerate(starts), deque[tuple[int, Iterate, Callable[[], Statistics]]]()
        while True:
            for restart, start in islice(waiting, executor.capacity - len(running)):
                running.append(
                    (restart, Iterate(start, (), "running"), executor.expect(start, sequences))
                )
            if not running:
                return
            restart, iterate, finish = running.popleft()
            iterate = self._after(iterate, finish())
            yield restart, iterate
            if iterate.stop_reason == "running":
                running.append((restart, iterate, executor.expect(iterate.problem, sequences)))

    def _after(self, iterate: Iterate, statistics: Statistics) -> Iterate:
        problem = maximise(iterate.problem, statistics, self.rules, self.anchor)
        trace = (*iterate.trace, statistics.log_likelihood)
        if not self.has_data:
            return Iterate(problem, trace, "no_data")
        # An approximate likelihood may pass through a peak, so one small change proves nothing.
        if len(trace) > 2 and (np.abs(np.diff(trace[-3:])) < self.tolerance).all():
            return Iterate(problem, trace, "converged")
        return Iterate(problem, trace, "max_iter" if len(trace) == self.max_iter else "running")
