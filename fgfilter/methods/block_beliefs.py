"""Beliefs, predictions and a filter's state, as products of beliefs about blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from ..data.observations import Observations
from ..emissions.family import Level
from ..graphs.structure import Structure
from ..runtime.coding import probabilities
from ..runtime.progress import Advance, report, silent
from ..runtime.randomness import draw
from .beliefs import Beliefs, Filter, JointLaw, independent_joint
from .engine import Engine
from .graph import Backward, Forward
from .likelihood_tables import spans
from .passes import Passes
from .runner import Runner

PathSampler = Callable[[int, np.random.Generator], np.ndarray]
"""Draws so many whole paths (count, T, M)."""


class BlockBeliefs(Beliefs):
    """A row of `beliefs` for X_0, then one for each row. The marginals may take over that array.

    `log_likelihood` may be a function that works it out. Without `draw_paths`, the rows are drawn
    one by one.
    """

    def __init__(
        self,
        engine: Engine,
        beliefs: np.ndarray,
        log_likelihood: float | Callable[[], float],
        draw_paths: PathSampler | None = None,
    ) -> None:
        self._engine = engine
        self._beliefs = beliefs[1:]
        self._log_likelihood = log_likelihood
        self._draw_paths = draw_paths
        marginals = Runner(engine).marginals(beliefs)
        self.initial = marginals[0]
        self.marginals = marginals[1:]
        self.pruned = np.zeros(len(self.marginals))

    def log_likelihood(self) -> float:
        return self._log_likelihood() if callable(self._log_likelihood) else self._log_likelihood

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        structure = self._engine.structure
        return joint_law(structure, partial(_cells_of_block, structure, self._beliefs), variables)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        if self._draw_paths is not None:
            return self._draw_paths(count, rng)
        drawn = []
        for belief in self._beliefs:
            drawn.append(_draw_states(self._engine.structure, belief, count, rng))
            report(1)
        return np.stack(drawn, axis=1)

    def predictions(self, rows: Observations) -> BlockPredictions:
        return BlockPredictions(self._engine, rows, self._beliefs)


class BlockPredictions:
    """`Predictions` from a row of predicted beliefs for each of the `rows`."""

    def __init__(self, engine: Engine, rows: Observations, beliefs: np.ndarray) -> None:
        self._engine = engine
        self.rows = rows
        self._beliefs = beliefs

    def summary(self, level: Level | None) -> Observations:
        return self._summary(self.rows, level)

    def cdf(self, given: Observations) -> Observations:
        return self._summary(self.rows.holding(given), "cdf")

    def least_tails(self) -> np.ndarray:
        return np.zeros(len(self.rows.factors))

    def _summary(self, given: Observations, level: Level | None) -> Observations:
        emissions = self._engine.emissions
        if level is None:
            parts = [emissions.means(rows, laws) for rows, laws in self._laws(given)]
        else:
            parts = [emissions.quantiles(rows, laws, level) for rows, laws in self._laws(given)]
        values = np.concatenate([part.values for part in parts])
        return replace(self.rows, values=values, widths=parts[0].widths, starts=parts[0].starts)

    def scores(self, given: Observations) -> np.ndarray:
        emissions = self._engine.emissions
        starts = self._engine.structure.table_starts
        return np.concatenate([emissions.log_scores(*pair, starts) for pair in self._laws(given)])

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return _draw_states(self._engine.structure, self._beliefs[time], count, rng)

    def _laws(self, rows: Observations) -> Iterator[tuple[Observations, np.ndarray]]:
        """Yield some rows at a time, with the law over every factor's table in each."""
        runner = Runner(self._engine)
        for times in spans(self._engine, len(rows)):
            part = slice(times.start, times.stop)
            yield rows.rows(part), runner.laws(self._beliefs[part])
            report(len(times))


@dataclass(frozen=True, eq=False)
class BlockFilter(Filter):
    """`beliefs` has the belief before the rows that the filter recalls, then one for each."""

    engine: Engine
    beliefs: np.ndarray

    @classmethod
    def start(cls, engine: Engine, joint: JointLaw | None) -> BlockFilter:
        """Return the filter before any row."""
        if joint is None:
            return cls(engine, engine.initial()[None])
        laws = [joint(block).ravel() for block in engine.structure.blocks]
        return cls(engine, np.concatenate(laws)[None])

    def as_data(self) -> dict[str, Any]:
        return {"blocks": self.engine.structure.blocks, "beliefs": self.beliefs}

    @classmethod
    def from_data(cls, engine: Engine, data: dict[str, Any]) -> BlockFilter:
        """Return the filter that `as_data` described, whose blocks may be in another order."""
        blocks = tuple(data["blocks"])
        if blocks == engine.structure.blocks:
            return cls(engine, data["beliefs"])
        ends = np.cumsum([engine.model.chains.sizes[list(block)].prod() for block in blocks])
        columns = dict(zip(blocks, np.split(data["beliefs"], ends[:-1], axis=1), strict=True))
        return cls(engine, np.hstack([columns[block] for block in engine.structure.blocks]))

    def after(self, rows: Observations, keep: int, advance: Advance = silent) -> tuple[Self, float]:
        passes = self._passes(rows, advance)
        latest = self.beliefs[-1:].repeat(len(rows) + 1 if keep else 1, axis=0)
        passes.forward(Forward(self.engine.radius, likelihood=keep > 0), latest)
        if len(latest) <= keep:
            latest = np.concatenate([self.beliefs[:-1], latest])
        return type(self)(self.engine, latest[-keep - 1 :]), passes.likelihood.total()

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        lag = len(recalled) - len(rows)
        passes = self._passes(rows, advance)
        beliefs = passes.new_beliefs(len(recalled), copies=3 if lag else 1)
        beliefs[: lag + 1] = self.beliefs[-lag - 1 :]
        passes.forward(Forward(self.engine.radius, likelihood=True), beliefs[lag:])
        running = type(self)(self.engine, beliefs[-lag - 2 :].copy())
        if lag:
            beliefs = _at_fixed_lag(passes, beliefs, recalled, lag)
        log_likelihood = passes.likelihood.total()
        return running, BlockBeliefs(self.engine, beliefs, log_likelihood), log_likelihood

    def _passes(self, rows: Observations, advance: Advance) -> Passes:
        return Passes(self.engine, rows, advance)

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> BlockBeliefs:
        beliefs = self.beliefs
        if smoothed:
            beliefs = beliefs.copy()
            times = range(len(beliefs) - 1)
            Runner(self.engine).backward(Backward(), beliefs, times, rows.drivers)
        return BlockBeliefs(self.engine, beliefs[: count + 1].copy(), log_likelihood)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        structure = self.engine.structure
        latest = partial(_cells_of_block, structure, self.beliefs[-1:])
        return joint_law(structure, latest, variables)[0]

    def ahead(self, rows: Observations) -> BlockPredictions:
        runner = Runner(self.engine)
        beliefs = runner.new_beliefs(len(rows))
        beliefs[0] = self.beliefs[-1]
        runner.drift(beliefs, rows.drivers)
        return BlockPredictions(self.engine, rows, beliefs[1:])

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> BlockPredictions:
        passes = Passes(self.engine, rows, advance)
        beliefs = passes.new_beliefs(len(rows))
        beliefs[0] = self.beliefs[-1]
        passes.forward(Forward(self.engine.radius), beliefs)
        # Keep the belief from which each target is predicted, and move it on a row at a time.
        beliefs = beliefs[:-horizon][-len(targets) :]
        for moved in range(horizon):
            first = len(rows) - len(beliefs) - horizon + moved + 1
            beliefs = passes.predict(beliefs, rows.rows(slice(first, None)).drivers)
        return BlockPredictions(self.engine, targets, beliefs)


def _at_fixed_lag(runner: Runner, filtered: np.ndarray, rows: Observations, lag: int) -> np.ndarray:
    """Smooth the belief about each row but the last `lag`, by that many later rows.

    All the rows step back together. Both arrays begin with the belief before the first row.
    """
    smoothed = filtered[lag + 1 :]
    for first in range(lag, 0, -1):
        drivers = rows.rows(slice(first, None)).drivers
        smoothed = runner.look_back(filtered[first : first + len(smoothed)], smoothed, drivers)
        report(0)
    initial = runner.look_back(filtered[:1], smoothed[:1], rows.drivers)
    return np.concatenate([initial, smoothed])


def _cells_of_block(structure: Structure, beliefs: np.ndarray, block: int) -> np.ndarray:
    """Return one block's part of some beliefs (T, cells)."""
    return beliefs[:, structure.cell_starts[block] : structure.cell_starts[block + 1]]


def joint_law(
    structure: Structure, beliefs: Callable[[int], np.ndarray], variables: Sequence[int]
) -> np.ndarray:
    """Return the law (T, L_1, ..., L_k) of some variables, given the beliefs about each block."""
    laws = []
    for block in dict.fromkeys(structure.block_of[variable] for variable in variables):
        members = structure.blocks[block]
        law = probabilities(beliefs(block)).reshape(-1, *[structure.sizes[v] for v in members])
        unwanted = tuple(1 + axis for axis, v in enumerate(members) if v not in variables)
        wanted = [variable for variable in members if variable in variables]
        laws.append((wanted, law.sum(axis=unwanted)))
    return independent_joint(laws, variables)


def _draw_states(
    structure: Structure, belief: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw state indices (count, M) from one row of beliefs."""
    states = np.empty((count, len(structure.sizes)), dtype=np.intp)
    for shape, blocks, variables in structure.by_shape:
        cells = structure.cell_starts[blocks, None] + np.arange(math.prod(shape))
        drawn = draw(probabilities(belief[cells]), rng, (count, len(blocks)))
        # A cell's digits are its variables' states, with the last variable's changing fastest.
        for size, members in zip(shape[::-1], variables.T[::-1], strict=True):
            drawn, states[:, members] = np.divmod(drawn, size)
    return states
