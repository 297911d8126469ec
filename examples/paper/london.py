"""The paper's experiments on the London Underground: Table 3 and Figures 13 to 22."""

from __future__ import annotations

import os
from pathlib import Path
from typing import NamedTuple

import networkx as nx
import pandas as pd
from tqdm import tqdm

from . import london_pictures as pictures
from . import london_tables as tables
from . import lstm
from .london_data import CASES, FILES, Case, London, hide, read_london
from .london_model import CHANGE_ROW, forecast_changes, learn, neighbourhood_sizes, predict
from .london_pictures import Band
from .report import Report

SHOWN = ("Bank", "Canary Wharf", "Stratford", "Stepney Green")


class Effort(NamedTuple):
    """How many runs of EM and of the LSTM to make, and how long."""

    starts: int
    iterations: int
    networks: int
    epochs: int


FULL = Effort(starts=5, iterations=100, networks=100, epochs=lstm.EPOCHS)
QUICK = Effort(starts=2, iterations=10, networks=3, epochs=20)


def run(report: Report) -> None:
    """Run the experiments on the files in ``$FGFILTER_DATA/london``, or say why that cannot be."""
    london = _find_data()
    if london is None:
        return
    effort = QUICK if report.quick else FULL
    report.figure("london_map", pictures.station_map(london.network))
    report.table("london_neighbourhoods", neighbourhood_sizes(london.network))

    print("Fitting Monday to Wednesday", flush=True)
    learnt = learn(london.network, [london.train.loc[1:]], effort.iterations, effort.starts)
    report.figure("london_em_chains", pictures.chain_traces(learnt.path))
    report.figure("london_em_rates", pictures.rate_traces(learnt))
    report.table("london_em_rmse", tables.errors_during_em(learnt.path, london.test))

    models = [start.model for start in learnt.result.runs]
    _compare(report, london, learnt.result.model, models, effort)
    _change_network(report, london, effort)


def _find_data() -> London | None:
    root = os.environ.get("FGFILTER_DATA")
    if not root:
        wanted = ", ".join(f"london/{name}" for name in FILES)
        print(f"Skipping London: set FGFILTER_DATA to a folder that holds {wanted}.")
        return None
    folder = Path(root) / "london"
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        print(f"Skipping London: {folder}, from FGFILTER_DATA, lacks {', '.join(missing)}.")
        return None
    return read_london(folder)


def _compare(
    report: Report, london: London, best: nx.Graph, models: list[nx.Graph], effort: Effort
) -> None:
    """Predict the test days with and without gaps, for Table 3 and Figures 16 to 21."""
    seen = {case: hide(london.test, case.gap) for case in CASES}
    bands = {"Graph Filter": {case: Band.of_forecast(predict(best, seen[case])) for case in CASES}}
    methods = {
        "Graph Filter, likeliest start": {
            case: [band.mean] for case, band in bands["Graph Filter"].items()
        },
        # Friday's last row is an outlier, large enough to move the score.
        "Graph Filter, likeliest start, last row unscored": {
            case: [band.mean.iloc[:-1]] for case, band in bands["Graph Filter"].items()
        },
        f"Graph Filter, {len(models)} starts": {
            case: [predict(model, seen[case]).mean for model in models] for case in CASES
        },
        "Last value seen": {case: [seen[case].ffill().shift().loc[1:]] for case in CASES},
    }
    if lstm.available():
        runs = _lstm_predictions(london.train, seen, effort)
        methods[f"LSTM, {effort.networks} seeds"] = runs
        bands["LSTM"] = {case: Band.of_runs(runs[case]) for case in CASES}
    else:
        print('Skipping the LSTM, which needs torch: pip install ".[bench]" in the clone.')
    report.table("london_table_3", tables.errors(methods, london.test))
    intervals = {
        method: {case: (band.lower, band.upper) for case, band in cases.items()}
        for method, cases in bands.items()
    }
    report.table("london_coverage", tables.coverage(intervals, london.test))

    views = {"": list(SHOWN)} | ({} if report.quick else {"_all": sorted(london.network)})
    for method, cases in bands.items():
        name, model = ("lstm", None) if method == "LSTM" else ("graph", best)
        for case, band in cases.items():
            title = f"{method}: each row predicted from those seen before it, {case.title}"
            for suffix, stations in views.items():
                figure = pictures.bands(title, band, london.test, stations, case.gap, model)
                report.figure(f"london_{name}_{case.name}{suffix}", figure)


def _lstm_predictions(
    train: pd.DataFrame, seen: dict[Case, pd.DataFrame], effort: Effort
) -> dict[Case, list[pd.DataFrame]]:
    runs: dict[Case, list[pd.DataFrame]] = {case: [] for case in seen}
    for seed in tqdm(range(effort.networks), "LSTM", unit="network", disable=None):
        network = lstm.train(train.to_numpy(float), seed, effort.epochs)
        for case, counts in seen.items():
            predicted = network.predict(counts[train.columns].to_numpy())
            runs[case].append(pd.DataFrame(predicted, counts.index[1:], train.columns))
    return runs


def _change_network(report: Report, london: London, effort: Effort) -> None:
    """Fit everything before the change, and forecast the closure and the new line."""
    print(f"Fitting up to row {CHANGE_ROW} of the test days", flush=True)
    past = [london.train.loc[1:], london.test.loc[1:CHANGE_ROW]]
    model = learn(london.network, past, effort.iterations).result.model
    scenarios = forecast_changes(model, london.test)
    report.table("london_changes", tables.effects(scenarios))
    report.figure("london_changes", pictures.changes(scenarios, london.test))
