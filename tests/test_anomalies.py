"""`anomalies`: planted episodes are found whole, and false alarms come at the stated rate."""

import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import fgfilter as fg

COLUMNS = ["factor", "start", "end", "observed", "expected", "probability", "surprise"]
COLUMNS += ["kind", "importance"]


def steady(emission):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=[1.0], transition=[[1.0]])
    G.add_node("y", emission=emission)
    return G


@pytest.mark.parametrize("value", [3.0, 31.0, 16.0 + 2 * 40])
def test_a_gaussian_spike_has_the_normal_tail_probability(value):
    found = fg.anomalies(steady(fg.Gaussian(16.0, 4.0)), {"y": [16, 16, value, 16]})
    assert found.loc[0, COLUMNS[:5]].tolist() == ["y", 2, 2, value, 16.0]
    logs = np.log(2) + stats.norm.logsf(abs(value - 16) / 2)
    assert found["surprise"].tolist() == pytest.approx([-logs / np.log(10)], rel=0.01)


@pytest.mark.parametrize("method", ["graph", "exact", "auto", "beam"])
def test_a_count_has_its_mid_tail_probability(method):
    found = fg.anomalies(steady(fg.Poisson(20.0)), {"y": [20, 45, 20]}, method=method)
    tail = stats.poisson.sf(45, 20) + stats.poisson.pmf(45, 20) / 2
    assert found["probability"].tolist() == pytest.approx([2 * tail], rel=1e-6)


@pytest.mark.parametrize(
    "emission", [fg.Gaussian(3.0, 1.0), fg.Poisson(40.0), fg.NegativeBinomial(30.0, 20.0)], ids=repr
)
def test_false_alarms_come_at_about_the_stated_rate(emission):
    G = fg.edge_factors(
        nx.path_graph(21), emission, states=[1, 2], transition=[[0.95, 0.05], [0.05, 0.95]]
    )
    y = fg.simulate(G, 3000, seed=1).observations
    assert 0.4 < len(fg.anomalies(G, y, rate=1e-3)) / (1e-3 * y.size) < 1.3


def test_small_counts_add_up_to_an_alarm():
    y = np.full(60, 3.0)
    y[20:32] = 0
    found = fg.anomalies(steady(fg.Poisson(3.0)), {"y": y})
    assert found[["start", "end", "expected"]].to_numpy().tolist() == [[20, 31, 36]]


def test_a_lasting_disruption_is_one_episode_though_the_memory_adapts():
    times = pd.date_range("2024-03-04", periods=24 * 21, freq="h")
    G = fg.transport_graph(nx.cycle_graph("ABC", nx.DiGraph), 4, fg.NegativeBinomial(), "in")
    means = 300 + 200 * np.sin(times.hour.to_numpy() / 24 * 2 * np.pi)
    counts = np.random.default_rng(0).poisson(means[:, None], (len(times), 3))
    y = pd.DataFrame(counts, times, ["A:in", "B:in", "C:in"], float)
    model = fg.fit(G, y[:336], season="1D", memory=True, max_iter=10).model
    y.iloc[380:440, 1] = np.round(y.iloc[380:440, 1] / 4)
    y.iloc[400, 1] = np.nan
    assert fg.predict(model, y).mean.iloc[430, 1] < means[430] / 2
    found = fg.anomalies(model, y)
    assert found[["factor", "start", "end"]].to_numpy().tolist() == [
        ["B:in", times[380], times[439]]
    ]
    assert found.loc[0, "observed"] == y.iloc[380:440, 1].sum()
    assert found.loc[0, "expected"] == pytest.approx(means[380:440].sum() - means[400], rel=0.05)


def seasonal_means(times, sizes, rng):
    """Return means with a daily and weekly shape, a wandering level and extra noise."""
    daily = 1.05 - np.cos(times.hour * np.pi / 12) if times.hour.any() else 20.0
    shape = np.asarray(daily * np.where(times.day_of_week < 5, 1, 0.6))
    steps = rng.standard_normal((len(times), len(sizes)))
    drift = signal.lfilter([0.02], [1, -0.95], steps, axis=0)
    return np.outer(shape, sizes) * np.exp(drift) * rng.gamma(60, 1 / 60, drift.shape)


def after_fitting(y):
    """Return the anomalies of a model fitted to all of `y`, with rows as positions."""
    G = fg.transport_graph(nx.empty_graph(y.columns), 4, fg.NegativeBinomial(), "in")
    y = y.add_suffix(":in")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        model = fg.fit(G, y, season="auto", memory=True, max_iter=10).model
    table = fg.anomalies(model, y)
    return table.assign(
        factor=table["factor"].str.removesuffix(":in"),
        start=y.index.get_indexer(table["start"]),
        end=y.index.get_indexer(table["end"]),
    )


PLANTED = {
    "crowd": ("high", 456, 503, 3.0),
    "closure": ("low", 456, 503, 0.0),
    "silence": ("silent", 456, 503, np.nan),
    "works": ("low", 200, 439, 0.3),
    "rise": ("change", 720, 839, 1.6),
    "fall": ("change", 300, 839, 0.5),
    "dead": ("change", 600, 839, 0.0),
    "outlier": ("high", 300, 300, 5000.0),
    "dropout": ("low", 612, 613, 0.0),
}


@pytest.fixture(scope="module", params=["h", "D"])
def planted(request):
    rng = np.random.default_rng(0)
    times = pd.date_range("2024-03-04", periods=840, freq=request.param)
    means = seasonal_means(times, [200] * len(PLANTED), rng)
    y = pd.DataFrame(rng.poisson(means), times, list(PLANTED), float)
    for name, (_, start, end, ratio) in PLANTED.items():
        y.loc[times[start : end + 1], name] *= ratio
    y.loc[times[612], "fall"] *= 5
    return after_fitting(y.round())


@pytest.mark.parametrize("name", PLANTED)
def test_what_the_fit_has_seen_is_one_episode_of_the_right_kind(planted, name):
    kind, start, end, ratio = PLANTED[name]
    first, *others = planted[planted["factor"] == name].itertuples()
    assert first.kind == kind
    assert first.start == pytest.approx(start, abs=4)
    if kind != "change":
        assert first.end == pytest.approx(end, abs=4)
    assert first.observed / first.expected == pytest.approx(np.nan_to_num(ratio), rel=0.3)
    unplanted = [other for other in others if (name, other.start) != ("fall", 612)]
    assert [other for other in unplanted if other.importance > first.importance / 10] == []
    assert "change" not in [other.kind for other in others]


def test_a_spike_after_a_change_of_level_is_listed_too(planted):
    lines = planted[["factor", "start", "end", "kind"]].to_numpy().tolist()
    assert ["fall", 612, 612, "high"] in lines


@pytest.mark.parametrize("freq", ["h", "D"])
def test_a_fitted_season_and_memory_keep_false_alarms_near_the_rate(freq):
    rng = np.random.default_rng(1)
    times = pd.date_range("2024-03-04", periods=840, freq=freq)
    counts = rng.poisson(seasonal_means(times, np.geomspace(2, 400, 60), rng))
    y = pd.DataFrame(counts, times, [f"s{number}" for number in range(60)], float)
    assert len(after_fitting(y)) <= stats.poisson.ppf(0.99, 1e-4 * y.size)


def test_a_handful_at_night_is_more_surprising_than_a_crowd_but_comes_after_it():
    G = steady(fg.NegativeBinomial(1000.0, 100.0, season=fg.Season([1e-4, 1.0])))
    y = np.tile([0.0, 1000.0], 20)
    y[10], y[31] = 20, 1800
    found = fg.anomalies(G, {"y": y})
    assert found["start"].tolist() == [31, 10]
    assert found["surprise"].is_monotonic_increasing


def test_a_dropout_that_fit_leaves_out_is_listed_though_the_model_could_explain_it():
    times = pd.date_range("2024-03-04", periods=24 * 21, freq="h")
    G = steady(fg.NegativeBinomial(200.0, 0.5, season=fg.Season(np.ones(24), "1D")))
    y = pd.DataFrame({"y": np.random.default_rng(0).poisson(200.0, len(times))}, times, dtype=float)
    y.iloc[300:302] = 0
    found = fg.anomalies(G, y, rate=1e-6)
    assert found[["start", "end", "kind"]].to_numpy().tolist() == [[times[300], times[301], "low"]]
    assert found.loc[0, "probability"] == pytest.approx(stats.nbinom.pmf(0, 0.5, 0.5 / 200.5))


def test_values_that_are_often_missing_are_no_silence():
    times = pd.date_range("2024-03-04", periods=24 * 35, freq="h")
    names = ["nights", "weekends", "scattered", "opens", "stray", "whole"]
    G = fg.transport_graph(nx.empty_graph(names), [1.0], fg.Poisson(50.0), "in")
    y = pd.DataFrame(50.0, times, names)
    y.loc[times.hour < 6, "nights"] = np.nan
    y.loc[times.day_of_week > 4, "weekends"] = np.nan
    y.loc[np.random.default_rng(0).random(len(y)) < 0.2, "scattered"] = np.nan
    y.loc[: times[300], "opens"] = np.nan
    y.iloc[700:730] = np.nan
    y.loc[times[400:500], "stray"] = np.nan
    y.loc[times[450], "stray"] = 1
    found = fg.anomalies(G, y.add_suffix(":in"))
    assert found[[*COLUMNS[:5], "kind"]].to_numpy().tolist() == [
        ["stray:in", times[400], times[499], 1, pytest.approx(5000), "silent"]
    ]


def test_nothing_unusual_gives_an_empty_table():
    found = fg.anomalies(steady(fg.Poisson(20.0)), {"y": [20, None, 21]})
    assert (found.columns.tolist(), len(found)) == (COLUMNS, 0)


def test_bad_input_is_named():
    with pytest.raises(fg.ModelError, match="rate must lie between 0 and 1"):
        fg.anomalies(steady(fg.Poisson(20.0)), {"y": [20]}, rate=5)
    G = steady(fg.LinearGaussian([np.ones((1, 2))], np.eye(2)))
    with pytest.raises(fg.ModelError, match="'y' observes vectors"):
        fg.anomalies(G, {"y": np.ones((3, 2))})


@pytest.mark.filterwarnings("ignore:.*gap")
def test_a_closure_and_a_doubling_in_hangzhou_are_among_the_first_ten(data):
    G = fg.transport_graph(
        fg.read_network(data / "hangzhou/network.graphml"), emission=fg.NegativeBinomial()
    )
    y = fg.read_counts(data / "hangzhou/counts.csv", G)
    options = {"season": "auto", "memory": True, "holidays": ["2019-01-01"], "max_iter": 10}
    model = fg.fit(G, y, 0, **options).model
    ranked = y.sum().sort_values().index
    closed, doubled = ranked[len(ranked) // 2], ranked[3 * len(ranked) // 4]
    y.loc["2019-01-16 08:00":"2019-01-16 08:50", closed] = 0
    y.loc["2019-01-22 17:00":"2019-01-22 17:50", doubled] *= 2
    first = fg.anomalies(model, y, radius=0).head(10)
    found = set(
        zip(first["factor"], first["start"].astype(str), first["end"].astype(str), strict=True)
    )
    assert (closed, "2019-01-16 08:00:00", "2019-01-16 08:50:00") in found
    assert (doubled, "2019-01-22 17:00:00", "2019-01-22 17:50:00") in found
