"""Learning `Logit` transitions, and learning from known states."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import fgfilter as fg

STICKY = [[0.85, 0.15], [0.25, 0.75]]
RAIN = np.array([[0, 1.2], [-0.8, 0]])


def chains(count, transition, emission=None, states=2, **attributes):
    G = nx.Graph((n, f"y{n}") for n in range(count))
    G.add_nodes_from(range(count), states=states, transition=transition, **attributes)
    G.add_nodes_from([f"y{n}" for n in range(count)], emission=emission or fg.Gaussian(3.0, 1.0))
    return G


def weather(rows, seed=0):
    return pd.DataFrame(
        np.random.default_rng(seed).normal(size=(rows, 2)), columns=["rain", "wind"]
    )


def test_one_chain_equals_statsmodels_markov_regression():
    x = weather(300)[["rain"]]
    G = chains(1, fg.Logit(STICKY, {"rain": RAIN}))
    y = fg.simulate(G, len(x), seed=0, covariates=x).observations
    peer = sm.tsa.MarkovRegression(y["y0"].to_numpy(), 2, exog_tvtp=sm.add_constant(x.to_numpy()))
    # Its parameters are the log odds of moving to regime 0, then the means and the variance.
    odds = np.log([0.85 / 0.15, 0.25 / 0.75])
    theirs = peer.smooth(np.array([*odds, -RAIN[0, 1], RAIN[1, 0], 0.0, 3.0, 1.0]))
    first = peer.regime_transition_matrix(theirs.params)[:, :, 0]
    G.nodes[0]["initial"] = np.array([first[0, 1], first[1, 0]]) / (first[0, 1] + first[1, 0])
    ours = fg.smooth(G, y, covariates=x)
    assert_allclose(ours[0], theirs.smoothed_marginal_probabilities, atol=1e-9)
    assert ours.log_likelihood == pytest.approx(theirs.llf, abs=1e-8)


@pytest.mark.parametrize("method", ["graph", "refined", "beam", "structured"])
def test_with_known_states_the_fit_is_a_multinomial_regression(method):
    x, rng = weather(400) * [1, 30] + [0, 280], np.random.default_rng(1)
    path = rng.integers(3, size=len(x))
    path[1:][(x["rain"][1:] > 0.5) & (rng.random(len(x) - 1) < 0.5)] = 2
    G = chains(1, fg.Logit(None, {"rain": None, "wind": None}), states=3, initial=[1, 0, 0])
    settings = {"method": method, "prior": 0, "tol": 0, "max_iter": 12}
    result = fg.fit(G, {"y0": 3.0 * path + x["rain"]}, covariates=x, states={0: path}, **settings)
    found, before = result.model.nodes[0]["transition"], np.append(0, path[:-1])
    peer = sm.MNLogit(path[before == 0], sm.add_constant(x[before == 0])).fit(disp=0).params
    assert_allclose(np.log(found.matrix[0, 1:] / found.matrix[0, 0]), peer.loc["const"], atol=1e-6)
    for name in x:
        assert_allclose(found.coefficients[name][0], [0, *peer.loc[name]], atol=1e-7)
    assert result.degrees_of_freedom == 3 * 2 * 3 + 2
    assert result.coefficients.shape[1] == 0


def test_coefficients_tied_over_200_chains_are_recovered():
    x, H = weather(300), nx.path_graph(201)
    truth = fg.Logit(STICKY, {"rain": RAIN, "wind": np.zeros((2, 2))})
    G = fg.edge_factors(H, fg.Gaussian(3.0, 1.0), states=2, transition=truth)
    y = fg.simulate(G, len(x), seed=1, covariates=x).observations
    start = fg.Logit(None, {"rain": None, "wind": None})
    G = fg.edge_factors(H, fg.Gaussian(3.0, 1.0), states=2, transition=start, tie="all")
    result = pickle.loads(pickle.dumps(fg.fit(G, y, covariates=x, max_iter=15)))
    found = result.model.nodes[0]["transition"]
    assert found == result.model.nodes[200]["transition"]
    assert_allclose(found.matrix, STICKY, atol=0.015)
    assert_allclose(list(found.coefficients.values()), list(truth.coefficients.values()), atol=0.07)
    assert result.log_likelihood == fg.filter(result.model, y, covariates=x).log_likelihood


def test_the_likelihood_rises_from_a_bad_start():
    x = weather(300)[["rain"]]
    y = fg.simulate(chains(1, fg.Logit(STICKY, {"rain": RAIN})), 300, 0, covariates=x).observations
    G = chains(1, fg.Logit([[0.999, 0.001], [0.99, 0.01]], {"rain": -6 * RAIN}))
    history = fg.fit(G, y, covariates=x, prior=0, max_iter=40).history["log_likelihood"]
    assert history.diff().min() > -1e-9


@pytest.mark.parametrize("fixed", ["transition", "matrix", "coefficients"])
def test_zeros_and_fixed_parameters_stay(fixed):
    x, matrix = weather(200), [[0.6, 0.4, 0], [0.2, 0.5, 0.3], [0.3, 0.3, 0.4]]
    given = fg.Logit(matrix, {"rain": 0.5 - np.eye(3) / 2})
    G = chains(1, given, states=3, fixed=[fixed])
    y = fg.simulate(G, 200, seed=0, covariates=x).observations
    result = fg.fit(G, y, covariates=x, max_iter=4, restarts=2, seed=0)
    for run in result.runs:
        found = run.model.nodes[0]["transition"]
        assert found.matrix[0, 2] == 0
        assert np.allclose(found.matrix, matrix) == (fixed != "coefficients")
        assert np.allclose(*(own.coefficients["rain"] for own in (found, given))) == (
            fixed != "matrix"
        )
    assert result.coefficients.columns.tolist() == ["wind"]


@pytest.mark.parametrize("prior", [0, 1])
@pytest.mark.parametrize("kind", ["continuous", "binary", "huge", "far from 0"])
def test_separation_and_huge_covariates_warn_and_stay_finite(kind, prior):
    rain = weather(400)["rain"]
    y = {"y0": 8.0 * (rain > 0) + weather(400)["wind"]}
    x = {"continuous": rain, "binary": rain > 0, "huge": rain * 1e200, "far from 0": rain + 1e5}
    G, x = chains(1, fg.Logit(STICKY, {"rain": None}), fg.Gaussian(8.0, 1.0)), {"rain": x[kind]}
    with pytest.warns(UserWarning, match="Covariate 'rain'"):
        result = fg.fit(G, y, covariates=x, prior=prior)
    found = result.model.nodes[0]["transition"]
    assert (found.matrix > 0).all()
    assert np.isfinite([*found.coefficients["rain"].ravel(), result.log_likelihood]).all()


def test_a_tie_needs_the_same_covariates():
    G = chains(2, STICKY, tie="all")
    G.nodes[1]["transition"] = fg.Logit(STICKY, {"rain": None})
    with pytest.raises(fg.ModelError, match=r"2 states and a Logit of \['rain'\]"):
        fg.fit(G, np.zeros((5, 2)), covariates=weather(5))


@pytest.mark.parametrize("method", ["graph", "refined", "exact", "beam", "mean_field"])
def test_with_every_state_known_the_fit_is_counting(method):
    H, rng = nx.path_graph(3), np.random.default_rng(0)
    G = fg.edge_factors(H, fg.Poisson(), states=[1, 2, 3], initial=[1, 0, 0])
    states = pd.DataFrame(rng.integers(1, 4, (200, 3)))
    y = pd.DataFrame(rng.poisson(5.0, (200, 2)), columns=["0--1", "1--2"])
    model = fg.fit(G, y, 0, states=states, method=method, prior=0, max_iter=1).model
    moves = pd.crosstab(states[1].shift(fill_value=1), states[1], normalize="index")
    assert_allclose(model.nodes[1]["transition"], moves, atol=1e-9)
    rate = y["0--1"].sum() / (states[0] + states[1]).sum()
    assert model.nodes["0--1"]["emission"].rate == pytest.approx(rate)


def test_a_few_known_states_say_which_state_is_which():
    truth = chains(
        1, np.full((3, 3), 0.1) + 0.7 * np.eye(3), fg.StateGaussian([9, 0, 5], [1] * 3), 3
    )
    states, y = fg.simulate(truth, 600, seed=0)
    G = chains(1, None, fg.StateGaussian(), 3)
    model = fg.fit(G, [y[:300], y[300:]], states=states[:300:15]).model
    assert_allclose(model.nodes["y0"]["emission"].means, [9, 0, 5], atol=0.3)


def test_a_fitted_logit_is_saved_summarised_and_bootstrapped_with_its_known_states(tmp_path):
    x = weather(400)[["rain"]]
    G = chains(1, fg.Logit(STICKY, {"rain": RAIN}), fg.StatePoisson([2.0, 3.0]))
    states, y = fg.simulate(G, len(x), seed=0, covariates=x)
    result = fg.fit(G, y, covariates=x, states=states, prior=0, tol=1e-4)
    fg.save(result.model, tmp_path / "model.json")
    assert (
        fg.load(tmp_path / "model.json").nodes[0]["transition"]
        == result.model.nodes[0]["transition"]
    )
    table = result.summary(bootstrap=40, seed=0).transition_coefficients
    before = states[0].shift()
    peers = [sm.Logit(states[0][before == i], sm.add_constant(x[before == i])) for i in (0, 1)]
    errors = [peer.fit(disp=0).bse["rain"] for peer in peers]
    assert_allclose(table["std_error"][table["estimate"] != 0], errors, rtol=0.35)
