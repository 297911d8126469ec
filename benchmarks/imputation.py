"""Fill in London's counts, with a tenth of them hidden in runs of an hour.

Run ``python -m benchmarks.imputation`` with ``FGFILTER_DATA`` set.
"""

from __future__ import annotations

import os
import sys
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

MASKS = 12


def in_runs(y: pd.DataFrame, seed: int, length: int = 6) -> np.ndarray:
    """Return which values to hide: about a tenth, in runs down each column."""
    runs = np.random.default_rng(seed).random((-(-len(y) // length), y.shape[1])) < 0.1
    return np.repeat(runs, length, axis=0)[: len(y)]


def squared_errors(model: nx.Graph, y: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean squared error over the hidden values, with a row for each mask."""
    lines = []
    for seed in range(MASKS):
        given = y.mask(hidden := in_runs(y, seed))
        filled = {
            "impute": fg.impute(model, given).mean,
            "predict": fg.predict(model, given).mean,
            "linear interpolation": given.interpolate(limit_direction="both"),
        }
        lines.append(
            {name: np.mean((own - y).to_numpy()[hidden] ** 2) for name, own in filled.items()}
        )
    return pd.DataFrame(lines)


def london(folder: Path) -> tuple[nx.Graph, dict[str, pd.DataFrame]]:
    """Return the model that is fitted to the training days, and those days and the test days."""
    G = fg.transport_graph(fg.read_network(folder / "london/network.graphml"))
    days = {name: fg.read_counts(folder / f"london/{name}.csv", G) for name in ("train", "test")}
    return fg.fit(G, days["train"], season="auto").model, days


def main() -> None:
    """Print the RMSE of each method."""
    if "FGFILTER_DATA" not in os.environ:
        sys.exit("Set FGFILTER_DATA to the folder of real data.")
    model, days = london(Path(os.environ["FGFILTER_DATA"]))
    for name, y in days.items():
        errors = squared_errors(model, y)
        wins = (errors["impute"] < errors["predict"]).sum()
        print(f"{name}: {np.sqrt(errors.mean()).round(2).to_dict()}")
        print(f"  impute beats predict under {wins} of {MASKS} masks")


if __name__ == "__main__":
    main()
