"""StateRegression against statsmodels, least squares and the enumeration of paths."""

import itertools
import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fgfilter as fg

MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
STATIONARY = np.array([2, 1]) / 3
INTERCEPTS = np.array([0.0, 2.0])
SLOPES = np.array([1.0, -0.5])
VARIANCES = np.array([0.2, 1.5])
LAGS = np.array([[0.6, 0.2], [0.3, -0.4]])
TRUE = fg.StateRegression(INTERCEPTS, {"x": SLOPES}, VARIANCES, LAGS)
X = pd.DataFrame({"x": np.random.default_rng(0).normal(size=700)})


def chain(emission=TRUE, **attributes):
    G = nx.Graph([("s", "y")])
    G.add_node("s", states=2, transition=MOVES, initial=STATIONARY)
    G.add_node("y", emission=emission, **attributes)
    return G


def learnt(fit, factor="y"):
    return fit.model.nodes[factor]["emission"]


@pytest.fixture(scope="module")
def y():
    return fg.simulate(chain(), 600, seed=1, covariates=X[:600]).observations


def design(y):
    return np.column_stack([y["y"].shift(1), y["y"].shift(2), X["x"][: len(y)]])[2:]


def peer(y):
    from statsmodels.tsa.regime_switching.markov_regression import MarkovRegression

    return MarkovRegression(y["y"].to_numpy()[2:], 2, exog=design(y), switching_variance=True)


PEERS_TRUE = np.concatenate([MOVES[:, 0], INTERCEPTS, *LAGS.T, SLOPES, VARIANCES])


@pytest.mark.parametrize("method", ["exact", "auto", "beam"])
def test_given_parameters_give_the_answers_of_statsmodels(y, method):
    theirs = peer(y).smooth(PEERS_TRUE, cov_type="none")
    ours = fg.smooth(chain(), y, covariates=X, method=method)
    assert_allclose(ours.log_likelihood, theirs.llf, rtol=1e-9)
    assert_allclose(ours["s"][2:], theirs.smoothed_marginal_probabilities, atol=1e-6)
    predicted = fg.predict(chain(), y, covariates=X, method=method)
    assert_allclose(predicted.mean["y"][2:], theirs.predict(probabilities="predicted"), atol=1e-6)
    assert_allclose(predicted.log_score(y)["y"], [0, 0, *theirs.llf_obs], atol=1e-6)


def test_a_default_start_reaches_the_optimum_of_statsmodels(y):
    theirs = peer(y).fit(PEERS_TRUE, cov_type="none")
    G = chain(fg.StateRegression(coefficients={"x": None}, lags=2))
    fit = fg.fit(G, y, covariates=X)
    # Ours also learns the initial law, which is worth little two rows before the first that counts.
    assert theirs.llf - 0.01 < fit.log_likelihood < theirs.llf + 0.7
    ours = learnt(fit)
    found = np.concatenate([ours.intercepts, *ours.lags.T, ours.coefficients["x"], ours.variances])
    assert_allclose(found, theirs.params[2:], atol=0.02)
    assert fit.degrees_of_freedom == 13
    assert "gain" not in fit.model.graph
    assert len(fit.summary().emissions) == 10


def test_with_known_states_the_m_step_is_least_squares_at_any_level(y):
    states = pd.DataFrame({"s": np.arange(600) // 7 % 2})
    G = chain(fg.StateRegression(coefficients={"x": None}, lags=2))
    ours = learnt(fg.fit(G, y + 1e7, covariates=X, states=states))
    for state in (0, 1):
        inside = states["s"][2:] == state
        regressors = np.column_stack([np.ones(598), design(y)])[inside]
        solution, squares = np.linalg.lstsq(regressors, y["y"][2:][inside], rcond=None)[:2]
        assert_allclose([*ours.lags[state], ours.coefficients["x"][state]], solution[1:], atol=1e-6)
        assert_allclose(ours.variances[state], squares[0] / inside.sum(), rtol=1e-6)


def test_a_number_stays_shared_and_a_fixed_parameter_stays_put(y):
    states = pd.DataFrame({"s": np.arange(600) // 7 % 2})
    G = chain(fg.StateRegression(0.0, {"x": None}, 1.0, LAGS), fixed=["lags"])
    fit = fg.fit(G, y, covariates=X, states=states)
    ours = learnt(fit)
    s = states["s"].to_numpy()[2:]
    rest = y["y"][2:] - (design(y)[:, :2] * LAGS[s]).sum(axis=1)
    regressors = np.column_stack([np.ones(598), np.eye(2)[s] * design(y)[:, 2:]])
    solution, squares = np.linalg.lstsq(regressors, rest, rcond=None)[:2]
    assert_allclose([ours.intercepts, *ours.coefficients["x"]], solution)
    assert_allclose(ours.variances, squares[0] / 598)
    assert (ours.lags == LAGS).all()


def test_tied_factors_pool_their_rows_and_skip_those_that_lack_a_lag(y):
    G = nx.Graph([("s", "a"), ("s", "b")])
    G.add_node("s", states=1, transition=[[1]])
    G.add_nodes_from("ab", emission=fg.StateRegression(lags=1), tie="both")
    table = pd.DataFrame(y.to_numpy().reshape(2, -1).T.copy(), columns=["a", "b"])
    table.iloc[10::17, 0] = np.nan
    pairs = pd.concat([table.shift().stack(), table.stack()], axis=1).dropna()
    fit = fg.fit(G, table)
    for factor in "ab":
        ours = learnt(fit, factor)
        assert_allclose([ours.lags[0, 0], ours.intercepts[0]], np.polyfit(pairs[0], pairs[1], 1))


def enumerated(y, steps):
    """Return the weight, mean and variance of the value `steps` after `y`, along every path."""
    law = fg.filter(chain(), y, covariates=X)["s"].to_numpy()[-1] @ MOVES
    for path in itertools.product((0, 1), repeat=steps):
        weight = law[path[0]] * MOVES[path[:-1], path[1:]].prod()
        # Each value is a constant plus a combination of the noises.
        values = [np.eye(steps + 1)[0] * value for value in y["y"][-2:]]
        for step, s in enumerate(path):
            value = LAGS[s, 0] * values[-1] + LAGS[s, 1] * values[-2]
            value[0] += INTERCEPTS[s] + SLOPES[s] * X["x"][len(y) + step]
            value[1 + step] = np.sqrt(VARIANCES[s])
            values.append(value)
        yield weight, values[-1][0], (values[-1][1:] ** 2).sum()


def test_a_forecast_equals_the_enumeration_of_paths(y):
    ahead = fg.forecast(chain(), y, 10, covariates=X)
    lower, upper = ahead.interval(0.9)
    scores = ahead.log_score({"y": np.ones(10)})["y"].to_numpy()
    for steps, tolerance in ((1, 1e-9), (2, 1e-9), (5, 1e-9), (8, 1e-9), (10, 5e-3)):
        weights, means, variances = np.array(list(enumerated(y, steps))).T
        laws = norm(means, np.sqrt(variances))
        assert_allclose(ahead.mean["y"].iloc[steps - 1], weights @ means)
        levels = [weights @ laws.cdf(end["y"].iloc[steps - 1]) for end in (lower, upper)]
        assert_allclose(levels, [0.05, 0.95], atol=tolerance)
        assert_allclose(scores[steps - 1], np.log(weights @ laws.pdf(1)), atol=10 * tolerance)
    draws = ahead.sample(4000, seed=0)[:, :, 0]
    assert_allclose((draws < upper["y"].to_numpy()).mean(axis=0), 0.95, atol=0.015)
    assert_allclose(draws.mean(axis=0), ahead.mean["y"], atol=0.1)


def test_across_a_gap_one_state_predicts_as_the_kalman_filter(y):
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    G = nx.Graph([("s", "y")])
    G.add_node("s", states=1, transition=[[1]])
    G.add_node("y", emission=fg.StateRegression([0.5], None, [2.0], [[0.6, 0.2]]))
    gappy = y[:30].copy()
    gappy.iloc[[5, 7, 12, 13, 14, 28]] = np.nan
    theirs = SARIMAX(gappy["y"], order=(2, 0, 0), trend="c").filter([0.5, 0.6, 0.2, 2.0])
    expected = theirs.get_prediction(2, 32).conf_int().to_numpy()
    ends = zip(fg.predict(G, gappy).interval(), fg.forecast(G, gappy, 3).interval(), strict=True)
    assert_allclose(np.hstack([pd.concat(pair) for pair in ends])[2:], expected, atol=1e-6)


def test_a_stream_agrees_with_the_whole_table_through_gaps_and_a_pickle(y):
    gappy = y[:12].copy()
    gappy.iloc[[0, 5, 9, 10]] = np.nan
    stream = fg.Stream(chain())
    for time in range(12):
        stream.update(gappy.iloc[time], covariates={"x": X["x"][time]})
        stream = pickle.loads(pickle.dumps(stream))
        whole = fg.forecast(chain(), gappy[: time + 1], 3, covariates=X)
        assert_allclose(stream.forecast(3, covariates=X).interval(), whole.interval(), atol=1e-8)
    assert_allclose(stream.log_likelihood, fg.filter(chain(), gappy, covariates=X).log_likelihood)


def test_evaluate_scores_the_forecasts_of_each_horizon(y):
    gappy = y[:40].copy()
    gappy.iloc[33] = np.nan
    table = fg.evaluate(chain(), gappy, 36, horizons=[1, 3], covariates=X)
    for horizon in (1, 3):
        scores = []
        for time in range(36, 40):
            ahead = fg.forecast(chain(), gappy[: time - horizon + 1], horizon, covariates=X)
            scores.append(ahead.log_score(y[time - horizon + 1 : time + 1])["y"].iloc[-1])
        assert_allclose(table.loc[("model", horizon), "log_score"], np.mean(scores), atol=2e-3)


def test_each_subject_has_its_own_lags(y):
    index = pd.MultiIndex.from_product([["ann", "bob"], range(20)])
    table, covariates = (frame[:40].set_axis(index) for frame in (y, X))
    together = fg.predict(chain(), table, covariates=covariates).mean
    alone = fg.predict(chain(), table.loc["bob"], covariates=covariates.loc["bob"]).mean
    assert_allclose(together.loc["bob"], alone)


def test_a_factor_of_two_variables_has_a_regression_for_each_joint_state():
    intercepts = np.array([[0.0, 1.0], [2.0, 5.0]])
    lags = np.array([[0.1, 0.2], [0.3, 0.4]])
    G = nx.Graph([("a", "y"), ("b", "y")])
    G.add_nodes_from("ab", states=2, transition=np.full((2, 2), 0.5))
    emission = fg.StateRegression(intercepts, None, 2.0, lags)
    G.add_node("y", emission=emission, scope=["a", "b"])
    joint = norm.pdf(3.0, intercepts + 4.0 * lags, np.sqrt(2))
    posterior = fg.filter(G, {"y": [4.0, 3.0]}, method="exact")
    assert_allclose(posterior.joint(["a", "b"])[1], joint / joint.sum())
    assert_allclose(emission(3.0, 1, 0, earlier=[4.0]), np.log(joint[1, 0]))
    second = intercepts.mean() + lags.mean() * (intercepts.mean() + 3.0 * lags.mean())
    assert_allclose(fg.forecast(G, {"y": [4.0, 3.0]}, 2, method="exact").mean["y"].iloc[1], second)


@pytest.mark.parametrize("emission", [TRUE, fg.StateRegression(None, {0: None, "x": 1}, 2, 3)])
def test_it_is_saved_and_pickled(emission, tmp_path):
    fg.save(chain(emission), tmp_path / "model.json")
    assert fg.load(tmp_path / "model.json").nodes["y"]["emission"] == emission
    assert pickle.loads(pickle.dumps(emission)) == emission


def test_an_explosive_autoregression_warns_and_names_the_node():
    G = chain(fg.StateRegression(0, None, 1, [[0.5, 0.0], [0.7, 0.5]]))
    with pytest.warns(UserWarning, match="factor 'y' is explosive while 's' is 1"):
        fg.simulate(G, 5, seed=0)
    growing = {"y": 1.1 ** np.arange(80) + X["x"][:80]}
    with pytest.warns(UserWarning, match="factor 'y' is explosive"):
        fg.fit(chain(fg.StateRegression(variances=1.0, lags=1)), growing)
    G = chain(fg.StateRegression(0, None, 1, [50.0, 50.0]))
    with (
        pytest.warns(UserWarning, match="explosive"),
        pytest.raises(fg.ModelError, match=r"'y'.*overflow"),
    ):
        fg.forecast(G, {"y": [1.0]}, 200)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fg.simulate(chain(fg.StateRegression(0, None, 1, [[1.0, 0.0], [2.0, -1.0]])), 5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variances": [1, 0]}, "positive"),
        ({"lags": -1}, "whole number"),
        ({"lags": 0.5}, "whole number"),
        ({"coefficients": ["x"]}, "map each covariate"),
        ({"intercepts": [1, 2, 3]}, r"factor 'y'.*shape \(3,\)"),
        ({"lags": np.zeros((3, 2))}, r"factor 'y'.*\(2, number of lags\)"),
        ({"coefficients": {"z": None}}, "no column 'z'"),
    ],
)
def test_a_mistake_is_named(y, arguments, message):
    with pytest.raises(fg.FGFilterError, match=message):
        fg.fit(chain(fg.StateRegression(**arguments)), y, covariates=X)


def test_anomalies_expect_what_predict_does_after_a_gap():
    G = chain(fg.StateRegression(0, None, [1.0, 2.0], [[1.0], [1.0]]))
    walk = fg.simulate(G, 150, seed=0).observations + 500
    walk.iloc[[40, 41, 90]] = np.nan
    # Neither the first value nor those after the gaps are taken as a jump from 0.
    assert fg.anomalies(G, walk).query("kind != 'silent'").empty
    walk.iloc[91] += 30
    worst = fg.anomalies(G, walk).iloc[0]
    assert worst[["start", "end", "kind"]].tolist() == [91, 91, "high"]
    assert_allclose(worst["expected"], fg.predict(G, walk).mean["y"][91])


def test_short_sequences_are_fitted_together_and_the_fit_is_pickled(y):
    G = nx.Graph([("s", "y")])
    G.add_node("s", states=1)
    G.add_node("y", emission=fg.StateRegression(lags=1))
    parts = [y[:30], y[100:150]]
    pairs = pd.concat([part.assign(lag=part["y"].shift()) for part in parts]).dropna()
    fit = fg.fit(G, parts)
    assert_allclose(learnt(fit).lags[0, 0], np.polyfit(pairs["lag"], pairs["y"], 1)[0])
    assert_allclose(pickle.loads(pickle.dumps(fit)).log_likelihood, fit.log_likelihood)


def test_residuals_follow_the_recursion_across_a_gap(y):
    gappy = y[:9].copy()
    gappy.iloc[[4, 7, 8]] = np.nan
    predicted = fg.predict(chain(), gappy, covariates=X)
    residuals = fg.residuals(chain(), gappy, covariates=X)
    assert_allclose(norm.cdf(residuals[5:7]), predicted.cdf(gappy)[5:7])


def test_imputation_follows_the_recursion_across_a_gap(y):
    gappy = y[:9].copy()
    gappy.iloc[[4, 7, 8]] = np.nan
    predicted = fg.predict(chain(), gappy, covariates=X)
    assert_allclose(fg.impute(chain(), gappy, covariates=X).mean[7:], predicted.mean[7:])


def test_labelled_coefficients_are_saved_in_the_order_of_the_states(tmp_path):
    emission = fg.StateRegression(0, {"x": pd.Series({1: 5.0, 0: 3.0})}, 1)
    fg.save(chain(emission), tmp_path / "model.json")
    loaded = fg.load(tmp_path / "model.json").nodes["y"]["emission"]
    assert loaded.coefficients["x"].tolist() == [3.0, 5.0]
