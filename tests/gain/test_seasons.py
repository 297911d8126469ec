import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg

WAVE = 1 + 0.8 * np.sin(np.arange(24) * np.pi / 12)
STICKY = [[0.9, 0.1], [0.1, 0.9]]


def chain(emission, size=3):
    return fg.edge_factors(nx.path_graph(size), emission, states=[2, 3], transition=STICKY)


def profile(result, factor="0--1"):
    return result.model.nodes[factor]["emission"].season.profile


@pytest.mark.parametrize(
    ("family", "values"),
    [
        (fg.Poisson, [8]),
        (fg.Gaussian, [-8, 4]),
        (fg.NegativeBinomial, [8, 30]),
        (fg.ZeroInflatedPoisson, [8, 0.03]),
    ],
)
def test_a_profile_is_recovered_with_missing_rows_and_a_last_period_cut_short(family, values):
    y = fg.simulate(
        chain(family(*values, season=fg.Season(WAVE))), 24 * 40 + 7, seed=0
    ).observations
    y.iloc[100:140] = np.nan
    result = fg.fit(chain(family()), y, season=24, max_iter=30)
    np.testing.assert_allclose(profile(result), WAVE, atol=0.12)
    assert result.model.nodes["0--1"]["emission"].mean(1) == pytest.approx(values[0], rel=0.15)
    assert result.aic < fg.fit(chain(family()), y, max_iter=30).aic


@pytest.mark.parametrize(
    ("emission", "law"),
    [
        (lambda s: fg.Poisson(2, season=s), stats.poisson),
        (lambda s: fg.Gaussian(2, 9, season=s), lambda mean: stats.norm(mean, 3)),
        (lambda s: fg.NegativeBinomial(2, 4, season=s), lambda m: stats.nbinom(4, 4 / (4 + m))),
    ],
)
def test_a_season_multiplies_the_mean_of_the_law(emission, law):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=[3], transition=[[1]])
    G.add_node("y", emission=emission(fg.Season(WAVE)))
    y, expected = {"y": np.arange(30) % 9}, law(6 * WAVE[np.arange(30) % 24])
    scores = (expected.logpdf if hasattr(expected.dist, "pdf") else expected.logpmf)(y["y"])
    forecast = fg.predict(G, y)
    assert fg.filter(G, y).log_likelihood == pytest.approx(scores.sum())
    np.testing.assert_allclose(forecast.log_score(y)["y"], scores)
    np.testing.assert_allclose(forecast.mean["y"], expected.mean())
    np.testing.assert_allclose(forecast.interval(0.9)[1]["y"], expected.ppf(0.95))
    np.testing.assert_allclose(forecast.sample(4000, 0).mean(0)[:, 0], expected.mean(), atol=0.4)
    np.testing.assert_allclose(fg.forecast(G, y, 5).mean["y"], 6 * WAVE[6:11])
    stream = fg.Stream(G)
    for value in y["y"]:
        stream.update([value])
    assert stream.log_likelihood == pytest.approx(scores.sum())
    np.testing.assert_allclose(stream.forecast(5).mean["y"], 6 * WAVE[6:11])


@pytest.mark.parametrize("start", ["2024-03-24 05:00", "2024-10-20 05:00"])
def test_a_clock_season_follows_local_time_across_a_change_of_summer_time(start):
    times = pd.date_range(start, periods=24 * 14, freq="h", tz="Europe/London").delete(
        [50, 51, 200]
    )
    y = pd.DataFrame({"0--1": np.where(times.hour == 8, 500, 50)}, index=times)
    result = fg.fit(chain(fg.Poisson(), 2), y, season="1D", max_iter=5)
    assert profile(result)[8] / np.delete(profile(result), 8).max() == pytest.approx(10, rel=0.02)
    ahead = fg.forecast(result.model, y[:100], 24 * 7).mean["0--1"]
    assert set(ahead[ahead > 200].index.hour) == {8}
    stream = fg.Stream(result.model)
    stream.update(y.iloc[0])
    assert stream.forecast(24).mean["0--1"].idxmax().hour == 8
    simulated = fg.simulate(result.model, 48, seed=0).observations["0--1"]
    assert set(simulated[simulated > 200].index.hour) == {8}
    with pytest.raises(fg.ObservationError, match="DatetimeIndex"):
        fg.predict(result.model, y.to_numpy())


def test_tied_factors_share_a_profile_and_a_fixed_one_is_kept():
    G = chain(fg.Poisson(5, season=fg.Season([1, 2])), 4)
    y = fg.simulate(G, 100, seed=0).observations
    G.nodes["0--1"]["tie"] = G.nodes["1--2"]["tie"] = "both"
    G.nodes["2--3"]["fixed"] = {"season"}
    result = fg.fit(G, y, season=4, max_iter=2)
    np.testing.assert_array_equal(profile(result), profile(result, "1--2"))
    assert len(profile(result)) == 4
    assert profile(result, "2--3").tolist() == [1, 2]


@pytest.mark.parametrize("value", [0, np.nan, 7])
@pytest.mark.parametrize("family", [fg.Poisson, fg.NegativeBinomial])
def test_a_flat_column_gets_a_profile_that_allows_any_count(value, family):
    y = np.full((12, 2), value)
    model = fg.fit(chain(family()), y, season=4, max_iter=5).model
    assert np.isfinite(fg.filter(model, np.full((12, 2), 3)).log_likelihood)


@pytest.mark.parametrize(
    ("season", "named"),
    [
        (24, "two periods.*1.95"),
        ("1D", "two periods.*1.95"),
        ("1h", "fewer than two rows"),
        (1, "2 or more"),
        ("1M", "fixed length"),
        ("24", "whole number of rows"),
        (2.5, "whole number of rows"),
    ],
)
def test_a_wrong_season_is_explained(season, named):
    y = pd.DataFrame({"0--1": 1}, index=pd.date_range("2024-01-01", periods=47, freq="h"))
    with pytest.raises(fg.FGFilterError, match=named):
        fg.fit(chain(fg.Poisson(), 2), y, season=season)


def test_london_with_a_daily_season(data):
    G = fg.transport_graph(fg.read_network(data / "london" / "network.graphml"))
    train, test = (fg.read_counts(data / "london" / f"{name}.csv", G) for name in ("train", "test"))
    model = fg.fit(G, train, season=145).model
    for gap, most in ((slice(0), 3.65), (slice(131, 171), 3.70), (slice(231, 271), 4.05)):
        hidden = test.astype(float)
        hidden.iloc[gap] = np.nan
        assert np.sqrt(((fg.predict(model, hidden).mean - test)[1:] ** 2).to_numpy().mean()) < most
    lower, upper = fg.predict(model, test).interval()
    day = np.isin(np.arange(len(test)) % 145, range(42, 139))
    assert 0.93 < ((lower <= test) & (test <= upper[test.columns]))[day].to_numpy().mean() < 0.99


def test_montevideo_with_a_weekly_season(data):
    G = fg.transport_graph(fg.read_network(data / "montevideo" / "network.graphml"), flows=("in",))
    y = fg.read_counts(data / "montevideo" / "boardings.csv", G)
    model = fg.fit(G, y[:504], season="7D", max_iter=10).model
    errors = (fg.predict(model, y).mean - y)[504:]
    # With no season it is 1.59.
    assert np.sqrt((errors**2).to_numpy().mean()) < 1.15
