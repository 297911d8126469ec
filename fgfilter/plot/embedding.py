"""Places for nodes that have no coordinates, from the graph's distances alone."""

from __future__ import annotations

import math
from collections.abc import Hashable

import networkx as nx
import numpy as np

Positions = dict[Hashable, np.ndarray]

_LARGEST_EXACT = 300
_LONGEST_STRAIGHT = 24
_PIVOTS = 50
_RELAXATIONS = 60


def pack(G: nx.Graph, nodes: list[Hashable]) -> Positions:
    """Lay out the components of `nodes`, in rows that run right and down from the origin."""
    rank = {node: index for index, node in enumerate(nodes)}
    parts = [sorted(p, key=rank.__getitem__) for p in nx.connected_components(G.subgraph(nodes))]
    parts.sort(key=lambda part: (-len(part), rank[part[0]]))
    shapes = [_embed(G, part) for part in parts]
    sizes = [np.ptp(shape, axis=0) + 2.0 for shape in shapes]
    width = 1.3 * math.sqrt(sum(size.prod() for size in sizes))

    positions: Positions = {}
    left = top = bottom = 0.0
    for part, shape, size in zip(parts, shapes, sizes, strict=True):
        if left > 0 and left + size[0] > width:
            left, top = 0.0, bottom
        corner = [shape[:, 0].min() - left, shape[:, 1].max() - top]
        positions.update(zip(part, shape - corner, strict=True))
        left, bottom = left + size[0], min(bottom, top - size[1])
    return positions


def _embed(G: nx.Graph, nodes: list[Hashable]) -> np.ndarray:
    """Place one component so that an edge is about one unit long."""
    degrees = dict(G.degree(nodes))
    end = min(nodes, key=degrees.__getitem__)
    if degrees[end] < 2 and max(degrees.values()) <= 2:
        steps = nx.single_source_shortest_path_length(G, end)
        return _fold(np.array([steps[node] for node in nodes]))
    index = {node: row for row, node in enumerate(nodes)}
    ends = np.array([(index[u], index[v]) for u, v in G.edges(nodes)])
    distances = _pivot_distances(G, nodes)
    points = _classical_scaling(distances)
    points /= np.abs(points).max()
    points += np.random.default_rng(0).normal(scale=0.003, size=points.shape)
    if len(nodes) <= _LARGEST_EXACT:
        start = dict(zip(nodes, points, strict=True))
        # G.subgraph may order the nodes by their hashes, which differ from one run to the next.
        component = nx.Graph()
        component.add_nodes_from(nodes)
        component.add_edges_from(G.edges(nodes))
        refined = nx.kamada_kawai_layout(component, pos=start, weight=None)
        points = np.array([refined[node] for node in nodes])
    else:
        points = _relax(points * distances.max() / 2, distances, ends)
    return _level(points / np.linalg.norm(points[ends[:, 0]] - points[ends[:, 1]], axis=1).mean())


def _fold(steps: np.ndarray) -> np.ndarray:
    """Lay a chain back and forth in rows, since a long straight one would be too small to read."""
    width = max(_LONGEST_STRAIGHT, int(2 * math.sqrt(len(steps))))
    row, column = np.divmod(steps, width)
    return np.column_stack([np.where(row % 2, width - 1 - column, column), -2.0 * row])


def _pivot_distances(G: nx.Graph, nodes: list[Hashable]) -> np.ndarray:
    """Return the distances (n, k) to a few far-apart nodes, which keep the work linear in n."""
    columns, nearest = [], np.full(len(nodes), np.inf)
    for _ in range(min(_PIVOTS, len(nodes))):
        lengths = nx.single_source_shortest_path_length(G, nodes[int(nearest.argmax())])
        columns.append([lengths[node] for node in nodes])
        nearest = np.minimum(nearest, columns[-1])
    return np.transpose(columns).astype(float)


def _classical_scaling(distances: np.ndarray) -> np.ndarray:
    squares = np.square(distances)
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, values, _ = np.linalg.svd(squares, full_matrices=False)
    points = vectors[:, :2] * np.sqrt(values[:2])
    return points * np.where(points[0] > 0, -1, 1)


def _relax(points: np.ndarray, distances: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Move nodes so that drawn distances match graph distances (sparse stress majorisation)."""
    count, pivots = distances.shape
    node, pivot = np.nonzero(distances)
    movers = np.concatenate([node, ends[:, 0], ends[:, 1]])
    anchors = np.concatenate([distances.argmin(axis=0)[pivot], ends[:, 1], ends[:, 0]])
    lengths = np.concatenate([distances[node, pivot], np.ones(ends.size)])
    # A pivot (one of a few far-apart nodes) is weighted by the number of nodes that it represents.
    # Only those nearer to it than to the node being moved count, hence the cap at that distance.
    weights = np.minimum(count / pivots, lengths) / lengths**2
    total = np.bincount(movers, weights)
    places = points[:, 0] + 1j * points[:, 1]
    for _ in range(_RELAXATIONS):
        apart = places[movers] - places[anchors]
        pull = weights * (places[anchors] + lengths * apart / np.maximum(np.abs(apart), 1e-9))
        wanted = (np.bincount(movers, pull.real) + 1j * np.bincount(movers, pull.imag)) / total
        places += 0.8 * (wanted - places)
    return np.column_stack([places.real, places.imag])


def _level(points: np.ndarray) -> np.ndarray:
    """Rotate a shape to its least height, which also aligns a grid with the axes."""
    angles = np.radians(np.arange(-90, 90))
    turned = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * angles)[:, None]
    best = turned[np.ptp(turned.imag, axis=1).argmin()]
    return np.column_stack([best.real, best.imag])
