"""Expectation-maximisation: the loop, its M-step, its momentum and its rule for stopping."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..methods.engine import Engine
from ..methods.statistics import Statistics
from .executor import Executor
from .rules import Rules

_PLATEAU = 200.0
"""A change of the log-likelihood below this many tolerances no longer improves forecasts."""

_MOMENTUM = 0.5
"""The next E-step is taken this share of the last step further on."""

_LARGEST_RATIO = 2.0
"""Momentum moves no parameter by more than this factor, up or down."""


class Iterate(NamedTuple):
    """The parameters of one start after some iterations, and the log-likelihood before each.

    Where paths are sampled, the `trace` holds their joint log density with the data instead.
    Starts cannot be compared by that, so if there are several, each ends with an `estimate` of its
    log-likelihood. `climbing` says that `max_iter` cut the start short while its trace was rising.
    """

    restart: int
    engine: Engine
    trace: tuple[float, ...] = ()
    stop_reason: str = "running"
    estimate: float | None = None
    climbing: bool = False

    @property
    def merit(self) -> tuple[bool, float]:
        """What starts are ranked by. One that was interrupted before its estimate comes last."""
        if self.estimate is None:
            return False, self.trace[-1]
        return True, self.estimate

    def spared(self, max_iter: int) -> int:
        """Return how many iterations this start has turned out not to need."""
        if self.stop_reason == "running":
            return 0
        return max_iter - len(self.trace)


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


class Ascent:
    """EM from one start. An iteration has two halves, so that starts can share a cluster."""

    def __init__(
        self,
        start: Iterate,
        schedule: Schedule,
        executor: Executor,
        sequences: Sequence[Observations],
    ) -> None:
        self._last = start
        self._schedule = schedule
        self._executor = executor
        self._sequences = sequences
        self._origin = start.engine  # The parameters of the next E-step.

    def begin_iteration(self) -> None:
        """Set the E-step going."""
        self._finish_e_step = self._executor.expect(self._origin, self._sequences)

    def finish_iteration(self) -> Iterate:
        """Wait for the E-step, and do the M-step."""
        schedule = self._schedule
        before = self._last
        statistics = self._finish_e_step()
        engine = maximise(self._origin, statistics, schedule.rules, schedule.anchor)
        trace = (*before.trace, statistics.log_likelihood)
        self._last = Iterate(before.restart, engine, trace, self._stop_reason(trace))
        if self._last.stop_reason == "running":
            self._origin = self._next_origin(before.engine, self._last)
        elif self._last.stop_reason == "max_iter" and schedule.tolerance > 0:
            # With no tolerance, the user has asked for exactly this many iterations.
            self._last = self._last._replace(climbing=self._is_climbing(trace))
        return self._last

    def _next_origin(self, before: Engine, iterate: Iterate) -> Engine:
        """Return where the next E-step is taken: Nesterov's point, while the likelihood rises."""
        trace = iterate.trace
        if self._schedule.predictive and len(trace) > 1 and trace[-1] > trace[-2]:
            return _extrapolated(before, iterate.engine, _MOMENTUM, self._schedule.rules)
        return iterate.engine

    def _stop_reason(self, trace: tuple[float, ...]) -> str:
        if not self._schedule.has_data:
            return "no_data"
        if reason := self._settled(trace):
            return reason
        return "max_iter" if len(trace) == self._schedule.max_iter else "running"

    def _is_climbing(self, trace: tuple[float, ...]) -> bool:
        """Return whether the last two gains, or the only one, were too large to stop at."""
        least = self._schedule.tolerance
        if self._schedule.predictive:
            least *= _PLATEAU
        gains = np.diff(trace[-3:])
        return bool(gains.size and gains.min() >= least)

    def _settled(self, trace: tuple[float, ...]) -> str | None:
        """Return why more iterations would gain nothing, if that is so."""
        # An approximate likelihood may pass through a peak, so one small change proves nothing.
        if len(trace) < 3:
            return None
        tolerance = self._schedule.tolerance
        earlier, latest = np.diff(trace[-3:])
        change = np.maximum(abs(earlier), abs(latest))
        if change < tolerance:
            return "converged"
        # Changes that are small but growing are those of a fit that is leaving a saddle.
        if self._schedule.predictive and change < _PLATEAU * tolerance and latest <= abs(earlier):
            return "plateau"
        return None


def take_turns(ascents: Iterable[Ascent], capacity: int) -> Iterator[Iterate]:
    """Run each ascent to its end, up to `capacity` at once, and yield every iterate."""
    waiting = iter(ascents)
    running = deque[Ascent]()
    while True:
        for ascent in islice(waiting, capacity - len(running)):
            ascent.begin_iteration()
            running.append(ascent)
        if not running:
            return
        ascent = running.popleft()
        iterate = ascent.finish_iteration()
        yield iterate
        if iterate.stop_reason == "running":
            ascent.begin_iteration()
            running.append(ascent)


def maximise(engine: Engine, statistics: Statistics, rules: Rules, start: Chains) -> Engine:
    """Return the engine with the parameters that best explain the statistics.

    Each row of a transition matrix, and each initial law, gains the prior's pseudo-counts, spread
    as that row is in `start`. A row with no counts at all stays as it was.
    """
    chains = engine.model.chains.m_step(
        statistics.initial, statistics.transition, rules.variables, start, statistics.links
    )
    emissions = engine.emissions.m_step(statistics.emissions, rules.factors)
    return engine.with_parameters(chains, emissions)


def _extrapolated(before: Engine, after: Engine, share: float, rules: Rules) -> Engine:
    """Return `after`, moved on by a share of the way from `before`, in logarithms.

    This moves the transition matrices, and the parameters of the emissions that read a sum. What
    did not change stays as it is, so zeros, ties and fixed values are kept.
    """
    ratios = partial(_ratios, share=share)
    chains = after.model.chains
    chains = chains.extrapolated(ratios(before.model.chains.moves()[0], chains.moves()[0]))
    emissions = after.emissions.extrapolated(before.emissions, ratios, rules.factors)
    return after.with_parameters(chains, emissions)


def _ratios(before: np.ndarray, after: np.ndarray, share: float) -> np.ndarray:
    """Return what to multiply by: 1 where a value is or was 0, or has changed sign."""
    with np.errstate(all="ignore"):
        ratios = after / before
    ratios = np.where(np.isfinite(ratios) & (ratios > 0), ratios, 1.0)
    return np.clip(ratios**share, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
