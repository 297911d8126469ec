import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg
from tests import models, oracles

STICKY = [[0.9, 0.1], [0.2, 0.8]]


def chain(emission):
    return fg.edge_factors(nx.path_graph(5), emission, states=2, transition=STICKY)


@pytest.mark.parametrize("method", ["graph", "exact"])
def test_a_forecast_is_the_prediction_across_missing_rows(method):
    G = models.loopy(1, size=6, kinds=("gaussian", "poisson"))
    y = models.observe(G, 6).reset_index(drop=True)
    across = fg.predict(G, y.reindex(range(10)), method=method)
    ahead = fg.forecast(G, y, 4, method=method)
    pd.testing.assert_frame_equal(ahead.mean, across.mean[6:])
    pd.testing.assert_frame_equal(ahead.interval()[1], across.interval()[1][6:])


def test_a_far_forecast_reaches_the_stationary_mean():
    G = chain(fg.Poisson(3.0))
    far = fg.forecast(G, fg.simulate(G, 5, seed=0).observations, 200).mean.iloc[-1]
    np.testing.assert_allclose(far, 3.0 * 2 / 3)


@pytest.mark.parametrize(
    ("labels", "count"),
    [
        (pd.date_range("2024-03-30 22:00", periods=6, freq="h", tz="Europe/London"), 3),
        (pd.DatetimeIndex(list(pd.date_range("2024-01-31", periods=6, freq="ME"))), 3),
        (pd.date_range("2024-01-01", periods=8, freq="10min").delete(2), 4),
        (pd.period_range("2024Q1", periods=6, freq="Q"), 3),
        (pd.Index([10, 20, 30, 40, 50, 60]), 3),
        (pd.Index(["a", "b", "c", 3, 4, 5]), 3),
    ],
    ids=["summer time", "months", "an absent row", "periods", "numbers", "text"],
)
def test_the_labels_of_a_forecast_go_on_from_the_data(labels, count):
    G = chain(fg.Poisson(3.0))
    y = fg.simulate(G, count, seed=0).observations.set_axis(labels[:count])
    assert list(fg.forecast(G, y, 3).mean.index) == list(labels[count:])


@pytest.mark.parametrize("emission", [fg.Poisson(6.0), fg.Gaussian(2.0, 0.5)])
def test_intervals_cover_simulated_values_inside_gaps_too(emission):
    G = chain(emission)
    y = fg.simulate(G, 12_000, seed=0).observations
    hidden = np.zeros(y.shape, dtype=bool)
    hidden[np.arange(len(y)) % 20 < 6] = True
    hidden[np.arange(len(y)) % 20 > 14, 1] = True
    low, high = fg.predict(G, y.mask(hidden)).interval(0.95)
    covered = ((low <= y) & (y <= high)).to_numpy()
    assert covered[hidden].mean() >= 0.94
    assert covered[~hidden].mean() >= 0.94


def test_samples_follow_the_predictive_law_and_continue_their_paths():
    G = chain(fg.Gaussian(2.0, 0.5))
    forecast = fg.forecast(G, fg.simulate(G, 5, seed=0).observations, 30)
    draws = forecast.sample(8000, seed=1)
    assert draws.shape == (8000, 30, 4)
    np.testing.assert_allclose(draws.mean(axis=0), forecast.mean, atol=0.08)
    assert (draws <= forecast.interval(0.8)[1].to_numpy()).mean() == pytest.approx(0.9, abs=0.005)
    variance = 2.0**2 * (1 / 3) * (2 / 3)
    assert np.cov(draws[:, -1, 0], draws[:, -1, 1])[0, 1] == pytest.approx(variance, abs=0.1)
    assert np.cov(draws[:, -1, 0], draws[:, -2, 0])[0, 1] == pytest.approx(1.4 * variance, abs=0.1)
    np.testing.assert_array_equal(forecast.sample(3, seed=2), forecast.sample(3, seed=2))


def test_log_scores_of_one_factor_add_up_to_the_log_likelihood():
    G = fg.edge_factors(nx.path_graph(2), fg.Poisson(4.0), states=2, transition=STICKY)
    y = models.observe(G, 30, missing=0.2)
    scores = fg.predict(G, y, method="exact").log_score(y)
    assert scores.to_numpy().sum() == pytest.approx(oracles.exact(G, y).log_likelihood)
    assert (scores[y.isna()].fillna(0) == 0).all(axis=None)


def test_the_log_score_of_a_far_outlier_is_finite():
    G = fg.edge_factors(nx.path_graph(2), fg.Gaussian(1, 1), states=2, transition=[[1, 0], [1, 0]])
    score = fg.predict(G, [[0.0]]).log_score([[500.0]]).iloc[0, 0]
    assert score == pytest.approx(stats.norm.logpdf(500.0))


def test_scoring_other_rows_than_were_forecast_is_refused():
    G = chain(fg.Poisson(3.0))
    y = fg.simulate(G, 5, seed=0).observations
    with pytest.raises(fg.ObservationError, match="3 rows"):
        fg.forecast(G, y, 3).log_score(y)


@pytest.mark.parametrize("method", ["graph", "exact"])
def test_a_scenario_keeps_beliefs_by_name_whatever_the_node_order(method):
    G = models.loopy(2, size=6, kinds=("gaussian", "poisson"))
    y = models.observe(G, 6)
    H = nx.Graph()
    H.add_nodes_from(reversed(list(G.nodes(data=True))))
    H.add_edges_from(G.edges)
    same, changed = (fg.forecast(G, y, 3, method=method, scenario=s) for s in (None, H))
    for ours, theirs in zip(same.interval(), changed.interval(), strict=True):
        np.testing.assert_allclose(ours, theirs[ours.columns], atol=1e-8)


def test_a_scenario_cannot_change_a_variables_states():
    G = chain(fg.Poisson(3.0))
    H = G.copy()
    H.nodes[3]["states"] = [0, 2]
    with pytest.raises(fg.ModelError, match="Variable 3"):
        fg.forecast(G, fg.simulate(G, 5, seed=0).observations, 2, scenario=H)
