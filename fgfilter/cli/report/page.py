"""Write an analysis as one HTML file, which holds its own scripts and data."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd
from plotly.offline import get_plotlyjs

from ...io.writing import replacing
from ...plot.layout import lay_out
from ...plot.stations import stations_of
from ...version import __version__
from ..findings import uncounted_times
from ..tables import csv_lines, with_intervals
from . import sentences
from .analysis import LEVEL, Analysis

_MOST_VALUES = 700_000
"""The page holds the latest rows, up to this many counts."""

_MOST_ANOMALIES = 50


class Source(NamedTuple):
    """The counts as they were given, a name for them, and what was assumed or warned of."""

    title: str
    counts: pd.DataFrame
    notes: Sequence[str]


def write_page(path: str, analysis: Analysis, source: Source) -> None:
    """Write the report."""
    folder = files(__package__)
    script, style, template = (
        (folder / f"page.{suffix}").read_text(encoding="utf-8") for suffix in ("js", "css", "html")
    )
    tests = list(sentences.by_horizon(analysis))
    data = _data(analysis)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["figure"] = sentences.figure
    page = environment.from_string(template).render(
        source=source,
        period=sentences.span(analysis.y.index),
        held_out=sentences.span(analysis.y.index[analysis.first_held_out :]),
        forecast=sentences.span(analysis.forecast.mean.index),
        read=list(sentences.what_was_read(analysis, source.counts)),
        chosen=list(sentences.what_was_chosen(analysis)),
        uncounted=[*uncounted_times(analysis.y), *sentences.forecast_cautions(analysis)],
        how_tested=sentences.how_it_was_tested(analysis),
        tests=tests,
        verdicts=[sentences.verdict(scores, when) for when, scores in tests],
        anomalies=list(_anomalies(analysis, data)),
        anomaly_count=len(analysis.anomalies),
        names_flows=analysis.recipe.names_flows,
        has_map=bool(data["segments"] or data["axes"]),
        level=f"{LEVEL:.0%}",
        version=__version__,
        data=data,
        plotly=get_plotlyjs(),
        script=script,
        style=style,
    )
    with replacing(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _data(analysis: Analysis) -> dict[str, Any]:
    """Return what the page's script draws. Stations, factors and rows are known by number."""
    G, forecast = analysis.model, analysis.forecast.mean
    y = analysis.y.iloc[-max(_MOST_VALUES // analysis.y.shape[1], 3 * len(forecast)) :]
    stations = stations_of(G)
    layout = lay_out(stations.graph)
    number = {station: at for at, station in enumerate(stations.graph)}
    table = with_intervals(analysis.forecast, LEVEL)
    bands = table.to_numpy().reshape(len(table), -1, 3)
    return {
        "rows": sentences.row_labels(y.index.append(forecast.index)),
        "dated": isinstance(y.index, pd.DatetimeIndex),
        "observed": len(y),
        "flows": _flow_names(analysis),
        "radius": analysis.recipe.radius,
        "aspect": layout.aspect,
        "axes": layout.axis_labels,
        "stations": [
            {"name": str(station), "at": layout.positions[station].round(6).tolist()}
            for station in number
        ],
        "segments": [
            [number[origin], number[destination]]
            for origin, destination in stations.segments.values()
            if origin is not None and destination is not None
        ],
        "factors": [
            {
                "station": number[G.nodes[factor]["station"]],
                "flow": G.nodes[factor]["flow"],
                "counts": _numbers(y[factor].to_numpy(float)),
                **dict(zip(("mean", "lower", "upper"), map(_numbers, bands[:, at].T), strict=True)),
            }
            for at, factor in enumerate(forecast.columns)
        ],
        "csv": b"".join(csv_lines(table.map(lambda x: float(f"{x:.5g}")), "time")).decode(),
    }


def _flow_names(analysis: Analysis) -> dict[str, str]:
    return {"in": "Entries", "out": "Exits"} if analysis.recipe.names_flows else {"in": "Count"}


def _numbers(values: np.ndarray) -> list[float | None]:
    """Return values in few characters, with None for those that are missing."""
    return [
        None if x != x else int(x) if x.is_integer() else float(f"{x:.5g}") for x in values.tolist()
    ]


def _anomalies(analysis: Analysis, data: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the first episodes, each with its place in the page's data. That may be negative."""
    index, columns = analysis.y.index, analysis.forecast.mean.columns
    labels, skipped = sentences.row_labels(index), len(index) - data["observed"]
    found = []
    for episode in analysis.anomalies.head(_MOST_ANOMALIES).to_dict("records"):
        first, last = (index.get_loc(episode[end]) for end in ("start", "end"))
        factor = data["factors"][columns.get_loc(episode["factor"])]
        place = {"first": first - skipped, "last": last - skipped, "number": factor["station"]}
        shown = {"start": labels[first], "end": labels[last], "flow": factor["flow"]}
        shown["what"] = sentences.what_happened(
            episode["kind"], episode["observed"], episode["expected"]
        )
        shown["lasted"] = sentences.duration(last - first + 1, analysis.step)
        found.append(episode | place | shown | data["stations"][factor["station"]])
    return found
