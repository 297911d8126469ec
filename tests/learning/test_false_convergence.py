"""Fits that are wrong must not pass for converged, and honest ones must raise no alarm."""

import warnings

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fgfilter as fg


def model(emission):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
    G.add_node("y", emission=emission)
    return G


def each(y, x, mu, sd):
    return -0.5 * ((y - mu[x]) / sd[x]) ** 2 - np.log(np.sqrt(2 * np.pi) * sd[x])


class Mine(fg.Gaussian):
    pass


@pytest.mark.parametrize("family", [fg.Gaussian, Mine])
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("offset", [0.0, 0.01])
def test_centred_data_does_not_start_at_the_saddle(family, sign, offset):
    y = fg.simulate(model(fg.LinearGaussian([[0, 6]], 1.0)), 400, seed=0).observations
    y = sign * (y - y.mean()) / y.std() + offset
    best = fg.fit(model(fg.Gaussian(sign, 1.0)), y).log_likelihood
    assert fg.fit(model(family()), y).log_likelihood == pytest.approx(best, abs=0.1)


@pytest.mark.parametrize(("stuck", "unit"), [(0.0, 1.0), (1.0, 1.0), (0.0, 1e6), (1.0, 1e-6)])
def test_a_learnable_that_collapses_warns(stuck, unit):
    y = unit * np.r_[np.full(30, stuck), np.random.default_rng(0).normal(5, 1, 20)]
    G = model(fg.Learnable(each, mu=[0.5 * unit, 4 * unit], sd=[unit, unit]))
    with pytest.warns(UserWarning, match="factor 'y'.*collapsed"):
        fg.fit(G, y, max_iter=8)


def test_a_narrow_state_is_no_collapse():
    rng = np.random.default_rng(0)
    y = np.r_[rng.normal(0, 1e-4, 30), rng.normal(5, 1, 20)]
    G = model(fg.Learnable(each, mu=[0.5, 4.0], sd=[1.0, 1.0]))
    with warnings.catch_warnings(action="error"):
        result = fg.fit(G, y, max_iter=5, tol=0)
    assert result.model.nodes["y"]["emission"].sd[0] == pytest.approx(y[:30].std(), rel=0.01)


COUNTS = np.random.default_rng(0).poisson(4, 30).astype(float)


@pytest.mark.parametrize(
    ("emission", "words"),
    [
        (lambda y, x: -stats.norm.logpdf(y, 3 * x), "change its sign"),
        (lambda y, x: np.abs(y - 3 * x), "change its sign"),
        (lambda y, x: -stats.poisson.logpmf(y, 2 + 3 * x), "change its sign"),
        (fg.Learnable(lambda y, x, a: (y - a * x) ** 2, a=2.0), "change its sign"),
        (lambda x, y: stats.norm.logpdf(y, 3 * x), "observation first"),
    ],
)
def test_a_slip_in_an_emission_is_noticed(emission, words):
    with pytest.warns(UserWarning, match=words):
        fg.smooth(model(emission), COUNTS)


@pytest.mark.parametrize(
    "emission",
    [
        lambda y, x: y * np.log(3 + 3 * x) - (3 + 3 * x),
        lambda y, x: 100 - (y - x) ** 2,
        lambda y, x: 5 + 3 * np.cos(y - x),
        lambda y, x: np.arange(2.0, 40.0)[np.asarray(y, int) + x],
    ],
)
def test_an_unnormalised_emission_raises_no_alarm(emission):
    with warnings.catch_warnings(action="error"):
        fg.smooth(model(emission), COUNTS)


def test_a_fit_on_no_data_does_not_converge():
    with pytest.warns(UserWarning, match="learnt nothing"):
        assert fg.fit(model(fg.Poisson()), np.full(9, np.nan)).stop_reason == "no_data"


def test_a_subclass_keeps_its_season():
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=[1], transition=[[1.0]])
    G.add_node("y", emission=Mine(100.0, 1e-6, season=fg.Season([0.1, 1.9])))
    assert np.allclose(fg.simulate(G, 2, seed=0).observations["y"], [10, 190], atol=0.01)
