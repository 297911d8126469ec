"""The peers in the benchmarks get a fair trial. No test here runs Chronos-2."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import rivals
from benchmarks.real_counts import Table


def simulated(step, rows, start, horizon):
    times = pd.date_range("2024-01-01", periods=rows, freq=step)
    counts = np.random.default_rng(0).poisson(50, (rows, 3)).astype(float)
    y = pd.DataFrame(counts, times, ["a:in", "b:in", "c:in"])
    return Table(nx.empty_graph("abc"), ("in",), y, horizon, start)


def test_the_mean_of_skewed_quantiles_is_the_mean_and_not_the_median():
    law = stats.gamma(2, scale=10)
    levels = np.array([0.01, *np.arange(1, 20) / 20, 0.99])
    assert rivals.mean_of_quantiles(law.ppf(levels), levels) == pytest.approx(law.mean(), rel=0.01)


@pytest.mark.parametrize("name", ["boston", "dublin", "montevideo"])
def test_hourly_origins_go_round_the_clock_and_reach_every_column(name):
    sampling = rivals.SAMPLINGS[name]._replace(columns=2)
    table = simulated("h", 2000, 504, 24)
    origins, columns = rivals.sample(table, sampling)
    assert set(table.y.index[origins[:24]].hour) == set(range(24))
    assert set(columns.ravel()) == {0, 1, 2}
    assert origins[-1] + table.horizon <= len(table.y)


def test_a_kept_forecast_serves_only_the_same_counts_and_settings(tmp_path):
    table = simulated("D", 30, 20, 7)
    runs = iter(range(9))

    def run_number(table, settings):
        return rivals._kept(tmp_path, "peer", table, settings, lambda: {"run": next(runs)})["run"]

    assert run_number(table, "these") == 0
    assert run_number(table, "others") == 1
    assert run_number(replace(table, y=table.y + 1), "these") == 2
    assert run_number(replace(table, start=21), "these") == 3
    assert run_number(table, "these") == 0


@pytest.mark.parametrize(("step", "horizon"), [("h", 1), ("h", 24), ("D", 7), ("7D", 4)])
def test_lightgbm_sees_the_counts_up_to_its_origin_and_none_after(step, horizon):
    pytest.importorskip("lightgbm")
    from benchmarks.boosting_lags import lagged_examples

    table = simulated(step, 450, 380, horizon)
    changed = table.y.copy()
    changed.iloc[400:] *= 5
    before, after = (
        lagged_examples(replace(table, y=y), horizon).features.reshape(450, -1)
        for y in (table.y, changed)
    )
    differs = ~np.isclose(before, after, equal_nan=True).all(axis=1)
    assert np.flatnonzero(differs)[0] == 400 + horizon
