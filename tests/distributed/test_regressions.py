"""Lags and covariates reach the shards, across the ends of windows."""

import dask.array as da
import networkx as nx
import numpy as np
from numpy.testing import assert_allclose

import fgfilter as fg


def test_a_cluster_smooths_and_fits_regressions_as_one_process_does(client, steps):
    steps(7)
    rng = np.random.default_rng(0)
    emission = fg.StateRegression(
        rng.normal(size=(2, 2)), {"x": rng.normal(size=(2, 2))}, 1.0, rng.random((2, 2, 2)) / 3
    )
    G = fg.edge_factors(nx.path_graph(6), emission, states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
    x = {"x": rng.normal(size=60)}
    y = fg.simulate(G, 60, seed=0, covariates=x).observations
    far = {"covariates": x, "client": client, "shards": 2}
    lazy = da.from_array(y.to_numpy(), chunks=20)
    assert_allclose(fg.smooth(G, lazy, **far)[2], fg.smooth(G, y, covariates=x)[2], atol=1e-9)
    there = fg.fit(G, y, max_iter=1, **far).model.nodes["2--3"]["emission"]
    here = fg.fit(G, y, max_iter=1, covariates=x).model.nodes["2--3"]["emission"]
    assert_allclose(there.lags, here.lags, atol=1e-8)


def test_a_cluster_imputes_and_fits_lags_on_chains_with_durations(client):
    G = nx.Graph([("a", "y"), ("b", "z")])
    visits = fg.SemiMarkov([[0, 1], [1, 0]], [[0, 0.3, 0.7], [0.5, 0.5]])
    G.add_nodes_from("ab", states=2, transition=visits)
    G.add_nodes_from("yz", emission=fg.StateRegression([0, 2], None, 0.5, [[0.9], [0.6]]))
    y = fg.simulate(G, 40, seed=0).observations
    y.iloc[[7, 8, 20]] = np.nan
    far = {"client": client, "shards": 2}
    assert_allclose(fg.impute(G, y, **far).mean, fg.impute(G, y).mean)
    there = fg.fit(G, y, max_iter=1, **far).model.nodes["z"]["emission"]
    assert_allclose(there.lags, fg.fit(G, y, max_iter=1).model.nodes["z"]["emission"].lags)
