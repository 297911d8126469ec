"""`anomalies`: planted episodes are found whole, and false alarms come at the stated rate."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fgfilter as fg

COLUMNS = ["factor", "start", "end", "observed", "expected", "probability", "surprise"]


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
