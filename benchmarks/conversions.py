"""Turn each city's published files into a GraphML network and tables of counts."""

from __future__ import annotations

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from scipy.io import loadmat

from examples.london import STATIONS, read_oyster
from fgfilter.cli.study import london_network

# The order of the links sets that of the segments, and so the random starts of a fit. These are
# the authors' links in their order, as positions in STATIONS.
_LONDON_LINKS = {
    0: (8, 16, 18, 7),
    1: (4, 8, 17, 2),
    2: (3, 9),
    3: (17, 14),
    4: (13, 14),
    5: (16, 11, 19),
    6: (15, 12),
    7: (9,),
    10: (15, 13),
    11: (18,),
    12: (19,),
}
# Hangzhou's network has one station more than its counts. That this is the one is an assumption.
_UNCOUNTED = "S54"


def london(folder: Path, train: Path, test: Path) -> None:
    """Write the authors' arrays with labels, and the package's network in the authors' order."""
    packaged, network = london_network().nodes, nx.Graph()
    for station in STATIONS:
        network.add_node(station, lon=packaged[station]["lon"], lat=packaged[station]["lat"])
    for start, ends in _LONDON_LINKS.items():
        network.add_edges_from((STATIONS[start], STATIONS[end]) for end in ends)
    nx.write_graphml(network, folder / "network.graphml")
    _write(read_oyster(train, ("Mon", "Tue", "Wed")), folder / "train.csv")
    _write(read_oyster(test, ("Thu", "Fri")), folder / "test.csv")


def montevideo(folder: Path, published: Path) -> None:
    """Write the bus stops and their hourly boardings, from one file of nodes and links."""
    content, network = json.loads(published.read_bytes()), nx.DiGraph()
    for stop in content["nodes"]:
        # Despite their names, these are projected coordinates in metres.
        network.add_node(stop["bus_stop"], x=float(stop["lon"]), y=float(stop["lat"]))
    for link in content["links"]:
        network.add_edge(link["source"], link["target"], metres=float(link["weight"]))
    nx.write_graphml(network, folder / "network.graphml")
    boardings = pd.DataFrame({f"{stop['bus_stop']}:in": stop["y"] for stop in content["nodes"]})
    boardings.index = pd.date_range("2020-10-01", periods=len(boardings), freq="h")
    _write(boardings, folder / "boardings.csv")


def hangzhou(folder: Path, adjacency: Path, inflow: Path, outflow: Path) -> None:
    """Write the metro and its counts, from a matrix and two arrays ``(station, day, time)``."""
    matrix = pd.read_csv(adjacency, index_col=0).to_numpy()
    stations, network = [f"S{number}" for number in range(len(matrix))], nx.Graph()
    network.add_nodes_from(stations)
    network.add_edges_from((stations[i], stations[j]) for i, j in np.argwhere(matrix))
    nx.write_graphml(network, folder / "network.graphml")
    counted = [station for station in stations if station != _UNCOUNTED]
    counts = pd.DataFrame(
        {
            f"{station}:{flow}": days.ravel()
            for flow, path in {"in": inflow, "out": outflow}.items()
            for station, days in zip(counted, loadmat(path)[f"{flow}flow_tensor"], strict=True)
        }
    )
    times = pd.date_range("2019-01-01", periods=len(counts), freq="10min")
    _write(counts.set_axis(times.strftime("%Y-%m-%d %H:%M")), folder / "counts.csv")


def _write(counts: pd.DataFrame, path: Path) -> None:
    counts.astype(int).to_csv(path, index_label="time", lineterminator="\n")
