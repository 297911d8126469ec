"""One run of the sampler: its start, its sweeps, and what it adds up on the way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from ...chains.layout import runs
from ...compiler.threads import Threads
from ...runtime.background import slices
from ...runtime.progress import Advance, report, silent
from ..engine import Engine
from ..statistics import Statistics
from .arrays import STATE, Position, new_scratch
from .kernels import visit, visit_and_count
from .start_kernels import audit, extend_paths, place_paths
from .target import Target, row_spans

T = TypeVar("T")

_SEARCH_ROUNDS = 300
"""The rounds of the search for possible paths, besides those for following an infection back."""

_NO_STRIKES = np.zeros((0, 0), np.uint8)


class Purpose(IntEnum):
    """What some random numbers are for. No two purposes share any."""

    RUN = 0
    LEARNING = 1
    START = 2
    HISTORY = 3
    LIKELIHOOD = 4
    AHEAD = 5


def seeded(engine: Engine, purpose: Purpose, *key: int) -> np.random.Generator:
    """Return a generator that depends on nothing but the engine's seed, a purpose and a key."""
    return np.random.default_rng(np.random.SeedSequence(engine.seed, spawn_key=(purpose, *key)))


def discarded(sweeps: int) -> int:
    """Return how many of some sweeps are discarded at their start."""
    return sweeps // 5


class Sample(NamedTuple):
    """What a run saw of the last k times.

    Attributes
    ----------
    marginals : (M, k, L) the mean of the conditional marginals.
    paths : (n, M, k) the states at evenly spaced sweeps.
    """

    marginals: np.ndarray
    paths: np.ndarray


class Run:
    """A Markov chain whose state is a path for every variable.

    It begins on `paths` (M, k), if any are given, draws the later times by the model's own moves,
    and then repairs whatever is impossible. `advance` is told of each sweep.
    """

    def __init__(
        self,
        target: Target,
        rng: np.random.Generator,
        paths: np.ndarray | None = None,
        advance: Advance = silent,
    ) -> None:
        self._target = target
        self._rng = rng
        self._advance = advance
        self._model = target.links, target.wiring, target.evidence
        self._everyone = np.arange(len(target.links.sizes))
        self._states = int(target.links.sizes.max())
        self._scratch = new_scratch(target.times, self._states)
        self._position = position_at(target, paths)
        self._faults = np.empty(len(self._everyone) + len(target.wiring.summed), np.int64)
        self._extend(0 if paths is None else paths.shape[1])
        self._repair()

    @property
    def paths(self) -> np.ndarray:
        """The present states (M, T + 1)."""
        return self._position.paths

    def log_density(self) -> float:
        """Return the joint log density of the present paths and the rows."""
        total = 0.0
        for low, high in slices(len(self._faults), 100 * self._target.times):
            total += audit(*self._model, self._position, self._faults, low, high)
            self._advance(0)
        return total

    def sweep(self, count: int, power: float = 1.0) -> None:
        """Make some sweeps, on the posterior raised to a power."""
        self._visit(self._everyone, count, power, self._new_sample(0, 0), self._advance)

    def sample(self, sweeps: int, times: int, kept: int) -> Sample:
        """Make some sweeps, and record the last `times`, with the paths of `kept` of the sweeps."""
        sample = self._new_sample(times, min(kept, sweeps))
        self._visit(self._everyone, sweeps, 1.0, sample, self._advance)
        np.divide(sample.marginals, sweeps, out=sample.marginals)
        return sample

    def statistics(self, sweeps: int) -> Statistics:
        """Make some sweeps. Return their mean statistics and the last log density."""
        engine = self._target.engine
        rows = self._target.rows
        evidence = self._target.evidence
        chains = engine.model.chains
        first_states = np.zeros(len(chains.initial))
        counts = np.zeros(evidence.moves.shape)
        link_sums = chains.zero_link_statistics()
        table_laws = np.zeros((len(rows), len(evidence.tables)))
        totals = first_states, counts, link_sums, table_laws
        for done, uniforms in self._slices(len(self._everyone), sweeps, self._advance):
            visit_and_count(*self._model, self._position, self._scratch, done, uniforms, *totals)
        for total in totals:
            total *= 1 / sweeps
        by_span = [
            engine.emissions.sufficient_statistics(rows.rows(span), table_laws[span])
            for span in row_spans(engine, len(rows))
        ]
        emissions = [np.sum(parts, axis=0) for parts in zip(*by_span, strict=True)]
        transition = chains.statistics(counts, rows.drivers)
        log_density = self.log_density()
        return Statistics(log_density, first_states, transition, emissions, links=link_sums)

    def _new_sample(self, times: int, kept: int) -> Sample:
        count = len(self._everyone)
        return Sample(np.zeros((count, times, self._states)), np.zeros((kept, count, times), STATE))

    def _visit(
        self, order: np.ndarray, sweeps: int, power: float, sample: Sample, advance: Advance
    ) -> None:
        state = self._position, self._scratch
        spacing = max(1, sweeps // max(1, len(sample.paths)))
        for done, uniforms in self._slices(len(order), sweeps, advance):
            visit(*self._model, *state, order, done, uniforms, power, *sample, spacing)

    def _slices(
        self, chains: int, sweeps: int, advance: Advance
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Cut some sweeps into brief stretches. Yield the visits before each, and its uniforms."""
        for low, high in slices(chains * sweeps, self._target.cost // len(self._everyone)):
            yield low, self._rng.random((high - low, self._target.times))
            advance(high // chains - low // chains)

    def _extend(self, first: int) -> None:
        target = self._target
        weights = np.empty(self._states)
        for low, high in slices(target.times - first, target.cost // target.times):
            uniforms = self._rng.random((high - low, len(self._everyone)))
            extend_paths(*self._model, self._position, first + low, uniforms, weights)
            self._advance(0)

    def _repair(self) -> None:
        """Find paths whose probability is not zero, or raise.

        Each zero becomes a penalty, which doubles whenever the paths still incur it. So a fault
        that one chain cannot mend is handed on: an infection with no source moves to a parent,
        one row earlier, until it meets a chain that can have been infectious.
        """
        if self.log_density() > -np.inf:
            return
        target = self._target
        strikes = np.zeros((len(self._faults), target.times), np.uint8)
        self._position = self._position._replace(strikes=strikes)
        nothing = self._new_sample(0, 0)
        for _ in range(_SEARCH_ROUNDS + 4 * min(target.times, len(self._everyone))):
            order = self._rng.permutation(self._suspects())
            self._visit(order, 1, 1.0, nothing, lambda _: self._advance(0))
            if self.log_density() > -np.inf:
                self._position = self._position._replace(strikes=_NO_STRIKES)
                return
        # The fault keeps returning to the move or factor at the heart of the conflict.
        owner, time = np.unravel_index(strikes.argmax(), strikes.shape)
        raise target.impossible(int(time), int(owner), proven=False)

    def _suspects(self) -> np.ndarray:
        """Return the chains that take part in a move or a factor that has a fault."""
        links, wiring, _ = self._model
        faulty = self._faults >= 0
        chains = np.flatnonzero(faulty[: len(self._everyone)])
        factors = np.flatnonzero(faulty[len(self._everyone) :])
        parents = links.parent[_members(links.parent_starts, chains)]
        seen = wiring.slot_chain[_members(wiring.scope_starts, factors)]
        return np.unique(np.concatenate([chains, parents, seen]))


def _members(starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """Return the places of some lists' members, where all the lists lie end to end."""
    return runs(starts[chosen], starts[chosen + 1] - starts[chosen])


def position_at(target: Target, paths: np.ndarray | None) -> Position:
    """Return the position with these `paths` (M, k) at the first times, and state 0 after them."""
    links = target.links
    wiring = target.wiring
    count = len(links.sizes)
    pressure = np.zeros((count, target.times), np.int64)
    np.add.at(pressure[:, 0], links.child, wiring.weight * wiring.signals[wiring.signal_of, 0])
    pressure[:, 1:] = pressure[:, :1]
    position = Position(
        paths=np.zeros((count, target.times), STATE),
        pressure=pressure,
        cells=np.zeros((len(wiring.summed), target.times), np.int32),
        strikes=_NO_STRIKES,
    )
    if paths is not None:
        paths = np.array(paths, STATE, order="C")
        for low, high in slices(count, target.cost // count):
            place_paths(links, wiring, position, paths, low, high)
    return position


class _Abandoned(Exception):
    """Ends a run whose result is no longer wanted."""


def side_by_side(
    task: Callable[[int, Advance], T],
    numbers: Sequence[int],
    threads: Threads,
    cost: int,
    advance: Advance = silent,
) -> list[T]:
    """Return ``task(number, advance)`` for each number, on several threads if the `cost` is high.

    If some fail, the error is that of the first, however many threads there are.
    """
    results: dict[int, T] = {}
    errors: dict[int, Exception] = {}
    finished = False

    def work(part: slice) -> None:
        for number in numbers[part]:

            def carry_on(done: int, number: int = number) -> None:
                if finished or any(failed < number for failed in list(errors)):
                    raise _Abandoned
                advance(done)
                report(0)

            try:
                results[number] = task(number, carry_on)
            except Exception as error:
                errors[number] = error
                return

    try:
        threads.divide(work, len(numbers), cost)
    finally:
        # After Ctrl-C, this stops the other threads at the end of their slices.
        finished = True
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in numbers]
