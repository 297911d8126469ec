import datetime

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

import fgfilter as fg
from fgfilter.data.timeline import following


@pytest.mark.parametrize("absent", [[], [2]])
@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2024-10-26 00:00", ["2024-10-27 00:00+01:00", "2024-10-28 00:00+00:00"]),
        ("2024-10-26 01:30", ["2024-10-27 01:30+01:00", "2024-10-28 01:30+00:00"]),
        ("2024-03-30 01:30", ["2024-03-31 02:00+01:00", "2024-04-01 01:30+01:00"]),
    ],
)
def test_daily_rows_keep_their_hour_when_the_clocks_change(last, expected, absent):
    days = pd.date_range(end=last, periods=7, tz="Europe/London").delete(absent)
    labels = following(days, 2, len(days), None)
    assert [label.isoformat(" ", "minutes") for label in labels] == expected


def test_the_hour_that_happens_twice_is_not_taken_for_a_day():
    hours = pd.date_range("2024-10-27", periods=4, freq="h", tz="UTC").tz_convert("Europe/London")
    assert list(following(hours[:2], 2, 2, None)) == list(hours[2:])


def hours(days, first, last, **settings):
    times = pd.date_range("2024-03-18", periods=24 * days, freq="h", **settings)
    return times[(times.hour >= first) & (times.hour <= last)]


MONTHS = pd.date_range("2022-01-01", periods=30, freq="MS")
SHOP = hours(35, 9, 17, tz="Europe/London")
SIXES = pd.date_range("2024-03-20", periods=90, freq="6h").tz_localize("Europe/London")
CALENDARS = {
    "the 15th": MONTHS + pd.Timedelta(days=14),
    "the 30th": pd.DatetimeIndex([month + pd.DateOffset(day=30) for month in MONTHS]),
    "month ends": pd.date_range("2022-01-31", periods=30, freq="ME"),
    "quarters": pd.date_range("2015-02-01", periods=30, freq="3MS"),
    "years": pd.date_range("1990-01-01", periods=30, freq="YS") + pd.DateOffset(months=5, days=3),
    "twice a month": pd.date_range("2022-01-01", periods=40, freq="SMS"),
    "last business days": pd.date_range("2022-01-31", periods=30, freq="BME"),
    "fortnights": pd.date_range("2022-01-03", periods=30, freq="14D"),
    "four weeks": pd.date_range("2022-01-03", periods=30, freq="28D"),
    "business days": pd.bdate_range("2024-01-01", periods=40),
    "a week from Sunday to Thursday": pd.bdate_range(
        "2024-01-07", periods=40, freq="C", weekmask="1111001"
    ),
    "opening hours": hours(6, 6, 22),
    "office hours": SHOP[SHOP.day_of_week < 5],
    "short Saturdays": SHOP[(SHOP.day_of_week < 5) | ((SHOP.day_of_week == 5) & (SHOP.hour < 13))],
    "past midnight": hours(6, 0, 23).drop(hours(6, 2, 4)),
    "local steps after a change": SIXES,
    "local steps before a change": SIXES[:50],
    "hours across a change": pd.date_range("2024-10-25", periods=60, freq="h", tz="Europe/London"),
    "every third month": pd.period_range("2000-01", periods=90, freq="M")[::3],
    "business periods": pd.bdate_range("2024-01-01", periods=40).to_period("D"),
    "dates": pd.Index(pd.bdate_range("2024-01-01", periods=40).date),
}


def model():
    transition = [[0.9, 0.1], [0.2, 0.8]]
    return fg.edge_factors(nx.path_graph(3), fg.Poisson(5.0), states=[1, 4], transition=transition)


def counts(index, seed=0):
    return fg.simulate(model(), len(index), seed).observations.set_axis(index)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", CALENDARS)
def test_a_forecast_follows_the_calendar_and_nothing_warns(name):
    labels = pd.Index(list(CALENDARS[name]))
    y, stream = counts(labels[:-12]), fg.Stream(model())
    assert fg.forecast(model(), y, 12).mean.index.tolist() == labels[-12:].tolist()
    if name not in (
        "short Saturdays",
        "past midnight",
        "twice a month",
        "a week from Sunday to Thursday",
    ):
        for label, row in zip(y.index, y.to_numpy(), strict=True):
            stream.update(row, label)
        assert stream.forecast(12).mean.index.tolist() == labels[-12:].tolist()


@pytest.mark.parametrize("name", CALENDARS)
def test_absent_rows_warn_and_leave_the_calendar_as_it_was(name):
    labels = CALENDARS[name]
    y = counts(labels[:-3].delete(range(8, 12)))
    with pytest.warns(match="gap counts as one step.*asfreq"):
        assert fg.forecast(model(), y, 3).mean.index.tolist() == labels[-3:].tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["business days", "office hours"])
def test_a_holiday_is_no_gap(name):
    labels = CALENDARS[name]
    fg.filter(model(), counts(labels[labels.day != 19]))


@pytest.mark.parametrize("seed", range(3))
def test_the_order_and_the_zone_of_the_rows_change_nothing(seed):
    y = counts(pd.date_range("2024-03-28", periods=96, freq="h", tz="Europe/London"), seed)
    x = np.random.default_rng(seed).random(len(y))
    fitted = fg.fit(model(), y, season="1D", covariates={"x": x}, memory=True, max_iter=2).model
    order = np.random.default_rng(seed).permutation(len(y))
    other = y.iloc[order].tz_convert(("UTC", "Asia/Kolkata", "America/New_York")[seed])
    with pytest.warns(match="put in order"):
        found = fg.predict(fitted, other, covariates={"x": x[order]}).mean
    expected = fg.predict(fitted, y, covariates={"x": x}).mean
    assert (found.index == expected.index).all()
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    "zone", ["Asia/Tokyo", "UTC", datetime.timezone(datetime.timedelta(hours=-3))]
)
def test_a_saved_season_keeps_its_zone(zone, tmp_path):
    y = counts(pd.date_range("2024-03-01", periods=72, freq="h", tz=zone))
    fitted = fg.fit(model(), y, season="1D", memory=True, max_iter=1).model
    fg.save(fitted, tmp_path / "model.json")
    found = fg.predict(fg.load(tmp_path / "model.json"), y.tz_convert("Europe/Paris")).mean
    np.testing.assert_allclose(found, fg.predict(fitted, y).mean)


@pytest.mark.parametrize(
    "day",
    [
        np.timedelta64(24, "h"),
        np.timedelta64(1, "D"),
        pd.offsets.Day(),
        pd.DateOffset(days=1),
        "P1D",
        relativedelta(days=1),
    ],
)
def test_every_type_of_duration_is_a_period(day):
    y = counts(pd.date_range("2024-03-01", periods=48, freq="h"))
    season = fg.fit(model(), y, season=day, max_iter=1).model.nodes["0--1"]["emission"].season
    assert (len(season.profile), season.period) == (24, pd.Timedelta(days=1))
    assert fg.Season([1], pd.offsets.Week(weekday=2)).period == pd.Timedelta(days=7)
    with pytest.raises(fg.ModelError, match="fixed length"):
        fg.Season([1], pd.DateOffset(months=1))


def test_a_repeated_time_warns_and_so_does_a_stream():
    times = pd.date_range("2024-03-05 08:00", periods=12, freq="h")
    with pytest.warns(match="row 3 .* is repeated"):
        fg.smooth(model(), counts(times[[0, 1, 2, 2, 3]]))
    for last, named in ((3, "repeated from"), (1, "before that of"), (9, "gap")):
        stream = fg.Stream(model())
        for time in times[:4]:
            stream.update([5, 5], time)
        with pytest.warns(match=named):
            stream.update([5, 5], times[last])


@pytest.mark.parametrize("times", [pd.date_range("2024", periods=9), pd.RangeIndex(9)])
def test_subjects_are_sequences_of_their_own(times):
    G, parts = (
        model(),
        {name: counts(times[: 5 + 2 * seed], seed) for seed, name in enumerate("abc")},
    )
    y = pd.concat(parts).sort_index(level=1)
    calls = [
        lambda y: fg.smooth(G, y)[1],
        lambda y: fg.filter(G, y, method="auto").mean(),
        lambda y: fg.decode(G, y),
        lambda y: fg.predict(G, y).interval()[1],
        lambda y: fg.forecast(G, y, 2).mean,
    ]
    for call in calls:
        expected = pd.concat({name: call(part) for name, part in parts.items()})
        pd.testing.assert_frame_equal(call(y), expected, check_index_type=False)
    together, listed = (fg.fit(G, given, max_iter=2) for given in (y, list(parts.values())))
    assert together.log_likelihood == pytest.approx(listed.log_likelihood)
    assert fg.smooth(together.model, y, method="refined").log_likelihood == pytest.approx(
        listed.log_likelihood
    )
    with pytest.raises(fg.ObservationError, match="3 subjects"):
        fg.evaluate(G, y, 3)


def test_years_and_months_are_one_sequence():
    index = pd.MultiIndex.from_product([[2023, 2024], range(1, 13)], names=["year", "month"])
    y = counts(index)
    np.testing.assert_array_equal(
        fg.smooth(model(), y).marginals, fg.smooth(model(), y.to_numpy()).marginals
    )


def test_a_forecast_that_is_too_long_is_refused():
    with pytest.raises(fg.TooExpensiveError, match="fewer steps"):
        fg.forecast(model(), counts(pd.date_range("2024", periods=3)), 10**12)
