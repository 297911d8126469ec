"""The Axes on which a laid-out graph is drawn."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from scipy.spatial import KDTree

from .layout import Layout
from .style import axes, inches

_MARGIN = 0.06


def open_frame(ax: Axes | None, layout: Layout) -> Axes:
    """Return `ax`, or a new one shaped like the layout, with the right aspect and axis labels."""
    width, height = np.ptp(layout.view, axis=0) * [1, layout.aspect]
    shape = height / width
    size = float(np.clip(3.5 + 8.5 / shape, 9.0, 12.0)), float(np.clip(1.8 + 10 * shape, 4.0, 9.5))
    ax = axes(ax, size)
    ax.set_aspect(layout.aspect, adjustable="datalim")
    x_label, y_label = layout.axis_labels or ("Layout x (no units)", "Layout y (no units)")
    ax.set(xlabel=x_label, ylabel=y_label)
    if layout.axis_labels:
        ax.ticklabel_format(useOffset=False, style="plain")
        ax.locator_params(nbins=int(np.clip(inches(ax)[0] / 1.3, 2, 6)))
    else:
        ax.set(xticks=[], yticks=[])
    return ax


def show_view(ax: Axes, layout: Layout, top: float = 0.0, right: float = 0.0) -> None:
    """Show the layout's view, and keep fractions of `ax` free at its top and right."""
    free = np.array([right, top])
    room = inches(ax) * [1, 1 / layout.aspect]
    extent = (1 + 2 * _MARGIN) * np.ptp(layout.view, axis=0)
    size = room * (extent / (room * (1 - free))).max()
    low = layout.view.mean(axis=0) - size * (1 - free) / 2
    # Fixed limits would fight the fixed aspect whenever the figure is resized.
    ax.dataLim.set_points(np.array([low, low + size]))
    ax.margins(0)
    ax.autoscale_view()


def points_per_unit(ax: Axes, layout: Layout) -> float:
    """Return about how many points a unit of x will take."""
    extent = (1 + 2 * _MARGIN) * np.ptp(layout.view, axis=0) * [1, layout.aspect]
    return float((72 * inches(ax) / extent).min())


def marker_diameter(ax: Axes, layout: Layout) -> float:
    """Return the size in points at which the markers in view mostly keep apart."""
    points = layout.points(layout.in_view()) * [1, layout.aspect]
    if len(points) < 2:
        return 12.0
    gap = np.quantile(KDTree(points).query(points, k=2)[0][:, 1], 0.2)
    return float(np.clip(0.7 * gap * points_per_unit(ax, layout), 2.5, 12))


def draw_links(
    ax: Axes, layout: Layout, links: Iterable[tuple[Hashable, Hashable]], **look: Any
) -> LineCollection:
    """Draw a straight line between each pair of nodes."""
    lines = LineCollection(list(layout.lines(links)), **{"zorder": 1, **look})
    ax.add_collection(lines)
    return lines
