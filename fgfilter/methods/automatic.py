"""The methods that choose how to run each connected component: "beam" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, takewhile
from typing import Any, NamedTuple, Self

import numpy as np

from ..compiler.planner import planner_of
from ..compiler.sharing import OverBudget
from ..data.observations import Observations
from ..emissions import traits
from ..errors import TooExpensiveError, listing, warn
from ..graphs.overlapping import Blocks, factor_exposure, shifted_partitions
from ..graphs.structure import Structure, single_blocks, table_size
from ..runtime.limits import amount, installed_memory
from ..runtime.progress import Advance, silent
from . import trial
from .beam import component as beam
from .composite import Composite, CompositeBeliefs
from .engine import Engine
from .gibbs.engine import Gibbs
from .graph import Forward
from .parts import Part, block_floats, restricted
from .statistics import Statistics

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

_MOST_LOCAL_COST = 2e7
"""The multiply-adds per row beyond which the Graph Filter is not tried behind a wide factor."""

_SPARE_FLOATS = 1 << 27
"""What exact inference and blocks may hold over all the rows, beyond the next: 1 GiB."""
_FLOATS_PER_CHAIN = 16
"""What they may hold for each chain and row in any case, if the memory allows."""

LARGE_DISAGREEMENT = 0.1
"""A mean gap between the marginals of two partitions at which neither can be trusted."""

NO_METHOD = "No affordable method is trustworthy"
"""How the warnings of "auto" begin."""


def allowance(cost: float, share: float = 1.0) -> float:
    """Return what blocks may cost for a row, on a `share` of a model whose filter has this cost."""
    return max(_TIMES_THE_COST * cost, LEAST_ALLOWANCE * share)


def suited_to_a_beam(engine: Engine) -> list[int]:
    """Return the variables to which "auto" gives a beam, unless it can afford exact inference."""
    choice = _Choice(engine, math.inf)
    suited = filter(choice.needs_beam, _components(engine.structure))
    return [variable for component in suited for variable in component.variables]


def precise_factors(engine: Engine, factors: Sequence[int]) -> list[int]:
    """Return the factors, among some, in which one chain's move stands out from the noise."""
    return list(filter(_Choice(engine, math.inf).is_precise, factors))


def behind_wide_factors(engine: Engine) -> list[list[int]]:
    """Return the variables of each component for which "auto" holds a trial."""
    return [component.variables for component in _Choice(engine, math.inf).wide_components()]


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
    return _on_chains(sum(len(component.variables) for component in components), len(components))


def _on_chains(chains: int, components: int) -> str:
    words = "on 1 chain" if chains == 1 else f"on {chains:,} chains"
    if components > 1:
        words += f" in {components:,} components"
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


@dataclass(frozen=True, eq=False)
class Auto(Composite):
    """For each connected component, the most accurate method that is affordable.

    `prepare` chooses from the model alone, which is all that a `Stream` has. When the data are
    known it chooses again: by their length and, for marginals, by a `trial` on them.

    Attributes
    ----------
    budget : within which it may choose again, or None once the choice is final.
    """

    budget: float | None = None

    name = "auto"

    def prepare(self, budget: float) -> Self:
        return replace(super().prepare(budget), budget=budget)

    def choose(self, budget: float) -> tuple[list[Part], str]:
        return _choose(self, budget, rows=1)

    def for_length(self, rows: int) -> Self:
        """Return the engine whose result for so many rows fits in memory."""
        if self.budget is None or self._fits(rows):
            return self
        parts, words = _choose(self, self.budget, rows)
        return replace(self, parts=tuple(parts), words=words)

    def for_rows(self, subjects: Sequence[Observations], smoothed: bool) -> Self:
        return self.for_length(sum(map(len, subjects)))

    def for_marginals(self, subjects: Sequence[Observations], smoothed: bool) -> Self:
        if self.budget is None:
            return self
        rows = sum(map(len, subjects))
        engine = self.for_length(rows)
        longest = max(subjects, key=len)
        # Values that lie on a cluster are not fetched for a trial.
        if isinstance(longest.values, np.ndarray) and (
            winners := engine._winners(self.budget, rows, longest, smoothed)
        ):
            parts, words = _choose(self, self.budget, rows, winners)
            engine = replace(self, parts=tuple(parts), words=words)
        return replace(engine, budget=None)

    def infer(
        self, rows: Observations, smoothed: bool, advance: Advance = silent
    ) -> CompositeBeliefs:
        beliefs = Composite.infer(self.for_marginals([rows], smoothed), rows, smoothed, advance)
        gap = beliefs.disagreement()
        if gap > LARGE_DISAGREEMENT:
            warn(
                f"{NO_METHOD} on this model: the marginals under different partitions are "
                f"{gap:.2g} apart on average, so the chains depend on each other beyond any "
                "affordable block. Measure the error with fg.diagnose."
            )
        return beliefs

    def expect(self, rows: Observations) -> Statistics:
        return Composite.expect(self.for_length(len(rows)), rows)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        return Composite.decode(self.for_length(len(rows)), rows, advance)

    def _fits(self, rows: int) -> bool:
        """Whether the present parts have room for so many rows."""
        held = [(part, part.floats_per_row(self.structure)) for part in self.parts]
        in_beams = sum(floats for part, floats in held if part.width)
        in_blocks = [floats for part, floats in held if not part.width]
        messages = max((floats for part, floats in held if part.method == "refined"), default=0)
        chains = len(self.structure.sizes)
        return in_beams <= _most_room(rows) and sum(in_blocks) + messages <= _room(rows, chains)

    def _winners(
        self, budget: float, rows: int, sequence: Observations, smoothed: bool
    ) -> list[_Candidate]:
        """Return the best method for each component that lies behind wide factors."""
        choice = _Choice(self, budget, rows)
        exact = {v for part in self.parts if part.method == "exact" for v in part.variables}
        contested = [
            component
            for component in choice.wide_components()
            if component.variables[0] not in exact
        ]
        winners = []
        emissions = self.emissions.each()
        for component in contested:
            candidates = choice.candidates(component, len(contested), smoothed)
            engines = {name: each.part.engine(self, emissions) for name, each in candidates.items()}
            seen = trial.first_rows(sequence, len(component.variables)).columns(component.factors)
            verdict = trial.judge(engines, seen, smoothed)
            if verdict is None:
                continue
            winners.append(candidates[verdict.name])
            if verdict.doubts:
                warn_of_doubts(self, winners[-1].part, winners[-1].words, verdict.doubts)
        return winners


def warn_of_doubts(engine: Engine, part: Part, words: str, doubts: Sequence[str]) -> None:
    """Say why the part that won a trial, which `words` describe, cannot be trusted."""
    factors = [engine.model.factors[factor] for factor in part.factors.tolist()]
    warn(
        f"{NO_METHOD} on the {len(part.variables):,} chains behind {listing(factors)}: "
        f"{'; '.join(doubts)}. The result is that of {words}, and may be far off. Known `initial` "
        "states, more factors or a larger `width` would help."
    )


class _Candidate(NamedTuple):
    """One way to run a component, its description, and its multiply-adds for a row."""

    part: Part
    words: str
    cost: float


def _choose(
    engine: Engine, budget: float, rows: int, winners: Sequence[_Candidate] = ()
) -> tuple[list[Part], str]:
    """Return the parts for so many rows, and their description. `winners` come first."""
    # Exact inference and beams get less of the budget if they leave too little for the rest.
    for settled in (winners, ()):
        for share in (1.0, 0.5, 0.1, 0.0):
            if chosen := _Choice(engine, budget, rows).make(share, settled):
                return chosen
    raise TooExpensiveError(
        f"No method runs this model within the budget of {amount(budget)} multiply-adds per "
        "row, not even radius 0 or a beam of width 1. Raise `budget`."
    )


def _most_room(rows: int) -> float:
    """Return the floats for each of so many rows that fill half the memory."""
    return installed_memory() / 2 / 8 / max(rows, 1)


def _room(rows: int, chains: int) -> float:
    """Return the floats that exact inference and blocks may hold, for each of so many rows."""
    return min(_SPARE_FLOATS / max(rows, 1) + _FLOATS_PER_CHAIN * chains, _most_room(rows))


class _Choice:
    """Spends a budget, and the memory for some rows, on the components of an engine."""

    def __init__(self, engine: Engine, budget: float, rows: int = 1) -> None:
        self._engine = engine
        self._structure = engine.structure
        self._left = budget
        self._rows = rows
        self._room = _room(rows, len(engine.structure.sizes))
        # A narrower beam is far worse, whereas smaller blocks are nearly as good.
        self._beam_room = _most_room(rows)
        self._emissions = engine.emissions.each()
        self._parts: list[Part] = []
        self._words: list[str] = []

    def make(self, share: float, winners: Sequence[_Candidate]) -> tuple[list[Part], str] | None:
        """Return the parts and their description, with a `share` of the budget for joint states."""
        taken = {winner.part.variables[0] for winner in winners}
        components = [c for c in _components(self._structure) if c.variables[0] not in taken]
        self._left -= sum(winner.cost for winner in winners)
        beams: list[_Component] = []
        rest: list[_Component] = []
        for component in self._exact(components, share * self._left):
            if self.needs_beam(component):
                beams.append(component)
            else:
                rest.append(component)
        alike: dict[str, list[Part]] = {}
        for winner in winners:
            alike.setdefault(winner.words, []).append(winner.part)
        for words, parts in alike.items():
            chains = sum(len(part.variables) for part in parts)
            self._add(parts, f"{words} {_on_chains(chains, len(parts))}", cost=0)
        if beams and not self._beams(beams, share * self._left):
            rest += beams
        if rest and not (self._blocks(rest) or self._beams(rest, self._left)):
            return None
        return self._parts, "; ".join(self._words)

    def candidates(
        self, component: _Component, sharers: int, smoothed: bool
    ) -> dict[str, _Candidate]:
        """Return the methods that a component can afford, if so many share budget and memory."""
        budget = self._left / sharers
        candidates = {}
        cost: float
        if len(component.variables) <= _MOST_BEAM_CHAINS or self.needs_beam(component):
            width = self._width([component], budget, self._beam_room / sharers)
            if width:
                part = _part(beam.ComponentBeam.name, [component], width)
                cost = _beam_cost(self._structure, [component], width)
                candidates["beam"] = _Candidate(part, f"a beam of width {width:,}", cost)

        whole = _part("exact", [component])
        structure = restricted(self._structure, whole.variables, whole.factors, whole.blocks)
        fits = component.cells <= self._room / sharers
        if fits and (cost := _cost(structure, 0, budget)) <= budget:
            candidates["exact"] = _Candidate(whole, "exact inference", cost)

        # Sampling holds every row's tables, and draws one chain at a time whatever the partition.
        tables = sum(map(self._table_size, component.factors))
        if tables <= min(self._room / sharers, trial.MOST_SAMPLED_CELLS):
            part = replace(whole, method=Gibbs.name, blocks=single_blocks(len(whole.variables)))
            sampler = part.engine(self._engine, self._emissions)
            assert isinstance(sampler, Gibbs)
            cost = tables + sampler.runs * sampler.sweeps_for(self._rows) * sampler.cost
            if cost <= budget:
                candidates["gibbs"] = _Candidate(part, "Gibbs sampling", cost)

        given = _renumbered(self._structure.blocks, whole.variables)
        radius = self._engine.radius
        cost = _cost(replace(structure, blocks=given), radius, min(budget, _MOST_LOCAL_COST))
        if cost <= min(budget, _MOST_LOCAL_COST):
            local = replace(whole, method="refined", radius=radius, blocks=given)
            words = f"the Graph Filter at radius {radius}"
            if smoothed:
                refined = replace(local, sweeps=self._engine.sweeps)
                candidates["refined"] = _Candidate(refined, f"refinement at radius {radius}", cost)
                words = f"the Graph Smoother at radius {radius}"
            candidates["graph"] = _Candidate(replace(local, sweeps=1), words, cost)
        return candidates

    def _exact(self, components: list[_Component], budget: float) -> list[_Component]:
        """Take the components that are cheap to do exactly, and return the others."""
        ordered = sorted(components, key=lambda component: component.cells)
        spare = _EXACT_CELLS
        room = self._room
        count = 0
        for component in ordered:
            # Only the joint states beyond those that blocks would hold count against the limit.
            spare -= max(component.cells - 2 * _TIMES_THE_COST * len(component.variables), 0)
            room -= component.cells
            if spare < 0 or room < 0:
                break
            count += 1
        while count:
            part = _part("exact", ordered[:count])
            structure = restricted(self._structure, part.variables, part.factors, part.blocks)
            cost = _cost(structure, 0, budget)
            if cost <= budget:
                self._add([part], f"exact inference {_on(ordered[:count])}", cost)
                self._room -= structure.cell_starts[-1]
                break
            # Give up all the components of the largest size, and try again.
            largest = ordered[count - 1].cells
            count = sum(component.cells < largest for component in ordered)
        return ordered[count:]

    def wide_components(self) -> list[_Component]:
        """Return the components of which factors too wide for a block see nearly all."""
        return [
            component
            for component in _components(self._structure)
            if self._cover(self._wide_factors(component), component)
        ]

    def needs_beam(self, component: _Component) -> bool:
        """Whether precise factors, each too wide for a block, see nearly all of a component."""
        precise = [
            factor
            for factor in self._wide_factors(component)
            if self._table_size(factor) > _LARGEST_TABLE or self.is_precise(factor)
        ]
        return self._cover(precise, component)

    def _wide_factors(self, component: _Component) -> list[int]:
        """Return the factors that are too wide for a block, and not lost in a far larger graph."""
        chains = len(component.variables)
        return [
            factor
            for factor in component.factors
            if chains <= max(_MOST_BEAM_CHAINS, 2 * len(self._structure.scopes[factor]))
            and math.prod(self._shape(factor)) > _WIDE_FACTOR
        ]

    def _cover(self, factors: Sequence[int], component: _Component) -> bool:
        """Whether some factors see nearly all of a component."""
        seen = {variable for factor in factors for variable in self._structure.scopes[factor]}
        return len(seen) >= 0.9 * len(component.variables)

    def _table_size(self, factor: int) -> int:
        return table_size(self._shape(factor), self._structure.summed[factor])

    def _shape(self, factor: int) -> list[int]:
        return [self._structure.sizes[variable] for variable in self._structure.scopes[factor]]

    def is_precise(self, factor: int) -> bool:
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
        width = self._width(components, budget, self._beam_room)
        if width:
            cost = _beam_cost(self._structure, components, width)
            self._add(*_beam_parts(components, width), cost)
        return width > 0

    def _width(self, components: Sequence[_Component], budget: float, room: float) -> int:
        """Return the width of the widest beams that fit a budget and a row's room, or 0."""
        sizes = [[self._structure.sizes[v] for v in each.variables] for each in components]
        width = self._engine.width or beam.WIDTH
        while width:
            cost = _beam_cost(self._structure, components, width)
            floats = sum(beam.floats_per_row(each, width) for each in sizes)
            # If not even one state has room, the run itself refuses, and says that memory is short.
            if cost <= budget and (floats <= room or width == 1):
                break
            narrower = min(width * budget / cost, max(width * room / floats, 1))
            width = min(width - 1, int(narrower))
        return max(width, 0)

    def _blocks(self, components: list[_Component]) -> bool:
        """Take components with refinement: on overlapping blocks, or else on the user's own."""
        whole = _part("refined", components)
        given = _renumbered(self._structure.blocks, whole.variables)
        structure = restricted(self._structure, whole.variables, whole.factors, given)
        radius, cost = self._affordable_radius(structure)
        if radius < 0:
            return False
        allowed = min(self._left, allowance(cost))
        partitions = _overlapping(structure, radius, cost, allowed, self._room)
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

    def floats_per_row(self, structure: Structure) -> int:
        """Return the memory for a row: all the beliefs, and the messages of one partition."""
        floats = [block_floats(structure.sizes, blocks) for blocks in self.blocks]
        return sum(floats) + max(floats)

    def describe(self) -> str:
        """Say how many partitions there are, and how large their blocks."""
        largest = max(len(block) for blocks in self.blocks for block in blocks)
        words = "single chains" if largest == 1 else f"blocks of up to {largest} chains"
        if len(self.blocks) == 1:
            return words
        return f"{len(self.blocks)} overlapping partitions into {words}"


def _overlapping(
    structure: Structure, radius: int, cost: float, allowed: float, room: float
) -> _Partitions | None:
    """Return shifted partitions with the largest blocks that fit an allowance and a row's room."""
    # A block must hold two chains to be of any use. Chains with one state do not count.
    least = 2 * min(size for size in (*structure.sizes, 1 << 30) if size > 1)
    sizes = [cells for cells in _BLOCK_CELLS if cells >= least]
    if len(structure.sizes) > 2 * _SAMPLE:
        sample = _sample(structure)
        share = allowed * _cost(sample, radius, math.inf) / cost
        sizes = list(takewhile(lambda cells: _partitions(sample, radius, cells, share), sizes))
    for cells in reversed(sizes):
        partitions = _partitions(structure, radius, cells, allowed)
        if partitions and partitions.floats_per_row(structure) <= room:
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
