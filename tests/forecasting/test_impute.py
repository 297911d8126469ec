"""`impute`: the laws of missing values, given the earlier and the later ones."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fgfilter as fg
from benchmarks.imputation import in_runs, london, squared_errors

STICKY = [[0.95, 0.05], [0.05, 0.95]]


@pytest.mark.parametrize("method", ["refined", "graph", "auto"])
def test_intervals_cover_at_their_level_and_observed_values_stay(method):
    G = fg.edge_factors(nx.path_graph(12), fg.Gaussian(2.0, 1.0), states=2, transition=STICKY)
    y = fg.simulate(G, 2000, seed=0).observations
    hidden = in_runs(y, 0)
    filled = fg.impute(G, y.mask(hidden), method=method)
    low, high = filled.interval(0.95)
    assert ((low <= y) & (y <= high)).to_numpy()[hidden].mean() == pytest.approx(0.95, abs=0.017)
    for table in (filled.mean, low, high, *filled.sample(2, seed=0)):
        assert_array_equal(np.asarray(table)[~hidden], y.to_numpy()[~hidden])
    scores = filled.log_score(y).to_numpy()
    assert not scores[~hidden].any()
    assert scores.sum() > fg.predict(G, y.mask(hidden)).log_score(y).to_numpy()[hidden].sum()


@pytest.mark.parametrize("method", ["refined", "beam"])
def test_draws_follow_whole_paths_to_the_end_of_a_gap(method):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=2, transition=[[0.9, 0.1], [0, 1]])
    G.add_node("y", emission=fg.Gaussian(100.0, 1.0))
    filled = fg.impute(G, {"y": [0, None, None, None, 100]}, method=method)
    on = filled.sample(3000, seed=0)[:, :, 0] > 50
    assert (np.diff(on.astype(int)) >= 0).all()
    switched = np.cumsum(0.9 ** np.arange(4)) / np.sum(0.9 ** np.arange(4))
    assert_allclose(filled.mean["y"][1:], 100 * switched)
    assert_allclose(on.mean(axis=0)[1:], switched, atol=0.03)


def test_vectors_and_subjects_are_filled_in():
    G = nx.Graph([("x", "y"), ("x", "never")])
    G.add_node("x", states=2, transition=STICKY)
    G.add_nodes_from(["y", "never"], emission=fg.LinearGaussian([[[0, 0], [50, 20]]], np.eye(2)))
    index = pd.MultiIndex.from_product([["p", "q"], [0, 1]], names=["subject", "time"])
    y = pd.DataFrame([[np.nan, 21], [49, 20], [np.nan, np.nan], [1, 0]], index)
    filled = fg.impute(G, {"y": y, "never": y[0] * np.nan})
    assert_allclose(
        filled.mean, [[50, 21, 50, 20], [49, 20, 50, 20], [2.5, 1, 2.5, 1], [1, 0, 0, 0]], atol=1e-6
    )
    assert filled.sample(3).shape == (3, 4, 4)


def test_on_londons_test_days_it_beats_interpolation_and_prediction(data):
    model, days = london(data)
    assert squared_errors(model, days["test"]).mean().idxmin() == "impute"
