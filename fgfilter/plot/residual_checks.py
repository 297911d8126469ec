"""The picture of a model's residuals."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from scipy.special import betaincinv, ndtr, ndtri

from ..data.observations import of_numbers
from ..data.timeline import time_ordered
from ..errors import ModelError, kind_of, listing, suggestion, whole_number
from .style import FAINT, GREY, PALETTE, axes, finish_chart, picture, plain, set_title

_MOST_APART = 4
"""More columns than this are pooled."""

_MOST_POINTS = 2000
_LAGS = 30
_BAND = (0.025, 0.975)


@picture
def residuals(
    residuals: pd.DataFrame | pd.Series,
    factor: Hashable = None,
    *,
    lags: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the normal QQ plot of some residuals, and beside it their autocorrelation.

    If the model is right, each point has a chance of 95% of lying in the grey band. Where several
    factors are drawn, the bands are those of the one with the fewest values.

    Parameters
    ----------
    residuals : DataFrame or Series
        The result of `fgfilter.residuals`, or some of its rows or columns. Missing values are left
        out, and no lag reaches from one subject to another.
    factor : hashable, optional
        The factor or the column to draw. By default, up to four columns each have a colour. More
        are pooled, and the bands, which take them to be independent, may then be too narrow.
    lags : int, optional
        The longest lag, in rows. By default 30, or a quarter of the longest sequence if less.
    ax : matplotlib.axes.Axes, optional
        Where to draw. It gives up its right half to the autocorrelation. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes of the QQ plot. The autocorrelation is the last of its figure's `axes`. The figure
        is not shown.

    Raises
    ------
    ModelError
        If `residuals` is not a table of finite numbers, holds no value, or has no such factor.

    See Also
    --------
    fgfilter.residuals : Computes them.
    fgfilter.plot.forecast : The predictions that they come from.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("AB"), emission=fg.Poisson(rate=5.0))
    >>> z = fg.residuals(G, fg.simulate(G, 200, seed=0).observations)
    >>> fg.plot.residuals(z, "B:in", ax=Figure((10, 4)).subplots()).get_title()
    'Residuals of B:in'
    """
    table = _chosen(residuals, factor)
    rows = of_numbers(list(table.columns), table.to_numpy(), table.index)
    sequences = [subject.values for subject in time_ordered(rows)]
    longest = max(map(len, sequences))
    if lags is None:
        lags = min(_LAGS, longest // 4)
    else:
        lags = min(whole_number(lags, "lags", 1), longest - 1)
    lags = max(lags, 1)

    # Missing rows between the subjects keep every lag within one of them.
    gap = np.full((lags, table.shape[1]), np.nan)
    values = np.vstack([part for sequence in sequences for part in (sequence, gap)])
    if table.shape[1] > _MOST_APART:
        series = [(f"{table.shape[1]:,} factors, pooled", values.ravel(order="F"))]
    else:
        series = [(plain(name, 30), z) for name, z in zip(table.columns, values.T, strict=True)]

    ax = axes(ax, (10.0, 4.5))
    beside = axes(_split(ax), (0, 0))
    _draw_quantiles(ax, series)
    _draw_autocorrelations(beside, series, lags)
    set_title(ax, f"Residuals of {series[0][0]}" if len(series) == 1 else "Residuals")
    set_title(beside, "Their autocorrelation")
    finish_chart(ax)
    finish_chart(beside)
    return ax


def _chosen(residuals: pd.DataFrame | pd.Series, factor: Hashable) -> pd.DataFrame:
    """Return the columns to draw, each of which has a value."""
    if isinstance(residuals, pd.Series):
        residuals = residuals.to_frame()
    if not isinstance(residuals, pd.DataFrame):
        raise ModelError(
            f"residuals must be the table that fg.residuals(G, y) gives, not {kind_of(residuals)}."
        )
    if not isinstance(factor, Hashable):
        raise ModelError(f"factor must be one name, not {kind_of(factor)}.")
    if factor is not None:
        columns = list(residuals.columns)
        wanted = [
            column == factor or (isinstance(column, tuple) and column[:1] == (factor,))
            for column in columns
        ]
        if not any(wanted):
            hint = suggestion(factor, columns) or f" They have {listing(columns)}."
            raise ModelError(f"The residuals have no factor {factor!r}.{hint}")
        residuals = residuals.iloc[:, np.flatnonzero(wanted)]
    try:
        table = residuals.astype(float).dropna(axis=1, how="all")
    except (TypeError, ValueError) as error:
        raise ModelError(f"The residuals must be numbers: {error}") from None
    if table.empty:
        raise ModelError("Every residual is missing, so there is nothing to draw.")
    if np.isinf(table.to_numpy()).any():
        raise ModelError("A residual is infinite. Use NaN for one that is to be left out.")
    return table


def _split(ax: Axes) -> Axes:
    """Move `ax` to the left half of its place, and return new Axes in the right half."""
    place = ax.get_subplotspec()
    if place is None:
        left, bottom, width, height = ax.get_position().bounds
        ax.set_position((left, bottom, 0.43 * width, height))
        return ax.figure.add_axes((left + 0.57 * width, bottom, 0.43 * width, height))
    # A layout engine makes room for the labels by itself.
    laid_out = ax.figure.figure.get_layout_engine() is not None
    halves = place.subgridspec(1, 2, wspace=None if laid_out else 0.35)
    ax.set_subplotspec(halves[0])
    return ax.figure.add_subplot(halves[1])


def _ranks(count: int) -> np.ndarray:
    """Return the ranks, from 1, to draw: all, or ones spread evenly along the normal quantiles."""
    if count <= _MOST_POINTS:
        return np.arange(1, count + 1)
    reach = ndtri(1 - 0.5 / count)
    levels = ndtr(np.linspace(-reach, reach, _MOST_POINTS))
    return np.unique(np.ceil(levels * count).astype(int))


def _draw_quantiles(ax: Axes, series: list[tuple[str, np.ndarray]]) -> None:
    counts = []
    for (name, values), colour in zip(series, PALETTE, strict=False):
        ordered = np.sort(values[~np.isnan(values)])
        ranks = _ranks(len(ordered))
        expected = ndtri((ranks - 0.5) / len(ordered))
        # matplotlib leaves a label that begins with an underscore out of the legend.
        label = f" {name}" if name.startswith("_") else name
        ax.plot(expected, ordered[ranks - 1], "o", color=colour, markersize=2.5, label=label)
        counts.append(len(ordered))

    # The k-th smallest of n uniform values has a beta law.
    count = min(counts)
    ranks = _ranks(count)
    expected = ndtri((ranks - 0.5) / count)
    lower, upper = (ndtri(betaincinv(ranks, count + 1 - ranks, level)) for level in _BAND)
    ax.fill_between(expected, lower, upper, color=FAINT, alpha=0.6, linewidth=0, label="95% band")
    ax.axline((0, 0), slope=1, color=GREY, linewidth=1, zorder=1)
    ax.set(xlabel="Standard normal quantile", ylabel="Residual")


def _autocorrelations(values: np.ndarray, lags: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the correlation at each lag from 1, and the number of pairs that it rests on."""
    seen = ~np.isnan(values)
    centred = np.where(seen, values - values[seen].mean(), 0.0)
    variance = np.mean(centred[seen] ** 2)
    steps = range(1, lags + 1)
    products = np.array([centred[lag:] @ centred[:-lag] for lag in steps])
    pairs = np.array([np.count_nonzero(seen[lag:] & seen[:-lag]) for lag in steps])
    scale = pairs * variance
    return np.divide(products, scale, out=np.full(lags, np.nan), where=scale > 0), pairs


def _draw_autocorrelations(ax: Axes, series: list[tuple[str, np.ndarray]], lags: int) -> None:
    steps = np.arange(1, lags + 1)
    pairs_by_series = []
    for number, (_, values) in enumerate(series):
        correlations, pairs = _autocorrelations(values, lags)
        places = steps + 0.6 * (number - (len(series) - 1) / 2) / len(series)
        ax.vlines(places, 0, correlations, color=PALETTE[number], linewidth=1)
        ax.plot(places, correlations, "o", color=PALETTE[number], markersize=3)
        pairs_by_series.append(pairs)

    fewest = np.maximum(np.min(pairs_by_series, axis=0), 1)
    reach = np.repeat(np.minimum(ndtri(_BAND[1]) / np.sqrt(fewest), 1.0), 2)
    edges = np.column_stack([steps - 0.5, steps + 0.5]).ravel()
    ax.fill_between(
        edges, -reach, reach, color=FAINT, alpha=0.6, linewidth=0, label="95% band", zorder=0
    )
    ax.axhline(0, color=GREY, linewidth=1, zorder=1)
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
    )
    ax.set(xlabel="Lag (rows)", ylabel="Correlation", xlim=(0.5, lags + 0.5))
