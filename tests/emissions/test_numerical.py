"""Forecasts and draws that are derived from a log-density alone."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.special import gammaln

import fgfilter as fg

BLANK = {"sensor": [np.nan]}


def model(emission):
    G = nx.Graph([("x", "sensor")])
    G.add_node("x", states=["only"], transition=[[1.0]])
    G.add_node("sensor", emission=emission)
    return G


def of(law):
    return law, getattr(law, "logpmf", None) or law.logpdf


def poisson(mean):
    return stats.poisson(mean), lambda y: y * np.log(mean) - mean - gammaln(y + 1)


LAWS = {
    "normal": of(stats.norm(50, 5)),
    "far and narrow": of(stats.norm(-1.234e9, 0.01)),
    "tiny": of(stats.norm(3e-7, 1e-8)),
    "huge": of(stats.norm(0, 1e12)),
    "uniform": of(stats.uniform(1234.2, 0.5)),
    "unit uniform": of(stats.uniform(0, 1)),
    "unbounded density": of(stats.gamma(0.3)),
    "beta": of(stats.beta(0.5, 0.5)),
    "heavy": of(stats.t(3, 10)),
    "lognormal": of(stats.lognorm(1.5)),
    "poisson": of(stats.poisson(3)),
    "no counts": of(stats.poisson(0)),
    "wide counts": of(stats.nbinom(2, 1e-6)),
    "signed counts": of(stats.skellam(2, 6)),
    "written small": poisson(0.7),
    "written large": poisson(1e5),
    "written with math": (stats.poisson(40), lambda y: y * math.log(40) - 40 - math.lgamma(y + 1)),
    "written wait": (stats.expon(scale=0.5), lambda y: np.log(2) - 2 * y),
    "written geometric": (stats.geom(0.3, loc=-1), lambda y: np.log(0.3) + y * np.log(0.7)),
    "written coin": (stats.bernoulli(0.7), lambda y: y * np.log(0.7) + (1 - y) * np.log(0.3)),
    "lookup": (stats.binom(2, 0.4), lambda y: np.log([0.36, 0.48, 0.16])[y.astype(int)]),
}


@pytest.mark.parametrize("name", LAWS)
def test_the_mean_interval_and_draws_are_those_of_the_law(name):
    law, density = LAWS[name]
    forecast = fg.predict(model(lambda y, x: density(y)), BLANK)
    close = {"abs": 1e-3 * law.std(), "rel": 0}
    assert forecast.mean.iloc[0, 0] == pytest.approx(law.mean(), **close)
    ends = [end.iloc[0, 0] for end in forecast.interval(0.9)]
    assert ends == pytest.approx(law.ppf([0.05, 0.95]), **close)
    draws = forecast.sample(4000, seed=0)
    assert (draws == np.round(draws)).all() == hasattr(law, "pmf")
    assert (draws <= law.median()).mean() == pytest.approx(law.cdf(law.median()), abs=0.03)


def test_both_narrow_peaks_of_a_mixture_are_found():
    def emission(y, x):
        return np.logaddexp(*(stats.norm.logpdf(y, at, 0.01) for at in (1010, 1013))) - np.log(2)

    low, high = fg.predict(model(emission), BLANK).interval(0.5)
    assert [low.iloc[0, 0], high.iloc[0, 0]] == pytest.approx([1010, 1013], abs=1e-4)


def test_a_subclass_with_only_a_density_forecasts_as_the_built_in_family_does():
    class Own(fg.Emission):
        def __call__(self, y, a, b):
            return stats.poisson.logpmf(y, 4.0 * (a + b))

    own, built_in = (
        fg.edge_factors(
            nx.path_graph(3), emission, states=[0, 2], transition=[[0.9, 0.1], [0.3, 0.7]]
        )
        for emission in (Own(), fg.Poisson(4.0))
    )
    states, y = fg.simulate(own, 50, seed=0)
    assert (y["0--1"][states[0] + states[1] == 0] == 0).all()
    found, expected = fg.predict(own, y), fg.predict(built_in, y)
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-6)
    np.testing.assert_array_equal(found.interval(), expected.interval())


@pytest.mark.parametrize(
    ("emission", "cause"),
    [
        (lambda y, x: -0.5 * y**2, r"adds up to 2\.5066"),
        (lambda y, x: 0.0, "adds up to over"),
        (lambda y, x: stats.poisson.logpmf(y, 2) - np.log(2), r"counts adds up to 0\.5"),
        (lambda y, x: -np.inf, "no value"),
        (lambda y, x: -(y[..., 0] ** 2) - y[..., 1] ** 2, "vector"),
    ],
)
def test_what_is_no_density_is_refused_with_its_cause(emission, cause):
    with pytest.raises(fg.ModelError, match=f"'sensor'.*{cause}"):
        fg.simulate(model(emission), 1)


def test_vectors_are_refused_even_if_the_function_takes_numbers_too():
    G = model(lambda y, x: stats.norm.logpdf(y).sum(axis=-1))
    with pytest.raises(fg.ModelError, match="'sensor' observes vectors"):
        fg.forecast(G, {"sensor": np.zeros((3, 2))}, 1).interval()


def test_a_law_with_no_mean_is_simulated_and_its_mean_is_refused():
    G = model(lambda y, x: stats.cauchy.logpdf(y))
    assert stats.kstest(fg.simulate(G, 500, seed=0).observations["sensor"], "cauchy").pvalue > 0.01
    with pytest.raises(fg.ModelError, match=r"'sensor'.*mean"):
        _ = fg.predict(G, BLANK).mean
