"""Parquet files and workbooks say what their cells are, and are read accordingly."""

import datetime as dt

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, to_excel

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = pd.date_range("2024-01-08", periods=3, freq="h", name="time")
COUNTS = [3, 1, 2]


@pytest.fixture
def pa():
    return pytest.importorskip("pyarrow")


@pytest.fixture
def read(pa, tmp_path):
    def read(table, **options):
        pytest.importorskip("pyarrow.parquet").write_table(pa.table(table), tmp_path / "counts")
        return fg.read_counts(tmp_path / "counts", **options)

    return read


@pytest.mark.parametrize("zone", ["America/Toronto", "Europe/Lisbon", "UTC"])
def test_the_column_of_times_keeps_its_own_zone(read, zone):
    times = TIMES.tz_localize(zone)
    table = {"loaded": times.tz_convert("Africa/Abidjan"), "time": times, "stop": ["Quay"] * 3}
    options = {"time": "time", "station": "stop", "entries": "in"}
    counts = read(table | {"in": COUNTS}, **options)
    assert (str(counts.index.tz), list(counts.index)) == (zone, list(times))
    moved = read(table | {"in": COUNTS}, timezone="Asia/Seoul", **options)
    assert (str(moved.index.tz), list(moved.index)) == ("Asia/Seoul", list(times))


@pytest.mark.parametrize(
    ("index", "expected"),
    [
        (pd.RangeIndex(2001, 2004, name="year"), [2001, 2002, 2003]),
        (pd.RangeIndex(10, 40, 10), [10, 20, 30]),
        (pd.RangeIndex(1, 4, name="round"), [1, 2, 3]),
        (pd.Index([1, 2, 3], name="week"), [1, 2, 3]),
        (pd.period_range("2024-01", periods=3, freq="M"), pd.date_range("2024", None, 3, "MS")),
        (pd.period_range("2024Q1", periods=3, freq="Q"), pd.date_range("2024", None, 3, "QS")),
        (TIMES.to_period("h"), TIMES),
        (pd.interval_range(TIMES[0], periods=3, freq="h"), TIMES),
        (pd.CategoricalIndex(TIMES), TIMES),
        (pd.to_timedelta([0, 250, 500], "ms"), ["00:00:00", "00:00:00.250000", "00:00:00.500000"]),
    ],
)
def test_an_index_labels_the_rows(read, index, expected):
    counts = read(pd.DataFrame({"Quay": COUNTS}, index))
    assert counts.to_dict("list") == {"Quay": COUNTS}
    assert list(counts.index) == list(expected)


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ([("Quay", "in"), ("Quay", "out")], ["Quay:in", "Quay:out"]),
        ([("entries", "Quay"), ("exits", "Quay")], ["Quay:in", "Quay:out"]),
        ([("count", "Quay"), ("count", "St John's")], ["Quay", "St John's"]),
        ([(4101, "in"), (4102, "in")], ["4101:in", "4102:in"]),
    ],
)
def test_names_of_several_levels_are_joined(read, columns, expected):
    frame = pd.DataFrame([[3, 1], [1, 2], [2, 0]], TIMES, pd.MultiIndex.from_tuples(columns))
    assert list(read(frame)) == expected


def test_the_row_numbers_of_a_filtered_table_are_not_counts(read):
    frame = pd.DataFrame({"time": TIMES, "station": "Quay", "entries": COUNTS})
    for index in (pd.RangeIndex(5, 8), pd.Index([2, 7, 11])):
        assert read(frame.set_axis(index)).to_dict("list") == {"Quay:in": COUNTS}
        wide = frame.set_axis(index).drop(columns="station").rename(columns={"entries": "Quay"})
        assert read(wide).to_dict("list") == {"Quay": COUNTS}


def test_numbers_beside_the_time_in_an_index_are_stations(read):
    index = pd.MultiIndex.from_product([TIMES, [7, 9]], names=["time", "gate"])
    counts = read(pd.DataFrame({"entries": range(6)}, index))
    assert counts.to_dict("list") == {"7:in": [0, 2, 4], "9:in": [1, 3, 5]}


def test_kinds_of_column(pa, read):
    numbers = [pa.array(np.array(COUNTS, np.float16)), pa.array(COUNTS, pa.uint8())]
    for name in ("decimal32", "decimal64", "decimal128", "decimal256"):
        if hasattr(pa, name):
            numbers.append(pa.array(COUNTS, getattr(pa, name)(5, 2)))
    for column in numbers:
        table = {"time": TIMES, "station": pa.array([b"Quay"] * 3), "entries": column}
        assert read(table | {"remark": pa.nulls(3)}).to_dict("list") == {"Quay:in": COUNTS}
    if hasattr(pa, "uuid"):
        table["station"] = pa.array([bytes(15) + b"\xff"] * 3, pa.uuid())
        assert list(read(table)) == ["00000000-0000-0000-0000-0000000000ff:in"]


def test_columns_that_are_left_out_are_named(read):
    table = {"time": TIMES, "Quay": COUNTS, "shape": [b"\xff"] * 3, "gates": [{"a": 1}] * 3}
    with pytest.warns(UserWarning, match="'gates'.*'shape'.*left out"):
        assert list(read(table)) == ["Quay"]


def test_a_sound_file_with_an_impossible_time_is_not_called_damaged(pa, read):
    with pytest.raises(fg.FileFormatError, match="no time, name or number"):
        read({"time": pa.array([2**40] * 3, pa.timestamp("s")), "Quay": COUNTS})


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
@pytest.mark.parametrize("year", [1991, 2024])
@pytest.mark.parametrize("hours_apart", [False, True])
def test_day_numbers_follow_the_workbook(tmp_path, epoch, year, hours_apart):
    day = dt.datetime(year, 3, 13)
    book = openpyxl.Workbook()
    book.epoch = epoch
    book.active.append(["date", "hour", "Quay"] if hours_apart else ["date", "Quay"])
    for hour in (6, 12, 18):
        number = to_excel(day, epoch)
        book.active.append([number, hour, 5] if hours_apart else [number + hour / 24, 5])
    book.save(tmp_path / "counts.xlsx")
    counts = fg.read_counts(tmp_path / "counts.xlsx")
    assert list(counts.index) == [day.replace(hour=hour) for hour in (6, 12, 18)]


def test_a_workbook_escapes_control_characters(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["time", "Quay_x000D_North"])
    book.active.append([TIMES[0], 5])
    book.save(tmp_path / "counts.xlsx")
    assert list(fg.read_counts(tmp_path / "counts.xlsx")) == ["Quay North"]
