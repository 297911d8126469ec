"""What the methods' names stand for on a model that has semi-Markov chains.

Each is a `Composite` of `Phased` parts, so a cluster cuts it between connected components.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..chains.chains import Chains
from ..graphs.overlapping import Blocks
from .budget import planned
from .composite import Composite
from .engine import Engine
from .parts import Part
from .phased import Phased

_EXACT_CELLS = 1 << 14
"""The most joint phases, held for each row, on which "auto" runs exact inference."""

_EXACT_COST = 20_000_000
"""The multiply-adds per row, some milliseconds, that "auto" spends on exact inference in all."""

_REFUSAL = (
    "With exact inference {}. Each state has a phase for each row of the longest visit. Use "
    "method='auto' or shorter durations, or raise `budget`."
)


def phase_counts(chains: Chains) -> list[int] | None:
    """Return the phases in each state of each chain, or None if no chain has durations."""
    if chains.durations is None:
        return None
    counts = np.ones(len(chains.names), dtype=int)
    counts[chains.durations.members] = chains.durations.longest.max(axis=1)
    return counts.tolist()


class _WithDurations(Composite):
    """The method of its `name` on the whole model, with the user's blocks."""

    takes_width = False

    def choose(self, budget: float) -> tuple[list[Part], str]:
        part = self._part(self.name, self.structure.blocks, self.radius)
        return [part], f"{self.name} at radius {self.radius}"

    def prepare(self, budget: float) -> Self:
        prepared = super().prepare(budget)
        for engine in prepared._inner_engines():
            refusal = _REFUSAL if engine.name == "exact" else None
            planned(engine, engine.structure, engine.radius, budget, refusal)
        return prepared

    def choice(self) -> dict[str, Any]:
        return super().choice() | {"phases": phase_counts(self.model.chains)}

    def warn(self) -> None:
        for engine in self._inner_engines():
            if engine.name == self.name:
                engine.warn()

    def _inner_engines(self) -> list[Engine]:
        return [engine.inner for engine in self.engines if isinstance(engine, Phased)]

    def _part(self, method: str, blocks: Blocks, radius: int) -> Part:
        """Return the part that some blocks make up, which cover whole components."""
        variables = sorted(variable for block in blocks for variable in block)
        place = dict(zip(variables, range(len(variables)), strict=True))
        factors = np.array(self.structure.factors_within(variables), dtype=int)
        return Part(
            method,
            sweeps=self.sweeps,
            width=None,
            radius=radius,
            variables=np.array(variables),
            factors=factors,
            blocks=tuple(sorted(tuple([place[v] for v in block]) for block in blocks)),
            owned_variables=np.ones(len(variables), dtype=bool),
            owned_factors=np.ones(len(factors), dtype=bool),
        )


class SemiMarkovRefined(_WithDurations):
    """Refinement, over phases."""

    name = "refined"
    filters = False


class SemiMarkovGraph(_WithDurations):
    """The Graph Filter and Smoother, over phases."""

    name = "graph"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        return super().choose(budget)


class SemiMarkovExact(_WithDurations):
    """Exact inference, over phases."""

    name = "exact"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        return [self._part("exact", self.structure.joined().blocks, 0)], "exact"


class SemiMarkovAuto(_WithDurations):
    """Exact inference on the components where it is affordable, and refinement on the rest."""

    name = "auto"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        sizes = (self.model.chains.sizes * phase_counts(self.model.chains)).tolist()
        allowance = min(_EXACT_COST, budget / 2)
        exact: list[tuple[int, ...]] = []
        for component in self.structure.joined().blocks:
            cells = math.prod(sizes[variable] for variable in component)
            cost = cells * sum(sizes[variable] for variable in component)
            if len(component) == 1:
                exact.append(component)
            elif cells <= _EXACT_CELLS and cost <= allowance:
                exact.append(component)
                allowance -= cost
        done = {variable for component in exact for variable in component}
        rest = tuple(block for block in self.structure.blocks if block[0] not in done)
        parts = []
        words = []
        if exact:
            parts.append(replace(self._part("exact", tuple(exact), 0), sweeps=None))
            words.append(f"exact on {len(done):,} of {len(sizes):,} chains")
        if rest:
            parts.append(self._part("refined", rest, self.radius))
            words.append(f"refined at radius {self.radius}")
        return parts, ", and ".join(words) if rest else "exact"
