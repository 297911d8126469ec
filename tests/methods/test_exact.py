import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from tests import models, oracles


@pytest.mark.parametrize("seed", range(8))
def test_exact_equals_inference_on_the_product_space(seed):
    G = models.loopy(seed, size=6)
    y = models.observe(G, 7, seed, missing=0.2)
    truth = oracles.exact(G, y)
    for function, laws in ((fg.filter, truth.filtered), (fg.smooth, truth.smoothed)):
        posterior = function(G, y, radius=0, method="exact")
        oracles.assert_marginals(posterior, laws)
        assert posterior.log_likelihood == pytest.approx(truth.log_likelihood, abs=1e-9)
        names = oracles.variables(G)[::-2]
        np.testing.assert_allclose(posterior.joint(names), laws.joint(names)[1:], atol=1e-10)


def test_exact_equals_enumeration_of_whole_paths():
    G = models.paper_chain(3)
    y = models.observe(G, 3)
    marginals, log_likelihood = oracles.enumerate_paths(G, y)
    posterior = fg.smooth(G, y, method="exact")
    np.testing.assert_allclose(posterior.marginals, marginals[1:], atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)


@pytest.mark.parametrize("size", [2, 7, 10])
def test_exact_equals_hmmlearn_on_the_product_space(size):
    G = models.paper_chain(size)
    y = models.observe(G, 12)
    marginals, log_likelihood = oracles.with_hmmlearn(G, y)
    posterior = fg.smooth(G, y, method="exact")
    np.testing.assert_allclose(posterior.marginals, marginals, atol=1e-9)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, abs=1e-9)


def test_exact_costs_only_as_much_as_each_component():
    H = nx.disjoint_union_all([nx.path_graph(3)] * 40)
    G = models.on_edges(H, seed=0)
    y = models.observe(G, 5)
    blocks = [list(component) for component in nx.connected_components(H)]
    truth = oracles.dense(G, y, 0, blocks)
    oracles.assert_marginals(fg.smooth(G, y, method="exact"), truth.smoothed)


def test_exact_on_a_large_component_is_refused_with_another_method_named():
    G = models.paper_chain(2000)
    with pytest.raises(fg.TooExpensiveError, match="method='graph'"):
        fg.smooth(G, np.zeros((2, 1999)), method="exact")


@pytest.mark.parametrize("seed", range(4))
def test_exact_em_never_lowers_the_likelihood(seed):
    G = models.loopy(seed, size=6, kinds=("gaussian", "poisson"))
    y = models.observe(G, 40, seed, missing=0.1)
    result = fg.fit(G, y, method="exact", prior=0, max_iter=15, tol=0)
    trace = result.history["log_likelihood"].to_numpy()
    assert np.diff(trace).min() > -1e-9
    assert trace[-1] > trace[0] + 1
    assert trace[0] == pytest.approx(oracles.exact(G, y).log_likelihood, abs=1e-9)


def test_a_joint_across_blocks_is_the_product_of_their_marginals():
    G = models.loopy(3)
    y, partition = models.observe(G, 5), models.uneven_partition(G, 3)
    names = oracles.variables(G)[7:1:-1]
    expected = oracles.dense(G, y, 1, partition).smoothed.joint(names)[1:]
    np.testing.assert_allclose(fg.smooth(G, y, 1, partition).joint(names), expected, atol=1e-10)


@pytest.mark.parametrize("names", [[], [0, 0], [0, 99]])
def test_a_joint_needs_distinct_variables_of_the_model(names):
    G = models.paper_chain(3)
    with pytest.raises(fg.ModelError):
        fg.smooth(G, models.observe(G, 2)).joint(names)
