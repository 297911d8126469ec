"""How often the bootstrap's intervals cover the truth. Run ``python -m benchmarks.intervals``."""

from __future__ import annotations

import argparse
import warnings
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

_MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
_STATIONARY = np.array([2 / 3, 1 / 3])
_TABLE = np.array([[0.8, 0.15, 0.05], [0.05, 0.15, 0.8]])
_ROWS = 400
_SETS = {"Gaussian": 80, "Categorical": 25}


def _chain(emission: fg.Emission, **attributes: Any) -> nx.Graph:
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, **attributes)
    G.add_node("y", emission=emission)
    return G


def covered(family: str, seed: int, refits: int, level: float) -> dict[str, float]:
    """Fit one data set, and return the share of each table's intervals that hold the truth."""
    rng, gaussian = np.random.default_rng(seed), family == "Gaussian"
    emission = fg.Gaussian(3.0, 1.0) if gaussian else fg.Categorical(_TABLE)
    y = fg.simulate(_chain(emission, transition=_MOVES), _ROWS, rng).observations
    y = y.mask(rng.random(y.shape) < 0.1)
    # From a random table the states come out in either order, so they have to be matched.
    start = fg.Gaussian() if gaussian else fg.Categorical(rng.dirichlet(np.ones(3), 2))
    result = fg.fit(_chain(start), y, method="exact", tol=1e-5)
    summary, order = result.summary(refits, level=level, seed=rng, progress=False), [0, 1]
    if not gaussian:
        order = np.argsort(result.model.nodes["y"]["emission"].table[:, 2]).tolist()
    truths = {
        "transitions": _MOVES[np.ix_(order, order)],
        "emissions": np.array([3.0, 1.0]) if gaussian else _TABLE[order],
        "stationary": _STATIONARY[order],
        "dwell_times": 1 / (1 - _MOVES.diagonal()[order]),
    }
    shares = {}
    for name, truth in truths.items():
        table, values = getattr(summary, name), truth.ravel()
        shares[name] = float(((table["lower"] <= values) & (values <= table["upper"])).mean())
    return shares


def main() -> None:
    """Print the coverage of each table, and of all four with its standard error."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=1, help="multiplies the number of data sets")
    parser.add_argument("--refits", type=int, default=19)
    parser.add_argument("--level", type=float, default=0.9)
    given = parser.parse_args()
    warnings.filterwarnings("ignore", ".*reached max_iter")
    for family, sets in _SETS.items():
        seeds = range(sets * given.scale)
        shares = pd.DataFrame([covered(family, seed, given.refits, given.level) for seed in seeds])
        overall = shares.mean(axis=1)
        each = ", ".join(f"{name} {share:.0%}" for name, share in shares.mean().items())
        print(f"{family}: {each}; all {overall.mean():.1%} +- {overall.sem():.1%}", flush=True)


if __name__ == "__main__":
    main()
