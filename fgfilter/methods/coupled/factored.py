"""The factored filter: "graph" on coupled chains.

Each chain moves by its matrix averaged over its parents' marginals, as if they were independent of
it and of each other. That is right where the parents' states are known. Elsewhere an infection
echoes back to its source, and the filter can be far off.
"""

from __future__ import annotations

from typing import Self

import numpy as np

from ...chains.link_kernels import CONTAGION, TABLE, Links
from ...compiler.steps import Channel
from ...data.observations import Observations
from ...runtime.jit import compiled
from ..budget import planned
from ..runner import Runner
from ..statistics import Statistics
from ..summaries import Predict
from .blocks import CoupledBlocks


class Factored(CoupledBlocks):
    """The Graph Filter, which predicts each chain from the marginals of its parents."""

    name = "graph"
    smooths = False

    def prepare(self, budget: float) -> Self:
        self._refuse_sweeps()
        return planned(self, self.structure, self.radius, budget)

    def describe(self) -> str:
        return f"{self.name} at radius {self.radius}, with a factored prediction"

    @property
    def cost(self) -> int:
        links = self.model.chains.links
        return super().cost + len(links.parent) + len(links.tables)

    def move(self, runner: Runner, beliefs: np.ndarray, base: np.ndarray) -> np.ndarray:
        links = self.model.chains.links
        marginals = runner.marginals(beliefs.copy())
        matrices = np.empty((len(beliefs), base.shape[1]))
        matrices[:] = base
        _average_matrices(links, -np.expm1(-links.hazard), marginals, matrices)
        moved = np.empty(beliefs.shape)
        bindings = {
            Channel.BELIEF: (beliefs, 0),
            Channel.TRANSITION: (matrices, 0),
            Channel.NEXT: (moved, 0),
        }
        runner.run(Predict(), bindings, range(len(beliefs)))
        return moved

    def expect(self, rows: Observations) -> Statistics:
        raise self.refusal_to_smooth()


@compiled
def _average_matrices(
    links: Links, transmits: np.ndarray, marginals: np.ndarray, matrices: np.ndarray
) -> None:
    """Turn base matrices (T, cells) into their means under the parents' marginals (T, M, L).

    `transmits` (E,) is the chance that each link transmits if its parent is infectious.
    """
    for time in range(len(matrices)):
        for chain in range(len(links.sizes)):
            start = links.matrix_starts[chain]
            matrix = matrices[time, start : start + links.sizes[chain] ** 2]
            if links.rule[chain] == CONTAGION:
                _average_contagion(links, transmits, marginals[time], chain, matrix)
            elif links.rule[chain] == TABLE:
                _average_table(links, marginals[time], chain, matrix)


@compiled
def _average_contagion(
    links: Links, transmits: np.ndarray, marginals: np.ndarray, chain: int, matrix: np.ndarray
) -> None:
    # The two are kept apart, since 1 - escape would round a small chance to 0.
    escape = 1.0
    caught = 0.0
    for link in range(links.parent_starts[chain], links.parent_starts[chain + 1]):
        parent = links.parent[link]
        infectious = 0.0
        harmless = 0.0
        for state in range(links.sizes[parent]):
            if links.infectious[links.infectious_of[link], state]:
                infectious += marginals[parent, state]
            else:
                harmless += marginals[parent, state]
        caught += escape * infectious * transmits[link]
        escape *= harmless + infectious * (1 - transmits[link])
    size = links.sizes[chain]
    for state in range(size):
        target = links.infection[links.law_starts[chain] + state]
        if target >= 0:
            for cell in range(state * size, (state + 1) * size):
                matrix[cell] *= escape
            matrix[state * size + target] += caught


@compiled
def _average_table(links: Links, marginals: np.ndarray, chain: int, matrix: np.ndarray) -> None:
    size = links.sizes[chain]
    matrix[:] = 0.0
    # Each offset in the table stands for one joint state of the parents.
    for offset in range(0, links.own_stride[chain], size):
        weight = 1.0
        for link in range(links.parent_starts[chain], links.parent_starts[chain + 1]):
            parent = links.parent[link]
            parent_state = offset // links.stride[link] % links.state_counts[parent]
            phases = links.sizes[parent] // links.state_counts[parent]
            chance = 0.0
            for phase in range(phases):
                chance += marginals[parent, parent_state * phases + phase]
            weight *= chance
        if weight == 0:
            continue
        for state in range(size):
            row = links.table_starts[chain] + state * links.own_stride[chain] + offset
            for following in range(size):
                matrix[state * size + following] += weight * links.tables[row + following]
