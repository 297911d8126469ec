"""Print the Brier scores of coupled chains that foresee jams on Los Angeles' freeways.

The speeds are read from the folder that FGFILTER_DATA names. The rivals need the `bench` extra.
"""

from __future__ import annotations

import argparse
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

from .freeways import DARK, DAY, HORIZONS, Freeways

Scores = dict[str, float]

SPEEDS = {"crawl": 16.0, "jam": 29.0, "slow": 45.0, "busy": 58.0, "free": 66.0}
"""The states that emit speeds, and the mean from which each starts."""

JAMMED = ["crawl", "jam"]

_HOUR = 13


class Variant(NamedTuple):
    """A model of the freeways. Each detector is a chain, whose parents are the detectors nearby."""

    coupled: bool = True
    clock: bool = False
    speeds: bool = False


VARIANTS = {
    "independent": Variant(coupled=False),
    "contagion": Variant(),
    "clock": Variant(clock=True),
    "speeds": Variant(speeds=True),
}
BEST = "speeds"
"""The variant that looks ahead best under --choose."""


def usual(freeways: Freeways, readings: pd.DataFrame) -> pd.DataFrame:
    """Return each detector's usual reading at the time of day, as a covariate in standard units.

    It is the mean of the other training days of the same kind, weekday or weekend, over an hour.
    """
    smoothed = readings[: freeways.start].rolling(_HOUR, center=True, min_periods=1).mean()
    days = smoothed.to_numpy().reshape(-1, DAY, readings.shape[1])
    is_weekend = readings.index[::DAY].day_of_week >= 5
    profiles = []
    for day, kind in enumerate(is_weekend):
        others = (is_weekend[: len(days)] == kind) & (np.arange(len(days)) != day)
        profiles.append(days[others].mean(axis=0))
    table = pd.DataFrame(np.concatenate(profiles), readings.index, readings.columns)
    return ((table - days.mean(axis=(0, 1))) / days.std()).add_prefix("usual ")


def model(freeways: Freeways, variant: Variant) -> nx.Graph:
    """Return the model that learning starts from."""
    states = list(SPEEDS) if variant.speeds else ["jam", "free"]
    steps = np.abs(np.subtract.outer(range(len(states)), range(len(states))))
    matrix = 0.05**steps / (0.05**steps).sum(axis=1, keepdims=True)
    # A jam nearby slows a detector by one state, or keeps it in the slowest.
    slower = dict(zip(states, [states[0], *states], strict=False))
    infectious = [state for state in states if state in JAMMED]
    is_jam = fg.Categorical([[0, 1] if state in JAMMED else [1, 0] for state in states])

    G = nx.Graph()
    for detector in freeways.speeds:
        transition: Any = matrix
        if variant.clock:
            transition = fg.Logit(matrix, {f"usual {detector}": None})
        if variant.coupled:
            rates = dict.fromkeys(freeways.network[detector], 0.01)
            transition = fg.Contagion(transition, infectious, slower, rates)
        G.add_node(detector, states=states, transition=transition)
        G.add_node(f"jam {detector}", emission=is_jam, fixed=True)
        G.add_edge(detector, f"jam {detector}")
        if variant.speeds:
            speed = fg.StateGaussian(list(SPEEDS.values()), 25.0)
            G.add_node(f"speed {detector}", emission=speed)
            G.add_edge(detector, f"speed {detector}")
    return fg.couple(G, freeways.network) if variant.coupled else G


def scores(freeways: Freeways, variant: Variant) -> Scores:
    """Fit a variant to the training rows, and score it on the others."""
    y = freeways.jams.add_prefix("jam ")
    readings = freeways.jams
    if variant.speeds:
        readings = freeways.speeds
        y = y.join(freeways.speeds.add_prefix("speed "))
    covariates = usual(freeways, readings) if variant.clock else None
    start = freeways.start
    # The readings leave little to sample, and days as sequences take one run each, not four.
    days = [y[first : first + DAY] for first in range(0, start, DAY)]
    fitted = fg.fit(model(freeways, variant), days, covariates=covariates, max_iter=20).model
    chances = _ahead(fitted, y, covariates, start)
    chances[DARK] = _in_the_dark(fitted, y, covariates, freeways)
    return {name: freeways.brier(table) for name, table in chances.items()}


def _ahead(
    G: nx.Graph, y: pd.DataFrame, covariates: pd.DataFrame | None, start: int
) -> dict[str, pd.DataFrame]:
    """Return the chances of jams at each horizon, as a stream of the rows foresees them."""
    furthest = max(HORIZONS.values())
    # The readings all but fix the states, so the factored filter will do, and forgets quickly.
    stream = fg.Stream(G, method="graph")
    chances: dict[str, list[pd.DataFrame]] = {name: [] for name in HORIZONS}
    for row in range(start - 2 * furthest, len(y) - 1):
        stream.update(y.iloc[row], covariates=covariates)
        mean = stream.forecast(min(furthest, len(y) - 1 - row), covariates=covariates).mean
        for name, horizon in HORIZONS.items():
            chances[name].append(mean.iloc[horizon - 1 : horizon])
    return {
        name: pd.concat(rows).filter(like="jam ").rename(columns=_detector)
        for name, rows in chances.items()
    }


def _in_the_dark(
    G: nx.Graph, y: pd.DataFrame, covariates: pd.DataFrame | None, freeways: Freeways
) -> pd.DataFrame:
    """Return the smoothed chances of jams at the dark detectors."""
    # The last training row is the last in which they are seen.
    y = y[freeways.start - 1 :].copy()
    y.iloc[1:, y.columns.map(_detector).isin(freeways.dark)] = np.nan
    settings = {"sweeps": 50} if "parents" in G.nodes[freeways.dark[0]] else {}
    posterior = fg.smooth(G, y, covariates=covariates, **settings)
    return pd.DataFrame(
        {name: posterior[name].filter(JAMMED).sum(axis=1) for name in freeways.dark}
    )


def _detector(factor: str) -> str:
    return factor.split()[1]


def _rivals(freeways: Freeways, readings: pd.DataFrame) -> Scores:
    from . import freeway_rivals  # LightGBM is optional.

    return freeway_rivals.scores(freeways, readings)


def lines(freeways: Freeways) -> Iterator[tuple[str, Callable[[], Scores]]]:
    """Yield the name of each line of the table, and the function that scores it."""
    for name, variant in VARIANTS.items():
        yield name, partial(scores, freeways, variant)
    for name in ("contagion", BEST):
        yield f"{name}-shuffled", partial(scores, freeways.shuffled(), VARIANTS[name])
    yield "rivals-jams", partial(_rivals, freeways, freeways.jams)
    yield "rivals-speeds", partial(_rivals, freeways, freeways.speeds)


def main() -> None:
    """Print the lines that the command line asks for."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.los_angeles", description=__doc__)
    parser.add_argument("--only", nargs="+", help="the names of some lines")
    parser.add_argument(
        "--choose", action="store_true", help="score the last training day, not the held-out rows"
    )
    options = parser.parse_args()
    # A detector that hardly ever jams cannot bound its coefficients, and would say so at every row.
    warnings.filterwarnings("ignore", "Covariate ")
    if not (data := os.environ.get("FGFILTER_DATA")):
        sys.exit("Set FGFILTER_DATA to the folder of real data.")
    freeways = Freeways.read(Path(data))
    table = dict(lines(freeways.for_choosing() if options.choose else freeways))
    if unknown := set(options.only or ()) - set(table):
        parser.error(f"There is no line {', '.join(unknown)}. There are {', '.join(table)}.")
    print("| Brier score |", " | ".join([*HORIZONS, DARK]), "|\n|---|---|---|---|")
    for name in options.only or table:
        cells = [f"{score:.4f}" for score in table[name]().values()]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
