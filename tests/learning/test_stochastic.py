"""Stochastic EM reaches what exact EM does, and knows a trend from noise."""

import pickle

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from benchmarks import recovery
from fgfilter.learning.stochastic import has_trend


def outbreak(people, rows, seed=0, tested=1.0):
    """Return SIS at a wrong start, and simulated states and tests."""
    network = nx.circulant_graph(people, [1, 2])
    truth = recovery.epidemic(network, rate=0.1, recovery=0.2, outside=0.02)
    states, y = fg.simulate(truth, rows, seed=seed)
    y = y.where(np.random.default_rng(seed).random(y.shape) < tested)
    return recovery.epidemic(network, rate=0.3, recovery=0.5, outside=0.05), states, y


def learnt(result):
    spread = result.model.nodes[0]["transition"]
    return [spread.rate, spread.matrix[1, 0]]


def test_the_defaults_recover_an_epidemic_that_is_too_large_for_exact_inference():
    G, _, y = outbreak(100, 100, tested=0.5)
    result = fg.fit(G, y)
    assert result.stop_reason == "converged"
    rate, recovery_chance = learnt(result)
    assert rate == pytest.approx(0.1, rel=0.15)
    assert recovery_chance == pytest.approx(0.2, rel=0.1)
    assert "the log-likelihood is an estimate" in result.method
    assert "sampled paths" in repr(result)


def test_it_agrees_with_exact_em_on_several_sequences_with_some_known_states():
    G, states, y = outbreak(4, 100)
    sequences = [y[:60], y[60:]]
    known = states[[0]][::3]
    exact = fg.fit(G, sequences, states=known, method="exact")
    sampled = fg.fit(G, sequences, states=known, method="gibbs", sweeps=8)
    assert learnt(sampled) == pytest.approx(learnt(exact), rel=0.04)
    assert sampled.log_likelihood == pytest.approx(exact.log_likelihood, rel=0.01)


def test_it_learns_emissions_as_exact_em_does():
    line = nx.path_graph(3)
    sticky = [[0.9, 0.1], [0.1, 0.9]]
    truth = fg.edge_factors(line, fg.Gaussian(2, 1), states=2, transition=sticky)
    y = fg.simulate(truth, 300, seed=0).observations
    G = fg.edge_factors(line, fg.Gaussian(), states=2)
    exact, sampled = (
        fg.fit(G, y, method=method).model.nodes["0--1"]["emission"] for method in ("exact", "gibbs")
    )
    assert sampled.parameters == pytest.approx(exact.parameters, rel=0.03)


def test_known_states_give_the_emissions_their_start():
    G = nx.Graph([("pump", "flow")])
    G.add_node("pump", states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    G.add_node("flow", emission=fg.StateGaussian([5.0, 0.0], [1.0, 4.0]))
    states, y = fg.simulate(G, 60, seed=0)
    G.nodes["flow"]["emission"] = fg.StateGaussian()
    exact, sampled = (
        fg.fit(G, y, states=states, method=method, max_iter=1).model.nodes["flow"]["emission"]
        for method in ("exact", "gibbs")
    )
    assert sampled.means == pytest.approx(exact.means)
    assert sampled.covariances == pytest.approx(exact.covariances)


def test_only_the_seed_changes_the_result():
    G, _, y = outbreak(8, 20)
    first, again, other = (
        learnt(fg.fit(G, y, method="gibbs", max_iter=3, **settings))
        for settings in ({"workers": 1}, {"workers": 2}, {"seed": 1})
    )
    assert first == again
    assert first != other


def test_restarts_are_ranked_by_their_likelihood_and_not_by_their_paths():
    G, _, y = outbreak(6, 15, tested=0.3)
    result = fg.fit(G, y, method="gibbs", max_iter=2, restarts=5, seed=0, sweeps=4)
    by_likelihood = np.argmax([run.log_likelihood for run in result.runs])
    by_paths = np.argmax([run.history["log_likelihood"].iloc[-1] for run in result.runs])
    assert result.restart == by_likelihood != by_paths
    assert pickle.loads(pickle.dumps(result)).method == result.method


def test_no_tolerance_runs_every_iteration():
    G, _, y = outbreak(5, 10)
    stopped = fg.fit(G, y, method="gibbs", sweeps=2)
    assert stopped.stop_reason == "converged"
    most = len(stopped.history) + 2
    assert len(fg.fit(G, y, method="gibbs", sweeps=2, tol=0, max_iter=most).history) == most


def test_a_trend_is_told_from_noise():
    noise = np.random.default_rng(0).normal(size=(200, 10))
    assert np.mean([has_trend(series, 0) for series in noise]) < 0.05
    assert np.mean([has_trend(series + 2 * np.arange(10), 0) for series in noise]) > 0.95
    assert not has_trend(noise.T, 0)
    assert has_trend(0.01 * np.arange(10), 0.005)
    assert not has_trend(0.01 * np.arange(10), 0.02)
