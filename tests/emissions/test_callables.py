"""Emissions that users write, whether they broadcast or not."""

import math
import warnings

import numpy as np
import pytest
from scipy.stats import norm

import fgfilter as fg
from tests import models, oracles


def smooth_and_listen(G, y):
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        posterior = fg.smooth(G, y)
    return posterior, [str(warning.message) for warning in heard]


def with_math(y, a, b):
    return math.log(1 + a + 2 * b) - abs(y) * (1 + a + 2 * b)


def with_if(y, a, b):
    if a > b:
        return -((y - 2) ** 2)
    return -abs(y - b)


SCALAR_AND_ARRAY = {
    "math.log": (with_math, lambda y, a, b: np.log(1 + a + 2 * b) - abs(y) * (1 + a + 2 * b)),
    "if": (with_if, lambda y, a, b: np.where(a > b, -((y - 2) ** 2), -abs(y - b))),
    "np.sum": (
        lambda y, *x: norm.logpdf(y, np.sum(x)),
        lambda y, a, b: norm.logpdf(y, a + b),
    ),
    "np.sum of each": (
        lambda y, a, b: norm.logpdf(y, np.sum(a) - np.sum(b)),
        lambda y, a, b: norm.logpdf(y, a - b),
    ),
    "np.mean of y": (
        lambda y, a, b: norm.logpdf(np.mean(y), a - b),
        lambda y, a, b: norm.logpdf(y, a - b),
    ),
    "np.max of one": (
        lambda y, a, b: norm.logpdf(y, a + np.max(b)),
        lambda y, a, b: norm.logpdf(y, a + b),
    ),
    "lookup": (
        lambda y, a, b: -((y - {0: 0.3, 1: 2.0}[a] - b) ** 2),
        lambda y, a, b: -((y - 0.3 - 1.7 * a - b) ** 2),
    ),
}


@pytest.mark.parametrize("name", SCALAR_AND_ARRAY)
def test_a_callable_that_does_not_broadcast_is_right_and_warns_once(name):
    G, y = models.small()
    y.loc[3, "sensor"] = np.nan
    scalar, array = SCALAR_AND_ARRAY[name]
    G.nodes["sensor"]["emission"] = array
    expected = oracles.dense(G, y).smoothed
    G.nodes["sensor"]["emission"] = scalar
    posterior, heard = smooth_and_listen(G, y)
    oracles.assert_marginals(posterior, expected)
    assert len(heard) == 1
    assert "sensor" in heard[0]


def test_np_sum_of_a_single_variable_does_not_sum_over_its_states():
    G, y = models.small()
    G.remove_edge("sensor", "beta")
    G.nodes["sensor"]["emission"] = fg.Gaussian(scale=1.0, variance=1.0)
    expected = oracles.dense(G, y).smoothed
    G.nodes["sensor"]["emission"] = lambda y, *x: norm.logpdf(y, np.sum(x))
    posterior, heard = smooth_and_listen(G, y)
    oracles.assert_marginals(posterior, expected)
    assert len(heard) == 1


@pytest.mark.parametrize(
    "call",
    [fg.smooth, lambda G, y: fg.fit(G, y, method="graph", max_iter=3, tol=0)],
    ids=["smooth", "fit"],
)
def test_a_slow_callable_on_many_factors_warns_once(call):
    G = models.paper_chain(5)
    y = models.observe(G, 4)
    for factor in oracles.factors(G):
        G.nodes[factor]["emission"] = with_if
    with pytest.warns(Warning, match="(?i)slow") as heard:
        call(G, y)
    assert len(heard) == 1


@pytest.mark.parametrize(
    "emission",
    [
        lambda y, a, b: norm.logpdf(y, a * b),
        lambda y, a, b: -((y - a) ** 2),
        lambda y, a, b: np.log(1.0 + a + 2 * b),
        lambda y, a, b: 0.0,
        lambda y, a, b: np.where(a > b, -np.inf, -abs(y - b)),
        lambda y, a, b: np.array([[0.0, -1.0], [-2.0, -0.5]])[a, b] * y,
    ],
    ids=["scipy", "ignores b", "ignores y", "constant", "minus infinity", "indexes by state"],
)
def test_a_callable_that_broadcasts_is_right_and_silent(emission):
    G, y = models.small()
    G.nodes["sensor"]["emission"] = emission
    posterior, heard = smooth_and_listen(G, y)
    oracles.assert_marginals(posterior, oracles.dense(G, y).smoothed)
    assert heard == []


def test_a_callable_gets_whole_arrays_with_an_axis_for_each_variable_and_no_missing_y():
    G, _ = models.small()
    G.nodes["beta"].update(states=[0, 1, 4], transition=np.eye(3), initial=[0.2, 0.3, 0.5])
    y = models.observe(G, 400, missing=0.3)
    calls = []

    def emission(y, a, b):
        calls.append((y, a, b))
        return -((y - a - b) ** 2)

    G.nodes["sensor"]["emission"] = emission
    fg.smooth(G, y)
    assert len(calls) < 60
    assert not any(np.isnan(seen).any() for seen, _, _ in calls)
    seen, a, b = max(calls, key=lambda call: np.size(call[0]))
    assert seen.shape[1:] == (1, 1)
    assert np.broadcast(seen, a, b).shape == (len(seen), 2, 3)
    assert b.ravel().tolist() == [0, 1, 4]


def test_a_scalar_callable_gets_labels():
    G, y = models.small()
    G.nodes["alpha"]["states"] = ["off", "on"]
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y - 2 * (a == "on") - b) ** 2)
    expected = oracles.dense(G, y).smoothed
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y - {"off": 0, "on": 2}[a] - b) ** 2)
    oracles.assert_marginals(smooth_and_listen(G, y)[0], expected)


def test_a_scalar_callable_gets_one_vector_at_a_time():
    G, y = models.small()
    y = {"sensor": np.random.default_rng(0).normal(size=(5, 2)), "counter": y["counter"]}
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y[..., 0] - a) ** 2) - (y[..., 1] - b) ** 2
    expected = oracles.dense(G, y).smoothed
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y[0] - a) ** 2) - (y[1] - b) ** 2
    posterior, heard = smooth_and_listen(G, y)
    oracles.assert_marginals(posterior, expected)
    assert len(heard) == 1


def test_a_callable_whose_state_changes_is_evaluated_afresh():
    G, y = models.small()
    centre = [0.0]
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y - a - b - centre[0]) ** 2)
    fg.smooth(G, y)
    centre[0] = 1.0
    oracles.assert_marginals(fg.smooth(G, y), oracles.dense(G, y).smoothed)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "emission",
    [
        lambda y, a, b: np.where((y > 2) & (a == 1), np.nan, -abs(y - b)),
        lambda y, a, b: np.where((y > 2) & (a == 1), np.inf, -abs(y - b)),
        lambda y, a, b: math.nan if y > 2 else 0.0,
        lambda y, a: -abs(y - a),
        lambda y, a, b: None,
        lambda y, a, b: np.zeros(7),
    ],
    ids=["nan", "infinity", "scalar nan", "too few arguments", "no result", "wrong shape"],
)
def test_a_broken_callable_is_refused_by_the_name_of_its_factor(emission):
    G, y = models.small()
    G.nodes["sensor"]["emission"] = emission
    with pytest.raises(fg.ModelError, match="sensor"):
        fg.filter(G, y)
