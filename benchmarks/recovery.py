"""Print how well `fit` recovers an epidemic's parameters from a wrong start and a few tests.

The data is simulated: SIS on 500 people over 100 rows, with 30% of them tested at each row.
"""

from __future__ import annotations

import argparse
import time

import networkx as nx
import numpy as np

import fgfilter as fg

TRUTH = {"rate": 0.04, "recovery": 0.1, "outside": 0.002}
STARTS = {
    "too fast": {"rate": 0.15, "recovery": 0.4, "outside": 0.02},
    "too slow": {"rate": 0.01, "recovery": 0.03, "outside": 0.02},
}
TEST = fg.Categorical([[0.98, 0.02], [0.1, 0.9]])


def epidemic(network: nx.Graph, rate: float, recovery: float, outside: float) -> nx.Graph:
    """Return SIS with one set of parameters for everyone, and tests whose errors are known."""
    matrix = [[1 - outside, outside], [recovery, 1 - recovery]]
    spread = fg.Contagion(matrix, ["I"], {"S": "I"}, rate)
    G = nx.Graph()
    G.add_nodes_from(network, states=["S", "I"], transition=spread, initial=[0.95, 0.05], tie="all")
    for person in network:
        G.add_node(f"test {person}", emission=TEST, fixed=True)
        G.add_edge(person, f"test {person}")
    return fg.couple(G, network)


def recover(start: dict[str, float], seed: int) -> list[str]:
    """Simulate an epidemic, fit it with the default settings, and return a line of the table."""
    network = nx.gnm_random_graph(500, 1500, seed=seed)
    y = fg.simulate(epidemic(network, **TRUTH), 100, seed=seed).observations
    y = y.where(np.random.default_rng([seed, 1]).random(y.shape) < 0.3)
    began = time.process_time()
    result = fg.fit(epidemic(network, **start), y)
    seconds = time.process_time() - began
    spread = result.model.nodes[0]["transition"]
    learnt = {"rate": spread.rate, "recovery": spread.matrix[1, 0], "outside": spread.matrix[0, 1]}
    errors = [f"{learnt[name] / TRUTH[name] - 1:+.1%}" for name in TRUTH]
    return [*errors, f"{len(result.history)} ({result.stop_reason})", f"{seconds:.0f}"]


def main() -> None:
    """Print a line for each start and seed."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.recovery", description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="how many epidemics (%(default)s)")
    options = parser.parse_args()
    print("| seed | start |", " | ".join(TRUTH), "| iterations | CPU s |")
    print("|---" * (4 + len(TRUTH)) + "|")
    for seed in range(options.seeds):
        for name, start in STARTS.items():
            print(f"| {seed} | {name} | {' | '.join(recover(start, seed))} |", flush=True)


if __name__ == "__main__":
    main()
