"""What "exact" and "graph" share on coupled chains: the Graph Filter, with another prediction."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...compiler.steps import Binding, Channel, Direction, Step
from ...data.observations import Observations
from ...errors import ModelError
from ...runtime.progress import Advance, report, silent
from ..beliefs import Beliefs, Filter, JointLaw
from ..block_beliefs import BlockBeliefs, BlockFilter, BlockPredictions
from ..engine import Engine
from ..graph import Backward, Forward
from ..passes import Passes
from ..runner import Runner


class CoupledBlocks(Engine):
    """An engine whose beliefs are a product over blocks, which a subclass knows how to move."""

    filters = True
    takes_parents = True

    @abstractmethod
    def move(self, runner: Runner, beliefs: np.ndarray, base: np.ndarray) -> np.ndarray:
        """Return beliefs (T, cells) moved one row on, given the base matrices (T or 1, cells)."""

    def passes(self, rows: Observations, advance: Advance = report) -> CoupledPasses:
        """Return the passes over a sequence."""
        return CoupledPasses(self, rows, advance)

    def refusal_to_smooth(self) -> ModelError:
        """Return the error of a subclass that has no backward pass."""
        return ModelError(
            f"On chains that have parents, method {self.name!r} only filters, so it cannot use "
            "later rows, as smoothing or a `lag` does. These can: 'exact', 'gibbs', 'auto'."
        )

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        return rows * (2 if smoothed else 1), "row"

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> Beliefs:
        if smoothed:
            raise self.refusal_to_smooth()
        beliefs = self.passes(rows, advance).filter()
        return BlockBeliefs(self, beliefs, partial(self.log_likelihood, rows))

    def log_likelihood(self, rows: Observations) -> float:
        passes = self.passes(rows)
        passes.forward(Forward(self.radius, likelihood=True), self.initial()[None])
        return passes.likelihood.total()

    def start(self, joint: JointLaw | None = None) -> Filter:
        return CoupledFilter(self, BlockFilter.start(self, joint).beliefs)

    def restore(self, data: Any) -> Filter:
        return CoupledFilter(self, BlockFilter.from_data(self, data).beliefs)


class CoupledPasses(Passes):
    """The Graph Filter's passes, in which the engine makes each prediction."""

    engine: CoupledBlocks

    def predict(self, beliefs: np.ndarray, drivers: np.ndarray | None) -> np.ndarray:
        moved = np.empty(beliefs.shape)
        for times in self.tables.spans:
            part = slice(times.start, min(times.stop, len(beliefs)))
            if part.start >= part.stop:
                break
            base = self.engine.model.chains.moves(None if drivers is None else drivers[part])
            moved[part] = self.engine.move(self, beliefs[part], base)
            report(0)
        return moved

    def run(self, step: Step, bindings: Mapping[Channel, Binding], times: range) -> int | None:
        if step.direction != Direction.FORWARD or Channel.TABLE not in bindings:
            return super().run(step, bindings, times)
        bindings = {**self.constants, **bindings}
        for time in times:
            if super().run(step, bindings, range(time, time + 1)) is not None:
                return time
            if time + 1 < len(self.rows):
                # The step has predicted the next row as if no chain had parents.
                filtered = _row(bindings[Channel.BELIEF], time)
                base = _row(bindings[Channel.TRANSITION], time)
                _row(bindings[Channel.NEXT], time)[:] = self.engine.move(self, filtered, base)
        return None


def _row(binding: Binding, time: int) -> np.ndarray:
    """Return a view (1, cells) of the row that a step reads or writes at some time."""
    array, shift = binding
    return array[(time + shift) % len(array)][None]


@dataclass(frozen=True, eq=False)
class CoupledFilter(BlockFilter):
    """A `BlockFilter` that moves its beliefs by the engine's rule."""

    engine: CoupledBlocks

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[CoupledFilter, float]:
        if keep > 1 and not self.engine.smooths:
            raise self.engine.refusal_to_smooth()
        return super().after(rows, keep, advance)

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        if len(recalled) > len(rows):
            # The engine's own rule for looking back takes one row at a time.
            return Filter.after_each(self, rows, recalled, advance)
        return super().after_each(rows, recalled, advance)

    def _passes(self, rows: Observations, advance: Advance) -> Passes:
        return self.engine.passes(rows, advance)

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> BlockBeliefs:
        beliefs = self.beliefs.copy()
        if smoothed:
            times = range(len(beliefs) - 1)
            self.engine.passes(rows).backward(Backward(), beliefs, times, rows.drivers)
        return BlockBeliefs(self.engine, beliefs[: count + 1].copy(), log_likelihood)

    def ahead(self, rows: Observations) -> MovedPredictions:
        passes = self.engine.passes(rows)
        beliefs = passes.new_beliefs(len(rows))
        beliefs[0] = self.beliefs[-1]
        for time in range(len(rows)):
            drivers = None if rows.drivers is None else rows.drivers[time:]
            beliefs[time + 1] = passes.predict(beliefs[time][None], drivers)[0]
        return MovedPredictions(self.engine, rows, beliefs[1:], beliefs[:-1])

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> MovedPredictions:
        passes = self.engine.passes(rows, advance)
        beliefs = passes.new_beliefs(len(rows), copies=3)
        beliefs[0] = self.beliefs[-1]
        passes.forward(Forward(self.engine.radius), beliefs)
        # Keep the belief from which each target is predicted, and move it on a row at a time.
        beliefs = beliefs[:-horizon][-len(targets) :]
        for remaining in reversed(range(horizon)):
            first = len(rows) - len(beliefs) - remaining
            earlier = beliefs
            beliefs = passes.predict(earlier, rows.rows(slice(first, None)).drivers)
        return MovedPredictions(self.engine, targets, beliefs, earlier)


class MovedPredictions(BlockPredictions):
    """Predictions that keep the beliefs one row `earlier`, to draw states by moving from there.

    Children of one parent then rise and fall together, even if they are in different blocks.
    """

    def __init__(
        self, engine: Engine, rows: Observations, beliefs: np.ndarray, earlier: np.ndarray
    ) -> None:
        super().__init__(engine, rows, beliefs)
        self._earlier = BlockPredictions(engine, rows, earlier)

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        before = self._earlier.draw_states(time, count, rng)
        return self._engine.model.chains.draw_next(before, rng, self.rows.drivers, time)
