"""What a forecast gives when an emission's mean, or its whole law, cannot be derived."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fgfilter as fg

MOVES = np.array([[0.9, 0.1], [0.2, 0.8]])
NUMBERS = np.array([0.3, 2.5, np.nan, 3.1, -0.4, 0.2, 2.8, 3.3])
VECTORS = np.column_stack([NUMBERS, NUMBERS / 2])


def unnormalised(y, x):
    return -0.5 * (y - x) ** 2


def cauchy(y, x):
    return -np.log(np.pi * (1 + (y - x) ** 2))


def pair(y, x):
    return -0.5 * ((y[..., 0] - x) ** 2 + y[..., 1] ** 2) - np.log(2 * np.pi)


KINDS = pytest.mark.parametrize(
    ("emission", "values", "cause"),
    [(unnormalised, NUMBERS, "adds up to"), (cauchy, NUMBERS, "heavy"), (pair, VECTORS, "vectors")],
)


def model(emission):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=[0.0, 3.0], transition=MOVES, initial=[0.5, 0.5], fixed=True)
    G.add_node("y", emission=emission)
    return G


def forward(emission, values):
    """Return the law of the state at each row given the earlier ones, and each row's score."""
    law = np.array([0.5, 0.5])
    laws = []
    scores = []
    for value in values:
        law = law @ MOVES
        laws.append(law)
        if not np.isnan(value).any():
            law = law * np.exp(emission(value, np.array([0.0, 3.0])))
        scores.append(np.log(law.sum()))
        law = law / law.sum()
    return np.array(laws), np.array(scores)


@KINDS
def test_a_score_needs_only_the_density(emission, values, cause):
    G = model(emission)
    y = {"y": values}
    _, scores = forward(emission, values)
    predicted = fg.predict(G, y)
    assert_allclose(predicted.log_score(y)["y"], scores, atol=1e-9)
    for ask in (lambda: predicted.mean, predicted.interval, predicted.totals):
        with pytest.raises(fg.ModelError, match=f"'y'.*{cause}"):
            ask()

    last = {"y": values[-1:]}
    ahead = fg.forecast(G, {"y": values[:-1]}, 1)
    assert ahead.log_score(last)["y"].item() == pytest.approx(scores[-1])

    hidden = values.copy()
    hidden[-1] = np.nan
    assert fg.impute(G, {"y": hidden}).log_score(y)["y"].iloc[-1] == pytest.approx(scores[-1])

    table = fg.compare({"only": G}, y, start=-3)
    assert table["log_score"].item() == pytest.approx(scores[-3:].mean())


@pytest.mark.parametrize(("emission", "values"), [(unnormalised, NUMBERS), (pair, VECTORS)])
def test_what_needs_a_whole_law_is_refused(emission, values):
    predicted = fg.predict(model(emission), {"y": values})
    for ask in (predicted.sample, lambda: predicted.cdf(0)):
        with pytest.raises(fg.ModelError, match=r"'y'.*define `mean`, `cdf` and `sample`"):
            ask()


def test_a_law_with_no_mean_has_levels_residuals_and_draws():
    G = model(cauchy)
    y = {"y": NUMBERS}
    laws, _ = forward(cauchy, NUMBERS)
    levels = (laws * stats.cauchy.cdf(NUMBERS[:, None], [0.0, 3.0])).sum(axis=1)
    predicted = fg.predict(G, y)
    assert_allclose(predicted.cdf(y)["y"], levels, atol=1e-4)
    assert_allclose(fg.residuals(G, y)["y"], stats.norm.ppf(levels), atol=1e-3)
    draws = predicted.sample(4000, seed=0)[:, 0, 0]
    assert np.mean(draws <= NUMBERS[0]) == pytest.approx(levels[0], abs=0.03)


def test_the_mean_is_that_of_the_function_as_it_was_at_the_call():
    shift = 0.0
    predicted = fg.predict(model(lambda y, x: stats.norm.logpdf(y, shift)), {"y": [0.0]})
    shift = 5.0
    assert predicted.mean["y"].item() == pytest.approx(0.0, abs=1e-4)


def test_totals_refuse_angles_and_add_up_the_other_factors():
    G = model(fg.StatePoisson([2.0, 2.0]))
    G.add_node("turn", emission=fg.StateDistribution(stats.vonmises, kappa=2.0, loc=[3.0, -3.0]))
    G.add_edge("x", "turn")
    ahead = fg.forecast(G, pd.DataFrame({"y": [1], "turn": [3.0]}), 4)
    for asked in ({"every": 2}, {"groups": {"all": ["y", "turn"]}}):
        with pytest.raises(fg.ModelError, match="'turn' observes angles"):
            ahead.totals(**asked)
    # A group is not an angle for having the name of one.
    totals = ahead.totals({"turn": ["y"]}, every=2).totals(every=2)
    assert totals.mean["turn"].item() == pytest.approx(8.0)


@pytest.mark.parametrize("method", ["graph", "exact", "auto"])
def test_the_cdf_under_durations_is_at_the_values_that_are_asked(method):
    G = nx.Graph([("x", "y")])
    visits = fg.SemiMarkov([[0, 1], [1, 0]], [[0.2, 0.8], [0.5, 0.3, 0.2]])
    G.add_node("x", states=2, transition=visits)
    G.add_node("y", emission=fg.StatePoisson([1.0, 6.0]))
    predicted = fg.predict(G, {"y": [0, 7, 5]}, method=method)
    masses = [np.exp(predicted.log_score({"y": [count] * 3})) for count in range(4)]
    assert_allclose(predicted.cdf(3), sum(masses))


def test_evaluate_measures_an_angle_the_shorter_way_round():
    G = nx.Graph([("elk", "turn")])
    G.add_node("elk", states=1, transition=[[1.0]])
    degrees = fg.StateDistribution(stats.vonmises, kappa=50.0, loc=180.0, scale=180 / np.pi)
    G.add_node("turn", emission=degrees)
    y = {"turn": [175.0, -175.0] * 10}
    rmse = fg.evaluate(G, y, start=10)["rmse"]
    assert rmse["model", 1] == pytest.approx(5)
    assert rmse["last value", 1] == pytest.approx(10)
