"""Semi-Markov chains under the beam and the variational methods, and in diagnose and plan.

Exact inference is the yardstick here, and is itself tested against enumeration.
"""

import pickle

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fgfilter as fg
from tests.models import behind_one_factor as model

SWAP = [[0, 1], [1, 0]]
THREE = fg.SemiMarkov(
    [[0, 0.3, 0.7], [0.6, 0, 0.4], [1, 0, 0]], [[0.2, 0.5, 0.3], [0.6, 0.4], [0, 0.3, 0.1, 0.6]]
)
TWO = fg.SemiMarkov(SWAP, [[0.1, 0.2, 0.7], [0.5, 0.1, 0.4]])
PLAIN = [[0.9, 0.1], [0.4, 0.6]]


def by_function(y, a, b):
    assert max(np.max(a), np.max(b)) <= 2, "the emission has seen a phase"
    return stats.norm.logpdf(y, a + 2 * b, 0.8)


def data(G, rows=12):
    y = np.random.default_rng(0).normal(len(G) - 1, 1.0, rows)
    y[2] = np.nan
    return {"y": y}


def house(appliances, noise, longest=12):
    means = np.linspace(0.3, 0.7, 2 * appliances).reshape(-1, 2, 1)
    laws = stats.binom.pmf(np.arange(longest), longest - 1, means)
    effects = [[0.0, 1.37**number] for number in range(appliances)]
    meter = fg.LinearGaussian(effects, noise**2)
    return model(*(fg.SemiMarkov(SWAP, law) for law in laws), emission=meter)


def assert_same_step(G, y, method):
    ours, exact = (fg.fit(G, y, method=name, max_iter=1).model for name in (method, "exact"))
    for name in set(G) - {"y"}:
        np.testing.assert_allclose(ours.nodes[name]["initial"], exact.nodes[name]["initial"])
        learnt, expected = (each.nodes[name]["transition"] for each in (ours, exact))
        if isinstance(expected, fg.SemiMarkov):
            for law, expected_law in zip(learnt.durations, expected.durations, strict=True):
                np.testing.assert_allclose(law, expected_law, atol=1e-9)
            learnt = learnt.matrix
            expected = expected.matrix
        np.testing.assert_allclose(learnt, expected, atol=1e-9)
    assert fg.filter(ours, y).log_likelihood == pytest.approx(fg.filter(exact, y).log_likelihood)


@pytest.mark.filterwarnings("ignore:.*max_iter")
@pytest.mark.parametrize(
    ("G", "method"),
    [
        (model(THREE, TWO), "beam"),
        (model(PLAIN, THREE), "beam"),
        (model(THREE, TWO, emission=by_function), "beam"),
        (model(THREE), "structured"),
        (model(THREE), "mean_field"),
    ],
)
def test_a_wide_beam_and_a_lone_variational_chain_are_exact(G, method):
    y = data(G)
    for states in (None, {"a": [None] * 4 + [1] + [None] * 7}):
        ours, exact = (fg.smooth(G, y, method=name, states=states) for name in (method, "exact"))
        assert ours.log_likelihood == pytest.approx(exact.log_likelihood)
        np.testing.assert_allclose(ours.marginals, exact.marginals, atol=1e-9)
        np.testing.assert_allclose(
            ours.joint(ours.variables), exact.joint(ours.variables), atol=1e-9
        )
        drawn = ours.sample(2000, seed=0)[:, :, 0]
        np.testing.assert_allclose((drawn == 1).mean(axis=0), exact.marginals[:, 0, 1], atol=0.05)
    assert_same_step(G, y, method)


@pytest.mark.parametrize("emission", [None, by_function])
def test_a_wide_beam_decodes_forecasts_and_streams_exactly(emission):
    G = model(THREE, TWO, emission=emission)
    y = data(G)
    assert fg.decode(G, y, method="beam").equals(fg.decode(G, y, method="exact"))
    ours, exact = (fg.forecast(G, y, 5, method=name) for name in ("beam", "exact"))
    np.testing.assert_allclose(ours.mean, exact.mean, atol=1e-6)
    draws = np.asarray(ours.sample(3000, seed=0)).reshape(3000, 5)
    np.testing.assert_allclose(draws.mean(axis=0), exact.mean["y"], atol=0.1)
    stream = fg.Stream(G, method="beam")
    for value in y["y"][:-1]:
        stream.update({"y": value})
    last = pickle.loads(pickle.dumps(stream)).update({"y": y["y"][-1]})
    np.testing.assert_allclose(last.marginals, fg.filter(G, y).marginals[-1:], atol=1e-9)


def test_a_beam_runs_a_factor_too_wide_for_a_table_as_it_does_without_phases():
    stay = np.array([0.1, 0.2])
    geometric = fg.SemiMarkov(SWAP, (1 - stay[:, None]) * stay[:, None] ** np.arange(14))
    plain = house(11, 0.3)
    for name in set(plain) - {"y"}:
        plain.nodes[name]["transition"] = [[0.1, 0.9], [0.8, 0.2]]
    timed = plain.copy()
    timed.nodes["a"]["transition"] = geometric
    y = fg.simulate(plain, 3, seed=0).observations
    ours, expected = (fg.forecast(G, y, 2, method="beam", width=20_000) for G in (timed, plain))
    np.testing.assert_allclose(ours.mean, expected.mean, rtol=1e-6)


@pytest.mark.parametrize("method", ["structured", "mean_field"])
def test_the_variational_bound_rises_and_stays_below_the_likelihood(method):
    G = model(THREE, PLAIN, TWO)
    y = data(G)
    bounds = [fg.smooth(G, y, method=method, sweeps=n).log_likelihood for n in (1, 2, 20)]
    exact = fg.smooth(G, y, method="exact").log_likelihood
    assert exact - 8 < bounds[0] < bounds[1] < bounds[2] < exact


def test_auto_gives_appliances_behind_one_meter_a_beam():
    G = house(8, 0.05)
    truth = fg.simulate(G, 40, seed=0)
    posterior = fg.smooth(G, truth.observations, width=300)
    assert (posterior.marginals.argmax(axis=2) == truth.states.to_numpy()).mean() > 0.97
    assert (fg.decode(G, truth.observations, width=300) == truth.states).mean(axis=None) > 0.97


def test_auto_leaves_a_beam_that_a_noisy_meter_would_lose():
    G = house(4, 3.0, longest=6)
    y = fg.simulate(G, 20, seed=1).observations
    ours, exact = (fg.smooth(G, y, **how) for how in ({"width": 50}, {"method": "exact"}))
    assert np.abs(ours.marginals - exact.marginals).mean() < 0.03


@pytest.mark.filterwarnings("ignore:The 3 chains")
@pytest.mark.parametrize("method", ["graph", "structured"])
def test_diagnose_gives_the_true_error(method):
    G = model(TWO, TWO, TWO)
    y = fg.simulate(G, 40, seed=0).observations
    ours, exact = (fg.smooth(G, y, method=name).marginals for name in (method, "exact"))
    assert fg.diagnose(G, y, method=method).error == pytest.approx(np.abs(ours - exact).mean())
    assert fg.diagnose(G, y).error == 0


def test_plan_states_the_cost_that_the_budget_limits():
    G = fg.edge_factors(nx.path_graph(5), fg.Gaussian(1.0, 1.0), states=3, transition=THREE)
    y = fg.simulate(G, 3, seed=0).observations
    plan = fg.plan(G)
    fg.filter(G, y, method="graph", budget=plan.cost)
    with pytest.raises(fg.TooExpensiveError):
        fg.filter(G, y, method="graph", budget=plan.cost - 1)
    assert "'phase of 0'" in plan.explain(0)
    blocks = fg.suggest_partition(G, budget=3 * plan.cost)
    assert fg.plan(G, partition=blocks).cost <= 3 * plan.cost
