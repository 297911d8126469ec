import pickle
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fgfilter as fg
from fgfilter.data.timeline import with_labels
from fgfilter.methods.passes import Passes
from tests.gain.cities import city, fitted

STICKY = [[0.9, 0.1], [0.2, 0.8]]
ROWS = 24
HOURS = pd.date_range("2024-03-30 14:00", periods=ROWS + 3, freq="h", tz="Europe/London")
WIND = pd.DataFrame({"wind": np.random.default_rng(0).normal(size=len(HOURS))}, HOURS)
WINDY = fg.Logit(STICKY, {"wind": [[0, 1.5], [-1, 0]]})


def line(transition=STICKY, emission=None):
    G = nx.Graph([("left", "a"), ("left", "b"), ("right", "b"), ("right", "c")])
    G.add_nodes_from("abc", states=2, transition=transition)
    G.add_nodes_from(["left", "right"], emission=emission or fg.Gaussian(2.0, 1.0))
    return G


def seasonal():
    G = line(emission=fg.Poisson(3.0, season=fg.Season([0.5, 1.0, 1.5, 1.0], "4h")))
    nx.set_node_attributes(G, dict.fromkeys("abc", (1, 2)), "states")
    return G


def coupled():
    G = line(fg.Contagion(STICKY, infectious=[1], infection={0: 1}, rate=0.3))
    return fg.couple(G, nx.path_graph("abc"))


def regression():
    G = line()
    lags = [[0.5, 0.2], [0.1, -0.3]]
    G.remove_edge("right", "b")
    G.add_node("right", emission=fg.StateRegression([0, 2], {"wind": [0, 1]}, [0.5, 1], lags=lags))
    return G


MODELS = {
    "plain": line,
    "windy": lambda: line(WINDY),
    "seasonal": seasonal,
    "durations": lambda: line(fg.SemiMarkov([[0, 1], [1, 0]], [[0.2, 0.3, 0.5], [0.5, 0.4, 0.1]])),
    "coupled": coupled,
    "regression": regression,
}


def problem(name):
    """Return a model, simulated rows with gaps, and their inputs."""
    G = MODELS[name]()
    inputs = {"covariates": WIND} if name in ("windy", "regression") else {}
    if name == "seasonal":
        inputs = {"exposure": np.exp(WIND["wind"] / 4)}
    y = np.random.default_rng(1).poisson(2.0, (ROWS, 2)).astype(float)
    y[[6, 7, 15, 20, 21, 22], 1] = np.nan
    y[[3, 15], 0] = np.nan
    return G, pd.DataFrame(y, HOURS[:ROWS], ["left", "right"]), inputs


def assert_same_laws(result, updates):
    assert list(result.index) == [update.index[0] for update in updates]
    for part in ("marginals", "error", "pruned"):
        expected = np.concatenate([getattr(update, part) for update in updates])
        assert_allclose(getattr(result, part), expected, atol=1e-12)
    pair = result.variables[:2]
    expected = np.concatenate([update.joint(pair) for update in updates])
    assert_allclose(result.joint(pair), expected, atol=1e-12)
    assert_allclose(result.initial, updates[0].initial, atol=1e-12)
    assert result.log_likelihood == pytest.approx(updates[-1].log_likelihood, rel=1e-12)


def assert_same_streams(first, second, **inputs):
    assert repr(first) == repr(second)
    assert first.log_likelihood == pytest.approx(second.log_likelihood, rel=1e-12)
    assert_allclose(first.recent().marginals, second.recent().marginals, atol=1e-12)
    assert first.recent().index.equals(second.recent().index)
    ahead = [stream.forecast(3, **inputs).mean for stream in (first, second)]
    pd.testing.assert_frame_equal(*ahead, check_freq=False, rtol=1e-10)


@pytest.mark.parametrize("lag", [0, 3])
@pytest.mark.parametrize(
    ("name", "settings"),
    [
        *((name, {}) for name in MODELS),
        ("windy", {"method": "exact"}),
        ("windy", {"method": "auto"}),
        ("windy", {"method": "beam", "width": 6}),
        ("windy", {"method": "gibbs", "sweeps": 4}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*(beam|Gibbs|gibbs|runs)")
def test_extend_is_an_update_for_each_row(name, settings, lag):
    G, y, inputs = problem(name)
    states = pd.DataFrame({"b": [G.nodes["b"]["states"][1] if name == "seasonal" else 1]})
    states.index = y.index[[10]]
    slow = fg.Stream(G, lag=lag, **settings)
    quick = fg.Stream(G, lag=lag, **settings)
    for part in (y[:2], y[2:7], y[7:8], y[8:]):
        known = {"states": states} if len(part) > 10 else {}
        updates = [slow.update(row, **inputs, **known) for _, row in part.iterrows()]
        assert_same_laws(quick.extend(part, **inputs, **known), updates)
        quick = pickle.loads(pickle.dumps(quick))
        assert_same_streams(quick, slow, **inputs)


@pytest.mark.parametrize("name", MODELS)
def test_extend_gives_the_laws_of_filter(name):
    G, y, inputs = problem(name)
    whole = fg.filter(G, y, **inputs)
    stream = fg.Stream(fg.prepare(G))
    parts = [stream.extend(part, **inputs) for part in (y[:9], y[9:])]
    assert_allclose(np.concatenate([part.marginals for part in parts]), whole.marginals, atol=1e-12)
    assert stream.log_likelihood == pytest.approx(whole.log_likelihood)
    pd.testing.assert_frame_equal(parts[1]["b"], whole["b"][9:], check_freq=False)
    assert parts[1].sample(2, seed=0).shape == (2, ROWS - 9, 3)


def test_with_a_lag_each_law_is_that_of_smoothing_the_rows_so_far():
    G, y, inputs = problem("windy")
    result = fg.Stream(G, lag=2).extend(y, **inputs)
    for row in (0, 1, 2, 3, ROWS - 1):
        expected = fg.smooth(G, y[: row + 1], **inputs).marginals[max(row - 2, 0)]
        assert_allclose(result.marginals[row], expected, atol=1e-12)


def test_memory_carries_on_across_tables_and_past_a_refused_one():
    G, y, _ = city(days=16, stations=2)
    model = fitted(G, y[:336], memory=True, max_iter=1)
    slow = fg.Stream(model, 0)
    quick = fg.Stream(model, 0)
    assert_allclose(quick.extend(y[:340]).marginals, fg.filter(model, y[:340], 0).marginals)
    slow.extend(y[:300])
    for _, row in y[300:340].iterrows():
        slow.update(row)
    with pytest.raises(fg.ObservationError, match="no such variable"):
        quick.extend(3 * y[340:], states={"nobody": [1]})
    updates = [slow.update(row) for _, row in y[340:].iterrows()]
    assert_same_laws(quick.extend(y[340:]), updates)
    assert_same_streams(quick, slow)


@pytest.mark.parametrize("method", ["graph", "auto"])
def test_the_rows_take_one_forward_pass(method, monkeypatch):
    G, y, _ = problem("plain")
    stream = fg.Stream(G, method=method)
    lengths = []
    forward = Passes.forward

    def watched(passes, *arguments):
        lengths.append(len(passes.rows))
        forward(passes, *arguments)

    monkeypatch.setattr(Passes, "forward", watched)
    stream.extend(y)
    assert lengths == [ROWS]


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y.assign(left=[1, 1, np.inf]), r"'left', row 7 \(.*infinite"),
        (lambda y: y.assign(left=[1, 1, 0.5]), r"'left', row 7 \(.*not a count"),
        (lambda y: y.assign(left=[0, 0, 1]), "probability zero .* row 7 "),
        (lambda y: y.rename(columns={"left": "lift"}), "no factor for column 'lift'"),
        (lambda y: y[:0], "no rows"),
        (lambda y: y.to_numpy()[0], "A single row has shape"),
    ],
)
def test_a_refused_table_leaves_the_stream_as_it_was(spoil, message, lag):
    G = line(np.eye(2), fg.Poisson(2.0))
    nx.set_node_attributes(G, dict.fromkeys("abc", (1, 0)), "initial")
    y = pd.DataFrame(0.0, HOURS[:8], ["left", "right"])
    stream = fg.Stream(G, lag=lag)
    stream.extend(y[:5])
    before = pickle.dumps(stream)
    with pytest.raises(fg.ObservationError, match=message):
        stream.extend(spoil(y[5:]))
    assert_same_streams(stream, pickle.loads(before))


def test_rows_without_labels_follow_on():
    G, y, _ = problem("plain")
    stream = fg.Stream(G)
    assert list(stream.extend(y.to_numpy()[:3]).index) == [0, 1, 2]
    assert list(stream.extend(y[:2].to_dict("list")).index) == [3, 4]
    stream = fg.Stream(G)
    stream.extend(y[:5])
    assert list(stream.extend(y.to_numpy()[5:]).index) == list(y.index[5:])


def test_a_stream_keeps_nothing_of_a_long_table():
    stream = fg.Stream(line(), lag=1)
    sizes = []
    for rows in (300, 3000):
        stream.extend(np.ones((rows, 2)))
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[0] == sizes[1]
    assert stream._state.filter.beliefs.base is None


def test_progress_shows_a_bar_for_a_table(capsys):
    fg.Stream(line(), progress=True).extend(np.ones((7, 2)))
    assert "7/7" in capsys.readouterr().err


def timetables():
    hours = pd.date_range("2024-03-20", periods=24 * 18, freq="h", tz="Europe/London")
    return {
        "opening hours": hours[(hours.hour > 7) & (hours.hour < 18)],
        "gap": hours.delete([30, 31]),
        "repeat": hours.insert(40, hours[39]),
        "backward": hours[50:].append(hours[:50]),
        "no time": hours[(hours.hour > 7) & (hours.hour < 18)].insert(5, pd.NaT),
        "business days": pd.bdate_range("2024-01-01", periods=40),
        "periods": pd.period_range("2020-01", periods=30, freq="M"),
        "text": pd.Index(list("abcdefghijklmnop")),
    }


@pytest.mark.parametrize("name", timetables())
def test_labels_are_kept_and_warned_of_as_they_are_one_by_one(name):
    labels = timetables()[name]
    kept = []
    first_warnings = []
    for length in (1, 100):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            so_far = pd.RangeIndex(0)
            for start in range(0, len(labels), length):
                so_far = with_labels(so_far, labels[start : start + length], least=2)
        kept.append(list(so_far))
        first_warnings.append([str(warning.message) for warning in caught[:1]])
    assert kept[0] == kept[1]
    assert first_warnings[0] == first_warnings[1]
    assert bool(first_warnings[0]) == (name in ("gap", "repeat", "backward"))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"left": 1.0, "lift": 2.0}, "no factor for column 'lift'"),
        ({"left": 1.0, "right": 2.0, "up": 3.0}, "no factor for column 'up'"),
        ({"left": 1.0}, "no column for factor 'right'"),
        ({"left": 1.0, "right": "high"}, "'high', not a number"),
        (pd.Series([1.0, 2.0, 3.0], ["left", "right", "left"]), "more than once"),
        (np.array([1.0, np.inf]), "'right', row 1 is infinite"),
        (np.ones(3), r"shape \(1, 3\)"),
        (np.ones((2, 2)), "use extend"),
    ],
)
def test_a_row_of_plain_numbers_is_still_checked(row, message):
    stream = fg.Stream(line())
    stream.update({"right": 1, "left": 2.0})
    before = pickle.dumps(stream)
    with pytest.raises(fg.ObservationError, match=message):
        stream.update(row)
    assert_same_streams(stream, pickle.loads(before))
