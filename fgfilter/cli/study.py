"""The main job from end to end, on London's network: fit, predict, score and draw."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from importlib.resources import as_file, files
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import fgfilter as fg

from ..errors import FGFilterError
from ..io.writing import replacing

MODEL = "fgfilter, with a daily season"
_RECIPE = "fgfilter, the paper's recipe"

_ITERATIONS = 200
_SEGMENT = "Stepney Green->Mile End"
_FACTORS = {"Liverpool Street:in": "Entries", "Canary Wharf:out": "Exits"}


def london_network() -> nx.Graph:
    """Return the 20 Underground stations that Rimella and Whiteley model.

    Examples
    --------
    >>> print(london_network())
    Graph with 20 nodes and 24 edges
    """
    with as_file(files("fgfilter.cli") / "london.graphml") as path:
        return fg.read_network(path)


def run_study(
    train: pd.DataFrame,
    test: pd.DataFrame,
    *,
    rows_per_day: int,
    source: str,
    output: str | os.PathLike[str],
    published: Mapping[str, float] | None = None,
) -> dict[str, float]:
    """Fit two models to `train`, predict `test`, print the scores and write two pictures.

    One has a daily season and otherwise the defaults. The other follows the paper's recipe: radius
    0, 200 iterations of its EM, and row 0 of each table unobserved, as time 0. So no method is
    scored on row 0.

    Parameters
    ----------
    train, test : pandas.DataFrame
        Whole days of counts, with a column per factor of London's transport model.
    rows_per_day : int
        The length of a day.
    source : str
        What the counts are, for the printout and the pictures.
    output : str or path-like
        The folder for ``forecast.png`` and ``neighbourhood.png``. It is made if need be.
    published : dict, optional
        Other people's RMSE by method, to print beside those measured here.

    Returns
    -------
    dict
        The one-step RMSE of each model and of the baselines of `evaluate`, by its printed name.
    """
    folder = _make_folder(output)
    network = london_network()
    print(f"Network: {len(network)} London Underground stations, {network.size()} links")
    print(f"Counts:  {source}")
    print(f"Days:    {len(train) // rows_per_day} to fit, {len(test) // rows_per_day} held out")

    start = time.perf_counter()
    G = fg.transport_graph(network, states=4)
    result = fg.fit(G, train, season=rows_per_day)
    print(f"Fitted:  {len(result.history)} iterations of EM in {time.perf_counter() - start:.1f} s")
    paper = fg.fit(
        G, train.iloc[1:], method="graph", radius=0, prior=0, max_iter=_ITERATIONS, tol=0
    )

    y, held_out = pd.concat([train, test]), test.iloc[1:]
    rmse = fg.evaluate(result.model, y, len(train) + 1)["rmse"].droplevel("horizon")
    errors = fg.predict(paper.model, held_out, radius=0).mean - held_out
    scores = {
        MODEL: float(rmse["model"]),
        _RECIPE: float(np.sqrt(np.mean(errors.to_numpy() ** 2))),
        **rmse.drop("model").to_dict(),
    }
    print("\nRMSE of one-step predictions on the held-out counts (lower is better)")
    for name, score in {**scores, **(published or {})}.items():
        print(f"  {name:<34}{score:7.3f}")

    print()
    forecast = fg.predict(result.model, test)
    _save(_forecast_picture(forecast, test, source), folder / "forecast.png")
    _save(_neighbourhood_picture(result.model, source), folder / "neighbourhood.png")
    return scores


def _make_folder(output: str | os.PathLike[str]) -> Path:
    folder = Path(output)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise FGFilterError(f"Cannot make the output folder {folder}: {error.strerror}.") from error
    return folder


def _forecast_picture(forecast: fg.Forecast, y: pd.DataFrame, source: str) -> Figure:
    figure = Figure(figsize=(11, 7), layout="constrained")
    figure.suptitle(f"Predictions ten minutes ahead, on held-out data\nCounts: {source}")
    for row, (factor, counted) in enumerate(_FACTORS.items(), start=1):
        ax = fg.plot.forecast(forecast, y, factor, ax=figure.add_subplot(len(_FACTORS), 1, row))
        ax.set_ylabel(f"{counted} in ten minutes")
    return figure


def _neighbourhood_picture(model: nx.Graph, source: str) -> Figure:
    figure = Figure(figsize=(13, 8), layout="constrained")
    figure.suptitle(
        "The fitted model: a variable per direction of each link, and two factors per station "
        f"(entries above exits)\nCounts: {source}"
    )
    fg.plot.neighbourhood(model, _SEGMENT, radius=1, ax=figure.add_subplot())
    return figure


def _save(figure: Figure, path: Path) -> None:
    with replacing(path) as file:
        figure.savefig(file, format="png", dpi=130)
    print(f"Wrote {path}")
