"""Nothing in a file of counts is dropped or read as something else without a word."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fgfilter as fg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(content, G=None, **options):
        if isinstance(content, pd.DataFrame):
            content = content.to_csv()
        path = tmp_path / "counts.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fg.read_counts(path, G, **options)

    return read


def across(headers):
    """Return one day at one station, with a count under each header, and those counts."""
    counts = [(7 * at) % 11 for at in range(len(headers))]
    return f"site,day,{','.join(headers)}\nElm,2024-05-06,{','.join(map(str, counts))}\n", counts


@pytest.mark.parametrize(
    ("headers", "step", "options"),
    [
        ([f"V{n:02}" for n in range(96)], "15min", {}),
        ([f"{n}" for n in range(1, 97)], "15min", {}),
        ([f"interval number {n}" for n in range(1, 289)], "5min", {}),
        ([f"{100 * (n // 4) + 15 * (n % 4)}" for n in range(96)], "15min", {}),
        ([f"HH{n}" for n in range(1, 49)], "30min", {"step": "30min"}),
        ([f"h{n}" for n in range(48)], "1h", {"step": "1h"}),
        ([f"p{n}" for n in range(72)], "20min", {"step": "20min"}),
    ],
)
def test_numbered_columns_are_equal_parts_of_the_day(read, headers, step, options):
    text, counts = across(headers)
    y = read(text, station="site", **options)
    assert list(y.index) == list(pd.date_range("2024-05-06", periods=len(headers), freq=step))
    assert y["Elm"].tolist() == counts


def test_quarter_hours_are_added_up_or_chosen(read):
    text, counts = across([f"V{n:02}" for n in range(96)])
    y = read(text, station="site", step="1h", duplicates="sum")
    assert_array_equal(y["Elm"], np.reshape(counts, (24, 4)).sum(axis=1))
    y = read(text, station="site", columns=["V04", "V05"])
    assert y.index.strftime("%H:%M").tolist() == ["01:00", "01:15"]


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ([f"p{n}" for n in range(72)], "not hours"),
        ([f"week {n}" for n in range(1, 53)], "not hours"),
        ([f"D{n}" for n in range(1, 32)], "days of a month"),
        ([f"m{n}" for n in range(0, 1440, 30)], "'m60' among its times"),
    ],
)
def test_numbered_columns_of_unknown_length_are_refused(read, headers, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read(across(headers)[0], station="site")


@pytest.mark.parametrize(
    ("headers", "words"),
    [
        ([f"HH{n}" for n in range(48)], "half hours"),
        ([f"M{n}" for n in range(1, 13)], "may be months"),
        (["car 6", "car 7", "car 8", "van 6", "van 7"], "'van 6', 'van 7', which are not read"),
        (["06:00", "seven", "08:00"], "'seven', which are not read"),
    ],
)
def test_doubtful_or_unread_columns_get_a_warning(read, headers, words):
    with pytest.warns(UserWarning, match=words):
        read(across(headers)[0], station="site")


@pytest.fixture
def gates():
    times = pd.date_range("2024-05-06", periods=24, freq="h", name="time")
    counts = np.random.default_rng(0).poisson(20.0, (24, 6)).astype(float)
    return pd.DataFrame(counts, times, list("abcdef"))


@pytest.mark.parametrize("parts", ["ab", "af", "bcd", "ace", "abcdef"])
@pytest.mark.parametrize("place", [0, 6])
def test_a_column_of_sums_gets_a_warning(read, gates, parts, place):
    gates.insert(place, "Pier", gates[list(parts)].sum(axis=1))
    gates.iloc[3, 1] = NAN
    with pytest.warns(UserWarning, match=f"'Pier' is the sum of 'a?{parts[0]}', '{parts[1]}'"):
        assert read(gates).shape == (24, 7)
    assert list(read(gates, columns=list("fa"))) == ["f", "a"]


def test_a_column_of_flags_gets_a_warning(read, gates):
    with pytest.warns(UserWarning, match="'a_status' may hold flags.*columns="):
        read(gates.assign(a_status=0))


def test_sparse_counts_are_not_taken_for_sums(read, gates):
    counts = np.random.default_rng(0).poisson(0.1, (24, 300))
    assert read(pd.DataFrame(counts, gates.index).add_prefix("s")).shape == (24, 300)


def test_columns_are_mapped_to_factors_and_added_up(read, gates):
    table = gates.assign(name="Pier", state="ok").rename(columns={"c": "Total"})
    columns = {"Total": "Pier:out", "a": "Pier:in", 2: "Pier:in"}
    y = read(table, columns=columns)
    assert list(y) == ["Pier:out", "Pier:in"]
    assert_array_equal(y, np.column_stack([gates.c, gates.a + gates.b]))
    with pytest.warns(UserWarning, match="no counts for 'Elm:in', 'Elm:out'"):
        matched = read(table, fg.transport_graph(nx.path_graph(["Pier", "Elm"])), columns=columns)
    pd.testing.assert_frame_equal(matched[list(y)], y)


def test_listed_columns_get_their_flows_and_may_include_the_times(read):
    text = "time,Pier,Pier IN,Pier OUT\n2024-05-06,9,5,4\n"
    y = read(text, columns=["time", "Pier IN", "Pier OUT"])
    assert y.iloc[0].to_dict() == {"Pier:in": 5, "Pier:out": 4}


def test_an_unlisted_column_of_words_is_not_taken_for_stations(read, gates):
    y = read(gates.assign(state=["ok", "faulty"] * 12), columns=["b"])
    assert y.to_dict("list") == {"b": gates.b.tolist()}
    with pytest.raises(fg.FileFormatError, match="has stations in 'station'"):
        read(gates.assign(station=["Ash", "Elm"] * 12), columns={"b": "Elm:in"})


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (["exits"], {"Ash:out": 6, "Elm:out": 2}),
        (["date", "station", "bikes"], {"Ash": 7, "Elm": 3}),
        ({"bikes": "in", "prams": "in"}, {"Ash:in": 15, "Elm:in": 7}),
    ],
)
def test_columns_of_a_long_table(read, columns, expected):
    text = "date,station,entries,exits,bikes,prams\n2024-05-06,Elm,1,2,3,4\n2024-05-06,Ash,5,6,7,8"
    assert read(text, columns=columns).iloc[0].to_dict() == expected
    with pytest.raises(fg.FileFormatError, match="map each to 'in' or 'out'"):
        read(text, columns=["bikes", "prams"])


@pytest.mark.parametrize(
    ("columns", "words"),
    [([], "empty"), (["g"], "no column 'g'"), (["time"], "no column of"), (["a", 1], "twice")],
)
def test_wrong_columns_are_refused(read, gates, columns, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read(gates, columns=columns)


@pytest.mark.parametrize("rule", ["first", "last", "mean"])
@pytest.mark.parametrize("step", ["30min", "MS", "ME", "W-WED", "QS"])
def test_shuffled_readings_agree_with_resampling(read, rule, step):
    rng = np.random.default_rng(1)
    seconds = rng.choice(20_000 if step == "30min" else 20_000_000, 30, replace=False)
    times = pd.Timestamp("2024-05-06") + pd.to_timedelta(seconds, "s")
    levels = pd.DataFrame({"Pier": rng.integers(99, size=30)}, times.rename("time"))
    levels = levels.mask(levels < 10)
    expected = levels.sort_index().resample(step).agg(rule)
    y = read(levels, step=step, duplicates=rule)
    assert list(y.index) == list(expected.index)
    assert_array_equal(y, expected)


@pytest.mark.parametrize(
    ("step", "frequency"),
    [
        *((alias, alias) for alias in ("MS", "2MS", "ME", "QS", "QE", "YS", "YS-APR", "B", "SMS")),
        *[("M", "ME"), ("A", "YE"), ("P1M", "MS"), ("3 months", "3MS"), ("15T", "15min")],
        *[
            (pd.DateOffset(months=2), "2MS"),
            ("ms", "ms"),
            ("30S", "30s"),
            ("H", "h"),
            ("W", "7D"),
            (pd.offsets.MonthEnd(), "ME"),
        ],
    ],
)
@pytest.mark.parametrize("zone", [None, "America/Asuncion"])
def test_a_step_may_be_one_of_pandas_aliases(read, step, frequency, zone):
    times = pd.date_range("2023-09-01 00:00", periods=4, freq=frequency, name="time")
    y = read(pd.DataFrame({"a": [5, 2, 3]}, times[[0, 1, 3]]), step=step, timezone=zone)
    assert_array_equal(y["a"], [5, 2, NAN, 3])
    assert list(y.index.date) == list(times.date)


@pytest.mark.parametrize(
    ("step", "words"),
    [("9999YS", "1 to 100"), ("MS", "Line 2 .*'MS'"), ("15M", "minutes or months")],
)
def test_a_step_that_does_not_fit_is_refused(read, step, words):
    with pytest.raises(fg.FileFormatError, match=words):
        read("date,a\n2024-01-31,4\n2024-02-29,3\n", step=step)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("America/Santiago", "2024-09-06"),
        ("America/Santiago", "2024-09-08"),
        ("America/Santiago", "2024-04-05"),
        ("America/Havana", "2024-11-01"),
        ("Africa/Cairo", "2024-04-23"),
        ("Pacific/Apia", "2011-12-28"),
    ],
)
def test_days_begin_at_their_first_instant(read, zone, start):
    hours = pd.date_range(
        pd.Timestamp(start) - pd.Timedelta(days=1), periods=170, freq="h", tz="UTC"
    )
    hours = hours.tz_convert(zone)
    hours = hours[hours.tz_localize(None) >= start]
    days = pd.Series(hours).groupby(hours.date).agg(["first", "size"])
    taps = "time,station\n" + "".join(f"{hour:%Y-%m-%d %H}:10,Elm\n" for hour in hours)
    y = read(taps, timezone=zone, step="1D", duplicates="count")
    assert list(y.index) == list(days["first"])
    assert list(y["Elm"]) == list(days["size"])
    y = read(pd.DataFrame({"Elm": 0}, days.index.rename("date")), timezone=zone)
    assert list(y.index) == list(days["first"])


def test_six_hours_may_lack_their_first_but_an_hour_may_not(read):
    times = pd.date_range("2024-09-07 18:00", periods=6, freq="6h", name="time")
    y = read(pd.DataFrame({"a": [4, 2, 3] * 2}, times), timezone="America/Santiago")
    assert y.index.hour.tolist() == [18, 1, 6, 12, 18, 0]
    with pytest.raises(fg.FileFormatError, match="skipped"):
        read("time,a\n2024-09-07 23:00,4\n2024-09-08 00:00,2\n", timezone="America/Santiago")


@pytest.mark.parametrize("cell", ["1.250E+03", "1,250E+03", "1.250e3", "125.000E1"])
def test_the_mark_before_an_exponent_is_decimal(read, cell):
    assert read(f"t;a\n1;{cell}\n2;7\n")["a"].tolist() == [1250, 7]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1254", ["Beşiktaş", "Ayrılık", "Göztepe"]),  # noqa: RUF001
        ("cp1257", ["Liepāja", "Panevėžys", "Ķemeri"]),
        ("cp1253", ["Μοναστηράκι", "Κηφισιά", "Δάφνη"]),
        ("cp1255", ["לוד", "רחובות", "עכו"]),
        ("cp932", ["品川", "池袋", "お台場"]),
        ("cp949", ["부산", "대전", "홍대입구"]),
        ("gb18030", ["徐家汇", "中山公园", "陆家嘴"]),
        ("cp850", ["Düren", "Görlitz", "Meißen"]),
    ],
)
@pytest.mark.parametrize("modelled", [False, True])
def test_the_suggested_encoding_gives_the_names(read, encoding, names, modelled):
    content = f"t,{','.join(names)}\n1,1,2,3\n".encode(encoding)
    G = fg.transport_graph(nx.path_graph(names), flows="in") if modelled else None
    with pytest.raises((fg.FileFormatError, UserWarning)) as raised:
        read(content, G)
    advised = re.search(r"encoding='([\w-]+)'", str(raised.value))[1]
    assert [name.removesuffix(":in") for name in read(content, G, encoding=advised)] == names


def test_names_that_differ_by_a_full_stop_get_a_warning(read):
    with pytest.warns(UserWarning, match="both 'Elm St' and 'Elm St.'"):
        read("t,station,count\n1,Elm St,4\n2,Elm St.,3\n")
