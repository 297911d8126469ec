"""The bootstrap on a cluster."""

import dask.array as da
import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg


def model(emission):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
    G.add_node("y", emission=emission)
    return G


def test_a_seed_gives_the_same_answer_with_and_without_a_client(client, submitted):
    G = model(fg.Categorical([[0.95, 0.05], [0.05, 0.95]]))
    y = fg.simulate(G, 300, seed=0).observations
    result = fg.fit(G, y, restarts=2, seed=0, tol=1e-4)
    here, there = (result.summary(6, level=0.5, seed=1, client=given) for given in (None, client))
    assert len(submitted["call"]) == 6
    for name in ("transitions", "emissions", "dwell_times"):
        pd.testing.assert_frame_equal(getattr(here, name), getattr(there, name), check_exact=True)


@pytest.mark.filterwarnings("ignore:The model has no good cut")
def test_a_fit_to_a_dask_array_has_a_summary_and_no_bootstrap(client):
    G = model(fg.Gaussian(5.0, 1.0))
    y = da.from_array(fg.simulate(G, 50, seed=0).observations.to_numpy())
    result = fg.fit(G, y, client=client, max_iter=1)
    assert len(result.summary().transitions) == 4
    with pytest.raises(fg.ModelError, match="Dask array"):
        result.summary(5)
