"""The Graph Filter and the Graph Smoother against independent answers."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models, oracles


def assert_equals_dense(G, y, radius, partition=None):
    expected = oracles.dense(G, y, radius, partition)
    arguments = {"radius": radius, "partition": partition, "method": "graph"}
    oracles.assert_marginals(fg.filter(G, y, **arguments), expected.filtered)
    oracles.assert_marginals(fg.smooth(G, y, **arguments), expected.smoothed)


@pytest.mark.parametrize(("function", "name"), [("filter", "filtered"), ("smooth", "smoothed")])
def test_london_equals_the_authors_output(data, function, name):
    G, y, reference = models.london(data)
    posterior = getattr(fg, function)(G, y, radius=0)
    assert list(posterior.variables) == reference["segments"].tolist()
    assert_allclose(posterior.marginals, reference[name][1:], rtol=0, atol=1e-10)
    assert_allclose(posterior.initial, reference[name][0], rtol=0, atol=1e-10)


@pytest.mark.parametrize("blocks", ["single", "uneven"])
@pytest.mark.parametrize("radius", [0, 1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_random_loopy_models_equal_the_dense_algorithms(seed, radius, blocks):
    G = models.loopy(seed)
    partition = models.uneven_partition(G, seed) if blocks == "uneven" else None
    assert_equals_dense(G, models.observe(G, 5, seed, missing=0.2), radius, partition)


@given(
    seed=st.integers(0, 10**6),
    size=st.integers(2, 8),
    radius=st.integers(0, 2),
    kinds=st.sampled_from([("poisson",), ("gaussian", "poisson"), ("gaussian", "callable")]),
    blocks=st.booleans(),
    missing=st.sampled_from([0.0, 0.5]),
)
def test_any_small_model_equals_the_dense_algorithms(seed, size, radius, kinds, blocks, missing):
    G = models.loopy(seed, size, kinds)
    partition = models.uneven_partition(G, seed) if blocks else None
    assert_equals_dense(G, models.observe(G, 3, seed, missing), radius, partition)


@pytest.mark.parametrize("radius", [0, 1, 2])
def test_the_papers_chain_equals_the_dense_algorithms(radius):
    G = models.paper_chain(10)
    assert_equals_dense(G, models.observe(G, 20), radius)


@pytest.mark.parametrize("radius", [0, 1])
@pytest.mark.parametrize("partition", [None, [[(i, j) for j in range(4)] for i in range(3)]])
def test_a_grid_equals_the_dense_algorithms(radius, partition):
    G = models.grid(3, 4)
    assert_equals_dense(G, models.observe(G, 5, missing=0.1), radius, partition)


def test_the_default_is_radius_one_with_a_block_for_each_variable():
    G = models.paper_chain(8)
    y = models.observe(G, 5)
    oracles.assert_marginals(fg.smooth(G, y), oracles.dense(G, y, 1).smoothed)


def test_a_radius_past_the_diameter_makes_the_first_row_exact():
    G = models.loopy(3, size=6)
    y = models.observe(G, 1)
    oracles.assert_marginals(fg.filter(G, y, radius=1000), oracles.exact(G, y).filtered)


@pytest.mark.parametrize("seed", range(6))
def test_one_block_equals_enumeration_of_paths(seed):
    G = models.loopy(seed, size=3)
    y = models.observe(G, 3, seed, missing=0.2)
    marginals, log_likelihood = oracles.enumerate_paths(G, y)
    posterior = fg.smooth(G, y, radius=0, partition=[oracles.variables(G)[::-1]])
    assert_allclose(posterior.marginals, marginals[1:], rtol=0, atol=1e-10)
    assert_allclose(posterior.initial, marginals[0], rtol=0, atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, abs=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_one_block_equals_forward_backward(seed):
    G = models.loopy(seed, size=6)
    y = models.observe(G, 12, seed, missing=0.2)
    expected, partition = oracles.exact(G, y), [oracles.variables(G)]
    for function, laws in [(fg.filter, expected.filtered), (fg.smooth, expected.smoothed)]:
        posterior = function(G, y, partition=partition)
        oracles.assert_marginals(posterior, laws)
        assert posterior.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)


@pytest.mark.parametrize("emission", [models.random_gaussian, models.random_poisson])
@pytest.mark.parametrize("chains", [1, 3])
def test_a_single_chain_and_a_single_block_equal_hmmlearn(chains, emission):
    G = models.on_edges(nx.path_graph(chains), seed=1, states=4, emission=emission)
    models.add_factor(G, "own", [0], emission(np.random.default_rng(2)))
    y = models.observe(G, 200)
    marginals, log_likelihood = oracles.with_hmmlearn(G, y)
    posterior = fg.smooth(G, y, partition=[range(chains)] if chains > 1 else None)
    assert_allclose(posterior.marginals, marginals, rtol=0, atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, rel=1e-12)


def test_the_log_likelihoods_of_separate_components_add_up():
    parts = [models.small()[0], models.paper_chain(3)]
    G = nx.union(*parts)
    y = models.observe(G, 8, missing=0.2)
    posterior = fg.filter(G, y, partition=[oracles.variables(part) for part in parts])
    expected = sum(oracles.exact(part, y).log_likelihood for part in parts)
    assert posterior.log_likelihood == pytest.approx(expected, abs=1e-10)


def test_the_approximate_log_likelihood_is_close_on_the_papers_chain():
    G = models.paper_chain(7)
    y = models.observe(G, 100)
    expected = oracles.exact(G, y).log_likelihood
    assert fg.filter(G, y, radius=1).log_likelihood == pytest.approx(expected, rel=2e-3)


def test_the_log_likelihood_of_one_row_is_exact_when_the_radius_covers_the_graph():
    G = models.loopy(1, size=6)
    y = models.observe(G, 1)
    expected = oracles.exact(G, y).log_likelihood
    assert fg.filter(G, y, radius=6).log_likelihood == pytest.approx(expected, abs=1e-10)


def test_no_observations_have_log_likelihood_zero():
    G, y = models.small()
    assert fg.filter(G, y * np.nan).log_likelihood == pytest.approx(0.0, abs=1e-12)
