"""The picture of one factor's forecast."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.ticker import MaxNLocator

from ..errors import ModelError, ObservationError, suggestion
from .style import BLUE, INK, axes, plain, set_title

if TYPE_CHECKING:
    from ..forecasting.forecast import Forecast


def forecast(
    forecast: Forecast,
    y: Any = None,
    factor: Hashable = None,
    *,
    level: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw one factor's predicted mean and interval, with the observations.

    Parameters
    ----------
    forecast : Forecast
        The result to draw.
    y : DataFrame, dict or array, optional
        Observations, in any form that `predict` takes. With an index of times or numbers they
        may cover other rows than the forecast does.
    factor : hashable, optional
        The column of ``forecast.mean`` to draw, which is ``(factor, i)`` for a component of a
        vector. By default, the one with the largest mean.
    level : float, default 0.95
        The probability of the interval.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, a new figure.

    Returns
    -------
    matplotlib.axes.Axes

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
    observed = None if y is None else _observed(y, mean, column)

    ax = axes(ax, (10.0, 4.5))
    times = _coordinates(mean.index)
    if observed is not None:
        ax.plot(*observed, "o", color=INK, markersize=2.5, label="Observed", zorder=3)
    marker = "_" if len(mean) == 1 else ""
    ax.plot(times, mean.iloc[:, column].to_numpy(), color=BLUE, marker=marker, label="Mean")
    band: dict[str, Any] = {"color": BLUE, "alpha": 0.22, "label": f"{100 * level:g}% interval"}
    if len(mean) == 1:
        ax.vlines(times, lower, upper, linewidth=8, **band)
    else:
        ax.fill_between(times, lower, upper, linewidth=0, **band)

    name = plain(list(mean.columns)[column])
    set_title(ax, f"Forecast of {name}")
    ax.set_ylabel(name)
    _draw_time_axis(ax, mean.index)
    _draw_legend(ax)
    return ax


def _column(mean: pd.DataFrame, factor: Hashable) -> int:
    columns = list(mean.columns)
    if factor is None:
        return int(np.argmax(mean.to_numpy().mean(axis=0)))
    if factor not in columns:
        raise ModelError(f"The forecast has no factor {factor!r}.{suggestion(factor, columns)}")
    return columns.index(factor)


def _observed(y: Any, mean: pd.DataFrame, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the places on the time axis, and the values, of one column of `y`."""
    factor = list(mean.columns)[column]
    if isinstance(y, pd.DataFrame | Mapping):
        cells = _named_cells(y, factor)
    else:
        table = np.asarray(y, dtype=object)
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

    if isinstance(cells, pd.Series):
        index = cells.index
    elif len(values) == len(mean) and not isinstance(mean.index, pd.RangeIndex):
        index = mean.index
    else:
        index = pd.RangeIndex(len(values))
    return _coordinates_beside(index, mean.index), values


def _named_cells(y: Any, factor: Hashable) -> Any:
    if factor in y:
        return y[factor]
    match factor:
        case (name, int(component)) if name in y:
            vectors = np.asarray(y[name], dtype=object)
            if vectors.ndim == 2 and component < vectors.shape[1]:
                return vectors[:, component]
    raise ObservationError(f"y has no column {factor!r}.{suggestion(factor, list(y))}")


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return "times"
    return "numbers" if index.dtype.kind in "iuf" else "labels"


def _coordinates(index: pd.Index) -> np.ndarray:
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    return np.arange(len(index)) if _kind(index) == "labels" else index.to_numpy()


def _coordinates_beside(index: pd.Index, forecast_index: pd.Index) -> np.ndarray:
    if index.equals(forecast_index) or _kind(index) == _kind(forecast_index) != "labels":
        return _coordinates(index)
    if forecast_index.is_unique and (rows := forecast_index.get_indexer(index)).max() >= 0:
        return np.where(rows >= 0, rows, np.nan)
    raise ObservationError(
        "The rows of y cannot be matched with those of the forecast. Give y the same kind of "
        "index as forecast.mean."
    )


def _draw_time_axis(ax: Axes, index: pd.Index) -> None:
    kind = _kind(index)
    default = "Row" if kind == "numbers" else "Time"
    ax.set_xlabel(default if index.name is None else plain(index.name))
    ax.margins(x=0.01)
    inches = ax.bbox.width / ax.figure.dpi
    if ax.dataLim.width == 0:
        ax.set_xticks([ax.dataLim.x0], [plain(index[0])])
    elif kind == "times":
        zone = getattr(index, "tz", None)
        locator = AutoDateLocator(zone, minticks=3, maxticks=max(7, int(1.2 * inches)))
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    elif kind == "labels":
        labels = [plain(label, 20) for label in index]
        fit = max(1, int(inches / (0.3 + 0.1 * max(map(len, labels)))))
        step = -(-len(labels) // fit)
        ax.set_xticks(range(0, len(labels), step), labels[::step])
    elif index.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _draw_legend(ax: Axes) -> None:
    """Put the legend in a strip of its own above the data."""
    wide = ax.bbox.width / ax.figure.dpi > 4
    low, high = ax.dataLim.intervaly
    span = (high - low) or 1.0
    ax.set_ylim(low - 0.03 * span, high + (0.2 if wide else 0.4) * span)
    ax.legend(loc="upper left", ncols=3 if wide else 1, framealpha=1, fontsize=9)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#EEEEEE")
    ax.set_axisbelow(True)
