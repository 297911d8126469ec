"""The factored filter, the choice of "auto", and scenarios, on coupled chains."""

import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from tests import oracles
from tests.coupled_models import TEST, Enumeration, draw, epidemic, next_law, random_case

POSITIVE = np.array(TEST)[:, 1]


def factored_move(G, laws, inputs):
    """Move a mapping of variables to laws one row on, as if the variables were independent."""
    moved = dict.fromkeys(laws, 0.0)
    for state in np.ndindex(*map(len, laws.values())):
        before = dict(zip(laws, state, strict=True))
        weight = np.prod([laws[v][before[v]] for v in laws])
        for v in laws:
            moved[v] = moved[v] + weight * next_law(G, v, before, inputs)
    return moved


@pytest.mark.parametrize("seed", range(6))
def test_the_factored_filter_is_exact_but_for_forgetting_dependence_at_each_step(seed):
    G, y, covariates = random_case(seed, zeros=False)
    posterior = fg.filter(G, y, radius=4, method="graph", covariates=covariates)
    laws = {v: oracles.initial(G, [v]) for v in oracles.variables(G)}
    for row in range(len(y)):
        laws = factored_move(G, laws, None if covariates is None else covariates.iloc[row])
        still = G.copy()
        for v, law in laws.items():
            still.add_node(v, initial=law, transition=np.eye(len(law)))
        truth = Enumeration(still, y[row : row + 1])
        laws = {v: truth.joint(truth.filtered, [v])[1] for v in laws}
        assert_allclose(posterior.marginals[row], truth.marginals(truth.filtered)[1], atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "graph"])
def test_predictions_at_a_horizon_are_the_forecasts_from_that_far_back(method):
    G, _, covariates = random_case(2, rows=7, size=3, kinds=("logit",))
    for factor in oracles.factors(G):
        G.nodes[factor]["emission"] = fg.Gaussian(1.0, 1.0)
    _, y = draw(G, 7, np.random.default_rng(0), covariates)
    options = {"method": method, "covariates": covariates}
    engine = fg.filter(G, y, **options)._engine
    rows = engine.observe(y, covariates)
    means = engine.start().predict(rows, rows.rows(slice(3, None)), 3).summary(None).values
    expected = [fg.forecast(G, y[:seen], 3, **options).mean.iloc[-1] for seen in range(1, 5)]
    assert_allclose(means, expected, atol=1e-12)


def test_the_factored_filter_refuses_to_smooth_and_says_what_can():
    G = epidemic(nx.path_graph(3))
    y = np.zeros((2, 3))
    for call in (fg.smooth, fg.impute, fg.fit, fg.decode):
        with pytest.raises(fg.ModelError, match=r"'exact'.*'gibbs'|'gibbs'.*'exact'"):
            call(G, y, method="graph")
    with pytest.raises(fg.ModelError, match=r"'exact'.*'gibbs'"):
        fg.Stream(G, method="graph", lag=1).update(y[0])


def outbreak(people, rows, seen, test=TEST):
    G = epidemic(nx.circulant_graph(people, [1, 2]), test=test)
    rng = np.random.default_rng(0)
    _, y = draw(G, rows, rng)
    return G, y.mask(rng.random(y.shape) > seen)


def test_auto_is_exact_for_as_many_rows_as_it_can_afford():
    G, y = outbreak(8, 40, seen=0.5)
    options = {"budget": 1e7, "sweeps": 200}
    assert fg.smooth(G, y[:3], **options).method == "exact"
    assert fg.smooth(G, y, **options).method.startswith("gibbs")
    assert fg.Stream(G).method == "exact"


def test_auto_takes_the_factored_filter_only_if_the_rows_nearly_fix_the_states():
    G, y = outbreak(30, 6, seen=1.0, test=0.001 + 0.997 * np.eye(3))
    assert fg.filter(G, y).method.startswith("graph")
    assert fg.predict(G, y).method.startswith("graph")
    assert fg.forecast(G, y, 1).method.startswith("graph")
    assert fg.forecast(G, y, 5).method.startswith("gibbs")
    assert (
        fg.filter(G, y.mask(np.random.default_rng(0).random(y.shape) > 0.2)).method[:5] == "gibbs"
    )
    stream = fg.Stream(G)
    stream.update(y.iloc[0])
    assert pickle.loads(pickle.dumps(stream)).method.startswith("gibbs")


def scenario_of(G, change):
    scenario = G.copy()
    if change == "cut":
        scenario.nodes[1]["parents"] = [0]
        scenario.nodes[2]["parents"] = [3]
    elif change == "rate":
        scenario = epidemic(nx.path_graph(4), rate=0.05)
    else:
        for person in range(4):
            del scenario.nodes[person]["parents"]
            scenario.nodes[person]["transition"] = G.nodes[person]["transition"].matrix
    return scenario


@pytest.mark.parametrize("change", ["cut", "rate", "no links"])
@pytest.mark.parametrize(("method", "error"), [("exact", 1e-9), ("gibbs", 0.04)])
def test_a_scenario_goes_on_from_the_joint_law_under_other_links(method, error, change):
    G = epidemic(nx.path_graph(4), rate=0.7, start=0.2)
    y = pd.DataFrame(np.nan, range(2), oracles.factors(G))
    y.loc[0, "test 0"] = 0
    scenario = scenario_of(G, change)
    ahead = fg.forecast(G, y, 3, method=method, scenario=scenario)
    truth = Enumeration(scenario, y.reindex(range(2, 5)))
    truth.log_initial = Enumeration(G, y)._forward[-1]
    assert_allclose(ahead.mean, truth.marginals(truth.predicted)[1:] @ POSITIVE, atol=error)
    drawn = ahead.sample(20_000, seed=0)
    both = truth.joint(truth.predicted, [1, 2])[1:] @ POSITIVE @ POSITIVE
    assert_allclose((drawn[:, :, 1] * drawn[:, :, 2]).mean(axis=0), both, atol=error + 0.012)


@pytest.mark.parametrize("change", ["cut", "rate", "no links"])
def test_a_scenario_under_the_factored_filter_moves_the_marginals_by_its_own_links(change):
    G = epidemic(nx.path_graph(4), rate=0.7, start=0.2)
    y = [[0, 1, np.nan, 0]]
    scenario = scenario_of(G, change)
    laws = dict(enumerate(fg.filter(G, y, method="graph").marginals[0]))
    for mean in fg.forecast(G, y, 2, method="graph", scenario=scenario).mean.to_numpy():
        laws = factored_move(scenario, laws, None)
        assert_allclose(mean, np.array(list(laws.values())) @ POSITIVE, atol=1e-9)


def test_a_scenario_can_couple_chains_that_had_no_parents():
    scenario = epidemic(nx.path_graph(4), rate=0.7, start=0.2)
    G = scenario_of(scenario, "no links")
    y = pd.DataFrame([[0, 1, np.nan, 0]], columns=oracles.factors(G))
    truth = Enumeration(scenario, y.reindex(range(1, 4)))
    truth.log_initial = Enumeration(G, y)._forward[-1]
    expected = truth.marginals(truth.predicted)[1:] @ POSITIVE
    assert_allclose(fg.forecast(G, y, 3, scenario=scenario).mean, expected, atol=1e-9)


@pytest.mark.parametrize("method", ["exact", "graph"])
def test_draws_of_two_children_rise_together_from_the_first_row(method):
    G = epidemic(nx.DiGraph({0: [], 1: [0], 2: [0]}), rate=0.9, start=0.0)
    G.nodes[0]["initial"] = [0.5, 0.5, 0]
    drawn = fg.predict(G, np.full((2, 3), np.nan), method=method).sample(20_000, seed=0)
    truth = Enumeration(G, pd.DataFrame(np.nan, range(2), oracles.factors(G)))
    both = truth.joint(truth.predicted, [1, 2])[1:] @ POSITIVE @ POSITIVE
    assert_allclose((drawn[:, :, 1] * drawn[:, :, 2]).mean(axis=0), both, atol=0.012)
