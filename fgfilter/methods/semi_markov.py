"""What the methods' names stand for on a model that has semi-Markov chains.

Each is a `Composite` of `Phased` parts, so a cluster cuts it between connected components.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..chains.chains import Chains
from ..compiler.phases import with_phases
from ..compiler.sharing import OverBudget
from ..data.observations import Observations
from ..errors import TooExpensiveError
from ..graphs.overlapping import Blocks
from ..graphs.structure import Structure, table_size
from ..runtime.limits import amount
from . import trial
from .auto.engine import warn_of_doubts
from .auto.wide import behind_wide_factors, precise_factors, suited_to_a_beam
from .beam import component as beam
from .budget import planned
from .composite import Composite
from .engine import Engine
from .gibbs.engine import Gibbs
from .graph import Forward
from .parts import Part
from .phased import Phased

_Chosen = tuple[list[Part], str]
"""Some parts, and a description of them."""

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


def contested(engine: Engine) -> list[int]:
    """Return the variables that lie behind factors too wide for a block of chains with phases."""
    scopes = engine.structure.scopes
    groups = [*behind_wide_factors(engine), *(scopes[f] for f in _whole_factors(engine.structure))]
    return sorted({variable for group in groups for variable in group})


def _whole_factors(structure: Structure) -> list[int]:
    """Return the factors that see all of a component of several chains."""
    return [
        factor
        for component in structure.joined().blocks
        for factor in structure.touching[component[0]]
        if len(structure.scopes[factor]) == len(component) > 1
    ]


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


@dataclass(frozen=True, eq=False)
class SemiMarkovAuto(_WithDurations):
    """Exact inference where it is affordable, a beam behind precise factors, and else refinement.

    For marginals it chooses again behind wide factors, by a `trial` on the data.

    Attributes
    ----------
    budget : within which it may choose again, or None once the choice is final.
    """

    budget: float | None = None

    name = "auto"
    takes_width = True

    def prepare(self, budget: float) -> Self:
        return replace(super().prepare(budget), budget=budget)

    def choose(self, budget: float) -> tuple[list[Part], str]:
        exact = self._cheap_components(budget)
        precise = precise_factors(self, _whole_factors(self.structure))
        suited = {v for factor in precise for v in self.structure.scopes[factor]}
        suited.update(suited_to_a_beam(self))
        components = self.structure.joined().blocks
        wide = tuple(each for each in components if each[0] in suited and each not in exact)
        width = self._width(wide, budget)
        return self._with_the_rest(exact, [self._beams((each,), width) for each in wide])

    def for_marginals(self, subjects: Sequence[Observations], smoothed: bool) -> Self:
        longest = max(subjects, key=len)
        # Values that lie on a cluster are not fetched for a trial.
        if self.budget is None or not isinstance(longest.values, np.ndarray):
            return self
        exact = self._cheap_components(self.budget)
        behind = set(contested(self))
        components = self.structure.joined().blocks
        wide = tuple(each for each in components if each[0] in behind and each not in exact)
        if not wide:
            return self
        width = self._width(wide, self.budget)
        share = self.budget / len(wide)
        winners = [self._winner(each, width, share, longest, smoothed) for each in wide]
        parts, words = self._with_the_rest(exact, winners)
        return replace(self, parts=tuple(parts), words=words, budget=None)

    def _cheap_components(self, budget: float) -> Blocks:
        """Return the components to do exactly."""
        sizes = counting_phases(self.structure, self.model.chains).sizes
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
        return tuple(exact)

    def _width(self, components: Blocks, budget: float) -> int:
        """Return a width at which a beam on each component leaves half of the budget."""
        width = self.width or beam.WIDTH
        while width > 1 and self._beam_cost(components, width) > budget / 2:
            width //= 2
        return width

    def _with_the_rest(self, exact: Blocks, chosen: Sequence[_Chosen]) -> _Chosen:
        """Return exact inference, the parts `chosen`, and refinement on what those leave."""
        count = len(self.structure.sizes)
        parts = []
        words = []
        if exact:
            parts.append(replace(self._part("exact", exact, 0), sweeps=None))
            if len(parts[0].variables) == count:
                return parts, "exact"
            words.append(f"exact on {len(parts[0].variables):,} of {count:,} chains")
        for some_parts, description in chosen:
            parts += some_parts
            words.append(description)
        taken = {variable for part in parts for variable in part.variables.tolist()}
        if rest := tuple(block for block in self.structure.blocks if block[0] not in taken):
            parts.append(self._part("refined", rest, self.radius))
            words.append(f"refined at radius {self.radius}")
        return parts, ", and ".join(dict.fromkeys(words))

    def _winner(
        self,
        component: tuple[int, ...],
        width: int,
        budget: float,
        rows: Observations,
        smoothed: bool,
    ) -> _Chosen:
        """Return the method that does best on a component's first rows."""
        blocks = tuple(block for block in self.structure.blocks if block[0] in component)
        local = self._part("refined", blocks, self.radius)
        singles = tuple((variable,) for variable in component)
        candidates = {
            "beam": self._beams((component,), width),
            "graph": ([replace(local, sweeps=1)], f"graph at radius {self.radius}"),
        }
        if smoothed:
            candidates["refined"] = [local], f"refined at radius {self.radius}"
        shapes = (
            [self.structure.sizes[v] for v in self.structure.scopes[f]] for f in local.factors
        )
        summed = (self.structure.summed[factor] for factor in local.factors)
        if sum(map(table_size, shapes, summed)) > trial.MOST_SAMPLED_CELLS:
            return candidates["beam"]
        sampled = replace(self._part(Gibbs.name, singles, 0), sweeps=None)
        candidates["gibbs"] = [sampled], "Gibbs sampling"

        emissions = self.emissions.each()
        engines = {
            name: parts[0].engine(self, emissions) for name, (parts, _) in candidates.items()
        }
        affordable = {
            name: engine
            for name, engine in engines.items()
            if name == "beam" or _is_affordable(engine, budget, len(rows))
        }
        seen = trial.first_rows(rows, len(component)).columns(local.factors)
        verdict = trial.judge(affordable, seen, smoothed) or trial.Verdict("beam")
        parts, words = candidates[verdict.name]
        if verdict.doubts:
            warn_of_doubts(self, parts[0], words, verdict.doubts)
        return parts, words


def _is_affordable(engine: Engine, budget: float, rows: int) -> bool:
    """Whether a sampler, or blocks over phases, can run so many rows within a budget for each."""
    if isinstance(engine, Gibbs):
        return engine.runs * engine.sweeps_for(rows) * engine.cost <= budget
    assert isinstance(engine, Phased)
    try:
        engine.inner.planner.plan(Forward(engine.radius), budget)
    except OverBudget:
        return False
    return True
