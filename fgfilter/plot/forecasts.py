"""The picture of one factor's forecast."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.containers import as_pandas, unmasked
from ..data.state_labels import is_plain
from ..errors import ModelError, ObservationError, listing, suggestion
from ..forecasting.forecast import Forecast
from .style import BLUE, GREY, INK, axes, finish_chart, picture, plain, set_title
from .times import Window, coordinates, draw_time_axis, note_window, rows_in_view, share_axis

_READABLE_ROWS = 500


@picture
def forecast(
    forecast: Forecast,
    y: Any = None,
    factor: Hashable = None,
    *,
    level: float = 0.95,
    window: Window = "auto",
    ax: Axes | None = None,
) -> Axes:
    """Draw one factor's predicted mean and interval, with the observations.

    Parameters
    ----------
    forecast : Forecast
        The result of `predict` or `forecast`, or its `totals`.
    y : DataFrame, dict or array_like, optional
        Observations: a column per factor, by name, or an array (T, F). They may be the rows that
        were predicted, the history before them, or both. For totals, a DataFrame of the factors'
        own rows is added up in the same way.
    factor : hashable, optional
        The column of ``forecast.mean`` to draw, which is ``(factor, i)`` for a component of a
        vector. By default, and among the components of a vector, the one with the largest mean.
    level : float, default 0.95
        The probability of the interval.
    window : int, "auto" or None, default "auto"
        How many rows are in view, up to the forecast's last. "auto" shows 500, or twice the rows
        that lie ahead of `y` if that is more; a series up to a quarter longer is shown whole. None
        shows all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The Axes that was drawn on. The figure is not shown.

    Raises
    ------
    ModelError
        If the forecast is empty, or has no such factor.
    ObservationError
        If `y` has no column of numbers for the factor.

    See Also
    --------
    fgfilter.forecast : Forecasts the rows after the data.
    fgfilter.predict : Predicts each row from those before it.
    fgfilter.plot.network : One row of a forecast, on a map.

    Examples
    --------
    >>> import networkx as nx
    >>> from matplotlib.figure import Figure
    >>> import fgfilter as fg
    >>> G = fg.transport_graph(nx.path_graph("ABC"), emission=fg.Poisson(rate=5.0))
    >>> y = fg.simulate(G, 50, seed=0).observations
    >>> ax = fg.plot.forecast(fg.predict(G, y), y, "B:in", ax=Figure().subplots())
    >>> ax.get_title()
    'Forecast of B:in'
    """
    if not isinstance(getattr(forecast, "mean", None), pd.DataFrame):
        raise ModelError(
            f"forecast must be a Forecast, as from predict, not a {type(forecast).__name__}."
        )
    mean = forecast.mean
    if mean.empty:
        raise ModelError("The forecast is empty, so there is nothing to draw.")
    column = _column(mean, factor)
    lower, upper = (bound.iloc[:, column].to_numpy(float) for bound in forecast.interval(level))
    axis, times = mean.index, coordinates(mean.index)
    rows, ahead = np.unique(times), 0
    if y is not None:
        if isinstance(forecast, Forecast):
            y = forecast._comparable(y)
        index, observed = _observed(y, mean, column)
        axis, places, times = share_axis(index, mean.index)
        rows = np.union1d(times, places[places < times.max()])
        ahead = int(np.sum(times > places.max()))
    shown = rows_in_view(window, len(rows), max(_READABLE_ROWS, 2 * ahead))

    ax = axes(ax, (10.0, 4.5))
    curves = []
    if y is not None:
        curves += ax.plot(
            places, observed, "o", color=INK, markersize=2.5, label="Observed", zorder=3
        )
        if places.min() < times[0]:
            start = (places[places < times[0]].max() + times[0]) / 2
            ax.axvline(start, color=GREY, linestyle=":", linewidth=1, label="Start of forecast")
    marker = "_" if len(mean) == 1 else ""
    curves += ax.plot(
        times, mean.iloc[:, column].to_numpy(), color=BLUE, marker=marker, label="Mean"
    )
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.22, "label": f"{100 * level:g}% interval"}
    if len(mean) == 1:
        ax.vlines(times, lower, upper, linewidth=8, **band)
    else:
        ax.fill_between(times, lower, upper, linewidth=0, **band)

    name = plain(list(mean.columns)[column])
    set_title(ax, f"Forecast of {name}")
    ax.set_ylabel(name)
    ax.margins(x=0.01)
    edges = [np.column_stack([times, bound]) for bound in (lower, upper)]
    points = np.vstack([*edges, *(line.get_xydata() for line in curves)])
    if shown < len(rows):
        points = points[(rows[-shown] <= points[:, 0]) & (points[:, 0] <= rows[-1])]
    draw_time_axis(ax, axis, [points[:, 0].min(), points[:, 0].max()])
    # An axis that turns to dates measures all its lines anew, so the window is set afterwards.
    ax.ignore_existing_data_limits = shown < len(rows)
    ax.update_datalim(points)
    ax.autoscale_view()
    note_window(ax, shown, len(rows))
    finish_chart(ax)
    return ax


def _column(mean: pd.DataFrame, factor: Hashable) -> int:
    columns = list(mean.columns)
    if isinstance(factor, Hashable) and factor in columns:
        return columns.index(factor)
    if not isinstance(factor, Hashable):
        raise ModelError(f"factor must be one name, not a {type(factor).__name__}.")
    candidates = [
        number
        for number, column in enumerate(columns)
        if factor is None or (isinstance(column, tuple) and column[:1] == (factor,))
    ]
    if not candidates:
        hint = suggestion(factor, columns) or f" Its factors are {listing(columns)}."
        raise ModelError(f"The forecast has no factor {factor!r}.{hint}")
    return candidates[int(np.argmax(mean.to_numpy()[:, candidates].mean(axis=0)))]


def _observed(y: Any, mean: pd.DataFrame, column: int) -> tuple[pd.Index, np.ndarray]:
    """Return the row labels, and the values, of one column of `y`."""
    factor = list(mean.columns)[column]
    y = unmasked(as_pandas(y, list(mean.columns)))
    if isinstance(y, pd.DataFrame | Mapping):
        cells = _named_cells(y, factor)
    elif isinstance(y, pd.Series) and (mean.shape[1] == 1 or y.name == factor):
        cells = y
    else:
        if isinstance(y, str):
            raise ObservationError(f"y must hold observations. Did you mean factor={y!r}?")
        table = np.asarray(y, dtype=object)
        table = table[:, None] if table.ndim == 1 and mean.shape[1] == 1 else table
        if table.shape[1:] != mean.shape[1:]:
            raise ObservationError(
                f"y has shape {table.shape}, but needs a column for each of the forecast's "
                f"{mean.shape[1]} factors."
            )
        cells = table[:, column]
    try:
        values = np.array([np.nan if pd.isna(cell) else float(cell) for cell in cells])
    except (TypeError, ValueError) as error:
        raise ObservationError(f"Column {factor!r} of y must hold one number per row.") from error
    if not len(values):
        raise ObservationError("y has no rows. Leave it out to draw the forecast alone.")

    # The rows of a table that has no labels are numbered, and pair with times by position.
    timed = isinstance(mean.index, pd.DatetimeIndex | pd.PeriodIndex)
    if isinstance(cells, pd.Series) and not (timed and is_plain(cells.index)):
        return cells.index, values
    if len(values) == len(mean) and not isinstance(mean.index, pd.RangeIndex):
        return mean.index, values
    return pd.RangeIndex(len(values)), values


def _named_cells(y: Any, factor: Hashable) -> Any:
    if factor in list(y):
        return unmasked(as_pandas(y[factor]))
    match factor:
        case (name, int(component)) if name in y:
            given = unmasked(as_pandas(y[name]))
            rows = given.to_numpy() if isinstance(given, pd.DataFrame) else given
            # A vector that is missing as a whole may be a single None or NaN.
            cells = [
                row[component] if np.ndim(row) == 1 and component < len(row) else row
                for row in rows
            ]
            labelled = isinstance(given, pd.DataFrame | pd.Series)
            return pd.Series(cells, given.index, dtype=object) if labelled else cells
    raise ObservationError(f"y has no column {factor!r}.{suggestion(factor, list(y))}")
