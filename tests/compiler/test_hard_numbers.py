"""Data that underflows a plain implementation, and data that is truly impossible."""

import pickle

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import models, oracles


def assert_equals_log_space(G, y, radius=1, partition=None, atol=1e-8):
    expected = oracles.dense_in_logs(G, y, radius, partition)
    arguments = {"radius": radius, "partition": partition}
    oracles.assert_marginals(fg.filter(G, y, **arguments), expected.filtered, atol)
    posterior = fg.smooth(G, y, **arguments)
    oracles.assert_marginals(posterior, expected.smoothed, atol)
    assert np.isfinite(posterior.log_likelihood)


def assert_exact(G, y, atol=1e-8):
    expected, partition = oracles.exact(G, y), [oracles.variables(G)]
    for function, laws in [(fg.filter, expected.filtered), (fg.smooth, expected.smoothed)]:
        posterior = function(G, y, partition=partition)
        oracles.assert_marginals(posterior, laws, atol)
        assert posterior.log_likelihood == pytest.approx(expected.log_likelihood, rel=1e-9)


def one_chain(transition, initial, **emissions):
    G = nx.Graph()
    G.add_node("x", states=len(initial), transition=transition, initial=initial)
    for name, emission in emissions.items():
        models.add_factor(G, name, ["x"], emission)
    return G


SHARP = {
    "counts of hundreds of thousands": lambda rng: fg.Poisson(rate=rng.uniform(1e5, 3e5)),
    "variance of 1e-6": lambda rng: fg.Gaussian(scale=1.0, variance=1e-6),
}


@pytest.mark.parametrize("name", SHARP)
def test_sharp_factors_give_the_right_answer(name):
    G = models.on_edges(nx.cycle_graph(5), seed=0, states=3, emission=SHARP[name])
    y = models.observe(G, 8, missing=0.2)
    assert_exact(G, y)
    for radius in (0, 1):
        assert_equals_log_space(G, y, radius)


@pytest.mark.parametrize("seed", range(12))
def test_sharp_factors_with_data_from_no_path_give_the_right_answer(seed):
    G = models.loopy(seed, size=7, kinds=("gaussian",))
    y = models.observe(G, 6, seed, missing=0.15)
    for factor in oracles.factors(G):
        G.nodes[factor]["emission"] = fg.Gaussian(scale=1.0, variance=1e-3)
    partition = models.uneven_partition(G, seed) if seed % 2 else None
    assert_equals_log_space(G, y, seed % 3, partition)


def test_an_outlier_cannot_select_a_state_that_the_prior_excludes():
    transition = [[0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.0, 0.0, 1.0]]
    G = one_chain(transition, [0.5, 0.5, 0.0], sensor=fg.Gaussian(scale=1.0, variance=1.0))
    y = {"sensor": [0.2, 5000.0, 0.7]}
    assert_allclose(fg.filter(G, y).marginals[1, 0], [0, 1, 0], atol=1e-12)
    assert_exact(G, y)


@pytest.mark.parametrize("radius", [0, 1])
def test_an_outlier_leaves_the_neighbours_of_an_excluded_state_right(radius):
    G = models.paper_chain(6)
    G.nodes[2].update(transition=np.eye(2), initial=[1, 0])
    y = models.observe(G, 5)
    y.loc[2, "1--2"] = 3000.0
    assert_equals_log_space(G, y, radius)


def test_two_sharp_factors_that_disagree_equally_leave_the_prior():
    sharp = fg.Gaussian(scale=1.0, variance=1e-6)
    G = one_chain([[0.3, 0.7], [0.3, 0.7]], [0.5, 0.5], left=sharp, right=sharp)
    y = {"left": [0.0, 1.0], "right": [1.0, 0.0]}
    assert_allclose(fg.smooth(G, y).marginals[:, 0], [[0.3, 0.7]] * 2, atol=1e-9)
    assert_exact(G, y)


@pytest.mark.parametrize("nats", [20.0, 360.0, 730.0, 4000.0])
@pytest.mark.parametrize("rows", [1, 40])
def test_a_state_that_falls_far_behind_can_come_back(nats, rows):
    G = one_chain(np.eye(2), [0.5, 0.5], sensor=fg.Gaussian(scale=1.0, variance=rows / nats / 2))
    y = {"sensor": [0.0] * rows + [1.0] * (2 * rows)}
    assert_allclose(fg.filter(G, y).marginals[2 * rows - 1, 0], [0.5, 0.5], atol=1e-8)
    assert fg.smooth(G, y).initial[0, 1] > 0.999
    assert_exact(G, y)


@pytest.mark.parametrize("partition", [None, [[0, 1], [2, 3]]])
def test_a_state_that_falls_far_behind_comes_back_among_neighbours(partition):
    G = models.paper_chain(5)
    G.nodes[1].update(transition=np.eye(2), initial=[0.5, 0.5])
    y = models.observe(G, 9).assign(own=[0.0] * 3 + [1.0] * 6)
    models.add_factor(G, "own", [1], fg.Gaussian(scale=1.0, variance=5e-4))
    assert_equals_log_space(G, y, 1, partition)


def test_a_state_far_behind_is_not_impossible():
    G = one_chain(
        np.eye(2), [0.5, 0.5], sensor=fg.Gaussian(scale=1.0, variance=1e-4), counter=fg.Poisson(1.0)
    )
    y = {"sensor": [0.0, np.nan, np.nan], "counter": [np.nan, np.nan, 2]}
    assert_allclose(fg.smooth(G, y).marginals[:, 0], [[0, 1]] * 3, atol=1e-12)
    assert_exact(G, y)


def test_a_tiny_transition_probability_is_not_zero():
    G = one_chain([[1.0, 1e-300], [1e-300, 1.0]], [1.0, 0.0], sensor=fg.Gaussian(1.0, 1 / 1380))
    assert_exact(G, {"sensor": [0.0, 1.0, 0.5, 1.0, 0.0, 0.0]})


def test_many_mild_factors_that_disagree_do_not_underflow():
    G = one_chain(models.PAPER_TRANSITION, [0.5, 0.5])
    for i in range(120):
        models.add_factor(G, i, ["x"], fg.Gaussian(scale=1.0, variance=0.02))
    assert_exact(G, {i: [i % 2, 1 - i % 2, 0.5] for i in range(120)})


@pytest.mark.parametrize("offset", [-1e5, 1e5])
def test_a_constant_in_a_callable_moves_only_the_log_likelihood(offset):
    G, y = models.small()
    G.nodes["sensor"]["emission"] = lambda y, a, b: offset - (y - a + b) ** 2
    assert_exact(G, y)


def closed_line():
    """A chain of counters, where "x2" and "x3" are always 0, so "x2--x3" must count 0."""
    G = models.on_edges(nx.path_graph([f"x{i}" for i in range(7)]), 0, 2, models.random_poisson)
    for name in ("x2", "x3"):
        G.nodes[name].update(transition=np.eye(2), initial=[1, 0])
    return G


@pytest.mark.parametrize(
    "call",
    [
        fg.filter,
        lambda G, y: fg.smooth(G, y, radius=0),
        lambda G, y: fg.smooth(G, y, radius=2, partition=[["x1", "x2"]]),
        fg.predict,
        lambda G, y: fg.fit(G, y, method="graph", max_iter=2),
    ],
    ids=["filter", "smooth", "blocks", "predict", "fit"],
)
def test_impossible_data_names_its_first_row_and_only_its_factor(call):
    G = closed_line()
    y = models.observe(G, 50)
    y.loc[[37, 44], "x2--x3"] = 4
    with pytest.raises(fg.ImpossibleObservationError) as caught:
        call(G, y)
    assert (caught.value.row, caught.value.factors) == (37, ("x2--x3",))
    assert "37" in str(caught.value)
    assert "x2--x3" in str(caught.value)


def only_equal(y, x):
    return np.where(y == x, 0.0, -np.inf)


def test_factors_that_are_possible_alone_but_not_together_are_both_named():
    mild = fg.Gaussian(scale=1.0, variance=1.0)
    G = one_chain(models.PAPER_TRANSITION, [0.5, 0.5], left=only_equal, mild=mild, right=only_equal)
    with pytest.raises(fg.ImpossibleObservationError) as caught:
        fg.filter(G, {"left": [0, 1, 1], "mild": [0.0] * 3, "right": [0, 1, 0]})
    assert (caught.value.row, set(caught.value.factors)) == (2, {"left", "right"})


def test_a_value_that_no_state_explains_is_impossible():
    G = one_chain(models.PAPER_TRANSITION, [0.5, 0.5], sensor=only_equal)
    with pytest.raises(fg.ImpossibleObservationError) as caught:
        fg.smooth(G, {"sensor": [0, 7, 1]})
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (copy.row, copy.factors) == (1, ("sensor",))


def test_a_move_that_the_transition_forbids_is_impossible():
    G = one_chain(np.eye(2), [0.5, 0.5], sensor=only_equal)
    with pytest.raises(fg.ImpossibleObservationError) as caught:
        fg.filter(G, {"sensor": [1, np.nan, 1, 0]})
    assert (caught.value.row, caught.value.factors) == (3, ("sensor",))
