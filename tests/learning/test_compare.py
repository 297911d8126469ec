"""`compare` gives what fitting and scoring each candidate by hand would."""

import threading
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.api.gathered_warnings import gathered_warnings


def queue(states, emission=None, **variable):
    G = nx.Graph([("x", "y")])
    G.add_node("x", states=states, **variable)
    G.add_node("y", emission=emission or fg.StatePoisson())
    return G


def counts(rows, seed=0):
    truth = queue(2, fg.StatePoisson([2.0, 9.0]), transition=[[0.9, 0.1], [0.1, 0.9]])
    return fg.simulate(truth, rows, seed=seed).observations


@pytest.mark.filterwarnings("ignore:Candidate")
def test_the_true_number_of_states_is_picked_in_most_data_sets():
    moves = 0.85 * np.eye(3) + 0.05
    truth = queue(3, fg.StatePoisson([1.0, 6.0, 15.0]), transition=moves)
    models = {states: queue(states) for states in (2, 3, 4)}
    data = [fg.simulate(truth, 300, seed=seed).observations for seed in range(20)]
    picked = [fg.compare(models, y, tol=1e-4).index[0] for y in data]
    assert picked.count(3) >= 18


@pytest.mark.parametrize("start", [150, -50, "2024-05-30"])
def test_the_numbers_are_those_of_fit_and_evaluate(start):
    y = counts(200).set_axis(pd.date_range("2024-01-01", periods=200)).astype(float)
    y.iloc[[20, 170]] = np.nan
    table = fg.compare({"one": queue(1), "two": queue(2)}, y, start, prior=0.5)
    assert table.index.tolist() == ["two", "one"]
    result = fg.fit(queue(2), y[:150], prior=0.5)
    score = fg.evaluate(result.model, y, 150).loc[("model", 1), "log_score"]
    numbers = table.loc["two", ["log_likelihood", "bic", "log_score"]].tolist()
    assert numbers == pytest.approx([result.log_likelihood, result.bic, score])
    assert table.loc["two", "fit"].aic == pytest.approx(result.aic)


@pytest.mark.parametrize("form", ["subjects", "list"])
def test_each_sequence_is_cut_with_its_inputs(form):
    rng = np.random.default_rng(0)
    ys = [counts(60, 1), counts(80, 2)]
    rain = [pd.DataFrame({"rain": rng.random(len(y))}) for y in ys]
    hours = [pd.Series(1 + rng.random(len(y))) for y in ys]
    G = queue(2, transition=fg.Logit(None, {"rain": None}))
    inputs = {"y": ys, "covariates": rain, "exposure": hours}
    result = fg.fit(G, **{name: [part[:-20] for part in each] for name, each in inputs.items()})
    scores = [
        fg.predict(result.model, y, covariates=x, exposure=time).log_score(y)[-20:]
        for y, x, time in zip(ys, rain, hours, strict=True)
    ]
    if form == "subjects":
        # The subjects' rows are interleaved, and the exposure is matched by position.
        inputs = {
            name: pd.concat(each, keys=["a", "b"]).sort_index(level=1)
            for name, each in inputs.items()
        }
        inputs["exposure"] = inputs["exposure"].to_numpy()
    best = fg.compare({"rain": G}, start=-20, **inputs).iloc[0]
    assert best["log_likelihood"] == pytest.approx(result.log_likelihood)
    assert best["log_score"] == pytest.approx(np.mean(scores))


def test_a_failure_is_reported_and_the_rest_go_on():
    broken = queue(2, transition=[[0.5, 0.6], [0.5, 0.5]])
    with pytest.warns(UserWarning, match="Candidate 'broken' failed.*'x'"):
        table = fg.compare({"broken": broken, "two": queue(2)}, counts(50))
    assert table.index.tolist() == ["two", "broken"]
    assert table["error"].astype(bool).tolist() == [False, True]
    assert table.loc["broken", "fit"] is None


def test_an_interrupt_keeps_the_finished_candidates():
    def stop_the_second(result):
        if result.degrees_of_freedom > 1:
            raise KeyboardInterrupt

    models = {states: queue(states) for states in (1, 2, 3)}
    with pytest.warns(UserWarning, match="ranks 1 of 3"):
        assert fg.compare(models, counts(50), callback=stop_the_second).index.tolist() == [1]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"models": [queue(2)]}, fg.ModelError, "must be a dict"),
        ({"restart": 2}, fg.ModelError, "Did you mean 'restarts'"),
        ({"start": 50}, fg.ModelError, "position from 1 to 49"),
        ({"start": 0.8}, fg.ModelError, "position from 1 to 49"),
        ({"y": {"z": [1, 2]}}, fg.ObservationError, "no factor for column 'z'"),
        ({"y": [1, 2, None], "start": 2}, fg.ObservationError, "on is missing"),
    ],
)
def test_a_mistake_that_spoils_every_candidate_is_an_error(arguments, error, message):
    with pytest.raises(error, match=message):
        fg.compare(**{"models": {"two": queue(2)}, "y": counts(50)} | arguments)


def test_threads_gather_their_own_warnings():
    before = warnings.showwarning
    together = threading.Barrier(2, timeout=30)
    heard = {}

    def work(name):
        with gathered_warnings() as heard[name]:
            together.wait()
            warnings.warn(name, stacklevel=1)
            together.wait()

    threads = [threading.Thread(target=work, args=[name]) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert heard == {name: [(name, UserWarning)] for name in "ab"}
    assert warnings.showwarning is before
