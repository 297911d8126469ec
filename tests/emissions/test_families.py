"""The built-in emissions."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import fgfilter as fg
from tests import models

A, B = np.ix_([0, 1, 2], [0.0, 0.5])


def test_gaussian_is_a_normal_law_about_the_scaled_sum():
    y = np.array([-1.0, 0.3, 40.0])[:, None, None]
    emission = fg.Gaussian(scale=-1.5, variance=4.0)
    assert_allclose(emission(y, A, B), norm.logpdf(y, -1.5 * (A + B), 2.0))
    assert emission(0.3, 1, 2) == pytest.approx(norm.logpdf(0.3, -4.5, 2.0))


def test_poisson_has_the_scaled_sum_as_its_mean():
    y = np.array([0, 1, 7, 250_000])[:, None, None]
    assert_allclose(fg.Poisson(rate=2.5)(y, A, B), poisson.logpmf(y, 2.5 * (A + B)))


@pytest.mark.parametrize(("rate", "state"), [(2.0, 0), (0.0, 3)])
def test_a_poisson_mean_of_zero_gives_zero_with_certainty(rate, state):
    assert fg.Poisson(rate=rate)(0, state) == 0.0
    assert fg.Poisson(rate=rate)(1, state) == -np.inf


@pytest.mark.parametrize(
    ("family", "parameters", "wrong"),
    [
        ("Gaussian", {"scale": 1.0, "variance": 0.0}, "variance"),
        ("Gaussian", {"scale": 1.0, "variance": -1.0}, "variance"),
        ("Gaussian", {"scale": 1.0, "variance": np.inf}, "variance"),
        ("Gaussian", {"scale": np.nan, "variance": 1.0}, "scale"),
        ("Poisson", {"rate": -1.0}, "rate"),
        ("Poisson", {"rate": np.nan}, "rate"),
        ("Poisson", {"rate": "fast"}, "rate"),
    ],
    ids=str,
)
def test_a_wrong_parameter_is_refused_by_name(family, parameters, wrong):
    with pytest.raises(fg.ModelError, match=wrong):
        getattr(fg, family)(**parameters)


def test_emissions_are_immutable_and_survive_pickling():
    for emission, name in [(fg.Gaussian(1.0, 2.0), "variance"), (fg.Poisson(2.0), "rate")]:
        with pytest.raises(AttributeError):
            setattr(emission, name, 5.0)
        assert getattr(pickle.loads(pickle.dumps(emission)), name) == 2.0


@pytest.mark.parametrize(
    "call",
    [fg.filter, fg.smooth, fg.predict, lambda G, y: fg.simulate(G, 3)],
    ids=["filter", "smooth", "predict", "simulate"],
)
def test_a_parameter_left_none_asks_for_fit(call):
    G, y = models.small()
    G.nodes["sensor"]["emission"] = fg.Gaussian(scale=1.0)
    with pytest.raises(fg.ModelError) as caught:
        call(G, y)
    assert all(word in str(caught.value) for word in ("sensor", "variance", "fit"))


@pytest.mark.parametrize("states", [["off", "on"], [-3, 1]], ids=["labels", "negative mean"])
def test_poisson_refuses_states_that_give_no_mean(states):
    G, y = models.small()
    G.nodes["gamma"]["states"] = states
    with pytest.raises(fg.ModelError, match=r"counter|gamma"):
        fg.filter(G, y)


def test_a_class_in_place_of_an_emission_is_refused():
    G, y = models.small()
    G.nodes["counter"]["emission"] = fg.Poisson
    with pytest.raises(fg.ModelError, match="counter"):
        fg.filter(G, y)
