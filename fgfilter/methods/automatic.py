"""The methods that choose how to run each connected component: "beam" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np

from ..compiler.planner import planner_of
from ..compiler.sharing import OverBudget
from ..emissions import traits
from ..errors import TooExpensiveError
from ..graphs.overlapping import Blocks, factor_exposure, shifted_partitions
from ..graphs.structure import Structure, table_size
from ..runtime.limits import amount
from .beam import component as beam
from .composite import Composite
from .engine import Engine
from .graph import Forward
from .parts import Part, restricted

LEAST_ALLOWANCE = 400_000
"""Multiply-adds per row that a model may spend, however cheap the Graph Filter is on it."""

_TIMES_THE_COST = 8
"""Beyond that, all the partitions together may cost this many Graph Filters, in each sweep."""

_EXACT_CELLS = 1 << 16
"""The joint states that exact inference may hold for each row, beyond what blocks would."""

_BLOCK_CELLS = (4, 16, 64, 256, 512)
"""The sizes of block that are tried, in joint states."""
_SAMPLE = 400
"""The size of the blocks is chosen on a piece of the model with about this many variables."""

_WIDE_FACTOR = 64
"""A factor with more joint states than this counts as too wide for a block."""
_LARGEST_TABLE = 1 << 16
"""A factor with a larger table calls for a beam, however noisy it is."""
_MOST_BEAM_CHAINS = 64
"""A larger component gets a beam only for a factor that sees at least half of it."""


def allowance(cost: float, share: float = 1.0) -> float:
    """Return what blocks may cost for a row, on a `share` of a model whose filter has this cost."""
    return max(_TIMES_THE_COST * cost, LEAST_ALLOWANCE * share)


def suited_to_a_beam(engine: Engine) -> list[int]:
    """Return the variables to which "auto" gives a beam, unless it can afford exact inference."""
    choice = _Choice(engine, math.inf)
    suited = filter(choice.needs_beam, _components(engine.structure))
    return [variable for component in suited for variable in component.variables]


class _Component(NamedTuple):
    """A connected component, whose variables have `cells` joint states."""

    variables: list[int]
    factors: list[int]
    cells: int


def _components(structure: Structure) -> list[_Component]:
    components = []
    for blocks in structure.components:
        variables = sorted(v for block in blocks for v in structure.blocks[block])
        factors = sorted({factor for v in variables for factor in structure.touching[v]})
        sizes = [structure.sizes[v] for v in variables if structure.sizes[v] > 1]
        # Only small products matter, and that of a long chain would take long to work out.
        components.append(_Component(variables, factors, cells=math.prod(sizes[:64])))
    return components


def _part(method: str, components: Sequence[_Component], width: int | None = None) -> Part:
    """Return a part with a block for each component."""
    variables = np.sort(np.concatenate([component.variables for component in components]))
    factors = [np.array(component.factors, dtype=int) for component in components]
    all_factors = np.sort(np.concatenate(factors))
    return Part(
        method,
        sweeps=None,
        width=width,
        radius=0,
        variables=variables,
        factors=all_factors,
        blocks=tuple(sorted(_renumbered([each.variables for each in components], variables))),
        owned_variables=np.ones(len(variables), dtype=bool),
        owned_factors=np.ones(len(all_factors), dtype=bool),
    )


def _renumbered(blocks: Sequence[Sequence[int]], variables: np.ndarray) -> Blocks:
    """Return the blocks that lie among some variables, numbered by their places there."""
    place = dict(zip(variables.tolist(), range(len(variables)), strict=True))
    return tuple(tuple([place[v] for v in block]) for block in blocks if block[0] in place)


def _beam_parts(components: Sequence[_Component], width: int) -> tuple[list[Part], str]:
    """Return a beam for each component, and a description of them."""
    parts = [_part(beam.ComponentBeam.name, [component], width) for component in components]
    return parts, f"a beam of width {width:,} {_on(components)}"


def _beam_cost(structure: Structure, components: Sequence[_Component], width: int) -> int:
    """Return the multiply-adds for one row of a beam on each component."""
    return sum(
        beam.cost([structure.sizes[v] for v in component.variables], min(width, component.cells))
        for component in components
    )


def _cost(structure: Structure, radius: int, budget: float) -> float:
    """Return the multiply-adds of the filter for one row, or infinity if they pass the budget."""
    try:
        return planner_of(structure).plan(Forward(radius), budget).cost
    except OverBudget:
        return math.inf


def _on(components: Sequence[_Component]) -> str:
    chains = sum(len(component.variables) for component in components)
    words = "on 1 chain" if chains == 1 else f"on {chains:,} chains"
    if len(components) > 1:
        words += f" in {len(components):,} components"
    return words


class Beam(Composite):
    """A beam for each connected component."""

    name = "beam"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        components = _components(self.structure)
        width = self.width or beam.WIDTH
        cost = _beam_cost(self.structure, components, width)
        if cost > budget:
            raise TooExpensiveError(
                f"With a beam of width {width:,} a row costs {amount(cost)} multiply-adds, over "
                f"the budget of {amount(budget)}. Use a smaller `width` or method='auto', or raise "
                "`budget`."
            )
        return _beam_parts(components, width)


class Auto(Composite):
    """For each connected component, the most accurate method that is affordable."""

    name = "auto"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        # Exact inference and beams get less of the budget if they leave too little for the rest.
        for share in (1.0, 0.5, 0.1, 0.0):
            if chosen := _Choice(self, budget).make(share):
                return chosen
        raise TooExpensiveError(
            f"No method runs this model within the budget of {amount(budget)} multiply-adds per "
            "row, not even radius 0 or a beam of width 1. Raise `budget`."
        )


class _Choice:
    """Spends a budget on the components of an engine."""

    def __init__(self, engine: Engine, budget: float) -> None:
        self._engine = engine
        self._structure = engine.structure
        self._left = budget
        self._emissions = engine.emissions.each()
        self._parts: list[Part] = []
        self._words: list[str] = []

    def make(self, share: float) -> tuple[list[Part], str] | None:
        """Return the parts and their description, with a `share` of the budget for joint states."""
        beams: list[_Component] = []
        rest: list[_Component] = []
        for component in self._exact(_components(self._structure), share * self._left):
            if self.needs_beam(component):
                beams.append(component)
            else:
                rest.append(component)
        if beams and not self._beams(beams, share * self._left):
            rest += beams
        if rest and not (self._blocks(rest) or self._beams(rest, self._left)):
            return None
        return self._parts, "; ".join(self._words)

    def _exact(self, components: list[_Component], budget: float) -> list[_Component]:
        """Take the components that are cheap to do exactly, and return the others."""
        ordered = sorted(components, key=lambda component: component.cells)
        spare = _EXACT_CELLS
        count = 0
        for component in ordered:
            # Only the joint states beyond those that blocks would hold count against the limit.
            spare -= max(component.cells - 2 * _TIMES_THE_COST * len(component.variables), 0)
            if spare < 0:
                break
            count += 1
        while count:
            part = _part("exact", ordered[:count])
            structure = restricted(self._structure, part.variables, part.factors, part.blocks)
            cost = _cost(structure, 0, budget)
            if cost <= budget:
                self._add([part], f"exact inference {_on(ordered[:count])}", cost)
                break
            # Give up all the components of the largest size, and try again.
            largest = ordered[count - 1].cells
            count = sum(component.cells < largest for component in ordered)
        return ordered[count:]

    def needs_beam(self, component: _Component) -> bool:
        """Whether precise factors, each too wide for a block, see nearly all of a component."""
        structure = self._structure
        seen: set[int] = set()
        for factor in component.factors:
            scope = structure.scopes[factor]
            shape = [structure.sizes[variable] for variable in scope]
            if math.prod(shape) <= _WIDE_FACTOR:
                continue
            huge = table_size(shape, structure.summed[factor]) > _LARGEST_TABLE
            few = len(component.variables) <= max(_MOST_BEAM_CHAINS, 2 * len(scope))
            if few and (huge or self._is_precise(factor)):
                seen.update(scope)
        return len(seen) >= 0.9 * len(component.variables)

    def _is_precise(self, factor: int) -> bool:
        """Whether one chain's move usually stands out from a factor's noise, or may."""
        variables = self._engine.model.chains
        emission: Any = self._emissions[factor]
        scope = self._structure.scopes[factor]
        # Sums of like chains that switch freely have more ties than a beam can hold.
        if traits.reads_sum(emission) and traits.is_discrete(emission) and len(scope) < 8:
            return False
        form = traits.additive_form(emission, [variables.states(v) for v in scope])
        if form is None:
            return not traits.reads_sum(emission)
        noise = np.ones(1)
        if traits.reads_sum(emission):
            typical = emission.mean(sum(effect.mean() for effect in form.effects))
            noise = form.target(np.full((1, 1), typical), np.ones((1, 1)))[1][0]
        # What one step between a chain's states adds to the observation, in units of the noise.
        steps = [
            np.linalg.norm(np.ptp(effect, axis=0) / noise) / max(len(effect) - 1, 1)
            for effect in form.effects
        ]
        return bool(np.median(steps) >= 1)

    def _beams(self, components: list[_Component], budget: float) -> bool:
        """Take components with the widest beam that fits, and return whether any does."""
        width = self._engine.width or beam.WIDTH
        while width:
            cost = _beam_cost(self._structure, components, width)
            if cost <= budget:
                self._add(*_beam_parts(components, width), cost)
                return True
            width = min(width - 1, int(width * budget / cost))
        return False

    def _blocks(self, components: list[_Component]) -> bool:
        """Take components with refinement: on overlapping blocks, or else on the user's own."""
        whole = _part("refined", components)
        given = _renumbered(self._structure.blocks, whole.variables)
        structure = restricted(self._structure, whole.variables, whole.factors, given)
        radius, cost = self._affordable_radius(structure)
        if radius < 0:
            return False
        allowed = min(self._left, allowance(cost))
        partitions = _overlapping(structure, radius, cost, allowed)
        if partitions is None:
            partitions = _Partitions([given], [], cost)
        whole = replace(whole, sweeps=self._engine.sweeps, radius=radius)
        words = f"refinement with {partitions.describe()} at radius {radius}"
        if radius < self._engine.radius:
            words += f" (lowered from {self._engine.radius} to fit the budget)"
        parts = partitions.parts(whole, structure)
        self._add(parts, f"{words}, {_on(components)}", partitions.cost)
        return True

    def _affordable_radius(self, structure: Structure) -> tuple[int, float]:
        """Return the user's radius, or else the largest that fits or -1, and the cost of a row."""
        cost = _cost(structure, self._engine.radius, self._left)
        if cost <= self._left:
            return self._engine.radius, cost
        radius = -1
        while (next_cost := _cost(structure, radius + 1, self._left)) <= self._left:
            radius += 1
            cost = next_cost
        return radius, cost

    def _add(self, parts: list[Part], words: str, cost: float) -> None:
        self._parts += parts
        self._words.append(words)
        self._left -= cost


class _Partitions(NamedTuple):
    """Partitions of the same variables, and their total cost for a row.

    `exposures` say, for each partition, how near each variable lies to the edge of its block.
    """

    blocks: list[Blocks]
    exposures: list[np.ndarray]
    cost: float

    def parts(self, whole: Part, structure: Structure) -> list[Part]:
        """Return a copy of a part for each partition. Each owns what it exposes least."""
        if len(self.blocks) == 1:
            return [replace(whole, blocks=self.blocks[0])]
        factor_exposures = [factor_exposure(structure, exposure) for exposure in self.exposures]
        variable_owner = np.argmin(self.exposures, axis=0)
        factor_owner = np.argmin(factor_exposures, axis=0)
        return [
            replace(
                whole,
                blocks=blocks,
                owned_variables=variable_owner == number,
                owned_factors=factor_owner == number,
                first=number == 0,
            )
            for number, blocks in enumerate(self.blocks)
        ]

    def describe(self) -> str:
        """Say how many partitions there are, and how large their blocks."""
        largest = max(len(block) for blocks in self.blocks for block in blocks)
        words = "single chains" if largest == 1 else f"blocks of up to {largest} chains"
        if len(self.blocks) == 1:
            return words
        return f"{len(self.blocks)} overlapping partitions into {words}"


def _overlapping(
    structure: Structure, radius: int, cost: float, allowed: float
) -> _Partitions | None:
    """Return shifted partitions with the largest blocks that an allowance covers, if any."""
    # A block must hold two chains to be of any use. Chains with one state do not count.
    least = 2 * min(size for size in (*structure.sizes, 1 << 30) if size > 1)
    sizes = [cells for cells in _BLOCK_CELLS if cells >= least]
    if len(structure.sizes) > 2 * _SAMPLE:
        sample = _sample(structure)
        share = allowed * _cost(sample, radius, math.inf) / cost
        sizes = list(takewhile(lambda cells: _partitions(sample, radius, cells, share), sizes))
    for cells in reversed(sizes):
        if partitions := _partitions(structure, radius, cells, allowed):
            return partitions
    return None


def _partitions(
    structure: Structure, radius: int, cells: int, allowed: float
) -> _Partitions | None:
    """Return two partitions or, on a small model with variables still at an edge, three."""
    # On a large irregular graph, planning a partition takes longer than running it.
    most = 3 if len(structure.sizes) < _SAMPLE / 2 else 2
    chosen = _Partitions([], [], 0.0)
    for blocks, exposure in islice(shifted_partitions(structure, cells), most):
        if blocks in chosen.blocks:
            break
        left = allowed - chosen.cost
        if not chosen.blocks:
            # The first partition must leave as much again for the second.
            left /= 2
        cost = _cost(replace(structure, blocks=blocks), radius, left)
        if cost > left:
            return chosen if len(chosen.blocks) > 1 else None
        chosen = _Partitions(
            [*chosen.blocks, blocks], [*chosen.exposures, exposure], chosen.cost + cost
        )
        # Stop once under 1% of the variables lie at an edge in every partition.
        if np.mean(np.min(chosen.exposures, axis=0) >= 1) < 0.01:
            break
    return chosen


def _sample(structure: Structure) -> Structure:
    """Return the first blocks of the largest component, with the factors that see only them."""
    members = [structure.blocks[block] for block in max(structure.components, key=len)[:_SAMPLE]]
    variables = sorted(variable for block in members for variable in block)
    factors = structure.factors_within(variables)
    blocks = tuple(sorted(_renumbered(members, np.array(variables))))
    return restricted(structure, np.array(variables), np.array(factors, dtype=int), blocks)
