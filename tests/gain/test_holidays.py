"""Days off by the country's own calendar, and what is learnt about them."""

import datetime as dt
import pickle
import pickletools

import holidays
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

MON, TUE, WED, THU, FRI, SAT, SUN = range(7)


def network():
    return fg.transport_graph(nx.path_graph("AB"), states=[1], emission=fg.Poisson(), flows="in")


def treated_as(given, *days, timezone=None):
    """Return the weekday whose part of a weekly season each day gets."""
    season = fg.Season(np.arange(1.0, 8.0).repeat(24), "7D")
    G = fg.edge_factors(
        nx.path_graph(2), fg.Poisson(0.5, season=season), states=[1], transition=[[1]]
    )
    G.graph["gain"] = pickle.loads(pickle.dumps(fg.Gain(holidays=given)))
    rows = [pd.Series([1], pd.DatetimeIndex([day], tz=timezone)) for day in days]
    return [round(fg.predict(G, y.to_frame("0--1")).mean.iloc[0, 0]) - 1 for y in rows]


def simulated(first, last, level, freq="D", tz=None):
    times = pd.date_range(first, f"{last} 23:00", freq=freq, tz=tz)
    means = 500 * np.array([level(time) for time in times]) * (2 - np.cos(times.hour * np.pi / 12))
    means = pd.DataFrame({"A:in": means, "B:in": 2 * means}, times)
    return pd.DataFrame(np.random.default_rng(0).poisson(means), times, means.columns), means


def fitted(y, given, **options):
    return fg.fit(network(), y, season="auto", holidays=given, max_iter=2, **options)


def ratios(y, means, given, ahead):
    """Return the forecast of the last rows over their true means."""
    model = fitted(y[:-ahead], given).model
    return (fg.forecast(model, y[:-ahead], ahead, 0).mean / means[-ahead:]).to_numpy()


@pytest.mark.parametrize(
    ("given", "day", "weekday"),
    [
        ("US", "2024-07-04", SUN),
        ("SA", "2024-09-23", FRI),
        ("IL", "2024-10-03", SAT),
        ("AE", "2021-12-02", FRI),
        ("AE", "2024-12-02", SUN),
        ("CN", "2024-02-04", WED),
        ("CN", "2011-12-31", WED),
        (["2024-07-04"], "2024-07-04", SUN),
    ],
)
def test_a_day_is_treated_as_its_country_treats_it(given, day, weekday):
    assert treated_as(given, day) == [weekday]


def test_a_calendar_keeps_its_options():
    assert treated_as(holidays.US(observed=False), "2021-07-05") == [MON]
    assert treated_as(holidays.financial_holidays("NYSE"), "2024-03-29") == [SUN]
    assert treated_as(holidays.US(categories="unofficial"), "2024-02-14") == [SUN]
    assert treated_as(holidays.US(years=2023, expand=False), "2024-07-04") == [THU]


def test_a_sum_keeps_its_edits_its_weekend_and_every_year():
    calendar = holidays.SA() + holidays.US()
    calendar["2024-03-05"] = "Our own day"
    calendar.pop("2024-07-04")
    days = "2024-03-05", "2024-07-04", "2024-09-23", "2030-07-04"
    assert treated_as(calendar, *days) == [FRI, THU, FRI, FRI]
    assert calendar.years == {2024}


def test_a_subclass_keeps_its_rules():
    class Firm(holidays.HolidayBase):
        def _populate(self, year):
            self[dt.date(year, 3, 5)] = "Founder's day"

    assert treated_as(Firm(), "2024-03-05", "2024-03-07") == [SUN, THU]


def test_a_calendar_that_says_no_more_than_its_code_is_kept_as_that():
    assert fg.Gain(holidays=holidays.UK(subdiv="ENG", years=2023)).holidays == "GB-ENG"


def test_a_holiday_begins_at_the_countrys_midnight():
    times = "2023-12-31 14:00", "2024-01-01 14:00", "2024-01-01 16:00"
    assert treated_as("KR", *times, timezone="UTC") == [SUN, SUN, MON]


def test_a_utc_index_is_fitted_as_the_local_one_is():
    off = holidays.US(subdiv="CA")
    y, _ = simulated(
        "2024-05-20",
        "2024-07-04",
        lambda time: 0.3 if time.day_of_week > FRI or time in off else 1,
        freq="h",
        tz="America/Los_Angeles",
    )
    local, utc = (
        fg.forecast(fitted(rows[:-48], "US-CA").model, rows[:-48], 48, 0).mean.to_numpy()
        for rows in (y, y.tz_convert("UTC"))
    )
    np.testing.assert_allclose(utc, local)
    with pytest.warns(match="midnight in UTC.*tz_convert"):
        fitted(y.tz_convert("UTC"), "US")


def test_daily_rows_in_utc_keep_their_dates():
    off = holidays.US(subdiv="CA")
    y, means = simulated(
        "2024-04-01",
        "2024-07-05",
        lambda t: 0.3 if t.day_of_week > FRI or t in off else 1,
        tz="UTC",
    )
    np.testing.assert_allclose(ratios(y, means, "US-CA", 5), 1, atol=0.1)


def test_a_season_outlasts_a_change_of_weekend():
    off = holidays.AE()

    def level(time):
        weekend = (FRI, SAT) if time.year < 2022 else (SAT, SUN)
        return 0.3 if time.day_of_week in weekend or time in off else 1

    y, means = simulated("2021-08-01", "2022-01-30", level)
    np.testing.assert_allclose(ratios(y, means, "AE", 14), 1, atol=0.1)


@pytest.mark.parametrize("seen", [[], ["2024-03-12"]])
@pytest.mark.parametrize("weekend", [(FRI, SAT), (SAT, SUN), (FRI,)])
def test_listed_dates_take_their_day_off_from_the_data(weekend, seen):
    dates = [*seen, "2024-04-09"]
    y, means = simulated(
        "2024-02-05",
        "2024-04-09",
        lambda time: 0.3 if time.day_of_week in weekend or f"{time:%F}" in dates else 1,
    )
    np.testing.assert_allclose(ratios(y, means, dates, 3), 1, atol=0.1)


def american(time):
    """Columbus Day is nearly a working day, and Christmas is quieter than a Sunday."""
    if (time.month, time.day) == (12, 25):
        return 0.15
    if time.month == 10 and time in AMERICAN:
        return 0.9
    return 0.4 if time.day_of_week > FRI or time in AMERICAN else 1


AMERICAN = holidays.US()


def test_each_holiday_gets_its_own_effect():
    y, means = simulated("2012-01-01", "2019-12-31", american)
    np.testing.assert_allclose(ratios(y, means, "US", 100), 1, atol=0.15)


def test_an_effect_grows_with_the_holidays_that_show_it():
    learnt = []
    for count in (0, 1, 3, 12):
        dates = pd.date_range(end="2024-10-02", periods=count + 1, freq="14D")
        y, means = simulated(
            "2024-03-04",
            "2024-10-02",
            lambda time, dates=dates: (
                0.6 if time in dates else 0.3 if time.day_of_week > FRI else 1
            ),
        )
        learnt.append(ratios(y, means, dates, 1).mean())
    assert learnt == sorted(learnt)
    assert learnt[0] == pytest.approx(0.5, abs=0.03)
    assert learnt[1] < 0.75
    assert learnt[3] == pytest.approx(1, abs=0.05)


def test_an_effect_follows_the_time_of_day_and_the_factor():
    dates = pd.date_range(end="2024-05-01", periods=7, freq="7D") - pd.to_timedelta(
        [0, 1, 2, 0, 1, 2, 0], "D"
    )
    y, means = simulated(
        "2024-03-04",
        "2024-05-01",
        lambda time: 0.3 if time.day_of_week > FRI or time.normalize() in dates else 1,
        freq="h",
    )
    on_holiday = y.index.normalize().isin(dates)
    for table in (y, means):
        table.loc[on_holiday & (y.index.hour < 9)] *= 3
        table.loc[on_holiday, "A:in"] *= 2
    np.testing.assert_allclose(ratios(y, means, dates, 24), 1, atol=0.2)


def test_a_calendar_and_its_effects_are_stored_as_plain_data(tmp_path):
    y, _ = simulated("2018-01-01", "2019-12-31", american)
    result = fitted(y[:-100], holidays.US(observed=False), memory=True)
    fg.save(result.model, tmp_path / "model.json")
    stored = pickle.dumps(result)
    texts = [text for _, text, _ in pickletools.genops(stored) if isinstance(text, str)]
    assert not [text for text in texts if text.startswith(("fgfilter.gain", "holidays."))]
    expected = fg.predict(result.model, y).mean
    for model in (fg.load(tmp_path / "model.json"), pickle.loads(stored).model):
        assert model.graph["gain"] == result.model.graph["gain"]
        pd.testing.assert_frame_equal(fg.predict(model, y).mean, expected)
