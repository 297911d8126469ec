"""Draw whole paths, and find the most probable one."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import warn
from ..numerics.background import slices
from ..numerics.coding import IMPOSSIBLE
from ..progress import report
from .flat_structure import FlatStructure, flatten
from .passes import Passes
from .path_kernels import improve, log_joint, stages_for, trace
from .problem import Problem
from .runner import Runner

_MOST_ROUNDS = 100


def draw_paths(
    problem: Problem, evidence: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw state indices (count, T, M), by sampling each block backward under its evidence."""
    levels = np.empty((count, len(evidence), len(problem.structure.sizes)))
    for low, high in slices(levels.size, 10):
        levels.ravel()[low:high] = 1 - rng.random(high - low)
    return _paths(problem, evidence, levels)


def best_path(problem: Problem, evidence: np.ndarray) -> np.ndarray:
    """Return state indices (T, M): each block's Viterbi path under its evidence."""
    return _paths(problem, evidence, np.zeros((1, len(evidence), len(problem.structure.sizes))))[0]


def _paths(problem: Problem, evidence: np.ndarray, levels: np.ndarray) -> np.ndarray:
    flat, paths = flatten(problem.structure), np.empty(levels.shape, dtype=np.int64)
    moves, stages = Runner(problem).log_chains()[1], stages_for(flat)
    for low, high in _visits(flat, 2 * len(evidence), len(paths)):
        trace(flat, moves, evidence, stages, levels, paths, low, high)
    return paths


def _visits(
    flat: FlatStructure, each: int, paths: int, lookups: int = 0
) -> Iterator[tuple[int, int]]:
    """Cut the visits to a row, `each` for every block, into brief ranges, and report them."""
    blocks, cells = len(flat.block_starts) - 1, np.diff(flat.belief_starts)
    states = np.add.reduceat(flat.sizes[flat.blocks], flat.block_starts[:-1])
    weight = ((cells + float(paths)) * (states + lookups)).max()
    for low, high in slices(blocks * each, 2 * weight):
        yield low, high
        report(high // blocks - low // blocks)


def improved(passes: Passes, path: np.ndarray) -> np.ndarray:
    """Give each block in turn its best path given the others, while the probability rises."""
    flat, chains, paths = flatten(passes.problem.structure), passes.log_chains(), path[None]
    room = (
        np.empty((len(path), passes.problem.cells)),
        stages_for(flat),
        np.zeros(paths.shape),
        paths,
    )
    tables, score = passes.log_tables()[0], -np.inf
    lookups = int(np.diff(flat.touching_starts).max() * np.diff(flat.scope_starts).max(initial=0))
    for _ in range(_MOST_ROUNDS):
        for low, high in _visits(flat, 3 * len(path), 1, lookups):
            improve(flat, chains, tables, *room, low, high)
        before, score = score, log_joint(flat, chains, tables, paths[0])
        if score <= before:
            break
    if score <= IMPOSSIBLE:
        warn(
            "The decoded path has probability 0, and no single block can mend it. Put the "
            "variables that constrain each other in one block, with `partition`."
        )
    return paths[0]
