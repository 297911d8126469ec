import io
import shlex
from typing import NamedTuple

import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.cli.main import main


class Ending(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def table(self):
        assert self.status == 0, self.err
        return pd.read_csv(io.StringIO(self.out), index_col="time", dtype=str).map(float)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda line: Ending(main(shlex.split(line)), *capsys.readouterr())


@pytest.fixture
def town(run):
    """Write net.graphml, counts.csv and model.json, and return the model and the counts."""
    network = nx.path_graph(["Bank", "Mile End", "=Bow", "Zürich"])
    nx.write_graphml(network, "net.graphml")
    G = fg.transport_graph(network, 3, fg.Poisson(4.0))
    y = fg.simulate(G, 36, seed=0).observations
    y.index = pd.date_range("2024-03-01", periods=36, freq="2h", name="time")
    y.to_csv("counts.csv")
    fg.save(G, "model.json")
    return G, y
