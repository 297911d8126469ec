import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from tests.gain.cities import city, fitted, rmse


def season(model):
    return next(emission for _, emission in model.nodes(data="emission") if emission).season


def test_days_that_are_alike_share_a_profile():
    G, y, mean = city(days=21, size=5, drift=0)
    errors = [
        rmse(fg.predict(fitted(G, y[:336], season=s), y[336:], 0).mean, mean[336:])
        for s in ("auto", "7D", "1D")
    ]
    assert errors[0] < errors[1] < 0.5 * errors[2]


@pytest.mark.parametrize("timed", [True, False])
def test_two_days_are_enough(timed):
    G, y, mean = city(days=3, drift=0)
    y = y if timed else y.to_numpy()
    assert rmse(fg.forecast(fitted(G, y[:48]), y[:48], 24, 0).mean, mean[48:]) < 12


def test_a_week_is_found_in_rows_without_times():
    G, y, mean = city(days=28, drift=0, start="2024-04-03")
    model = fitted(G, y.to_numpy()[:504])
    assert len(season(model).profile) == 168
    assert rmse(fg.forecast(model, y.to_numpy()[:504], 168, 0).mean, mean[504:]) < 8


def test_daily_rows_get_a_week():
    G, y, mean = city(days=63, drift=0)
    y, mean = y.resample("D").sum(), mean.resample("D").sum()
    ahead = fg.forecast(fitted(G, y[:56], memory=True), y[:56], 7, 0).mean
    np.testing.assert_allclose(ahead, mean[56:], rtol=0.1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("stay", [0.5, 0.98])
def test_data_with_no_cycle_gets_no_season(seed, timed, stay):
    transition = [[stay, 1 - stay], [1 - stay, stay]]
    G = fg.edge_factors(nx.path_graph(6), fg.Poisson(9), states=[1, 3], transition=transition)
    index = pd.date_range("2024-01-01", periods=400, freq="h") if timed else None
    y = fg.simulate(G, 400, seed, index=index).observations
    assert season(fitted(G, y, max_iter=1)) is None


@pytest.mark.parametrize("absent", [True, False])
def test_missing_nights_and_weekends_are_ordinary(absent):
    G, y, mean = city(days=19, drift=0)
    opened = (y.index.hour >= 6) & (y.index.hour < 22) & (y.index.day_of_week < 5)
    y = y[opened] if absent else y.mask(np.tile(~opened[:, None], y.shape[1]))
    found = fg.predict(fitted(G, y[:"2024-04-14"], memory=True), y, 0).mean
    scored = mean[opened]["2024-04-15":]
    assert np.isfinite(found.to_numpy()).all()
    assert rmse(found.loc[scored.index], scored) < 7


def test_values_of_either_sign_get_a_season():
    G = fg.edge_factors(nx.path_graph(2), fg.Gaussian(), states=[1])
    wave = 5 * np.sin(np.arange(240) * np.pi / 6)
    y = wave + np.random.default_rng(0).normal(size=240)
    with pytest.warns(match="no memory"):
        model = fitted(G, y, memory=True)
    assert rmse(fg.predict(model, y).mean["0--1"], wave) < 0.5


@pytest.mark.parametrize("holidays", [["2024-05-06", "2024-05-27"], "GB-ENG", "gb_eng"])
def test_a_holiday_is_forecast_as_a_sunday(holidays):
    G, y, mean = city(22, drift=0, start="2024-05-06", sundays=["2024-05-06", "2024-05-27"])
    ahead = fg.forecast(fitted(G, y[:504], holidays=holidays), y[:504], 24, 0).mean
    assert rmse(ahead, mean[504:]) < 8


@pytest.mark.parametrize(
    ("holidays", "named"),
    [("Narnia", "no country code"), ("GB-XX", "no region 'XX'"), ([3], "3"), (["1/2/24"], "1/2")],
)
def test_wrong_holidays_are_explained(holidays, named):
    with pytest.raises(fg.ModelError, match=named):
        fitted(*city(days=3)[:2], holidays=holidays)


def test_holidays_that_no_season_can_use_warn():
    with pytest.warns(match="holidays have no effect"):
        fitted(*city(days=3)[:2], season="1D", holidays="GB", max_iter=1)


def test_a_strong_daily_cycle_with_no_season_warns_and_nothing_else_does():
    G, y, mean = city(days=4, drift=0)
    with pytest.warns(match="season='auto'"):
        fitted(G, y, season=None, max_iter=1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fitted(fitted(G, y, max_iter=1), y, season=None, max_iter=1)
        fitted(G, y, season=None, exposure=mean, max_iter=1)
        fitted(G, y.sample(frac=1, random_state=0).set_axis(y.index), season=None, max_iter=1)
