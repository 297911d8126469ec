"""The picture of a block's neighbourhood within its factor graph."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.patches import Rectangle

from ..graphs import neighbourhoods
from ..graphs.prepared import AnyModel, graph_of
from .arrows import Arrows, draw_arrows, with_arrows
from .frame import draw_links, marker_diameter, open_frame, show_view
from .labels import node_labels, place_labels
from .layout import Layout, lay_out
from .style import BLUE, FAINT, GREY, INK, VERMILION, draw_node_legend, picture, plain, set_title

_INSET = 0.24
_CROWD = 300
_MOST_SHADES_IN_LEGEND = 6


@picture
def neighbourhood(
    G: AnyModel, block: Hashable | Iterable[Hashable], radius: int = 1, *, ax: Axes | None = None
) -> Axes:
    """Draw a factor graph, with a block and its neighbourhood shaded by distance.

    Variables are circles and factors are squares. Nodes are drawn at their `pos` where they have
    one, moved just enough to tell them apart. A transport model with positions is labelled by
    station. Labels nearest the block come first, and one that has no room is left out. Past 120
    nodes, the picture closes in on a neighbourhood that is a small part of the graph, and an inset
    shows where that lies.

    In a coupled model an arrow runs from each parent to its child, and counts as two edges.

    Parameters
    ----------
    G : networkx.Graph or PreparedModel
        The model.
    block : variable, or iterable of variables
        The variables at the centre. A tuple or frozenset that is itself a node of `G` means that
        node.
    radius : int, default 1
        The neighbourhood has the factors within ``2 * radius + 1`` edges of the block, and their
        variables.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If the block is empty, or holds anything but variables of `G`.

    See Also
    --------
    fgfilter.neighbourhood : The same nodes, as a graph.
    fgfilter.plot.factor_graph : The whole model, coloured by block.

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
    G = graph_of(G)
    near = neighbourhoods.neighbourhood(G, block, radius)
    distance = dict(near.nodes(data="distance"))
    arrows = neighbourhoods.parent_links(G)
    joined = with_arrows(G, arrows)
    whole = layout = lay_out(joined, focus=distance)
    shown = G
    if whole.zoomed and whole.axis_labels is None:
        # Where nodes have no coordinates, the neighbourhood is clearest when laid out alone.
        shown = _with_surroundings(G, near)
        arrows = _among(shown, arrows)
        layout = lay_out(with_arrows(shown, arrows))._replace(zoomed=True)

    ax = open_frame(ax, layout)
    diameter = max(marker_diameter(ax, layout), 5.5 * (len(near) < _CROWD))
    outside = [edge for edge in shown.edges() if not near.has_edge(*edge)]
    draw_links(ax, layout, outside, colors=FAINT, linewidths=0.7)
    draw_links(ax, layout, near.edges, colors="#555555", linewidths=1.0, zorder=2.5)
    _draw_nodes(ax, shown, distance, layout, diameter)
    inner_arrows = _among(near, arrows)
    outer_arrows = [arrow for arrow in arrows if not all(end in near for end in arrow)]
    outer_key = draw_arrows(ax, layout, outer_arrows, 0.75 * diameter, FAINT, zorder=1)
    inner_key = draw_arrows(ax, layout, inner_arrows, diameter, zorder=2.5)
    strip = draw_node_legend(ax, 60, inner_key or outer_key)
    show_view(ax, layout, top=strip, right=_INSET if layout.zoomed else 0.0)
    if layout.zoomed:
        _draw_overview(ax, joined, whole, distance)
    set_title(ax, _title(G, distance, radius))
    order = sorted(layout.in_view(), key=lambda node: distance.get(node, len(G)))
    labels = node_labels(shown, layout, order, distance)
    lines = layout.lines([*near.edges, *inner_arrows])
    place_labels(ax, labels, layout, lines, diameter, chosen=distance)
    return ax


def _among(G: nx.Graph, arrows: Arrows) -> list[tuple[Hashable, Hashable]]:
    """Return the arrows that have both ends in `G`."""
    return [(parent, child) for parent, child in arrows if parent in G and child in G]


def _with_surroundings(G: nx.Graph, near: nx.Graph) -> nx.Graph:
    """Return the neighbourhood with the factors just outside it, unless they would swamp it."""
    beyond = [(node, other) for node in near for other in G[node] if other not in near]
    shown = near.copy()
    if len(beyond) <= 2 * len(near):
        shown.add_nodes_from((other, G.nodes[other]) for _, other in beyond)
        shown.add_edges_from(beyond)
    return shown


def _draw_overview(ax: Axes, G: nx.Graph, layout: Layout, near: Iterable[Hashable]) -> None:
    """Show the whole graph in a corner, with the neighbourhood marked on it."""
    inset = ax.inset_axes((0.99 - _INSET, 0.015, _INSET, 0.34), xticks=[], yticks=[])
    points = layout.points(G)
    draw_links(inset, layout, G.edges(), colors=GREY, linewidths=0.4)
    for places, size, colour in ((points, 0.6, GREY), (layout.points(near), 2.0, BLUE)):
        inset.scatter(places[:, 0], places[:, 1], size, color=colour, linewidths=0, zorder=2)
    # Drawn to scale, the box that marks the neighbourhood could be too small to see.
    size = np.maximum(np.ptp(layout.view, axis=0), 0.04 * np.ptp(points, axis=0).max())
    corner = tuple(layout.view.mean(axis=0) - size / 2)
    inset.add_patch(Rectangle(corner, *size, fill=False, color=VERMILION, linewidth=1.5, zorder=3))
    inset.set_aspect(layout.aspect, adjustable="datalim")
    inset.set_title("Whole graph", fontsize=8, pad=4, backgroundcolor="white")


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
