"""The subcommands. Each checks its outputs, reads its inputs, calls the library, and writes."""

from __future__ import annotations

import math
import os
from argparse import Namespace
from collections.abc import Callable, Hashable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import networkx as nx
import pandas as pd

import fgfilter as fg

from ..errors import FGFilterError
from ..io.writing import replacing
from ..methods.catalogue import BUDGET
from . import inputs, output_paths, table_files
from .console import Console, in_flags
from .costs import SLOW_PASS, row_cost
from .findings import effects, flows_in_words, unobserved
from .geojson import Groups
from .parser import FLOWS
from .results import OverTime, Records, Result, Scores
from .scheduler import connected
from .seasons import season_in_words, unseen_days
from .tables import statistics_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENDINGS = {"converged": "Converged", "plateau": "Reached a plateau"}
_LEAST_HISTORY = 48
_LEAST_TOTALS = 15


def fit(options: Namespace, console: Console) -> None:
    """Learn a model, and save it."""
    if options.output == "-":
        raise FGFilterError("A model is saved to a file. Give -o its name, such as model.json.")
    output_paths.check_json(options.output)
    _check_outputs(options, options.output, [options.plot], [options.network, options.counts])
    stations = inputs.network(options)
    G, y = inputs.model_and_counts(options, stations)
    known = inputs.covariates_and_exposure(options, G, y)
    holidays = inputs.holidays(options, y)
    flows = flows_in_words(inputs.flows(G, y))
    console.progress(f"Fitting {len(y):,} rows of {flows} at {len(stations):,} stations")
    _note_a_slow_radius(options, console, G, len(y))
    for line in unobserved(G, y):
        console.warn(line)
    learning = _given(options, "season", "memory", "max_iter", "tol", "prior", "restarts")
    with connected(options) as cluster:
        result = fg.fit(
            G, y, **_inference(options), **learning, **known, holidays=holidays, **cluster
        )

    if result.stop_reason == "interrupted":
        path = options.output
        path = output_paths.beside(path, "interrupted") if os.path.isfile(path) else path
        fg.save(result.model, path)
        raise KeyboardInterrupt(f"The unfinished model is in {path}.")
    _report_choice(options, console, result.method)
    ending = _ENDINGS.get(result.stop_reason, "Reached --max-iter")
    trace = result.history["log_likelihood"]
    score = f"{result._history_name} {trace.iloc[-1]:,.1f}"
    console.progress(f"{ending} at iteration {len(trace)}, {score}")
    if options.season == "auto":
        console.progress(" ".join([season_in_words(result.model, y), *unseen_days(y)]))
    if "covariates" in known:
        for line in effects(result.coefficients):
            console.progress(line)
    fg.save(result.model, options.output)
    console.progress(f"Wrote {options.output}")
    _write(_render([(options.plot, lambda: fg.plot.history(result))]), console)
    if options.radius != 1:
        console.progress(
            f"A model keeps no radius: give predict, forecast and smooth --radius {options.radius} "
            "to use this one."
        )


def predict(options: Namespace, console: Console) -> None:
    """Predict each row from those before it."""
    G, y, known = _model_and_data(options)
    factors = [inputs.find(name, y.columns, "factor") for name in options.factor or ()]
    row = inputs.map_row(options.row, y.index)
    console.progress(f"Predicting {len(y):,} rows")
    predicted = fg.predict(G, y, **_inference(options), **known)
    _write_forecast(options, console, G, predicted, y, factors, row)


def forecast(options: Namespace, console: Console) -> None:
    """Forecast the rows after the counts."""
    G, y, known = _model_and_data(options)
    H, stations = G, inputs.stations(G)
    for change, links in ((fg.add_segment, options.add), (fg.close_segment, options.close)):
        for ends in links:
            H = change(H, *(inputs.find(end, stations, "station") for end in ends))
    known_factors = [node for node, emission in H.nodes(data="emission") if emission is not None]
    groups = inputs.groups(options.group, known_factors)
    if options.group_by is not None:
        groups = inputs.groups_by(options.group_by, H)
    kind = "factor" if groups is None else "group"
    factors = [inputs.find(name, groups or y.columns, kind) for name in options.factor or ()]
    console.progress(f"Forecasting {options.steps:,} ahead of {len(y):,} rows")
    scenario = None if H is G else H
    ahead = fg.forecast(G, y, options.steps, **_inference(options), **known, scenario=scenario)
    history = max(3 * options.steps, _LEAST_HISTORY)
    if groups is not None or options.every is not None:
        ahead = ahead.totals(groups, options.every)
        history = max(history, _LEAST_TOTALS * options.steps // len(ahead.mean))
    recent = y.iloc[-history:] if options.window == "auto" else y
    row = inputs.map_row(options.row, ahead.mean.index)
    _write_forecast(options, console, H, ahead, recent, factors, row, groups)


def smooth(options: Namespace, console: Console) -> None:
    """Estimate each segment's state at each row."""
    G, y, known = _model_and_data(options)
    segments = list(dict.fromkeys(inputs.segment(name, G) for name in options.segment or ()))
    row = inputs.map_row(options.row, y.index)
    console.progress(f"Smoothing {len(y):,} rows")
    with connected(options) as cluster:
        posterior = fg.smooth(G, y, **_inference(options), **known, **cluster)
    _report_choice(options, console, posterior.method)
    drawings = [
        (
            options.plot,
            lambda: fg.plot.posterior(posterior, segments or None, window=options.window),
        ),
        (options.map, lambda: fg.plot.network(G, posterior, row=row)),
    ]
    states = OverTime(G, "segment", {"mean": posterior.mean()})
    _write_results(options, console, states, _render(drawings))


def anomalies(options: Namespace, console: Console) -> None:
    """List the episodes that the model did not expect."""
    G, y, known = _model_and_data(options)
    console.progress(f"Searching {len(y):,} rows")
    episodes = fg.anomalies(G, y, **_given(options, "rate"), **_inference(options), **known)
    console.progress(f"Episodes found: {len(episodes):,}")
    _write_results(options, console, Records(G, "factor", episodes), {})


def evaluate(options: Namespace, console: Console) -> None:
    """Score the forecasts of the rows from --start on."""
    G, y, known = _model_and_data(options)
    start = inputs.row(options.start, y.index, "--start")
    console.progress(f"Scoring {len(y) - start:,} rows from {y.index[start]}")
    scoring = _given(options, "horizons", "level")
    scores = fg.evaluate(G, y, start, **scoring, **_inference(options), **known)
    if options.method == "auto":
        # The scores are a plain table. The choice rests on the model alone, so a stream shares it.
        _report_choice(options, console, fg.Stream(G, **_inference(options)).method)
    _write_results(options, console, Scores(scores), {})


def diagnose(options: Namespace, console: Console) -> None:
    """Print the estimated error of a method."""
    if options.output == "-":
        raise FGFilterError("The report takes standard output. Give -o a name, such as errors.csv.")
    G, y, known = _model_and_data(options)
    console.progress(f"Diagnosing method {options.method} on {len(y):,} rows")
    diagnosis = fg.diagnose(G, y, **_inference(options), **known)
    _write(_render([(options.map, lambda: fg.plot.diagnosis(G, diagnosis))]), console)
    if options.output is not None:
        errors = diagnosis.by_variable.rename_axis("segment").reset_index()
        _write_results(options, console, Records(G, "segment", errors), {})
    print(in_flags(str(diagnosis), vars(options)))


def report(options: Namespace, console: Console) -> None:
    """Choose, test and fit a model, and write a page about it."""
    if Path(options.output).suffix.lower() not in (".html", ".htm"):
        raise FGFilterError(f"Cannot write {options.output}: a report is a page. End it in .html.")
    _check_outputs(options, options.output, [], [options.network, options.counts])
    from .report.command import report

    report(options, console)


def plan(options: Namespace, console: Console) -> None:
    """Print the cost of a radius."""
    stations = inputs.network(options)
    G = fg.transport_graph(stations, options.states, flows=FLOWS[options.flows or "both"])
    console.progress(f"Planning {len(stations):,} stations and {stations.size():,} links")
    print(fg.plan(G, options.radius))


def show(options: Namespace, console: Console) -> None:
    """Draw a segment's neighbourhood, or the whole network."""
    _check_outputs(options, None, [options.output], [options.network])
    stations = inputs.network(options)

    def draw() -> Axes:
        if options.around is None:
            return fg.plot.network(stations)
        G = fg.transport_graph(stations)
        return fg.plot.neighbourhood(G, [inputs.segment(options.around, G)], options.radius)

    _write(_render([(options.output, draw)]), console)


def demo(options: Namespace, console: Console) -> None:
    """Fit and predict simulated counts."""
    from .demo import demo

    demo(options.output, options.seed)


def _given(options: Namespace, *names: str) -> dict[str, Any]:
    """Return the options that were set. The library's own defaults then serve for the others."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _inference(options: Namespace) -> dict[str, Any]:
    shared = _given(options, "radius", "method", "width", "sweeps", "seed", "budget", "workers")
    return {**shared, "progress": False if options.quiet else None}


def _check_outputs(
    options: Namespace, text: str | None, drawn: list[str | None], read: list[str | None]
) -> None:
    given = vars(options)
    read = [*read, given.get("covariates"), given.get("exposure"), *(given.get("holidays") or ())]
    read += [given.get("rename"), given.get("stations")]
    output_paths.check_outputs([text, *drawn, given.get("unmatched")], filter(None, read))
    if any(drawn):
        # Importing matplotlib takes a good part of a second, which a table should not wait for.
        from . import pictures

        pictures.check(drawn, len(getattr(options, "factor", None) or ()))


def _model_and_data(options: Namespace) -> tuple[nx.Graph, pd.DataFrame, dict[str, Any]]:
    """Check the outputs, and return the model, the counts, and any covariates and exposure."""
    options.output = None if options.output == "-" else options.output
    drawn = [getattr(options, name, None) for name in ("plot", "map")]
    _check_outputs(options, options.output, drawn, [options.model, options.counts])
    table_files.check_format(options)
    G = fg.load(options.model)
    table_files.check_model(options, G)
    y = inputs.counts(options, G)
    return G, y, inputs.covariates_and_exposure(options, G, y)


def _note_a_slow_radius(options: Namespace, console: Console, G: nx.Graph, rows: int) -> None:
    """Say so if the fit will be slow, and radius 0 would cost under a tenth as much."""
    if options.method not in ("graph", "refined"):
        return
    budget = BUDGET if options.budget is None else options.budget
    cost = row_cost(G, options.radius, budget)
    if SLOW_PASS < cost * rows < math.inf and (ratio := cost / row_cost(G, 0, budget)) > 10:
        console.progress(
            f"This may take long: on this network, radius {options.radius} needs {ratio:,.0f} "
            "times the arithmetic of --radius 0."
        )


def _report_choice(options: Namespace, console: Console, chosen: str) -> None:
    if options.method == "auto":
        console.progress(f"Chose {chosen}")


def _write_forecast(
    options: Namespace,
    console: Console,
    G: nx.Graph,
    result: fg.Forecast,
    y: pd.DataFrame,
    factors: list[Hashable],
    row: int | str | None,
    groups: Groups | None = None,
) -> None:
    def over_time() -> Axes:
        from .pictures import forecasts

        return forecasts(result, y, factors, options.level, options.window)

    _report_choice(options, console, result.method)
    drawings = [
        (options.plot, over_time),
        (options.map, lambda: fg.plot.network(G, result, row=row)),
    ]
    kind = "factor" if groups is None else "group"
    means = OverTime(G, kind, statistics_of(result, options.level))
    _write_results(options, console, means, _render(drawings), groups)


def _write_results(
    options: Namespace,
    console: Console,
    result: Result,
    pictures: dict[str, bytes],
    groups: Groups | None = None,
) -> None:
    # The pictures go first, because the reader of a pipe may leave before the table ends.
    _write(pictures, console)
    table_files.write_result(options, result, groups)
    if options.output is not None:
        console.progress(f"Wrote {options.output}")


def _render(drawings: Iterable[tuple[str | None, Callable[[], Axes]]]) -> dict[str, bytes]:
    wanted = {path: draw for path, draw in drawings if path}
    if not wanted:
        return {}
    from .pictures import render

    return {path: render(path, draw) for path, draw in wanted.items()}


def _write(pictures: dict[str, bytes], console: Console) -> None:
    for path, content in pictures.items():
        with replacing(path) as file:
            file.write(content)
        console.progress(f"Wrote {path}")
