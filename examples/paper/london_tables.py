"""The tables of the London experiments."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from .london_data import CASES, Case, hide, rmse
from .london_model import ADDED, CLOSED, Scenarios, predict

PRINTED = {
    "Graph Filter, printed": [(4.796, 0.011), (5.399, 0.014), (5.493, 0.019)],
    "LSTM, printed": [(4.639, 0.138), (7.427, 2.080), (6.178, 1.425)],
}
"""Table 3 of the paper: the mean and standard deviation of the RMSE in each of `CASES`."""

Predictions = Mapping[Case, Sequence[pd.DataFrame]]
"""One method's predictions in each case, from each of its runs."""


def errors(methods: Mapping[str, Predictions], test: pd.DataFrame) -> pd.DataFrame:
    """Return Table 3: the RMSE of each method and its spread over runs, beside the printed ones."""
    rows = {name: np.ravel(figures).tolist() for name, figures in PRINTED.items()}
    for name, predictions in methods.items():
        scores = [pd.Series([rmse(run, test) for run in predictions[case]]) for case in CASES]
        rows[name] = [figure for runs in scores for figure in (runs.mean(), runs.std())]
    columns = [case.title + suffix for case in CASES for suffix in ("", " sd")]
    return pd.DataFrame(rows, index=columns).T.sort_index().rename_axis("method")


def errors_during_em(path: Sequence[nx.Graph], test: pd.DataFrame) -> pd.DataFrame:
    """Return the RMSE that the parameters after some of EM's iterations would give."""
    iterations = [number for number in (1, 2, 5, 10, 20, 50) if number < len(path)] + [len(path)]
    scores = {
        case.title: [
            rmse(predict(path[number - 1], hide(test, case.gap)).mean, test)
            for number in iterations
        ]
        for case in CASES
    }
    return pd.DataFrame(scores, index=pd.Index(iterations, name="iterations"))


def coverage(
    intervals: Mapping[str, Mapping[Case, tuple[pd.DataFrame, pd.DataFrame]]], test: pd.DataFrame
) -> pd.DataFrame:
    """Return the share of counts inside each method's bands: with no gap, and inside each gap."""
    shares: dict[str, dict[str, float]] = {name: {} for name in intervals}
    for name, cases in intervals.items():
        for case, (lower, upper) in cases.items():
            counts = test.loc[lower.index, lower.columns]
            inside = (lower <= counts) & (counts <= upper)
            shares[name][case.title] = inside.loc[case.gap or inside.index].to_numpy().mean()
    return pd.DataFrame(shares).T.rename_axis("method")


def effects(scenarios: Scenarios) -> pd.DataFrame:
    """Return the mean forecast per row at the stations that each change touches, and elsewhere."""
    usual = scenarios.unchanged.mean
    changes: dict[str, tuple[Sequence[str], fg.Forecast]] = {
        "closure": (CLOSED, scenarios.closure),
        "new line": (ADDED, scenarios.new_line),
    }
    rows = []
    for change, (stations, forecast) in changes.items():
        touched = [f"{station}:{flow}" for station in stations for flow in ("in", "out")]
        groups = {factor: [factor] for factor in touched}
        groups["all others"] = list(usual.columns.drop(touched))
        for label, factors in groups.items():
            before, after = usual[factors].to_numpy(), forecast.mean[factors].to_numpy()
            rows.append((change, label, before.mean(), after.mean(), np.abs(after - before).max()))
    return pd.DataFrame(rows, columns=["change", "flow", "without", "with", "largest difference"])
