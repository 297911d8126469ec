"""The look that all pictures share."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize

from ..errors import ModelError

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"
PALETTE = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", VERMILION, "#F0E442")

INK = "#222222"
GREY = "#888888"
FAINT = "#CCCCCC"

# Further from zero is darker, so that it stands out on white.
SHADES = ListedColormap(colormaps["viridis"](np.linspace(0.97, 0, 256)))


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return `ax`, or the Axes of a new figure of `size` inches."""
    if ax is None:
        # Importing pyplot picks a back end, which a caller with its own Axes has no need of.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    return ax


def inches(ax: Axes) -> np.ndarray:
    """Return the width and height of `ax`."""
    return np.array(ax.bbox.size) / ax.figure.dpi


def settle(ax: Axes) -> None:
    """Lay the figure out, so that `ax` and its texts can be measured."""
    figure = ax.figure
    while figure.figure is not figure:
        figure = figure.figure
    figure.draw_without_rendering()  # type: ignore[union-attr]


def plain(name: object, most: int = 60) -> str:
    """Return a name as one short line that matplotlib will not read as mathematics."""
    text = " ".join(str(name).split())
    if len(text) > most:
        # Names such as "A->B" and "A:in" often differ only at the end.
        tail = (most - 1) // 2
        text = text[: most - 1 - tail] + "…" + text[-tail:]
    return text.replace("$", r"\$")


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 link" or "2,468 links"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def set_title(ax: Axes, text: str) -> None:
    """Give `ax` a title, wrapped to its width."""
    width = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    wrap = partial(textwrap.wrap, break_long_words=False)
    letters = max(24, int(11 * width))
    lines = wrap(text, letters)
    if len(lines) > 1:
        # Panels side by side then break their titles at the same place.
        subject, colon, details = text.rpartition(": ")
        lines = wrap(subject + colon, letters) + wrap(details, letters)
    ax.set_title("\n".join(lines))


def colour_scale(values: np.ndarray) -> ScalarMappable:
    """Return colours that span `values`, and diverge from zero if they have both signs."""
    low, high = float(values.min()), float(values.max())
    if low < 0 < high:
        reach = max(-low, high)
        return ScalarMappable(Normalize(-reach, reach), "coolwarm")
    if low == high:
        low, high = min(low, 0.0), max(high, 0.0) if high else 1.0
    return ScalarMappable(Normalize(low, high), SHADES if high > 0 else SHADES.reversed())


def draw_colour_bar(ax: Axes, scale: ScalarMappable, label: str) -> None:
    """Put a colour bar beside `ax`."""
    ax.figure.colorbar(scale, ax=ax, label=label, fraction=0.05, pad=0.02, aspect=30)


def draw_legend(ax: Axes, handles: Sequence[Artist] | None = None) -> float:
    """Put the legend along the top of `ax`, and return the fraction of the height that it takes."""
    handles = handles or ax.get_legend_handles_labels()[0]
    for columns in range(len(handles), 0, -1):
        legend = ax.legend(
            handles=handles, loc="upper left", ncols=columns, framealpha=1, fontsize=9
        )
        box = legend.get_window_extent()
        if box.width < 0.95 * ax.bbox.width:
            break
    return min(0.6, (box.height + 0.12 * ax.figure.dpi) / ax.bbox.height)


def finish_chart(ax: Axes) -> None:
    """Give a chart of curves its grid, and its legend in a strip of its own above the data."""
    low, high = ax.dataLim.intervaly
    span = (high - low) or 1.0
    strip = draw_legend(ax)
    ax.set_ylim(low - 0.03 * span, high + span * (0.03 + strip) / (1 - strip))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
