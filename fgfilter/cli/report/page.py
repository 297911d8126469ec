"""Write an analysis as one HTML file, which holds its own scripts and data."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import NamedTuple

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from ...io.writing import replacing
from ...version import __version__
from ..findings import uncounted_times
from . import sentences
from .analysis import LEVEL, Analysis
from .page_data import anomaly_lines, script_data

_SCRIPTS = ("page.data.js", "page.text.js", "page.chart.js", "page.map.js", "page.js")
"""These are joined into one script, in which each may use what the earlier ones define."""

_FIRST_ANOMALIES = 15
"""A screen shows this many anomalies until the reader asks for all."""


class Source(NamedTuple):
    """The counts as they were given, a name for them, and what was assumed or warned of."""

    title: str
    counts: pd.DataFrame
    notes: Sequence[str]


def write_page(path: str, analysis: Analysis, source: Source) -> None:
    """Write the report."""
    tests = list(sentences.by_horizon(analysis))
    data = script_data(analysis)
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters["figure"] = sentences.figure
    page = environment.from_string(_read("page.html")).render(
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
        anomalies=anomaly_lines(analysis),
        first_anomalies=_FIRST_ANOMALIES,
        recipe=analysis.recipe,
        has_negatives=bool((analysis.y < 0).any(axis=None)),
        level=f"{LEVEL:.0%}",
        version=__version__,
        data=data,
        plotly=get_plotlyjs(),
        script="\n".join(map(_read, _SCRIPTS)),
        style=_read("page.css"),
    )
    with replacing(path) as file:
        file.write(page.encode(errors="backslashreplace"))


def _read(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")
