"""Draw the time of a smoother against the number of chains."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import networkx as nx
from matplotlib.figure import Figure

from .peers import ProductSpace, ours, with_dynamax, with_hmmlearn
from .timing import side_by_side, simulated

_MANY = (4, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)


def draw(path: Path) -> None:
    """Time each smoother on the paper's chain, for as many chains as it can bear."""
    contenders = {
        "hmmlearn": ((4, 6, 8, 10, 11), "#000000", "s", with_hmmlearn),
        "dynamax": ((4, 6, 8, 10, 12), "#D55E00", "D", with_dynamax),
        'fgfilter, "exact"': ((4, 6, 8, 10, 12, 14, 16, 18), "#009E73", "^", "exact"),
        'fgfilter, "refined"': (_MANY, "#56B4E9", "v", "refined"),
        'fgfilter, "graph"': (_MANY, "#0072B2", "o", "graph"),
    }
    figure = Figure(figsize=(8, 5), layout="constrained")
    ax = figure.add_subplot()
    for name, (counts, colour, marker, how) in contenders.items():
        times = []
        for chains in counts:
            G, y = simulated(nx.path_graph(chains))
            make = (
                partial(ours, G, method=how)
                if isinstance(how, str)
                else partial(how, ProductSpace(G, chains))
            )
            times += side_by_side({0: make(y.to_numpy())}, 3).values()
        ax.loglog(counts, times, color=colour, marker=marker, label=name)
    ax.set(title="Smoothing 500 simulated rows", xlabel="two-state chains", ylabel="seconds")
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)
