"""An engine that runs other engines on parts of the model, and puts their results together."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from ..chains.durations import Visits
from ..data.observations import Observations
from ..emissions.emission_set import assemble, pieces_of
from ..emissions.family import Level
from ..runtime.progress import Advance, silent
from .beliefs import Beliefs, Filter, JointLaw, Predictions, independent_joint
from .engine import Engine
from .gibbs.engine import Gibbs
from .parts import Part
from .passes import Passes
from .paths import improved
from .statistics import Statistics, gather_statistics

_COMPARED_ROWS = 200
"""About the rows on which overlapping parts are compared."""


@dataclass(frozen=True, eq=False)
class Composite(Engine):
    """An engine whose `prepare` chooses the `parts`, and says what it chose in `words`."""

    parts: tuple[Part, ...] = ()
    words: str = ""

    filters = True
    decodes = True
    takes_width = True

    @abstractmethod
    def choose(self, budget: float) -> tuple[list[Part], str]:
        """Return the parts, and a description of them."""

    def prepare(self, budget: float) -> Self:
        parts, words = self.choose(budget)
        return replace(self, parts=tuple(parts), words=words)

    def choice(self) -> dict[str, Any]:
        return {"parts": [part.as_data() for part in self.parts], "words": self.words}

    def with_choice(self, choice: dict[str, Any]) -> Self:
        parts = tuple(map(Part.from_data, choice["parts"]))
        return replace(self, parts=parts, words=choice["words"])

    @cached_property
    def engines(self) -> list[Engine]:
        """Each part's engine."""
        emissions = self.emissions.each()
        return [part.engine(self, emissions) for part in self.parts]

    def joins(self) -> bool:
        return all(engine.joins() for engine in self.engines)

    def describe(self) -> str:
        return self.words

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        totals = [engine.progress(rows, smoothed)[0] for engine in self.engines]
        if None in totals:
            # A sampler counts sweeps, and does not know how many there will be.
            return None, "step"
        return sum(filter(None, totals)), "row"

    def infer(
        self, rows: Observations, smoothed: bool, advance: Advance = silent
    ) -> CompositeBeliefs:
        beliefs = [engine.infer(seen, smoothed, advance) for _, engine, seen in self._jobs(rows)]
        return CompositeBeliefs(self, beliefs)

    def log_likelihood(self, rows: Observations) -> float:
        jobs = self._jobs(rows)
        return sum(engine.log_likelihood(seen) for part, engine, seen in jobs if part.first)

    def expect(self, rows: Observations) -> Statistics:
        return self.gather([engine.expect(seen) for _, engine, seen in self._jobs(rows)])

    def gather(self, by_part: Sequence[Statistics]) -> Statistics:
        """Put the parts' statistics in the places of the whole model's."""
        chains = self.model.chains
        initial = np.empty(len(chains.initial))
        transition = chains.zero_statistics()
        pieces = []
        for part, engine, statistics in zip(self.parts, self.engines, by_part, strict=True):
            owned = np.flatnonzero(part.owned_variables)
            laws, matrices = chains.layout.places(part.variables[owned])
            part_laws, part_matrices = engine.model.chains.layout.places(owned)
            initial[laws] = statistics.initial[part_laws]
            transition[matrices] = statistics.transition[part_matrices]
            for family, sums in zip(engine.emissions.families, statistics.emissions, strict=True):
                is_owned = part.owned_factors[family.factors]
                pieces.append((part.factors[family.factors][is_owned], sums[is_owned]))
        log_likelihood = self.total([statistics.log_likelihood for statistics in by_part])
        emissions = gather_statistics(self.emissions, pieces)
        return Statistics(log_likelihood, initial, transition, emissions)

    def total(self, log_likelihoods: Sequence[float]) -> float:
        """Add up the parts' log-likelihoods, with each component counted once."""
        pairs = zip(self.parts, log_likelihoods, strict=True)
        return sum(log_likelihood for part, log_likelihood in pairs if part.first)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        jobs = list(self._jobs(rows))
        path = np.empty((len(rows), len(self.structure.sizes)), int)
        for part, engine, seen in jobs:
            owned = part.owned_variables
            path[:, part.variables[owned]] = engine.decode(seen, advance)[:, owned]
        for part, engine, seen in jobs:
            if not part.owned_variables.all():
                # Paths from different partitions may disagree where they meet.
                pieced = np.ascontiguousarray(path[:, part.variables])
                path[:, part.variables] = improved(Passes(engine, seen), pieced)
        return path

    def start(self, joint: JointLaw | None = None) -> Filter:
        filters = [
            engine.start(joint and partial(_renumbered, joint, part.variables))
            for part, engine in zip(self.parts, self.engines, strict=True)
        ]
        return CompositeFilter(self, filters)

    def restore(self, data: Any) -> Filter:
        pairs = zip(self.engines, data, strict=True)
        return CompositeFilter(self, [engine.restore(stored) for engine, stored in pairs])

    def joint(
        self, laws: Sequence[Callable[[list[int]], np.ndarray]], variables: Sequence[int]
    ) -> np.ndarray:
        """Return the law (T, L_1, ..., L_k) of some variables, with the parts independent.

        `laws` has a function for each part, which gives the law of variables as it numbers them.
        """
        owner, place = self._owners
        by_owner: dict[int, list[int]] = {}
        for variable in variables:
            by_owner.setdefault(int(owner[variable]), []).append(variable)
        groups = [(group, laws[part](place[group].tolist())) for part, group in by_owner.items()]
        return independent_joint(groups, variables)

    @cached_property
    def _owners(self) -> np.ndarray:
        """Two rows: the part that answers for each variable, and the variable's number there."""
        owners = np.empty((2, len(self.structure.sizes)), dtype=int)
        for number, part in enumerate(self.parts):
            owned = np.flatnonzero(part.owned_variables)
            owners[0, part.variables[owned]] = number
            owners[1, part.variables[owned]] = owned
        return owners

    def _jobs(self, rows: Observations) -> Iterator[tuple[Part, Engine, Observations]]:
        """Yield each part with its engine and the columns of the rows that it sees."""
        for part, engine in zip(self.parts, self.engines, strict=True):
            yield part, engine, rows.columns(part.factors)


def _renumbered(joint: JointLaw, numbers: np.ndarray, variables: Sequence[int]) -> np.ndarray:
    return joint(numbers[list(variables)].tolist())


@dataclass(frozen=True, eq=False)
class CompositeFilter(Filter):
    """A filter for each part."""

    engine: Composite
    filters: Sequence[Filter]

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[CompositeFilter, float]:
        results = [running.after(seen, keep, advance) for running, seen in self._jobs(rows)]
        filters, log_likelihoods = zip(*results, strict=True)
        return CompositeFilter(self.engine, filters), self.engine.total(log_likelihoods)

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        results = [
            running.after_each(seen, recalled.columns(part.factors), advance)
            for part, (running, seen) in zip(self.engine.parts, self._jobs(rows), strict=True)
        ]
        filters, beliefs, log_likelihoods = zip(*results, strict=True)
        total = self.engine.total(log_likelihoods)
        running = CompositeFilter(self.engine, filters)
        return running, CompositeBeliefs(self.engine, beliefs, total), total

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> Beliefs:
        beliefs = [running.recent(seen, count, smoothed, 0.0) for running, seen in self._jobs(rows)]
        return CompositeBeliefs(self.engine, beliefs, log_likelihood)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        laws = [partial(_as_one_row, running.joint) for running in self.filters]
        return self.engine.joint(laws, variables)[0]

    def ahead(self, rows: Observations) -> Predictions:
        predictions = [running.ahead(seen) for running, seen in self._jobs(rows)]
        return CompositePredictions(rows, self.engine.parts, predictions)

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> Predictions:
        predictions = [
            running.predict(seen, targets.columns(part.factors), horizon, advance)
            for part, (running, seen) in zip(self.engine.parts, self._jobs(rows), strict=True)
        ]
        return CompositePredictions(targets, self.engine.parts, predictions)

    def as_data(self) -> list[Any]:
        return [running.as_data() for running in self.filters]

    def _jobs(self, rows: Observations) -> Iterator[tuple[Filter, Observations]]:
        """Yield each part's filter, with the columns of the rows that it sees."""
        for part, running in zip(self.engine.parts, self.filters, strict=True):
            yield running, rows.columns(part.factors)


def _as_one_row(joint: JointLaw, variables: Sequence[int]) -> np.ndarray:
    return joint(variables)[None]


class CompositeBeliefs(Beliefs):
    """The parts' beliefs, each read for the variables that it answers for."""

    def __init__(
        self, engine: Composite, by_part: Sequence[Beliefs], log_likelihood: float | None = None
    ) -> None:
        self._engine = engine
        self._pairs = list(zip(engine.parts, by_part, strict=True))
        self._log_likelihood = log_likelihood
        self.pruned = 1 - np.prod([1 - beliefs.pruned for beliefs in by_part], axis=0)
        sizes = engine.model.chains.sizes
        self.initial = np.zeros((len(sizes), sizes.max()))
        self.marginals = np.zeros((len(self.pruned), *self.initial.shape))
        for part, beliefs in self._pairs:
            owned = part.owned_variables
            places = part.variables[owned]
            states = beliefs.initial.shape[1]
            self.initial[places, :states] = beliefs.initial[owned]
            # Row by row, so that no second copy of a part's marginals is made.
            for whole_row, row in zip(self.marginals, beliefs.marginals, strict=True):
                whole_row[places, :states] = row[owned]

    @property
    def error(self) -> np.ndarray:
        sampled = [(part, beliefs) for part, beliefs in self._pairs if part.method == Gibbs.name]
        if not sampled:
            return super().error
        error = np.zeros(self.marginals.shape, np.float32)
        for part, beliefs in sampled:
            error[:, part.variables, : beliefs.error.shape[2]] = beliefs.error
        return error

    def disagreement(self) -> float:
        """Return the mean gap to the nearest other part's marginals, where parts overlap."""
        # Some rows show it as well as all of them, and take no memory to speak of.
        rows = slice(None, None, max(len(self.pruned) // _COMPARED_ROWS, 1))
        nearest = np.full(len(self.initial), np.inf)
        sizes = self._engine.model.chains.sizes
        for part, beliefs in self._pairs:
            others = ~part.owned_variables
            if others.any():
                places = part.variables[others]
                marginals = beliefs.marginals[rows][:, others]
                gaps = np.abs(marginals - self.marginals[rows][:, places, : marginals.shape[2]])
                mean_gaps = gaps.sum(axis=2).mean(axis=0) / sizes[places]
                nearest[places] = np.minimum(nearest[places], mean_gaps)
        compared = nearest[nearest < np.inf]
        return float(compared.sum() / max(len(compared), 1))

    def log_likelihood(self) -> float:
        if self._log_likelihood is not None:
            return self._log_likelihood
        return sum(beliefs.log_likelihood() for part, beliefs in self._pairs if part.first)

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        return self._engine.joint([beliefs.joint for _, beliefs in self._pairs], variables)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        drawn = np.empty((count, *self.marginals.shape[:2]), dtype=np.int64)
        for part, beliefs in self._pairs:
            owned = part.owned_variables
            drawn[:, :, part.variables[owned]] = beliefs.draw(count, rng)[:, :, owned]
        return drawn

    def predictions(self, rows: Observations) -> Predictions:
        by_part = [beliefs.predictions(rows.columns(part.factors)) for part, beliefs in self._pairs]
        return CompositePredictions(rows, self._engine.parts, by_part)


class CompositePredictions:
    """The parts' `Predictions`, each read for the factors that it answers for."""

    def __init__(
        self, rows: Observations, parts: Sequence[Part], by_part: Sequence[Predictions]
    ) -> None:
        self.rows = rows
        self._pairs = list(zip(parts, by_part, strict=True))

    def summary(self, level: Level | None) -> Observations:
        return self._assembled(lambda _, predictions: predictions.summary(level))

    def cdf(self, given: Observations) -> Observations:
        return self._assembled(lambda part, laws: laws.cdf(given.columns(part.factors)))

    def least_tails(self) -> np.ndarray:
        tails = np.zeros(len(self.rows.factors))
        for part, predictions in self._pairs:
            owned = part.owned_factors
            tails[part.factors[owned]] = predictions.least_tails()[owned]
        return tails

    def _assembled(self, ask: Callable[[Part, Predictions], Observations]) -> Observations:
        """Put together what each part says of the factors that it answers for."""
        pieces = [
            piece
            for part, predictions in self._pairs
            if part.owned_factors.any()
            for piece in pieces_of(ask(part, predictions), part.factors, part.owned_factors)
        ]
        return assemble(self.rows, pieces)

    def scores(self, given: Observations) -> np.ndarray:
        scores = np.empty((len(given), len(given.factors)))
        for part, predictions in self._pairs:
            owned = part.owned_factors
            if owned.any():
                part_scores = predictions.scores(given.columns(part.factors))
                scores[:, part.factors[owned]] = part_scores[:, owned]
        return scores

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        chains = sum(len(part.variables) for part, _ in self._pairs if part.first)
        states = np.empty((count, chains), int)
        rows_left = None
        for part, predictions in self._pairs:
            if not part.first:
                continue
            drawn = predictions.draw_states(time, count, rng)
            states[:, part.variables] = drawn
            if isinstance(drawn, Visits):
                if rows_left is None:
                    rows_left = np.zeros(states.shape, int)
                rows_left[:, part.variables] = drawn.rows_left
        return states if rows_left is None else Visits.of(states, rows_left)
