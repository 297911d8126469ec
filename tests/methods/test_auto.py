import pickle

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.methods.beam.component import cost
from tests import models
from tests.gain.cities import city
from tests.methods.meters import error, gaussian, meter

STICKY = [[0.95, 0.05], [0.05, 0.95]]


def spent(posterior):
    engine = posterior._engine
    return sum(
        cost(own.structure.sizes, own.width) if own.width else own.cost for own in engine.engines
    )


@pytest.mark.parametrize(
    ("H", "transition", "most"),
    [
        (nx.path_graph(18), models.PAPER_TRANSITION, 0.001),
        (nx.path_graph(18), STICKY, 0.003),
        (nx.grid_2d_graph(3, 6), STICKY, 0.002),
    ],
)
def test_overlapping_blocks_are_nearly_exact(H, transition, most):
    G, y = gaussian(H, 60, transition)
    found, exact = fg.smooth(G, y, method="auto", budget=1e5), fg.smooth(G, y, method="exact")
    assert "overlapping" in found.method
    assert error(found, exact) < most
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, rel=1e-3)


@pytest.mark.parametrize("budget", [1e9, 3e4, 3e3, 1200, 500])
def test_it_keeps_to_any_budget_that_some_setting_meets(budget):
    G, y = gaussian(nx.grid_2d_graph(4, 5), 5, STICKY)
    budget = max(budget, fg.plan(G, 0).cost)
    found = fg.smooth(G, y, 3, method="auto", budget=budget)
    assert spent(found) <= budget
    assert ("lowered from 3" in found.method) == (budget < fg.plan(G, 3).cost)
    with pytest.raises(fg.TooExpensiveError, match="No method"):
        fg.smooth(G, y, method="auto", budget=20)


@pytest.fixture(scope="module")
def mixed():
    """A short chain, a long one, a meter and a chain that nothing sees."""
    (short, a), (long, b) = (
        gaussian(nx.path_graph("abc"), 12, STICKY),
        gaussian(nx.path_graph(range(100, 130)), 12, STICKY),
    )
    appliances, _, c = meter(20, 12)
    G = nx.compose_all([long, appliances, short])
    G.add_node("alone", states=["x", "y", "z"], transition=np.eye(3)[[1, 2, 0]], initial=[1, 0, 0])
    return G, a.join(b).assign(**c), (short, a), (long, b), (appliances, c)


HOW = {"method": "auto", "width": 100}


def test_each_component_gets_its_own_method(mixed):
    G, y, *parts = mixed
    found = fg.smooth(G, y, **HOW)
    assert found.method.startswith(
        "exact inference on 4 chains in 2 components; a beam of width 100 on 20"
    )
    assert "overlapping" in repr(found)
    alone = [fg.smooth(*part, **HOW) for part in parts]
    for own in alone:
        for variable in own.variables:
            np.testing.assert_allclose(found[variable], own[variable], atol=1e-12)
    assert found.log_likelihood == pytest.approx(sum(own.log_likelihood for own in alone))
    assert found["alone"].idxmax(axis=1).tolist()[:3] == ["y", "z", "x"]
    joint = found.joint(["a", 108, 3, 109])
    np.testing.assert_allclose(joint.sum(axis=(1, 2, 3)), found[109])
    np.testing.assert_allclose(
        (found.sample(600, 0) == 1).mean(axis=0), found.marginals[:, :, 1], atol=0.09
    )


def test_predict_forecast_stream_and_evaluate_agree(mixed):
    G, y, *_ = mixed
    predicted, stream = fg.predict(G, y, **HOW), fg.Stream(G, **HOW)
    for _, row in y[:-1].iterrows():
        last = stream.update(row)
    np.testing.assert_allclose(last.marginals[0], fg.filter(G, y, **HOW).marginals[-2], atol=1e-12)
    stream = pickle.loads(pickle.dumps(stream))
    for ahead in (
        stream.forecast(1),
        fg.forecast(G, y[:-1], 1, **HOW),
        stream.forecast(1, scenario=G.copy()),
    ):
        np.testing.assert_allclose(ahead.mean, predicted.mean[-1:])
        np.testing.assert_allclose(ahead.interval()[0], predicted.interval()[0][-1:])
    score = fg.evaluate(G, y, 11, **HOW).loc[("model", 1), "log_score"]
    assert score == pytest.approx(predicted.log_score(y).iloc[-1].mean())
    changed = G.copy()
    changed.remove_node("alone")
    np.testing.assert_allclose(
        stream.forecast(1, scenario=changed).mean, predicted.mean[-1:], rtol=0.03
    )


def test_fit_and_decode_are_close_to_exact_ones():
    G, y = gaussian(nx.path_graph(12), 80, STICKY)
    how = {"method": "auto", "budget": 6000}
    found, exact = (fg.fit(G, y, max_iter=3, **settings) for settings in (how, {"method": "exact"}))
    assert "overlapping" in pickle.loads(pickle.dumps(found)).method
    for node in range(12):
        matrices = (own.model.nodes[node]["transition"] for own in (found, exact))
        np.testing.assert_allclose(*matrices, atol=0.01)
    scales = ([own.model.nodes[f]["emission"].scale for f in y] for own in (found, exact))
    np.testing.assert_allclose(*scales, atol=0.01)
    assert (fg.decode(G, y, **how) != fg.decode(G, y, method="exact")).to_numpy().mean() < 0.01


def test_it_takes_the_gain_and_a_scenario():
    G, y, _ = city(days=5, stations=4)
    y["3:in"] = np.nan
    model = fg.fit(G, y, method="auto", season="auto", memory=True, max_iter=3).model
    added = fg.add_segment(model, 0, 3)
    ahead = fg.forecast(model, y, 9, method="auto", scenario=added).mean
    np.testing.assert_allclose(
        ahead, fg.forecast(model, y, 9, method="exact", scenario=added).mean, rtol=0.02
    )


def test_a_second_call_plans_nothing_even_where_plans_were_refused(monkeypatch):
    G = fg.transport_graph(nx.grid_2d_graph(3, 4), emission=fg.Poisson(5.0))
    y = fg.simulate(G, 3, seed=0).observations
    first = fg.smooth(G, y, method="auto", radius=0)
    monkeypatch.setattr("fgfilter.compiler.planner.plan_step", None)
    assert fg.smooth(G, y, method="auto", radius=0).method == first.method
