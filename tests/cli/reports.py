"""Simulated counts on a small network, and a way to write their report."""

import networkx as nx
import numpy as np
import pandas as pd

from fgfilter.cli.main import main

ODD = "</script><b>=1+1"
STATIONS = [ODD, "Bank", "Mile End", "Stratford", "Oval"]
LINKS = [(0, 1), (1, 2), (2, 3), (2, 4)]
TIMES = pd.date_range("2024-03-04", periods=24 * 12, freq="h")


def simulated():
    daily = 1.2 + np.sin(TIMES.hour.to_numpy() / 24 * 2 * np.pi)
    columns = [f"{station}:{flow}" for flow in ("in", "out") for station in STATIONS]
    counts = np.random.default_rng(0).poisson(np.outer(daily, 40 * np.arange(3, 13)))
    y = pd.DataFrame(counts, TIMES.rename("time"), columns)
    y.loc["2024-03-14 05:00":"2024-03-14 08:00", f"{ODD}:in"] *= 5
    return y


def network():
    G = nx.Graph((STATIONS[a], STATIONS[b]) for a, b in LINKS)
    for at, station in enumerate(STATIONS):
        G.add_node(station, x=float(at), y=float(at % 2))
    return G


def report(folder, y, *flags):
    y.to_csv(folder / "counts.csv")
    page = folder / "report.html"
    assert main(["report", str(folder / "counts.csv"), "-o", str(page), *flags]) == 0
    return page
