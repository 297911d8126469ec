"""A season's period and the count reader's step are spelt in the same ways."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

import fgfilter as fg

MINUTES = [
    *[("15min", 15), ("h", 60), ("2H", 120), (" 1.5 h ", 90), ("1h30min", 90), ("h30min", 90)],
    *[("d", 1440), ("day", 1440), ("w", 10080), ("PT2H", 120)],
    *[("P1d", 1440), ("1 days 01:00:00", 1500)],
    *[(timedelta(hours=1), 60), (np.timedelta64(5, "m"), 5), (pd.offsets.Minute(10), 10)],
]


@pytest.fixture
def step_of(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("time,A\n2024-01-01 00:00,1\n")
    return lambda step: pd.Timedelta(fg.read_counts(path, step=step).index.shift(1)[0] - START)


START = pd.Timestamp("2024-01-01")


@pytest.mark.parametrize(("given", "minutes"), MINUTES, ids=repr)
def test_a_spelling_means_the_same_to_both(given, minutes, step_of):
    assert fg.Season([1.0], given).period == step_of(given) == pd.Timedelta(minutes=minutes)


@pytest.mark.parametrize("given", ["15", 15, "", "0h", "-1h", "soon", "01:00:00", pd.NaT])
def test_both_refuse_what_is_no_length_of_time(given, step_of):
    with pytest.raises(fg.ModelError, match="clock period of fixed length"):
        fg.Season([1.0], given)
    with pytest.raises(fg.FileFormatError, match="not a length of time"):
        step_of(given)


def test_a_month_can_be_a_step_but_not_a_season(tmp_path):
    path = tmp_path / "counts.csv"
    path.write_text("time,A\n2024-01-31,1\n2024-03-31,3\n")
    assert fg.read_counts(path, step="1M").index[1] == pd.Timestamp("2024-02-29")
    with pytest.raises(fg.ModelError, match="clock period of fixed length"):
        fg.Season([1.0], "1M")


def test_m_is_minutes_in_a_step_but_could_be_months_in_a_season(step_of):
    assert step_of("12m") == pd.Timedelta(minutes=12)
    with pytest.raises(fg.ModelError, match="not '12m'"):
        fg.Season([1.0], "12m")
