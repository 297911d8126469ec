"""Stochastic EM, whose E-steps sample paths and carry them on from one iteration to the next.

While the parameters are still on their way, a few sweeps show the direction. Once their
progress is lost in the noise, the E-steps begin to average more sweeps.

The average is over sweeps under the same parameters, and not over iterations. Many statistics are
residuals or gradients at the present parameters, so those of two iterations cannot be added.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from ..chains.chains import Chains
from ..data.observations import Observations
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.gibbs.run import Purpose, Run, seeded
from ..methods.gibbs.target import Target
from ..methods.statistics import Statistics
from .counting import Counting
from .em import Ascent, Iterate, Schedule
from .executor import Executor
from .rules import Rules

_STAGES = (1 / 16, 1)
"""The share of the full sweeps that an E-step makes in each stage."""

_SWEEPS = (4, 20)
_QUICK_STATES = 20_000
"""By default a run's full sweeps draw this many states, within those bounds on their number."""

_BURN_IN = 10
"""The sweeps that a run discards before the first E-step, since it begins on unlikely paths."""

_WINDOW = 10
"""The iterations in which a trend is looked for, and so the fewest of a stage."""

_SLOW = 0.003
"""Chances that change by less than this share at each iteration have as good as settled."""

_NEGLIGIBLE = 1e-4
"""Added to a chance, so that one on its way to 0 settles too."""


def ascent_from(
    start: Iterate, schedule: Schedule, executor: Executor, sequences: Sequence[Observations]
) -> Ascent:
    """Return the kind of EM that suits the method of a start."""
    samples = isinstance(start.engine, Gibbs) and not isinstance(executor, Counting)
    kind = StochasticAscent if samples else Ascent
    return kind(start, schedule, executor, sequences)


class StochasticAscent(Ascent):
    """Stochastic EM from one start. Each sequence has a few independent runs of the sampler."""

    def __init__(
        self,
        start: Iterate,
        schedule: Schedule,
        executor: Executor,
        sequences: Sequence[Observations],
    ) -> None:
        # Several sequences keep the cores busy by themselves, so each has fewer and longer runs.
        self._runs_each = math.ceil(Gibbs.runs / len(sequences))
        # The emissions' statistics can be added but not divided. So the runs' are added up, which
        # counts the data several times, and the prior counts as many times.
        sharings = (each._replace(prior=each.prior * self._runs_each) for each in schedule.rules)
        super().__init__(start, replace(schedule, rules=Rules(*sharings)), executor, sequences)
        self._stage = 0
        self._parameters = deque[np.ndarray](maxlen=_WINDOW)  # The latest of this stage.
        self._paths: list[np.ndarray | None] = [None] * (self._runs_each * len(sequences))

    def begin_iteration(self) -> None:
        engine = self._origin
        assert isinstance(engine, Gibbs)
        iteration = len(self._last.trace)
        states = sum(map(len, self._sequences)) * len(engine.model.chains.names)
        full_sweeps = engine.sweeps or np.clip(_QUICK_STATES // states, *_SWEEPS)
        sweeps = math.ceil(full_sweeps * _STAGES[self._stage] * Gibbs.runs / self._runs_each)
        # A sequence's runs share its tables of likelihoods, which can cost more than their sweeps.
        targets = [engine.target(rows) for rows in self._sequences]
        calls = []
        for run, paths in enumerate(self._paths):
            key = self._last.restart, iteration, run
            target = targets[run // self._runs_each]
            calls.append(partial(_carry_on, target, paths, sweeps, key))
        finish_runs = self._executor.run(calls, engine.workers)

        def finish_e_step() -> Statistics:
            shares, paths = zip(*finish_runs(), strict=True)
            self._paths = list(paths)
            total = engine.for_m_step(reduce(add, shares))
            return replace(total, log_likelihood=total.log_likelihood / self._runs_each)

        self._finish_e_step = finish_e_step

    def _next_origin(self, before: Engine, iterate: Iterate) -> Engine:
        # Momentum would carry the noise on as well.
        return iterate.engine

    def _is_climbing(self, trace: tuple[float, ...]) -> bool:
        latest = np.array(trace[-_WINDOW:])
        # It takes three values to tell a trend from noise.
        if len(latest) < 3 or latest[-1] <= latest[0]:
            return False
        return has_trend(latest, self._schedule.tolerance)

    def _settled(self, trace: tuple[float, ...]) -> str | None:
        """Go on to the next stage once nothing has a trend, and stop after the last."""
        self._parameters.append(_log_parameters(self._origin.model.chains))
        if len(self._parameters) < _WINDOW:
            return None
        # The trace speaks for the emissions too, but can stay level while two causes trade places.
        tolerance = self._schedule.tolerance
        if has_trend(np.array(trace[-_WINDOW:]), tolerance):
            return None
        if has_trend(np.array(self._parameters), _SLOW):
            return None
        if self._stage + 1 < len(_STAGES):
            self._stage += 1
            self._parameters.clear()
            return None
        return "converged" if tolerance else None


def _carry_on(
    target: Target,
    paths: np.ndarray | None,
    sweeps: int,
    key: tuple[int, ...],
) -> tuple[Statistics, np.ndarray]:
    """Sweep on from some paths. Return the mean statistics of the sweeps, and the last paths."""
    run = Run(target, seeded(target.engine, Purpose.LEARNING, *key), paths)
    if paths is None:
        run.sweep(_BURN_IN)
    return run.statistics(sweeps), run.paths


def _log_parameters(chains: Chains) -> np.ndarray:
    """Return the logarithms of the chances of the chains' moves, held above a floor."""
    chances = np.concatenate([chains.moves()[0], chains.links.hazard, chains.links.tables])
    if chains.durations is not None:
        chances = np.append(chances, chains.durations.laws)
    return np.log(chances + _NEGLIGIBLE)


def has_trend(series: np.ndarray, least_step: float) -> bool:
    """Return whether some series (n, ...) move further, on the whole, than noise explains.

    The halves of each series are compared. One that moves by less than `least_step` at each step
    counts as level, however steady it is.
    """
    half = len(series) // 2
    shift = series[-half:].mean(axis=0) - series[:half].mean(axis=0)
    # Second differences are blind to a trend. For a random walk, this is the variance of a step.
    step_variance = np.mean(np.diff(series, 2, axis=0) ** 2, axis=0) / 2
    # The halves of a random walk differ by about this variance. Those of a level series do less.
    allowed = 2 / 3 * half * step_variance + (half * least_step) ** 2
    # Sums over the series are compared, since one of thousands will always seem to have a trend.
    moving = np.ptp(series, axis=0) > 0
    return bool(np.sum(shift**2 * moving) > np.sum(allowed * moving))
