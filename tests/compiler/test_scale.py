"""Wide factors, many chains and long series."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp
from scipy.stats import binom, norm, poisson

import fgfilter as fg
from tests import models, oracles


def hub(emission):
    G = nx.Graph()
    G.add_nodes_from(range(40), states=2, transition=models.PAPER_TRANSITION, initial=[0.9, 0.1])
    models.add_factor(G, "hub", range(40), emission)
    return G


@pytest.mark.parametrize("radius", [0, 2])
@pytest.mark.parametrize(
    ("emission", "log_density"),
    [
        (fg.Poisson(rate=1.5), lambda y, s: poisson.logpmf(y, 1.5 * s)),
        (fg.Gaussian(scale=1.5, variance=1e-6), lambda y, s: norm.logpdf(y, 1.5 * s, 1e-3)),
    ],
    ids=["poisson", "sharp gaussian"],
)
def test_a_hub_over_40_like_chains_follows_the_binomial_law(emission, log_density, radius):
    y, sums = [20, 51, 0, 33, 400], np.arange(41)
    on, expected, log_likelihood = 0.1, [], 0.0
    for value in y:
        evidence = log_density(value, sums)
        weight = binom.logpmf(sums, 40, 0.4 + 0.4 * on) + (evidence - evidence.max())
        log_likelihood += logsumexp(weight) + evidence.max()
        on = np.exp(weight - logsumexp(weight)) @ sums / 40
        expected.append([on] * 40)
    posterior = fg.filter(hub(emission), {"hub": y}, radius=radius)
    assert_allclose(posterior.marginals[:, :, 1], expected, rtol=0, atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, rel=1e-10)


def test_a_hub_over_40_unlike_chains_follows_the_convolution_of_their_laws():
    rng = np.random.default_rng(0)
    G = nx.Graph()
    for i in range(40):
        models.add_random_variable(G, rng, i, 2 + i % 3)
    models.add_factor(G, "hub", range(40), fg.Poisson(rate=2.0))
    priors = [oracles.initial(G, [i]) @ oracles.transition(G, [i]) for i in range(40)]
    posterior = fg.filter(G, {"hub": [130]})
    for i, prior in enumerate(priors):
        rest = np.ones(1)
        for other in priors[:i] + priors[i + 1 :]:
            rest = np.convolve(rest, other)
        sums = np.add.outer(np.arange(len(prior)), np.arange(len(rest)))
        weight = prior * (poisson.pmf(130, 2.0 * sums) @ rest)
        assert_allclose(posterior[i].iloc[0], weight / weight.sum(), rtol=0, atol=1e-10)


@pytest.mark.parametrize("radius", [0, 1])
@pytest.mark.parametrize("partition", [None, [[0, 11], [3, 4, 5]]])
def test_wide_factors_that_overlap_equal_the_dense_algorithms(radius, partition):
    rng = np.random.default_rng(1)
    G = nx.Graph()
    for i in range(12):
        models.add_random_variable(G, rng, i, [2, [1, 2], [2, 1, 0], [0, 2]][i % 4], zeros=True)
    models.add_factor(G, "west", range(8), fg.Poisson(rate=1.5))
    models.add_factor(G, "east", range(5, 12), fg.Gaussian(scale=1.0, variance=1.0))
    models.add_factor(G, "link", [0, 11], fg.Poisson(rate=3.0))
    y = models.observe(G, 4, missing=0.1)
    posterior = fg.smooth(G, y, radius=radius, partition=partition)
    oracles.assert_marginals(posterior, oracles.dense(G, y, radius, partition).smoothed)


@pytest.fixture(scope="module", params=["chain", "grid"])
def large(request):
    if request.param == "chain":
        G, radius = models.on_edges(nx.cycle_graph(1500), seed=0), 1
        partition = [[i, i + 1] for i in range(0, 1500, 50)]
    else:
        G, radius, partition = models.grid(38, 40), 0, None
    y = models.observe(G, 4, missing=0.1)
    expected = oracles.dense(G, y, radius, partition)
    return G, y, {"radius": radius, "partition": partition}, expected


@pytest.mark.parametrize("workers", [1, 2])
def test_1500_chains_equal_the_dense_algorithms(large, workers):
    G, y, arguments, expected = large
    oracles.assert_marginals(fg.filter(G, y, workers=workers, **arguments), expected.filtered)
    oracles.assert_marginals(fg.smooth(G, y, workers=workers, **arguments), expected.smoothed)


@pytest.mark.parametrize("workers", [1, 2])
def test_hard_numbers_among_many_chains_give_the_right_answer(workers):
    G = models.paper_chain(1100)
    y = models.observe(G, 3)
    for i in (100, 511, 512, 1050):
        G.nodes[i].update(transition=np.eye(2), initial=[0.5, 0.5])
        y.loc[:1, f"{i}--{i + 1}"] = [-2000.0, 2001.0]
    expected = oracles.dense_in_logs(G, y, 0).smoothed
    oracles.assert_marginals(fg.smooth(G, y, radius=0, workers=workers), expected, atol=1e-8)


@pytest.mark.parametrize("workers", [1, 2])
def test_the_earliest_impossible_row_among_many_chains_is_named(workers):
    G = models.paper_chain(1100)
    y = models.observe(G, 6).assign(near=[0, 0, 0, 0, 1, 0], far=[0, 0, 1, 0, 0, 0])
    models.add_factor(G, "near", [5], fg.Poisson(rate=0.0))
    models.add_factor(G, "far", [1090], fg.Poisson(rate=0.0))
    with pytest.raises(fg.ImpossibleObservationError) as caught:
        fg.filter(G, y, radius=0, workers=workers)
    assert (caught.value.row, caught.value.factors) == (2, ("far",))


def test_a_long_series_equals_hmmlearn():
    G = models.on_edges(nx.complete_graph(3), seed=0, states=2)
    y = np.random.default_rng(0).normal(1.0, 1.5, (100_000, 3))
    marginals, log_likelihood = oracles.with_hmmlearn(
        G, dict(zip(oracles.factors(G), y.T, strict=True))
    )
    posterior = fg.smooth(G, y, partition=[range(3)])
    assert_allclose(posterior.marginals, marginals, rtol=0, atol=1e-8)
    assert posterior.log_likelihood == pytest.approx(log_likelihood, rel=1e-10)


@pytest.mark.parametrize("radius", [0, 1])
def test_one_poisson_factor_over_200_chains_is_the_binomial_closed_form(radius):
    G = nx.Graph()
    G.add_nodes_from(range(200), states=2, transition=[[0.7, 0.3]] * 2)
    models.add_factor(G, "total", range(200), fg.Poisson(1.5))
    y, sums = np.array([90, 0, 140, 700]), np.arange(201)
    logs = binom.logpmf(sums, 200, 0.3) + poisson.logpmf(y[:, None], 1.5 * sums)
    totals = np.logaddexp.reduce(logs, axis=1, keepdims=True)
    posterior = fg.smooth(G, y, radius)
    expected = np.exp(logs - totals) @ sums / 200
    np.testing.assert_allclose(posterior.marginals[:, :, 1].T, [expected] * 200, rtol=0, atol=1e-10)
    assert posterior.log_likelihood == pytest.approx(totals.sum(), abs=1e-10)


def twin_hubs(spokes):
    network = nx.complete_bipartite_graph(2, spokes)
    return fg.transport_graph(network, states=3, emission=fg.Poisson(1.0))


def test_hubs_that_share_their_neighbours_cost_a_polynomial_in_them():
    assert fg.plan(twin_hubs(16)).cost < 2**5 * fg.plan(twin_hubs(8)).cost


def test_hubs_that_share_their_neighbours_give_the_right_answer():
    G = twin_hubs(5)
    y = models.observe(G, 2)
    assert_allclose(
        fg.smooth(G, y).marginals, oracles.dense(G, y).smoothed.marginals[1:], atol=1e-10
    )
