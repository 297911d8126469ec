"""Labels that keep clear of each other and of the markers."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Container, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.textpath import TextPath
from matplotlib.transforms import Affine2D, Bbox

from .layout import Layout
from .stations import is_transport_model
from .style import INK, plain, settle

_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAPS = (2, 6, 13, 22, 34)
_LONGEST_WITHOUT_LEADER = 9
_MOST_LABELS = 60
_LANDMARKS = 20
_MOST_IN_KEY = 9
_BADGE = 10.0
_KEY_PLACES: Any = ("lower right", "lower left", "upper right", "center right", "center left")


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
    keyed: int | None = None,
    fills: Mapping[Any, Any] | None = None,
) -> None:
    """Write each label at a free place nearby, off the links if possible, or else leave it out.

    Earlier labels choose first, and none covers a node in `chosen`. `links` is (n, 2, 2) in data
    coordinates; `diameter` and `line_width` are in points. Call this last, since it measures the
    finished Axes.

    With `keyed`, no label is nearer to another node than to its own. If one of the first `keyed`
    has no such place, its node gets a numeral instead, which a key explains. The numeral covers
    the marker, so it is set on the colour that `fills` has for that name.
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
    gaps = (np.array(_GAPS) + diameter / 2 + 5 * (dense and keyed is None)) * pixels
    backing = (
        {"boxstyle": "round,pad=0.15", "fc": "white", "lw": 0, "alpha": 0.85} if dense else None
    )

    unplaced: list[Label] = []
    for rank, label in enumerate(labels):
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
        shift = _best_shift(box, gaps, obstacles, ax.bbox, None if keyed is None else centres)
        if shift is None:
            text.remove()
            if rank < (keyed or 0) and len(unplaced) < _MOST_IN_KEY:
                unplaced.append(label)
            continue
        text.xyann = tuple(shift / pixels)
        taken = np.vstack([taken, box.translated(*shift).extents])
        half = np.divide(box.size, 2)
        nearest_edge = np.clip(0, shift - half, shift + half) / pixels
        if dense or np.hypot(*nearest_edge) > _LONGEST_WITHOUT_LEADER + diameter / 2:
            _draw_leader(ax, label, nearest_edge)
    if unplaced:
        _draw_key(ax, unplaced, fills or {}, np.vstack([taken, markers]))


def _best_shift(
    box: Bbox,
    gaps: np.ndarray,
    obstacles: Iterable[tuple[np.ndarray, float]],
    frame: Bbox,
    rivals: np.ndarray | None,
) -> np.ndarray | None:
    """Return the cheapest move of `box`, given boxes (n, 4) and what covering one costs.

    The box starts centred on its own point, and may not end nearer to any of `rivals` (m, 2).
    """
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
    for at in np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]:
        if rivals is None or _is_nearest(box, shifts[at], rivals):
            return shifts[at]
    return None


def _is_nearest(box: Bbox, shift: np.ndarray, points: np.ndarray) -> bool:
    """Tell whether no point is nearer to the moved box, or to its middle, than its old middle."""
    offsets = np.abs(np.vstack([-shift, points - box.get_points().mean(axis=0) - shift]))
    for reach in (0, np.divide(box.size, 2)):
        distances = np.linalg.norm(np.maximum(offsets - reach, 0), axis=1)
        if distances.min() < distances[0] - 1e-3:
            return False
    return True


def _draw_key(
    ax: Axes, labels: Sequence[Label], fills: Mapping[Any, Any], obstacles: np.ndarray
) -> None:
    """Write a numeral on each label's point, and list the names where they cover the least."""
    # Numerals that would cover each other become one, for all their names.
    groups: list[list[Label]] = []
    for label in labels:
        firsts = ax.transData.transform([label.at, *(group[0].at for group in groups)])
        apart = np.linalg.norm(firsts[1:] - firsts[0], axis=1) * 72 / ax.figure.dpi
        if (apart < 0.8 * _BADGE).any():
            groups[int(apart.argmin())].append(label)
        else:
            groups.append([label])
    handles = []
    for number, (first, *_) in enumerate(groups, start=1):
        glyph = TextPath((0, 0), str(number))
        digit = glyph.transformed(Affine2D().translate(*-glyph.get_extents().get_points().mean(0)))
        fill = to_rgb(fills.get(first.name, "white"))
        ink = INK if np.dot(fill, (0.3, 0.6, 0.1)) > 0.5 else "white"
        x, y = first.at[:, None]
        look: dict[str, Any] = {"linestyle": "", "zorder": 5 - number / 100}
        disc = Line2D(x, y, marker="o", ms=_BADGE, color=INK, mfc=fill, mew=0.4, **look)
        numeral = Line2D(x, y, marker=digit, ms=0.65 * _BADGE, color=ink, mew=0.3, **look)
        handles.append((ax.add_artist(disc), ax.add_artist(numeral)))
    names = [",\n".join(plain(label.name, 30) for label in group) for group in groups]

    def covered(key: Legend) -> int:
        box = key.get_window_extent()
        return int(((box.min < obstacles[:, 2:]) & (box.max > obstacles[:, :2])).all(axis=1).sum())

    keys = (Legend(ax, handles, names, loc=at, fontsize=8, handlelength=1) for at in _KEY_PLACES)
    ax.add_artist(min(keys, key=covered)).set_in_layout(False)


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
