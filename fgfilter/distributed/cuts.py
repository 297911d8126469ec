"""Cut a factor graph into shards, and choose how many steps each runs between exchanges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..errors import warn
from ..graphs.structure import Structure
from ..methods.engine import Engine
from ..methods.flat_structure import flatten

EXCHANGE = 3e7
"""The multiply-adds that a worker could do while it waits for one exchange, about 20 ms."""

MOST_CELLS = 1 << 23
"""The most cells of beliefs that one task makes, so that a worker can hold or spill several."""

_MOST_WORK = 2e9
"""Multiply-adds in one task, which cannot be stopped once it runs."""

_NO_GAIN = 0.9
"""A shard that needs this share of the model for a single step saves nothing."""


class Cut(NamedTuple):
    """Each shard's own blocks, and the others that it needs to run `steps` rows on its own."""

    steps: int
    cores: list[np.ndarray]
    halos: list[np.ndarray]


def cut(engine: Engine, count: int, rows: int, asked: bool = False) -> Cut:
    """Cut an engine into `count` shards or, with a warning, into one if no cut is good.

    A count that was `asked` for stands unless every shard would need the whole model.
    """
    weights = np.diff(engine.structure.cell_starts)
    total_weight = weights.sum()
    cost = engine.cost
    longest = min(MOST_CELLS * count / total_weight, _MOST_WORK * count / cost, rows)
    candidates = _candidates(longest)
    blocks = np.arange(len(weights))
    if count == 1:
        return Cut(int(candidates[-1]), [blocks], [np.arange(0)])

    graph = _bipartite(engine.structure)
    cores = _split(graph, blocks, weights, min(count, len(blocks)))
    # In one step a block hears from those within radius + 1 factors, each two edges away.
    reach = 2 * (engine.radius + 1) * candidates
    surroundings = [_nearest_first(graph, core, len(blocks), reach[-1]) for core in cores]
    # The cells (shards, candidates) that each shard would hold, with its halo.
    held = np.array(
        [
            weights[near].cumsum()[distances.searchsorted(reach, "right") - 1]
            for near, distances in surroundings
        ]
    )
    largest_share = held.max(axis=0) / total_weight
    all_need_the_whole = held[:, 0].min() == total_weight
    saves_little = largest_share[0] >= _NO_GAIN
    if all_need_the_whole or (saves_little and not asked):
        warn(
            f"The model has no good cut into {count} shards: one of them would need "
            f"{largest_share[0]:.0%} of it for each row. It is not sharded, and runs on one "
            "worker.",
        )
        return cut(engine, 1, rows)

    # More steps between exchanges mean fewer waits, but wider halos and so more work.
    best = np.argmin(rows * cost * largest_share + EXCHANGE * np.ceil(rows / candidates))
    halos = [
        np.sort(near[(distances > 0) & (distances <= reach[best])])
        for near, distances in surroundings
    ]
    return Cut(int(candidates[best]), cores, halos)


def _candidates(longest: float) -> np.ndarray:
    """Return the numbers of steps between exchanges that are compared."""
    return np.unique(np.geomspace(1, max(longest, 1), 50).round().astype(int))


def _bipartite(structure: Structure) -> sparse.csr_matrix:
    """Return the graph whose nodes are the blocks and then the factors."""
    flat = flatten(structure)
    shape = len(structure.blocks), len(structure.scopes)
    links = sparse.csr_matrix(
        (np.ones(len(flat.touching)), flat.touching, flat.touching_starts), shape
    )
    return sparse.bmat([[None, links], [links.T, None]], format="csr")


def _distances(graph: sparse.csr_matrix, sources: np.ndarray, limit: float = np.inf) -> np.ndarray:
    return dijkstra(graph, indices=sources, min_only=True, limit=limit)


def _nearest_first(
    graph: sparse.csr_matrix, core: np.ndarray, blocks: int, limit: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the blocks within a distance of a core, and their distances."""
    distances = _distances(graph, core, limit)[:blocks]
    near = np.flatnonzero(distances <= limit)
    near = near[np.argsort(distances[near], kind="stable")]
    return near, distances[near]


def _split(
    graph: sparse.csr_matrix, blocks: np.ndarray, weights: np.ndarray, count: int
) -> list[np.ndarray]:
    """Halve again and again, each time across the direction in which the graph is longest."""
    if count == 1:
        return [np.sort(blocks)]
    nodes = np.concatenate([blocks, np.unique(graph[blocks].indices)])
    subgraph = graph[nodes][:, nodes]
    labels = connected_components(subgraph, directed=False)[1]
    firsts = np.cumsum(np.bincount(labels)) - np.bincount(labels)
    distances = np.zeros(len(nodes))
    for _ in range(2):
        # The farthest node of each component is a good end to start from.
        distances = _distances(subgraph, np.lexsort((-distances, labels))[firsts])
    ordered = blocks[np.lexsort((distances[: len(blocks)], labels[: len(blocks)]))]

    # Cut where the weight divides as the shards do, but leave a block for every shard.
    left = count // 2
    right = count - left
    totals = weights[ordered].cumsum()
    at = totals.searchsorted(totals[-1] * left / count, "right")
    at = np.clip(at, left, len(blocks) - right)
    return [
        *_split(graph, ordered[:at], weights, left),
        *_split(graph, ordered[at:], weights, right),
    ]
