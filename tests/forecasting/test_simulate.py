"""Simulated paths and observations have the model's law."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models, oracles

TRANSITION = np.array([[0.7, 0.3, 0.0], [0.1, 0.6, 0.3], [0.5, 0.0, 0.5]])


@pytest.fixture(scope="module")
def long_run():
    G, _ = models.small()
    G.nodes["beta"].update(states=[0.0, 0.5, 4.0], transition=TRANSITION, initial=[1, 0, 0])
    G.nodes["sensor"]["emission"] = fg.Gaussian(scale=-2.0, variance=4.0)
    return fg.simulate(G, 30_000, seed=0)


def test_moves_are_as_frequent_as_the_transition_says(long_run):
    path = np.searchsorted([0.0, 0.5, 4.0], long_run.states["beta"].to_numpy(float))
    moves = np.bincount(3 * path[:-1] + path[1:], minlength=9).reshape(3, 3)
    assert_allclose(moves / moves.sum(axis=1, keepdims=True), TRANSITION, atol=0.025)
    assert not moves[TRANSITION == 0].any()


def test_chains_with_the_same_law_are_independent(long_run):
    assert abs(long_run.states["alpha"].corr(long_run.states["gamma"])) < 0.03


def test_gaussian_noise_has_its_mean_and_variance(long_run):
    states, y = long_run
    noise = y["sensor"] + 2.0 * (states["alpha"] + states["beta"])
    assert noise.mean() == pytest.approx(0.0, abs=0.05)
    assert noise.var() == pytest.approx(4.0, abs=0.15)


def test_poisson_counts_have_their_mean_and_variance(long_run):
    states, y = long_run
    counts = y["counter"].groupby(2.0 * (states["beta"] + states["gamma"]))
    assert_allclose(counts.mean(), counts.mean().index, rtol=0.06)
    assert_allclose(counts.var(), counts.var().index, rtol=0.15)


def test_the_first_row_is_one_step_after_the_initial_law():
    G = nx.Graph()
    G.add_nodes_from(range(2000), states=2, transition=[[0, 1], [1, 0]], initial=[0.2, 0.8])
    models.add_factor(G, "counter", [0], fg.Poisson(rate=1.0))
    assert fg.simulate(G, 1, seed=0).states.to_numpy().mean() == pytest.approx(0.2, abs=0.035)


def test_states_are_given_by_their_labels():
    G, _ = models.small()
    G.add_node("switch", states=["off", "on"], transition=[[0, 1], [1, 0]], initial=[1, 0])
    assert fg.simulate(G, 3, seed=0).states["switch"].tolist() == ["on", "off", "on"]


def test_the_observations_are_a_valid_y():
    G = models.loopy(0, size=7, kinds=("gaussian", "poisson"))
    states, y = fg.simulate(G, 6, seed=1)
    assert (list(states), len(states)) == (oracles.variables(G), 6)
    oracles.assert_marginals(fg.smooth(G, y), oracles.dense(G, y).smoothed)


def test_the_seed_decides_the_draw():
    G, _ = models.small()
    first, again, other = (fg.simulate(G, 20, seed=seed) for seed in (5, 5, 6))
    assert first.states.equals(again.states)
    assert first.observations.equals(again.observations)
    assert not first.states.equals(other.states)


@pytest.mark.parametrize("steps", [-1, 2.5, "3"])
def test_steps_must_be_a_whole_number(steps):
    with pytest.raises(fg.FGFilterError, match="steps"):
        fg.simulate(models.small()[0], steps)


def test_a_callable_that_is_no_density_cannot_be_sampled_and_is_named():
    G, _ = models.small()
    G.nodes["sensor"]["emission"] = lambda y, a, b: -((y - a - b) ** 2)
    with pytest.raises(fg.ModelError, match="sensor"):
        fg.simulate(G, 3)
