"""Short sequences that are run as one teach what they teach one by one."""

from unittest.mock import Mock

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.learning import executor
from fgfilter.methods import joined

ONCE = [[0, 0.7, 0.3], [0, 0.8, 0.2], [0, 0.4, 0.6]]
"""Only X_0 can be in the first state."""


@pytest.fixture
def passes(monkeypatch):
    """The number of sequences in each joined E-step that has run to its end."""
    sizes = []
    statistics = joined.JoinedPasses.statistics

    def spy(self, *arguments):
        sizes.append(1 + int(self.rows.restarts.sum()))
        return statistics(self, *arguments)

    monkeypatch.setattr(joined.JoinedPasses, "statistics", spy)
    return sizes


def short_sequences():
    G = fg.edge_factors(nx.path_graph(4), fg.Poisson(3.0), states=3, transition=ONCE)
    return G, [fg.simulate(G, 4, seed).observations for seed in range(3)]


@pytest.mark.parametrize("method", ["graph", "refined", "exact", "auto"])
@pytest.mark.parametrize("logit", [False, True])
def test_joined_sequences_give_the_same_fit(method, logit, passes, monkeypatch):
    rng = np.random.default_rng(0)
    transition = fg.Logit(ONCE, {"x": 1 - np.eye(3)}) if logit else ONCE
    G = fg.edge_factors(nx.path_graph(4), fg.Poisson(3.0), states=3, transition=transition)
    tables = [pd.DataFrame({"x": rng.normal(size=rows)}) for rows in (1, 7, 3, 12, 2)]
    drawn = [fg.simulate(G, len(x), rng, covariates=x if logit else None) for x in tables]
    y = [simulation.observations for simulation in drawn]
    states = [simulation.states[[1]][:2] for simulation in drawn]
    given = {"covariates": tables, "states": states, "method": method, "max_iter": 3}

    together = fg.fit(G, y, **given)
    assert passes == [5, 5, 5]

    passes.clear()
    monkeypatch.setattr(joined, "_SHORT", 0)
    apart = fg.fit(G, y, **given)
    assert passes == []

    assert_allclose(together.history, apart.history, rtol=1e-11)
    for node in range(4):
        initial = together.model.nodes[node]["initial"]
        assert_allclose(initial, apart.model.nodes[node]["initial"], atol=1e-11)


def test_sequences_are_joined_once_for_all_iterations(monkeypatch):
    spy = Mock(wraps=executor.joined)
    monkeypatch.setattr(executor, "joined", spy)
    fg.fit(*short_sequences(), max_iter=3, restarts=2, seed=0)
    assert spy.call_count == 1


def test_an_error_that_only_the_joined_sequences_meet_is_not_hidden(monkeypatch):
    broken = Mock(side_effect=fg.ModelError("only when joined"))
    monkeypatch.setattr(joined.JoinedPasses, "statistics", broken)
    with pytest.raises(fg.ModelError, match="only when joined"):
        fg.fit(*short_sequences())


def test_an_impossible_value_is_named_by_its_own_row():
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=np.eye(2))
    G.add_node("y", emission=fg.Categorical(np.eye(2)))
    with pytest.raises(fg.ImpossibleObservationError, match="in row 2,"):
        fg.fit(G, [{"y": [0] * 5}, {"y": [1, 1, 0]}])
