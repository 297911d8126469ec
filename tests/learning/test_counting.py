"""With every state known, `fit` counts, and its answer is that of exact inference."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.learning import training

COUNTING = "counting, since every state is known"
STICKY = [[0.8, 0.2], [0.3, 0.7]]


def meter(chains):
    rng = np.random.default_rng(0)
    states = pd.DataFrame(np.cumsum(rng.random((300, chains)) < 0.3, axis=0) % 3)
    y = states.to_numpy() @ rng.uniform(20, 900, chains) + rng.normal(0, 30, 300)
    y[7] = np.nan
    G = nx.Graph((chain, "meter") for chain in range(chains))
    G.add_nodes_from(range(chains), states=3, initial=[1.0, 0.0, 0.0])
    G.add_node("meter", emission=fg.LinearGaussian())
    return G, pd.DataFrame({"meter": y}), states


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("method", ["refined", "exact", "auto", "beam", "gibbs", "mean_field"])
def test_a_wide_meter_is_counting_and_least_squares(method):
    G, y, states = meter(30)
    result = fg.fit(G, y, states=states, method=method, prior=0)

    seen = y["meter"].notna()
    design = pd.get_dummies(states.astype(str)).to_numpy(float)[seen]
    squares = np.linalg.lstsq(design, y["meter"][seen], rcond=None)[0]
    variance = np.mean((y["meter"][seen] - design @ squares) ** 2)
    assert result.model.nodes["meter"]["emission"].covariance == pytest.approx(variance)
    log_likelihood = -seen.sum() / 2 * (np.log(2 * np.pi * variance) + 1)
    for chain in states:
        moves = pd.crosstab(states[chain].shift(fill_value=0), states[chain]).to_numpy()
        matrix = moves / moves.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(result.model.nodes[chain]["transition"], matrix, atol=1e-12)
        log_likelihood += (moves * np.log(np.where(moves, matrix, 1))).sum()
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert each.method == COUNTING
        assert each.log_likelihood == pytest.approx(log_likelihood)


def test_one_unknown_state_brings_back_the_method_and_its_refusal():
    G, y, states = meter(30)
    with pytest.raises(fg.TooExpensiveError):
        fg.fit(G, y[:5], states=states[1:5], method="exact")


def line(kind):
    G = fg.edge_factors(nx.path_graph(3), fg.NegativeBinomial(4.0, 3.0), states=[1, 3])
    for chain in range(3):
        G.nodes[chain].update(transition=STICKY, initial=[0.6, 0.4])
    if kind == "coupled":
        table = np.array([[[0.9, 0.1], [0.5, 0.5]], [[0.4, 0.6], [0.2, 0.8]]])
        G.nodes[1].update(parents=[0], transition=fg.Conditional(table))
    if kind == "logit":
        G.nodes[1]["transition"] = fg.Logit(STICKY, {"rain": [[0, 1.0], [-1.0, 0]]})
    if kind == "wide function":
        G.add_nodes_from(range(3, 11), states=[1, 3], transition=STICKY)
        G.add_node("sum", emission=lambda y, *x: -0.5 * (y - sum(x)) ** 2)
        G.add_edges_from((chain, "sum") for chain in range(11))
    return G


@pytest.mark.parametrize("kind", ["plain", "coupled", "logit"])
def test_counting_gives_what_exact_inference_does(kind, monkeypatch):
    G = line(kind)
    rain = pd.DataFrame({"rain": np.sin(np.arange(90))})
    inputs = {"covariates": rain} if kind == "logit" else {}
    states, y = fg.simulate(G, 90, seed=0, **inputs)
    y.iloc[5, 0] = np.nan
    sequences = [y[:40], y[40:41], y[41:]]
    settings = {"states": states, "method": "exact", "max_iter": 4, "tol": 0, **inputs}
    counted = fg.fit(G, sequences, **settings)
    monkeypatch.setattr(training, "can_count", lambda *_: False)
    inferred = fg.fit(G, sequences, **settings)
    assert counted.method == COUNTING != inferred.method
    np.testing.assert_allclose(counted.history, inferred.history, rtol=1e-8)
    assert counted.log_likelihood == pytest.approx(inferred.log_likelihood, rel=1e-8)


def test_a_wide_function_is_called_at_the_known_states():
    G = line("wide function")
    rng = np.random.default_rng(0)
    states = pd.DataFrame(rng.choice([1, 3], (10, 11)))
    y = pd.DataFrame(rng.poisson(20, (10, 3)), columns=["0--1", "1--2", "sum"])
    result = fg.fit(G, y, states=states, method="beam", max_iter=1)
    exact = fg.filter(result.model, y, states=states, method="exact")
    assert result.method == COUNTING
    assert result.log_likelihood == pytest.approx(exact.log_likelihood)


def test_a_move_that_cannot_happen_is_named():
    G = line("plain")
    states, y = fg.simulate(G, 20, seed=0)
    G.nodes[2]["transition"] = np.eye(2)
    states[2] = [1] * 10 + [3] * 10
    with pytest.raises(fg.ImpossibleObservationError, match="variable 2 in row 10"):
        fg.fit(G, y, states=states)
