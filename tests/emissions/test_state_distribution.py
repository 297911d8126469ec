"""StateDistribution is SciPy's law in each state, and is learnt, forecast and saved."""

import json
import os
import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import fgfilter as fg
from fgfilter.emissions.distributions.catalogue import BROADCASTING
from fgfilter.emissions.distributions.moments import RULES

STICKY = [[0.9, 0.1], [0.2, 0.8]]


def model(transition=STICKY, **emissions):
    G = nx.Graph(("s", name) for name in emissions)
    G.add_node("s", states=2, transition=transition, initial=[2 / 3, 1 / 3])
    nx.set_node_attributes(G, emissions, "emission")
    return G


def learnt(result, factor="y"):
    return result.model.nodes[factor]["emission"]


def test_the_likelihood_and_forecasts_are_those_of_the_mixture():
    rain = fg.StateDistribution(stats.gamma, zero=[0.6, 0.1], a=2.0, scale=[1.0, 4.0])
    G = model([[2 / 3, 1 / 3]] * 2, y=rain)
    wet = np.array([0.4 * 2 / 3, 0.9 / 3])
    expected = np.log([1 - wet.sum(), wet @ stats.gamma.pdf(3.0, 2.0, scale=[1, 4]), 1])
    y = {"y": [0.0, 3.0, None]}
    assert fg.filter(G, y).log_likelihood == pytest.approx(expected.sum())
    predicted = fg.predict(G, y)
    np.testing.assert_allclose(predicted.log_score(y)["y"], expected)
    np.testing.assert_allclose(predicted.mean, wet @ [2, 8])
    low, high = (end["y"][0] for end in predicted.interval(0.9))
    assert low == 0
    assert wet @ stats.gamma.sf(high, 2.0, scale=[1, 4]) == pytest.approx(0.05)


def test_a_discrete_law_adds_its_own_zeros_to_the_extra_ones():
    emission = fg.StateDistribution("poisson", zero=0.25, mu=[1.0, 5.0])
    expected = 0.75 * stats.poisson.pmf([0, 2], 1.0) + [0.25, 0]
    np.testing.assert_allclose(np.exp(emission([0, 2], 0)), expected)
    assert emission.cdf(0.5, 0) == pytest.approx(expected[0])


def test_joint_states_and_labels_choose_the_parameters():
    G = nx.Graph([("y", "a"), ("y", "b")])
    G.add_nodes_from("ab", states=["off", "on"], transition=[[0, 1], [0, 1]])
    G.add_node("a", transition=[[1, 0], [1, 0]])
    index = pd.MultiIndex.from_product([["on", "off"]] * 2, names=["b", "a"])
    for loc in ([[0.0, 1.0], [2.0, 3.0]], pd.Series([3.0, 1.0, 2.0, 0.0], index)):
        G.add_node("y", emission=fg.StateDistribution(stats.laplace, loc=loc))
        assert fg.filter(G, {"y": [5.0]}).log_likelihood == pytest.approx(-4 - np.log(2))


CASES = {
    "gamma": ({"zero": [0.3, 0.05], "a": [0.8, 4.0], "scale": [1e-3, 5e-3]}, {}),
    "t": ({"loc": [1e4, 1e4], "scale": [10.0, 60.0]}, {"df": 4.0}),
    "vonmises": ({"kappa": [2.0, 5.0], "loc": [3.1, 0.0]}, {}),
    "wrapcauchy": ({"c": [0.5, 0.8], "loc": [3.1, 0.0]}, {}),
    "uniform": ({"loc": [0.0, 2.0], "scale": [3.0, 5.0]}, {}),
    "pareto": ({"b": [3.0, 2.0], "loc": [5.0, 6.0], "scale": [1.0, 2.0]}, {}),
    "binom": ({"p": [0.2, 0.7]}, {"n": 12}),
    "nbinom": ({"n": [2.5, 9.0], "p": [0.2, 0.1]}, {"zero": 0.2}),
}


@pytest.mark.parametrize("name", CASES)
def test_default_starts_reach_the_optimum_that_the_truth_leads_to(name):
    by_state, shared = CASES[name]
    truth = model(y=fg.StateDistribution(name, **by_state, **shared))
    y = fg.simulate(truth, 400, seed=1).observations
    result = fg.fit(
        model(None, y=fg.StateDistribution(name, **dict.fromkeys(by_state), **shared)), y
    )
    assert result.log_likelihood > fg.fit(truth, y).log_likelihood - 0.3
    assert result.degrees_of_freedom == 3 + 2 * len(by_state) + len(shared) - (name == "binom")
    assert all(np.ndim(getattr(learnt(result), key)) == 0 for key in shared)


@pytest.mark.parametrize(
    ("name", "by_state", "seed"),
    [
        ("skewnorm", {"a": [5, -3], "loc": [0, 5], "scale": [2, 1.5]}, 1),
        ("expon", {"loc": [100, 100], "scale": [1, 6]}, 101),
        ("uniform", {"loc": [0, 2], "scale": [3, 5]}, 201),
    ],
    ids=["leaning the wrong way", "equal ends apart", "stretched to a few rows"],
)
def test_a_start_escapes_a_poor_optimum(name, by_state, seed):
    truth = model([[0.9, 0.1], [0.15, 0.85]], y=fg.StateDistribution(name, **by_state))
    del truth.nodes["s"]["initial"]
    y = fg.simulate(truth, 500, seed=seed).observations
    unset = fg.StateDistribution(name, **dict.fromkeys(by_state))
    best = fg.fit(truth, y).log_likelihood
    assert fg.fit(model(None, y=unset), y).log_likelihood > best - 0.3


def test_an_m_step_with_a_shared_parameter_is_the_weighted_maximum():
    rng = np.random.default_rng(0)
    y = rng.gamma(3.0, 2.0, (200, 1))
    weights = np.hstack([np.exp(-y / 5), 1 - np.exp(-y / 5)])
    emission = fg.StateDistribution(stats.gamma, a=1.0, scale=[1.0, 2.0])
    statistics = emission.statistics(y, weights, np.arange(2)[None])
    best = optimize.minimize(
        lambda p: -(weights * stats.gamma.logpdf(y, np.exp(p[0]), scale=np.exp(p[1:]))).sum(),
        np.zeros(3),
    )
    updated = emission.update(statistics, set(), 0.0)
    np.testing.assert_allclose([updated.a, *updated.scale], np.exp(best.x), rtol=1e-3)
    assert emission.update(statistics, {"a"}, 0.0).a == 1


def test_tied_factors_with_gaps_and_restarts_share_one_estimate():
    G = model(y=fg.StateDistribution("expon", scale=[1, 9]))
    y = fg.simulate(G, 200, seed=0).observations
    y["z"] = y["y"].mask(y.index % 3 == 0) * 2
    G = model(
        y=fg.StateDistribution("expon", scale=None), z=fg.StateDistribution("expon", scale=None)
    )
    G.add_nodes_from("yz", tie="waits")
    result = fg.fit(G, [y[:100], y[100:]], restarts=2, seed=0, max_iter=200)
    assert learnt(result) == learnt(result, "z")
    G.add_node("z", emission=fg.StateDistribution("halfnorm", scale=None))
    with pytest.raises(fg.ModelError, match="'y' and 'z' share a tie"):
        fg.fit(G, y)


@pytest.mark.parametrize("unit", [1.0, 180 / np.pi])
def test_angles_wrap_and_have_circular_means_and_intervals(unit):
    turn = fg.StateDistribution("vonmises", kappa=8.0, loc=np.array([3, -2.9]) * unit, scale=unit)
    G = model([[0.5, 0.5]] * 2, y=turn)
    assert turn(unit * (1 + 4 * np.pi), 0) == pytest.approx(turn(unit, 0))
    ahead = fg.forecast(G, {"y": [0.0]}, 1)
    assert ahead.mean["y"].item() / unit == pytest.approx(0.05 - np.pi)
    low, high = (end["y"].item() / unit for end in ahead.interval(0.9))
    inside, _ = integrate.quad(lambda y: stats.vonmises.pdf(y, 8.0, [3, -2.9]).mean(), low, high)
    assert inside == pytest.approx(0.9)
    assert (low + high) / 2 == pytest.approx(0.05 - np.pi)
    draws = ahead.sample(2000, seed=0) / unit
    assert np.abs(draws).max() <= np.pi
    assert ((draws - low) % (2 * np.pi) < high - low).mean() == pytest.approx(0.9, abs=0.03)


def test_a_law_without_a_mean_is_forecast_by_its_median():
    G = model(y=fg.StateDistribution(stats.cauchy, loc=[0.0, 3.0]))
    with pytest.warns(UserWarning, match="'y' has tails too heavy"):
        assert fg.predict(G, {"y": [1.0]}).mean["y"].item() == pytest.approx(1.0)


def test_an_end_is_placed_by_all_the_rows_beside_gaps_and_another_factor():
    def waits(loc, scale, mu):
        wait = fg.StateDistribution("expon", loc=loc, scale=scale)
        return model(y=wait, z=fg.StateDistribution("poisson", mu=mu))

    truth = waits([1.0, 2.0], [1.0, 2.0], [2.0, 5.0])
    y = fg.simulate(truth, 3000, seed=0).observations
    y["y"] = y["y"].mask(y.index % 7 == 0)
    result = fg.fit(waits(None, None, None), y)
    assert result.log_likelihood > fg.fit(truth, y).log_likelihood - 0.3
    np.testing.assert_allclose(np.sort(learnt(result).loc), [1, 2], atol=0.02)


@pytest.mark.parametrize("name", sorted(BROADCASTING))
def test_the_quick_densities_are_scipys(name):
    law = getattr(stats, name)
    shapes = {"n": [3, 8], "p": [0.2, 0.7], "c": [0.3, 0.6]}
    given = {key: shapes.get(key, [0.6, 2.5]) for key in (law.shapes or "").split(", ") if key}
    emission = fg.StateDistribution(name, **given, loc=[0, -1])
    density = law.logpmf if emission.discrete else law.logpdf
    values = [0.0, 0.5, 1.0, 2.0] if name == "wrapcauchy" else [-2.0, 0.0, 0.5, 1.0, 2.0, 5.0]
    for y in (np.c_[values], np.c_[values] + 0.25):
        np.testing.assert_allclose(emission(y, np.arange(2)), density(y, **given, loc=[0, -1]))


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("size", [0.1, 0.9, 300.0])
def test_an_m_step_by_moments_is_scipys_maximum(name, size):
    law = getattr(stats, name)
    shapes = {law.shapes: size / (1 + size) if name in ("geom", "lognorm") else size}
    shapes.pop(None, None)
    y = law.rvs(**shapes, size=(4000, 1), random_state=0).astype(float)
    given = shapes if name in ("geom", "poisson") else shapes | {"scale": 1.0}
    emission = fg.StateDistribution(name, **{key: [value] for key, value in given.items()})
    updated = emission.update(emission.statistics(y, np.ones_like(y)), set(), 0.0)
    if emission.discrete:
        expected = [1 / y.mean() if name == "geom" else y.mean()]
    else:
        expected = np.delete(law.fit(y, floc=0), -2)
    np.testing.assert_allclose(np.ravel(list(updated.parameters.values())), expected, rtol=1e-6)


def test_a_state_that_collapses_is_warned_of():
    G = model(y=fg.StateDistribution(stats.gamma, a=None, scale=None))
    with pytest.warns(UserWarning, match="'y'.*collapsed"):
        fg.fit(G, {"y": [2.0] * 9})


def test_it_is_saved_by_name_and_a_file_can_name_nothing_else(tmp_path):
    emission = fg.StateDistribution(stats.gamma, zero=None, a=2.0, scale=[1.0, 4.0])
    path = tmp_path / "model.json"
    fg.save(model(y=emission), path)
    assert fg.load(path).nodes["y"]["emission"] == emission
    assert pickle.loads(pickle.dumps(emission)) == emission
    text = path.read_text()
    for name in ("describe", "rv_continuous", "gamma.rvs", "__loader__", ["gamma"]):
        path.write_text(text.replace('"gamma"', json.dumps(name)))
        with pytest.raises(fg.FileFormatError, match="distribution"):
            fg.load(path)


@pytest.mark.parametrize(
    ("name", "parameters", "value", "message"),
    [
        ("gamma", {"a": None, "scale": None}, -1, r"-1 in .*'y'.*support of gamma.*\(0, inf\)"),
        ("gamma", {"a": [0.5, 2]}, 0, "'y'.*zero=None"),
        ("beta", {"a": None, "b": None}, 1, r"'y'.*\(0, 1\)"),
        ("binom", {"n": 5, "p": None}, 6, r"'y'.*whole numbers in \[0, 5\]"),
        ("poisson", {"mu": None}, 0.5, "'y'.*whole numbers"),
        ("gamma", {"a": 1, "scal": None}, 1, "'y'.*no parameter 'scal'.*Did you mean 'scale'"),
        ("gamma", {"scale": None}, 1, "'y'.*no default for 'a'"),
        ("gamma", {"a": [1, 2, 3]}, 1, r"'y'.*shape \(3,\)"),
        ("gamma", {"a": 0}, 1, "'y'.*not defined at a=0"),
        ("expon", {"zero": 1.5}, 1, "'y'.*between 0 and 1"),
        ("binom", {"n": None, "p": None}, 1, "'y'.*cannot be learnt"),
    ],
)
def test_bad_values_and_parameters_name_the_node(name, parameters, value, message):
    G = model(y=fg.StateDistribution(name, **parameters))
    with pytest.raises(fg.FGFilterError, match=message):
        fg.fit(G, {"y": [value]})


@pytest.mark.parametrize("given", [stats.gamma(2.0), stats.multivariate_normal, "gama", np.exp])
def test_only_scipys_distributions_are_taken(given):
    with pytest.raises(fg.ModelError, match="distribution"):
        fg.StateDistribution(given)


@pytest.mark.skipif("FGFILTER_DATA" not in os.environ, reason="needs the real data")
def test_the_elk_reach_the_known_optimum_from_default_starts():
    path = Path(os.environ["FGFILTER_DATA"]) / "elk" / "tracks.csv"
    if not path.exists():
        pytest.skip("needs the elk's tracks")
    tracks = pd.read_csv(path, index_col=["animal", "day"])[["step", "angle"]]
    G = nx.Graph([("s", "step"), ("s", "angle")])
    G.add_node("s", states=2)
    G.add_node("step", emission=fg.StateDistribution(stats.gamma, zero=None, a=None, scale=None))
    G.add_node("angle", emission=fg.StateDistribution(stats.vonmises, kappa=None, loc=None))
    assert fg.fit(G, tracks).log_likelihood == pytest.approx(-1892.97, abs=0.5)
