"""What `fit` leaves out as dropouts and gross outliers, and what it must keep. All is simulated."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.learning import gain_parts

pytestmark = pytest.mark.filterwarnings("ignore:fit left out")

COLUMNS = ["A:in", "B:in", "C:in"]
PACES = {"10min": 144 * 21, "h": 24 * 28, "D": 400, "7D": 200}


def stations(emission=None):
    emission = emission or fg.NegativeBinomial()
    return fg.transport_graph(nx.empty_graph("ABC"), emission=emission, flows="in")


def means(pace="h", rows=None, level=300.0, weekend=0.6):
    """Return means with two rush hours, closed nights and quieter weekends."""
    times = pd.date_range("2024-04-01", periods=rows or PACES[pace], freq=pace)
    usual = level * np.where(times.day_of_week < 5, 1, weekend)
    if pace in ("10min", "h"):
        hour = times.hour.to_numpy()
        rush = np.exp(-((hour - 8) ** 2) / 2) + np.exp(-((hour - 17) ** 2) / 3)
        usual = usual * (hour >= 5) * (1 + 5 * rush)
    return pd.DataFrame(usual[:, None] * [1, 2, 0.5], times, COLUMNS)


def counts(mean, seed=0, noise=0.15):
    rng = np.random.default_rng(seed)
    drawn = rng.poisson(mean * rng.lognormal(0, noise, mean.shape))
    return pd.DataFrame(drawn.astype(float), mean.index, mean.columns)


class Screened(Exception):
    pass


@pytest.fixture
def hidden(monkeypatch):
    """Give the mask of what `fit` hides, and stop it there."""
    screened = gain_parts.screened

    def spy(engine, sequences, request):
        pairs = zip(screened(engine, sequences, request), sequences, strict=True)
        raise Screened(np.vstack([np.isnan(a.values) & ~np.isnan(b.values) for a, b in pairs]))

    def run(y, G=None, **settings):
        with pytest.raises(Screened) as stopped:
            fg.fit(G or stations(), y, **{"season": "auto", "memory": True} | settings)
        return stopped.value.args[0]

    monkeypatch.setattr(gain_parts, "screened", spy)
    return run


def assert_finds(mask, spoilt, clean):
    """Nearly all that was changed is hidden, and nothing else but the zeros of nights within it."""
    changed = (spoilt != clean).to_numpy()
    assert mask[changed].mean() > 0.95
    assert not mask[~changed & (clean > 0).to_numpy()].any()


@pytest.mark.parametrize("timed", [True, False])
@pytest.mark.parametrize("pace", PACES)
def test_short_dropouts_and_spikes_are_found(hidden, pace, timed):
    clean = counts(means(pace))
    clean = clean if timed else clean.reset_index(drop=True)
    y = clean.copy()
    y.iloc[60:62, 1] = 0
    y.iloc[85, 0] = 999_999
    y.iloc[-1, 2] = 999_999
    y.iloc[105:108, 2] *= 40
    np.testing.assert_array_equal(hidden(y), y != clean)


@pytest.mark.parametrize("level", [2, 300])
@pytest.mark.parametrize("days", [(0, 20), (10, 13), (8, 30), (25, 42)])
def test_a_dead_counter_or_a_station_that_opens_or_closes_is_found(hidden, days, level):
    clean = counts(means(rows=24 * 42, level=level))
    y = clean.copy()
    y.iloc[24 * days[0] : 24 * days[1], 1] = 0
    assert_finds(hidden(y), y, clean)


@pytest.mark.parametrize("weeks", [2, 4])
@pytest.mark.parametrize("share", [0, 0.15])
def test_a_strike_at_every_station_is_found(hidden, share, weeks):
    clean = counts(means(rows=168 * weeks))
    y = clean.copy()
    y.loc["2024-04-10"] = (y.loc["2024-04-10"] * share).round()
    assert_finds(hidden(y), y, clean)


@pytest.mark.parametrize("level", [1, 10, 30, 100])
def test_a_strike_is_found_in_small_counts(hidden, level):
    usual = means("10min", level=level)
    usual.loc["2024-04-10"] *= 0.1
    mask = hidden(counts(usual))
    np.testing.assert_array_equal(mask.all(axis=1), usual.index.normalize() == "2024-04-10")


@pytest.mark.parametrize(("length", "days", "share"), [(14, (8, 12), 0), (70, (28, 42), 0.15)])
def test_a_strike_of_many_days_is_found(hidden, length, days, share):
    clean = counts(means(rows=24 * length))
    y = clean.copy()
    y.iloc[24 * days[0] : 24 * days[1], 1] *= share
    y = y.round()
    assert_finds(hidden(y), y, clean)


def test_many_error_codes_are_no_habit(hidden):
    y = counts(means())
    y.iloc[::29, 0] = 999_999
    np.testing.assert_array_equal(hidden(y), y == 999_999)


def real_changes(rows, per_day):
    time = np.linspace(0, 1, rows)
    yield "none", np.ones(rows)
    yield "growth", 30**time
    yield "decline", 30**-time
    yield "fall", np.where(time < 0.5, 1, 0.12)
    yield "late fall", np.where(time < 1 - 10 * per_day / rows, 1, 0.12)
    yield "rise", np.where(time < 0.5, 1, 8)
    yield "crowd", np.where(abs(time - 0.4) < 0.01, 5, 1)


@pytest.mark.parametrize("pace", PACES)
@pytest.mark.parametrize(
    ("level", "weekend", "noise"), [(0.05, 1, 0), (3, 0.3, 0.5), (300, 0, 0.1), (1e5, 0.6, 0.3)]
)
def test_what_is_real_is_kept(hidden, pace, level, weekend, noise):
    usual = means(pace, level=level, weekend=weekend)
    per_day = len(usual.loc["2024-04-01":"2024-04-01"])
    for seed, (name, change) in enumerate(real_changes(len(usual), per_day)):
        assert not hidden(counts(usual.mul(change, axis=0), seed, noise)).any(), name


@pytest.mark.parametrize("days", [2, 6, 7, 9, 13, 15])
def test_closed_weekends_are_kept_in_short_data(hidden, days):
    assert not hidden(counts(means(rows=24 * days, weekend=0))).any()


def test_a_closed_weekend_is_kept_where_rows_without_times_show_only_their_days(hidden):
    y = counts(means("10min", rows=1400, weekend=0))
    assert not hidden(y.reset_index(drop=True)).any()


@pytest.mark.parametrize("peak", [30, 3000])
@pytest.mark.parametrize(("pace", "year"), [("D", 365), ("7D", 52)])
def test_epidemics_and_the_zeros_between_them_are_kept(hidden, pace, year, peak):
    usual = means(pace, rows=3 * year, level=peak, weekend=1)
    wave = np.exp(-0.5 * ((np.arange(len(usual)) / year % 1 - 0.3) / 0.04) ** 2)
    assert not hidden(counts(usual.mul(wave, axis=0), noise=0.3)).any()


@pytest.mark.parametrize("stay", [0.5, 0.8])
def test_frequent_zeros_of_the_models_own_states_are_kept(hidden, stay):
    G = stations(fg.NegativeBinomial(40.0, 20.0))
    moves = stay * np.eye(4) + (1 - stay) / 4
    for name in "ABC":
        G.nodes[f"{name}->"].update(states=[0, 1, 2, 3], transition=moves)
    index = means().index
    warned = [hidden(fg.simulate(G, len(index), s, index=index)[1]).any() for s in range(10)]
    assert sum(warned) <= 1


def test_a_declared_cause_keeps_its_rows(hidden):
    y = counts(means())
    closed = pd.Series(y.index.normalize() == "2024-04-10", y.index, name="closed")
    y[closed] = 0
    assert hidden(y).any()
    assert not hidden(y, holidays=["2024-04-10"]).any()
    assert not hidden(y, exposure=1.0 - 0.999 * closed).any()
    assert not hidden(y, covariates=closed.astype(float).to_frame()).any()


def test_sequences_may_differ_in_level(hidden):
    levels = [300, 300, 5, 9000, 300]
    weeks = [counts(means(rows=168, level=level), seed) for seed, level in enumerate(levels)]
    assert not hidden(weeks).any()
    weeks[1].iloc[60:63, 0] = 0
    with pytest.warns(UserWarning, match="14:00:00 in sequence 1"):
        assert np.argwhere(hidden(weeks)).tolist() == [[228, 0], [229, 0], [230, 0]]


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_real_values_are_screened_in_any_unit(hidden, unit):
    index = means().index
    noise = np.random.default_rng(0).normal(size=(len(index), 3))
    y = pd.DataFrame(noise + np.array([20, 0, 3]), index, COLUMNS) * unit
    G = stations(fg.Gaussian())
    assert not hidden(y, G).any()
    y.iloc[100:103, 0] = 0
    y.iloc[200, 1] = -9999 * unit
    assert np.argwhere(hidden(y, G)).tolist() == [[100, 0], [101, 0], [102, 0], [200, 1]]


def test_a_named_period_without_memory_is_not_screened(hidden):
    y = counts(means())
    y.iloc[60:62, 1] = 0
    assert not hidden(y, season="1D", memory=None).any()
    assert hidden(y, season="1D").sum() == 2


def test_bad_values_are_named_once_and_move_no_forecast():
    clean = counts(means())
    y = clean.copy()
    y.iloc[60:62, 1] = 0
    y.iloc[300, 0] = 999_999
    given = y.copy()
    settings = {"season": "auto", "memory": True, "max_iter": 10}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The fit was still climbing")
        model = fg.fit(stations(), y, **settings).model
    (message,) = [str(warning.message) for warning in caught]
    assert "'A:in', 1 value at 2024-04-13 12:00:00" in message
    assert "'B:in', 2 values from 2024-04-03 12:00:00 to 2024-04-03 13:00:00" in message
    pd.testing.assert_frame_equal(y, given)
    right = fg.forecast(fg.fit(stations(), clean, **settings).model, clean, 24).mean.sum()
    np.testing.assert_allclose(fg.forecast(model, clean, 24).mean.sum(), right, rtol=0.03)


def test_the_bootstrap_does_not_repeat_the_warning():
    y = counts(means(rows=24 * 15))
    y.iloc[60, 0] = 999_999
    result = fg.fit(stations(), y, season="auto", max_iter=2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result.summary(bootstrap=2, level=0.3, seed=0)
    assert not [warning for warning in caught if "left out" in str(warning.message)]
