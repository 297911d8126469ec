"""Exact inference on coupled chains equals enumeration, in every call."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.methods import likelihood_tables
from tests import oracles
from tests.coupled_models import Enumeration, draw, epidemic, random_case
from tests.models import add_factor

TOLERANCE = {"atol": 1e-9, "rtol": 0}


def check_laws(G, y, covariates=None, known=None):
    truth = Enumeration(G, y, covariates, known)
    options = {"method": "exact", "covariates": covariates, "states": known}
    pair = truth.names[::-1][:2]
    for call, laws in ((fg.filter, truth.filtered), (fg.smooth, truth.smoothed)):
        posterior = call(G, y, **options)
        assert_allclose(posterior.marginals, truth.marginals(laws)[1:], **TOLERANCE)
        assert_allclose(posterior.initial, truth.marginals(laws)[0], **TOLERANCE)
        assert_allclose(posterior.joint(pair), truth.joint(laws, pair)[1:], **TOLERANCE)
        assert_allclose(posterior.log_likelihood, truth.log_likelihood, atol=1e-9, rtol=1e-13)
    return truth


@pytest.mark.parametrize("seed", range(16))
def test_laws_likelihood_and_path_equal_enumeration(seed):
    G, y, covariates = random_case(seed, rows=3)
    truth = check_laws(G, y, covariates)
    path = fg.decode(G, y, method="exact", covariates=covariates)
    assert_allclose(truth.log_path(path), truth.log_paths().max(), **TOLERANCE)


@pytest.mark.parametrize("seed", range(4))
def test_several_components_known_states_and_chunks(seed, monkeypatch):
    monkeypatch.setattr(likelihood_tables, "_CELLS", 1)
    G, _, covariates = random_case(
        seed, 11, size=3, kinds=("logit" if seed % 2 else "rates", "table")
    )
    G.add_node("alone", states=2, transition=[[0.7, 0.3], [0.4, 0.6]])
    add_factor(G, "gauge", ["alone"], fg.Gaussian(1.0, 1.0))
    rng = np.random.default_rng(seed)
    path, y = draw(G, 11, rng, covariates)
    known = pd.DataFrame(path, columns=oracles.variables(G)).mask(rng.random(path.shape) < 0.8)
    check_laws(G, y, covariates, known)


def pair(variance, rate=0.5):
    """Two people who never recover, of whom the first can infect the second."""
    G = nx.Graph()
    G.add_node("ann", states=2, transition=np.eye(2), initial=[0.5, 0.5])
    spread = fg.Contagion(np.eye(2), [1], {0: 1}, rate)
    G.add_node("bob", states=2, transition=spread, parents=["ann"], initial=[1, 0])
    for name in ("ann", "bob"):
        add_factor(G, f"{name}'s test", [name], fg.Gaussian(1.0, variance))
    return G


def test_a_state_far_below_the_smallest_float_comes_back():
    G = pair(variance=1e-4)
    y = pd.DataFrame({"ann's test": [0, 0, np.nan, 1, 1], "bob's test": [0, 0, 0.5, 0.5, 1]})
    truth = check_laws(G, y)
    assert truth.log_likelihood < -5000
    path = fg.decode(G, y, method="exact")
    assert_allclose(truth.log_path(path), truth.log_paths().max())
    drawn = fg.smooth(G, y, method="exact").sample(2000, seed=0)
    assert_allclose(drawn.mean(axis=0), truth.marginals(truth.smoothed)[1:, :, 1], atol=0.04)


@pytest.mark.parametrize("seed", range(3))
def test_samples_are_whole_joint_paths(seed):
    G, y, covariates = random_case(seed, rows=3, size=3)
    truth = Enumeration(G, y, covariates)
    drawn = fg.smooth(G, y, method="exact", covariates=covariates).sample(20_000, seed=0)
    chances = np.exp(truth.log_paths() - truth.log_likelihood)
    shares = np.zeros(chances.shape)
    np.add.at(shares, tuple(np.ravel_multi_index(drawn.T, truth.shape)), 1 / len(drawn))
    assert not shares[chances == 0].any()
    assert (abs(shares - chances) < 5 * np.sqrt(chances / len(drawn)) + 1e-4).all()


def positive_tests(truth, laws):
    """The chance (T, M) of a positive test in an `epidemic`."""
    return truth.marginals(laws)[1:] @ [0.02, 0.9, 0.02]


def outbreak(rows=6, seed=0):
    G = epidemic(nx.cycle_graph(4), start=0.3)
    rng = np.random.default_rng(seed)
    _, y = draw(G, rows, rng)
    return G, y.mask(rng.random(y.shape) < 0.5)


def test_predict_forecast_and_impute_equal_enumeration():
    G, y = outbreak()
    truth = Enumeration(G, y.reindex(range(9)))
    predicted = positive_tests(truth, truth.predicted)
    assert_allclose(fg.predict(G, y, method="exact").mean, predicted[:6], **TOLERANCE)
    assert_allclose(fg.forecast(G, y, 3, method="exact").mean, predicted[6:], **TOLERANCE)
    filled = np.where(y.isna(), positive_tests(truth, truth.smoothed)[:6], y)
    assert_allclose(fg.impute(G, y, method="exact").mean, filled, **TOLERANCE)


@pytest.mark.parametrize("kinds", [("logit",), ("table", "rates")])
def test_a_stream_with_a_lag_equals_enumeration_across_a_pickle(kinds):
    G, y, covariates = random_case(1, size=3, kinds=kinds)
    for factor in oracles.factors(G):
        G.nodes[factor]["emission"] = fg.Gaussian(1.0, 1.0)
    stream = fg.Stream(G, method="exact", lag=2)
    for row in range(len(y)):
        posterior = stream.update(y.iloc[row], covariates=covariates)
        stream = pickle.loads(pickle.dumps(stream))
        truth = Enumeration(G, y[: row + 1], covariates)
        expected = truth.marginals(truth.smoothed)[max(row - 2, 0) + 1]
        assert_allclose(posterior.marginals[0], expected, **TOLERANCE)
        assert_allclose(stream.log_likelihood, truth.log_likelihood, **TOLERANCE)


def test_each_subject_is_a_sequence_of_its_own():
    G, first = outbreak(seed=1)
    _, second = outbreak(rows=3, seed=2)
    posterior = fg.smooth(G, pd.concat({"a": first, "b": second}), method="exact")
    truths = [Enumeration(G, y) for y in (first, second)]
    expected = np.concatenate([truth.marginals(truth.smoothed)[1:] for truth in truths])
    assert_allclose(posterior.marginals, expected, **TOLERANCE)


def test_one_step_of_em_learns_the_tables_that_enumeration_expects():
    G, y, _ = random_case(3, size=3, rows=30, kinds=("table",), zeros=False)
    truth = Enumeration(G, y)
    moves = truth.pairs.sum(axis=0).reshape(truth.shape * 2)
    learnt = fg.fit(G, y, method="exact", max_iter=1, prior=0).model
    for chain, name in enumerate(truth.names):
        parents = [truth.names.index(parent) for parent in G.nodes[name]["parents"]]
        counts = np.einsum(moves, range(6), [chain, *parents, 3 + chain])
        expected = counts / counts.sum(axis=-1, keepdims=True)
        assert_allclose(learnt.nodes[name]["transition"].table, expected, **TOLERANCE)


def test_the_expected_moves_give_the_slopes_of_the_likelihood():
    """By Fisher's identity, the expected score of the paths is the score of the data."""
    _, y = outbreak()
    given = {"rate": 0.3, "outside": 0.05}

    def slope(name):
        models = [
            epidemic(nx.cycle_graph(4), **given | {name: given[name] + step})
            for step in (-1e-6, 1e-6)
        ]
        below, above = (Enumeration(G, y).log_likelihood for G in models)
        return (above - below) / 2e-6

    engine = fg.filter(epidemic(nx.cycle_graph(4), **given), y, method="exact")._engine
    statistics = engine.expect(engine.observe(y))
    transmissions, chances = statistics.links.reshape(2, -1).sum(axis=1)
    assert_allclose(transmissions / 0.3 - (chances - transmissions) / 0.7, slope("rate"), atol=1e-6)
    stays, falls_ill = statistics.transition.reshape(4, 9).sum(axis=0)[:2]
    assert_allclose(falls_ill / 0.05 - stays / 0.95, slope("outside"), atol=1e-6)


@pytest.mark.parametrize("method", ["exact", "graph"])
def test_data_that_no_path_explains_names_the_node(method):
    G = pair(variance=1.0, rate=1.0)
    for name in ("ann", "bob"):
        G.nodes[f"{name}'s test"]["emission"] = fg.Categorical(np.eye(2))
    # An infectious Ann is sure to infect Bob.
    y = pd.DataFrame({"ann's test": [1, 1], "bob's test": [np.nan, 0]})
    with pytest.raises(fg.ImpossibleObservationError, match="bob's test") as raised:
        fg.filter(G, y, method=method)
    assert raised.value.row == 1
    with pytest.raises(fg.ImpossibleObservationError, match="variable 'bob'"):
        fg.filter(G, y * np.nan, method=method, states={"ann": [0, 0], "bob": [0, 1]})


@pytest.mark.parametrize("budget", [1e9, np.inf])
def test_a_large_component_is_refused_with_a_method_that_can_run_it(budget):
    G = epidemic(nx.path_graph(2000))
    with pytest.raises(fg.TooExpensiveError, match="method='gibbs'"):
        fg.smooth(G, np.zeros((1, 2000)), method="exact", budget=budget)
