"""The look that all pictures share."""

from __future__ import annotations

import textwrap

from matplotlib.axes import Axes

# From Okabe and Ito's palette, which stays distinct under colour blindness.
BLUE = "#0072B2"
VERMILION = "#D55E00"

INK = "#222222"
FAINT = "#CCCCCC"


def axes(ax: Axes | None, size: tuple[float, float]) -> Axes:
    """Return `ax`, or the Axes of a new figure of `size` inches."""
    if ax is None:
        # Importing pyplot picks a back end, which a caller with its own Axes has no need of.
        from matplotlib import pyplot

        _, ax = pyplot.subplots(figsize=size, layout="constrained")
    return ax


def plain(name: object, most: int = 60) -> str:
    """Return a name as one short line that matplotlib will not read as mathematics."""
    text = " ".join(str(name).split())
    if len(text) > most:
        text = text[: most - 1] + "…"
    return text.replace("$", r"\$")


def set_title(ax: Axes, text: str) -> None:
    """Give `ax` a title, wrapped to its width."""
    inches = ax.get_position(original=True).width * ax.figure.bbox.width / ax.figure.dpi
    ax.set_title(textwrap.fill(text, max(24, int(11 * inches)), break_long_words=False))
