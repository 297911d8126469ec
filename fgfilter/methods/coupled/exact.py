"""Exact inference on coupled chains, with the joint law of each connected component."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ...chains.chains import Chains
from ...compiler.steps import Channel, Step
from ...data.observations import Observations
from ...errors import TooExpensiveError, listing
from ...runtime.coding import logarithms, probabilities
from ...runtime.limits import amount, require_memory
from ...runtime.progress import Advance, report, silent
from ..beliefs import Beliefs
from ..block_beliefs import BlockBeliefs
from ..budget import planned
from ..flat_structure import FlatStructure, flatten
from ..graph import Backward, Forward
from ..runner import Runner
from ..statistics import Statistics
from . import joint_kernels
from .blocks import CoupledBlocks, CoupledPasses

_ADVICE = "Use method='gibbs', whose cost grows only linearly with the links, or method='auto'"

_PER_SUCCESSOR = 3
"""The multiply-adds that it takes to list a successor and add it in."""

_PER_LAW = 30
"""The multiply-adds that take as long as working out one chain's next law."""

_HOPELESS = 1e100
"""Costs are counted no further than this, so that they stay finite."""


class CoupledExact(CoupledBlocks):
    """The forward and backward passes over the joint states of each component."""

    name = "exact"
    decodes = True

    def prepare(self, budget: float) -> Self:
        self._refuse_sweeps()
        return self.with_blocks(self.components(), budget)

    def with_blocks(self, blocks: Sequence[np.ndarray], budget: float) -> Self:
        """Return the engine with these blocks of whole components, if it can afford them."""
        chains = self.model.chains
        members = tuple(tuple(block.tolist()) for block in blocks)
        costs = move_costs(chains, members)
        if costs.sum() > budget:
            costliest = members[costs.argmax()]
            cost = amount(costs.sum())
            if costs.max() == _HOPELESS:
                cost = f"over {cost}"
            raise TooExpensiveError(
                f"With exact inference a row costs more than the budget of {amount(budget)} "
                f"multiply-adds: {cost}. Parents and factors join the {len(costliest):,} chains "
                f"[{listing(chains.names[chain] for chain in costliest)}]. {_ADVICE}, or raise "
                "`budget`."
            )
        cells = sum(math.prod(chains.sizes[list(block)].tolist()) for block in members)
        require_memory(8 * cells, "The joint laws of exact inference", f"{_ADVICE}.")
        refusal = f"With exact inference {{}}. {_ADVICE}, or raise `budget`."
        return planned(self, replace(self.structure, blocks=members), 0, budget, refusal)

    @cached_property
    def cost(self) -> int:
        return super().cost + int(move_costs(self.model.chains, self.structure.blocks).sum())

    @cached_property
    def flat(self) -> FlatStructure:
        """The structure, for the kernels."""
        return flatten(self.structure)

    def passes(self, rows: Observations, advance: Advance = report) -> ExactPasses:
        return ExactPasses(self, rows, advance)

    def move(self, runner: Runner, beliefs: np.ndarray, base: np.ndarray) -> np.ndarray:
        links = self.model.chains.links
        scratch = joint_kernels.scratch_for(self.flat)
        moved = np.empty(beliefs.shape)
        for time, belief in enumerate(beliefs):
            matrices = base[time % len(base)]
            joint_kernels.predict(links, self.flat, matrices, belief, moved[time], scratch)
        return moved

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> Beliefs:
        if not smoothed:
            return super().infer(rows, smoothed, advance)
        passes = self.passes(rows, advance)
        beliefs = passes.run_all([Forward(0, likelihood=True), Backward()])
        sampler = partial(self._draw_paths, rows)
        return BlockBeliefs(self, beliefs, passes.likelihood.total(), sampler)

    def expect(self, rows: Observations) -> Statistics:
        passes = self.passes(rows)
        beliefs = passes.run_all([Forward(0, likelihood=True), Backward(counts=True)])
        passes.collect_laws(beliefs)
        statistics = passes.statistics(passes.likelihood.total(), beliefs[0], passes.counts)
        return replace(statistics, links=passes.link_sums)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        return self._states_of(self.passes(rows, advance).best_cells())

    def _draw_paths(self, rows: Observations, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._states_of(self.passes(rows).drawn_cells(count, rng))

    def _states_of(self, cells: np.ndarray) -> np.ndarray:
        """Turn each block's cell (..., blocks) into state indices (..., M)."""
        states = np.empty((*cells.shape[:-1], len(self.structure.sizes)), np.int64)
        for shape, blocks, variables in self.structure.by_shape:
            remaining = cells[..., blocks]
            for size, members in zip(shape[::-1], variables.T[::-1], strict=True):
                remaining, states[..., members] = np.divmod(remaining, size)
        return states


def move_costs(chains: Chains, blocks: Sequence[Sequence[int]]) -> np.ndarray:
    """Return, for each block, a bound on the multiply-adds of moving its joint law one row on."""
    infection = chains.links.infection
    possible = chains.moves()[0] > 0
    for _, laws, entries in chains.layout.by_size():
        possible[entries] |= infection[laws][..., None] == np.arange(laws.shape[1])
    moves = np.add.reduceat(possible, chains.layout.matrix_starts, dtype=float)
    per_law = _PER_LAW + np.diff(chains.links.parent_starts)
    members = np.concatenate(blocks)
    starts = np.cumsum([0, *map(len, blocks[:-1])])
    with np.errstate(over="ignore"):
        cells = np.multiply.reduceat(chains.sizes[members], starts, dtype=float)
        successors = np.multiply.reduceat(moves[members], starts)
        costs = _PER_SUCCESSOR * successors + cells * np.add.reduceat(per_law[members], starts)
    return np.minimum(costs, _HOPELESS)


class ExactPasses(CoupledPasses):
    """The passes that go backward, over filtered beliefs.

    Attributes
    ----------
    link_sums : the links' statistics, which a backward pass with counts adds to.
    """

    engine: CoupledExact

    def __init__(self, engine: CoupledExact, rows: Observations, advance: Advance) -> None:
        super().__init__(engine, rows, advance)
        self.link_sums = engine.model.chains.zero_link_statistics()
        self._scratch = joint_kernels.scratch_for(engine.flat)

    def _model_at(self, time: int) -> tuple[Any, ...]:
        """Return the first arguments of a kernel, for the move into a row."""
        chains = self.engine.model.chains
        drivers = self.rows.drivers
        base = chains.moves(None if drivers is None else drivers[time : time + 1])[0]
        return chains.links, self.engine.flat, base

    def _predicted(self, model: tuple[Any, ...], belief: np.ndarray) -> np.ndarray:
        predicted = np.empty(len(belief))
        joint_kernels.predict(*model, belief, predicted, self._scratch)
        return predicted

    def backward(
        self,
        step: Step,
        beliefs: np.ndarray,
        times: range,
        drivers: np.ndarray | None,
        messages: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> None:
        chains = self.engine.model.chains
        counting = Channel.COUNTS in step.extras
        moves = np.zeros((len(times), chains.layout.cells if counting else 0))
        for time in reversed(times):
            model = self._model_at(time)
            laws = (beliefs[time], self._predicted(model, beliefs[time]), beliefs[time + 1])
            totals = (moves[time - times.start], self.link_sums)
            joint_kernels.look_back(*model, *laws, *totals, self._scratch)
        if counting and counts is not None:
            inputs = None if drivers is None else drivers[times.start : times.stop]
            counts += chains.statistics(moves, inputs)

    def best_cells(self) -> np.ndarray:
        """Return each block's cell (T, blocks) on Viterbi's path. X_0 is summed out."""
        starts = self.engine.structure.cell_starts
        require_memory(2 * len(self.rows) * int(starts[-1]), "The best path", f"{_ADVICE}.")
        beliefs = self.filter()
        origins = np.zeros((len(self.rows), starts[-1]), np.int64)
        scores = logarithms(beliefs[1])
        for time in range(1, len(self.rows)):
            model = self._model_at(time)
            extended = np.empty(len(scores))
            joint_kernels.extend_best(*model, scores, extended, origins[time], self._scratch)
            # A row's evidence is, but for a constant, its filtered belief over its prediction.
            predicted = logarithms(self._predicted(model, beliefs[time]))
            predicted[predicted == -np.inf] = 0.0
            scores = extended + logarithms(beliefs[time + 1]) - predicted
            self.advance(1)
        cells = np.empty((len(self.rows), len(starts) - 1), np.int64)
        cells[-1] = [block.argmax() for block in np.split(scores, starts[1:-1])]
        for time in reversed(range(1, len(self.rows))):
            cells[time - 1] = origins[time, starts[:-1] + cells[time]]
        self.advance(1)
        return cells

    def drawn_cells(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw each block's cell (count, T, blocks) on whole paths, from the last row back."""
        starts = self.engine.structure.cell_starts
        beliefs = self.filter()
        cells = np.zeros((len(self.rows), len(starts) - 1, count), np.int64)
        for block, law in enumerate(np.split(probabilities(beliefs[-1]), starts[1:-1])):
            cumulative = law.cumsum()
            cells[-1, block] = cumulative.searchsorted((1 - rng.random(count)) * cumulative[-1])
        for time in reversed(range(1, len(self.rows))):
            model = self._model_at(time)
            laws = (beliefs[time], self._predicted(model, beliefs[time]))
            levels = 1 - rng.random(cells[time].shape)
            joint_kernels.draw_back(
                *model, *laws, cells[time], levels, cells[time - 1], self._scratch
            )
            self.advance(1)
        return cells.transpose(2, 0, 1)
