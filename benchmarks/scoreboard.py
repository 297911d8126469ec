"""Score forecasts of eight real tables beside the baselines, LightGBM and Chronos-2, in Markdown.

The tables are read from the folder that FGFILTER_DATA names. The peers are in the `bench` extra.
Their forecasts are kept in a folder, so only the first run waits for them or needs them installed.
"""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from scipy.stats import gmean

import fgfilter as fg

from . import rivals
from .forecasts import fitted, observations
from .real_counts import CITIES, SERIES, TABLES, Table, read_table, source

PEERS = ("lightgbm", "chronos")
WITHIN_DAYS = (*CITIES, "boston", "dublin")
"""The tables with several rows in a day. Only Dublin has enough held-out days to judge totals."""

_RESAMPLES = 1000

Row = dict[str, Any]


def all_rows(name: str, table: Table, model: nx.Graph, boosted: rivals.Arrays | None) -> list[Row]:
    """Score every held-out row at both horizons, beside the best baseline and LightGBM."""
    horizons = {"one_step": 1, "horizon": table.horizon}
    y = observations(table, model)
    scores = fg.evaluate(model, y, table.start + table.unscored, horizons.values())
    rows = []
    for key, horizon in horizons.items():
        rmse = scores["rmse"].xs(horizon, level="horizon")
        ours = rmse["model"]
        baselines = rmse.drop("model")
        row = {
            "table": name.title(),
            "rows ahead": horizon,
            "fgfilter": ours,
            "best baseline": baselines.min(),
            "which": baselines.idxmin(),
            "over the baseline": ours / baselines.min(),
        }
        if boosted is not None:
            row["LightGBM"] = table.rmse(boosted[key])
            row["over LightGBM"] = ours / row["LightGBM"]
        row["95% coverage"] = f"{scores['coverage']['model', horizon]:.1%}"
        rows.append(row)
    return rows


def sampled_rows(name: str, table: Table, model: nx.Graph, chronos: rivals.Arrays) -> list[Row]:
    """Score fgfilter on just the cells that Chronos-2 forecast, at both horizons."""
    y = observations(table, model)
    forecasts = []
    counts = []
    for origin, positions in zip(chronos["origins"], chronos["columns"], strict=True):
        columns = table.y.columns[positions]
        forecasts.append(fg.forecast(model, y.iloc[:origin], table.horizon).mean[columns])
        counts.append(y[columns].iloc[origin : origin + table.horizon])
    truth = np.array(counts)

    rows = []
    for horizon in (1, table.horizon):
        ours = (np.array(forecasts) - truth)[:, horizon - 1] ** 2
        theirs = (chronos["means"] - truth)[:, horizon - 1] ** 2
        row = {
            "table": name.title(),
            "rows ahead": horizon,
            "origins": len(truth),
            "cells": int(np.isfinite(ours).sum()),
            "fgfilter": np.sqrt(np.nanmean(ours)),
            "Chronos-2": np.sqrt(np.nanmean(theirs)),
            "over Chronos-2": np.sqrt(np.nanmean(ours) / np.nanmean(theirs)),
            "90% interval": "{:.2f} to {:.2f}".format(*ratio_interval(ours, theirs)),
        }
        rows.append(row)
    return rows


def ratio_interval(ours: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Return a 90% interval for a ratio of RMSEs, by resampling squared errors (origins, K)."""
    draws = np.random.default_rng(0).integers(len(ours), size=(_RESAMPLES, len(ours)))
    sums = [np.nansum(errors, axis=1)[draws].sum(axis=1) for errors in (ours, theirs)]
    return np.quantile(np.sqrt(sums[0] / sums[1]), [0.05, 0.95])


def next_day_totals(name: str, table: Table, model: nx.Graph) -> Row:
    """Count how often the 90% interval of a day's total, forecast at midnight, holds it.

    A column that lacks a count that day is left out, of its own total and of the sum of columns.
    """
    y = observations(table, model)
    each_column: list[bool] = []
    all_columns: list[bool] = []
    for midnight in range(table.start, len(y) - table.day + 1, table.day):
        totals = y.iloc[midnight : midnight + table.day].dropna(axis=1).sum()
        if totals.empty:
            continue
        ahead = fg.forecast(model, y.iloc[:midnight], table.day)
        groups = {column: [column] for column in totals.index} | {"all": list(totals.index)}
        totals["all"] = totals.sum()
        lower, upper = ahead.totals(groups, every=table.day).interval(0.9)
        held = totals.between(lower.iloc[0][totals.index], upper.iloc[0][totals.index])
        all_columns.append(held.pop("all"))
        each_column.extend(held)
    return {
        "table": name.title(),
        "each column": f"{np.mean(each_column):.1%} of {len(each_column):,}",
        "the sum of the columns": f"{sum(all_columns)} of {len(all_columns)}",
    }


def geometric_means(rows: list[Row]) -> list[Row]:
    """Return the geometric mean of each ratio, over the series and over all the tables."""
    scores = pd.DataFrame(rows)
    is_series = scores["table"].str.lower().isin(SERIES)
    groups = {"tables": scores}
    if is_series.any() and not is_series.all():
        groups["series"] = scores[is_series]
    means = []
    for kind, group in groups.items():
        one_step = group["rows ahead"] == 1
        parts = {"one": group[one_step], "the horizon": group[~one_step], "both": group}
        for horizon, part in parts.items():
            labels = {"of": f"{group['table'].nunique()} {kind}", "rows ahead": horizon}
            means.append(labels | part.filter(like="over ").apply(gmean).to_dict())
    return means


def print_table(title: str, rows: list[Row]) -> None:
    """Print a heading and a Markdown table, unless there are no rows."""

    def written(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return f"{value:,.0f}" if value >= 1000 else f"{value:.3f}"

    def line(cells: Iterable[object]) -> str:
        return f"| {' | '.join(map(written, cells))} |"

    if rows:
        lines = [line(rows[0]), "|---" * len(rows[0]) + "|", *(line(row.values()) for row in rows)]
        print(f"### {title}", "", *lines, "", sep="\n", flush=True)


def main() -> None:
    """Fit each table once, and print the scores that the command line asks for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("--tables", nargs="+", choices=TABLES, default=TABLES)
    add("--without", nargs="+", choices=PEERS, default=(), help="the peers to leave out")
    add(
        "--totals",
        nargs="*",
        choices=WITHIN_DAYS,
        default=["dublin"],
        help="whose next-day totals to score (dublin)",
    )
    add("--cache", type=Path, default="output/rivals", help="the peers' forecasts (%(default)s)")
    options = parser.parse_args()
    if not os.environ.get("FGFILTER_DATA"):
        parser.error("set FGFILTER_DATA to the folder of real data: see docs/data.md")
    data = Path(os.environ["FGFILTER_DATA"])

    tables = {}
    for name in options.tables:
        if source(data, name).exists():
            tables[name] = read_table(data, name)
        else:
            print(f"{source(data, name)} is missing, so it is left out.", file=sys.stderr)
    if not tables:
        parser.error(f"{data} holds none of the tables: see docs/data.md")

    models = {}
    rows = []
    for name, table in tables.items():
        print(f"Scoring {name}", file=sys.stderr)
        models[name] = fitted(table)
        boosted = None
        if "lightgbm" not in options.without:
            boosted = rivals.lightgbm_forecasts(name, table, options.cache)
        rows += all_rows(name, table, models[name], boosted)
    print_table("RMSE on all the held-out rows", rows)
    print_table("Geometric means", geometric_means(rows))

    if "chronos" not in options.without:
        rows = []
        for name, table in tables.items():
            chronos = rivals.chronos_forecasts(name, table, options.cache)
            rows += sampled_rows(name, table, models[name], chronos)
        print_table("RMSE on Chronos-2's sample", rows)
        print_table("Geometric means on the sample", geometric_means(rows))

    summed = [name for name in tables if name in options.totals]
    rows = [next_day_totals(name, tables[name], models[name]) for name in summed]
    print_table("Next-day totals inside their 90% intervals", rows)


if __name__ == "__main__":
    main()
