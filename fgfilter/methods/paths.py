"""Draw whole paths, and find the most probable one."""

from __future__ import annotations

import numpy as np

from ..errors import warn
from ..numerics.coding import IMPOSSIBLE
from .flat_structure import flatten
from .passes import Passes
from .path_kernels import improve, log_joint, stages_for, trace
from .problem import Problem
from .runner import Runner

_MOST_ROUNDS = 100


def draw_paths(
    problem: Problem, evidence: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw state indices (count, T, M), by sampling each block backward under its evidence."""
    return _paths(
        problem, evidence, 1 - rng.random((count, len(evidence), len(problem.structure.sizes)))
    )


def best_path(problem: Problem, evidence: np.ndarray) -> np.ndarray:
    """Return state indices (T, M): each block's Viterbi path under its evidence."""
    return _paths(problem, evidence, np.zeros((1, len(evidence), len(problem.structure.sizes))))[0]


def _paths(problem: Problem, evidence: np.ndarray, levels: np.ndarray) -> np.ndarray:
    flat, paths = flatten(problem.structure), np.empty(levels.shape, dtype=np.int64)
    trace(flat, Runner(problem).log_chains()[1], evidence, stages_for(flat), levels, paths)
    return paths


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
    for _ in range(_MOST_ROUNDS):
        improve(flat, chains, tables, *room)
        before, score = score, log_joint(flat, chains, tables, paths[0])
        if score <= before:
            break
    if score <= IMPOSSIBLE:
        warn(
            "The decoded path has probability 0, and no single block can mend it. Put the "
            "variables that constrain each other in one block, with `partition`."
        )
    return paths[0]
