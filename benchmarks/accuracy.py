"""Print the errors of smoothing and learning, and across gaps in London's counts.

Those counts are read from the folder that FGFILTER_DATA names.
"""

from __future__ import annotations

import os
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

import fgfilter as fg

PAPER, STICKY = [[0.6, 0.4], [0.2, 0.8]], [[0.95, 0.05], [0.05, 0.95]]


def smoothing() -> pd.DataFrame:
    """Return the mean absolute error of the marginals against exact inference."""
    errors = {}
    for name, H, transition in (
        ("chain of 10", nx.path_graph(10), PAPER),
        ("chain of 10, sticky", nx.path_graph(10), STICKY),
        ("grid, 3 by 4", nx.grid_2d_graph(3, 4), PAPER),
    ):
        G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=transition, initial=[0, 1])
        y = fg.simulate(G, 500, seed=0).observations
        exact = fg.smooth(G, y, method="exact")
        errors[name] = {
            method: np.abs(fg.smooth(G, y, method=method).marginals - exact.marginals).mean()
            for method in ("graph", "refined", "structured", "mean_field")
        }
        ratio = fg.filter(G, y).log_likelihood / exact.log_likelihood
        errors[name]["log-likelihood, % off"] = 100 * abs(ratio - 1)
    return pd.DataFrame(errors).T


def automatic() -> pd.DataFrame:
    """Return the errors of "auto" where exact inference is over budget, and their estimates."""
    errors = {}
    for name, H, transition in (
        ("chain of 18", nx.path_graph(18), PAPER),
        ("chain of 18, sticky", nx.path_graph(18), STICKY),
        ("grid, 3 by 6, sticky", nx.grid_2d_graph(3, 6), STICKY),
    ):
        G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=transition, initial=[0, 1])
        y = fg.simulate(G, 500, seed=0).observations
        exact = fg.smooth(G, y, method="exact").marginals
        for method in ("auto", "refined", "graph"):
            found = fg.smooth(G, y, method=method, budget=1e6).marginals
            errors[name, method] = {"error": np.abs(found - exact).mean()}
        estimate = fg.diagnose(G, y, method="auto", budget=1e6).error
        errors[name, "auto"]["diagnose"] = estimate
    return pd.DataFrame(errors).T


def learning() -> pd.DataFrame:
    """Return the tied scale and variance that each method learns, averaged over 8 data sets."""
    H = nx.path_graph(10)
    truth = fg.edge_factors(H, fg.Gaussian(2, 4), states=2, transition=PAPER, initial=[0, 1])
    G = fg.edge_factors(H, fg.Gaussian(), states=2)
    nx.set_node_attributes(G, {node: "emission" in G.nodes[node] for node in G}, "tie")
    data = [fg.simulate(truth, 200, seed=seed).observations for seed in range(8)]
    learnt = {}
    for method in ("graph", "refined", "exact"):
        emissions = [fg.fit(G, y, method=method).model.nodes["0--1"]["emission"] for y in data]
        learnt[method] = pd.DataFrame([emission.parameters for emission in emissions]).mean()
    return pd.DataFrame(learnt).T


def rmse(predicted: pd.DataFrame, y: pd.DataFrame) -> float:
    """Return the root mean square error over all cells."""
    return float(np.sqrt(((predicted.loc[y.index] - y) ** 2).to_numpy().mean()))


def london(folder: Path) -> pd.Series:
    """Return the scores of a daily season on the two held-out days."""
    G = fg.transport_graph(fg.read_network(folder / "network.graphml"))
    train, test = (fg.read_counts(folder / f"{name}.csv", G) for name in ("train", "test"))
    model, scores = fg.fit(G, train, season=145).model, {}
    for name, gap in (("no", slice(0)), ("night", slice(131, 171)), ("peak", slice(231, 271))):
        hidden = test.astype(float)
        hidden.iloc[gap] = np.nan
        scores[f"RMSE, {name} gap"] = rmse(fg.predict(model, hidden).mean, test[1:])
    return pd.Series(scores)


def main() -> None:
    """Print each table."""
    print("Smoothing (simulated)", smoothing().round(4).to_string(), sep="\n", end="\n\n")
    print("Auto (simulated)", automatic().round(5).to_string(na_rep=""), sep="\n", end="\n\n")
    print("Learning (simulated)", learning().round(3).to_string(), sep="\n", end="\n\n")
    if not (data := os.environ.get("FGFILTER_DATA")):
        print("Set FGFILTER_DATA to the folder of real data for London.")
        return
    print("London", london(Path(data) / "london").round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
