"""The methods that correct each block from its neighbourhood: "graph", "refined" and "exact"."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from ..compiler.steps import Step
from ..data.observations import Observations
from ..errors import listing, warn
from ..graphs.structure import single_blocks
from ..runtime.progress import Advance, silent
from .beliefs import JointLaw
from .block_beliefs import BlockBeliefs, BlockFilter
from .budget import planned
from .engine import Engine
from .graph import Forward
from .joined import JoinedPasses
from .passes import Passes
from .paths import best_path, draw_paths, improved
from .refined import schedule
from .statistics import Statistics

_SLOW_TABLE = 1_000_000
"""The cells of a table that takes some milliseconds to fill, at every row."""


class Refined(Engine):
    """The Graph Smoother, repeated with backward messages."""

    name = "refined"
    decodes = True
    usual_sweeps: ClassVar[int] = 3
    """Refinement gains little after this, and sticky chains begin to drift."""

    @property
    def _sweeps(self) -> int:
        sweeps = self.sweeps or self.usual_sweeps
        # Blocks that share no factor have nothing to tell each other in a further sweep.
        return 1 if sweeps == 1 or self.structure.is_separate else sweeps

    def joins(self) -> bool:
        return True

    def prepare(self, budget: float) -> Self:
        return planned(self, self.structure, self.radius, budget)

    def warn(self) -> None:
        factor = self._isolated_factor()
        if factor is None:
            return
        cells = self.planner.plan(Forward(self.radius)).largest_table
        slow = ""
        if cells > _SLOW_TABLE:
            slow = f" It is also slow, with a table of {cells:,} cells at every row."
        warn(
            f"The {len(self.structure.scopes[factor])} chains of factor "
            f"{listing([self.model.factors[factor]])} are seen through it alone, so no radius "
            f"makes method {self.name!r} more accurate there, and it can be far off.{slow} Use "
            "method='auto', or measure the error with fg.diagnose."
        )

    def _isolated_factor(self) -> int | None:
        """Return a factor that alone sees three or more chains, which lie in several blocks."""
        structure = self.structure
        if max(map(len, structure.scopes), default=0) < 3:
            return None
        for factor, scope in enumerate(structure.scopes):
            alone = len(scope) >= 3 and all(len(structure.touching[v]) == 1 for v in scope)
            if alone and len({structure.block_of[variable] for variable in scope}) > 1:
                return factor
        return None

    def describe(self) -> str:
        return f"{self.name} at radius {self.radius}"

    def schedule(self, learning: bool = False) -> list[Step]:
        """Return the passes that smooth a sequence, in this process or on a cluster."""
        return schedule(self.radius, self._sweeps, learning)

    def progress(self, rows: int, smoothed: bool) -> tuple[int, str]:
        passes = 2 * self._sweeps if smoothed else 1
        return rows * passes, "row"

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> BlockBeliefs:
        steps = self.schedule() if smoothed else [Forward(self.radius)]
        return self.result(rows, Passes(self, rows, advance).run_all(steps), smoothed)

    def result(self, rows: Observations, beliefs: np.ndarray, smoothed: bool) -> BlockBeliefs:
        """Return the result with these beliefs, which works out the rest when it is asked for."""
        sampler = partial(self._draw_paths, rows) if smoothed else None
        return BlockBeliefs(self, beliefs, partial(self.log_likelihood, rows), sampler)

    def log_likelihood(self, rows: Observations) -> float:
        passes = Passes(self, rows)
        passes.forward(Forward(self.radius, likelihood=True), self.initial()[None])
        return passes.likelihood.total()

    def expect(self, rows: Observations) -> Statistics:
        passes = Passes(self, rows) if rows.restarts is None else JoinedPasses(self, rows)
        beliefs = passes.run_all(self.schedule(learning=True))
        return passes.statistics(passes.likelihood.total(), beliefs[0], passes.counts)

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        passes = Passes(self, rows, advance)
        path = self._best_path(passes)
        if self.model.chains.phases is not None:
            # The kernel that improves a path would read the tables by phases, not by states.
            return path
        return improved(passes, path)

    def start(self, joint: JointLaw | None = None) -> BlockFilter:
        return BlockFilter.start(self, joint)

    def restore(self, data: Any) -> BlockFilter:
        return BlockFilter.from_data(self, data)

    def _best_path(self, passes: Passes) -> np.ndarray:
        """Return each block's Viterbi path. That search takes the place of the last pass."""
        path = best_path(self, passes.rows, passes.evidence(self.schedule()))
        passes.advance(len(passes.rows))
        return path

    def _draw_paths(self, rows: Observations, count: int, rng: np.random.Generator) -> np.ndarray:
        evidence = Passes(self, rows).evidence(self.schedule())
        return draw_paths(self, rows, evidence, count, rng)


class Graph(Refined):
    """The Graph Filter and Smoother, which is the first sweep of refinement."""

    name = "graph"
    filters = True
    usual_sweeps = 1

    def prepare(self, budget: float) -> Self:
        self._refuse_sweeps()
        return super().prepare(budget)


class Exact(Graph):
    """The Graph Filter and Smoother with one block for each connected component."""

    name = "exact"

    def prepare(self, budget: float) -> Self:
        self._refuse_sweeps()
        singles = replace(self.structure, blocks=single_blocks(len(self.structure.sizes)))
        refusal = (
            "With exact inference {}. No radius changes that: use method='graph', whose cost "
            "grows only linearly with the number of chains, or method='auto', or raise `budget`."
        )
        return planned(self, singles.joined(), 0, budget, refusal)

    def describe(self) -> str:
        return self.name

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        return self._best_path(Passes(self, rows, advance))
