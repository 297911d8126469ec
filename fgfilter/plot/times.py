"""Where rows lie on a time axis, and how that axis reads."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import UTC

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.ticker import MaxNLocator

from ..data.timeline import following
from ..errors import ObservationError
from .style import inches, plain


def coordinates(index: pd.Index) -> np.ndarray:
    """Return the place of each row: its time, its number, or else its position."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if _kind(index) == "times":
        return date2num((index if index.tz is None else index.tz_convert(None)).to_numpy())
    return np.arange(len(index)) if _kind(index) == "labels" else index.to_numpy(float)


def cells(index: pd.Index) -> tuple[pd.Index, np.ndarray]:
    """Return an index that is evenly spaced, and the edges of a cell around each of its rows."""
    gaps = np.diff(coordinates(index))
    if len(gaps) and not (gaps[0] > 0 and np.allclose(gaps, gaps[0], rtol=1e-3, atol=0)):
        index = pd.Index(_texts(index), dtype=object, name=index.name)
    places = coordinates(index)
    half = (places[1] - places[0]) / 2 if len(places) > 1 else 0.5
    return index, np.linspace(places[0] - half, places[-1] + half, len(places) + 1)


def row_name(index: pd.Index, position: int) -> str:
    """Return the words for one row, to follow "at"."""
    text = _texts(index[position : position + 1])[0]
    return f"row {text}" if _kind(index) == "numbers" and index.name is None else text


def share_axis(observed: pd.Index, forecast: pd.Index) -> tuple[pd.Index, np.ndarray, np.ndarray]:
    """Return the index that labels an axis for both, then the places of each one's rows."""
    if observed.equals(forecast):
        return forecast, coordinates(forecast), coordinates(forecast)
    if _is_numbered_on(observed, forecast):
        past = min(len(observed), forecast[0])
        steps = [f"+{step + 1}" for step in range(len(observed) - past, len(forecast))]
        axis = pd.Index([*_texts(observed), *steps], dtype=object, name=observed.name)
        return axis, np.arange(len(observed)), past + np.arange(len(forecast))

    zones = [getattr(index, "tz", None) is None for index in (observed, forecast)]
    if _kind(observed) == _kind(forecast) != "labels" and zones[0] == zones[1]:
        return forecast, coordinates(observed), coordinates(forecast)
    if _kind(observed) == _kind(forecast) == "labels":
        if not forecast.isin(observed).any():
            axis = observed.append(forecast)
            return axis, np.arange(len(observed)), np.arange(len(observed), len(axis))
        if observed.is_unique and forecast.is_unique:
            first, second = (
                (observed, forecast) if forecast[0] in observed else (forecast, observed)
            )
            axis = first.append(second).unique()
            return axis, axis.get_indexer(observed), axis.get_indexer(forecast)
    raise ObservationError(
        "The rows of y cannot be matched with those of the forecast. Pass the y that the forecast "
        "was made from, or give y the same kind of index as forecast.mean, with a time zone if "
        "that has one."
    )


def draw_time_axis(ax: Axes, index: pd.Index, span: Sequence[float]) -> None:
    """Label the x axis for the rows of `index`. The data runs between the ends of `span`."""
    kind, zone = _kind(index), getattr(index, "tz", None)
    name = ("Row" if kind == "numbers" else "Time") if index.name is None else index.name
    ax.set_xlabel(plain(name if zone is None else f"{name} ({zone})"))
    width = inches(ax)[0]
    if span[0] == span[-1]:
        ax.set_xticks([span[0]], [plain(_texts(index[:1])[0])])
    elif kind == "times":
        # Times with no zone are placed as if in UTC, so they must not be read in matplotlib's own.
        zone = zone or UTC
        locator = AutoDateLocator(zone, minticks=3, maxticks=max(7, int(1.2 * width)))
        ax.xaxis_date(zone)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator, zone))
    elif kind == "labels":
        labels = [plain(label, 20) for label in index]
        fit = max(1, int(width / (0.3 + 0.1 * max(map(len, labels)))))
        step = -(-len(labels) // fit)
        ax.set_xticks(range(0, len(labels), step), labels[::step])
    elif index.dtype.kind != "f":
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def _kind(index: pd.Index) -> str:
    if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return "times"
    return "numbers" if index.dtype.kind in "iuf" else "labels"


def _texts(index: pd.Index) -> list[str]:
    if isinstance(index, pd.DatetimeIndex):
        return [str(time).removesuffix(":00") for time in index.tz_localize(None)]
    return [f"{label:.10g}" if isinstance(label, float) else str(label) for label in index]


def _is_numbered_on(observed: pd.Index, forecast: pd.Index) -> bool:
    """Tell whether the forecast's rows have positions because the labels of y cannot go on."""
    if not (isinstance(forecast, pd.RangeIndex) and forecast.step == 1 and forecast[0] > 0):
        return False
    if _kind(observed) == "numbers":
        ahead = following(observed, len(forecast), len(observed), None)
        return ahead.equals(forecast) and not observed.equals(pd.RangeIndex(len(observed)))
    # If y has as many rows as the forecast, it may hold the forecast rows and not the earlier ones.
    return len(observed) == forecast[0] or len(observed) != len(forecast)
