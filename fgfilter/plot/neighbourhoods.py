"""The picture of a block's neighbourhood within its factor graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..graphs import neighbourhoods
from .labels import Label, place_labels
from .layout import Layout, lay_out
from .style import FAINT, INK, VERMILION, axes, plain, set_title

_MOST_LABELS = 60
_MOST_SHADES_IN_LEGEND = 6


def neighbourhood(
    G: nx.Graph, block: Hashable | Iterable[Hashable], radius: int = 1, *, ax: Axes | None = None
) -> Axes:
    """Draw a factor graph, with a block and its neighbourhood shaded by distance.

    Variables are circles and factors are squares. Nodes are drawn at their `pos` where they have
    one, moved just enough to tell them apart. A transport model with positions is labelled by
    station. Labels nearest the block come first, and one that has no room is left out.

    Parameters
    ----------
    G : networkx.Graph
        The model.
    block : variable, or iterable of variables
        The block, as for `fgfilter.neighbourhood`.
    radius : int, default 1
        The radius of the neighbourhood.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.edge_factors(nx.cycle_graph(8), fg.Poisson(rate=1.0), states=2)
    >>> ax = fg.plot.neighbourhood(G, 0, radius=1, ax=Figure(figsize=(9, 5)).subplots())
    >>> ax.get_title()
    'Neighbourhood of 0 at radius 1: 5 of 8 variables, 4 of 8 factors'
    """
    near = neighbourhoods.neighbourhood(G, block, radius)
    distance = dict(near.nodes(data="distance"))
    layout = lay_out(G)
    points = np.array(list(layout.positions.values()))

    width, height = np.ptp(points, axis=0) * [1, layout.aspect]
    ax = axes(ax, (12.0, float(np.clip(1.0 + 8.5 * height / (width or 1.0), 3.5, 8.5))))
    _draw_frame(ax, layout)
    diameter = _marker_diameter(ax, layout, width, height)
    _draw_edges(ax, G, near, layout)
    _draw_nodes(ax, G, distance, layout, diameter)
    legend = ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=9)
    for handle in legend.legend_handles:
        handle.set_sizes([60])  # type: ignore[union-attr]
    set_title(ax, _title(G, distance, radius))
    place_labels(ax, _labels(G, distance, layout), points, diameter)
    return ax


def _draw_frame(ax: Axes, layout: Layout) -> None:
    ax.set_aspect(layout.aspect, adjustable="datalim")
    ax.margins(0.08)
    x_label, y_label = layout.axis_labels or ("Layout x (no units)", "Layout y (no units)")
    ax.set(xlabel=x_label, ylabel=y_label)
    if layout.axis_labels:
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=5)
    else:
        ax.set(xticks=[], yticks=[])


def _marker_diameter(ax: Axes, layout: Layout, width: float, height: float) -> float:
    """The size in points at which markers fill most of the room that the layout gave them."""
    room = np.array(ax.bbox.size) * 72 / ax.figure.dpi
    shape = np.maximum(np.array([width, height]) / (max(width, height) or 1.0), 1e-3)
    return float(np.clip(0.62 * layout.spacing * (room / shape).min(), 1.5, 12))


def _draw_edges(ax: Axes, G: nx.Graph, near: nx.Graph, layout: Layout) -> None:
    outside = [edge for edge in G.edges() if not near.has_edge(*edge)]
    for edges, colour, width in ((outside, FAINT, 0.7), (near.edges, "#555555", 1.0)):
        lines = [(layout.positions[u], layout.positions[v]) for u, v in edges]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=1))


def _draw_nodes(
    ax: Axes, G: nx.Graph, distance: Mapping[Hashable, int], layout: Layout, diameter: float
) -> None:
    furthest = max(distance.values())
    outside = furthest + 1
    groups = defaultdict(list)
    for node in G:
        depth = distance.get(node, outside)
        groups[depth, "emission" in G.nodes[node]].append(layout.positions[node])
    in_legend = set(np.linspace(1, furthest, _MOST_SHADES_IN_LEGEND).round())

    for (depth, is_factor), points in sorted(groups.items()):
        kind, size = ("factor", 0.85 * diameter) if is_factor else ("variable", diameter)
        look: dict[str, Any]
        if depth == 0:
            size = max(1.3 * size, 8)
            look = {"label": "Block", "color": VERMILION, "edgecolors": INK, "zorder": 4}
        elif depth == outside:
            size *= 0.75
            look = {"label": f"Other {kind}s", "color": FAINT, "edgecolors": "none", "zorder": 2}
        else:
            size = max(size, 4)
            shade = colormaps["Blues"](0.95 - 0.75 * (depth - 1) / max(furthest - 1, 1))
            label = f"Distance {depth}: {kind}s" if depth in in_legend else None
            look = {"label": label, "color": shade, "edgecolors": INK, "zorder": 3}
        x, y = np.transpose(points)
        ax.scatter(x, y, s=size**2, marker="s" if is_factor else "o", linewidths=0.6, **look)


def _title(G: nx.Graph, distance: Mapping[Hashable, int], radius: int) -> str:
    block = [node for node, depth in distance.items() if depth == 0]
    name = plain(block[0]) if len(block) == 1 else f"a block of {len(block)}"
    factors = {node for node in G if "emission" in G.nodes[node]}
    near_factors = len(factors.intersection(distance))
    return (
        f"Neighbourhood of {name} at radius {radius}: "
        f"{len(distance) - near_factors:,} of {len(G) - len(factors):,} variables, "
        f"{near_factors:,} of {len(factors):,} factors"
    )


def _labels(G: nx.Graph, distance: Mapping[Hashable, int], layout: Layout) -> list[Label]:
    """Name the stations on a transport map, or else the nodes, from the block outwards."""
    by_station = any({"station", "flow", "pos"} <= own.keys() for own in G.nodes.values())
    crowded = len(distance) > _MOST_LABELS // 3
    members = defaultdict(list)
    for node in sorted(G, key=lambda node: distance.get(node, len(G))):
        own = G.nodes[node]
        if by_station and "station" in own:
            members[own["station"]].append(node)
        elif not by_station and not (crowded and "emission" in own):
            members[node].append(node)

    labels = []
    for name, nodes in members.items():
        if nodes[0] in distance or (len(members) if by_station else len(G)) <= _MOST_LABELS:
            centre = np.mean([layout.positions[node] for node in nodes], axis=0)
            labels.append(Label(name, centre, INK if nodes[0] in distance else "#707070"))
    return labels[:_MOST_LABELS]
