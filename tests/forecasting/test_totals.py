import pickle
import tracemalloc
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats

import fgfilter as fg
from fgfilter.forecasting import forecast as forecasts
from fgfilter.gain.dependence import Dependence
from fgfilter.learning import training

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = list("abcd")
ALL = {"all": NAMES}


def stations(emission, **attributes):
    G = nx.Graph()
    for name in NAMES:
        G.add_node(name.upper(), states=[1], transition=[[1]])
        G.add_node(name, emission=emission, **attributes)
        G.add_edge(name.upper(), name)
    return G


def steady(index, steps):
    """Independent Poisson counts of mean 3, whose sums have a closed form."""
    return fg.forecast(stations(fg.Poisson(3.0)), pd.DataFrame(3, index, NAMES), steps)


def hours(end, zone=None):
    return pd.date_range(end=end, periods=5, freq="h", tz=zone)


@pytest.fixture(scope="module")
def shocked():
    """Simulated values, to which each day adds a shock of variance 1 beside noise of variance 1."""
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=24 * 200, freq="h")
    usual = 50 + 5 * np.sin(times.hour.to_numpy() * np.pi / 12) + rng.normal(size=200).repeat(24)
    y = pd.DataFrame(usual[:, None] + rng.normal(size=(len(times), 4)), times, NAMES)
    return fg.fit(stations(fg.Gaussian()), y, season="auto").model, y


def test_totals_have_the_spread_of_the_process_and_each_value_keeps_its_law(shocked):
    ahead = fg.forecast(*shocked, 24)
    lower, upper = ahead.totals(ALL, "1D").interval(0.9)
    assert_allclose((upper - lower) / (2 * 1.645), np.sqrt(96**2 + 96), rtol=0.15)
    draws, (lower, upper) = ahead.sample(4000, seed=0), ahead.interval(0.9)
    assert_allclose((draws < lower.to_numpy()).mean(axis=0), 0.05, atol=0.015)
    assert_allclose((draws > upper.to_numpy()).mean(axis=0), 0.05, atol=0.015)
    assert np.std([ahead.sample(seed=seed).sum() for seed in range(30)]) > 60


def test_independent_counts_get_no_dependence():
    y = fg.simulate(stations(fg.Poisson(3.0)), 8000, seed=0).observations
    ahead = fg.forecast(fg.fit(stations(fg.Poisson()), y, season="auto").model, y, 7)
    assert_allclose(ahead.totals(ALL, 7).sample(3000, seed=0).std(), np.sqrt(84), rtol=0.1)


def test_one_step_errors_are_less_alike_than_those_from_one_origin():
    rng = np.random.default_rng(0)
    level = 100 * np.exp(np.cumsum(0.03 * rng.normal(size=(1200, 4)), axis=0))
    y = pd.DataFrame(rng.poisson(level * 20), pd.date_range("2024", periods=1200, freq="h"), NAMES)
    G = fg.fit(stations(fg.NegativeBinomial()), y, memory=True).model

    def likeness(forecast):
        draws = forecast.sample(500, seed=0)
        return np.corrcoef(draws[:, -1, 0], draws[:, -3, 0])[0, 1]

    assert likeness(fg.predict(G, y[-100:])) < 0.4 < likeness(fg.forecast(G, y, 24))


def test_every_kind_of_forecast_has_joint_totals(shocked):
    G, y = shocked
    y, stream = y[-72:], fg.Stream(G)
    for label, row in y[-2:].iterrows():
        stream.update(row, label)
    H = G.copy()
    H.remove_nodes_from("dD")
    H.add_node("new", emission=fg.Poisson(2.0))
    H.add_edge("A", "new")
    gap = y.copy()
    gap.iloc[-24:] = np.nan
    with pytest.warns(UserWarning, match="No row has a value of 'new'"):
        scenario = fg.forecast(G, y, 24, scenario=H)
    filled = fg.impute(G, gap)
    for forecast in (stream.forecast(24), scenario, filled, fg.predict(G, gap)):
        draws = forecast.totals({"some": list("abc")}, "1D").sample(300, seed=0)
        assert_allclose(draws[:, -1].std(), 72, rtol=0.25)
    assert_allclose(filled.totals(ALL, 24).interval()[0].iloc[0], y[:24].sum().sum())


def test_sums_of_poisson_counts_are_poisson(monkeypatch):
    # Stretches of five rows, which periods of four straddle.
    monkeypatch.setattr(forecasts, "STRETCH_CELLS", 5 * 8 * 2000)
    totals = steady(range(3), 12).totals({"two": ["a", "b"], "one": ["a"]}, 4)
    law = stats.poisson(np.tile([24, 12], (3, 1)))
    assert_array_equal(totals.mean, law.mean())
    assert_allclose(totals.interval(0.9), law.interval(0.9), atol=1)
    seen = pd.DataFrame([[24, 12], [30, 8], [19, 15]], [3, 7, 11], ["two", "one"])
    assert_allclose(totals.log_score(seen), law.logpmf(seen), atol=0.2)
    draws = totals.sample(200, seed=0)
    assert (draws[..., 0] >= draws[..., 1]).all()


def test_scores_take_totals_or_values_and_a_missing_value_leaves_no_total():
    totals = steady(range(3), 6).totals(ALL, 2)
    y = pd.DataFrame(3.0, range(3, 9), NAMES)
    y.iloc[0, 0], y.iloc[5, 0] = np.nan, 900
    scores = totals.log_score(y)
    assert_frame_equal(scores, totals.log_score({"all": [np.nan, 24, 921]}))
    assert scores["all"].iloc[0] == 0
    assert -np.inf < scores["all"].iloc[2] < -100
    with pytest.raises(fg.ObservationError, match="neither the totals nor"):
        totals.log_score(y[:5])


def test_totals_of_totals_are_the_totals_and_intervals_repeat():
    ahead = steady(hours("2024-01-01 23:00"), 48)
    halves = ahead.totals({"x": ["a", "b"], "y": ["c", "d"]}, "6h")
    twice, once = halves.totals({"all": ["x", "y"]}, "1D"), ahead.totals(ALL, "1D")
    assert_frame_equal(twice.mean, once.mean)
    assert_frame_equal(twice.interval()[1], once.interval()[1])


@pytest.mark.parametrize(
    ("index", "steps", "every", "rows"),
    [
        (hours("2024-03-30 23:00", "Europe/Dublin"), 47, "1D", [23, 24]),
        (hours("2024-10-26 23:00", "Europe/Dublin"), 25, "1D", [25]),
        (hours("2024-01-07 23:00"), 168, "W", [168]),
        (hours("2024-01-07 23:00"), 12, pd.Timedelta(hours=6), [6, 6]),
        (pd.date_range(end="2024-01-31", periods=5), 60, "MS", [29, 31]),
    ],
)
def test_periods_follow_the_clock(index, steps, every, rows):
    ahead = steady(index, steps)
    mean = ahead.totals(every=every).mean
    assert_array_equal(mean["a"], 3 * np.array(rows))
    assert mean.index.equals(ahead.mean.resample(every).sum().index)


@pytest.mark.parametrize(
    ("end", "steps", "every"), [("11:00", 36, "1D"), ("23:00", 23, "1D"), ("23:00", 5, 2)]
)
def test_a_partial_period_warns(end, steps, every):
    with pytest.warns(UserWarning, match="only part of the period"):
        totals = steady(hours(f"2024-01-01 {end}"), steps).totals(every=every)
    assert totals.mean["a"].sum() == 3 * steps


def test_subjects_stay_apart(shocked):
    G, y = shocked
    ahead = fg.forecast(G, pd.concat({"p": y[:24], "q": y[:24]}), 24).totals(ALL, "1D")
    assert list(ahead.mean.index) == [(name, pd.Timestamp("2024-01-02")) for name in "pq"]
    assert abs(np.corrcoef(ahead.sample(500, seed=0)[..., 0].T)[0, 1]) < 0.15


@pytest.mark.parametrize(
    ("groups", "every", "message"),
    [
        ({"x": ["A"]}, None, "Did you mean 'a'"),
        ({"x": ["a", "a"]}, None, "twice"),
        ({"x": []}, None, "no factors"),
        ({"x": "ab"}, None, "must be a list"),
        (["a"], None, "must be a dict"),
        (None, 0, "whole number"),
        (None, "daily", "a period such as"),
        (None, "10min", "shorter than"),
    ],
)
def test_a_mistake_is_named(groups, every, message):
    with pytest.raises(fg.ModelError, match=message):
        steady(hours("2024-01-01"), 4).totals(groups, every)


def test_a_long_total_holds_few_rows_of_draws_at_once():
    totals = steady(range(3), 1000).totals(ALL, 1000)
    tracemalloc.start()
    totals.interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2000 * 1000 * 4 * 8


@pytest.mark.parametrize("every", ["1D", 24])
def test_a_picture_adds_up_the_history_too(shocked, every):
    G, y = shocked
    totals = fg.forecast(G, y[-60:], 48).totals(ALL, every)
    days = y[-48:].sum(axis=1).resample("1D").sum()
    for given in (y[-60:], days.to_frame("all")):
        drawn = fg.plot.forecast(totals, given, ax=Figure().subplots()).lines[0].get_ydata()
        assert_allclose(drawn[~np.isnan(drawn)], days)


def test_the_dependence_is_stored_whole_and_checked(shocked, tmp_path):
    G, y = shocked
    fg.save(G, tmp_path / "model.json")
    for H in (fg.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(G))):
        assert_array_equal(*(fg.forecast(each, y[-9:], 3).sample(2, seed=0) for each in (G, H)))
    data = G.graph["gain"]._dependence.as_data()
    data["ahead"]["persistence"] = data["ahead"]["persistence"] + 1
    with pytest.raises(ValueError, match="wrong shape or value"):
        Dependence.from_data(data)


def test_a_fit_warns_once_of_the_factors_that_do_not_add_up():
    y = fg.simulate(stations(fg.Poisson(3.0)), 300, seed=0).observations * [1, 1, 2, 3]
    with pytest.warns(UserWarning, match=r"factor 'd' \(900 against .*\), 'c' [^']*$") as caught:
        fg.fit(stations(fg.Poisson(3.0), fixed=True), y)
    assert len(caught) == 1


@pytest.mark.parametrize("emission", [fg.Poisson(0.02), fg.Poisson(2.0), fg.Gaussian(0.01, 1.0)])
def test_chance_raises_no_alarm(emission):
    G = stations(emission, fixed=True)
    for seed, rows in enumerate([1, 3, 5, 10, 30, 100, 300] * 2):
        y = fg.simulate(G, rows, seed=seed).observations
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fg.fit(G, y, max_iter=1)
        assert not caught


def test_values_that_were_kept_from_learning_are_not_checked():
    G = stations(fg.Poisson(3.0), fixed=True)
    engine = fg.fit(G, fg.simulate(G, 9, seed=0).observations, max_iter=1)._engine
    rows = engine.read(np.tile([[3.0], [0.0]], (200, 4)))
    with pytest.warns(UserWarning, match="do not add up"):
        training.reviewed(engine, [rows], [rows], False)
    screened = replace(rows, values=np.where(rows.values == 0, np.nan, rows.values))
    training.reviewed(engine, [rows], [screened], False)


def test_ctrl_c_after_the_last_iteration_loses_no_fit(shocked, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(training, "reviewed", interrupt)
    with pytest.warns(UserWarning, match="interrupted"):
        result = fg.fit(shocked[0], shocked[1][:96], max_iter=2)
    assert result.model.graph["gain"]._dependence is None
