"""Tables 1 and 2, and Figures 9 to 12: EM from random starts, with each kind of E-step."""

from itertools import product
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from tqdm import tqdm

import fgfilter as fg

from .chain import chain
from .panels import COLOURS, legend_beside, panels
from .report import Report

STEPS = 200
SCALE, VARIANCE = 2.0, 4.0
METHODS: dict[str, dict[str, Any]] = {
    "graph, radius 0": {"method": "graph", "radius": 0},
    "graph, radius 1": {"method": "graph", "radius": 1},
    "mean_field": {"method": "mean_field", "sweeps": 20},
    "structured": {"method": "structured", "sweeps": 20},
    "exact": {"method": "exact"},
}
LABELS = {
    "c": "$c$",
    "variance": r"$\sigma^2$",
    "initial_0": r"$\mu_0(0)$",
    "initial_1": r"$\mu_0(1)$",
    "p_00": "$p(0,0)$",
    "p_01": "$p(0,1)$",
    "p_10": "$p(1,0)$",
    "p_11": "$p(1,1)$",
}
PRINTED = {
    3: {
        "graph, radius 0": (1.753, 4.642, 0.137, 0.863, 0.072, 0.928, 0.518, 0.482),
        "graph, radius 1": (1.779, 4.542, 0.001, 0.999, 0.075, 0.925, 0.549, 0.451),
        "mean_field": (1.498, 6.562, 0.384, 0.616, 0.075, 0.925, 0.084, 0.916),
        "structured": (1.960, 6.223, 0.393, 0.607, 0.362, 0.638, 0.385, 0.615),
    },
    10: {
        "graph, radius 0": (1.740, 4.790, 0.206, 0.794, 0.492, 0.508, 0.094, 0.906),
        "graph, radius 1": (1.765, 4.651, 0.496, 0.504, 0.556, 0.444, 0.096, 0.904),
        "mean_field": (1.833, 6.260, 0.469, 0.531, 0.343, 0.657, 0.336, 0.664),
        "structured": (1.423, 5.804, 0.026, 0.974, 0.044, 0.956, 0.040, 0.960),
    },
}
"""The paper's Tables 1 and 2 by number of chains, in the order of `LABELS`."""


def run(report: Report) -> None:
    starts, iterations = (2, 8) if report.quick else (20, 100)
    for table, chains in enumerate(PRINTED, start=1):
        y = observations(chains, seed=0)
        cases = list(product(METHODS, range(starts)))
        traces = pd.concat(
            {
                (method, start): trace(random_start(chains, start), y, method, iterations)
                for method, start in tqdm(cases, f"table {table}", leave=False, disable=None)
            },
            names=["method", "start"],
        )
        report.table(f"table_{table}", summarise(traces, chains))

        title = f"EM on {chains} simulated chains from {starts} starts"
        first = 7 + 2 * table
        report.figure(
            f"em_{chains}_emission",
            draw(traces, [["c"], ["variance"]], f"{title}: the emission (Figure {first})"),
        )
        laws = [["initial_0", "initial_1"], ["p_00", "p_01", "p_10", "p_11"]]
        report.figure(
            f"em_{chains}_dynamics",
            draw(traces, laws, f"{title}: initial law and transitions (Figure {first + 1})"),
        )


def observations(chains: int, seed: int) -> pd.DataFrame:
    return fg.simulate(chain(chains, SCALE, VARIANCE), STEPS, seed=seed).observations


def random_start(chains: int, number: int) -> nx.Graph:
    """Draw start `number`, which is the same for every method."""
    rng = np.random.default_rng([1, number])
    laws = rng.dirichlet([1.0, 1.0], size=3)
    return chain(chains, rng.uniform(0.5, 4.0), rng.uniform(1.0, 8.0), laws[1:], laws[0])


def parameters(G: nx.Graph) -> pd.Series:
    """Read the parameters that all of a chain's variables and factors share."""
    variable, emission = G.nodes[1], G.nodes["1--2"]["emission"]
    laws = [*variable["initial"], *np.ravel(variable["transition"])]
    return pd.Series([emission.scale, emission.variance, *laws], index=list(LABELS))


def trace(start: nx.Graph, y: pd.DataFrame, method: str, iterations: int) -> pd.DataFrame:
    """Run maximum-likelihood EM, and return the parameters at the start and after each step."""
    rows = [parameters(start)]
    fg.fit(
        start,
        y,
        **METHODS[method],
        prior=0,
        max_iter=iterations,
        tol=0,
        progress=False,
        callback=lambda result: rows.append(parameters(result.model)),
    )
    return pd.DataFrame(rows).rename_axis("iteration")


def summarise(traces: pd.DataFrame, chains: int) -> pd.DataFrame:
    """Summarise the final estimates over the starts, beside the paper's."""
    final = traces.groupby(["method", "start"], sort=False).last()
    rows = {("true values", "model"): parameters(chain(chains, SCALE, VARIANCE))}
    for method in METHODS:
        rows[method, "mean"] = final.loc[method].mean()
        # One start that ends at a poor local maximum moves the mean, which the paper prints.
        rows[method, "median"] = final.loc[method].median()
        rows[method, "sd over starts"] = final.loc[method].std()
        if method in PRINTED[chains]:
            rows[method, "printed"] = pd.Series(PRINTED[chains][method], index=list(LABELS))
    return pd.DataFrame(rows).T.rename_axis(["method", "source"]).round(3)


def draw(traces: pd.DataFrame, groups: list[list[str]], title: str) -> Figure:
    """Draw a row of panels for each group of parameters, and a column for each method."""
    figure, axes = panels(len(groups), len(METHODS), title)
    for row, names in zip(axes, groups, strict=True):
        for ax, method in zip(row, METHODS, strict=True):
            draw_panel(ax, traces.loc[method, names])
        row[0].set_ylabel(LABELS[names[0]] if len(names) == 1 else "probability")
        legend_beside(row[-1])
    for top, bottom, method in zip(axes[0], axes[-1], METHODS, strict=True):
        top.set_title(method)
        bottom.set_xlabel("EM iteration")
    return figure


def draw_panel(ax: Axes, traces: pd.DataFrame) -> None:
    truth = parameters(chain(2, SCALE, VARIANCE))
    for name, colour in zip(traces, COLOURS, strict=False):
        ax.plot(traces[name].unstack("start"), color=colour, linewidth=0.7, alpha=0.55)
        ax.plot([], color=colour, label=LABELS[name])
        ax.axhline(truth[name], color=colour, linestyle="--", linewidth=1.4)
    ax.plot([], "k--", label="true value")
