import pickle
import warnings
from unittest.mock import Mock

import cloudpickle
import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from fgfilter.methods.beam import factors, stage_kernels
from fgfilter.runtime import jit
from tests import models
from tests.methods.meters import error, meter

BEAM, EXACT = {"method": "beam", "width": 10**4}, {"method": "exact"}


@pytest.fixture(params=range(3))
def small(request):
    G = models.loopy(request.param, size=6)
    return G, models.observe(G, 7, request.param, missing=0.2)


@pytest.mark.parametrize("call", [fg.filter, fg.smooth])
def test_a_width_that_holds_every_state_is_exact(small, call):
    found, exact = call(*small, **BEAM), call(*small, **EXACT)
    np.testing.assert_allclose(found.marginals, exact.marginals, atol=1e-9)
    np.testing.assert_allclose(found.initial, exact.initial, atol=1e-9)
    some = found.variables[::-2]
    np.testing.assert_allclose(found.joint(some), exact.joint(some), atol=1e-9)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-9)
    assert not found.pruned.any()


def test_so_are_its_path_its_forecasts_and_its_step_of_em(small):
    G, y = small
    assert fg.decode(G, y, **BEAM).equals(fg.decode(G, y, **EXACT))
    for call in (fg.predict, lambda *data, **how: fg.forecast(*data, len(y), **how)):
        found, exact = call(G, y, **BEAM), call(G, y, **EXACT)
        np.testing.assert_allclose(found.mean, exact.mean, atol=1e-7)
        np.testing.assert_allclose(found.interval(), exact.interval(), atol=1e-6)
        np.testing.assert_allclose(found.log_score(y.to_numpy()), exact.log_score(y.to_numpy()))
    found, exact = (fg.fit(G, y, max_iter=2, **how).log_likelihood for how in (BEAM, EXACT))
    assert found == pytest.approx(exact)


@pytest.mark.parametrize("lag", [0, 2])
def test_so_is_a_stream_that_is_pickled_on_the_way(small, lag):
    G, y = small
    found, exact = fg.Stream(G, lag=lag, **BEAM), fg.Stream(G, lag=lag, **EXACT)
    np.testing.assert_allclose(found.forecast(2).mean, exact.forecast(2).mean, atol=1e-7)
    for row in y.to_numpy():
        found = pickle.loads(cloudpickle.dumps(found))
        first, second = found.update(row), exact.update(row)
        np.testing.assert_allclose(first.marginals, second.marginals, atol=1e-9)
        np.testing.assert_allclose(first.initial, second.initial, atol=1e-9)
    np.testing.assert_allclose(found.recent().marginals, exact.recent().marginals, atol=1e-9)
    assert found.log_likelihood == pytest.approx(exact.log_likelihood)


def test_draws_are_joint_paths():
    G, _, y = meter(3, 3, noise=300.0, stay=0.7)
    draws = fg.smooth(G, y, method="beam").sample(40_000, 0)
    expected = fg.smooth(G, y, method="exact").sample(40_000, 1)
    codes = [own.reshape(len(own), -1) @ 2 ** np.arange(9) for own in (draws, expected)]
    shares = [np.bincount(own, minlength=512) / len(own) for own in codes]
    assert np.abs(shares[0] - shares[1]).max() < 0.012


@pytest.mark.parametrize("count", [10, 16])
def test_a_meter_is_close_to_exact(count):
    G, _, y = meter(count, 120, seed=count)
    found, exact = fg.smooth(G, y, method="beam"), fg.smooth(G, y, method="exact")
    assert error(found, exact) < 0.005
    assert found.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.01)


def test_a_wide_factor_is_learnt_and_forecast_as_exact_inference_does():
    G, _, y = meter(11, 40, noise=30.0, stay=0.95)
    found, exact = (fg.fit(G, y, max_iter=1, **how).model for how in (BEAM, EXACT))
    np.testing.assert_allclose(
        *(m.nodes["meter"]["emission"].effects for m in (found, exact)), atol=1e-6
    )
    found, exact = fg.predict(G, y, **BEAM), fg.predict(G, y, **EXACT)
    np.testing.assert_allclose(found.mean, exact.mean)
    np.testing.assert_allclose(found.log_score(y), exact.log_score(y))
    np.testing.assert_allclose(found.interval(0.3), exact.interval(0.3), atol=30)


def test_a_wide_function_works_and_is_learnt():
    def reading(y, *x, spread):
        return -np.abs(y - sum(k * v for k, v in enumerate(x))) / spread - np.log(2 * spread)

    G, states, _ = meter(11, 12, stay=0.9)
    G.nodes["meter"]["emission"] = fg.Learnable(reading, {"spread": (0.1, None)}, spread=2.0)
    y = states @ np.arange(11.0) + 0.4
    assert error(fg.smooth(G, y, **BEAM), fg.smooth(G, y, **EXACT)) < 1e-9
    found, exact = (fg.fit(G, y, max_iter=1, **how).log_likelihood for how in (BEAM, EXACT))
    assert found == pytest.approx(exact, rel=1e-5)


def test_a_wide_function_that_takes_arrays_is_not_called_state_by_state():
    shapes = []

    def reading(y, *x):
        shapes.append(np.shape(x[0]))
        return -np.abs(y - sum(x))

    G, _, y = meter(11, 4)
    G.nodes["meter"]["emission"] = reading
    fg.filter(G, y, **BEAM)
    assert shapes.count((2**11,)) >= 3
    assert len(shapes) < 100


def test_a_wide_linear_factor_is_neither_called_nor_tabled(monkeypatch):
    monkeypatch.delattr(factors, "_at_each_state")
    monkeypatch.delattr(factors.Factors, "_is_huge")
    G, _, y = meter(11, 10, noise=30.0, stay=0.9)
    learnt = fg.fit(G, y, max_iter=1, **BEAM).model.nodes["meter"]["emission"]
    assert not np.allclose(learnt.effects, G.nodes["meter"]["emission"].effects)


@pytest.mark.skipif(not jit.is_enabled(), reason="nothing is compiled")
@pytest.mark.parametrize("name", ["merge", "score", "follow", "convolve"])
def test_a_pruned_beam_runs_each_compiled_kernel(name, monkeypatch):
    kernel = getattr(stage_kernels, name)
    native = Mock(wraps=kernel.native)
    monkeypatch.setattr(kernel, "_native", native)
    G, _, y = meter(8, 3)
    fg.filter(G, y, method="beam", width=20)
    assert native.called
    assert jit.is_enabled()


@pytest.mark.parametrize("count", [40, 70])
def test_very_many_appliances_run_in_every_call(count):
    G, states, y = meter(count, 15, stay=0.995)
    how = {"method": "auto", "width": 200}
    assert (fg.decode(G, y, **how).to_numpy() != states).mean() < 0.05
    ahead = fg.forecast(fg.fit(G, y, max_iter=1, **how).model, y, 2, **how)
    assert "beam of width 200" in ahead.method
    assert ahead.mean.iloc[0, 0] == pytest.approx(y["meter"][-1], abs=400)
    assert np.median(ahead.sample(200, 0)[:, 0]) == pytest.approx(y["meter"][-1], abs=5)


@pytest.mark.parametrize(
    "emission", [fg.Poisson(300), fg.NegativeBinomial(300, 1e4), fg.Gaussian(1, 0.01)]
)
def test_the_look_ahead_finds_a_switch_in_a_family_of_sums(emission):
    G = nx.Graph([("total", v) for v in range(8)])
    for v in range(8):
        G.add_node(
            v, states=[0, 2**v, 3**v + 300], transition=np.eye(3) * 0.985 + 0.005, initial=[1, 0, 0]
        )
    G.add_node("total", emission=emission)
    y = fg.simulate(G, 40, 1).observations
    found, exact = fg.smooth(G, y, method="beam", width=40), fg.smooth(G, y, method="exact")
    assert error(found, exact) < 0.005
    assert 0 < found.pruned.max() < 1


def test_a_lost_track_warns_and_is_recovered():
    # Either fuse explains the first meter, and a blown one stays so. The second meter tells which.
    G = nx.Graph([("both", "a"), ("both", "b"), ("one", "a")])
    G.add_node("a", states=2, transition=[[0.8, 0.2], [0, 1]], initial=[1, 0])
    G.add_node("b", states=2, transition=[[0.9, 0.1], [0, 1]], initial=[1, 0])
    G.add_nodes_from(["both", "one"], emission=fg.Gaussian(100, 1))
    y = {"both": [100] * 5, "one": [None, None, 0, 0, 0]}
    with pytest.warns(match="lost the track in row 2:"):
        found = fg.smooth(G, y, method="beam", width=1)
    assert found.pruned[2] == 1
    assert found.mean()["b"].tolist() == [0, 0, 1, 1, 1]


def test_a_beam_that_drops_the_true_start_warns_though_every_row_fits():
    G = meter(14, 30, seed=1, stay=0.995, noise=20.0)[0]
    G.add_nodes_from(range(14), initial=[0.5, 0.5])
    y = fg.simulate(G, 30, 1).observations
    exact = fg.smooth(G, y, **EXACT)
    for call in (fg.filter, fg.predict, fg.decode, fg.smooth):
        with pytest.warns(match="has probably lost the track in row 0 and"):
            narrow = call(G, y, method="beam", width=2)
    assert error(narrow, exact) > 0.1
    with warnings.catch_warnings(action="error"):
        assert error(fg.smooth(G, y, method="beam"), exact) < 0.01


def test_a_stream_warns_once_when_small_losses_have_added_up(recwarn):
    G, _, y = meter(12, 40, noise=300.0, stay=0.97)
    stream = fg.Stream(G, method="beam", width=30)
    pruned = []
    for reading in y["meter"]:
        pruned.append(stream.update([reading]).pruned.item())
        stream = pickle.loads(pickle.dumps(stream))
    assert max(pruned) < 0.5
    assert len(recwarn) == 1
    assert "has probably lost the track" in str(recwarn[0].message)


def test_stored_states_are_found_whatever_order_numpy_gives_the_lattice(monkeypatch):
    G, _, y = meter(10, 12, noise=100.0)
    stream = fg.Stream(G, method="beam", width=20, lag=5)
    for reading in y["meter"]:
        stream.update([reading])
    expected = stream.recent().marginals
    stored = pickle.dumps(stream)
    # A full sort is one of the orders that a partition may have.
    monkeypatch.setattr(np, "argpartition", lambda values, _: np.argsort(values))
    np.testing.assert_allclose(pickle.loads(stored).recent().marginals, expected, atol=1e-3)


def test_impossible_data_is_named():
    G = fg.edge_factors(nx.path_graph(3), fg.Poisson(1), states=2, transition=[[1, 0], [1, 0]])
    with pytest.raises(fg.ImpossibleObservationError, match=r"row 1.*'1--2'") as caught:
        fg.filter(G, [[0, 0], [0, 3]], method="beam")
    assert caught.value.factors == ("1--2",)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"method": "graph", "width": 5}, "needs method='beam'"),
        ({"method": "beam", "width": 0}, "width must"),
        ({"method": "beam", "sweeps": 2}, "no `sweeps`"),
        ({"method": "beam", "budget": 10}, "smaller `width`"),
    ],
)
def test_a_wrong_setting_is_explained(settings, named):
    with pytest.raises(fg.FGFilterError, match=named):
        fg.smooth(*models.small(), **settings)


@pytest.mark.parametrize("method", ["graph", "refined"])
def test_chains_behind_one_factor_warn_unless_they_are_one_block(method, recwarn):
    G, _, y = meter(3, 4)
    fg.smooth(G, y, partition=[[0, 1, 2]], method=method)
    G2, _, y2 = meter(2, 4)
    fg.smooth(G2, y2, method=method)
    assert not recwarn
    with pytest.warns(match="3 chains of factor 'meter'.*method='auto'"):
        fg.smooth(G, y, method=method)


@pytest.mark.parametrize(("chains", "slow"), [(4, False), (20, True)])
def test_the_default_method_says_when_a_meter_will_make_it_slow(chains, slow):
    G = nx.Graph((chain, "meter") for chain in range(chains))
    G.add_nodes_from(range(chains), states=2, transition=[[0.9, 0.1], [0.1, 0.9]])
    G.add_node("meter", emission=fg.LinearGaussian([[0, 1 + at] for at in range(chains)], 1.0))
    with pytest.warns(UserWarning, match="method='auto'") as caught:
        fg.filter(G, {"meter": [3.0]})
    assert ("also slow" in str(caught[0].message)) == slow
