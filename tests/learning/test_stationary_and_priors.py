"""A stationary law of X_0, and a variable's own prior, against closed forms and a search."""

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize

import fgfilter as fg

PATH = [0, 0, 0, 1, 1, 0, 0, 1]


def chain(**attributes):
    G = nx.Graph([("x", "y")])
    G.add_node("x", **{"states": 2, "transition": [[0.9, 0.1], [0.3, 0.7]]} | attributes)
    G.add_node("y", emission=fg.Gaussian(1.0, 1e-3), fixed=True)
    return G


def test_a_stationary_chain_keeps_its_law_while_nothing_is_seen(tmp_path):
    fg.save(chain(initial="stationary"), tmp_path / "model.json")
    posterior = fg.filter(fg.load(tmp_path / "model.json"), {"y": [None] * 3})
    np.testing.assert_allclose(posterior["x"], [[0.75, 0.25]] * 3)


def test_fit_maximises_the_likelihood_of_a_stationary_chain():
    paths = [[1, 1, 0], [1, 0, 0], [1, 1, 1], [0, 0, 1], [1, 0, 0]]

    def loss(leaving):
        matrix = np.array([[1 - leaving[0], leaving[0]], [leaving[1], 1 - leaving[1]]])
        law = leaving[::-1] / leaving.sum()
        return -sum(np.log(law[a] * matrix[a, b] * matrix[b, c]) for a, b, c in paths)

    best = minimize(loss, [0.5, 0.5], bounds=[(0.01, 0.99)] * 2)
    result = fg.fit(chain(initial="stationary"), [{"y": y} for y in paths], prior=0, tol=1e-10)
    assert result.log_likelihood - 15 * np.log(2e-3 * np.pi) / -2 == pytest.approx(-best.fun)
    assert result.degrees_of_freedom == 2
    summary = result.summary()
    np.testing.assert_allclose(summary.initial["estimate"], summary.stationary["estimate"])


@pytest.mark.parametrize(
    ("attributes", "message"),
    [
        ({"initial": "steady"}, "`initial` of variable 'x'"),
        ({"initial": "stationary", "transition": np.eye(2)}, "'x'.*several stationary laws"),
        ({"initial": "stationary", "transition": fg.Logit(None, {"z": None})}, "'x'.*Logit vary"),
        ({"prior": -1}, "`prior` of variable 'x'"),
        ({"prior": np.ones((3, 3))}, "`prior` of variable 'x'"),
    ],
)
def test_mistakes_name_the_variable(attributes, message):
    with pytest.raises(fg.ModelError, match=message):
        fg.fit(chain(**attributes), {"y": PATH})


@pytest.mark.parametrize(
    ("prior", "added"),
    [
        (10, [[9, 1], [3, 7]]),
        ([[20, 0], [1, 5]], [[20, 0], [1, 5]]),
        ("from the survey", [[0.9, 0.1], [0.3, 0.7]]),
        ([0.5, 0.5], [[0.9, 0.1], [0.3, 0.7]]),
    ],
)
def test_a_prior_adds_its_counts_and_any_other_is_the_users_own(prior, added):
    learnt = fg.fit(chain(prior=prior, initial=[1, 0]), {"y": PATH}).model.nodes["x"]["transition"]
    counts = np.array([[4, 2], [1, 1]]) + added
    np.testing.assert_allclose(learnt, counts / counts.sum(axis=1, keepdims=True))
