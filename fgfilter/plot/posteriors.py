"""The picture of hidden states over time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..errors import ModelError, suggestion
from ..methods.posterior import Posterior
from .style import (
    SHADES,
    axes,
    colour_scale,
    counted,
    draw_colour_bar,
    draw_legend,
    inches,
    picture,
    plain,
    set_title,
)
from .times import Window, cells, coordinates, draw_time_axis, note_window, rows_in_view

_MOST_BANDS = 8
_READABLE_ROWS = 1000
_MOST_CELLS = 2_000_000
"""The lines of a heat map are repeated only while its image stays under this."""
_INCHES_PER_NAME = 0.16


@picture
def posterior(
    posterior: Posterior,
    variables: Hashable | Iterable[Hashable] = None,
    *,
    window: Window = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw one variable's state probabilities over time, or a heat map of several means.

    Parameters
    ----------
    posterior : Posterior
        The result of `filter` or `smooth`.
    variables : variable, or iterable of variables, optional
        By default, all. One variable gets a stacked band per state or, past eight states, a heat
        map of their probabilities. Several get a line of the heat map each, in the order given.
    window : int, "auto" or None, default "auto"
        How many of the latest rows are in view. "auto" shows up to 1,250 rows whole, and otherwise
        the last 1,000. None shows all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If the posterior has no rows, or no such variable.

    See Also
    --------
    fgfilter.smooth : The states, given all rows.
    fgfilter.plot.network : One row of a posterior, on a map.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), emission=fg.Poisson(rate=5.0))
    >>> posterior = fg.smooth(G, fg.simulate(G, 50, seed=0).observations)
    >>> fg.plot.posterior(posterior, "A->B", ax=Figure().subplots()).get_title()
    'State probabilities of A->B'
    >>> fg.plot.posterior(posterior, ax=Figure().subplots()).get_title()
    'Mean state of 4 variables'
    """
    if not isinstance(posterior, Posterior):
        raise ModelError(
            "posterior must be a Posterior, as from filter or smooth, not a "
            f"{type(posterior).__name__}."
        )
    if not len(posterior.index):
        raise ModelError("The posterior has no rows, so there is nothing to draw.")
    numbers = _numbers(posterior.variables, variables)
    index, edges = cells(posterior.index)
    shown = rows_in_view(window, len(index), _READABLE_ROWS)

    if len(numbers) > 1:
        ax = axes(ax, (11.0, float(np.clip(1.5 + 0.2 * len(numbers), 3.0, 9.5))))
        _draw_heat_map(ax, posterior.mean().iloc[:, numbers], edges, "Variable", "Mean state")
        title = f"Mean state of {counted(len(numbers), 'variable')}"
    else:
        name = posterior.variables[numbers[0]]
        law = posterior[name]
        ax = axes(ax, (10.0, 4.5))
        if law.shape[1] > _MOST_BANDS:
            _draw_heat_map(ax, law.iloc[:, ::-1], edges, "State", "Probability")
        else:
            _draw_bands(ax, law, edges)
        title = f"State probabilities of {plain(name)}"
    ax.set_xlim(edges[-shown - 1], edges[-1])
    draw_time_axis(ax, index, coordinates(index)[-shown:].tolist())
    note_window(ax, shown, len(index))
    set_title(ax, title)
    return ax


def _numbers(known: Sequence[Hashable], variables: Hashable | Iterable[Hashable]) -> list[int]:
    number = {name: place for place, name in enumerate(known)}
    if variables is None:
        return list(number.values())
    names: list = [variables]
    if isinstance(variables, Iterable) and not isinstance(variables, str):
        parts = list(variables)
        whole = isinstance(variables, tuple | frozenset) and (
            variables in known or not any(part in known for part in parts)
        )
        names = names if whole else parts
    if not names:
        raise ModelError("variables is empty. Name one or more, or pass None for all.")
    for name in names:
        if not isinstance(name, Hashable) or name not in number:
            raise ModelError(f"The posterior has no variable {name!r}.{suggestion(name, known)}")
    numbers = list(dict.fromkeys(number[name] for name in names))
    return sorted(numbers) if isinstance(variables, set | frozenset) else numbers


def _draw_bands(ax: Axes, law: pd.DataFrame, edges: np.ndarray) -> None:
    levels = np.vstack([np.zeros(len(law)), law.to_numpy().T.cumsum(axis=0)])
    # A step holds its height until the next edge, so the last edge needs a height too.
    levels = np.hstack([levels, levels[:, -1:]])
    colours = SHADES(np.linspace(0, 1, law.shape[1]))
    for state, low, high, colour in zip(law, levels[:-1], levels[1:], colours, strict=True):
        label = f"State {plain(state, 24)}"
        ax.fill_between(edges, low, high, step="post", color=colour, linewidth=0, label=label)
    ax.set(ylabel="Probability", yticks=np.linspace(0, 1, 5))
    ax.set_ylim(0, 1 / (1 - draw_legend(ax)))
    ax.spines[["top", "right"]].set_visible(False)


def _draw_heat_map(
    ax: Axes, table: pd.DataFrame, edges: np.ndarray, lines: str, meaning: str
) -> None:
    values, count = table.to_numpy().T, table.shape[1]
    scale = colour_scale(values)
    # Picking the nearest cell keeps edges sharp, but would drop cells smaller than a pixel.
    sharp = count < ax.bbox.height and len(table) < ax.bbox.width
    # Smoothing acts on both axes. A copy of each line per pixel stops it from mixing the lines.
    copies = 1 if sharp else max(1, min(int(ax.bbox.height / count), _MOST_CELLS // values.size))
    image = ax.imshow(
        values.repeat(copies, axis=0),
        cmap=scale.cmap,
        aspect="auto",
        interpolation="nearest" if sharp else "antialiased",
        extent=(edges[0], edges[-1], count - 0.5, -0.5),
    )
    image.set_norm(scale.norm)
    draw_colour_bar(ax, image, meaning)
    step = -(-count // max(1, int(inches(ax)[1] / _INCHES_PER_NAME * 1.1)))
    longest = int(np.clip(4.5 * inches(ax)[0], 12, 40))
    names = [plain(name, longest) for name in list(table.columns)[::step]]
    ax.set_yticks(range(0, count, step), names, fontsize=8)
    ax.set_ylabel(lines if step == 1 else f"{lines} (one in {step} is named)")
