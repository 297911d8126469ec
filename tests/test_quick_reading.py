"""Ordinary data takes the quick ways through reading, which give the same numbers as the slow."""

import numpy as np
import pandas as pd
import pytest

from fgfilter.data import containers, covariates, observations, timeline
from fgfilter.data.observations import read_observations
from fgfilter.graphs.structure import Structure, single_blocks

FACTORS = ["north", "south"]


@pytest.fixture
def y():
    times = pd.date_range("2024-01-01", periods=30, freq="h")
    return pd.DataFrame({"north": np.arange(30), "south": np.ones(30)}, index=times)


@pytest.fixture
def forbid(monkeypatch):
    """Make the test fail if a slow function is called."""

    def forbidden(owner, name):
        monkeypatch.setattr(owner, name, lambda *_: pytest.fail(f"{name} was called"))

    return forbidden


def test_a_table_of_numbers_in_the_models_order_is_read_at_once(y, forbid):
    forbid(containers, "_through_narwhals")
    forbid(observations, "_check_names")
    forbid(observations, "_numbers")
    np.testing.assert_array_equal(read_observations(y, FACTORS).values, y)


def test_an_array_of_numbers_is_not_checked_cell_by_cell(y, forbid):
    forbid(observations, "_require_numbers")
    forbid(observations, "require_finite")
    np.testing.assert_array_equal(read_observations(y.to_numpy(), FACTORS).values, y)


def test_the_copying_can_be_divided(y):
    counts = []

    def in_halves(task, count, weight):
        counts.append(count)
        task(slice(count // 2))
        task(slice(count // 2, count))

    np.testing.assert_array_equal(read_observations(y, FACTORS, in_halves).values, y)
    assert counts == [30]


def test_taking_every_row_or_column_copies_nothing(y):
    rows = read_observations(y, FACTORS)
    assert rows.rows(slice(0, 30)) is rows
    assert rows.columns([0, 1]) is rows


def test_times_with_a_frequency_are_neither_sorted_nor_searched_for_gaps(y, forbid):
    forbid(timeline, "timetable_of")
    rows = read_observations(y, FACTORS)
    assert timeline.time_ordered(rows)[0] is rows


def test_a_stream_of_even_times_keeps_only_a_few_labels(y):
    kept = timeline.with_labels(y.index[:-1], y.index[-1:], least=1)
    assert len(kept) < 15
    assert kept[-1] == y.index[-1]


def test_covariates_that_line_up_are_not_looked_up_by_label(y, forbid):
    forbid(covariates, "_by_label")
    rows = read_observations(y, FACTORS).rows(slice(10, 20))
    values = covariates.read_covariates(y, ["north"], rows)
    assert values[:, 0].tolist() == list(range(10, 20))


def test_like_chains_need_no_outer_product_of_their_laws(monkeypatch):
    structure = Structure((2, 2), (), (), single_blocks(2))
    monkeypatch.setattr(Structure, "by_shape", property(lambda _: pytest.fail("it was sorted")))
    laws = np.array([0.1, 0.9, 0.3, 0.7])
    np.testing.assert_array_equal(structure.independent(laws), laws)
