"""The method "gibbs": several independent runs of the sampler, pooled."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property, partial, reduce
from operator import add
from typing import ClassVar, Self

import numpy as np

from ...compiler.threads import Threads
from ...data.observations import Observations
from ...errors import ModelError, TooExpensiveError
from ...graphs.structure import table_size
from ...runtime.limits import amount, require_memory
from ...runtime.progress import Advance, silent
from ..engine import Engine
from ..statistics import Statistics
from .arrays import Wiring, wire
from .results import Pooled, SampledBeliefs, disagreement, pool, warn_of_disagreement
from .run import Run, Sample, side_by_side
from .target import Target, row_cost, target_of

_FEWEST_SWEEPS = 400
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

    def sweeps_for(self, rows: int) -> int:
        """Return the sweeps of each run over so many rows, with those that are discarded."""
        affordable = _QUICK_STATES // (max(rows, 1) * len(self.structure.sizes))
        return self.sweeps or min(max(affordable, _FEWEST_SWEEPS), _MOST_SWEEPS)

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        return None, "sweep"

    def infer(
        self, rows: Observations, smoothed: bool, advance: Advance = silent
    ) -> SampledBeliefs:
        return self.combine(rows, smoothed, self._all_runs(rows, advance))

    def run(
        self, rows: Observations, smoothed: bool, number: int, advance: Advance = silent
    ) -> Sample:
        """Make one of the `runs`, here or on a cluster."""
        return self._run(target_of(self, self.wiring, rows), number, advance)

    def combine(
        self, rows: Observations, smoothed: bool, samples: Iterable[Sample]
    ) -> SampledBeliefs:
        """Return the smoothed beliefs, given what each `run` returned, in order."""
        whole = pool(samples)
        pooled = Pooled(*(array[1:] for array in whole))
        shares = disagreement(pooled.marginals, pooled.error, self.runs)
        warn_of_disagreement(self.model.chains, shares)
        log_likelihood = partial(self.log_likelihood, rows)
        return SampledBeliefs(
            self, self.wiring, pooled, whole.marginals[0], log_likelihood, whole_paths=True
        )

    def log_likelihood(self, rows: Observations) -> float:
        return self.expect(rows).log_likelihood

    def expect(self, rows: Observations) -> Statistics:
        target = target_of(self, self.wiring, rows)
        sweeps = self.sweeps_for(len(rows))

        def work(number: int, advance: Advance) -> Statistics:
            run = Run(target, self._generator(number), advance=advance)
            run.sweep(_burn_in(sweeps))
            return run.statistics(sweeps - _burn_in(sweeps), 1 / self.runs)

        threads = Threads(self.workers)
        return reduce(add, side_by_side(work, range(self.runs), threads, sweeps * target.cost))

    def expect_from(
        self,
        rows: Observations,
        paths: np.ndarray | None,
        sweeps: int,
        key: tuple[int, ...],
        weight: float = 1.0,
        burn_in: int = 0,
    ) -> tuple[Statistics, np.ndarray]:
        """Do the E-step of stochastic EM, and return it with the paths for the next one.

        One run, whose random numbers follow from the seed and the `key`, carries on from `paths`,
        or starts afresh from None. It discards `burn_in` sweeps and averages `sweeps` more. In
        place of the log-likelihood, which would take far longer, the statistics hold the joint log
        density of the rows and the last paths. All are multiplied by the `weight`.
        """
        run = Run(target_of(self, self.wiring, rows), self._generator(*key), paths)
        run.sweep(burn_in)
        return run.statistics(sweeps, weight), run.paths

    def _generator(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def _run(self, target: Target, number: int, advance: Advance) -> Sample:
        sweeps = self.sweeps_for(len(target.rows))
        affordable = _KEPT_STATES // (target.times * len(self.structure.sizes))
        run = Run(target, self._generator(number), advance=advance)
        run.sweep(_burn_in(sweeps))
        kept = min(max(affordable, 2), _MOST_KEPT)
        return run.sample(sweeps - _burn_in(sweeps), target.times, kept)

    def _all_runs(self, rows: Observations, advance: Advance) -> Iterator[Sample]:
        """Yield the runs, of which no more are held at once than there are threads."""
        threads = Threads(self.workers)
        sizes = self.model.chains.sizes
        laws = len(rows) * len(sizes) * int(sizes.max())
        at_once = min(threads.workers, self.runs)
        advice = "Use fewer rows at a time, or fewer `workers`."
        require_memory(2 * (1 + at_once) * laws, f"The result for {len(rows):,} rows", advice)
        target = target_of(self, self.wiring, rows)
        cost = self.sweeps_for(len(rows)) * target.cost
        for first in range(0, self.runs, at_once):
            numbers = range(self.runs)[first : first + at_once]
            yield from side_by_side(partial(self._run, target), numbers, threads, cost, advance)


def _burn_in(sweeps: int) -> int:
    """Return how many of a run's first sweeps are discarded."""
    return sweeps // 5
