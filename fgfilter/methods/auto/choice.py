"""Spend a budget, and the memory for some rows, on the components of a model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ...errors import TooExpensiveError
from ...graphs.structure import single_blocks
from ...runtime.limits import amount, installed_memory
from .. import trial
from ..beam import component as beam
from ..engine import Engine
from ..gibbs.engine import Gibbs
from ..parts import Part, restricted
from .components import (
    Component,
    beam_cost,
    beam_parts,
    components_of,
    on_chains,
    on_components,
    part_of,
    renumbered,
)
from .partitions import TIMES_THE_COST, affordable_partitions
from .prices import traced_cost
from .wide import MOST_BEAM_CHAINS, WideFactors

_EXACT_CELLS = 1 << 16
"""The joint states that exact inference may hold for each row, beyond what blocks would."""

_MOST_LOCAL_COST = 2e7
"""The multiply-adds per row beyond which the Graph Filter is not tried behind a wide factor."""

_SPARE_FLOATS = 1 << 27
"""What exact inference and blocks may hold over all the rows, beyond the next: 1 GiB."""
_FLOATS_PER_CHAIN = 16
"""What they may hold for each chain and row in any case, if the memory allows."""


class Candidate(NamedTuple):
    """One way to run a component, its description, and its multiply-adds for a row."""

    part: Part
    words: str
    cost: float


def choose_parts(
    engine: Engine, budget: float, rows: int, most_cells: float, winners: Sequence[Candidate] = ()
) -> tuple[list[Part], str]:
    """Return the parts for so many rows, and their description. `winners` come first."""
    # Exact inference and beams get less of the budget if they leave too little for the rest.
    for settled in (winners, ()):
        for share in (1.0, 0.5, 0.1, 0.0):
            if chosen := Choice(engine, budget, rows, most_cells).make(share, settled):
                return chosen
    raise TooExpensiveError(
        f"No method runs this model within the budget of {amount(budget)} multiply-adds per "
        "row, not even radius 0 or a beam of width 1. Raise `budget`."
    )


def most_room(rows: int) -> float:
    """Return the floats for each of so many rows that fill half the memory."""
    return installed_memory() / 2 / 8 / max(rows, 1)


def room_for(rows: int, chains: int) -> float:
    """Return the floats that exact inference and blocks may hold, for each of so many rows."""
    return min(_SPARE_FLOATS / max(rows, 1) + _FLOATS_PER_CHAIN * chains, most_room(rows))


class Choice:
    """Spends a budget, and the memory for some rows, on the components of an engine."""

    def __init__(self, engine: Engine, budget: float, rows: int, most_cells: float) -> None:
        self._engine = engine
        self._structure = engine.structure
        self._left = budget
        self._rows = rows
        self._most_cells = most_cells
        self._room = room_for(rows, len(engine.structure.sizes))
        # A narrower beam is far worse, whereas smaller blocks are nearly as good.
        self._beam_room = most_room(rows)
        self._emissions = engine.emissions.each()
        self._wide = WideFactors(engine)
        self._parts: list[Part] = []
        self._words: list[str] = []

    def make(self, share: float, winners: Sequence[Candidate]) -> tuple[list[Part], str] | None:
        """Return the parts and their description, with a `share` of the budget for joint states."""
        taken = {winner.part.variables[0] for winner in winners}
        components = [c for c in components_of(self._structure) if c.variables[0] not in taken]
        self._left -= sum(winner.cost for winner in winners)
        beams: list[Component] = []
        rest: list[Component] = []
        for component in self._exact(components, share * self._left):
            if self._wide.needs_beam(component):
                beams.append(component)
            else:
                rest.append(component)
        alike: dict[str, list[Part]] = {}
        for winner in winners:
            alike.setdefault(winner.words, []).append(winner.part)
        for words, parts in alike.items():
            chains = sum(len(part.variables) for part in parts)
            self._add(parts, f"{words} {on_chains(chains, len(parts))}", cost=0)
        if beams and not self._beams(beams, share * self._left):
            rest += beams
        if rest and not (self._blocks(rest) or self._beams(rest, self._left)):
            return None
        return self._parts, "; ".join(self._words)

    def candidates(
        self, component: Component, sharers: int, smoothed: bool
    ) -> dict[str, Candidate]:
        """Return the methods that a component can afford, if so many share budget and memory."""
        budget = self._left / sharers
        candidates = {}
        cost: float
        if len(component.variables) <= MOST_BEAM_CHAINS or self._wide.needs_beam(component):
            width = self._width([component], budget, self._beam_room / sharers)
            if width:
                part = part_of(beam.ComponentBeam.name, [component], width)
                cost = beam_cost(self._structure, [component], width)
                candidates["beam"] = Candidate(part, f"a beam of width {width:,}", cost)

        whole = part_of("exact", [component])
        structure = restricted(self._structure, whole.variables, whole.factors, whole.blocks)
        fits = component.cells <= self._room / sharers
        if fits and (cost := traced_cost(structure, 0, budget)) <= budget:
            candidates["exact"] = Candidate(whole, "exact inference", cost)

        # Sampling holds every row's tables, and draws one chain at a time whatever the partition.
        tables = sum(map(self._wide.cells, component.factors))
        if tables <= min(self._room / sharers, trial.MOST_SAMPLED_CELLS):
            part = replace(whole, method=Gibbs.name, blocks=single_blocks(len(whole.variables)))
            sampler = part.engine(self._engine, self._emissions)
            assert isinstance(sampler, Gibbs)
            cost = tables + sampler.runs * sampler.sweeps_for(self._rows) * sampler.cost
            if cost <= budget:
                candidates["gibbs"] = Candidate(part, "Gibbs sampling", cost)

        given = renumbered(self._structure.blocks, whole.variables)
        radius = self._engine.radius
        cost = traced_cost(replace(structure, blocks=given), radius, min(budget, _MOST_LOCAL_COST))
        if cost <= min(budget, _MOST_LOCAL_COST):
            local = replace(whole, method="refined", radius=radius, blocks=given)
            words = f"the Graph Filter at radius {radius}"
            if smoothed:
                refined = replace(local, sweeps=self._engine.sweeps)
                candidates["refined"] = Candidate(refined, f"refinement at radius {radius}", cost)
                words = f"the Graph Smoother at radius {radius}"
            candidates["graph"] = Candidate(replace(local, sweeps=1), words, cost)
        return candidates

    def _exact(self, components: list[Component], budget: float) -> list[Component]:
        """Take the components that are cheap to do exactly, and return the others."""
        ordered = sorted(components, key=lambda component: component.cells)
        spare = _EXACT_CELLS
        room = self._room
        count = 0
        for component in ordered:
            # Only the joint states beyond those that blocks would hold count against the limit.
            spare -= max(component.cells - 2 * TIMES_THE_COST * len(component.variables), 0)
            room -= component.cells
            if spare < 0 or room < 0:
                break
            count += 1
        while count:
            part = part_of("exact", ordered[:count])
            structure = restricted(self._structure, part.variables, part.factors, part.blocks)
            cost = traced_cost(structure, 0, budget)
            if cost <= budget:
                self._add([part], f"exact inference {on_components(ordered[:count])}", cost)
                self._room -= structure.cell_starts[-1]
                break
            # Give up all the components of the largest size, and try again.
            largest = ordered[count - 1].cells
            count = sum(component.cells < largest for component in ordered)
        return ordered[count:]

    def _beams(self, components: list[Component], budget: float) -> bool:
        """Take components with the widest beam that fits, and return whether any does."""
        width = self._width(components, budget, self._beam_room)
        if width:
            cost = beam_cost(self._structure, components, width)
            self._add(*beam_parts(components, width), cost)
        return width > 0

    def _width(self, components: Sequence[Component], budget: float, room: float) -> int:
        """Return the width of the widest beams that fit a budget and a row's room, or 0."""
        sizes = [[self._structure.sizes[v] for v in each.variables] for each in components]
        width = self._engine.width or beam.WIDTH
        while width:
            cost = beam_cost(self._structure, components, width)
            floats = sum(beam.floats_per_row(each, width) for each in sizes)
            # If not even one state has room, the run itself refuses, and says that memory is short.
            if cost <= budget and (floats <= room or width == 1):
                break
            narrower = min(width * budget / cost, max(width * room / floats, 1))
            width = min(width - 1, int(narrower))
        return max(width, 0)

    def _blocks(self, components: list[Component]) -> bool:
        """Take components with refinement: on overlapping blocks, or else on the user's own."""
        whole = part_of("refined", components)
        given = renumbered(self._structure.blocks, whole.variables)
        structure = restricted(self._structure, whole.variables, whole.factors, given)
        partitions = affordable_partitions(
            structure, self._engine.radius, self._left, self._room, self._most_cells
        )
        if partitions is None:
            return False
        radius = partitions.radius
        whole = replace(whole, sweeps=self._engine.sweeps, radius=radius)
        words = f"refinement with {partitions.describe()} at radius {radius}"
        if radius < self._engine.radius:
            words += f" (lowered from {self._engine.radius} to fit the budget)"
        parts = partitions.parts(whole, structure)
        self._add(parts, f"{words}, {on_components(components)}", partitions.cost)
        return True

    def _add(self, parts: list[Part], words: str, cost: float) -> None:
        self._parts += parts
        self._words.append(words)
        self._left -= cost
