"""What a `Posterior` shows."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models, oracles


@pytest.fixture
def mixed():
    rng = np.random.default_rng(0)
    G = nx.Graph()
    models.add_random_variable(G, rng, "power", [0.0, 0.5, 2.25, 7.0])
    models.add_random_variable(G, rng, "people", 2)
    models.add_factor(G, "meter", ["power", "people"], fg.Gaussian(scale=1.0, variance=1.0))
    return G, models.observe(G, 6)


def test_marginals_are_padded_with_zeros_to_the_largest_variable(mixed):
    posterior = fg.smooth(*mixed)
    assert posterior.marginals.shape == (6, 2, 4)
    assert posterior.initial.shape == (2, 4)
    assert not posterior.marginals[:, 1, 2:].any()
    assert not posterior.initial[1, 2:].any()


def test_a_variable_has_a_column_for_each_of_its_own_states(mixed):
    posterior, expected = fg.smooth(*mixed), oracles.dense(*mixed).smoothed
    for name, states in [("power", [0.0, 0.5, 2.25, 7.0]), ("people", [0, 1])]:
        assert list(posterior[name].columns) == states
        assert_allclose(posterior[name], expected.joint([name])[1:], atol=1e-10)


def test_the_mean_is_over_state_values(mixed):
    mean, expected = fg.smooth(*mixed).mean(), oracles.dense(*mixed).smoothed
    assert list(mean.columns) == ["power", "people"]
    assert_allclose(mean["power"], expected.joint(["power"])[1:] @ [0.0, 0.5, 2.25, 7.0])
    assert_allclose(mean["people"], expected.joint(["people"])[1:, 1])


def test_labels_name_the_columns(mixed):
    G, y = mixed
    G.add_node("switch", states=["off", "on"], transition=np.eye(2), initial=[0.25, 0.75])
    frame = fg.filter(G, y)["switch"]
    assert list(frame.columns) == ["off", "on"]
    assert_allclose(frame["on"], 0.75)


def test_an_unknown_variable_gets_the_closest_name(mixed):
    with pytest.raises((KeyError, fg.FGFilterError), match="people"):
        fg.filter(*mixed)["poeple"]
