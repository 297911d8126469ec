"""Run semi-Markov chains as Markov chains with phases, and show only their states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..chains.ages import by_age_from_start, counted_by_rows_left, rows_left_by_age
from ..chains.durations import Visits
from ..chains.phases import Expansion, by_age, by_rows_left, expanded, folded, long_run_rows_left
from ..compiler.phases import with_phases
from ..compiler.planner import planner_of
from ..data.observations import Observations
from ..emissions.family import Level
from ..runtime.progress import Advance, silent
from ..runtime.randomness import draw
from .beliefs import Beliefs, Filter, JointLaw, Predictions, independent_joint
from .engine import Engine
from .statistics import Statistics


@dataclass(frozen=True, eq=False)
class Phased(Engine):
    """An engine that has another `method` run its chains with phases.

    The emissions are the user's own, since `PhasedStructure` keeps phases out of their tables.
    """

    method: type[Engine] = field(kw_only=True)

    name = "phased"

    @cached_property
    def inner(self) -> Engine:
        """The engine whose phases are the rows left in a visit."""
        return self._with_phases(by_rows_left)

    @property
    def phases(self) -> np.ndarray:
        """(M,) the phases that each state has in `inner`."""
        return self.inner.model.chains.sizes // self.model.chains.sizes

    def _with_phases(self, expansion: Expansion) -> Engine:
        chains = expanded(self.model.chains, expansion)
        structure = with_phases(self.structure, (chains.sizes // self.model.chains.sizes).tolist())
        model = replace(self.model, chains=chains)
        planner = planner_of(structure)
        return self.method(
            model,
            self.emissions,
            planner,
            self.radius,
            self.workers,
            self.sweeps,
            self.width,
            self.seed,
        )

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        return self.inner.progress(rows, smoothed)

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> Beliefs:
        return PhasedBeliefs(self, self.inner.infer(rows, smoothed, advance))

    def log_likelihood(self, rows: Observations) -> float:
        return self.inner.log_likelihood(rows)

    def expect(self, rows: Observations) -> Statistics:
        counts = self.inner.expect(rows)
        layout = self.inner.model.chains.layout
        initial, transition = folded(self.model.chains, layout, counts.initial, counts.transition)
        return replace(counts, initial=initial, transition=transition)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        engine = self._with_phases(by_age)
        return engine.decode(rows, advance) // engine.model.chains.phases

    def start(self, joint: JointLaw | None = None) -> Filter:
        if joint is None:
            return PhasedFilter(self, self.inner.start())
        return PhasedFilter(self, self.inner.start(lambda block: self._spread(joint(block), block)))

    def restore(self, data: Any) -> Filter:
        return PhasedFilter(self, self.inner.restore(data))

    def _spread(self, law: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """Give a joint law of states its phases, by the long-run law of the rows left."""
        durations = self.model.chains.durations
        assert durations is not None
        for axis, variable in enumerate(variables):
            if (
                variable in durations.members
                and law.shape[axis] == self.model.chains.sizes[variable]
            ):
                left = self._long_run_phases(durations.laws_of(variable))
                weights = left.reshape(-1, *[1] * (law.ndim - axis - 1))
                law = law.repeat(left.shape[1], axis) * weights
        return law

    def _long_run_phases(self, durations: np.ndarray) -> np.ndarray:
        """Return the law (L, P) of the phase in each state, where nothing is known of it."""
        return long_run_rows_left(durations)

    def visits(self, drawn: np.ndarray, rng: np.random.Generator) -> Visits:
        """Return the states, and the rows left in them, of some draws (count, M) by `inner`."""
        return Visits.of(*np.divmod(drawn, self.phases))

    def without_phases(self, law: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """Sum out the phases of the variables along the last axes of a law, if it has them."""
        for axis, variable in enumerate(variables, law.ndim - len(variables)):
            cells = law.shape[axis]
            firsts = np.arange(0, cells, cells // self.model.chains.sizes[variable])
            law = np.add.reduceat(law, firsts, axis=axis)
        return law


class Aged(Phased):
    """`Phased`, with the age of a visit as its phase."""

    @cached_property
    def inner(self) -> Engine:
        """The engine whose phases are ages."""
        return self._with_phases(by_age_from_start)

    def expect(self, rows: Observations) -> Statistics:
        counts = self.inner.expect(rows)
        chains = self.model.chains
        layout = self.inner.model.chains.layout
        by_rows = counted_by_rows_left(chains, layout, counts.initial, counts.transition)
        initial, transition = folded(chains, *by_rows)
        return replace(counts, initial=initial, transition=transition)

    def _long_run_phases(self, durations: np.ndarray) -> np.ndarray:
        size, longest = durations.shape
        law = np.zeros((size, 2 * longest))
        law[:, longest] = 1.0
        return law

    def visits(self, drawn: np.ndarray, rng: np.random.Generator) -> Visits:
        durations = self.model.chains.durations
        assert durations is not None
        states, ages = np.divmod(drawn, self.phases)
        rows_left = np.zeros(states.shape, dtype=int)
        for chain in durations.members.tolist():
            laws = rows_left_by_age(durations.laws_of(chain))
            rows_left[:, chain] = draw(laws[states[:, chain], ages[:, chain]], rng)
        return Visits.of(states, rows_left)


class PhasedBeliefs(Beliefs):
    """Beliefs about phases, read as beliefs about states."""

    def __init__(self, engine: Phased, inner: Beliefs) -> None:
        self._engine = engine
        self._inner = inner
        self.pruned = inner.pruned
        self.initial = self._by_state(inner.initial)
        self.marginals = self._by_state(inner.marginals)

    @property
    def error(self) -> np.ndarray:
        # A sampler has already summed the phases out of its error.
        return self._inner.error[..., : self.marginals.shape[-1]]

    def _by_state(self, marginals: np.ndarray) -> np.ndarray:
        sizes = self._engine.model.chains.sizes
        laws = np.zeros((*marginals.shape[:-1], sizes.max()))
        for variable, cells in enumerate(self._engine.inner.structure.sizes):
            law = self._engine.without_phases(marginals[..., variable, :cells], [variable])
            laws[..., variable, : sizes[variable]] = law
        return laws

    def log_likelihood(self) -> float:
        return self._inner.log_likelihood()

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        # Blocks are independent, so each loses its phases before they are multiplied together.
        by_block: dict[int, list[int]] = {}
        for variable in variables:
            by_block.setdefault(self._engine.structure.block_of[variable], []).append(variable)
        laws = [
            (group, self._engine.without_phases(self._inner.joint(group), group))
            for group in by_block.values()
        ]
        return independent_joint(laws, variables)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._inner.draw(count, rng) // self._engine.phases

    def predictions(self, rows: Observations) -> Predictions:
        return PhasedPredictions(self._engine, self._inner.predictions(rows))


class PhasedPredictions:
    """`Predictions` whose draws are `Visits`, from which the chains can draw the next row."""

    def __init__(self, engine: Phased, inner: Predictions) -> None:
        self._engine = engine
        self._inner = inner
        self.rows = inner.rows

    def summary(self, level: Level | None) -> Observations:
        return self._inner.summary(level)

    def scores(self, given: Observations) -> np.ndarray:
        return self._inner.scores(given)

    def cdf(self, given: Observations) -> Observations:
        return self._inner.cdf(given)

    def least_tails(self) -> np.ndarray:
        return self._inner.least_tails()

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return self._engine.visits(self._inner.draw_states(time, count, rng), rng)


@dataclass(frozen=True, eq=False)
class PhasedFilter(Filter):
    """A filter over phases."""

    engine: Phased
    inner: Filter

    def after(
        self, rows: Observations, keep: int, advance: Advance = silent
    ) -> tuple[PhasedFilter, float]:
        inner, log_likelihood = self.inner.after(rows, keep, advance)
        return PhasedFilter(self.engine, inner), log_likelihood

    def after_each(
        self, rows: Observations, recalled: Observations, advance: Advance = silent
    ) -> tuple[Filter, Beliefs, float]:
        inner, beliefs, log_likelihood = self.inner.after_each(rows, recalled, advance)
        return PhasedFilter(self.engine, inner), PhasedBeliefs(self.engine, beliefs), log_likelihood

    def recent(
        self, rows: Observations, count: int, smoothed: bool, log_likelihood: float
    ) -> Beliefs:
        return PhasedBeliefs(self.engine, self.inner.recent(rows, count, smoothed, log_likelihood))

    def joint(self, variables: Sequence[int]) -> np.ndarray:
        return self.engine.without_phases(self.inner.joint(variables), variables)

    def ahead(self, rows: Observations) -> Predictions:
        return PhasedPredictions(self.engine, self.inner.ahead(rows))

    def predict(
        self, rows: Observations, targets: Observations, horizon: int, advance: Advance = silent
    ) -> Predictions:
        return PhasedPredictions(self.engine, self.inner.predict(rows, targets, horizon, advance))

    def as_data(self) -> Any:
        return self.inner.as_data()
