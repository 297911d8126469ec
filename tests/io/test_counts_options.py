"""Ambiguous files are refused, and the option that the error names settles them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg


@pytest.fixture
def read(tmp_path):
    def read(text, G=None, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return fg.read_counts(path, G, **options)

    return read


def table(times):
    return "time,a\n" + "".join(f"{time},{at}\n" for at, time in enumerate(times))


@pytest.mark.parametrize(("dayfirst", "date"), [(True, "2024-04-03"), (False, "2024-03-04")])
def test_dayfirst_settles_the_order_of_day_and_month(read, dayfirst, date):
    with pytest.raises(fg.FileFormatError, match=rf"Line 2 .*dayfirst={dayfirst}"):
        read(table(["03/04/2024"]))
    assert read(table(["03/04/2024"]), dayfirst=dayfirst).index[0] == pd.Timestamp(date)


@pytest.mark.parametrize(("rule", "value"), [("sum", 7), ("first", 2), ("last", 5)])
def test_duplicates_settles_repeated_rows(read, rule, value):
    text = "t,station,in,out\n1,A,2,\n1,B,1,1\n1,A,5,\n1,A,,\n"
    with pytest.raises(fg.FileFormatError, match=rf"Line 4 .*after line 2.*duplicates='{rule}'"):
        read(text)
    np.testing.assert_array_equal(read(text, duplicates=rule), [[value, 1, np.nan, 1]])


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_decimal_settles_a_mark_before_three_digits(read, decimal, value):
    text = "t;a\n1;1.234\n2;5\n"
    with pytest.raises(fg.FileFormatError, match=rf"Line 2 .*decimal='{decimal}'"):
        read(text)
    assert read(text, decimal=decimal).iloc[0, 0] == value


def test_other_cells_or_a_model_of_counts_settle_the_mark(read):
    assert read("t;a\n1;1.234\n2;0,5\n").iloc[0, 0] == 1234
    assert read('t,a\n1,"1,234"\n2,5\n').iloc[0, 0] == 1234
    G = fg.transport_graph(nx.path_graph("AB"), flows="in")
    assert read("t;A;B\n1;1.234;5\n", G).iloc[0, 0] == 1234
    with pytest.raises(fg.FileFormatError, match=r"Line 3 .* decimal comma, but line 2"):
        read("t;a\n1;0.5\n2;0,5\n")


def test_encoding_settles_a_code_page(read):
    content = "t,Łódź\n1,2\n".encode("cp1250")
    with pytest.warns(UserWarning, match="encoding="):
        read(content)
    assert list(read(content, encoding="cp1250")) == ["Łódź"]


def test_another_code_page_is_named_only_with_the_spelling_that_it_gives(read):
    with pytest.warns(UserWarning, match="should be 'Łódź', pass encoding='cp1250'"):
        read("t,Łódź\n1,2\n".encode("cp1250"))
    with pytest.warns(UserWarning, match=r"If 'Alcalá' is garbled, pass encoding=\.$"):
        read("t,Alcalá\n1,2\n".encode("cp1252"))
    with pytest.raises(fg.FileFormatError) as caught:
        read("t,Alcalá\n1,2\n2,many\n".encode("cp1252"))
    assert "cp1250" not in str(caught.value)


def test_step_settles_uneven_times(read):
    text = table(["2024-03-01 08:00", "2024-03-01 08:20", "2024-03-01 08:50"])
    with pytest.raises(fg.FileFormatError, match=r"Line 4 .*step='10min'"):
        read(text)
    np.testing.assert_array_equal(read(text, step="10min")["a"], [0, np.nan, 1, np.nan, np.nan, 2])


@pytest.mark.parametrize("frequency", ["15min", "7D", "MS", "ME", "YS"])
def test_an_absent_time_is_a_missing_row(read, frequency):
    times = pd.date_range("2020-01-01", periods=6, freq=frequency)
    counts = read(table(times.delete(2)[::-1]))
    assert list(counts.index) == list(times)
    np.testing.assert_array_equal(counts["a"], [4, 3, np.nan, 2, 1, 0])


def test_numbered_times_are_sorted_and_filled(read):
    np.testing.assert_array_equal(read(table([3, 0, 1]))["a"], [1, 2, np.nan, 0])


def test_numbered_months_cross_the_new_year(read):
    assert list(read(table([202311, 202401, 202312])).index.month) == [11, 12, 1]


@pytest.mark.parametrize(
    "labels",
    [
        ["Tue 9", "Mon 9"],
        ["Sat", "Sun"] * 2,
        ["2350", "0000"],
        [850, 900, 910],
        ["am", "late in the long day"],
    ],
)
def test_other_labels_keep_the_files_order(read, labels):
    assert list(read(table(labels)).index) == labels


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([*pd.date_range("2024-03-01", periods=9), "2042-03-10"], "Line 11 .* steps from"),
        (["2014-03-01", *pd.date_range("2024-03-01", periods=9)], "Line 2 .* steps from"),
        ([*pd.date_range("2024-03-01", periods=20), "2024-03-05 12:00"], "Line 22 .* out of step"),
        (["13/01/2024", "01/14/2024"], "Line 3 .* other way round"),
        (["2024-02-28", "2024-02-30"], "Line 3 .* no date"),
        (["2024-02-28", "soon", "2024-03-01"], "Line 3 .* not a date"),
        (["2024-02-28", ""], "Line 3 .* no time"),
        (["24-03-01", "24-03-02"], "year may be first"),
        (["2024-03-01 08:00Z", "2024-03-01 09:00"], "Line 3 .*timezone="),
        (["Mon", "Tue", "Tue"], "Line 4 .*duplicates="),
    ],
)
def test_faults_in_times_are_located(read, times, message):
    with pytest.raises(fg.FileFormatError, match=message):
        read(table(times))


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("frequency", ["30min", "1D"])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_local_times_cross_a_change_of_the_clocks(read, start, frequency, order):
    times = pd.date_range(start, periods=60, freq=frequency, tz="Europe/London")
    counts = read(table(times.tz_localize(None)[::order]), timezone="Europe/London")
    assert list(counts.index) == list(times)
    assert list(counts["a"]) == list(range(60))[::order]


def test_the_repeated_hour_asks_for_a_zone(read):
    times = pd.date_range("2024-10-27", periods=4, freq="h", tz="Europe/London").tz_localize(None)
    with pytest.raises(fg.FileFormatError, match="timezone="):
        read(table(times))
    with pytest.warns(UserWarning, match="given once"):
        counts = read(table(times.unique()), timezone="Europe/London")
    np.testing.assert_array_equal(counts["a"], [0, 1, np.nan, 2])


def test_the_skipped_hour_may_be_listed_only_without_counts(read):
    text = "time,a\n2024-03-31 00:00,1\n2024-03-31 01:00,{}\n2024-03-31 02:00,2\n"
    assert list(read(text.format(0), timezone="Europe/London")["a"]) == [1, 2]
    with pytest.raises(fg.FileFormatError, match=r"Line 3 .* skipped"):
        read(text.format(5), timezone="Europe/London")


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/St_Johns", "Asia/Kolkata"])
def test_utc_offsets_keep_the_instant_and_the_local_clock(read, zone):
    times = pd.date_range("2024-10-26", "2024-11-04", freq="h", tz=zone)
    index = read(table(times)).index
    assert list(index.tz_convert("UTC")) == list(times.tz_convert("UTC"))
    assert list(index.hour) == list(times.hour)


@pytest.mark.parametrize("scale", [1, 1000])
def test_unix_times_are_instants(read, scale):
    counts = read(table([1719792000 * scale, 1719795600 * scale]), timezone="Europe/London")
    assert list(counts.index.strftime("%F %H")) == ["2024-07-01 01", "2024-07-01 02"]


@pytest.mark.parametrize(
    "options",
    [
        {"dayfirst": "yes"},
        {"duplicates": "median"},
        {"decimal": ";"},
        {"sheet": 1},
        {"encoding": "morse"},
        {"timezone": "Europe/Londn"},
        {"step": "15"},
        {"step": "-1h"},
        {"step": "often"},
    ],
)
def test_a_wrong_option_is_named(read, options):
    with pytest.raises(fg.FileFormatError, match=next(iter(options))):
        read(table(["2024-03-01"]), **options)


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("date,hour", "2024-03-30,{}.0"),
        ("date,hour,minute", "20240330.0,{}.0,0.0"),
        ("year,month,day,hour", "2024.0,3.0,30.0,{}.0"),
        ("date,hour", "45381,{}"),
        ("date,time", "45381,0{}:00"),
    ],
)
def test_parts_of_a_time_may_be_floats_or_a_spreadsheets_day_number(tmp_path, header, row):
    path = tmp_path / "counts.csv"
    path.write_text(f"{header},Bank\n{row.format(7)},5\n{row.format(8)},3\n", encoding="utf-8")
    y = fg.read_counts(path)
    assert list(y.index) == [pd.Timestamp("2024-03-30 07:00"), pd.Timestamp("2024-03-30 08:00")]
    assert y["Bank"].tolist() == [5, 3]
