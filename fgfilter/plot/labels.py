"""Labels that keep clear of each other and of the markers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Sequence
from typing import NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from .layout import Layout
from .stations import is_transport_model
from .style import INK, plain, settle

_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAPS = (2, 6, 13, 22, 34)
_LONGEST_WITHOUT_LEADER = 9
_MOST_LABELS = 60
_LANDMARKS = 20


class Label(NamedTuple):
    """A name for the point `at`, in data coordinates."""

    name: object
    at: np.ndarray
    colour: str


def node_labels(
    G: nx.Graph,
    layout: Layout,
    order: Sequence[Hashable],
    chosen: Container[Hashable] = (),
    pinned: int = 1,
) -> list[Label]:
    """Name the nodes, or the stations of a transport map, taking them in `order`.

    If `chosen` has nodes, the others are named faintly, and only if there are few. Otherwise a
    crowd gets a few names that lie far apart, and the first `pinned` wherever they lie.
    """
    by_station = layout.axis_labels is not None and is_transport_model(G)
    crowded = sum(not chosen or node in chosen for node in order) > _MOST_LABELS // 2
    members = defaultdict(list)
    for node in order:
        own = G.nodes[node]
        if by_station and "station" in own:
            members[own["station"]].append(node)
        elif not by_station and not (crowded and "emission" in own):
            members[node].append(node)

    few = (len(members) if by_station else len(order)) <= _MOST_LABELS
    labels = [
        Label(name, layout.points(nodes).mean(axis=0), "#707070" if faint else INK)
        for name, nodes in members.items()
        if not (faint := bool(chosen) and nodes[0] not in chosen) or few
    ]
    if len(labels) <= _MOST_LABELS:
        return labels
    stretch = np.array([1, layout.aspect])
    reach = 0.13 * (np.ptp(layout.view, axis=0) * stretch).max()
    points, free = np.array([label.at for label in labels]) * stretch, np.ones(len(labels), bool)
    landmarks: list[Label] = []
    while free.any() and len(landmarks) < _LANDMARKS:
        first = int(free.argmax())
        landmarks.append(labels[first])
        crowded_out = np.linalg.norm(points - points[first], axis=1) <= reach
        crowded_out[first + 1 : pinned] = False
        free &= ~crowded_out
    return landmarks


def place_labels(
    ax: Axes,
    labels: Iterable[Label],
    layout: Layout,
    links: np.ndarray,
    diameter: float,
    line_width: float = 2.0,
    chosen: Container[Hashable] = (),
) -> None:
    """Write each label at a free place nearby, off the links if possible, or else leave it out.

    Earlier labels choose first, and none covers a node in `chosen`. `links` is (n, 2, 2) in data
    coordinates; `diameter` and `line_width` are in points. Call this last, since it measures the
    finished Axes.
    """
    settle(ax)
    pixels = ax.figure.dpi / 72
    centres = ax.transData.transform(layout.points(layout.positions))
    markers = np.hstack([centres - diameter * pixels / 2, centres + diameter * pixels / 2])
    furniture = [part for part in (ax.get_legend(), *ax.child_axes) if part is not None]
    taken = np.reshape([part.get_tightbbox().extents for part in furniture], (-1, 4))  # type: ignore[union-attr]
    solid = markers[[node in chosen for node in layout.positions]]
    taken = np.vstack([taken, solid + pixels * np.array([-1, -1, 1, 1])])
    ends = ax.transData.transform(links.reshape(-1, 2)).reshape(-1, 2, 2)
    shares = np.linspace(0, 1, 40 if len(ends) < 500 else 6)[:, None, None]
    dots = (ends[:, 0] + shares * (ends[:, 1] - ends[:, 0])).reshape(-1, 2)
    lines = np.hstack([dots - line_width * pixels / 2, dots + line_width * pixels / 2])
    # Where markers are dense no place is clear of them, so a label may cover a few small ones.
    dense = len(layout.in_view()) > 3 * _MOST_LABELS
    marker_cost = 12.0 if dense or layout.zoomed else np.inf
    gaps = (np.array(_GAPS) + diameter / 2 + 5 * dense) * pixels
    backing = (
        {"boxstyle": "round,pad=0.15", "fc": "white", "lw": 0, "alpha": 0.85} if dense else None
    )

    for label in labels:
        text = ax.annotate(
            plain(label.name, 30),
            tuple(label.at),
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=8,
            color=label.colour,
            path_effects=[withStroke(linewidth=2, foreground="white")],
            bbox=backing,
            zorder=5,
        )
        text.set_in_layout(False)
        box = text.get_window_extent().padded(1.5 * pixels)
        obstacles = [(taken, np.inf), (markers, marker_cost), (lines, 1.5)]
        shift = _best_shift(box, gaps, obstacles, ax.bbox)
        if shift is None:
            text.remove()
            continue
        text.xyann = tuple(shift / pixels)
        taken = np.vstack([taken, box.translated(*shift).extents])
        half = np.divide(box.size, 2)
        nearest_edge = np.clip(0, shift - half, shift + half) / pixels
        if dense or np.hypot(*nearest_edge) > _LONGEST_WITHOUT_LEADER + diameter / 2:
            _draw_leader(ax, label, nearest_edge)


def _best_shift(
    box: Bbox, gaps: np.ndarray, obstacles: Iterable[tuple[np.ndarray, float]], frame: Bbox
) -> np.ndarray | None:
    """Return the cheapest move of `box`, given boxes (n, 4) and what covering one costs."""
    directions = np.array(_DIRECTIONS)
    away = gaps[:, None, None] / np.linalg.norm(directions, axis=1, keepdims=True)
    shifts = (directions * (np.divide(box.size, 2) + away)).reshape(-1, 2)
    low, high = box.min + shifts, box.max + shifts
    costs = np.repeat(np.array(_GAPS, dtype=float), len(directions))
    costs[((low < frame.min) | (high > frame.max)).any(axis=1)] = np.inf
    for boxes, cost in obstacles:
        near = boxes[((low.min(0) < boxes[:, 2:]) & (high.max(0) > boxes[:, :2])).all(axis=1)]
        hits = ((low[:, None] < near[:, 2:]) & (high[:, None] > near[:, :2])).all(axis=2).sum(1)
        costs[hits > 0] += cost * (2 + hits[hits > 0])
    return shifts[costs.argmin()] if np.isfinite(costs.min()) else None


def _draw_leader(ax: Axes, label: Label, end: np.ndarray) -> None:
    line = {"arrowstyle": "-", "color": label.colour, "linewidth": 0.5, "shrinkA": 0, "shrinkB": 1}
    ax.annotate(
        "",
        tuple(label.at),
        xytext=tuple(end),
        textcoords="offset points",
        arrowprops=line,
        zorder=4.8,
    ).set_in_layout(False)
