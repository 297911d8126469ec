"""Lags on chains that have parents or durations, against the enumeration of paths.

Each model is also written out as one Markov chain of all that is hidden, whose paths can be listed.
"""

import itertools
import pickle
from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import fgfilter as fg

INTERCEPTS = np.array([0.0, 2.0])
VARIANCES = np.array([0.2, 0.6])
LAGS = np.array([0.9, 0.6])
EMISSION = fg.StateRegression(INTERCEPTS, None, VARIANCES, LAGS[:, None])
NAN = np.nan
TABLE = pd.DataFrame(
    {
        "y": [0.5, 0.9, 1.6, NAN, NAN, NAN, NAN, 3.5, NAN, NAN],
        "sign": [0.1, 0.4, NAN, 1.3, 1.1, -0.2, 0.0, NAN, 1.2, NAN],
    }
)


class Case(NamedTuple):
    G: nx.Graph
    initial: np.ndarray
    moves: np.ndarray
    own: np.ndarray
    shown: np.ndarray


def observed(G, shown):
    G.add_edges_from([("s", "y"), (shown, "sign")])
    G.add_node("y", emission=EMISSION)
    G.add_node("sign", emission=fg.StateGaussian([0.0, 1.0], [0.3, 0.3]))
    return G


def coupled():
    of_parent = np.array([[0.8, 0.2], [0.3, 0.7]])
    table = np.array([[[0.95, 0.05], [0.2, 0.8]], [[0.7, 0.3], [0.1, 0.9]]])
    G = nx.Graph()
    G.add_node("parent", states=2, transition=of_parent)
    G.add_node("s", states=2, parents=["parent"], transition=fg.Conditional(table))
    moves = np.einsum("pq,spt->psqt", of_parent, table).reshape(4, 4)
    shown, own = np.divmod(np.arange(4), 2)
    return Case(observed(G, "parent"), np.full(4, 0.25), moves, own, shown)


def timed():
    G = nx.Graph()
    G.add_node("s", states=2, transition=fg.SemiMarkov([[0, 1], [1, 0]], [[0, 0.3, 0.7], [0, 1]]))
    # The states are 0 with 0, 1 or 2 rows left, and 1 with 0 or 1.
    moves = np.eye(5, k=-1)
    moves[0, 4] = 1
    moves[3] = [0, 0.3, 0.7, 0, 0]
    initial = np.array([1 / 2.7, 1 / 2.7, 0.7 / 2.7, 0.5, 0.5]) / 2
    own = np.array([0, 0, 0, 1, 1])
    return Case(observed(G, "s"), initial, moves, own, own)


@pytest.fixture(params=[coupled, timed])
def case(request):
    return request.param()


def enumerated(case, table, time):
    """Return the weights and the laws of y at a row, on each path since its last known value."""
    y, sign = table.reindex(range(time + 1)).to_numpy()[:time].T
    evidence = np.ones((time + 1, len(case.own)))
    evidence[:time] = np.nan_to_num(norm.pdf(sign[:, None], case.shown, np.sqrt(0.3)), nan=1)
    fits = norm.pdf(y[1:, None], INTERCEPTS + LAGS * y[:-1, None], np.sqrt(VARIANCES))
    evidence[1:time] *= np.nan_to_num(fits, nan=1)[:, case.own]
    last = np.flatnonzero(~np.isnan(y))[-1]
    law = case.initial
    for row in range(last + 2):
        law = law @ case.moves * evidence[row]
    paths = np.array(list(itertools.product(range(len(law)), repeat=time - last)))
    weights = law[paths[:, 0]] * case.moves[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    weights *= evidence[np.arange(last + 2, time + 1), paths[:, 1:]].prod(axis=1)
    means = y[last]
    variances = 0.0
    for states in case.own[paths.T]:
        means = INTERCEPTS[states] + LAGS[states] * means
        variances = VARIANCES[states] + LAGS[states] ** 2 * variances
    return weights / weights.sum(), norm(means, np.sqrt(variances))


def check(forecast, case, table, times):
    lower, upper = forecast.interval(0.6)
    for time in times:
        weights, laws = enumerated(case, table, time)
        assert_allclose(forecast.mean["y"][time], weights @ laws.mean(), atol=0.08)
        levels = [weights @ laws.cdf(end["y"][time]) for end in (lower, upper)]
        assert_allclose(levels, [0.2, 0.8], atol=0.025)


def test_predictions_across_a_gap_use_what_other_factors_saw_in_it(case):
    check(fg.predict(case.G, TABLE, method="exact"), case, TABLE, range(1, 10))


@pytest.mark.parametrize("rows", [3, 5, 9])
def test_a_forecast_goes_on_from_a_value_or_from_within_a_gap(case, rows):
    ahead = fg.forecast(case.G, TABLE[:rows], 4, method="exact")
    check(ahead, case, TABLE[:rows], range(rows, rows + 4))


def test_a_stream_is_pickled_within_a_gap(case):
    stream = fg.Stream(case.G, method="exact")
    for time in range(6):
        stream.update(TABLE.iloc[time])
        stream = pickle.loads(pickle.dumps(stream))
    check(stream.forecast(3), case, TABLE[:6], range(6, 9))


def test_evaluate_looks_several_rows_ahead(case):
    table = TABLE.assign(sign=NAN).fillna({"y": pd.Series({4: 2.5, 5: 3.0, 6: 2.0})})
    scores = []
    for time in range(4, 8):
        weights, laws = enumerated(case, table[: time - 2], time)
        scores.append(np.log(weights @ laws.pdf(table["y"][time])))
    ours = fg.evaluate(case.G, table, 4, horizons=[3], method="exact")
    assert_allclose(ours.loc[("model", 3), "log_score"], np.mean(scores), atol=0.03)


def test_imputation_of_the_last_rows_is_their_forecast(case):
    table = TABLE[:3].reindex(range(7))
    check(fg.impute(case.G, table), case, table, range(3, 7))


def test_a_scenario_may_take_the_parents_or_durations_away_within_a_gap(case):
    scenario = nx.Graph([("s", "y")])
    scenario.add_node("s", states=2, transition=[[1, 0], [1, 0]])
    scenario.add_node("y", emission=EMISSION)
    weights, laws = enumerated(case, TABLE.assign(sign=TABLE["sign"][:4]), 4)
    table = TABLE[:5].assign(sign=TABLE["sign"][:4])
    ahead = fg.forecast(case.G, table, 1, scenario=scenario, method="exact")
    assert_allclose(ahead.mean["y"][5], LAGS[0] * weights @ laws.mean(), atol=0.08)


def test_a_scenario_that_cuts_a_link_goes_on_along_the_same_paths():
    case = coupled()
    G = case.G.copy()
    G.add_node("idle", states=2, transition=[[0.5, 0.5], [0.5, 0.5]])
    table = case.G.nodes["s"]["transition"].table
    ignoring = fg.Conditional(np.stack([table, table], axis=1))
    G.add_node("s", parents=["idle", "parent"], transition=ignoring)
    ahead = fg.forecast(G, TABLE[:6], 2, scenario=case.G, method="exact")
    check(ahead, case, TABLE[:6], range(6, 8))


def test_residuals_after_gaps_are_standard_normal_with_two_lags(case):
    lags = [[0.6, 0.3], [0.3, 0.2]]
    case.G.add_node("y", emission=fg.StateRegression(INTERCEPTS, None, VARIANCES, lags))
    table = fg.simulate(case.G, 600, seed=0).observations
    table.loc[np.random.default_rng(0).random(600) < 0.3, "y"] = NAN
    z = fg.residuals(case.G, table, seed=0)["y"]
    z = z[table["y"].shift(1).isna() | table["y"].shift(2).isna()].dropna()
    assert len(z) > 150
    assert_allclose([z.mean(), z.std()], [0, 1], atol=0.2)
