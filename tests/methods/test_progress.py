"""A progress bar counts the work that a method really does."""

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.methods.auto import choice


@pytest.mark.parametrize("network", [nx.path_graph(4), nx.Graph([(0, 1), (2, 3)])])
@pytest.mark.parametrize("method", ["graph", "refined", "exact", "auto", "beam"])
@pytest.mark.parametrize("call", [fg.smooth, fg.decode])
def test_a_bar_ends_at_its_total(capsys, call, method, network):
    G = fg.edge_factors(network, fg.Poisson(2.0), states=2, transition=np.full((2, 2), 0.5))
    y = fg.simulate(G, 9, 0).observations
    call(G, y, partition=[[0, 1], [2, 3]], method=method, progress=True)
    assert f"{call.__name__}: 100%" in capsys.readouterr().err


def test_the_bar_of_auto_ends_where_its_blocks_share_no_factor(capsys, monkeypatch):
    monkeypatch.setattr(choice, "_EXACT_CELLS", -1)
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(2.0), states=2, transition=np.eye(2))
    posterior = fg.smooth(G, fg.simulate(G, 9, 0).observations, method="auto", progress=True)
    assert posterior.method.startswith("refinement")
    assert "smooth: 100%" in capsys.readouterr().err
