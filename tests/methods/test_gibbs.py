"""Gibbs sampling, against enumeration and against the exact method."""

import pickle
import threading
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.compiler.threads import Threads
from fgfilter.methods.gibbs import histories, run
from tests.coupled_models import Enumeration, draw, epidemic, random_case
from tests.models import add_factor

DISAGREE = "The runs of method 'gibbs' disagree"
PERFECT = [[1, 0], [0, 1], [1, 0]]
STICKY = [[0.9, 0.1], [0.2, 0.8]]

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def blank(G, rows):
    return pd.DataFrame(np.nan, range(rows), [n for n in G if "emission" in G.nodes[n]])


def small_epidemic(rows=6):
    G = epidemic(nx.path_graph(3), start=0.3)
    rng = np.random.default_rng(3)
    _, y = draw(G, rows, rng)
    return G, y.mask(rng.random(y.shape) < 0.4)


def behind_a_sum(count, emission):
    G = nx.Graph()
    G.add_nodes_from(range(count), states=2, transition=STICKY)
    add_factor(G, "sum", list(range(count)), emission)
    return G


@pytest.mark.parametrize("seed", range(10))
def test_smoothing_converges_to_enumeration(seed):
    G, y, covariates = random_case(seed)
    truth = Enumeration(G, y, covariates)
    posterior = fg.smooth(G, y, covariates=covariates, method="gibbs", sweeps=20_000)
    marginals = truth.marginals(truth.smoothed)
    np.testing.assert_allclose(posterior.marginals, marginals[1:], atol=0.03)
    np.testing.assert_allclose(posterior.initial, marginals[0], atol=0.03)
    pair = ["x2", "x0"]
    np.testing.assert_allclose(
        posterior.joint(pair), truth.joint(truth.smoothed, pair)[1:], atol=0.05
    )
    for path in posterior.sample(20, seed=0):
        assert truth.log_path(path) > -np.inf


@pytest.mark.parametrize("seed", range(6))
def test_filter_likelihood_and_path_agree_with_enumeration(seed):
    G, y, covariates = random_case(seed, rows=4)
    truth = Enumeration(G, y, covariates)
    posterior = fg.filter(G, y, covariates=covariates, method="gibbs", sweeps=1000)
    np.testing.assert_allclose(posterior.marginals, truth.marginals(truth.filtered)[1:], atol=0.04)
    assert posterior.log_likelihood == pytest.approx(truth.log_likelihood, abs=0.2)
    path = fg.decode(G, y, covariates=covariates, method="gibbs", sweeps=800)
    assert truth.log_path(path.to_numpy(int)) == pytest.approx(truth.log_paths().max())


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_expected_statistics_are_those_of_the_exact_method(seed):
    G, y, covariates = random_case(seed)
    results = []
    for method in ("gibbs", "exact"):
        engine = fg.smooth(G, y, covariates=covariates, method=method)._engine
        results.append(engine.expect(engine.observe(y, covariates)))
    sampled, exact = results
    for name in ("initial", "transition", "links"):
        np.testing.assert_allclose(getattr(sampled, name), getattr(exact, name), atol=0.08)


def test_the_error_is_of_the_size_of_the_real_one():
    G, y = small_epidemic()
    exact = fg.smooth(G, y, method="exact")
    assert not exact.error.any()
    results = [fg.smooth(G, y, method="gibbs", sweeps=200, seed=seed) for seed in range(40)]
    real = np.mean([(result.marginals - exact.marginals) ** 2 for result in results])
    stated = np.mean([result.error**2 for result in results])
    assert 0.6 < stated / real < 1.6


@pytest.mark.parametrize("call", [fg.smooth, fg.filter])
def test_only_the_seed_changes_the_numbers(call):
    G = epidemic(nx.cycle_graph(60))
    _, y = draw(G, 10, np.random.default_rng(0))
    alone = call(G, y, method="gibbs", workers=1, sweeps=50).marginals
    np.testing.assert_array_equal(call(G, y, method="gibbs", workers=3, sweeps=50).marginals, alone)
    assert (call(G, y, method="gibbs", sweeps=50, seed=1).marginals != alone).any()


@pytest.mark.parametrize("call", [fg.smooth, fg.filter])
def test_runs_that_are_stuck_behind_a_precise_sum_give_a_warning(call):
    G = behind_a_sum(8, fg.Gaussian(scale=1.0, variance=1e-4))
    with pytest.warns(UserWarning, match=DISAGREE):
        call(G, {"sum": [4.0] * 6}, method="gibbs")


def test_like_chains_behind_a_noisy_sum_with_gains_and_subjects():
    G = behind_a_sum(6, fg.Poisson(2.0))
    index = pd.MultiIndex.from_product([["a", "b"], range(4)])
    y = pd.DataFrame({"sum": [3, 9, np.nan, 0, 12, 14, 2, 5]}, index)
    exposure = pd.DataFrame({"sum": np.linspace(0.5, 2, 8)}, index)
    sampled, exact = (fg.smooth(G, y, method=m, exposure=exposure) for m in ("gibbs", "exact"))
    np.testing.assert_allclose(sampled.marginals, exact.marginals, atol=0.04)
    assert sampled.error.shape == sampled.marginals.shape
    assert sampled.log_likelihood == pytest.approx(exact.log_likelihood, abs=0.5)
    sampled, exact = (fg.impute(G, y, method=m, exposure=exposure) for m in ("gibbs", "exact"))
    np.testing.assert_allclose(sampled.mean, exact.mean, rtol=0.05)


def test_evidence_past_the_range_of_a_float_is_weighed_exactly():
    G = nx.Graph()
    G.add_node("x", states=2, transition=[[0.9, 0.1], [0, 1]], initial=[1, 0])
    add_factor(G, "y", ["x"], fg.Gaussian(scale=1.0, variance=1e-4))
    y = {"y": [1.0, 1.0, 0.4, 0.0, 0.0, 1.0]}
    sampled, exact = (fg.smooth(G, y, method=method) for method in ("gibbs", "exact"))
    np.testing.assert_allclose(sampled.marginals, exact.marginals, atol=1e-9)


def line_with_one_source(people):
    G = epidemic(nx.path_graph(people), rate=0.05, outside=0, start=0, test=PERFECT)
    G.nodes[0]["initial"] = [0, 1, 0]
    return G


@pytest.mark.parametrize("call", [fg.smooth, fg.filter])
def test_an_unlikely_infection_is_followed_back_to_its_source(call):
    G = line_with_one_source(12)
    y = blank(G, 14)
    y.loc[13, "test 11"] = 1
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", DISAGREE)
        posterior = call(G, y, method="gibbs", sweeps=20)
    assert posterior.marginals[-1, :, 0].max() == 0


def test_a_sum_that_must_take_an_unlikely_value_is_found():
    table = np.eye(9)[np.indices((2,) * 8).sum(axis=0)]
    G = behind_a_sum(8, fg.Categorical(table))
    posterior = fg.smooth(G, {"sum": [0, 8]}, method="gibbs", sweeps=20)
    np.testing.assert_allclose(posterior.mean().sum(axis=1), [0, 8])


@pytest.mark.parametrize("call", [fg.smooth, fg.filter])
def test_impossible_data_is_refused_by_name(call):
    G = line_with_one_source(6)
    y = blank(G, 4)
    too_soon = y.copy()
    too_soon.loc[2, "test 5"] = 1
    with pytest.raises(fg.ImpossibleObservationError, match="'test 5' in row 2") as raised:
        call(G, too_soon, method="gibbs")
    assert (raised.value.row, raised.value.factors) == (2, ("test 5",))
    with pytest.raises(fg.ImpossibleObservationError, match="'S' of variable 1 in row 3"):
        call(G, y, method="gibbs", states={1: [None, "I", None, "S"]})
    # Person 2 can only have caught it from person 1, who is later seen never to have had it.
    states = {1: [None, None, None, "S"], 2: [None, "I", None, None]}
    with pytest.raises(fg.ImpossibleObservationError, match=r"no path was found.*variable [12]"):
        call(G, y, method="gibbs", states=states)


def test_nothing_escapes_a_rate_of_one():
    G = epidemic(nx.path_graph(3), rate=1.0, start=0.3)
    y = blank(G, 3)
    states = pd.DataFrame({0: ["I", None, None], 1: [None, "S", None]})
    with pytest.raises(fg.ImpossibleObservationError):
        fg.smooth(G, y, method="gibbs", states=states)


def test_a_hub_of_thousands_matches_its_closed_form():
    leaves = 3000
    G = epidemic(nx.star_graph(leaves), rate=0.3, outside=0.29, recovery=0, start=0)
    G.nodes[0]["initial"] = [0.5, 0.5, 0]
    # Each leaf is infected with probability 0.29, or 0.503 if the hub was infectious.
    infected = 1178
    states = pd.DataFrame([["I"] * infected + ["S"] * (leaves - infected)], None, range(1, 3001))
    posterior = fg.smooth(G, blank(G, 1), method="gibbs", states=states, sweeps=5)
    odds = np.exp(infected * np.log(0.503 / 0.29) + (leaves - infected) * np.log(0.7))
    assert 0.1 < odds < 10
    assert posterior.initial[0, 1] == pytest.approx(odds / (1 + odds))


def test_a_stream_gives_the_filter_in_bounded_memory_and_survives_a_pickle(monkeypatch):
    monkeypatch.setattr(histories, "_WINDOW", 4)
    G, y = small_epidemic(14)
    filtered = fg.filter(G, y, method="gibbs", sweeps=200)
    exact = fg.filter(G, y, method="exact")
    np.testing.assert_allclose(filtered.marginals, exact.marginals, atol=0.08)
    stream = fg.Stream(G, method="gibbs", sweeps=200)
    sizes = []
    for time, row in y.iterrows():
        np.testing.assert_array_equal(stream.update(row).marginals[0], filtered.marginals[time])
        stored = pickle.dumps(stream)
        stream = pickle.loads(stored)
        sizes.append(len(stored))
    assert stream.log_likelihood == pytest.approx(filtered.log_likelihood)
    assert sizes[-1] < sizes[5] + 100


def test_a_chain_that_never_moves_remembers_rows_that_the_histories_let_go(monkeypatch):
    monkeypatch.setattr(histories, "_WINDOW", 2)
    G = nx.Graph()
    G.add_node("x", states=2, transition=np.eye(2))
    add_factor(G, "y", ["x"], fg.Gaussian(scale=1.0, variance=1.0))
    y = {"y": [1.0] * 5 + [-0.5] * 6}
    sampled = fg.filter(G, y, method="gibbs", sweeps=2)
    np.testing.assert_allclose(sampled.marginals, fg.filter(G, y, method="exact").marginals)


def test_a_lagged_stream_smooths_its_recent_rows():
    G, y = small_epidemic()
    stream = fg.Stream(G, method="gibbs", lag=2, sweeps=500)
    for _, row in y.iterrows():
        stream.update(row)
    exact = fg.smooth(G, y, method="exact")
    np.testing.assert_allclose(stream.recent().marginals, exact.marginals[-3:], atol=0.03)


@pytest.mark.parametrize("seed", [1, 2, 5])
def test_predictions_and_forecasts_are_those_of_the_exact_method(seed):
    G, y, covariates = random_case(seed, rows=8)
    for name in y:
        G.nodes[name]["emission"] = fg.Gaussian(scale=1.0, variance=1.0)
    predicted = []
    for options in ({"method": "gibbs", "sweeps": 300}, {"method": "exact"}):
        engine = fg.filter(G, y[:1], covariates=covariates, **options)._engine
        rows = engine.observe(y, covariates)
        means = [fg.predict(G, y, covariates=covariates, **options).mean]
        means.append(
            engine.start().predict(rows, rows.rows(slice(3, None)), 2).summary(None).values
        )
        predicted.append(np.vstack(means))
    np.testing.assert_allclose(*predicted, atol=0.1)
    sampled = fg.forecast(G, y[:5], 3, method="gibbs", sweeps=300, covariates=covariates)
    exact = fg.forecast(G, y[:5], 3, method="exact", covariates=covariates)
    np.testing.assert_allclose(sampled.mean, exact.mean, atol=0.1)
    np.testing.assert_allclose(sampled.interval(0.8), exact.interval(0.8), atol=0.15)
    np.testing.assert_allclose(sampled.sample(2000, seed=0).mean(axis=0), exact.mean, atol=0.2)


def test_an_interrupt_stops_the_other_threads():
    threads = Threads(2)
    if threads.workers < 2:
        pytest.skip("There is only one core.")
    began = threading.Event()
    stopped = threading.Event()

    def task(number, advance):
        if number == 0:
            began.wait(10)
            raise KeyboardInterrupt
        began.set()
        try:
            while not stopped.wait(0.01):
                advance(0)
        finally:
            stopped.set()

    with pytest.raises(KeyboardInterrupt):
        run.side_by_side(task, range(2), threads, 10**9)
    assert stopped.wait(10)


def test_a_table_too_large_is_refused_by_name():
    G = behind_a_sum(30, lambda y, *x: 0.0 * sum(x))
    with pytest.raises(fg.TooExpensiveError, match="'sum'"):
        fg.smooth(G, {"sum": [1.0]}, method="gibbs")
