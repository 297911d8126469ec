"""Arrows from parents to their children."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import networkx as nx
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from .frame import draw_links
from .layout import Layout

Arrows = Sequence[tuple[Hashable, Hashable]]

# No node is drawn in this colour.
WINE = "#882255"

_HALF_OUTLINE = [(-1, 0.04), (0.4, 0.04), (0.4, 0.22), (1, 0)]
_KEY = Path([*_HALF_OUTLINE, *((x, -y) for x, y in reversed(_HALF_OUTLINE))])


def with_arrows(G: nx.Graph, arrows: Arrows) -> nx.Graph:
    """Return the graph to lay out, in which an edge keeps each parent near its child."""
    if not arrows:
        return G
    joined = nx.Graph(G)
    joined.add_edges_from(arrows)
    return joined


def draw_arrows(
    ax: Axes,
    layout: Layout,
    arrows: Arrows,
    diameter: float,
    colour: str = WINE,
    zorder: float = 1.5,
) -> list[Artist]:
    """Draw each (parent, child) as an arrow, and return the legend's entry if there are any.

    The arrows stop at the rim of a marker that is `diameter` points wide.
    """
    if not arrows:
        return []
    width = float(np.clip(diameter / 12, 0.3, 1.0))
    # Two variables that are each other's parents share a line, with a head at each end.
    shafts = nx.Graph(arrows).edges
    draw_links(ax, layout, shafts, colors=colour, linewidths=width, zorder=zorder)

    ends = layout.lines(arrows)
    back = (ends[:, 0] - ends[:, 1]) * [1, layout.aspect]
    back /= np.linalg.norm(back, axis=1, keepdims=True)
    across = back[:, ::-1] * [1, -1]
    length = float(np.clip(0.75 * diameter, 2.5, 7.0))
    tip = back * diameter / 2
    neck = tip + back * length
    corners = np.stack([tip, neck + 0.35 * length * across, neck - 0.35 * length * across], axis=1)
    # The corners are in points from the child, so the heads stay on its rim when one zooms.
    heads = PolyCollection(
        list(corners),
        sizes=[1.0],
        offsets=ends[:, 1],
        offset_transform=ax.transData,
        transform=IdentityTransform(),
        facecolors=colour,
        linewidths=0,
        zorder=zorder,
    )
    ax.add_collection(heads, autolim=False)
    key = Line2D([], [], linestyle="", marker=_KEY, color=colour, label="Parent to child")
    key.set(markersize=18, markeredgewidth=0)
    return [key]
