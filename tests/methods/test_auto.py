import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.methods.auto import choice
from fgfilter.methods.beam.component import cost
from tests import models
from tests.gain.cities import city
from tests.methods.meters import error, gaussian, like_chains, meter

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


@pytest.fixture
def no_exact(monkeypatch):
    """Make a model that exact inference can check stand for one that is too large for it."""
    monkeypatch.setattr(choice, "_EXACT_CELLS", 0)
    monkeypatch.setattr(choice, "_SPARE_FLOATS", 1 << 14)


NARROW = {"method": "auto", "width": 32}


@pytest.mark.filterwarnings("error")
def test_few_rows_afford_exact_inference_where_the_beam_fails():
    G, y = like_chains(17, 5, stay=0.7, variance=0.9)
    assert fg.smooth(G, y, **NARROW).method == "exact inference on 17 chains"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variance", [0.9, 9.0])
def test_like_chains_behind_a_noisy_sum_are_sampled(no_exact, variance):
    G, y = like_chains(12, 20, stay=0.85, variance=variance)
    chosen = fg.smooth(G, y, **NARROW)
    assert chosen.method == "Gibbs sampling on 12 chains"
    assert 0 < chosen.error.mean() < 0.01
    assert error(chosen, fg.smooth(G, y, method="exact")) < 0.01


def test_a_sampled_component_joins_the_others_in_every_result(no_exact):
    G, y = like_chains(12, 20, stay=0.85, variance=0.9)
    G.add_node("alone", states=3, transition=np.eye(3))
    y.iloc[5] = np.nan
    chosen = fg.smooth(G, y, **NARROW)
    exact = fg.smooth(G, y, method="exact")
    assert chosen.method == "exact inference on 1 chain; Gibbs sampling on 12 chains"
    assert chosen.error.any(axis=(0, 2)).tolist() == [True] * 12 + [False]
    np.testing.assert_allclose(
        chosen.joint([0, "alone", 1]), exact.joint([0, "alone", 1]), atol=0.06
    )
    assert chosen.sample(3, 0).shape == (3, 20, 13)
    assert chosen.log_likelihood == pytest.approx(exact.log_likelihood, abs=1)
    filled = fg.impute(G, y, **NARROW).mean
    np.testing.assert_allclose(filled, fg.impute(G, y, method="exact").mean, atol=0.15)


@pytest.mark.filterwarnings("error")
def test_like_chains_are_not_filtered_by_a_beam(no_exact):
    G, y = like_chains(12, 20, stay=0.7, variance=0.9)
    assert error(fg.filter(G, y, **NARROW), fg.filter(G, y, method="exact")) < 0.05


@pytest.mark.filterwarnings("error")
def test_the_same_chains_keep_their_beam_on_data_that_it_can_follow(no_exact):
    G = like_chains(12, 20, stay=0.99, variance=0.05)[0]
    G.add_nodes_from(range(12), initial=[1, 0])
    assert "beam" in fg.smooth(G, np.zeros(20), **NARROW).method
    with pytest.warns(match="No affordable method is trustworthy"):
        assert "beam" not in fg.smooth(G, np.full(20, 6.0), **NARROW).method


def test_it_warns_where_no_method_is_trustworthy_and_is_no_worse_than_the_default(no_exact):
    G, y = like_chains(12, 30, stay=0.95, variance=0.05)
    with pytest.warns(match="No affordable method is trustworthy on the 12 chains behind 'total'"):
        chosen = fg.smooth(G, y, **NARROW)
    with pytest.warns(match="seen through it alone"):
        default = fg.smooth(G, y)
    exact = fg.smooth(G, y, method="exact")
    assert error(chosen, exact) <= error(default, exact)


def test_it_warns_where_its_partitions_disagree():
    rng = np.random.default_rng(6)
    G = nx.Graph()
    G.add_nodes_from(range(16), states=2, transition=STICKY)
    for first in (0, 5, 10):
        emission = fg.LinearGaussian([[0, load] for load in rng.uniform(1, 3, 6)], 0.1)
        models.add_factor(G, f"meter {first}", list(range(first, first + 6)), emission)
    y = fg.simulate(G, 40, 6).observations
    with pytest.warns(match="No affordable method is trustworthy.*partitions"):
        chosen = fg.smooth(G, y, method="auto", budget=2e4)
    assert error(chosen, fg.smooth(G, y, method="exact")) > 0.1


@pytest.mark.parametrize("call", [fg.smooth, fg.decode])
def test_a_long_series_gets_blocks_that_fit_in_memory(call, monkeypatch):
    G, y = gaussian(nx.path_graph(13), 300, STICKY)
    exact = fg.smooth(G, y, method="auto")
    assert exact.method.startswith("exact")
    memory = 12 << 20  # Exact inference holds 19 MiB.
    monkeypatch.setattr(choice, "installed_memory", lambda: memory)
    assert error(fg.smooth(G, y, method="auto"), exact) < 0.005
    call(G, y, method="auto")
    tracemalloc.start()
    call(G, y, method="auto")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < memory


def test_a_long_series_gets_a_beam_that_fits_in_memory(monkeypatch):
    G, _, y = meter(24, 20)
    monkeypatch.setattr(choice, "installed_memory", lambda: 2 * 8 * 20 * 500)
    assert fg.smooth(G, y, method="auto").method == "a beam of width 100 on 24 chains"
