"""However clean counts are spoilt, the memory stays near the baselines and never looks ahead."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import nnls

import fgfilter as fg
from fgfilter.gain.memory import weighing
from fgfilter.gain.memory.members import MEMBERS
from tests.gain.cities import fitted, rmse

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

STATIONS = 4
# The pace of the rows: how many there are, and the horizon to score.
PACES = {"h": (24 * 35, 24), "D": (500, 7), "7D": (260, 4)}


def model():
    return fg.transport_graph(nx.empty_graph(STATIONS), emission=fg.NegativeBinomial(), flows="in")


def table(counts, times):
    return pd.DataFrame(counts, times, [f"{station}:in" for station in range(STATIONS)], float)


def stretch(rng, rows, longest):
    first = rng.integers(rows // 10, rows - 2)
    return slice(first, first + rng.integers(1, longest))


def dropout(mean, rng):
    mean[stretch(rng, len(mean), len(mean) // 10), rng.integers(STATIONS)] = 0


def spike(mean, rng):
    mean[rng.integers(len(mean) * 3 // 4, size=2), rng.integers(STATIONS)] = 1e6


def shift(mean, rng):
    mean[rng.integers(len(mean) // 2, len(mean)) :] *= rng.choice([0.5, 0.7, 1.6, 2.5])


def trend(mean, rng):
    mean *= np.geomspace(1, rng.choice([0.3, 3]), len(mean))[:, None]


def opening(mean, rng):
    mean[: rng.integers(len(mean) // 2, len(mean) * 9 // 10), rng.integers(STATIONS)] = 0


def closing(mean, rng):
    mean[rng.integers(len(mean) // 2, len(mean) * 9 // 10) :, rng.integers(STATIONS)] = 0


FAULTS = dropout, spike, shift, trend, opening, closing


def spoilt(seed):
    """Return counts with one kind of fault for certain, and another at random, and a horizon."""
    rng = np.random.default_rng(seed)
    pace = list(PACES)[seed // len(FAULTS) % len(PACES)]
    rows, horizon = PACES[pace]
    times = pd.date_range("2021-03-01", periods=rows, freq=pace)
    shape = (1.2 - np.cos(times.hour * np.pi / 12)) * np.where(times.day_of_week < 5, 1, 0.6)
    shape = np.asarray(shape / np.mean(shape))
    mean = shape[:, None] * rng.uniform(30, 400, STATIONS) * rng.gamma(200, 1 / 200, (rows, 1))
    for fault in (FAULTS[seed % len(FAULTS)], rng.choice(FAULTS)):
        fault(mean, rng)
    return table(rng.poisson(mean), times), horizon


@pytest.mark.parametrize("seed", range(len(FAULTS) * len(PACES)))
def test_the_model_is_never_far_behind_the_baselines_and_never_peeks(seed):
    y, horizon = spoilt(seed)
    start = len(y) * 3 // 4
    learnt = fitted(model(), y[:start], memory=True, max_iter=10)
    scores = fg.evaluate(learnt, y, start, (1, horizon), radius=0)["rmse"].unstack()
    # A day ahead, a closure is taken for a strike on its first night, and "last value" gains a day.
    assert (scores.loc["model"] < [1.2, 1.5] * scores.drop("model").min()).all(), scores

    row = np.random.default_rng(seed).integers(start, len(y) - 2)
    changed = y.copy()
    changed[row:] = changed[row:] * 3 + 50
    before, after = (fg.predict(learnt, data, 0).mean for data in (y, changed))
    pd.testing.assert_frame_equal(before[: row + 1], after[: row + 1], check_exact=True)
    assert not np.allclose(before[row + 1 :], after[row + 1 :])


@pytest.mark.parametrize(("seed", "horizon"), [(2, 5), (2, 24), (2, 60), (9, 7), (9, 10), (15, 4)])
def test_evaluate_scores_what_forecast_gives_from_each_origin(seed, horizon):
    y = spoilt(seed)[0]
    learnt = fitted(model(), y[: len(y) // 2], memory=True, max_iter=3)
    rows = range(len(y) - 4, len(y))
    means = [fg.forecast(learnt, y[: r + 1 - horizon], horizon, 0).mean.iloc[-1] for r in rows]
    scores = fg.evaluate(learnt, y, rows[0], horizon, radius=0)
    assert scores.loc["model", "rmse"].item() == pytest.approx(rmse(means, y[rows[0] :]), 1e-9)


def test_a_feast_on_the_same_date_each_year_is_foreseen():
    times = pd.date_range("2018-01-01", "2022-12-31")
    feast = np.isin(times.day, (1, 15)) & (times.month % 2 == 0)
    mean = 1000 * np.where(times.day_of_week < 5, 1, 0.7) * np.where(feast, 0.4, 1)
    y = table(np.random.default_rng(0).poisson(mean[:, None] * np.ones(STATIONS)), times)
    learnt = fitted(model(), y[:"2021"], memory=True, max_iter=5)
    ratios = fg.predict(learnt, y, 0).mean.div(mean, axis=0)[feast]["2022":]
    assert ratios.to_numpy().mean() == pytest.approx(1, abs=0.3)  # It would be 2.5 unforeseen.


def test_the_weights_go_on_learning_after_the_fit():
    """Counts that were white noise begin to wander, so the latest row comes to matter."""
    rng = np.random.default_rng(0)
    steps = 0.04 * rng.normal(size=(1500, STATIONS)) * (np.arange(1500) >= 300)[:, None]
    times = pd.date_range("2020-01-01", periods=1500, freq="h")
    y = table(rng.poisson(5000 * np.exp(steps.cumsum(axis=0))), times)
    learnt = fitted(model(), y[:300], memory=True, max_iter=5)
    stream = fg.Stream(learnt, 0)
    weights = []
    for rows in (y[:300], y[300:420]):
        for _, row in rows.iterrows():
            stream.update(row)
        weights.append(stream._state.past.weights.shares)
    trained = learnt.graph["gain"]._memory.forecaster.weights.shares
    np.testing.assert_array_equal(weights[0], trained)
    assert not np.allclose(weights[1], trained)
    assert rmse(fg.predict(learnt, y, 0).mean[900:], y[900:]) < 1.05 * rmse(y[899:-1], y[900:])


def test_the_shared_weights_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    errors = rng.normal(size=(500, MEMBERS)) * rng.uniform(0.5, 3, MEMBERS)
    errors += rng.normal(size=(500, 1)) * rng.uniform(0, 3, MEMBERS)
    shares = np.ones(MEMBERS)
    for _ in range(30):
        weighing._descend(errors.T @ errors, shares, 0.0)
    # A heavy last row makes SciPy's weights add up to 1.
    expected = nnls(np.vstack([errors, np.full(MEMBERS, 1e5)]), np.append(np.zeros(500), 1e5))[0]
    assert (expected == 0).any()
    np.testing.assert_allclose(shares / shares.sum(), expected, atol=1e-5)
