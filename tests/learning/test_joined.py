"""Short sequences that are run as one teach what they teach one by one."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.methods import joined

ONCE = [[0, 0.7, 0.3], [0, 0.8, 0.2], [0, 0.4, 0.6]]
"""Only X_0 can be in the first state."""


@pytest.mark.parametrize("method", ["graph", "refined", "exact", "auto"])
@pytest.mark.parametrize("logit", [False, True])
def test_joined_sequences_give_the_same_fit(method, logit, monkeypatch):
    rng = np.random.default_rng(0)
    transition = fg.Logit(ONCE, {"x": 1 - np.eye(3)}) if logit else ONCE
    G = fg.edge_factors(nx.path_graph(4), fg.Poisson(3.0), states=3, transition=transition)
    x = [pd.DataFrame({"x": rng.normal(size=rows)}) for rows in (1, 7, 3, 12, 2)]
    drawn = [fg.simulate(G, len(own), rng, covariates=own if logit else None) for own in x]
    y, states = zip(*[(own.observations, own.states[[1]][:2]) for own in drawn], strict=True)
    given = {"covariates": x, "states": states, "method": method, "max_iter": 3}
    together = fg.fit(G, y, **given)
    monkeypatch.setattr(joined, "_SHORT", 0)
    apart = fg.fit(G, y, **given)
    assert_allclose(together.history, apart.history, rtol=1e-11)
    for node in range(4):
        assert_allclose(
            *(own.model.nodes[node]["initial"] for own in (together, apart)), atol=1e-11
        )


def test_an_impossible_value_is_named_by_its_own_row():
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=np.eye(2))
    G.add_node("y", emission=fg.Categorical(np.eye(2)))
    with pytest.raises(fg.ImpossibleObservationError, match="in row 2,"):
        fg.fit(G, [{"y": [0] * 5}, {"y": [1, 1, 0]}])
