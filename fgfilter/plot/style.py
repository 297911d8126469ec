"""The look that all pictures share."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Sequence
from functools import partial, wraps
from typing import Any, ParamSpec, cast

import numpy as np
from matplotlib import colormaps, rcParams, rcParamsDefault
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize, to_rgb
from matplotlib.text import Text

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

# The settings that change what a picture says, or the room that its parts were measured for. The
# user's typeface, resolution and colours around the Axes stay as they are.
_AT_DEFAULT = (
    *("text.usetex", "text.parse_math", "font.size", "xtick.labelsize", "ytick.labelsize"),
    *("axes.titlesize", "axes.labelsize", "axes.prop_cycle", "axes.grid", "axes.autolimit_mode"),
    *("axes.xmargin", "axes.ymargin", "axes.formatter.use_mathtext", "figure.autolayout"),
    *("lines.", "markers.", "patch.", "scatter.", "image.", "legend.", "path.effects"),
)
_ON_WHITE = {"axes.facecolor": "white", "legend.facecolor": "white", "legend.labelcolor": "black"}

_Arguments = ParamSpec("_Arguments")


def picture(draw: Callable[_Arguments, Axes]) -> Callable[_Arguments, Axes]:
    """Make a function draw the same picture whatever the user's matplotlib settings."""

    @wraps(draw)
    def drawn(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> Axes:
        settings, defaults = cast(Any, rcParams), cast(Any, rcParamsDefault)
        own = {key: defaults[key] for key in defaults if key.startswith(_AT_DEFAULT)} | _ON_WHITE
        # rc_context would also undo the interactive mode that a notebook's first figure turns on.
        before = {key: settings[key] for key in own}
        given = keywords.get("ax")
        had = list(given.figure.axes) if isinstance(given, Axes) else []
        settings.update(own)
        try:
            ax = draw(*arguments, **keywords)
            for inset in ax.child_axes:
                # An inset's labels lie on the white of `ax`, and not on the figure's colour.
                inset.tick_params(colors="black")
                inset.title.set_color("black")
                inset.spines[:].set_color("black")
            # Ticks are made when first needed and later ones copy the first, so make those now.
            for each in ax.figure.axes:
                for axis in (each.xaxis, each.yaxis):
                    axis.get_major_ticks(1)
            # How many ticks fit is decided later, from this size or else from the user's.
            for part in (ax, *ax.child_axes, *[a for a in ax.figure.axes if a not in had]):
                for axis in (part.xaxis, part.yaxis):
                    axis.set_tick_params(labelsize=axis.get_major_ticks(1)[0].label1.get_fontsize())
            return ax
        finally:
            settings.update(before)

    return drawn


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return `ax`, or the Axes of a new figure of `size` inches."""
    if ax is None:
        # Importing pyplot picks a back end, which a caller with its own Axes has no need of.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    if not isinstance(ax, Axes):
        raise ModelError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")
    # The caller's Axes were made under the caller's settings.
    if min(to_rgb(ax.get_facecolor())) < 0.85:
        ax.set_facecolor("white")
    ax.set_prop_cycle(None)
    for text in ax.findobj(Text):
        if not text.get_text():
            text.set(usetex=False, parse_math=True)
    for axis in (ax.xaxis, ax.yaxis):
        for tick in axis.get_major_ticks():
            tick.label1.set(usetex=False, parse_math=True)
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


def draw_node_legend(ax: Axes, area: float, further: Sequence[Artist]) -> float:
    """As `draw_legend`, for the labelled markers, all at one `area`, and some further entries."""
    markers = ax.get_legend_handles_labels()[0]
    strip = draw_legend(ax, [*markers, *further])
    for handle in ax.get_legend().legend_handles[: len(markers)]:  # type: ignore[union-attr]
        handle.set_sizes([area])  # type: ignore[union-attr]
    return strip


def finish_chart(ax: Axes) -> None:
    """Give a chart of curves its grid, and its legend in a strip of its own above the data."""
    low, high = ax.dataLim.intervaly
    span = (high - low) or 1.0
    strip = draw_legend(ax)
    ax.set_ylim(low - 0.03 * span, high + span * (0.03 + strip) / (1 - strip))
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
