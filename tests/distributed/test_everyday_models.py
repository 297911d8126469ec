"""SciPy's distributions and durations give the same answers on a cluster, with ties and gaps."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("ignore:.*max_iter")

STICKY = [[0.9, 0.1], [0.2, 0.8]]
VISITS = fg.SemiMarkov([[0, 1], [1, 0]], [[0.1, 0.3, 0.6], [0.2, 0.2, 0.3, 0.3]])
STEP = {"zero": [0.2, 0.05], "a": [1.0, 4.0], "scale": [0.5, 2.0]}
TURN = {"kappa": [1.0, 4.0], "loc": [3.0, 0.0]}


def herd(transition, step=STEP, turn=TURN):
    """Return four animals that share their parameters, in two pairs that are counted together."""
    G = nx.Graph()
    for animal in "abcd":
        G.add_node(animal, states=2, transition=transition, tie="moves")
        G.add_node(f"step {animal}", emission=fg.StateDistribution("gamma", **step), tie="steps")
        G.add_node(f"turn {animal}", emission=fg.StateDistribution("vonmises", **turn), tie="turns")
        G.add_edges_from([(animal, f"step {animal}"), (animal, f"turn {animal}")])
    for pair in ("ab", "cd"):
        G.add_node(pair, emission=fg.StateDistribution("poisson", mu=[[1.0, 3.0], [3.0, 8.0]]))
        G.add_edges_from((animal, pair) for animal in pair)
    return G


def with_gaps(G, rows=60):
    y = fg.simulate(G, rows, seed=0).observations
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.1)
    y.iloc[20:23] = np.nan
    return y


@pytest.mark.parametrize("transition", [STICKY, VISITS], ids=["markov", "durations"])
def test_a_cluster_agrees_with_one_process_and_with_a_stream(client, submitted, transition):
    G = herd(transition)
    y = with_gaps(G)
    far = {"client": client, "shards": 2}
    there = fg.smooth(G, y, **far)
    assert submitted
    assert_allclose(there["c"], fg.smooth(G, y)["c"], atol=1e-9)
    stream = fg.Stream(G)
    for _, row in y.iterrows():
        stream.update(row)
    assert stream.log_likelihood == pytest.approx(fg.filter(G, y, **far).log_likelihood)
    assert_allclose(stream.forecast(2).mean, fg.forecast(G, y, 2).mean)


@pytest.mark.parametrize("options", [{"shards": 2}, {"restarts": 2, "seed": 0}], ids=str)
@pytest.mark.parametrize("transition", [STICKY, VISITS], ids=["markov", "durations"])
def test_subjects_are_fitted_alike_from_default_starts(client, submitted, transition, options):
    y = with_gaps(herd(transition))
    subjects = [y[:35], y[35:]]
    G = herd(transition, dict.fromkeys(STEP), dict.fromkeys(TURN))
    there = fg.fit(G, subjects, max_iter=2, client=client, **options)
    assert submitted
    local = {name: value for name, value in options.items() if name != "shards"}
    here = fg.fit(G, subjects, max_iter=2, **local)
    assert there.log_likelihood == pytest.approx(here.log_likelihood)
    steps = there.model.nodes["step d"]["emission"]
    assert steps == there.model.nodes["step a"]["emission"]
    assert_allclose(steps.scale, here.model.nodes["step d"]["emission"].scale, rtol=1e-4)


def test_candidates_are_compared_alike(client):
    y = with_gaps(herd(VISITS))
    models = {
        "markov": herd(STICKY, dict.fromkeys(STEP)),
        "durations": herd(fg.SemiMarkov([[0, 1], [1, 0]], [4, 4]), dict.fromkeys(STEP)),
    }
    here, there = (fg.compare(models, y, 45, max_iter=2, client=where) for where in (None, client))
    pd.testing.assert_frame_equal(here.drop(columns="fit"), there.drop(columns="fit"))
