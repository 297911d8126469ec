"""The E-step where every state is known, which counts and runs no method.

Only X_0, the state before the first row, is left to infer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add

import numpy as np

from ..chains.link_kernels import Links, add_move, move_law
from ..data.observations import Observations
from ..methods.engine import Engine
from ..methods.gibbs.engine import Gibbs
from ..methods.joined import joined
from ..methods.known_states import UNKNOWN, known_indices
from ..methods.statistics import Statistics
from ..runtime.jit import compiled
from .executor import InProcess, Scorer
from .known_factors import KnownFactors, spans

_FIRST_ROW_SWEEPS = 20
"""What a sampler spends by default on X_0, which weighs as one row among all the others."""


def can_count(engine: Engine, sequences: Sequence[Observations]) -> bool:
    """Return whether every state is known, in rows that are in this process."""
    if engine.model.chains.durations is not None:
        return False  # The lengths of the first and last visits are still hidden.
    for rows in sequences:
        known = known_indices(engine.model.chains, rows)
        if known is None or (known == UNKNOWN).any() or not isinstance(rows.values, np.ndarray):
            return False
    return KnownFactors.serves(engine)


class Counting(InProcess):
    """The `Executor` of sequences that pass `can_count`."""

    def expect(self, engine: Engine, sequences: Sequence[Observations]) -> Callable[[], Statistics]:
        if self._joined[0] is not sequences:
            joins = engine.joins() and not engine.model.chains.coupled
            self._joined = sequences, list(joined(engine, sequences)) if joins else sequences
        return partial(_count, engine, *self._joined)

    def scorer(self, rows: Observations) -> Scorer:
        return partial(_score, rows=rows)


def _score(engine: Engine, rows: Observations) -> float:
    sequences = [engine.gains.apply(rows)]
    return _count(engine, sequences, sequences).log_likelihood


def _count(
    engine: Engine, sequences: Sequence[Observations], fewer: Sequence[Observations]
) -> Statistics:
    """Count in `fewer`, which holds the rows of `sequences` with short ones joined."""
    factors = KnownFactors(engine)
    parts = []
    for rows in fewer:
        known = known_indices(engine.model.chains, rows)
        assert known is not None
        part = _count_moves(engine, rows, known)
        # The row between two joined sequences has no values, so any state will do for it.
        log_likelihood, part.emissions = factors.count(rows, np.maximum(known, 0))
        part.log_likelihood += log_likelihood
        if not math.isfinite(part.log_likelihood):
            # The method says which row is impossible, and why.
            return reduce(add, map(engine.expect, sequences))
        parts.append(part)
    return reduce(add, parts)


def _count_moves(engine: Engine, rows: Observations, known: np.ndarray) -> Statistics:
    """Return the log probability and the statistics of a path (T, M), without the emissions'."""
    chains = engine.model.chains
    total = Statistics(0.0, np.zeros(len(chains.initial)), chains.zero_statistics(), [])
    link_sums = chains.zero_link_statistics()
    law = np.empty(chains.sizes.max())
    counted = 0
    if chains.coupled:
        total = _first_row(engine, rows)
        assert total.links is not None
        link_sums = total.links
        counted = 1
    # With this, the states before row t are in row t.
    path = np.vstack([np.full_like(known[:1], UNKNOWN), known])
    for span in spans(counted, len(rows), chains.layout.cells):
        drivers = None if rows.drivers is None else rows.drivers[span]
        moves = np.array(chains.moves(drivers))
        counts = np.zeros(moves.shape)
        states = np.ascontiguousarray(path[span.start : span.stop + 1], dtype=np.int64)
        total.log_likelihood += _add_moves(
            chains.links,
            np.array(chains.initial),
            moves,
            states,
            law,
            total.initial,
            counts,
            link_sums,
        )
        total.transition += chains.statistics(counts, drivers)
    return total


def _first_row(engine: Engine, rows: Observations) -> Statistics:
    """Run the method on the first move of coupled chains, whose X_0 depend on each other."""
    if isinstance(engine, Gibbs):
        engine = replace(engine, sweeps=engine.sweeps or _FIRST_ROW_SWEEPS)
    first = rows.rows(slice(0, 1)).hiding(np.ones(len(rows.factors), dtype=bool))
    return engine.expect(first)


@compiled
def _add_moves(
    links: Links,
    initial: np.ndarray,
    moves: np.ndarray,
    path: np.ndarray,
    law: np.ndarray,
    first_states: np.ndarray,
    counts: np.ndarray,
    link_sums: np.ndarray,
) -> float:
    """Add the moves of a path (T + 1, M) to the last three arrays. Return its log probability.

    A row of unknown states is an X_0, which only chains without parents may have. `law` is
    room for one chain's law.
    """
    log_probability = 0.0
    for time in range(len(path) - 1):
        previous = path[time]
        row = time if len(moves) > 1 else 0
        for chain in range(len(links.sizes)):
            state = path[time + 1, chain]
            if state == UNKNOWN:
                continue
            size = links.sizes[chain]
            start = links.law_starts[chain]
            column = links.matrix_starts[chain] + state
            if previous[chain] == UNKNOWN:
                chance = 0.0
                for origin in range(size):
                    law[origin] = initial[start + origin] * moves[row, column + origin * size]
                    chance += law[origin]
            else:
                move_law(links, moves[row], chain, previous, law)
                chance = law[state]
            if chance <= 0:
                return -math.inf
            log_probability += math.log(chance)
            if previous[chain] == UNKNOWN:
                for origin in range(size):
                    first_states[start + origin] += law[origin] / chance
                    counts[row, column + origin * size] += law[origin] / chance
            else:
                add_move(links, moves[row], chain, previous, state, 1.0, counts[row], link_sums)
    return log_probability
