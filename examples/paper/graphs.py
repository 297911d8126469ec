"""Figures 4 and 5: the chain's factor graph, and neighbourhoods that do not grow with it."""

import matplotlib.pyplot as plt
import networkx as nx
import pandas as pd

import fgfilter as fg

from .chain import chain
from .report import Report

RADII = (0, 1)


def run(report: Report) -> None:
    G = in_two_rows(chain(7))
    figure, axes = plt.subplots(len(RADII), figsize=(10, 6), layout="constrained")
    for ax, radius in zip(axes, RADII, strict=True):
        fg.plot.neighbourhood(G, 4, radius, ax=ax).set_axis_off()
    report.figure("chain_graph", figure)

    sizes = [
        {"chains": chains, "radius": radius, **largest_neighbourhood(chain(chains), radius)}
        for radius in RADII
        for chains in (3, 5, 7, 50)
    ]
    report.table("chain_neighbourhoods", pd.DataFrame(sizes))


def in_two_rows(G: nx.Graph) -> nx.Graph:
    """Place the variables along a line, and each factor above the two that it sees."""
    for node, attributes in G.nodes(data=True):
        attributes["pos"] = (min(G[node]) + 0.5, 1.0) if "emission" in attributes else (node, 0.0)
    return G


def largest_neighbourhood(G: nx.Graph, radius: int) -> dict[str, int]:
    """Count the most variables, and the most factors, in any variable's neighbourhood."""
    variables = {node for node in G if "emission" not in G.nodes[node]}
    near = [set(fg.neighbourhood(G, variable, radius)) for variable in variables]
    return {
        "variables": max(len(nodes & variables) for nodes in near),
        "factors": max(len(nodes - variables) for nodes in near),
    }
