"""The method "gibbs": several independent runs of the sampler, pooled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from ...compiler.threads import Threads
from ...data.observations import Observations
from ...errors import ModelError, TooExpensiveError
from ...graphs.structure import table_size
from ...runtime.limits import amount, require_memory
from ...runtime.progress import Advance, silent
from ..beliefs import Beliefs, Filter, JointLaw
from ..engine import Engine
from ..statistics import Statistics
from .annealing import best_path
from .arrays import Wiring, wire
from .histories import Histories
from .results import Disagreement, Pooled, SampledBeliefs, pool
from .run import Purpose, Run, Sample, discarded, seeded, side_by_side
from .target import Target, row_cost, target_of

_FEWEST_SWEEPS = 160
_MOST_SWEEPS = 2000
_QUICK_STATES = 2_000_000
"""By default a run draws at least this many states, if that takes no more than the most sweeps."""

_MOST_KEPT = 500
_KEPT_STATES = 1 << 25
"""A run keeps at most so many paths, and so many states in them all, but at least two paths."""

_LARGEST_TABLE = 1 << 24


class Gibbs(Engine):
    """Gibbs sampling of one chain's whole path at a time. `sweeps` counts those of each run."""

    name = "gibbs"
    filters = True
    decodes = True
    takes_parents = True
    runs: ClassVar[int] = 4
    """It is fixed, so that no result depends on the number of workers."""

    def prepare(self, budget: float) -> Self:
        structure = self.structure
        if len(structure.blocks) < len(structure.sizes):
            raise ModelError(
                "Method 'gibbs' draws one variable at a time, and takes no `partition`."
            )
        for name, scope, summed in zip(
            self.model.factors, structure.scopes, structure.summed, strict=True
        ):
            cells = table_size([structure.sizes[variable] for variable in scope], summed)
            if cells > _LARGEST_TABLE:
                raise TooExpensiveError(
                    f"Factor {name!r} has a table of {amount(cells)} cells, and method 'gibbs' "
                    f"takes at most {_LARGEST_TABLE:,}. Use an emission that reads the sum of the "
                    "states, or fewer variables. Without parents, method='beam' needs no table."
                )
        return self.laid_out()

    @cached_property
    def wiring(self) -> Wiring:
        """How each chain's state reaches its children and its factors."""
        return wire(self.model.chains.links, self.structure)

    @property
    def cost(self) -> int:
        """The multiply-adds of one sweep, for one row."""
        return row_cost(self.model.chains.links, self.wiring)

    def target(self, rows: Observations) -> Target:
        """Return the posterior that a `Run` over a whole sequence samples."""
        return target_of(self, self.wiring, rows)

    def for_m_step(self, statistics: Statistics) -> Statistics:
        """Return the statistics of runs on a `target`, as those of this engine's model."""
        return statistics

    def sweeps_for(self, rows: int) -> int:
        """Return the sweeps of each run over so many rows, with those that are discarded."""
        chains = self.model.chains
        # Each phase counts as a chain of its own, since it takes about as long or longer.
        drawn = len(chains.names) if chains.phases is None else int(chains.phases.sum())
        affordable = _QUICK_STATES // (max(rows, 1) * drawn)
        return self.sweeps or min(max(affordable, _FEWEST_SWEEPS), _MOST_SWEEPS)

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        if not smoothed:
            return rows, "row"
        # Each subject has its own sweeps, so their total does not follow from the rows.
        return None, "sweep"

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> Beliefs:
        if not smoothed:
            return Histories.start(self, self.wiring, None).through(rows, advance)
        return self.combine(rows, smoothed, self._all_runs(rows, advance))

    def run(
        self, rows: Observations, smoothed: bool, number: int, advance: Advance = silent
    ) -> Sample:
        """Make one of the `runs`, here or on a cluster."""
        return self._run(self.target(rows), number, advance)

    def combine(self, rows: Observations, smoothed: bool, samples: Iterable[Sample]) -> Beliefs:
        """Return the smoothed beliefs, given what each `run` returned, in order."""
        whole = pool(self.model.chains, samples)
        pooled = Pooled(*(array[1:] for array in whole))
        disagreement = Disagreement(self.model.chains, self.runs)
        disagreement.add(pooled)
        disagreement.warn(on_the_whole=0.15, for_one=0.8)
        log_likelihood = partial(self.log_likelihood, rows)
        return SampledBeliefs(
            self, self.wiring, pooled, whole.marginals[0], log_likelihood, whole_paths=True
        )

    def log_likelihood(self, rows: Observations) -> float:
        return self.start().after(rows, keep=1)[1]

    def expect(self, rows: Observations) -> Statistics:
        """Make one long run, since the statistics of several could be added but not averaged."""
        sweeps = self.sweeps_for(len(rows))
        run = Run(self.target(rows), seeded(self, Purpose.RUN, 0))
        run.sweep(discarded(sweeps))
        statistics = run.statistics(self.runs * (sweeps - discarded(sweeps)))
        return replace(statistics, log_likelihood=self.log_likelihood(rows))

    def decode(self, rows: Observations, advance: Advance = silent) -> np.ndarray:
        target = self.target(rows)
        sweeps = self.sweeps_for(len(rows))
        origins = Histories.start(self, self.wiring, None).states.astype(np.intp)
        search = partial(best_path, target, origins, sweeps)
        threads = Threads(self.workers)
        candidates = side_by_side(search, range(self.runs), threads, sweeps * target.cost, advance)
        _, path = max(candidates, key=lambda candidate: candidate[0])
        return path.astype(np.int64)

    def start(self, joint: JointLaw | None = None) -> Filter:
        return Histories.start(self, self.wiring, joint)

    def restore(self, data: Any) -> Filter:
        return Histories.from_data(self, self.wiring, data)

    def _run(self, target: Target, number: int, advance: Advance) -> Sample:
        sweeps = self.sweeps_for(len(target.rows))
        affordable = _KEPT_STATES // (target.times * len(self.structure.sizes))
        run = Run(target, seeded(self, Purpose.RUN, number), advance=advance)
        run.sweep(discarded(sweeps))
        kept = min(max(affordable, 2), _MOST_KEPT)
        return run.sample(sweeps - discarded(sweeps), target.times, kept)

    def _all_runs(self, rows: Observations, advance: Advance) -> Iterator[Sample]:
        """Yield the runs, of which no more are held at once than there are threads."""
        threads = Threads(self.workers)
        sizes = self.model.chains.sizes
        laws = len(rows) * len(sizes) * int(sizes.max())
        at_once = min(threads.workers, self.runs)
        advice = "Use fewer rows at a time, or fewer `workers`."
        require_memory(2 * (1 + at_once) * laws, f"The result for {len(rows):,} rows", advice)
        target = self.target(rows)
        cost = self.sweeps_for(len(rows)) * target.cost
        for first in range(0, self.runs, at_once):
            numbers = range(self.runs)[first : first + at_once]
            yield from side_by_side(partial(self._run, target), numbers, threads, cost, advance)
