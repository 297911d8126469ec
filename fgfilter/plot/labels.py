"""Labels that keep clear of each other and of the markers."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox

from .style import plain

_DIRECTIONS = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_GAPS = (7, 12, 19, 28, 40)
_LONGEST_WITHOUT_LEADER = 15


class Label(NamedTuple):
    """A name for the point `at`, in data coordinates."""

    name: object
    at: np.ndarray
    colour: str


def place_labels(ax: Axes, labels: Iterable[Label], markers: np.ndarray, diameter: float) -> None:
    """Write each label at the nearest free place, and leave out any that has none.

    Earlier labels choose first. `markers` is ``(n, 2)`` in data coordinates, and `diameter` is
    their size in points. Call this last, since it measures the finished Axes.
    """
    figure = ax.figure
    while figure.figure is not figure:
        figure = figure.figure
    figure.draw_without_rendering()  # type: ignore[union-attr]
    pixels = figure.dpi / 72
    centres = ax.transData.transform(markers)
    taken = np.hstack([centres - diameter * pixels / 2, centres + diameter * pixels / 2])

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
            zorder=5,
        )
        text.set_in_layout(False)
        box = text.get_window_extent().padded(1.5 * pixels)
        shift = _free_shift(box, taken, ax.bbox, pixels)
        if shift is None:
            text.remove()
            continue
        text.xyann = tuple(shift / pixels)
        taken = np.vstack([taken, box.translated(*shift).extents])
        half = np.divide(box.size, 2)
        nearest_edge = np.clip(0, shift - half, shift + half) / pixels
        if np.hypot(*nearest_edge) > _LONGEST_WITHOUT_LEADER:
            _draw_leader(ax, label, nearest_edge)


def _free_shift(box: Bbox, taken: np.ndarray, frame: Bbox, pixels: float) -> np.ndarray | None:
    for gap in _GAPS:
        for direction in np.array(_DIRECTIONS):
            shift = direction * (np.divide(box.size, 2) + gap * pixels / np.hypot(*direction))
            low, high = box.min + shift, box.max + shift
            inside = (low >= frame.min).all() and (high <= frame.max).all()
            if inside and not ((low < taken[:, 2:]) & (high > taken[:, :2])).all(axis=1).any():
                return shift
    return None


def _draw_leader(ax: Axes, label: Label, end: np.ndarray) -> None:
    line = {"arrowstyle": "-", "color": label.colour, "linewidth": 0.6, "linestyle": ":"}
    ax.annotate(
        "", tuple(label.at), xytext=tuple(end), textcoords="offset points", arrowprops=line
    ).set_in_layout(False)
