"""Where to draw each node of a graph."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import networkx as nx
import numpy as np
from scipy.sparse.linalg import spsolve
from scipy.spatial import KDTree

from ..graphs.positions import known_positions
from .embedding import Positions, pack
from .stations import is_transport_model, stations_of

_LARGEST_UNZOOMED = 120
_FEWEST_IN_VIEW = 12


class Layout(NamedTuple):
    """A place for every node.

    Attributes
    ----------
    positions : dict
        Data coordinates of each node.
    view : ndarray, shape (2, 2)
        The lower and upper corners of what to show.
    aspect : float
        The length of a unit of y, in units of x.
    axis_labels : tuple of str, or None
        What the coordinates mean, or None if the graph gave no positions.
    zoomed : bool
        Whether the view is only a part of the graph.
    """

    positions: Positions
    view: np.ndarray
    aspect: float
    axis_labels: tuple[str, str] | None
    zoomed: bool

    def points(self, nodes: Iterable[Hashable]) -> np.ndarray:
        """Return the places of some nodes, as an array (n, 2)."""
        return np.reshape([self.positions[node] for node in nodes], (-1, 2))

    def lines(self, links: Iterable[tuple[Hashable, Hashable]]) -> np.ndarray:
        """Return the ends of some links, as an array (n, 2, 2)."""
        return self.points(end for link in links for end in link).reshape(-1, 2, 2)

    def in_view(self) -> list[Hashable]:
        """Return the nodes that lie in the view."""
        inside = _inside(self.points(self.positions), self.view)
        return [node for node, seen in zip(self.positions, inside, strict=True) if seen]


def lay_out(G: nx.Graph, focus: Collection[Hashable] = (), room: float = 1.0) -> Layout:
    """Place nodes at their `pos` where they have one, moved just enough to tell them apart.

    The view closes in on `focus` if that is a small part of a large graph. `room` scales the least
    distance between nodes on a map.
    """
    given = {node: np.array(point) for node, point in known_positions(G).items()}
    aspect, axis_labels = 1.0, ("x", "y") if given else None
    if given and G.graph.get("geographic"):
        latitude = np.mean([point[1] for point in given.values()])
        aspect = 1 / max(math.cos(math.radians(latitude)), 0.1)
        axis_labels = ("Longitude (degrees)", "Latitude (degrees)")

    stretch = np.array([1.0, aspect])
    if given and len(given) < len(G) and is_transport_model(G):
        given = _by_station(G) | given
    placed = _complete(G, {node: point * stretch for node, point in given.items()})
    points = np.array([placed[node] for node in G])
    shown = np.array([node in focus for node in G])
    zoomed = len(G) > _LARGEST_UNZOOMED and 0 < len(focus) < len(G) / 2
    if zoomed and given:
        zoomed = _side(points[shown]) < 0.75 * _side(points)
    if zoomed:
        # A neighbourhood of two or three nodes means little without its surroundings.
        away = np.linalg.norm(points - points[shown].mean(axis=0), axis=1)
        shown[np.argsort(away)[: _FEWEST_IN_VIEW * (shown.sum() < _FEWEST_IN_VIEW // 2)]] = True
    else:
        shown[:] = True

    side = _side(points[shown]) or (0.02 * _side(points)) or 1.0
    crowd = _inside(points, _box(points[shown], side)).sum()
    # Pushing nodes apart distorts a map, so nodes with coordinates are given a smaller gap.
    share = 0.22 * room if given else 0.36
    gap = side * min(0.045 if zoomed else 0.03 * room, share / math.sqrt(crowd))
    if given:
        points += 0.6 * gap * np.array([_sidestep(G, node, placed) for node in G])
    points = _separate(points, gap)
    view = _box(points[shown], side) / stretch
    return Layout(dict(zip(G, points / stretch, strict=True)), view, aspect, axis_labels, zoomed)


def _side(points: np.ndarray) -> float:
    return float(np.ptp(points, axis=0).max())


def _box(points: np.ndarray, side: float) -> np.ndarray:
    """Return the corners of a box around `points`, which has some area even if they have none."""
    low, high = points.min(axis=0), points.max(axis=0)
    pad = np.maximum(0.05 * side - (high - low) / 2, 0.001 * side)
    return np.array([low - pad, high + pad])


def _inside(points: np.ndarray, box: np.ndarray) -> np.ndarray:
    return ((points >= box[0]) & (points <= box[1])).all(axis=1)


def _by_station(G: nx.Graph) -> Positions:
    """Place a transport model by its stations, so that a station's factors stay together."""
    stations = stations_of(G)
    known = known_positions(stations.graph)
    at = _complete(stations.graph, {station: np.array(point) for station, point in known.items()})
    return {name: at[station] for name, (station, _) in stations.counters.items()} | {
        name: np.mean([at[end] for end in ends if end is not None], axis=0)
        for name, ends in stations.segments.items()
    }


def _complete(G: nx.Graph, given: Positions) -> Positions:
    """Add the nodes with no position: among their neighbours, or else below all the others."""
    placed = given | _interpolate(G, given)
    rest = pack(G, [node for node in G if node not in placed])
    if placed and rest:
        known, loose = np.array(list(placed.values())), np.array(list(rest.values()))
        side = np.ptp(known, axis=0).max() or 1.0
        scale = side * math.sqrt(len(rest) / len(G)) / (np.ptp(loose, axis=0).max() or 1.0)
        corner = known.min(axis=0) - [0, 0.1 * side]
        rest = {node: corner + scale * point for node, point in rest.items()}
    return placed | rest


def _interpolate(G: nx.Graph, given: Positions) -> Positions:
    """Put each node that is connected to a given one at the mean of its neighbours."""
    free = [node for layer in nx.bfs_layers(G, list(given)) for node in layer if node not in given]
    if not free:
        return {}
    laplacian = nx.laplacian_matrix(G, [*free, *given], weight=None).astype(float)[: len(free)]
    pull = -laplacian[:, len(free) :] @ np.array(list(given.values()))
    points = spsolve(laplacian[:, : len(free)].tocsc(), pull).reshape(-1, 2)
    return dict(zip(free, points, strict=True))


def _sidestep(G: nx.Graph, node: Hashable, placed: Positions) -> np.ndarray:
    """Return the direction that separates a station's two factors, or a link's two segments."""
    attributes = G.nodes[node]
    if "station" in attributes and "flow" in attributes:
        return np.array([0.0, 1.0 if attributes["flow"] == "in" else -1.0])
    if "origin" in attributes:
        for factor in G[node]:
            sign = 1 if G.nodes[factor].get("flow") == "in" else -1
            x, y = sign * (placed[node] - placed[factor])
            if length := math.hypot(x, y):
                return np.array([-y, x]) / length
    return np.zeros(2)


def _separate(points: np.ndarray, gap: float) -> np.ndarray:
    """Push apart the points that are closer than `gap`."""
    # Points that coincide have no line between them along which to be pushed apart.
    points = points + np.random.default_rng(0).normal(scale=gap / 1000, size=points.shape)
    for _ in range(60):
        first, second = KDTree(points).query_pairs(0.98 * gap, output_type="ndarray").T
        if not len(first):
            break
        apart = points[first] - points[second]
        length = np.linalg.norm(apart, axis=1, keepdims=True)
        push = 0.3 * (gap - length) * apart / np.maximum(length, gap * 1e-9)
        np.add.at(points, first, push)
        np.add.at(points, second, -push)
    return points
