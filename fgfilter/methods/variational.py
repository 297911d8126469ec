"""Ghahramani and Jordan's decoupled variational smoothers, on any factor graph."""

from __future__ import annotations

import math
from functools import partial
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..chains.typical import phases_of
from ..data.observations import Observations
from ..errors import ModelError
from ..graphs.structure import Structure
from ..runtime.background import slices
from ..runtime.coding import IMPOSSIBLE, finite_logarithms, probabilities
from ..runtime.limits import require_memory
from ..runtime.progress import Advance, report, silent
from .block_beliefs import BlockBeliefs
from .budget import planned
from .engine import Engine
from .flat_structure import flatten
from .known_states import known_indices
from .log_moves import LogMoves
from .passes import Passes
from .paths import draw_paths
from .statistics import Statistics
from .variational_kernels import expected_log, scratch_for, sweep

_MOST_SWEEPS = 500
_TOLERANCE = 1e-8
"""A rise of the bound, for each hidden state, that counts as none."""

_STARTS, _SWEEPS_PER_START = 8, 10
"""The limits of the search for beliefs that avoid every state of likelihood 0."""


class Variational(NamedTuple):
    """Beliefs (T + 1, cells), expected transitions, and the lower bound on the log-likelihood.

    `fields` holds the log-evidence that each variable was last given, laid out as the beliefs.
    """

    beliefs: np.ndarray
    fields: np.ndarray
    counts: np.ndarray
    bound: float


class MeanField(Engine):
    """The completely decoupled smoother: every chain is independent at every row."""

    name = "mean_field"
    whole_chains: ClassVar[bool] = False

    def prepare(self, budget: float) -> Self:
        structure = self.structure
        if len(structure.blocks) < len(structure.sizes):
            raise ModelError(
                f"Method {self.name!r} keeps every variable apart, so it takes no `partition`."
            )
        return planned(self, structure, 0, budget)

    def progress(self, rows: int, smoothed: bool) -> tuple[int | None, str]:
        return self.sweeps, "sweep"

    def ascend(self, rows: Observations, advance: Advance = silent) -> Variational:
        """Raise the bound by coordinate ascent, for `sweeps` sweeps or until it stops rising."""
        ascent = _Ascent(self, rows)
        ascent.avoid_the_impossible()
        if not self.whole_chains:
            ascent.follow_single_paths()
        bound = -math.inf
        enough = _TOLERANCE * len(rows) * len(self.structure.sizes)
        for _ in range(self.sweeps or _MOST_SWEEPS):
            before = bound
            bound = ascent.sweep(self.whole_chains)
            advance(1)
            if self.sweeps is None and bound - before < enough:
                break
        return Variational(ascent.beliefs, ascent.fields, ascent.counts, bound)

    def infer(self, rows: Observations, smoothed: bool, advance: Advance = silent) -> BlockBeliefs:
        optimum = self.ascend(rows, advance)
        return self.result(rows, optimum.beliefs, optimum.bound)

    def result(self, rows: Observations, beliefs: np.ndarray, bound: float) -> BlockBeliefs:
        """Return the result with these beliefs."""
        sampler = partial(self._draw_paths, rows) if self.whole_chains else None
        return BlockBeliefs(self, beliefs, bound, sampler)

    def log_likelihood(self, rows: Observations) -> float:
        return self.ascend(rows).bound

    def expect(self, rows: Observations) -> Statistics:
        optimum = self.ascend(rows)
        passes = Passes(self, rows)
        passes.collect_laws(optimum.beliefs)
        return passes.statistics(optimum.bound, optimum.beliefs[0], optimum.counts)

    def _draw_paths(self, rows: Observations, count: int, rng: np.random.Generator) -> np.ndarray:
        # This is the last sweep's evidence, laid out as `Passes.evidence` does.
        evidence = self.ascend(rows).fields[1:]
        evidence[0] += LogMoves(self, rows).first()
        return draw_paths(self, rows, evidence, count, rng)


class Structured(MeanField):
    """The spatially decoupled smoother: the chains are independent, and each is a Markov chain."""

    name = "structured"
    whole_chains = True


class _Ascent:
    """Beliefs that start at the prior, and the sweeps that improve them."""

    def __init__(self, engine: Engine, rows: Observations) -> None:
        self._passes = Passes(engine, rows)
        self._variables = engine.model.chains
        self._moves = LogMoves(engine, rows)
        structure = engine.structure
        self._phases = phases_of(self._variables)
        sizes = tuple((self._variables.sizes // self._phases).tolist())
        self._flat = flatten(Structure(sizes, structure.scopes, structure.summed, structure.blocks))
        # `LogMoves` enforces the known states, except where there are phases.
        known = None if self._variables.phases is None else known_indices(self._variables, rows)
        self._known = np.empty((0, len(sizes)), int) if known is None else known.astype(int)
        self._tables, self._peaks = self._passes.log_tables()
        self._initial = finite_logarithms(self._variables.initial)
        self.beliefs = self._passes.new_beliefs(len(rows), copies=3)
        self.fields = np.zeros(self.beliefs.shape)
        self._weights = scratch_for(self._flat)
        moves = len(rows) + 1, max(structure.sizes) ** 2
        advice = "Use fewer rows at a time."
        require_memory(math.prod(moves), f"One chain's moves over {len(rows):,} rows", advice)
        self._scratch = self._weights, np.empty(moves)
        self.counts = self._variables.zero_statistics()
        # The multiply-adds of one row: for all the tables, and for those of the costliest chain.
        flat = self._flat
        costs = np.diff(flat.table_starts) * np.diff(flat.scope_starts).astype(float)
        running = np.append(0, costs[flat.touching].cumsum())
        size = max(structure.sizes)
        self._row_cost = size * int(costs.sum())
        self._chain_cost = size * (int(np.diff(running[flat.touching_starts]).max()) + 10 * size)
        self._passes.drift(self.beliefs, rows.drivers)
        self.beliefs = probabilities(self.beliefs)

    def sweep(self, structured: bool) -> float:
        """Update every chain once, and return the bound."""
        drivers = self._passes.rows.drivers
        prior = 0.0
        seen = self._flat, self._by_state(), self._known
        for blocks, flat, moves, chains, cells in self._moves:
            counts = np.zeros((1 if drivers is None else len(drivers), moves.shape[1]))
            state = (self._initial, moves), self._tables, self.beliefs, self.fields, counts
            for low, high in slices(len(blocks), len(self._tables) * self._chain_cost):
                span = blocks.start + low, blocks.start + high
                prior = sweep(flat, seen, *state, self._scratch, structured, *span, prior)
                report(0)
            self.counts[cells] = chains.statistics(counts, drivers)
        report(len(self._tables))
        return prior + self._expected(self._tables) + self._peaks

    def avoid_the_impossible(self) -> None:
        """Move all weight off the cells of likelihood 0, where any weight makes the bound -inf."""
        if self._passes.rows.known is not None:
            # The filter raises if the known states cannot be, and whole chains start on them.
            self._passes.filter()
            self.sweep(structured=True)
        forbidden = self._tables == IMPOSSIBLE
        if not forbidden.any():
            return
        forbidden = forbidden.astype(float)
        rng = np.random.default_rng(0)
        for _ in range(_STARTS):
            for _ in range(_SWEEPS_PER_START):
                self.sweep(structured=True)
                if self._expected(forbidden) * IMPOSSIBLE > -1:
                    return
            # Symmetry can hold the sweeps on a saddle, and random laws break it.
            for _, laws, _ in self._variables.layout.by_size():
                drawn = rng.exponential(size=self.beliefs[:, laws].shape)
                self.beliefs[:, laws] = drawn / drawn.sum(axis=-1, keepdims=True)
        self._passes.filter()
        raise ModelError(
            "No product of independent chains was found that avoids every state of likelihood 0, "
            "so the variational bound is -inf. Use method='graph' or 'exact'."
        )

    def follow_single_paths(self) -> None:
        """Put each chain that has a forbidden move on one path, so that no pair of laws has it."""
        for members, laws, matrices in self._variables.layout.by_size():
            moves = self._variables.moves()[0][matrices] > 0
            limited = ~moves.all(axis=(1, 2)) & (self._phases[members] == 1)
            if not limited.any():
                continue
            laws = laws[limited]
            moves = moves[limited]
            allowed = np.ones(laws.shape, dtype=bool)
            states = np.arange(laws.shape[1])
            for belief in self.beliefs:
                best = np.where(allowed, belief[laws], -1.0).argmax(axis=1)
                belief[laws] = states == best[:, None]
                allowed = moves[np.arange(len(best)), best]

    def _by_state(self) -> np.ndarray:
        """Return the beliefs with any phases summed out."""
        if self._variables.phases is None:
            return self.beliefs
        ends = self._phases.repeat(self._flat.sizes).cumsum()
        return np.add.reduceat(self.beliefs, np.append(0, ends[:-1]), axis=1)

    def _expected(self, tables: np.ndarray) -> float:
        by_state = self._by_state()
        total = 0.0
        for low, high in slices(len(tables), self._row_cost):
            beliefs = by_state[low:]
            total = expected_log(self._flat, tables[low:high], beliefs, self._weights, total)
        return total
