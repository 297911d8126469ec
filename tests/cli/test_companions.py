"""The files of covariates, exposure and holidays."""

import datetime as dt
from pathlib import Path
from zoneinfo import ZoneInfo

import networkx as nx
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.io.counts.companions import Dialect, read_covariates, read_exposure, read_holidays

TIMES = pd.to_datetime(["2024-03-13 23:00", "2024-03-14 00:00"])
WEATHER = {"rain": [0.5, 12.0], "température": [-2.25, 4.0]}
FEASTS = [dt.date(2024, 1, 2), dt.date(2024, 12, 25)]
G = fg.transport_graph(nx.path_graph(["Bank", "Mile End"]))


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        Path(tmp_path, "file.csv").write_text(text, encoding)
        return str(tmp_path / "file.csv")

    return write


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "time,rain,température\n2024-03-13 23:00,0.5,-2.25\n2024-03-14 00:00,12,4\n",
        "Weather\n\nDate;Hour;rain;température\n14.03.2024;0;12;4\n13.03.2024;23;0,5;-2,25\n",
    ],
)
def test_covariates_may_be_negative_and_fractional(file, text, encoding):
    table = read_covariates(file(text, encoding), Dialect())
    assert table.to_dict("list") == WEATHER
    assert list(table.index) == list(TIMES)


@pytest.mark.parametrize("name", ["total", "stop", "on", "value", "weekday", "month", "hour"])
def test_a_covariate_may_have_a_name_that_means_something_among_counts(file, name):
    text = f"time,{name},match\n2024-03-13 23:00,3,True\n2024-03-14 00:00,4,no\n"
    table = read_covariates(file(text), Dialect())
    assert table.to_dict("list") == {name: [3, 4], "match": [1, 0]}


def test_times_are_on_the_clock_of_the_counts_and_other_labels_are_kept(file):
    dialect = Dialect(zone=ZoneInfo("Asia/Shanghai"))
    local = read_covariates(file("time,rain\n2024-03-13 23:00,1\n"), dialect)
    assert local.index[0] == pd.Timestamp("2024-03-13 15:00Z")
    assert read_covariates(file("rain\n2\n3\n"), dialect)["rain"].to_dict() == {0: 2, 1: 3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time,rain,sky\n2024-03-13,1,grey\n2024-03-14,0,blue\n", "'grey' in column 'sky'"),
        ("time,value,name\n2024-03-13,1,cup\n2024-03-14,0,fair\n", "'cup' in column 'name'"),
        ("time,rain\n2024-03-13,1\n2024-03-13,0\n", "Line 3 .* second row for 2024-03-13"),
        ("time,rain,rain\n2024-03-13,1,2\n", "more than one column called 'rain'"),
    ],
)
def test_a_fault_in_the_covariates_is_named(file, text, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read_covariates(file(text), Dialect())


@pytest.mark.parametrize(
    "text",
    [
        "time,mile end exits\n2024-03-13 23:00,0.5\n2024-03-14 00:00,0\n",
        "time,station,exits\n2024-03-13 23:00,Mile End,0.5\n2024-03-14 00:00,Mile End,0\n",
    ],
)
def test_exposure_has_only_the_factors_of_its_file(file, text, recwarn):
    assert read_exposure(file(text), G, Dialect()).to_dict("list") == {"Mile End:out": [0.5, 0]}
    assert not recwarn


def test_only_the_heading_exposure_is_for_every_factor(file):
    series = read_exposure(file("time,Exposure\n2024-03-13 23:00,1.5\n"), G, Dialect())
    assert series.to_dict() == {TIMES[0]: 1.5}
    with pytest.raises(fg.FileFormatError, match=r"Did you mean 'Bank'.*headed 'exposure'"):
        read_exposure(file("time,Bnak:in\n2024-03-13 23:00,1.5\n"), G, Dialect())


@pytest.mark.parametrize(
    "text",
    [
        "2024-12-25\n2024-01-02\n",
        "20240102\n20241225\n",
        "2024-01-02,2024-12-25",
        "Holidays 2024\nname;date\nSecond;02/01/2024\n\nChristmas;25/12/2024\nSource: us\n",
    ],
)
def test_holidays_are_the_dates_of_a_file(file, text):
    assert read_holidays(file(text), Dialect()) == FEASTS


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("date\n", "has no date"),
        ("2 Janury 2024\n25 December 2024\n", "Line 1 .*'2 Janury 2024'"),
        ("2024-01-02\nEaster\n2024-12-25\n", "Line 2 .*'Easter'"),
        ("from,to\n2024-12-24,2024-12-26\n", "several dates"),
        ("date,holiday\n2024-01-01,1\n2024-01-02,0\n2024-01-03,0\n", "Line 3 .* only the days"),
        ("02/01/2024\n", "dayfirst=True"),
    ],
)
def test_no_holiday_is_dropped_or_guessed(file, text, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read_holidays(file(text), Dialect())


def test_a_workbook_gives_each_table_from_the_sheet_of_its_name(tmp_path):
    path = str(tmp_path / "book.xlsx")
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"date": FEASTS, "name": "feast"}).to_excel(
            book, sheet_name="Holidays", index=False
        )
        pd.DataFrame(WEATHER, TIMES).to_excel(book, sheet_name="Covariates")
    assert read_covariates(path, Dialect()).to_dict("list") == WEATHER
    assert read_holidays(path, Dialect()) == FEASTS
    with pd.ExcelWriter(path, "openpyxl", mode="a") as book:
        pd.DataFrame(WEATHER, TIMES).to_excel(book, sheet_name="Other")
    with pytest.raises(fg.FileFormatError, match="Call the one to read 'exposure'"):
        read_exposure(path, G, Dialect())
