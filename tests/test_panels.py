"""Which levels of an index name subjects, and which tell the time."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DAYS = pd.date_range("2024-01-01", periods=3)
YEARS = [2001, 2002, 2003]
G = nx.Graph([("x", "f")])
G.add_node("x", states=2, transition=[[0.9, 0.1], [0.2, 0.8]])
G.add_node("f", emission=fg.StatePoisson([1, 8]))


def panel(levels, names):
    index = pd.MultiIndex.from_product(levels, names=names)
    return pd.DataFrame({"f": np.random.default_rng(0).poisson(4, len(index))}, index)


def likelihood(y):
    return fg.filter(G, y).log_likelihood


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([DAYS, [4101, 4102]], ["date", "station_id"]),
        ([DAYS, [4101, 4102]], None),
        ([DAYS, [1, 2]], ["date", "cow"]),
        ([DAYS, [1.0, 2.0]], [None, "patientID"]),
        ([DAYS, range(24)], ["date", "sensor"]),
        ([DAYS, ["de:08111:61", "de:08111:62"]], ["date", "stop"]),
        ([DAYS.to_period("D"), [7, 9]], ["day", "ward"]),
        ([YEARS, [11, 12]], ["year", "region"]),
        ([YEARS, ["north", "south"]], ["year", "region"]),
        ([[0, 1, 2], [11, 12]], ["time", "id"]),
    ],
)
def test_ids_after_the_time_are_subjects(levels, names):
    y = panel(levels, names)
    each = [likelihood(part.to_numpy()) for _, part in y.groupby(level=1)]
    assert likelihood(y) == pytest.approx(sum(each))


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([DAYS, range(6, 9)], ["date", "hour"]),
        ([DAYS, range(3)], ["date", "timeSlot"]),
        ([DAYS, range(24)], None),
        ([DAYS, range(1, 97)], None),
        ([DAYS, range(0, 2400, 100)], None),
        ([DAYS, ["8:00", "9:00"]], None),
        ([YEARS, [1, 2]], ["year", "month"]),
    ],
)
def test_finer_units_of_time_are_one_sequence(levels, names):
    y = panel(levels, names)
    assert likelihood(y) == pytest.approx(likelihood(y.to_numpy()))


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        ([DAYS, [1, 2]], None),
        ([DAYS, range(48)], ["date", "block"]),
        ([[11, 12], DAYS, [8, 9]], ["station", "date", "hour"]),
    ],
)
def test_an_index_that_may_hide_subjects_gets_a_warning(levels, names):
    y = panel(levels, names)
    with pytest.warns(UserWarning, match="subjects"):
        assert likelihood(y) == pytest.approx(likelihood(y.to_numpy()))
