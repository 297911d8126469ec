"""Layouts that agencies publish, read with the options that describe them."""

import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.io.counts import file as counts_file
from fgfilter.io.tables import parquet as counts_parquet

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(text, G=None, **options):
        path = tmp_path / "counts.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return fg.read_counts(path, G, **options)

    return read


def holds(counts, columns, start=None, step="1h"):
    assert list(counts) == list(columns)
    np.testing.assert_array_equal(counts.to_numpy().T, list(columns.values()))
    if start:
        assert list(counts.index) == list(pd.date_range(start, periods=len(counts), freq=step))


def line(flows="in", **aliases):
    G = fg.transport_graph(nx.path_graph(["Elm", "Oak"]), flows=flows)
    for station, others in aliases.items():
        G.nodes[f"{station}:in"]["aliases"] = others
    return G


def test_a_row_with_no_station_is_left_out(read):
    with pytest.warns(UserWarning, match="Line 3 .* no station"):
        holds(read("t,station,in\n1,Elm,2\n1,,3\n2,Elm,4\n"), {"Elm:in": [2, 4]})


def test_the_last_cells_of_short_rows_are_missing(read):
    with pytest.warns(UserWarning, match="Line 3 .* read as missing"):
        holds(read("t;a;b\n1;1;\n2;2\n3;3\n"), {"a": [1, 2, 3], "b": [NAN] * 3})
    with pytest.raises(fg.FileFormatError, match="cut short"):
        read("t;a;b\n1;1;5\n2;2;6\n3;3")


def test_marks_of_missing_counts(read):
    text = "t,Elm,Oak\n1,-1,4\n2,3,-1.0\n"
    holds(read(text, missing=[-1]), {"Elm": [NAN, 3], "Oak": [4, NAN]})
    holds(read("t,a\n9,shut\n10,9\n11,2\n", missing=["Shut", 9]), {"a": [NAN, NAN, 2]})
    with pytest.raises(fg.FileFormatError, match=r"Line 2 .* negative count.*missing=-1"):
        read(text, line())
    with pytest.warns(UserWarning, match="missing=-1"):
        read(text)


def test_columns_in_any_language(read):
    text = (
        "päivä,kuu,asema,nousut,vuosi\n2024-03-13,maalis,Elm,5,2024\n2024-03-14,maalis,Elm,6,2024\n"
    )
    with pytest.raises(fg.FileFormatError, match=r"as wide.*'asema', 'nousut'.*time=, station="):
        read(text)
    named = {"time": "päivä", "station": "Asema"}
    holds(read(text, **named, entries="nousut"), {"Elm:in": [5, 6]}, "2024-03-13", "1D")
    holds(read(text, **named, count=3), {"Elm": [5, 6]})
    with pytest.raises(fg.FileFormatError, match=r"no column 'nousu'.*Did you mean 'nousut'"):
        read(text, **named, exits="nousu")


@pytest.mark.parametrize(
    ("header", "first", "second", "step"),
    [
        ("a,b", "2024-03-01,0:00", "2024-03-01,1:00", "1h"),
        ("a,b", "2024-03-01,0-1", "2024-03-01,1-2", "1h"),
        ("a,b", "2024-03-01,0H-1H", "2024-03-01,01시", "1h"),
        ("a,b", "0,20240301", "1,20240301", "1h"),
        ("a,b,c", "2024-03-01,0,0", "2024-03-01,0,15", "15min"),
        ("a,b,c,d", "2024,3,1,0", "2024,3,1,1", "1h"),
        ("a,b", "2024,3", "2024,4", "MS"),
    ],
)
def test_a_time_in_several_columns(read, header, first, second, step):
    counts = read(f"{header},Elm\n{first},7\n{second},5\n", time=header.split(","))
    holds(counts, {"Elm": [7, 5]}, "2024-03-01", step)


def test_coordinates_are_not_names(read):
    text = 'nr,boardings,date,location\n1,5,2024-03-13,"(1.5, 2.5)"\n2,6,2024-03-13,"(1.6, 2.6)"\n'
    with pytest.raises(fg.FileFormatError, match=r"coordinates.*station="):
        read(text)
    holds(read(text, station="nr"), {"1:in": [5], "2:in": [6]})


def test_flows_named_by_the_values_of_a_column(read):
    text = "t,站,类型,人数\n1,Elm,进,5\n1,Elm,出,3\n1,Elm,换,9\n"
    with pytest.warns(UserWarning, match="Line 4 .*'换'"):
        counts = read(text, station="站", entries="进", exits="出")
    holds(counts, {"Elm:in": [5], "Elm:out": [3]})


@pytest.mark.parametrize(
    "hours",
    [
        "23,0,1",
        "h23,h24,h25",
        "11 PM,12 AM,1 AM",
        "23시~24시,00시~01시,01시~02시",
        "2300-2359,0000-0059,0100-0159",
    ],
)
def test_hours_across_the_columns_go_on_past_midnight(read, hours):
    text = f"dag,zone 1,halte,soort,{hours},som\n"
    text += "2024-03-13,4,Elm,op,3,2,1,6\n2024-03-13,4,Elm,af,6,5,4,15\n"
    counts = read(text, station="halte", entries="op", exits="af")
    holds(counts, {"Elm:in": [3, 2, 1], "Elm:out": [6, 5, 4]}, "2024-03-13 23:00")


@pytest.mark.parametrize(
    "header",
    [
        "날짜,역명,06:00~06:59,,07:00~07:59,\n,,승차,하차,승차,하차",
        "날짜,역명,06시 승차,06시 하차,07시 승차,07시 하차",
    ],
)
def test_hours_with_their_flows_in_a_code_page(read, header):
    content = f'{header}\n2024-03-13,서울역,1,2,"1,300",4\n'.encode("cp949")
    with pytest.raises(fg.FileFormatError, match="encoding='cp949'"):
        read(content)
    counts = read(
        content, encoding="cp949", time="날짜", station="역명", entries="승차", exits="하차"
    )
    holds(counts, {"서울역:in": [1, 1300], "서울역:out": [2, 4]}, "2024-03-13 06:00")


def test_an_open_first_hour_is_the_step_before(read):
    with pytest.warns(UserWarning, match="'before 06'"):
        counts = read("date,s,before 06,06-07,07-08\n2024-03-13,Elm,3,2,1\n", station="s")
    holds(counts, {"Elm": [3, 2, 1]}, "2024-03-13 05:00")


def test_hours_across_the_columns_need_one_column_of_dates(read):
    text = "printed,served,s,06-07,07-08\n2024-04-01,2024-03-13,Elm,2,1\n"
    with pytest.raises(fg.FileFormatError, match=r"'printed', 'served'\. Choose with time="):
        read(text, station="s")
    holds(read(text, station="s", time="served"), {"Elm": [2, 1]}, "2024-03-13 06:00")
    alike = text.replace("2024-04-01", "2024-03-13")
    holds(read(alike, station="s"), {"Elm": [2, 1]}, "2024-03-13 06:00")


def test_dates_across_the_columns(read):
    text = "station,2024-03-01,2024-03-02\nElm,2,3\nOak,4,5\n"
    for options in ({"transpose": True}, {"station": "station"}):
        holds(
            read(text, line(), **options), {"Elm:in": [2, 3], "Oak:in": [4, 5]}, "2024-03-01", "1D"
        )


def test_a_file_with_no_header(read):
    text = "5,7,6\n1,3,2\n"
    assert read("5,7,6\n  \n1,3,2\n", header=False, transpose=True).shape == (3, 2)
    with pytest.warns(UserWarning, match="looks like data.*header=False"):
        read(text)
    holds(read(text, header=True), {"5": [1], "7": [3], "6": [2]})
    holds(read(text, header=False, transpose=True), {"0": [5, 7, 6], "1": [1, 3, 2]})
    holds(
        read(text, line(), header=False, transpose=True), {"Elm:in": [5, 7, 6], "Oak:in": [1, 3, 2]}
    )
    holds(read("Elm,2024-03-01,4\n", header=False, station=0, time=1, exits=2), {"Elm:out": [4]})


def test_wide_headers_get_their_flows_without_a_model(read):
    holds(read("t,Elm entries,Exits (Elm)\n1,2,3\n"), {"Elm:in": [2], "Elm:out": [3]})
    holds(
        read("t,Elm op,Elm af\n1,2,3\n", entries="op", exits="af"), {"Elm:in": [2], "Elm:out": [3]}
    )
    holds(read("t,Walk in,Elm\n1,2,3\n"), {"Walk in": [2], "Elm": [3]})


def readings(**gates):
    rows = [
        f"2024-03-13 {4 * at:02}:00,Elm,{gate},{value}\n"
        for gate, values in gates.items()
        for at, value in enumerate(values)
        if value is not None
    ]
    return "time,station,gate,entries\n" + "".join(reversed(rows))


def test_differences_are_taken_for_each_counter(read):
    text = readings(a=[9000, 9010, 9030, 9060], b=[None, 50, 51, 53])
    holds(read(text, cumulative="gate"), {"Elm:in": [10, 21, 32]}, "2024-03-13", "4h")
    with pytest.raises(fg.FileFormatError, match="tell the counters apart"):
        read(text, cumulative=True)
    with pytest.warns(UserWarning, match="only ever rise.*cumulative=True"):
        read(readings(a=[9000, 9010, 9030]))


@pytest.mark.parametrize("values", [[500, 510, 3, 8], [500, 510, 7_000_000, 7_000_005]])
def test_a_reset_or_a_jump_is_missing(read, values):
    with pytest.warns(UserWarning, match="from 510 to .* reset or jump"):
        holds(read(readings(a=values), cumulative=True), {"Elm:in": [10, NAN, 5]})


def test_a_difference_across_an_absent_reading_is_missing(read):
    with pytest.warns(UserWarning, match="2 totals"):
        counts = read(readings(a=[0, 1, None, 6, 10], b=[0, 10, 20, 30, 40]), cumulative="gate")
    holds(counts, {"Elm:in": [11, NAN, NAN, 14]})


def test_counters_read_at_their_own_times(read):
    rows = [
        "03:00,Elm,0",
        "07:00,Elm,5",
        "08:23,Elm,6",
        "11:00,Elm,12",
        "00:00,Oak,1",
        "04:00,Oak,3",
        "08:00,Oak,4",
    ]
    text = "time,station,in\n" + "".join(f"2024-03-13 {row}\n" for row in rows)
    counts = read(text, cumulative=True, step="4h")
    holds(counts, {"Elm:in": [5, 7], "Oak:in": [2, 1]}, "2024-03-13", "4h")


def test_one_error_lists_every_unmatched_name(read, tmp_path):
    text = "t,station,in\n1,Elm Street Station,1\n1,Oaks,2\n1,Quay,x\n"
    listed = r"'Elm Street Station' \(closest: 'Elm'\), 'Oaks' \(closest: 'Oak'\), 'Quay' \(none"
    with pytest.raises(fg.FileFormatError, match=f"{listed}.*rename="):
        read(text, line())
    (tmp_path / "names.csv").write_text("old;new\nelm street station;Elm\nOaks;Oak\nQuay;\n")
    for rename in (tmp_path / "names.csv", {"Elm Street Station": "Elm", "Oaks": "Oak"}):
        with pytest.warns(UserWarning, match="left out: 'Quay'"):
            counts = read(text, line(), rename=rename, unknown="ignore")
        holds(counts, {"Elm:in": [1], "Oak:in": [2]})


def test_unknown_columns_of_a_wide_table_need_not_be_numbers(read):
    with pytest.warns(UserWarning, match="left out: 'sky'"):
        counts = read(
            "t,E entries,sky,Oak\n1,2,grey,3\n", line(), unknown="ignore", rename={"E": "Elm"}
        )
    holds(counts, {"Elm:in": [2], "Oak:in": [3]})
    with pytest.raises(fg.FileFormatError, match="'Quay'"):
        read("t,Quay\n1,2\n", line(), unknown="ignore")


def test_the_aliases_of_a_station_are_added_up(read):
    G = line(Elm=["71", "72"], Oak=["80", "Elm"])
    expected = {"Elm:in": [3], "Oak:in": [4]}
    holds(read("t,stop_id,in\n1,71,1\n1,72,2\n1,80,4\n", G), expected)
    holds(read("t,71,72 entries,80\n1,1,2,4\n", G), expected)
    holds(read("t,Elm,Oak\n1,3,4\n", G), expected)
    with pytest.raises(fg.FileFormatError, match="second row"):
        read("t,stop_id,in\n1,71,1\n1,71,2\n1,80,4\n", G)
    with pytest.raises(fg.FileFormatError, match="any of the stations 'Elm', 'Oak'"):
        read("t,High St\n1,2\n", line(Elm=["High St"], Oak=["High St"]))


def test_a_total_lacks_no_platform_unless_told_to(read):
    text, rename = "t,a,b\n1,1,5\n2,,4\n3,2,3\n", {"a": "Elm", "b": "Elm"}
    with pytest.warns(UserWarning, match="duplicates='sum'"):
        holds(read(text, rename=rename), {"Elm": [6, NAN, 5]})
    holds(read(text, rename=rename, duplicates="sum"), {"Elm": [6, 4, 5]})
    holds(read("t,a,b\n1,1,\n2,,4\n3,2,\n", rename=rename), {"Elm": [1, 4, 2]})


def test_events_are_summed_into_steps(read):
    text = "time,a\n2024-03-13 07:05,1\n2024-03-13 07:59,2\n2024-03-13 09:10,4\n"
    holds(read(text, step="1h", duplicates="sum"), {"a": [3, NAN, 4]}, "2024-03-13 07:00")
    even = "time,a\n2024-03-13 07:30,1\n2024-03-13 08:30,2\n"
    holds(read(even, step="1h", duplicates="sum"), {"a": [1, 2]}, "2024-03-13 07:30")


def test_days_of_events_follow_the_local_clock(read):
    text = "time,a\n2024-03-31 00:30,1\n2024-03-31 23:30,2\n2024-04-01 00:10,4\n"
    counts = read(text, step="1D", duplicates="sum", timezone="Europe/London")
    holds(counts, {"a": [3, 4]}, pd.Timestamp("2024-03-31", tz="Europe/London"), "1D")


def test_rows_of_single_passengers_are_counted(read):
    rows = ["07:05:01,Elm,1,1", "07:06:02,Elm,1,0", "09:00:09,Elm,0,1"]
    text = "time,station,status,card\n" + "".join(f"2024-03-13 {row}\n" for row in rows)
    options = {"step": "1h", "duplicates": "count", "exits": "0"}
    with pytest.raises(fg.FileFormatError, match="entries='status=1'"):
        read(text, entries="1", **options)
    counts = read(text, entries="status=1", **options)
    holds(counts, {"Elm:in": [2, 0, 0], "Elm:out": [0, 0, 1]}, "2024-03-13 07:00")


RIDE = """\
trip_id,stop_id,stop_sequence,boardings,alightings,service_date,service_arrival_time,service_departure_time
A,Elm,1,5,0,20240313,,23:05:00
B,Elm,1,2,1,20240313,23:50:00,24:01:00
C,Elm,1,,,20240313,,
D,Elm,1,7,3,20240313,25:05:00,
"""


def test_gtfs_ride_alone(read):
    with pytest.raises(fg.FileFormatError, match="step='1h'"):
        read(RIDE)
    counts = read(RIDE, step="1h", duplicates="sum")
    holds(counts, {"Elm:in": [7, NAN, 7], "Elm:out": [1, NAN, 3]}, "2024-03-13 23:00")


def test_gtfs_ride_under_headers_in_capitals(read):
    counts = read(RIDE.upper().replace("_", " "), step="1h", duplicates="sum")
    holds(counts, {"ELM:in": [7, NAN, 7], "ELM:out": [1, NAN, 3]}, "2024-03-13 23:00")


def test_a_clock_time_is_not_lost_in_silence(read):
    text = "date,stop,in,left at\n2024-03-13,Elm,1,7:05\n2024-03-13,Elm,2,8:10\n"
    with pytest.warns(UserWarning, match="'left at' holds clock times"):
        read(text, step="1h", duplicates="sum")
    counts = read(text, step="1h", duplicates="sum", time=["date", "left at"])
    holds(counts, {"Elm:in": [1, 2]}, "2024-03-13 07:00")


def test_a_feed_gives_the_times_that_its_counts_lack(tmp_path):
    files = {
        "board_alight.txt": RIDE + "E,Elm,4,9,8,20240313,,\n",
        "stop_times.txt": "trip_id,arrival_time,departure_time,stop_sequence\nE,24:30:00,,4\n",
    }
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for name, text in files.items():
            archive.writestr(f"feed/{name}", text)
            (tmp_path / name).write_text(text)
    for path in (tmp_path, tmp_path / "feed.zip"):
        with pytest.warns(UserWarning, match="timetable"):
            counts = fg.read_counts(path, step="1h", duplicates="sum")
        holds(counts, {"Elm:in": [7, 9, 7], "Elm:out": [1, 8, 3]}, "2024-03-13 23:00")


def test_a_zipped_file_is_read_within_the_unpacked_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", "a\n" + "1\n" * 1000)
    assert fg.read_counts(tmp_path / "a.zip")["a"].sum() == 1000
    monkeypatch.setattr(counts_file, "MAX_BYTES", 1000)
    with pytest.raises(fg.FileFormatError, match="when unpacked"):
        fg.read_counts(tmp_path / "a.zip")


@pytest.fixture
def parquet(tmp_path):
    pytest.importorskip("pyarrow")
    index = pd.date_range("2024-03-13", periods=3, freq="h")
    pd.DataFrame({"Elm:in": [1.234, NAN, 2], "Oak:in": [4, 6, 5]}, index).to_parquet(tmp_path / "a")
    return tmp_path / "a"


def test_parquet_wide_and_long(parquet):
    holds(fg.read_counts(parquet), {"Elm:in": [1.234, NAN, 2], "Oak:in": [4, 6, 5]}, "2024-03-13")
    times = pd.date_range("2024-03-13", periods=2, freq="h", tz="Asia/Seoul")
    long = {"time": times, "stop": pd.Categorical(["007"] * 2), "in": [3, 1], "tags": [[1], []]}
    pd.DataFrame(long).to_parquet(parquet, row_group_size=1)
    with pytest.warns(UserWarning, match="'tags'.*left out"):
        holds(fg.read_counts(parquet), {"007:in": [3, 1]}, times[0])


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS", "MAX_COLUMNS"])
def test_parquet_keeps_the_limits(parquet, monkeypatch, limit):
    monkeypatch.setattr(counts_parquet, limit, 2)
    with pytest.raises(fg.FileFormatError, match="past the limit of 2"):
        fg.read_counts(parquet)


def test_parquet_that_cannot_be_read(parquet, monkeypatch):
    parquet.write_bytes(parquet.read_bytes()[:-20])
    with pytest.raises(fg.FileFormatError, match="cut short"):
        fg.read_counts(parquet)
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(fg.FileFormatError, match="needs pyarrow"):
        fg.read_counts(parquet)


def test_tables_that_are_no_series_are_refused(read):
    with pytest.raises(fg.FileFormatError, match="origin-destination matrix, which has no times"):
        read(",Elm,Oak,Exits\nElm,1,2,3\nOak,4,5,9\nEntries,5,7,12\n")
    text = (
        "avg,first,last,clock,halt\n3,20240301,20240331,00:00,Elm\n4,20240301,20240331,00:00,Oak\n"
    )
    for options in ({}, {"time": "first", "station": "halt", "entries": "avg"}):
        with pytest.raises(fg.FileFormatError, match="single period"):
            read(text, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"header": 0},
        {"unknown": "skip"},
        {"rename": 3},
        {"missing": [None]},
        {"time": 1.5},
        {"station": ["a"]},
        {"time": "t", "station": "t"},
        {"entries": "a", "exits": "A"},
        {"cumulative": True, "duplicates": "sum"},
    ],
)
def test_options_that_make_no_sense_are_refused(read, options):
    with pytest.raises(fg.FileFormatError):
        read("t,a\n1,2\n", **options)


@pytest.mark.parametrize("day", ["45364", "45364.0", "20240313.0"])
def test_a_date_exported_as_a_number_joins_its_hour(read, day):
    names = {"station": "punto", "entries": "sube"}
    text = f"dia,h,punto,sube\n{day},6,Elm,3\n{day},7,Elm,4\n"
    holds(read(text, time=["dia", "h"], **names), {"Elm:in": [3, 4]}, "2024-03-13 06:00")
    text = f"dia,punto,tipo,06-07,07-08\n{day},Elm,sube,3,4\n"
    holds(read(text, time="dia", **names), {"Elm:in": [3, 4]}, "2024-03-13 06:00")


def test_a_clock_time_in_brackets(read):
    text = "date,time,station,in\n2024-03-13,(05:00:00),Elm,3\n2024-03-13,(05:30:00),Elm,4\n"
    holds(read(text), {"Elm:in": [3, 4]}, "2024-03-13 05:00", "30min")


def test_hours_are_not_merged_into_days_in_silence(read):
    text = "date,desde,station,in\n2024-03-13,08:00,Elm,3\n2024-03-13,09:00,Elm,4\n"
    with pytest.warns(UserWarning, match="'desde' holds clock times"):
        holds(read(text, duplicates="sum"), {"Elm:in": [7]})
    holds(read(text, duplicates="sum", step="1D"), {"Elm:in": [7]})


def test_a_rename_that_changes_nothing_is_announced(read):
    with pytest.warns(UserWarning, match="`rename` changes nothing.* none of 'Elm'"):
        holds(read("t,station,in\n1,Elm St,2\n", rename={"Elm": "Elm St"}), {"Elm St:in": [2]})


def test_an_extra_reading_of_a_counter_asks_for_the_step(read):
    rows = {"00:00": 10, "04:00": 20, "08:00": 35, "09:17:22": 36, "12:00": 55}
    text = "time,station,in\n" + "".join(f"2024-03-13 {t},Elm,{n}\n" for t, n in rows.items())
    with pytest.raises(fg.FileFormatError, match="between one counter's readings"):
        read(text, cumulative=True)
    holds(read(text, cumulative=True, step="4h"), {"Elm:in": [10, 15, 20]}, "2024-03-13", "4h")
