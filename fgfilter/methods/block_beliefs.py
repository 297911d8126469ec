"""Beliefs and predictions that are products of beliefs about blocks."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..data.observations import Observations
from ..emissions.quantiles import Level
from ..graphs.structure import Structure
from ..runtime.coding import probabilities
from ..runtime.progress import report
from ..runtime.randomness import draw
from .beliefs import Beliefs, independent_joint
from .engine import Engine
from .likelihood_tables import spans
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
        return joint_law(structure, partial(cells_of_block, structure, self._beliefs), variables)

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
        emissions = self._engine.emissions
        parts = [
            emissions.means(rows, laws) if level is None else emissions.quantiles(rows, laws, level)
            for rows, laws in self._laws(self.rows)
        ]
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


def cells_of_block(structure: Structure, beliefs: np.ndarray, block: int) -> np.ndarray:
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
