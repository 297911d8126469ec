"""`Logit` transitions, known states and `impute` give on a cluster what they give here."""

import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg


@pytest.mark.parametrize(
    ("method", "lazy"),
    [("refined", False), ("graph", True), ("auto", False), ("structured", False)],
)
def test_a_cluster_gives_the_local_answers(client, submitted, method, lazy):
    rng, logit = np.random.default_rng(0), fg.Logit(np.full((2, 2), 0.5), {"x": [[0, 1], [-2, 0]]})
    H = nx.disjoint_union(nx.path_graph(40), nx.path_graph(3))
    G = fg.edge_factors(H, fg.Gaussian(2.0, 1.0), states=2, transition=logit)
    G.nodes[5]["transition"] = [[0.9, 0.1], [0.2, 0.8]]
    x = pd.DataFrame({"x": rng.normal(size=60)})
    states, y = fg.simulate(G, len(x), seed=0, covariates=x)
    y, states = (table.mask(rng.random(table.shape) < 0.4) for table in (y, states.iloc[:, ::3]))
    here = {"method": method, "covariates": x, "states": states}
    there, given = (
        here | {"client": client, "shards": 2},
        da.from_array(y.to_numpy()) if lazy else y,
    )

    found, expected = fg.smooth(G, given, **there), fg.smooth(G, y, **here)
    assert submitted
    assert_allclose(np.asarray(found.marginals), expected.marginals, atol=1e-10)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)
    assert_allclose(fg.impute(G, y, **there).mean, fg.impute(G, y, **here).mean, atol=1e-10)
    models = fg.fit(G, given, max_iter=2, **there).model, fg.fit(G, y, max_iter=2, **here).model
    for node in (0, 19, 20, 42):
        assert_allclose(*(m.nodes[node]["transition"].coefficients["x"] for m in models), atol=1e-8)
