"""The grid of panels that the figures on simulated data share."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's palette stays distinct under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = "osD^vP"


def panels(rows: int, columns: int, title: str) -> tuple[Figure, np.ndarray]:
    """Return a figure and its Axes, shape (rows, columns). A row shares its vertical scale."""
    figure, axes = plt.subplots(
        rows,
        columns,
        figsize=(max(9.0, 3.0 * columns + 2.0), 3.0 * rows + 0.7),
        sharey="row",
        squeeze=False,
        layout="constrained",
    )
    figure.suptitle(title)
    for ax in axes.flat:
        ax.xaxis.set_major_locator(MaxNLocator(7, integer=True))
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(alpha=0.25)
    return figure, axes


def series(number: int) -> dict[str, object]:
    """Return the look of a panel's curve `number`."""
    return {"color": COLOURS[number], "marker": MARKERS[number], "markersize": 4}


def legend_beside(ax: Axes) -> None:
    """Put the legend to the right of `ax`, where it hides no curve."""
    ax.legend(loc="center left", bbox_to_anchor=(1.02, 0.5), frameon=False)
