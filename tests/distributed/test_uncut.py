"""Coupled chains and the sampler give one machine's answers, and are never cut."""

import dask.array as da
import networkx as nx
import numpy as np
import pytest

import fgfilter as fg
from tests.coupled_models import epidemic

pytestmark = pytest.mark.filterwarnings("ignore:The runs of method 'gibbs' disagree")


@pytest.fixture(scope="module")
def outbreak():
    # Only parents join these chains, so a cut that counted factors alone would part them.
    G = epidemic(nx.path_graph(5), start=0.3)
    return G, fg.simulate(G, 8, seed=0).observations


@pytest.mark.parametrize(
    ("call", "settings", "tasks"),
    [
        (fg.smooth, {"method": "gibbs", "sweeps": 20}, 4),
        (fg.filter, {"method": "gibbs", "sweeps": 4}, 1),
        (fg.smooth, {}, 1),
        (fg.filter, {"method": "exact"}, 1),
        (fg.filter, {"method": "graph"}, 1),
    ],
)
def test_inference_is_that_of_one_machine(client, submitted, outbreak, call, settings, tasks):
    local = call(*outbreak, **settings)
    remote = call(*outbreak, **settings, client=client)
    assert len(submitted["run_call"]) == tasks
    np.testing.assert_array_equal(remote.marginals, local.marginals)
    np.testing.assert_array_equal(remote.error, local.error)
    assert remote.log_likelihood == local.log_likelihood


def test_chains_without_parents_are_sampled_too_from_a_dask_array(client, submitted):
    moves = [[0.8, 0.2], [0.2, 0.8]]
    G = fg.edge_factors(nx.path_graph(4), fg.Gaussian(1, 1), states=2, transition=moves)
    y = fg.simulate(G, 10, seed=0).observations.to_numpy()
    remote = fg.smooth(G, da.from_array(y), method="gibbs", sweeps=20, client=client)
    assert len(submitted["run_call"]) == 4
    local = fg.smooth(G, y, method="gibbs", sweeps=20)
    np.testing.assert_array_equal(remote.marginals, local.marginals)


@pytest.mark.parametrize("settings", [{"method": "gibbs", "sweeps": 4}, {"method": "exact"}])
def test_fit_is_that_of_one_machine(client, submitted, outbreak, settings):
    G, y = outbreak
    settings = settings | {"max_iter": 2, "restarts": 2, "seed": 0}
    local = fg.fit(G, [y, y[:5]], **settings)
    remote = fg.fit(G, [da.from_array(y.to_numpy()), y[:5]], **settings, client=client)
    assert len(submitted["run_call"]) >= 8
    assert remote.restart == local.restart
    assert remote.history.equals(local.history)
    assert remote.model.nodes[2]["transition"] == local.model.nodes[2]["transition"]


def test_shards_that_are_not_made_give_a_warning(client, outbreak):
    with pytest.warns(UserWarning, match="not cut into 2 shards"):
        fg.smooth(*outbreak, client=client, shards=2)
    with pytest.warns(UserWarning, match="not cut into 2 shards"):
        fg.fit(*outbreak, client=client, shards=2, max_iter=1)


def test_impossible_data_raises_the_error_of_one_machine(client):
    G = epidemic(nx.path_graph(3), outside=0.0, start=0.0, test=[[1, 0], [0, 1], [1, 0]])
    y = np.array([[0, 0, 0], [0, 1, 0]])
    with pytest.raises(fg.ObservationError) as local:
        fg.smooth(G, y, method="gibbs")
    with pytest.raises(fg.ObservationError) as remote:
        fg.smooth(G, y, method="gibbs", client=client)
    assert str(remote.value) == str(local.value)
