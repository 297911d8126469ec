"""The methods that choose how to run each connected component: "beam" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, takewhile
from typing import NamedTuple

import numpy as np

from ..compiler.planner import planner_of
from ..compiler.sharing import OverBudget
from ..emissions.additive import additive_form
from ..emissions.sums import SumEmission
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
    choice, components = _Choice(engine, math.inf), _components(engine.structure)
    return [v for own in components if choice.needs_beam(own) for v in own.variables]


class _Component(NamedTuple):
    variables: list[int]
    factors: list[int]
    cells: int


def _components(structure: Structure) -> list[_Component]:
    found = []
    for blocks in structure.components:
        variables = sorted(v for block in blocks for v in structure.blocks[block])
        factors = sorted({factor for v in variables for factor in structure.touching[v]})
        # Only small products matter, and that of a long chain would take long to work out.
        cells = math.prod([size for v in variables if (size := structure.sizes[v]) > 1][:64])
        found.append(_Component(variables, factors, cells))
    return found


def _part(method: str, components: Sequence[_Component], width: int | None = None) -> Part:
    """Return a part with a block for each component."""
    variables = np.sort(np.concatenate([own.variables for own in components]))
    factors = np.sort(np.concatenate([np.array(own.factors, dtype=int) for own in components]))
    place = dict(zip(variables.tolist(), range(len(variables)), strict=True))
    blocks = tuple(sorted(tuple([place[v] for v in own.variables]) for own in components))
    owned = np.ones(len(variables), dtype=bool), np.ones(len(factors), dtype=bool)
    return Part(method, None, width, 0, variables, factors, blocks, *owned)


def _beam_cost(structure: Structure, component: _Component, width: int) -> int:
    return beam.cost([structure.sizes[v] for v in component.variables], min(width, component.cells))


def _cost(structure: Structure, radius: int, budget: float) -> float:
    """Return the multiply-adds of the filter for one row, or infinity if they pass the budget."""
    try:
        return planner_of(structure).plan(Forward(radius), budget).cost
    except OverBudget:
        return math.inf


def _on(components: Sequence[_Component]) -> str:
    chains = sum(len(own.variables) for own in components)
    several = f" in {len(components):,} components" * (len(components) > 1)
    return f"on {chains:,} chain{'s' * (chains > 1)}{several}"


class Beam(Composite):
    """A beam for each connected component."""

    name = "beam"

    def choose(self, budget: float) -> tuple[list[Part], str]:
        self._refuse_sweeps()
        components, width = _components(self.structure), self.width or beam.WIDTH
        cost = sum(_beam_cost(self.structure, own, width) for own in components)
        if cost > budget:
            raise TooExpensiveError(
                f"With a beam of width {width:,} a row costs {amount(cost)} multiply-adds, over "
                f"the budget of {amount(budget)}. Use a smaller `width` or method='auto', or raise "
                "`budget`."
            )
        parts = [_part(beam.ComponentBeam.name, [own], width) for own in components]
        return parts, f"a beam of width {width:,} {_on(components)}"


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
        self._parts, self._words = list[Part](), list[str]()

    def make(self, share: float) -> tuple[list[Part], str] | None:
        """Return the parts and their description, with a `share` of the budget for joint states."""
        rest = self._exact(_components(self._structure), share * self._left)
        beams = [own for own in rest if self.needs_beam(own)]
        rest = [own for own in rest if not self.needs_beam(own)]
        if beams and not self._beams(beams, share * self._left):
            rest += beams
        if rest and not (self._blocks(rest) or self._beams(rest, self._left)):
            return None
        return self._parts, "; ".join(self._words)

    def _exact(self, components: list[_Component], budget: float) -> list[_Component]:
        """Take the components that are cheap to do exactly, and return the others."""
        ordered, spare, count = sorted(components, key=lambda own: own.cells), _EXACT_CELLS, 0
        for own in ordered:
            # Only the joint states beyond those that blocks would hold count against the limit.
            spare -= max(own.cells - 2 * _TIMES_THE_COST * len(own.variables), 0)
            count += spare >= 0
        while count:
            part = _part("exact", ordered[:count])
            cost = _cost(
                restricted(self._structure, part.variables, part.factors, part.blocks), 0, budget
            )
            if cost <= budget:
                self._add([part], cost, f"exact inference {_on(ordered[:count])}")
                break
            count = sum(own.cells < ordered[count - 1].cells for own in ordered)
        return ordered[count:]

    def needs_beam(self, component: _Component) -> bool:
        """Whether precise factors, each too wide for a block, see nearly all of a component."""
        structure, seen = self._structure, set[int]()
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
        variables, emission = self._engine.model.variables, self._emissions[factor]
        scope = self._structure.scopes[factor]
        # Sums of like chains that switch freely have more ties than a beam can hold.
        if isinstance(emission, SumEmission) and emission.discrete and len(scope) < 8:
            return False
        if (form := additive_form(emission, [variables.states(v) for v in scope])) is None:
            return not isinstance(emission, SumEmission)
        noise = np.ones(1)
        if isinstance(emission, SumEmission):
            typical = emission.mean(sum(effect.mean() for effect in form.effects))
            noise = form.target(np.full((1, 1), typical), np.ones((1, 1)))[1][0]
        steps = [
            np.linalg.norm(np.ptp(own, axis=0) / noise) / max(len(own) - 1, 1)
            for own in form.effects
        ]
        return bool(np.median(steps) >= 1)

    def _beams(self, components: list[_Component], budget: float) -> bool:
        """Take components with the widest beam that fits, and return whether any does."""
        width = self._engine.width or beam.WIDTH
        while width:
            cost = sum(_beam_cost(self._structure, own, width) for own in components)
            if cost <= budget:
                break
            width = min(width - 1, int(width * budget / cost))
        if width:
            parts = [_part(beam.ComponentBeam.name, [own], width) for own in components]
            self._add(parts, cost, f"a beam of width {width:,} {_on(components)}")
        return bool(width)

    def _blocks(self, components: list[_Component]) -> bool:
        """Take components with refinement: on overlapping blocks, or else on the user's own."""
        part = replace(_part("refined", components), sweeps=self._engine.sweeps)
        place = dict(zip(part.variables.tolist(), range(len(part.variables)), strict=True))
        given = tuple(tuple([place[v] for v in b]) for b in self._structure.blocks if b[0] in place)
        structure = restricted(self._structure, part.variables, part.factors, given)
        radius, cost = self._engine.radius, _cost(structure, self._engine.radius, self._left)
        if cost > self._left:
            radius = -1
            while (trial := _cost(structure, radius + 1, self._left)) <= self._left:
                radius, cost = radius + 1, trial
        if radius < 0:
            return False
        allowed = min(self._left, allowance(cost))
        found = _overlapping(structure, radius, cost, allowed) or _Partitions([given], [], cost)
        parts = [
            replace(part, radius=radius, blocks=blocks, first=not at)
            for at, blocks in enumerate(found.blocks)
        ]
        if len(parts) > 1:
            deepest = np.argmin(found.exposures, axis=0)
            owner = np.argmin([factor_exposure(structure, own) for own in found.exposures], axis=0)
            parts = [
                replace(p, owned_variables=deepest == at, owned_factors=owner == at)
                for at, p in enumerate(parts)
            ]
        largest = max(len(block) for blocks in found.blocks for block in blocks)
        what = "single chains" if largest == 1 else f"blocks of up to {largest} chains"
        what = what if len(parts) == 1 else f"{len(parts)} overlapping partitions into {what}"
        words = f"refinement with {what} at radius {radius}"
        if radius < self._engine.radius:
            words += f" (lowered from {self._engine.radius} to fit the budget)"
        self._add(parts, found.cost, f"{words}, {_on(components)}")
        return True

    def _add(self, parts: list[Part], cost: float, words: str) -> None:
        self._parts += parts
        self._words.append(words)
        self._left -= cost


class _Partitions(NamedTuple):
    blocks: list[Blocks]
    exposures: list[np.ndarray]
    cost: float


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
        if found := _partitions(structure, radius, cells, allowed):
            return found
    return None


def _partitions(
    structure: Structure, radius: int, cells: int, allowed: float
) -> _Partitions | None:
    """Return two partitions or, on a small model with variables still at an edge, three."""
    # On a large irregular graph, planning a partition takes longer than running it.
    found, most = _Partitions([], [], 0.0), 3 if len(structure.sizes) < _SAMPLE / 2 else 2
    for blocks, exposure in islice(shifted_partitions(structure, cells), most):
        if blocks in found.blocks:
            break
        left = (allowed - found.cost) / (1 if found.blocks else 2)
        if (cost := _cost(replace(structure, blocks=blocks), radius, left)) > left:
            return found if len(found.blocks) > 1 else None
        found = _Partitions(
            [*found.blocks, blocks], [*found.exposures, exposure], found.cost + cost
        )
        # Stop once under 1% of the variables lie at an edge in every partition.
        if np.mean(np.min(found.exposures, axis=0) >= 1) < 0.01:
            break
    return found


def _sample(structure: Structure) -> Structure:
    """Return the first blocks of the largest component, with the factors that see only them."""
    members = [structure.blocks[block] for block in max(structure.components, key=len)[:_SAMPLE]]
    variables = sorted(variable for block in members for variable in block)
    factors = structure.factors_within(variables)
    place = {variable: at for at, variable in enumerate(variables)}
    blocks = tuple(sorted(tuple([place[v] for v in block]) for block in members))
    return restricted(structure, np.array(variables), np.array(factors, dtype=int), blocks)
