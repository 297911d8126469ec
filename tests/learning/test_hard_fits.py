import contextlib

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import fgfilter as fg
from tests import models

FAMILIES = [fg.Gaussian, fg.Poisson, fg.NegativeBinomial, fg.ZeroInflatedPoisson]
STICKY = [[0.9, 0.1], [0.1, 0.9]]


def chain(emission, **attributes):
    return fg.edge_factors(nx.path_graph(4), emission, **({"states": 2} | attributes))


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("case", ["zero", "missing", "constant", "one row"])
def test_awkward_data_gives_a_usable_model(family, case):
    y = np.random.default_rng(0).poisson(3.0, (1 if case == "one row" else 40, 3)).astype(float)
    y[:, 1] = {"zero": 0, "missing": np.nan}.get(case, 4)
    collapses = family is fg.Gaussian and case != "missing"
    with pytest.warns(match="collapsed") if collapses else contextlib.nullcontext():
        result = fg.fit(chain(family(), states=3), y)
    forecast = fg.predict(result.model, np.full((5, 3), 2))
    assert np.isfinite([result.aic, result.bic, *result.history["log_likelihood"]]).all()
    assert np.isfinite([forecast.mean, *forecast.interval()]).all()


def test_a_state_that_is_never_visited_keeps_its_row_and_stays_possible():
    G = chain(fg.Poisson(1.0), states=[1, 2, 1000])
    nx.set_node_attributes(G, dict.fromkeys(["0--1", "1--2", "2--3"], True), "fixed")
    learnt = fg.fit(G, np.full((50, 3), 3), max_iter=5).model.nodes[1]["transition"]
    assert learnt.min() > 0
    assert learnt[2, 2] > 0.5


def test_the_prior_adds_pseudo_counts_spread_as_the_starting_row():
    G = nx.Graph([("x", "y")])
    start = np.array([[0.5, 0.5, 0], [0.2, 0.2, 0.6], [0.1, 0.1, 0.8]])
    G.add_node("x", states=3, transition=start, initial=[1, 0, 0])
    G.add_node("y", emission=lambda y, x: np.where(y == x, 0.0, -np.inf))
    learnt = fg.fit(G, {"y": [0, 0, 1, 0]}, prior=2, max_iter=3).model.nodes["x"]["transition"]
    counts = np.array([[2, 1, 0], [1, 0, 0], [0, 0, 0]]) + 2 * start
    np.testing.assert_allclose(learnt, counts / counts.sum(axis=1, keepdims=True))


def test_ctrl_c_returns_the_last_complete_iterate():
    G, y = models.small()

    def interrupt(result):
        if len(result.history) == 3:
            raise KeyboardInterrupt

    with pytest.warns(match="interrupted"):
        result = fg.fit(G, y, callback=interrupt)
    assert result.stop_reason == "interrupted"
    expected = fg.fit(G, y, max_iter=3).model
    assert result.model.nodes["sensor"]["emission"] == expected.nodes["sensor"]["emission"]


def test_the_criteria_count_free_parameters_once():
    G = chain(fg.Gaussian(1, 1), transition=[[0.5, 0.5], [0, 1]])
    y = models.observe(G, 30)
    G.nodes[0]["tie"] = G.nodes[1]["tie"] = G.nodes["0--1"]["tie"] = G.nodes["1--2"]["tie"] = "t"
    G.nodes[2]["fixed"], G.nodes["2--3"]["fixed"] = True, "scale"
    result = fg.fit(G, y, max_iter=2)
    deviance = -2 * fg.filter(result.model, y).log_likelihood
    assert result.aic == pytest.approx(deviance + 2 * (2 + 2 + 2 + 1))
    assert result.bic == pytest.approx(deviance + np.log(30) * 7)


@pytest.mark.parametrize(
    "truth",
    [
        fg.Gaussian(2, 0.5),
        fg.Poisson(6),
        fg.NegativeBinomial(6, 3),
        fg.NegativeBinomial(500, 12),
        fg.ZeroInflatedPoisson(6, 0.3),
    ],
)
def test_each_family_recovers_its_parameters(truth):
    y = fg.simulate(chain(truth, transition=STICKY), 3000, seed=0).observations
    G = chain(type(truth)())
    nx.set_node_attributes(G, dict.fromkeys(y, "all"), "tie")
    learnt = fg.fit(G, y).model.nodes["0--1"]["emission"]
    assert learnt.parameters == pytest.approx(truth.parameters, rel=0.08)


@pytest.mark.parametrize("fixed", [(), "rate"])
@pytest.mark.parametrize("truth", [fg.NegativeBinomial(4, 2), fg.ZeroInflatedPoisson(2, 0.3)])
def test_exact_em_never_lowers_the_likelihood_of_a_count_family(truth, fixed):
    y = fg.simulate(chain(truth, transition=STICKY), 60, seed=1).observations
    G = chain(type(truth)(9.0))
    nx.set_node_attributes(G, dict.fromkeys(y, fixed), "fixed")
    trace = fg.fit(G, y, method="exact", prior=0, max_iter=40).history["log_likelihood"]
    assert trace.diff().min() > -1e-9


def test_the_count_families_are_scipys_laws():
    y, s = np.arange(-1, 12)[:, None], np.arange(4)
    law = stats.nbinom(2.5, 2.5 / (2.5 + 1.5 * s))
    inflated = 0.3 * (y == 0) + 0.7 * stats.poisson.pmf(y, 1.5 * s)
    for emission, mass in (
        (fg.NegativeBinomial(1.5, 2.5), law.pmf(y)),
        (fg.ZeroInflatedPoisson(1.5, 0.3), inflated),
    ):
        np.testing.assert_allclose(np.exp(emission(y, s)), mass, atol=1e-14)
        np.testing.assert_allclose(emission.cdf(y, s), mass.cumsum(axis=0), atol=1e-14)
        G = nx.Graph([("x", "y")])
        G.add_node("x", states=4, transition=np.full((4, 4), 0.25))
        G.add_node("y", emission=emission)
        expected = np.log(mass[1:].mean(axis=1)).sum()
        assert fg.filter(G, y[1:]).log_likelihood == pytest.approx(expected)
