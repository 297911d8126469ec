"""Lay an analysis out for the page: the data of its script, and the lines of its anomalies."""

from __future__ import annotations

from base64 import b64encode
from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...data.wall_clock import local_dates, wall_times
from ...plot.layout import lay_out
from ...plot.stations import stations_of
from ..tables import csv_lines, with_intervals
from . import sentences
from .analysis import LEVEL, Analysis

_SLIDER_ROWS = 300
"""The slider spans at most this many rows, so that a phone has a pixel for each."""

_PERIODS_OF_DATES = {"Year": "%Y", "Month": "%Y-%m"}
_PERIODS_OF_TIMES = {
    "Day": "%a %Y-%m-%d",
    "Hour": "%a %Y-%m-%d %H:00",
    "Minute": "%a %Y-%m-%d %H:%M",
}


def script_data(analysis: Analysis) -> dict[str, Any]:
    """Return what the script draws. Stations, segments, factors and rows are known by number."""
    index = analysis.states.index
    stations = stations_of(analysis.model)
    layout = lay_out(stations.graph)
    number = {station: at for at, station in enumerate(stations.graph)}
    stretch = np.array([1.0, layout.aspect])
    forecast = with_intervals(analysis.forecast, LEVEL).map(lambda x: float(f"{x:.5g}"))
    return {
        "rows": sentences.row_labels(index),
        "clock": _clock_times(index),
        "zone": str(getattr(index, "tz", None) or ""),
        "periods": _periods(index),
        "observed": len(analysis.y),
        "flows": _flow_names(analysis),
        "radius": analysis.recipe.radius,
        "linked": stations.graph.size() > 0,
        "positioned": layout.axis_labels is not None,
        "stations": [
            {"name": str(station), "at": (layout.positions[station] * stretch).tolist()}
            for station in number
        ],
        "segments": [
            # A stub has no station at one end.
            {"from": number.get(origin), "to": number.get(destination), **_states(analysis, name)}
            for name, (origin, destination) in stations.segments.items()
        ],
        "factors": list(_factors(analysis, number, forecast)),
        "anomalies": list(_anomalies(analysis)),
        "csv": b"".join(csv_lines(forecast, "time")).decode(),
        "anomaliesCsv": b"".join(csv_lines(analysis.anomalies)).decode(),
    }


def anomaly_lines(analysis: Analysis) -> list[dict[str, Any]]:
    """Return each anomaly as the table shows it."""
    names = sentences.row_labels(analysis.states.index, in_table=True)
    lines = []
    for episode in analysis.anomalies.itertuples():
        factor = analysis.model.nodes[episode.factor]
        first = analysis.y.index.get_loc(episode.start)
        last = analysis.y.index.get_loc(episode.end)
        lines.append(
            {
                "station": str(factor["station"]),
                "flow": _flow_names(analysis)[factor["flow"]].lower(),
                "start": names[first],
                "end": names[last],
                "what": sentences.what_happened(episode.kind, episode.observed, episode.expected),
                "lasted": sentences.duration(last - first + 1, analysis.step),
                "observed": episode.observed,
                "expected": episode.expected,
                "probability": episode.probability,
            }
        )
    return lines


def _clock_times(index: pd.Index) -> list[str] | None:
    """Return the local times for a chart's axis, or None if the rows have no times."""
    if not isinstance(index, pd.DatetimeIndex):
        return None
    return list(wall_times(index).astype(str))


def _periods(index: pd.Index) -> dict[str, Any]:
    """Cut the rows into the longest periods of the calendar that the slider can span.

    Examples
    --------
    >>> _periods(pd.date_range("2024-01-01", periods=366))["starts"][:3]
    [0, 31, 60]
    """
    if isinstance(index, pd.DatetimeIndex):
        periods = _PERIODS_OF_TIMES if local_dates(index).has_duplicates else _PERIODS_OF_DATES
        for name, pattern in periods.items():
            labels = index.strftime(pattern)
            starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
            if np.diff(starts, append=len(index)).max() <= _SLIDER_ROWS:
                return {"name": name, "starts": starts.tolist(), "labels": list(labels[starts])}
    starts = np.arange(0, len(index), _SLIDER_ROWS)
    return {"name": "Rows from", "starts": starts.tolist(), "labels": list(map(str, index[starts]))}


def _flow_names(analysis: Analysis) -> dict[str, str]:
    return {"in": "Entries", "out": "Exits"} if analysis.recipe.names_flows else {"in": "Count"}


def _states(analysis: Analysis, segment: Hashable) -> dict[str, Any]:
    """Return a segment's usual state and its state in every row, in tenths, a byte for each."""
    tenths = 10 * analysis.states[segment].to_numpy()
    return {
        "usual": round(np.median(tenths[: len(analysis.y)])),
        "states": b64encode(tenths.round().astype(np.uint8).tobytes()).decode(),
    }


def _factors(
    analysis: Analysis, station_number: dict[Hashable, int], forecast: pd.DataFrame
) -> Iterator[dict[str, Any]]:
    bands = forecast.to_numpy().reshape(len(forecast), -1, 3)
    for column, factor in enumerate(analysis.forecast.mean.columns):
        attributes = analysis.model.nodes[factor]
        mean, lower, upper = map(_numbers, bands[:, column].T)
        yield {
            "station": station_number[attributes["station"]],
            "flow": attributes["flow"],
            "counts": _numbers(analysis.y[factor].to_numpy(float)),
            "mean": mean,
            "lower": lower,
            "upper": upper,
        }


def _anomalies(analysis: Analysis) -> Iterator[dict[str, Any]]:
    for episode, expected in zip(analysis.anomalies.itertuples(), analysis.expected, strict=True):
        yield {
            "factor": analysis.forecast.mean.columns.get_loc(episode.factor),
            "first": analysis.y.index.get_loc(episode.start),
            "last": analysis.y.index.get_loc(episode.end),
            "expected": _numbers(expected),
        }


def _numbers(values: np.ndarray) -> list[float | None]:
    """Return values in few characters, with None for those that are missing."""
    return [
        None if x != x else int(x) if x.is_integer() else float(f"{x:.5g}") for x in values.tolist()
    ]
