"""Draw whole paths, and find the most probable one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..data.observations import Observations
from ..errors import warn
from ..runtime.background import slices
from ..runtime.coding import IMPOSSIBLE
from ..runtime.progress import report
from .engine import Engine
from .log_moves import Group, LogMoves
from .passes import Passes
from .path_kernels import improve, log_evidence, log_prior, stages_for, trace

_MOST_ROUNDS = 100


def draw_paths(
    engine: Engine, rows: Observations, evidence: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw state indices (count, T, M), by sampling each block backward under its evidence."""
    levels = np.empty((count, len(evidence), len(engine.structure.sizes)))
    for low, high in slices(levels.size, 10):
        levels.ravel()[low:high] = 1 - rng.random(high - low)
    return _paths(LogMoves(engine, rows), evidence, levels)


def best_path(engine: Engine, rows: Observations, evidence: np.ndarray) -> np.ndarray:
    """Return state indices (T, M): each block's Viterbi path under its evidence."""
    levels = np.zeros((1, len(evidence), len(engine.structure.sizes)))
    return _paths(LogMoves(engine, rows), evidence, levels)[0]


def _paths(moves: LogMoves, evidence: np.ndarray, levels: np.ndarray) -> np.ndarray:
    paths = np.empty(levels.shape, dtype=np.int64)
    stages = stages_for(moves.flat)
    for group, low, high in _visits(moves, 2 * len(evidence), len(paths)):
        trace(group.flat, group.moves, evidence, stages, levels, paths, low, high)
    return paths


def _visits(
    moves: LogMoves, each: int, paths: int, lookups: int = 0
) -> Iterator[tuple[Group, int, int]]:
    """Cut the visits to a row, `each` for every block, into brief ranges, and report them."""
    flat = moves.flat
    blocks = len(flat.block_starts) - 1
    cells = np.diff(flat.belief_starts)
    states = np.add.reduceat(flat.sizes[flat.blocks], flat.block_starts[:-1])
    # About the multiply-adds of the costliest visit.
    weight = ((cells + float(paths)) * (states + lookups)).max()
    for group in moves:
        done = group.blocks.start * each
        for low, high in slices(len(group.blocks) * each, 2 * weight):
            yield group, done + low, done + high
            report((done + high) // blocks - (done + low) // blocks)


def improved(passes: Passes, path: np.ndarray) -> np.ndarray:
    """Give each block in turn its best path given the others, while the probability rises."""
    moves = LogMoves(passes.engine, passes.rows)
    flat = moves.flat
    first = moves.first()
    paths = path[None]
    values = np.empty((len(path), passes.engine.cells))
    stages = stages_for(flat)
    levels = np.zeros(paths.shape)  # Zeros ask for the best path, not a drawn one.
    tables, _ = passes.log_tables()
    score = -np.inf
    lookups = int(np.diff(flat.touching_starts).max() * np.diff(flat.scope_starts).max(initial=0))
    for _ in range(_MOST_ROUNDS):
        for group, low, high in _visits(moves, 3 * len(path), 1, lookups):
            chains = first, group.moves
            improve(group.flat, chains, tables, values, stages, levels, paths, low, high)
        before = score
        score = log_evidence(flat, tables, paths[0])
        for group in moves:
            chains = first, group.moves
            score += log_prior(group.flat, chains, paths[0], group.blocks.start, group.blocks.stop)
        if score <= before:
            break
    if score <= IMPOSSIBLE:
        warn(
            "The decoded path has probability 0, and no single block can mend it. Put the "
            "variables that constrain each other in one block, with `partition`."
        )
    return paths[0]
