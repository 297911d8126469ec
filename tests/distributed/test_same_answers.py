import dask.array as da
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.distributed import sharded
from tests import models, oracles
from tests.gain.cities import city

pytestmark = pytest.mark.filterwarnings("error:The model has no good cut")


def assert_same(posterior, expected):
    for name in ("marginals", "initial"):
        assert_allclose(getattr(posterior, name), getattr(expected, name), rtol=0, atol=1e-10)


def assert_same_fit(result, expected):
    assert_allclose(result.history, expected.history, rtol=1e-12)
    for node, attributes in expected.model.nodes(data=True):
        found = result.model.nodes[node]
        learnt = getattr(attributes.get("emission"), "parameters", {})
        for name in learnt:
            assert_allclose(found["emission"].parameters[name], learnt[name], rtol=0, atol=1e-10)
        for name in {"transition", "initial"} & attributes.keys():
            assert_allclose(found[name], attributes[name], rtol=0, atol=1e-10)


@pytest.fixture
def check_everything(client, submitted):
    def check(G, y, shards, **settings):
        remote = {"client": client, "shards": shards, **settings}

        def on_every_shard(call, task, **how):
            submitted.clear()
            answer = call(G, y, **how, **remote)
            assert set(submitted[task]) == set(range(shards))
            assert bool(submitted["border"]) == (shards > 1)
            return answer

        assert_same(on_every_shard(fg.filter, "forward"), fg.filter(G, y, **settings))
        for method in ("graph", "refined"):
            posterior = on_every_shard(fg.smooth, "backward", method=method)
            assert_same(posterior, fg.smooth(G, y, method=method, **settings))
            result = on_every_shard(fg.fit, "statistics", method=method, max_iter=2)
            assert_same_fit(result, fg.fit(G, y, method=method, max_iter=2, **settings))

    return check


@pytest.mark.parametrize(("shards", "rows"), [(1, 4), (2, 1), (5, 3)])
def test_a_chain_gives_the_local_answers(check_everything, steps, shards, rows):
    steps(rows)
    G = models.on_edges(nx.path_graph(60), seed=0, states=3)
    check_everything(G, models.observe(G, 7, missing=0.2), shards)


@pytest.mark.parametrize("shards", [2, 4])
def test_a_grid_gives_the_local_answers(check_everything, steps, shards):
    steps(2)
    G = models.grid(12, 12)
    check_everything(G, models.observe(G, 5, missing=0.2), shards)


@pytest.mark.parametrize(("shards", "radius"), [(2, 0), (3, 1), (4, 1)])
def test_london_gives_the_local_answers(check_everything, steps, data, shards, radius):
    steps(2)
    G, y, _ = models.london(data)
    y = y[45:51].mask(np.random.default_rng(0).random((6, 40)) < 0.2)
    check_everything(G, y, shards, radius=radius)


def test_blocks_labels_and_callables_survive_sharding(check_everything, steps):
    steps(2)
    G = models.loopy(3, size=60)
    partition = [[f"x{i}", f"x{i + 1}"] for i in range(0, 60, 5)]
    check_everything(G, models.observe(G, 5, missing=0.1), 3, partition=partition)


@pytest.mark.parametrize("method", ["exact", "structured", "mean_field"])
def test_the_other_methods_run_on_the_cluster(client, submitted, method):
    G = models.on_edges(nx.disjoint_union_all([nx.path_graph(3)] * 3), seed=0)
    y = models.observe(G, 10)
    posterior, expected = (fg.smooth(G, y, method=method, client=c) for c in (client, None))
    assert submitted["forward" if method == "exact" else "ascend"]
    assert_same(posterior, expected)
    assert posterior.log_likelihood == pytest.approx(expected.log_likelihood)
    assert_same_fit(*(fg.fit(G, y, method=method, max_iter=2, client=c) for c in (client, None)))


@pytest.mark.parametrize("lazy", [False, True])
def test_restarts_sequences_seasons_and_ties_give_the_local_fit(client, steps, lazy):
    steps(6)
    G = fg.edge_factors(nx.path_graph(40), fg.NegativeBinomial(), states=2)
    G.nodes["0--1"]["tie"] = G.nodes["38--39"]["tie"] = G.nodes[0]["tie"] = G.nodes[39]["tie"] = "t"
    G.nodes["20--21"]["emission"] = fg.LinearGaussian()
    y = [np.random.default_rng(n).poisson(4.0, (n, 39)).astype(float) for n in (16, 9)]
    y[0][3:5, ::3] = np.nan
    given = [da.from_array(part, (5, 7)) for part in y] if lazy else y
    settings = {"restarts": 3, "seed": 1, "max_iter": 2, "season": 4, "sweeps": 2}
    with pytest.warns(match="no season"):
        result, expected = (
            fg.fit(G, given, client=client, shards=2, **settings),
            fg.fit(G, y, **settings),
        )
    assert result.restart == expected.restart
    for pair in zip(result.runs, expected.runs, strict=True):
        assert_same_fit(*pair)
    assert result.aic == pytest.approx(expected.aic)


def test_em_sends_the_observations_to_each_shard_once(client, monkeypatch):
    homes = []
    place = sharded.place

    def recording(cluster, home, *arguments):
        homes.append(home)
        return place(cluster, home, *arguments)

    monkeypatch.setattr(sharded, "place", recording)
    G = models.paper_chain(40)
    result = fg.fit(G, models.observe(G, 6), client=client, shards=2, max_iter=3, tol=0)
    assert len(result.history) >= 3
    assert homes == [0, 1]


def test_a_dask_array_gives_a_lazy_posterior_that_reads_like_any_other(client, steps):
    steps(3)
    G = models.loopy(1, size=60)
    y = models.observe(G, 8, missing=0.1).to_numpy()
    blocks = [["x1", "x2"]]
    lazy = fg.smooth(G, da.from_array(y, (3, 25)), 1, blocks, client=client, shards=3)
    expected = fg.smooth(G, y, 1, blocks)
    assert isinstance(lazy.marginals, da.Array)
    assert_same(lazy, expected)
    pd.testing.assert_frame_equal(lazy["x7"], expected["x7"])
    pd.testing.assert_frame_equal(lazy.mean(), expected.mean())
    assert_allclose(
        lazy.joint(["x2", "x30", "x1"]), expected.joint(["x2", "x30", "x1"]), atol=1e-12
    )
    assert lazy.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-9)
    np.testing.assert_array_equal(lazy.sample(2, seed=0), expected.sample(2, seed=0))


def test_reading_a_variable_touches_only_its_shard(client):
    G = models.paper_chain(40)
    y = models.observe(G, 6).to_numpy()
    lazy = fg.filter(G, da.from_array(y), client=client, shards=2)
    (other,) = [
        n for n, shard in enumerate(lazy._beliefs._sharded.shards) if 0 not in shard.variables[:20]
    ]
    lazy._beliefs._results[other][:] = [client.submit(int, "not a piece")]
    assert_allclose(
        lazy[0],
        oracles.dense(G, dict(zip(oracles.factors(G), y.T, strict=True))).filtered.marginals[1:, 0],
    )


@pytest.mark.parametrize("lazy", [False, True])
def test_every_part_of_the_gain_gives_the_local_answer(client, steps, lazy, monkeypatch):
    steps(40)
    monkeypatch.setattr("fgfilter.distributed.windows.MOST_CELLS", 40 * 70)
    G, y, _ = city(days=6, stations=20)
    y, rng = y.to_numpy(), np.random.default_rng(0)
    given = da.from_array(y, (50, 7)) if lazy else y
    inputs = {
        "covariates": {"rain": rng.random(len(y))},
        "exposure": rng.uniform(0.9, 1.1, y.shape),
    }
    settings = {"season": "auto", "memory": True, "max_iter": 2, "radius": 0, **inputs}
    result, expected = (
        fg.fit(G, given, client=client, shards=2, **settings),
        fg.fit(G, y, **settings),
    )
    assert_same_fit(result, expected)
    assert result.aic == pytest.approx(expected.aic)
    found = fg.smooth(expected.model, given, 0, client=client, shards=2, **inputs)
    local = fg.smooth(expected.model, y, 0, **inputs)
    np.testing.assert_allclose(np.asarray(found.marginals), local.marginals, atol=1e-10)
    np.testing.assert_array_equal(found.sample(2, 0), local.sample(2, 0))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("method", ["auto", "beam"])
def test_auto_and_beam_are_cut_between_components(client, method, lazy):
    H = nx.disjoint_union_all([nx.path_graph(n) for n in (20, 3, 19, 2)])
    G = fg.edge_factors(H, fg.Gaussian(1, 1), states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
    y = fg.simulate(G, 6, 0).observations.to_numpy()
    given, how = da.from_array(y, (4, 9)) if lazy else y, {"method": method, "width": 30}
    found, local = fg.smooth(G, given, client=client, shards=2, **how), fg.smooth(G, y, **how)
    assert len(found._beliefs._engine.parts) >= 4
    np.testing.assert_allclose(found.marginals, local.marginals, atol=1e-10)
    assert found.log_likelihood == pytest.approx(local.log_likelihood)
    result, expected = (
        fg.fit(G, given, client=client, max_iter=2, **how),
        fg.fit(G, y, max_iter=2, **how),
    )
    assert_same_fit(result, expected)
    assert result.log_likelihood == pytest.approx(expected.log_likelihood)
