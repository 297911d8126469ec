import copy
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests.gain.cities import city, fitted, rmse

START, DAY = 24 * 21, 24


@pytest.fixture(scope="module")
def town():
    G, y, mean = city(days=33)
    return fitted(G, y[:START], memory=True), y, mean


def day_ahead(model, y, day):
    return fg.forecast(model, y[: day * DAY], DAY, 0).mean


def test_memory_follows_drift_that_the_season_and_the_chains_cannot(town):
    model, y, mean = town
    without = fitted(model, y[:START], memory=False)
    assert model.graph["gain"].memory
    assert not without.graph["gain"].memory
    ours, theirs = (rmse(fg.predict(m, y, 0).mean[START:], mean[START:]) for m in (model, without))
    assert ours < 0.85 * theirs


def test_memory_does_no_harm_where_there_is_nothing_to_remember():
    G, y, mean = city(days=28, drift=0)
    with_it, without = (
        rmse(fg.predict(fitted(G, y[:START], memory=m), y, 0).mean[START:], mean[START:])
        for m in (True, False)
    )
    assert with_it < 1.15 * without


@pytest.mark.parametrize("row", [0, 30, 200, START + 5])
@pytest.mark.parametrize("value", [0, np.nan, 1e5])
def test_a_row_changes_no_prediction_of_itself_or_before(town, row, value):
    model, y, _ = town
    changed = y.copy()
    changed.iloc[row] = value
    before, after = (fg.predict(model, data, 0).mean for data in (y, changed))
    np.testing.assert_allclose(before[: row + 1], after[: row + 1], rtol=1e-12)
    assert not np.allclose(before[row + 1 :], after[row + 1 :])


def test_predict_forecast_stream_and_a_saved_model_agree(town, tmp_path):
    model, y, _ = town
    y = y[:430].copy()
    y.iloc[300:307] = y.iloc[380:390, :3] = y.iloc[400:] = np.nan
    predicted, stream = fg.predict(model, y, 0), fg.Stream(model, 0)
    for row in range(400):
        if row % 57 == 19:
            np.testing.assert_allclose(stream.forecast(1).mean, predicted.mean[row : row + 1])
            stream = pickle.loads(pickle.dumps(stream))
            copy.copy(stream).update(y.iloc[row] * 2)
        stream.update(y.iloc[row])
    assert stream.log_likelihood == pytest.approx(fg.filter(model, y, 0).log_likelihood)
    fg.save(model, tmp_path / "model.json")
    loaded = fg.load(tmp_path / "model.json")
    assert loaded.graph["gain"] == model.graph["gain"]
    for ahead in (stream.forecast(30), fg.forecast(loaded, y[:400], 30, 0)):
        np.testing.assert_allclose(ahead.mean, predicted.mean[400:])
        np.testing.assert_array_equal(ahead.interval()[1], predicted.interval()[1][400:])


def test_a_stream_stays_the_same_size(town):
    model, y, _ = town
    stream, sizes = fg.Stream(model, 0), []
    for row in range(600):
        stream.update(y.iloc[row])
        if row in (250, 599):
            sizes.append(len(pickle.dumps(stream)))
    assert sizes[1] < 1.01 * sizes[0]
    assert len(stream._state.past.totals.days.last(600)) < 400


def test_intervals_hold_their_level_at_every_horizon(town):
    model, y, _ = town
    scores = fg.evaluate(model, y, START, (1, 6, 24), 0.9, radius=0).loc["model"]
    assert scores["coverage"].between(0.87, 0.96).all()
    assert scores["rmse"].is_monotonic_increasing


def test_a_crowd_at_night_widens_the_morning_only_by_its_own_size():
    _, y, _ = city()
    G = fg.transport_graph(nx.path_graph(5), [1.0], fg.NegativeBinomial())
    model = fitted(G, y, memory=True)
    usual, crowded = y, y.copy()
    crowded.iloc[-2:, -1] += 40
    widths = [np.subtract(*fg.forecast(model, z, 9, 0).interval()[::-1]) for z in (usual, crowded)]
    # The crowd may go on at twice its size, but does not multiply the peak of 400.
    crowd = crowded.iloc[-2:, -1].mean()
    assert widths[1].iloc[8, -1] < widths[0].iloc[8, -1] + 2 * (2 * crowd)


def test_draws_and_scores_allow_for_the_uncertain_gain(town):
    model, y, _ = town
    ahead = fg.forecast(model, y[:START], 18, 0)
    draws = ahead.sample(4000, 0)[:, -1, -1]
    ends = [end.iloc[-1, -1] for end in ahead.interval(0.9)]
    np.testing.assert_allclose(np.quantile(draws, [0.05, 0.95]), ends, rtol=0.03)
    middle = ahead.mean.round()
    near = np.abs(draws - middle.iloc[-1, -1]) <= 10
    assert np.exp(ahead.log_score(middle).iloc[-1, -1]) == pytest.approx(near.mean() / 21, rel=0.15)


@pytest.mark.parametrize("day", [10, 23])
@pytest.mark.parametrize("share", [0, 0.05])
def test_a_strike_is_followed_while_it_lasts_and_then_forgotten(day, share):
    G, y, mean = city(days=28, drift=0.05)
    struck = y.copy()
    struck.iloc[day * DAY : (day + 1) * DAY] = (y[day * DAY : (day + 1) * DAY] * share).round()
    model = fitted(G, struck[:START], memory=True)
    found, today = fg.predict(model, struck, 0).mean, slice(day * DAY + 10, (day + 1) * DAY)
    assert found[today].sum().sum() < 0.15 * mean[today].sum().sum()
    for after in (day + 1, min(day + 7, 27)):
        rows = slice(after * DAY, (after + 1) * DAY)
        for forecast in (found[rows], day_ahead(model, struck, after)):
            np.testing.assert_allclose(forecast.sum(), mean[rows].sum(), rtol=0.25)


def test_a_dead_counter_is_followed_and_recovered_from(town):
    model, y, mean = town
    dead = y.copy()
    dead.iloc[22 * DAY : 28 * DAY, 2] = 0
    found = fg.predict(model, dead, 0).mean
    assert found.iloc[23 * DAY : 28 * DAY, 2].mean() < 3
    assert day_ahead(model, dead, 27).iloc[:, 2].mean() < 3
    back = slice(28 * DAY + 10, 29 * DAY)
    np.testing.assert_allclose(found[back].sum(), mean[back].sum(), rtol=0.2)
    np.testing.assert_allclose(day_ahead(model, dead, 30).sum(), mean[720:744].sum(), rtol=0.3)
    others = np.arange(y.shape[1]) != 2
    assert rmse(found.loc[:, others], mean.loc[:, others]) < 1.15 * rmse(
        fg.predict(model, y, 0).mean.loc[:, others], mean.loc[:, others]
    )


@pytest.mark.parametrize("opening", [14, 22])
@pytest.mark.parametrize("before", [0, np.nan])
def test_a_station_that_opens_is_soon_forecast(opening, before):
    G, y, mean = city(days=26, drift=0.05)
    y.iloc[: opening * DAY, [4, 9]] = before
    model, rows = fitted(G, y[:START], memory=True), slice(25 * DAY, None)
    for found in (fg.predict(model, y, 0).mean[rows], day_ahead(model, y, 25)):
        np.testing.assert_allclose(found.sum(), mean[rows].sum(), rtol=0.35)
    assert fg.predict(model, y, 0).mean.max().max() < 3 * mean.max().max()


def test_a_scenario_and_a_subgraph_keep_the_memory(town):
    model, y, _ = town
    usual = fg.forecast(model, y[:512], 2, 0).mean
    closed = fg.forecast(model, y[:512], 2, 0, scenario=fg.close_segment(model, 0, 1)).mean
    assert (closed["0:in"] == 0).all()
    np.testing.assert_allclose(closed["4:in"], usual["4:in"])
    fewer = model.copy()
    fewer.remove_node("2:out")
    kept = fg.forecast(model, y[:512], 2, 0, scenario=fewer).mean
    pd.testing.assert_frame_equal(kept, usual.drop(columns="2:out"))
    np.testing.assert_allclose(fg.forecast(fewer, y[kept.columns][:512], 2, 0).mean, kept, rtol=0.1)


def test_simulated_rows_have_the_law_that_predict_gives_them(town):
    model, y, _ = town
    drawn = fg.simulate(model, 24 * 14, seed=0, index=y.index[: 24 * 14]).observations
    low, high = fg.predict(model, drawn, 0).interval(0.8)
    busy = low.to_numpy() > 20
    assert ((low <= drawn) & (drawn <= high)).to_numpy()[busy].mean() == pytest.approx(
        0.81, abs=0.04
    )


@pytest.mark.parametrize("family", [fg.Gaussian, fg.Poisson, fg.ZeroInflatedPoisson])
def test_every_family_takes_it_on_several_sequences(family):
    G, y, mean = city(days=24)
    for column in y:
        G.nodes[column]["emission"] = family()
    scale = 1e-3 if family is fg.Gaussian else 1
    model = fitted(G, [scale * y[:200], scale * y[260:START]], memory=True)
    assert rmse(fg.predict(model, scale * y, 0).mean[START:] / scale, mean[START:]) < 16
    assert np.isfinite(fg.forecast(model, scale * y, 3, 0).interval()).all()


@pytest.mark.parametrize("rows", [1, 2, 5, 30])
@pytest.mark.parametrize("value", [0, np.nan, 7])
def test_short_and_flat_data_give_a_finite_model(rows, value):
    G, y, _ = city(days=2)
    model = fitted(G, y[:rows] * 0 + value, memory=True, max_iter=3)
    assert np.isfinite(fg.predict(model, y, 0).log_score(y).to_numpy()).all()
