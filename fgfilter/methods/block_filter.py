"""The running state of the Graph Filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..data.observations import Observations
from ..runtime.progress import Advance, silent
from .beliefs import Filter, JointLaw
from .block_beliefs import BlockBeliefs, BlockPredictions, cells_of_block, joint_law
from .engine import Engine
from .graph import Backward, Forward
from .passes import Passes
from .runner import Runner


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
        ends = np.cumsum([engine.model.variables.sizes[list(block)].prod() for block in blocks])
        columns = dict(zip(blocks, np.split(data["beliefs"], ends[:-1], axis=1), strict=True))
        return cls(engine, np.hstack([columns[block] for block in engine.structure.blocks]))

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[BlockFilter, float]:
        passes = Passes(self.engine, rows, advance)
        latest = np.repeat(self.beliefs[-1:], len(rows) + 1 if keep else 1, axis=0)
        passes.forward(Forward(self.engine.radius, likelihood=keep > 0), latest)
        recalled = np.concatenate([self.beliefs[:-1], latest])[-keep - 1 :]
        return BlockFilter(self.engine, recalled), passes.likelihood.total()

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> BlockBeliefs:
        beliefs = self.beliefs.copy()
        if smoothed:
            times = range(len(beliefs) - 1)
            Runner(self.engine).backward(Backward(), beliefs, times, rows.drivers)
        return BlockBeliefs(self.engine, beliefs[: count + 1].copy(), log_likelihood)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        structure = self.engine.structure
        latest = partial(cells_of_block, structure, self.beliefs[-1:])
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
