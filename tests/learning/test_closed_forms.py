"""Fits and draws whose answers are known in closed form, as the states are plain to see."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg


def one_chain(transition, emission, **attributes):
    G = nx.Graph([("pump", "flow")])
    G.add_node("pump", states=2, transition=transition, **attributes)
    G.add_node("flow", emission=emission)
    return G


@pytest.mark.filterwarnings("ignore:The fit was still climbing")
def test_a_sampled_fit_counts_its_prior_and_its_rows_once():
    emission = fg.StateGaussian([0.0, 50.0], [1.0, 1.0])
    G = one_chain([[0.5, 0.5], [0.5, 0.5]], emission, initial=[1, 0], fixed="initial")
    G.nodes["flow"]["fixed"] = True
    y = {"flow": [0.0] * 20 + [50.0] * 10}
    result = fg.fit(G, y, method="gibbs", prior=10, max_iter=3, seed=0)
    # The moves are 20 and 1 from state 0, and 0 and 9 from state 1. The prior adds 5 to each.
    counts = np.array([[20, 1], [0, 9]])
    expected = (counts + 5) / (counts + 5).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(result.model.nodes["pump"]["transition"], expected)
    log_probability = (counts * np.log(expected)).sum() - 15 * np.log(2 * np.pi)
    assert result.log_likelihood == pytest.approx(log_probability)
    assert result.history["log_likelihood"].iloc[-1] == pytest.approx(log_probability)


def test_a_simulated_visit_at_the_start_has_its_long_run_law():
    G = nx.Graph()
    cycle = fg.SemiMarkov([[0, 1], [1, 0]], [[0, 0, 0, 1], [0, 0, 0, 1]])
    for number in range(400):
        G.add_node(number, states=2, transition=cycle, initial=[1, 0])
        G.add_node(f"meter {number}", emission=fg.Poisson(1.0))
        G.add_edge(number, f"meter {number}")
    states = fg.simulate(G, 4, seed=0).states
    # Each of 0, 1, 2 and 3 rows is as likely to be left.
    np.testing.assert_allclose(states.mean(axis=1).iloc[-4:], [0.25, 0.5, 0.75, 1], atol=0.07)


def test_a_slope_that_states_share_is_weighted_by_their_variances():
    rng = np.random.default_rng(0)
    state = np.repeat([0, 1], 40)
    price = rng.normal(size=80)
    scale = np.array([0.2, 3.0])[state]
    flow = 200.0 * state + 2 * price + scale * rng.normal(size=80)
    emission = fg.StateRegression([0.0, 200.0], {"price": 1.0}, [0.04, 9.0])
    G = one_chain([[0.9, 0.1], [0.1, 0.9]], emission)
    G.nodes["flow"]["fixed"] = "variances"
    result = fg.fit(G, {"flow": flow}, covariates=pd.DataFrame({"price": price}))
    design = np.column_stack([1 - state, state, price]) / scale[:, None]
    slope = np.linalg.lstsq(design, flow / scale, rcond=None)[0][2]
    learnt = result.model.nodes["flow"]["emission"].coefficients["price"]
    np.testing.assert_allclose(learnt, slope)
