"""The method "gibbs" on a model that has semi-Markov chains.

A visit draws a chain's states and their phases together, so the lengths of its visits change as
freely as the path of any other chain.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ...chains.phases import folded
from ...data.observations import Observations
from ...runtime.progress import Advance, silent
from ..beliefs import Beliefs
from ..engine import Engine
from ..phased import Phased, PhasedBeliefs
from ..statistics import Statistics
from .engine import Gibbs
from .run import Sample
from .target import Target


@dataclass(frozen=True, eq=False)
class PhasedGibbs(Phased, Gibbs):
    """A sampler whose runs are over phases, and whose results are about states."""

    method: type[Engine] = field(default=Gibbs, kw_only=True)

    name = Gibbs.name

    @property
    def _sampler(self) -> Gibbs:
        assert isinstance(self.inner, Gibbs)
        return self.inner

    @property
    def cost(self) -> int:
        return self._sampler.cost

    def sweeps_for(self, rows: int) -> int:
        return self._sampler.sweeps_for(rows)

    def target(self, rows: Observations) -> Target:
        return self._sampler.target(rows)

    def for_m_step(self, statistics: Statistics) -> Statistics:
        layout = self._sampler.model.chains.layout
        initial, moves = folded(
            self.model.chains, layout, statistics.initial, statistics.transition
        )
        return replace(statistics, initial=initial, transition=moves)

    def run(
        self, rows: Observations, smoothed: bool, number: int, advance: Advance = silent
    ) -> Sample:
        return self._sampler.run(rows, smoothed, number, advance)

    def combine(self, rows: Observations, smoothed: bool, samples: Iterable[Sample]) -> Beliefs:
        return PhasedBeliefs(self, self._sampler.combine(rows, smoothed, samples))
