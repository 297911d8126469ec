"""What the methods' names stand for on a model that has semi-Markov chains.

Each is a `Composite` of `Phased` parts, so a cluster cuts it between connected components.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ..chains.chains import Chains
from ..compiler.phases import with_phases
from ..errors import TooExpensiveError
from ..graphs.overlapping import Blocks
from ..graphs.structure import Structure
from ..runtime.limits import amount
from .automatic import suited_to_a_beam
from .beam import component as beam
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


def counting_phases(structure: Structure, chains: Chains) -> Structure:
    """Return a structure as blocks hold it, with the phases of any chains that have durations."""
    return with_phases(structure, phase_counts(chains))


def beam_cost(chains: Chains, variables: Sequence[int], width: int) -> int:
    """Return the multiply-adds for one row of a beam over some chains, with any phases."""
    sizes = chains.sizes[list(variables)].tolist()
    counts = phase_counts(chains)
    if counts is None:
        return beam.cost(sizes, width)
    # By ages there are two phases for each row of the longest visit.
    phases = [1 if counts[variable] == 1 else 2 * counts[variable] for variable in variables]
    return beam.cost(sizes, min(width, math.prod(sizes) * math.prod(phases)), phases)


def behind_one_factor(structure: Structure) -> list[int]:
    """Return the variables of the components of several chains that one factor sees whole."""
    widest = [
        max((len(structure.scopes[f]) for f in factors), default=0)
        for factors in structure.touching
    ]
    components = structure.joined().blocks
    return [v for each in components if widest[each[0]] == len(each) > 1 for v in each]


class _WithDurations(Composite):
    """The method of its `name` on the whole model, with the user's blocks."""

    takes_width = False

    def choose(self, budget: float) -> tuple[list[Part], str]:
        part = self._part(self.name, self.structure.blocks, self.radius)
        return [part], f"{self.name} at radius {self.radius}"

    def prepare(self, budget: float) -> Self:
        prepared = super().prepare(budget)
        for engine in prepared._inner_engines():
            if engine.name == "exact":
                planned(engine, engine.structure, engine.radius, budget, _REFUSAL)
            elif engine.name != beam.ComponentBeam.name:
                engine.prepare(budget)
        return prepared

    @property
    def cells(self) -> int:
        return sum(engine.cells for engine in self._inner_engines())

    @property
    def cost(self) -> int:
        total = 0
        for part, engine in zip(self.parts, self._inner_engines(), strict=True):
            if part.width is None:
                total += engine.cost
            else:
                total += beam_cost(self.model.chains, part.variables.tolist(), part.width)
        return total

    def choice(self) -> dict[str, Any]:
        return super().choice() | {"phases": phase_counts(self.model.chains)}

    def warn(self) -> None:
        for engine in self._inner_engines():
            if engine.name == self.name:
                engine.warn()

    def _inner_engines(self) -> list[Engine]:
        return [engine.inner for engine in self.engines if isinstance(engine, Phased)]

    def _beams(self, components: Blocks, width: int) -> tuple[list[Part], str]:
        """Return a beam for each component, and a description of them."""
        parts = [self._part(beam.ComponentBeam.name, (each,), 0) for each in components]
        chains = sum(map(len, components))
        words = f"a beam of width {width:,} on {chains:,} chain{'s' * (chains != 1)}"
        return [replace(part, sweeps=None, width=width) for part in parts], words

    def _beam_cost(self, components: Blocks, width: int) -> int:
        return sum(beam_cost(self.model.chains, each, width) for each in components)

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


class SemiMarkovMeanField(_WithDurations):
    """The completely decoupled smoother, but for the chains with phases, which stay whole."""

    name = "mean_field"
    filters = False
    decodes = False

    def choose(self, budget: float) -> tuple[list[Part], str]:
        return [self._part(self.name, self.structure.blocks, 0)], self.name

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        return self.sweeps, "sweep"


class SemiMarkovStructured(SemiMarkovMeanField):
    """The spatially decoupled smoother, over phases."""

    name = "structured"


class SemiMarkovBeam(_WithDurations):
    """A beam for each connected component, over ages."""

    name = "beam"
    takes_width = True

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        components = self.structure.joined().blocks
        width = self.width or beam.WIDTH
        cost = self._beam_cost(components, width)
        if cost > budget:
            raise TooExpensiveError(
                f"With a beam of width {width:,} a row costs {amount(cost)} multiply-adds, over "
                f"the budget of {amount(budget)}. Use a smaller `width` or shorter durations, or "
                "raise `budget`."
            )
        return self._beams(components, width)


class SemiMarkovAuto(_WithDurations):
    """Exact inference where it is affordable, a beam behind wide factors, and else refinement."""

    name = "auto"
    takes_width = True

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
        suited = {*suited_to_a_beam(self), *behind_one_factor(self.structure)} - done
        wide = tuple(each for each in self.structure.joined().blocks if each[0] in suited)
        width = self.width or beam.WIDTH
        while width > 1 and self._beam_cost(wide, width) > budget / 2:
            width //= 2
        taken = done | suited
        rest = tuple(block for block in self.structure.blocks if block[0] not in taken)
        parts = []
        words = []
        if exact:
            parts.append(replace(self._part("exact", tuple(exact), 0), sweeps=None))
            words.append(f"exact on {len(done):,} of {len(sizes):,} chains")
        if wide:
            beams, beam_words = self._beams(wide, width)
            parts += beams
            words.append(beam_words)
        if rest:
            parts.append(self._part("refined", rest, self.radius))
            words.append(f"refined at radius {self.radius}")
        return parts, ", and ".join(words) if wide or rest else "exact"
