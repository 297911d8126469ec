"""Factors that are tabulated and learnt together get the answers that each would get alone."""

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fgfilter as fg
from fgfilter.emissions.linear import family as linear_stacks
from fgfilter.emissions.m_step.newton import newton


def called_alone(monkeypatch, emission_class, method):
    """Return a list that gains each emission of this very class on which the method is called."""
    emissions = []
    original = getattr(emission_class, method)

    def record(emission, *arguments):
        if type(emission) is emission_class:
            emissions.append(emission)
        return original(emission, *arguments)

    monkeypatch.setattr(emission_class, method, record)
    return emissions


def model(*emissions, states=(2, 3)):
    """Return factors 0, 1, ..., each over variables of its own."""
    G = nx.Graph()
    for factor, emission in enumerate(emissions):
        scope = [f"x{factor}{at}" for at in range(len(states))]
        G.add_node(factor, emission=emission, scope=scope)
        for name, size in zip(scope, states, strict=True):
            G.add_node(name, states=size, transition=0.7 * np.eye(size) + 0.3 / size)
            G.add_edge(name, factor)
    return G


def linear(rng, shape, family=fg.LinearGaussian, offset=0.0):
    effects = [offset + 2 * rng.normal(size=(2, *shape)), 2 * rng.normal(size=(3, *shape))]
    return family(effects, np.eye(*shape) + 0.4 if shape else rng.uniform(0.5, 2))


def fitted(G, y, max_iter=1):
    nodes = fg.fit(G, y, method="exact", max_iter=max_iter, tol=0).model.nodes
    return [own["emission"] for own in nodes.values() if "emission" in own]


@pytest.mark.parametrize("cells", [24, 1 << 16])
def test_stacked_tables_are_scipys_normal_densities(cells, monkeypatch):
    monkeypatch.setattr(linear_stacks, "_CELLS", cells)
    monkeypatch.setattr(linear_stacks, "_LEAST_ROWS", 2)
    rng, shapes = np.random.default_rng(0), [(), (2,), (), (2,), (2,), (1,)]
    emissions = [linear(rng, shape, offset=1e6) for shape in shapes]
    G = model(*emissions)
    for _, own in G.nodes(data=True):
        if "states" in own:
            own["transition"] = np.full((own["states"],) * 2, 1 / own["states"])
    y = {factor: 1e6 + rng.normal(size=(9, *shape)) for factor, shape in enumerate(shapes)}
    y[0][2] = y[1][4] = y[3][5, 0] = np.nan
    expected = 0.0
    for factor, emission in enumerate(emissions):
        first, second = emission.effects
        means, matrix = (first[:, None] + second).reshape(6, -1), np.atleast_2d(emission.covariance)
        for row in y[factor].reshape(9, -1):
            if (seen := ~np.isnan(row)).any():
                law = stats.multivariate_normal(row[seen], matrix[np.ix_(seen, seen)])
                expected += np.log(law.pdf(means[:, seen]).mean())
    called = called_alone(monkeypatch, fg.LinearGaussian, "__call__")
    assert fg.filter(G, y, method="exact").log_likelihood == pytest.approx(expected, rel=1e-9)
    assert set(called) == {emissions[3]}  # Only it has a vector that is partly missing.


@pytest.mark.parametrize("cells", [6, 1 << 16])
def test_a_stacked_m_step_is_least_squares_where_the_states_are_plain_to_see(cells, monkeypatch):
    monkeypatch.setattr(linear_stacks, "_CELLS", cells)
    monkeypatch.setattr(linear_stacks, "_LEAST_ROWS", 2)
    rng = np.random.default_rng(0)
    start = fg.LinearGaussian([[0, 100], [0, 20, 40]], 1.0)
    a, b = rng.integers(2, size=(3, 80)), rng.integers(3, size=(3, 80))
    y = 101 * a + 19 * b + rng.normal(size=a.shape)
    y[rng.random(y.shape) < 0.2] = np.nan
    G = model(start, start, start)
    G.nodes[0]["tie"] = G.nodes[2]["tie"] = "ends"
    summed = called_alone(monkeypatch, fg.LinearGaussian, "statistics")
    updated = called_alone(monkeypatch, fg.LinearGaussian, "update")
    learnt = fitted(G, dict(enumerate(y)))
    assert not summed
    assert not updated
    for emission, tied in zip(learnt, ([0, 2], [1], [0, 2]), strict=True):
        seen = ~np.isnan(y[tied])
        first, second, values = a[tied][seen], b[tied][seen], y[tied][seen]
        design = np.hstack([np.eye(2)[first], np.eye(3)[second]])
        expected = design @ np.linalg.lstsq(design, values, rcond=None)[0]
        assert_allclose(emission.mean(first, second), expected, atol=1e-9)
        assert emission.covariance == pytest.approx(np.mean((values - expected) ** 2))
        assert not emission.effects[0].flags.writeable


class Alone(fg.LinearGaussian):
    pass


@pytest.mark.parametrize("shape", [(), (2,)])
def test_a_stack_learns_as_the_public_methods_do_with_ties_gaps_and_fixed_parameters(
    shape, monkeypatch
):
    updated = called_alone(monkeypatch, fg.LinearGaussian, "update")
    results = []
    for family in (fg.LinearGaussian, Alone):
        rng = np.random.default_rng(1)
        G = model(*(linear(rng, shape, family) for _ in range(6)))
        G.nodes[0].update(tie="t", fixed={"effects"})
        G.nodes[1].update(tie="t")
        G.nodes[2].update(fixed={"covariance"})
        G.nodes[3].update(fixed=True)
        y = 3 * rng.normal(size=(6, 40, *shape))
        y[1, 3] = y[4, 5:9] = y[5] = y[4].reshape(40, -1)[20, 0] = np.nan
        results.append(fitted(G, dict(enumerate(y)), 3))
    assert not updated
    for stacked, alone in zip(*results, strict=True):
        assert_allclose(np.concatenate(stacked.effects), np.concatenate(alone.effects), atol=1e-9)
        assert_allclose(stacked.covariance, alone.covariance, atol=1e-9)


def normal(y, a, b, scale, variance):
    return -0.5 * ((y - scale * (a + b)) ** 2 / variance + np.log(2 * np.pi * variance))


def pooling(y, a, b, scale, variance):
    """Right for one cell, but smooth and wrong for arrays."""
    return normal(y, np.mean(a), b, scale, variance)


@pytest.mark.filterwarnings("ignore:.*does not broadcast")
def test_learnables_in_step_each_reach_their_own_closed_form(monkeypatch):
    updated = called_alone(monkeypatch, fg.Learnable, "update")
    truths = [fg.Gaussian(scale, variance) for scale, variance in ((1, 2), (3, 0.5), (2, 1))]
    y = fg.simulate(model(*truths), 20, seed=0).observations
    starts = [fg.Learnable(f, scale=2.0, variance=1.0) for f in (normal, normal, pooling)]
    expected = fitted(model(*[fg.Gaussian(2.0, 1.0)] * 3), y)
    for learnt, closed in zip(fitted(model(*starts), y), expected, strict=True):
        assert learnt.parameters == pytest.approx(closed.parameters, rel=1e-4)
    assert [emission.function for emission in updated] == [pooling]


def test_newton_settles_only_at_a_smooth_minimum_within_the_bounds():
    losses = [
        lambda u, v: np.cosh(u - 2) + np.cosh(u + v - 5),
        lambda u, v: np.log(v) + (1e-3 + (u - 1.01) ** 2) / v,
        lambda u, v: abs(u - v) + 0.01 * (u + v - 9) ** 2,
        lambda u, v: (u + v - 3) ** 2,
        lambda u, v: (u - 2) ** 2 + (v + 1) ** 2,
        lambda u, v: np.nan,
    ]

    def loss(which, points):
        assert (points >= 0).all()
        return np.array([losses[at](*point) for at, point in zip(which, points, strict=True)])

    with np.errstate(all="ignore"):
        points, settled = newton(loss, np.ones((6, 2)), np.zeros(2), np.full(2, np.inf))
    assert settled.tolist() == [True, True, False, False, False, False]
    assert_allclose(points[:2], [[2, 3], [1.01, 1e-3]], rtol=1e-4)
    assert (loss(range(5), points[:5]) <= loss(range(5), np.ones((5, 2)))).all()
