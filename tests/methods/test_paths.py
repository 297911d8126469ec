import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hmmlearn import hmm

import fgfilter as fg
from tests import models, oracles


def indices(G, states):
    return np.column_stack(
        [pd.Index(oracles.values(G, v)).get_indexer(states[v]) for v in oracles.variables(G)]
    )


def log_joint(G, y, path):
    names, total = oracles.variables(G), 0.0
    with np.errstate(divide="ignore"):
        for v, x in zip(names, path.T, strict=True):
            P = oracles.transition(G, [v])
            total += np.log(oracles.initial(G, [v]) @ P)[x[0]] + np.log(P[x[:-1], x[1:]]).sum()
    for f in oracles.factors(G):
        x = [path[:, names.index(v)] for v in oracles.scope(G, f)]
        total += oracles.log_table(G, f, y)[np.arange(len(path)), *x].sum()
    return total


def test_exact_decoding_is_hmmlearns_viterbi_path():
    G = models.on_edges(nx.cycle_graph(4), seed=3, states=3)
    y, names = models.observe(G, 80), oracles.variables(G)
    states = np.indices([3] * 4).reshape(4, -1).T
    peer = hmm.GaussianHMM(len(states), covariance_type="diag")
    emissions = {f: G.nodes[f]["emission"] for f in y}
    peer.means_ = np.column_stack(
        [e.scale * states[:, list(G[f])].sum(1) for f, e in emissions.items()]
    )
    peer.covars_ = np.tile([e.variance for e in emissions.values()], (len(states), 1))
    peer.transmat_ = oracles.transition(G, names)
    peer.startprob_ = oracles.initial(G, names) @ peer.transmat_
    np.testing.assert_array_equal(
        fg.decode(G, y, method="exact"), states[peer.predict(y.to_numpy())]
    )


@pytest.mark.parametrize("method", ["graph", "refined"])
@pytest.mark.parametrize("seed", range(4))
def test_no_single_change_improves_a_decoded_path(method, seed):
    G = models.loopy(seed, size=6)
    y = models.observe(G, 6, seed, missing=0.1).set_axis(list("abcdef"))
    partition = models.uneven_partition(G, seed) if seed % 2 else None
    states = fg.decode(G, y, partition=partition, method=method)
    assert list(states.index) == list(y.index)
    path = indices(G, states)
    score = log_joint(G, y, path)
    assert -np.inf < score <= log_joint(G, y, indices(G, fg.decode(G, y, method="exact"))) + 1e-9
    for (t, m), _ in np.ndenumerate(path):
        for state in range(len(oracles.values(G, states.columns[m]))):
            other = path.copy()
            other[t, m] = state
            assert log_joint(G, y, other) <= score + 1e-9


def test_exact_paths_are_as_frequent_as_their_probability():
    G = models.on_edges(nx.path_graph(2), seed=1)
    y = models.observe(G, 3)
    posterior = fg.smooth(G, y, method="exact")
    paths, counts = np.unique(posterior.sample(40_000, seed=0), axis=0, return_counts=True)
    expected = np.exp([log_joint(G, y, path) - posterior.log_likelihood for path in paths])
    assert expected.sum() > 0.999
    np.testing.assert_allclose(counts / 40_000, expected, atol=0.008)


@pytest.mark.parametrize("method", ["filter", "graph", "refined", "mean_field", "structured"])
def test_draws_have_the_posteriors_marginals(method):
    G = models.loopy(2, size=6)
    y = models.observe(G, 5)
    blocks = models.uneven_partition(G, 0) if method in ("graph", "refined") else None
    posterior = fg.filter(G, y) if method == "filter" else fg.smooth(G, y, 1, blocks, method=method)
    drawn = posterior.sample(8000, seed=1)
    frequencies = (drawn[..., None] == np.arange(posterior.marginals.shape[2])).mean(axis=0)
    np.testing.assert_allclose(frequencies, posterior.marginals, atol=0.025)
    np.testing.assert_array_equal(posterior.sample(3, seed=5), posterior.sample(3, seed=5))


def test_a_path_never_makes_a_forbidden_move():
    G = fg.edge_factors(
        nx.path_graph(5), fg.Gaussian(1, 4), states=2, transition=[[0.9, 0.1], [0, 1]]
    )
    y = models.observe(G, 30)
    assert np.diff(fg.smooth(G, y).sample(200, seed=0), axis=1).min() == 0
    assert fg.decode(G, y).diff().min().min() == 0


def test_very_many_draws_of_a_single_block_keep_their_law():
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=3, transition=[[0.2, 0.3, 0.5]] * 3)
    G.add_node("y", emission=fg.Gaussian(1, 1))
    drawn = fg.filter(G, {"y": [None]}).sample(50_000, seed=0)
    np.testing.assert_allclose(np.bincount(drawn.ravel()) / 50_000, [0.2, 0.3, 0.5], atol=0.01)
