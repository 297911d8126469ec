import networkx as nx
import numpy as np
import pytest
from scipy.special import softmax, xlogy

import fgfilter as fg
from tests import models, oracles

METHODS = ["mean_field", "structured"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_rises_with_each_sweep_and_stays_under_the_likelihood(method, seed):
    G = models.loopy(seed, size=6)
    y = models.observe(G, 12, seed, missing=0.1)
    sweeps = [1, 2, 3, 4, 8, None]
    bounds = [fg.smooth(G, y, method=method, sweeps=n).log_likelihood for n in sweeps]
    assert -1e4 < bounds[0] < bounds[-1] <= oracles.exact(G, y).log_likelihood
    assert np.diff(bounds[:-1]).min() > -1e-9


def test_structured_is_exact_when_every_factor_has_one_variable():
    G, rng = nx.Graph(), np.random.default_rng(0)
    for v, states in enumerate([2, 3, [0.0, 0.5, 2.0]]):
        models.add_random_variable(G, rng, v, states, zeros=True)
        models.add_factor(G, f"count {v}", [v], models.random_poisson(rng))
        models.add_factor(G, f"level {v}", [v], models.random_gaussian(rng))
    y = models.observe(G, 20, missing=0.2)
    posterior, exact = fg.smooth(G, y, method="structured"), oracles.exact(G, y)
    oracles.assert_marginals(posterior, exact.smoothed)
    assert posterior.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-9)
    learnt, best = (fg.fit(G, y, method=m, max_iter=1).model for m in ("structured", "exact"))
    for v in range(3):
        np.testing.assert_allclose(learnt.nodes[v]["transition"], best.nodes[v]["transition"])


def test_the_mean_field_bound_is_that_of_its_marginals():
    G = models.on_edges(nx.cycle_graph(4), seed=1, states=3)
    models.add_factor(
        G, "all", [2, 0, 3], models.random_callable(np.random.default_rng(0), [0] * 3)
    )
    y = models.observe(G, 10)
    posterior = fg.smooth(G, y, method="mean_field", sweeps=3)
    q = np.concatenate([posterior.initial[None], posterior.marginals])
    bound = -xlogy(q, q).sum()
    for v in range(4):
        bound += q[0, v] @ np.log(G.nodes[v]["initial"])
        bound += np.einsum("tx,xz,tz", q[:-1, v], np.log(G.nodes[v]["transition"]), q[1:, v])
    for factor in oracles.factors(G):
        bound += (oracles.log_table(G, factor, y) * posterior.joint(oracles.scope(G, factor))).sum()
    assert posterior.log_likelihood == pytest.approx(bound, abs=1e-9)


def test_the_methods_agree_on_the_fixed_point_where_chains_have_no_memory():
    G = models.paper_chain(2)
    nx.set_node_attributes(G, {v: [[0.3, 0.7]] * 2 for v in range(2)}, "transition")
    y = models.observe(G, 5)
    table = oracles.log_table(G, "0--1", y)
    for method in METHODS:
        q = fg.smooth(G, y, method=method, sweeps=60).marginals
        field = np.log([0.3, 0.7]) + np.einsum("txz,tz->tx", table, q[:, 1])
        np.testing.assert_allclose(q[:, 0], softmax(field, axis=1), atol=1e-9)


def parity():
    G = nx.Graph()
    G.add_nodes_from("ab", states=2, transition=[[0.5, 0.5], [0.5, 0.5]])
    models.add_factor(G, "xor", "ab", lambda y, a, b: np.where((a != b) == y, 0.0, -np.inf))
    return G


@pytest.mark.parametrize("method", METHODS)
def test_a_symmetric_hard_constraint_is_met(method):
    posterior = fg.smooth(parity(), {"xor": [1, 0, 1]}, method=method)
    assert posterior.log_likelihood == pytest.approx(3 * np.log(0.25))
    assert (posterior.mean().diff(axis=1)["b"].abs() == [1, 0, 1]).all()


@pytest.mark.parametrize("method", METHODS)
def test_impossible_data_is_named(method):
    with pytest.raises(fg.ImpossibleObservationError, match=r"row 1.*'xor'"):
        fg.smooth(parity(), {"xor": [1, 2]}, method=method)


@pytest.mark.parametrize("method", METHODS)
def test_london_is_smoothed_and_fitted_without_nan(data, method):
    G, y, _ = models.london(data)
    posterior = fg.smooth(G, y, method=method, sweeps=20)
    np.testing.assert_allclose(posterior.marginals.sum(axis=2), 1)
    assert -1e6 < posterior.log_likelihood < fg.smooth(G, y).log_likelihood
    trace = fg.fit(G, y, method=method, sweeps=5, max_iter=3).history["log_likelihood"]
    assert (trace > -1e6).all()
