"""The EM loop."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..methods.engine import Engine
from ..methods.statistics import Statistics
from .executor import Executor
from .maximisation import maximise
from .momentum import extrapolated
from .rules import Rules

_PLATEAU = 200.0
"""A change of the log-likelihood below this many tolerances no longer improves forecasts."""

_MOMENTUM = 0.5
"""The next E-step is taken this share of the last step further on."""


class Iterate(NamedTuple):
    """The parameters after some iterations, and the log-likelihood before each."""

    engine: Engine
    trace: tuple[float, ...]
    stop_reason: str


class _Turn(NamedTuple):
    """A restart, the parameters that its E-step began with, and the call that finishes that."""

    restart: int
    iterate: Iterate
    origin: Engine
    finish: Callable[[], Statistics]


@dataclass(frozen=True)
class Schedule:
    """What every restart shares.

    Attributes
    ----------
    tolerance : a change of the log-likelihood that counts as none.
    anchor : the parameters that say how pseudo-counts are spread.
    has_data : whether any value was observed. If none was, a steady likelihood proves nothing.
    predictive : whether to use momentum, and to stop once forecasts no longer improve.
    """

    rules: Rules
    max_iter: int
    tolerance: float
    anchor: Chains
    has_data: bool = True
    predictive: bool = False

    def iterate(
        self, starts: Iterable[Engine], executor: Executor, sequences: Sequence[Observations]
    ) -> Iterator[tuple[int, Iterate]]:
        """Alternate E-steps and M-steps, and yield the restart's number and its iterate after each.

        Up to `executor.capacity` restarts are under way at once, and take turns.
        """
        waiting, running = enumerate(starts), deque[_Turn]()

        def begin(restart: int, iterate: Iterate, origin: Engine) -> None:
            running.append(_Turn(restart, iterate, origin, executor.expect(origin, sequences)))

        while True:
            for restart, start in islice(waiting, executor.capacity - len(running)):
                begin(restart, Iterate(start, (), "running"), start)
            if not running:
                return
            restart, last, origin, finish = running.popleft()
            statistics = finish()
            trace = (*last.trace, statistics.log_likelihood)
            engine = maximise(origin, statistics, self.rules, self.anchor)
            iterate = Iterate(engine, trace, self._stop_reason(trace))
            yield restart, iterate
            if iterate.stop_reason == "running":
                begin(restart, iterate, self._next_origin(last.engine, iterate))

    def _next_origin(self, before: Engine, iterate: Iterate) -> Engine:
        """Return where the next E-step is taken: Nesterov's point, while the likelihood rises."""
        trace = iterate.trace
        if self.predictive and len(trace) > 1 and trace[-1] > trace[-2]:
            return extrapolated(before, iterate.engine, _MOMENTUM, self.rules)
        return iterate.engine

    def _stop_reason(self, trace: tuple[float, ...]) -> str:
        if not self.has_data:
            return "no_data"
        # An approximate likelihood may pass through a peak, so one small change proves nothing.
        if len(trace) > 2:
            earlier, latest = np.diff(trace[-3:])
            change = np.maximum(abs(earlier), abs(latest))
            if change < self.tolerance:
                return "converged"
            # Changes that are small but growing are those of a fit that is leaving a saddle.
            if self.predictive and change < _PLATEAU * self.tolerance and latest <= abs(earlier):
                return "plateau"
        return "max_iter" if len(trace) == self.max_iter else "running"
