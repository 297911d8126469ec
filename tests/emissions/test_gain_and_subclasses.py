"""Functions, classes and subclasses take the gain, and agree with the family that they imitate."""

import pickle
from dataclasses import dataclass

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import fgfilter as fg

SEASON = fg.Season([0.4, 1.0, 1.6])


def model(*emissions, gain=None, **attributes):
    G = nx.Graph() if gain is None else nx.Graph(gain=gain)
    G.add_node("x", states=[1, 3], transition=[[0.9, 0.1], [0.2, 0.8]])
    for n, emission in enumerate(emissions):
        G.add_node(f"y{n}", emission=emission, **attributes)
        G.add_edge("x", f"y{n}")
    return G


def counts(y, x, rate=8.0, *, gain):
    return poisson.logpmf(y, gain * rate * x)


@dataclass(frozen=True)
class Counts(fg.Emission):
    rate: float

    discrete = True

    def __call__(self, y, x, gain=1.0):
        return counts(y, x, self.rate, gain=gain)

    def mean(self, x):  # Ignores the gain, so it must not be used where there is one.
        return self.rate * x

    def cdf(self, y, x, gain=1.0):
        return poisson.cdf(y, gain * self.rate * x)

    @property
    def parameters(self):
        return {"rate": self.rate}

    def statistics(self, y, weights, x, gain=1.0):
        return np.array([y.sum(), (weights * gain * x).sum()])

    def update(self, statistics, fixed, prior):
        return Counts(float(statistics[0] / statistics[1]))


class Unchanged(fg.Poisson):
    pass


class Doubled(fg.Poisson):
    def __call__(self, y, *x):
        return poisson.logpmf(y, 2 * self.rate * sum(x))


IMITATIONS = {
    "function": counts,
    "Learnable": fg.Learnable(counts, rate=8.0),
    "class": Counts(8.0),
    "subclass": Unchanged(8.0),
    "changed law": Doubled(4.0),
}
imitations = pytest.mark.parametrize("emission", IMITATIONS.values(), ids=IMITATIONS)


@pytest.fixture(scope="module")
def y():
    return fg.simulate(model(fg.Poisson(8.0, season=SEASON)), 240, seed=0).observations


@imitations
def test_a_season_gives_the_forecasts_of_the_family(emission, y):
    G, y = model(emission, gain=fg.Gain(seasons={"y0": SEASON})), y[:30]
    found, wanted = fg.predict(G, y), fg.predict(model(fg.Poisson(8.0, season=SEASON)), y)
    assert_allclose(found.mean, wanted.mean, rtol=1e-6)
    assert_allclose(found.log_score(y), wanted.log_score(y))
    assert_allclose(found.interval(0.9), wanted.interval(0.9))
    assert_allclose(found.sample(3000, seed=0).mean(axis=0), wanted.mean, rtol=0.05)
    drawn = fg.simulate(G, 6000, seed=0).observations.to_numpy().reshape(-1, 3).mean(axis=0)
    assert_allclose(drawn / drawn.mean(), SEASON.profile, rtol=0.05)
    stream = fg.Stream(G)
    for row in y.to_numpy()[:-1]:
        stream.update(row)
    assert_allclose(stream.forecast(1).mean, wanted.mean[-1:], rtol=1e-6)


@imitations
def test_every_part_of_the_gain_is_learnt_as_for_the_family(emission):
    rng, hours = np.random.default_rng(0), pd.date_range("2024-04-08", periods=250, freq="h")
    inputs = {
        "covariates": pd.DataFrame({"rain": rng.random(250) < 0.3}, hours),
        "exposure": pd.Series(rng.integers(1, 3, 250), hours),
    }
    drift = np.exp(0.08 * rng.normal(size=250).cumsum())
    usual = 12 * (1.5 - np.cos(hours.hour.to_numpy() * np.pi / 12)) * inputs["exposure"] * drift
    y = pd.DataFrame(
        {"y0": rng.poisson(usual * np.where(inputs["covariates"].rain, 0.6, 1))}, hours
    )

    def ahead(emission, **attributes):
        G = model(emission, **attributes)
        learnt = fg.fit(G, y[:240], season="1D", memory=True, max_iter=3, **inputs).model
        return fg.forecast(learnt, y[:240], 10, **inputs)

    found, wanted = ahead(emission), ahead(fg.Poisson(8.0), fixed=["rate"] * (emission is counts))
    assert_allclose(found.mean, wanted.mean, rtol=1e-3)
    assert_allclose(found.interval(0.8), wanted.interval(0.8), rtol=0.08, atol=1)
    assert_allclose(found.log_score(y[240:]), wanted.log_score(y[240:]), atol=0.25)
    spreads = [own.sample(4000, seed=0).std(axis=0) for own in (found, wanted)]
    assert_allclose(*spreads, rtol=0.1)


def test_a_function_keeps_its_season_in_the_gain_unless_that_is_fixed(y, tmp_path):
    gain = fg.fit(model(counts), y, season=3, max_iter=1).model.graph["gain"]
    wanted = fg.fit(model(fg.Poisson(8.0)), y, season=3, max_iter=1).model
    assert gain.seasons == {"y0": wanted.nodes["y0"]["emission"].season}
    assert "gain" not in wanted.graph
    fg.save(model(fg.Poisson(8.0), gain=gain), tmp_path / "model.json")
    assert fg.load(tmp_path / "model.json").graph["gain"] == gain
    G = model(counts, gain=fg.Gain(seasons={"y0": SEASON}), fixed="season")
    assert fg.fit(G, y, season=3, max_iter=1).model.graph["gain"].seasons == {"y0": SEASON}


def test_many_distinct_gains_give_a_narrow_law_its_own_intervals():
    exposure = pd.Series(np.linspace(1, 1.3, 100))
    G = model(fg.Gaussian(100.0, 0.04))
    y = fg.simulate(G, 100, seed=0, exposure=exposure).observations
    H = model(lambda y, x, gain: norm.logpdf(y, 100 * gain * x, 0.2))
    found, wanted = (fg.predict(own, y, exposure=exposure) for own in (H, G))
    assert_allclose(found.interval(0.95), wanted.interval(0.95), atol=0.01)


@pytest.mark.parametrize(
    "emission",
    [
        fg.Learnable(lambda y, x, gain: poisson.logpmf(y, gain * x), gain=8.0),
        lambda y, gain: poisson.logpmf(y, 8 * gain),
        lambda y, x, gain=8.0: poisson.logpmf(y, gain * x),
    ],
)
def test_a_gain_of_the_users_own_is_left_alone(emission, y):
    other, y = fg.Poisson(8.0, season=SEASON), y.assign(y1=y["y0"])
    found, wanted = (fg.filter(model(own, other), y) for own in (emission, fg.Poisson(8.0)))
    assert_allclose(found.log_likelihood, wanted.log_likelihood)
    with pytest.raises(fg.ModelError, match=r"can take no season.*keyword `gain`"):
        fg.fit(model(emission), y[["y0"]], season=3)


@pytest.mark.parametrize("fixed", [0, 1])
@pytest.mark.parametrize(
    "truth",
    [fg.Gaussian(2, 1), fg.Poisson(3), fg.NegativeBinomial(3, 4), fg.ZeroInflatedPoisson(3, 0.2)],
)
def test_tied_subclasses_learn_what_their_family_does(truth, fixed):
    y = fg.simulate(model(truth, truth), 200, seed=0).observations
    learnt = []
    for family in (type(truth), type("Mine", (type(truth),), {})):
        first = family(*[1.5 * value for value in truth.parameters.values()], season=SEASON)
        second = family(*list(first.parameters.values())[:fixed])
        G = model(first, second, tie="all", fixed=list(truth.parameters)[:fixed])
        result = fg.fit(G, y, max_iter=4)
        emissions = [result.model.nodes[name]["emission"] for name in y]
        assert [(type(own), own.season) for own in emissions] == [(family, SEASON), (family, None)]
        values = [value for own in emissions for value in own.parameters.values()]
        learnt.append([*values, result.degrees_of_freedom])
    assert_allclose(*learnt, rtol=1e-3)


def test_a_changed_law_is_learnt_from_no_start(y):
    results = [
        fg.fit(model(own(season=SEASON)), y, restarts=2, seed=0) for own in (Doubled, fg.Poisson)
    ]
    found, wanted = (result.model.nodes["y0"]["emission"] for result in results)
    assert_allclose(2 * found.rate, wanted.rate, rtol=1e-3)
    assert pickle.loads(pickle.dumps(found)) == found


def test_statistics_that_ignore_the_gain_are_refused(y):
    class Careless(Counts):
        def statistics(self, y, weights, x):
            return super().statistics(y, weights, x)

    with pytest.raises(fg.ModelError, match=r"'y0'.*`statistics` must declare"):
        fg.fit(model(Careless(8.0)), y, season=3)
