"""A method that runs other methods on parts of the model, and puts their results together.

Parts may overlap. Each variable and each factor then has one part that answers for it.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from ..compiler.planner import planner_of
from ..data.observations import Observations
from ..emissions.emission_set import EmissionSet, assemble, pieces_of
from ..emissions.quantiles import Level
from ..graphs.structure import Structure
from ..runtime.progress import Advance, silent
from .beam.component import ComponentBeam
from .beliefs import independent_joint
from .engine import Problem
from .local import Exact, Refined
from .method import JointLaw, Method, Predictions, Statistics, gather_statistics
from .passes import Passes
from .paths import improved
from .posterior import Posterior

_METHODS = {method.name: method for method in (Exact, Refined, ComponentBeam)}


class Part(NamedTuple):
    """Whole connected components, and how to run them. It is plain data, so it can be stored.

    Attributes
    ----------
    variables, factors : their numbers in the whole model, in order.
    blocks : of the variables as numbered within the part.
    owned_variables, owned_factors : whether the part answers for each of its own.
    first : whether it is the first part over these components, which gives their likelihood.
    """

    method: str
    sweeps: int | None
    width: int | None
    radius: int
    variables: np.ndarray
    factors: np.ndarray
    blocks: tuple[tuple[int, ...], ...]
    owned_variables: np.ndarray
    owned_factors: np.ndarray
    first: bool = True

    def problem(self, whole: Problem, emissions: Sequence[Any]) -> Problem:
        """Return the part as a problem of its own. Its rows bring their gains with them."""
        structure = restricted(whole.structure, self.variables, self.factors, self.blocks)
        own = whole.model.subset(self.variables, self.factors.tolist(), structure.scopes, emissions)
        method = _METHODS[self.method](self.sweeps, self.width)
        problem = Problem(
            own, EmissionSet(own), planner_of(structure), self.radius, method, whole.workers
        )
        return problem if isinstance(method, ComponentBeam) else problem.laid_out()

    def split(self, whole: Structure, count: int) -> Iterator[Part]:
        """Cut the part between its components, into at most `count` of about equal size."""
        structure = restricted(whole, self.variables, self.factors, self.blocks)
        group, done = np.empty(len(self.variables), dtype=int), 0
        for component in structure.components:
            members = [variable for block in component for variable in structure.blocks[block]]
            group[members], done = done * count // len(group), done + len(members)
        of_factor = group[[scope[0] for scope in structure.scopes]]
        for number in np.unique(group).tolist():
            inside, places = group == number, (np.cumsum(group == number) - 1).tolist()
            yield self._replace(
                variables=self.variables[inside],
                factors=self.factors[of_factor == number],
                blocks=tuple(
                    tuple(places[v] for v in block) for block in self.blocks if inside[block[0]]
                ),
                owned_variables=self.owned_variables[inside],
                owned_factors=self.owned_factors[of_factor == number],
            )


def restricted(
    whole: Structure,
    variables: np.ndarray,
    factors: np.ndarray,
    blocks: tuple[tuple[int, ...], ...],
) -> Structure:
    """Return the structure of some variables and factors, with these blocks."""
    if len(variables) == len(whole.sizes):
        return replace(whole, blocks=blocks)
    place = dict(zip(variables.tolist(), range(len(variables)), strict=True))
    return Structure(
        tuple([whole.sizes[variable] for variable in place]),
        tuple([tuple([place[v] for v in whole.scopes[factor]]) for factor in factors.tolist()]),
        tuple([whole.summed[factor] for factor in factors.tolist()]),
        blocks,
    )


Job = tuple[Problem, Observations]


@dataclass(frozen=True, eq=False)
class Composite(Method):
    """A method whose `prepare` chooses the `parts`, and says what it chose in `words`."""

    parts: tuple[Part, ...] = ()
    words: str = ""

    filters = decodes = takes_width = True

    @abstractmethod
    def choose(self, problem: Problem, budget: float) -> tuple[list[Part], str]:
        """Return the parts of a problem, and a description of them."""

    def prepare(self, problem: Problem, budget: float) -> Problem:
        if self.parts:
            return replace(problem, method=replace(self, parts=tuple(map(Part._make, self.parts))))
        parts, words = self.choose(problem, budget)
        return replace(problem, method=replace(self, parts=tuple(parts), words=words))

    def joins(self) -> bool:
        return all(_METHODS[part.method]().joins() for part in self.parts)

    def choice(self) -> dict[str, Any]:
        return {"parts": tuple(map(tuple, self.parts)), "words": self.words}

    def describe(self, problem: Problem) -> str:
        return self.words

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        methods = (_METHODS[part.method](part.sweeps, part.width) for part in self.parts)
        return sum(method.progress(rows, smoothed)[0] or 0 for method in methods), "row"

    def problems(self, problem: Problem) -> list[Problem]:
        """Return each part's problem. A stream asks at every row, so the problem keeps them."""
        if "parts" not in problem.cache:
            emissions = problem.emissions.each()
            problem.cache["parts"] = [part.problem(problem, emissions) for part in self.parts]
        return problem.cache["parts"]

    def jobs(self, problem: Problem, rows: Observations) -> list[Job]:
        """Return each part's problem, with its columns of the rows."""
        return [
            (own, rows.columns(part.factors))
            for own, part in zip(self.problems(problem), self.parts, strict=True)
        ]

    def infer(
        self, problem: Problem, rows: Observations, smoothed: bool, advance: Advance
    ) -> Posterior:
        found = [
            own.method.infer(own, part, smoothed, advance) for own, part in self.jobs(problem, rows)
        ]
        return CompositePosterior(problem, rows, self.parts, found)

    def log_likelihood(self, problem: Problem, rows: Observations) -> float:
        jobs = zip(self.parts, self.jobs(problem, rows), strict=True)
        return sum(
            own.method.log_likelihood(own, given) for part, (own, given) in jobs if part.first
        )

    def expect(self, problem: Problem, rows: Observations) -> Statistics:
        return self.joined(
            problem, [own.method.expect(own, part) for own, part in self.jobs(problem, rows)]
        )

    def joined(self, problem: Problem, found: Sequence[Statistics]) -> Statistics:
        """Put the parts' statistics in the places of the whole model's."""
        variables, emissions, total = problem.model.variables, [], 0.0
        initial, transition = np.empty(len(variables.initial)), variables.zero_statistics()
        for part, own, statistics in zip(self.parts, self.problems(problem), found, strict=True):
            laws, matrices = variables.layout.places(part.variables[part.owned_variables])
            sources = own.model.variables.layout.places(np.flatnonzero(part.owned_variables))
            initial[laws] = statistics.initial[sources[0]]
            transition[matrices] = statistics.transition[sources[1]]
            for batch, sums in zip(own.emissions.batches, statistics.emissions, strict=True):
                owned = part.owned_factors[batch.factors]
                emissions.append((part.factors[batch.factors][owned], sums[owned]))
            total += statistics.log_likelihood * part.first
        return Statistics(
            total, initial, transition, gather_statistics(problem.emissions, emissions)
        )

    def decode(self, problem: Problem, rows: Observations, advance: Advance) -> np.ndarray:
        jobs = self.jobs(problem, rows)
        path = np.empty((len(rows), len(problem.structure.sizes)), int)
        for part, (own, given) in zip(self.parts, jobs, strict=True):
            found = own.method.decode(own, given, advance)
            path[:, part.variables[part.owned_variables]] = found[:, part.owned_variables]
        for part, job in zip(self.parts, jobs, strict=True):
            if not part.owned_variables.all():
                # Paths from different partitions may disagree where they meet.
                found = np.ascontiguousarray(path[:, part.variables])
                path[:, part.variables] = improved(Passes(*job), found)
        return path

    def start(self, problem: Problem, joint: JointLaw | None = None) -> list[Any]:
        return [
            own.method.start(own, joint and partial(_renumbered, joint, part.variables))
            for part, own in zip(self.parts, self.problems(problem), strict=True)
        ]

    def advance(
        self,
        problem: Problem,
        state: list[Any],
        rows: Observations,
        keep: int,
        advance: Advance = silent,
    ) -> tuple[list[Any], float]:
        jobs = zip(self.jobs(problem, rows), state, strict=True)
        found = [own.method.advance(own, last, given, keep, advance) for (own, given), last in jobs]
        totals = (total for part, (_, total) in zip(self.parts, found, strict=True) if part.first)
        return [last for last, _ in found], sum(totals)

    def recent(
        self,
        problem: Problem,
        state: list[Any],
        rows: Observations,
        count: int,
        smoothed: bool,
        log_likelihood: float,
    ) -> Posterior:
        jobs = zip(self.jobs(problem, rows), state, strict=True)
        found = [
            own.method.recent(own, last, given, count, smoothed, 0.0) for (own, given), last in jobs
        ]
        return CompositePosterior(
            problem, rows.rows(slice(count)), self.parts, found, log_likelihood
        )

    def joint(self, problem: Problem, state: list[Any], variables: Sequence[int]) -> np.ndarray:
        problems = self.problems(problem)

        def law(part: int, own: list[int]) -> np.ndarray:
            return problems[part].method.joint(problems[part], state[part], own)[None]

        if "owners" not in problem.cache:
            problem.cache["owners"] = _owners(self.parts, len(problem.structure.sizes))
        return _joint(problem.cache["owners"], law, variables)[0]

    def ahead(self, problem: Problem, state: list[Any], rows: Observations) -> Predictions:
        jobs = zip(self.jobs(problem, rows), state, strict=True)
        found = [own.method.ahead(own, last, given) for (own, given), last in jobs]
        return CompositePredictions(rows, self.parts, found)

    def predict(
        self,
        problem: Problem,
        rows: Observations,
        targets: Observations,
        horizon: int,
        advance: Advance,
    ) -> Predictions:
        found = [
            own.method.predict(own, given, targets.columns(part.factors), horizon, advance)
            for part, (own, given) in zip(self.parts, self.jobs(problem, rows), strict=True)
        ]
        return CompositePredictions(targets, self.parts, found)

    def store(self, problem: Problem, state: list[Any]) -> Any:
        return [
            own.method.store(own, last)
            for own, last in zip(self.problems(problem), state, strict=True)
        ]

    def restore(self, problem: Problem, stored: Any) -> list[Any]:
        return [
            own.method.restore(own, last)
            for own, last in zip(self.problems(problem), stored, strict=True)
        ]


def _renumbered(joint: JointLaw, numbers: np.ndarray, variables: Sequence[int]) -> np.ndarray:
    return joint(numbers[list(variables)].tolist())


def _owners(parts: Sequence[Part], count: int) -> np.ndarray:
    """Return, for each variable, the part that answers for it and its number there (M, 2)."""
    owners = np.empty((count, 2), dtype=int)
    for number, part in enumerate(parts):
        own = np.flatnonzero(part.owned_variables)
        owners[part.variables[own], 0], owners[part.variables[own], 1] = number, own
    return owners


def _joint(
    owners: np.ndarray, law: Callable[[int, list[int]], np.ndarray], variables: Sequence[int]
) -> np.ndarray:
    """Return the joint law (T, L_1, ..., L_k) of some variables, with the parts independent."""
    groups: dict[int, list[int]] = {}
    for variable in variables:
        groups.setdefault(int(owners[variable, 0]), []).append(variable)
    laws = [(own, law(part, owners[own, 1].tolist())) for part, own in groups.items()]
    return independent_joint(laws, variables)


class CompositePosterior(Posterior):
    """The parts' posteriors, each read for the variables that it answers for."""

    def __init__(
        self,
        problem: Problem,
        rows: Observations,
        parts: Sequence[Part],
        found: Sequence[Posterior],
        log_likelihood: float | None = None,
    ) -> None:
        self._describe(problem, rows)
        self._parts, self._found = parts, found
        self._log_likelihood = self._total if log_likelihood is None else log_likelihood
        shape = len(self.variables), int(self._variables.sizes.max())
        self.initial, self.marginals = np.zeros(shape), np.zeros((len(rows), *shape))
        self._pruned = 1 - np.prod([1 - own.pruned.to_numpy() for own in found], axis=0)
        for part, own in zip(parts, found, strict=True):
            places, states = part.variables[part.owned_variables], own.initial.shape[1]
            self.initial[places, :states] = own.initial[part.owned_variables]
            for whole, row in zip(self.marginals, own.marginals, strict=True):
                whole[places, :states] = row[part.owned_variables]

    def _total(self) -> float:
        return sum(
            own.log_likelihood
            for part, own in zip(self._parts, self._found, strict=True)
            if part.first
        )

    @cached_property
    def _owners(self) -> np.ndarray:
        return _owners(self._parts, len(self.variables))

    def _joint(self, variables: Sequence[int]) -> np.ndarray:
        return _joint(self._owners, lambda part, own: self._found[part]._joint(own), variables)

    def _predictions(self, rows: Observations) -> Predictions:
        pairs = zip(self._parts, self._found, strict=True)
        found = [own._predictions(rows.columns(part.factors)) for part, own in pairs]
        return CompositePredictions(rows, self._parts, found)

    def _draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = np.empty((count, len(self.index), len(self.variables)), dtype=np.int64)
        for part, own in zip(self._parts, self._found, strict=True):
            owned = part.owned_variables
            drawn[:, :, part.variables[owned]] = own._draw(count, rng)[:, :, owned]
        return drawn


class CompositePredictions:
    """The parts' `Predictions`, each read for the factors that it answers for."""

    def __init__(
        self, rows: Observations, parts: Sequence[Part], found: Sequence[Predictions]
    ) -> None:
        self.rows, self._pairs = rows, list(zip(parts, found, strict=True))

    def summary(self, level: Level | None) -> Observations:
        pieces = [
            piece
            for part, own in self._pairs
            if part.owned_factors.any()
            for piece in pieces_of(own.summary(level), part.factors, part.owned_factors)
        ]
        return assemble(self.rows, pieces)

    def scores(self, given: Observations) -> np.ndarray:
        scores = np.empty((len(given), len(given.factors)))
        for part, own in self._pairs:
            if (owned := part.owned_factors).any():
                scores[:, part.factors[owned]] = own.scores(given.columns(part.factors))[:, owned]
        return scores

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        chains = sum(len(part.variables) for part, _ in self._pairs if part.first)
        states = np.empty((count, chains), int)
        for part, own in self._pairs:
            if part.first:
                states[:, part.variables] = own.draw_states(time, count, rng)
        return states
