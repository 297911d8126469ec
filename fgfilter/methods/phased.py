"""Run semi-Markov chains as Markov chains with phases, and show only their states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..chains.durations import Visits
from ..chains.phases import Expansion, by_age, by_rows_left, expanded, folded, long_run_rows_left
from ..compiler.phases import PhasedStructure
from ..compiler.planner import planner_of
from ..data.observations import Observations
from ..emissions.family import Level
from ..runtime.progress import Advance, silent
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
        plain = self.structure
        structure = PhasedStructure(
            tuple(chains.sizes.tolist()),
            plain.scopes,
            plain.summed,
            plain.blocks,
            phases=tuple((chains.sizes // self.model.chains.sizes).tolist()),
        )
        model = replace(self.model, chains=chains)
        planner = planner_of(structure)
        return self.method(model, self.emissions, planner, self.radius, self.workers, self.sweeps)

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
            if variable in durations.members:
                left = long_run_rows_left(durations.laws_of(variable))
                weights = left.reshape(-1, *[1] * (law.ndim - axis - 1))
                law = law.repeat(left.shape[1], axis) * weights
        return law

    def without_phases(self, law: np.ndarray, variables: Sequence[int]) -> np.ndarray:
        """Sum out the phases of the variables along the last axes of a law."""
        for axis, variable in enumerate(variables, law.ndim - len(variables)):
            firsts = np.arange(0, law.shape[axis], self.phases[variable])
            law = np.add.reduceat(law, firsts, axis=axis)
        return law


class PhasedBeliefs(Beliefs):
    """Beliefs about phases, read as beliefs about states."""

    def __init__(self, engine: Phased, inner: Beliefs) -> None:
        self._engine = engine
        self._inner = inner
        self.pruned = inner.pruned
        self.initial = self._by_state(inner.initial)
        self.marginals = self._by_state(inner.marginals)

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

    def draw_states(self, time: int, count: int, rng: np.random.Generator) -> np.ndarray:
        return Visits.of(*np.divmod(self._inner.draw_states(time, count, rng), self._engine.phases))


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
