"""Counts from GTFS-ride, at the times that GTFS defines."""

import zipfile

import numpy as np
import pandas as pd
import pytest

import fgfilter as fg
from fgfilter.io.counts.timetable import interpolated

HEADER = "trip_id,stop_id,stop_sequence,record_use,boardings,service_date,service_arrival_time\n"
PLAN = "trip_id,stop_id,stop_sequence,arrival_time,departure_time,shape_dist_traveled\n"
FREQUENCIES = "trip_id,start_time,end_time,headway_secs\n"
NEW_YORK = "agency_name,agency_timezone\nBuses,America/New_York\n"
UNTIMED = "T,A,1,0,1,20240506,\nT,B,2,0,2,20240506,\nT,C,10,0,3,20240506,\n"

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(tmp_path):
    def read(rows, step="1min", timezone=None, header=HEADER, **files):
        for name, text in {"board_alight": header + rows, **files}.items():
            (tmp_path / f"{name}.txt").write_text(text)
        return fg.read_counts(tmp_path, step=step, duplicates="sum", timezone=timezone)

    return read


def placed(counts, form="%H:%M"):
    """Return the stop, the time and the value of each count."""
    return [
        (name.removesuffix(":in"), time.strftime(form), value)
        for name in counts
        for time, value in counts[name].dropna().items()
    ]


def test_hours_of_one_digit_and_past_midnight(read):
    rows = "T,A,1,0,1,20240506,6:05:59\nU,A,1,0,2,20240506,24:00:00\nV,A,1,0,3,20240506,49:10:00\n"
    assert placed(read(rows + "W,A,1,0,4,20240506,6:30 PM\n"), "%d %H:%M") == [
        ("A", "06 06:05", 1),
        ("A", "06 18:30", 4),
        ("A", "07 00:00", 2),
        ("A", "08 01:10", 3),
    ]


@pytest.mark.parametrize(
    ("day", "time", "expected"),
    [
        # Noon on 10 March is 16:00 UTC, so that day's times count from 23:00 the evening before.
        ("20240310", "00:30:00", "09 23:30 -0500"),
        ("20240310", "02:30:00", "10 01:30 -0500"),
        ("20240310", "08:00:00", "10 08:00 -0400"),
        ("20240309", "26:30:00", "10 03:30 -0400"),
        ("20241103", "00:30:00", "03 01:30 -0400"),
        ("20241103", "01:30:00", "03 01:30 -0500"),
        ("20241102", "27:00:00", "03 02:00 -0500"),
    ],
)
def test_times_count_from_noon_minus_twelve_hours(read, day, time, expected):
    row = f"T,A,1,0,1,{day},{time}\n"
    assert placed(read(row, timezone="America/New_York"), "%d %H:%M %z") == [("A", expected, 1)]


def test_the_agency_gives_the_zone_of_the_times(read):
    row = "T,A,1,0,1,20240309,26:30:00\n"
    assert read(row, agency=NEW_YORK).index[0] == pd.Timestamp("2024-03-10 03:30")
    assert placed(read(row, "1h", "Asia/Kathmandu"), "%H:%M %z") == [("A", "13:00 +0545", 1)]


def test_the_hour_that_comes_twice_is_merged_only_with_a_warning(read):
    rows = "T,A,1,0,1,20241102,25:30:00\nU,A,1,0,2,20241102,26:30:00\n"
    with pytest.warns(UserWarning, match="timezone='America/New_York'"):
        assert placed(read(rows, "1h", agency=NEW_YORK)) == [("A", "01:00", 3)]
    assert read(rows, "1h", "America/New_York")["A:in"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("distances", "time"),
    [((0, 1, 4), "08:15"), (("", "", ""), "08:20"), ((0, 9, 4), "08:20"), ((2, 2, 2), "08:20")],
)
def test_an_untimed_stop_lies_between_a_departure_and_an_arrival(read, distances, time):
    plan = "T,C,10,8:30:00,8:35:00,{2}\nT,A,01,8:00:00,8:10:00,{0}\nT,B,2,,,{1}\n"
    with pytest.warns(UserWarning, match="timetable"):
        counts = read(UNTIMED, stop_times=PLAN + plan.format(*distances))
    assert placed(counts) == [("A", "08:00", 1), ("B", time, 2), ("C", "08:30", 3)]


def test_a_timetable_that_a_spreadsheet_saved(read):
    plan = "T;A;1;8:00;;0\nT;B;2;;;0,5\nT;C;10;8:20;;2,0\n"
    with pytest.warns(UserWarning, match="timetable"):
        counts = read(UNTIMED, stop_times="Spring timetable\n" + PLAN.replace(",", ";") + plan)
    assert ("B", "08:05", 2) in placed(counts)


def test_interpolation_agrees_with_numpy_trip_by_trip():
    rng = np.random.default_rng(0)
    trips = np.repeat(np.arange(30), 8)
    distances = rng.uniform(0.1, 1, 240).cumsum()
    times = np.where(rng.random(240) < 0.4, 100.0 * np.arange(240), np.nan)
    expected = np.full(240, np.nan)
    for trip in np.unique(trips[~np.isnan(times)]):
        timed = (trips == trip) & ~np.isnan(times)
        expected[trips == trip] = np.interp(
            distances[trips == trip], distances[timed], times[timed], np.nan, np.nan
        )
    order = rng.permutation(240)
    result = interpolated(trips[order], order * 1.0, times[order], times[order], distances[order])
    np.testing.assert_array_equal(result, expected.round()[order])


def test_a_loop_has_a_time_for_each_visit(read):
    plan = "T,A,1,8:00:00,,\nT,B,2,8:10:00,,\nT,A,03,8:20:00,,\n"
    rows = "T,A,3.0,0,3,20240506,\nT,A,1,0,1,20240506,\n"
    with pytest.warns(UserWarning, match="timetable"):
        counts = read(rows, stop_times=PLAN + plan)
    assert placed(counts) == [("A", "08:00", 1), ("A", "08:20", 3)]


def test_without_a_timetable_a_call_lies_between_the_recorded_ones(read):
    rows = "T,A,1,0,1,20240506,8:00:00\nT,B,2,0,2,20240506,\nT,C,3,0,3,20240506,8:10:00\n"
    with pytest.warns(UserWarning, match="between the timed calls"):
        assert ("B", "08:05", 2) in placed(read(rows))
    with pytest.warns(UserWarning, match="Line 3 .* no time"):
        assert "B:in" not in read(rows + "T,A,1,0,1,20240506,9:00:00\n")


def test_the_times_of_a_trip_in_frequencies_are_relative(read):
    plan = PLAN + "T,A,1,0:58:00,1:00:00,\nT,B,2,,,\nT,C,10,1:10:00,,\n"
    with pytest.warns(UserWarning, match="timetable"):
        once = read(UNTIMED, stop_times=plan, frequencies=FREQUENCIES + "T,7:00:00,7:10:00,600\n")
    assert placed(once) == [("A", "06:58", 1), ("B", "07:05", 2), ("C", "07:10", 3)]
    for runs in ("T,7:00:00,7:10:01,600\n", "T,7:00:00,7:01:00,600\nT,9:00:00,9:01:00,600\n"):
        with pytest.raises(fg.FileFormatError, match=r"frequencies\.txt runs its trip several"):
            read(UNTIMED, frequencies=FREQUENCIES + runs)
    with pytest.warns(UserWarning, match=r"frequencies\.txt .* 3 in all"):
        assert placed(read(UNTIMED + "T,A,2,0,9,20240506,9:00:00\n")) == [("A", "09:00", 9)]


def test_calls_with_no_time_count_only_towards_whole_days(read):
    with pytest.raises(fg.FileFormatError, match=r"no time.*step='1D'"):
        read(UNTIMED, "1h")
    for step in (None, "1D"):
        assert read(UNTIMED, step).to_numpy().tolist() == [[1, 2, 3]]
    mixed = read(UNTIMED + "U,A,1,0,9,20240506,9:00:00\n", "1D")
    assert mixed.to_numpy().tolist() == [[10, 2, 3]]


def test_clock_times_under_another_heading_are_kept(read):
    header = HEADER.replace("service_arrival_time", "time")
    assert placed(read("T,A,1,0,1,20240506,8:05\n", header=header)) == [("A", "08:05", 1)]
    assert placed(read("T,A,1,0,1,2024-05-06 08:05,\n")) == [("A", "08:05", 1)]


def test_a_cancellation_is_no_count(read):
    rows = "T,A,1,0,1,20240506,8:00:00\nU,A,1,1,0,20240506,9:00:00\nV,A,1,1,,,\n"
    assert placed(read(rows)) == [("A", "08:00", 1)]
    with pytest.warns(UserWarning, match="Line 5 .* record_use 1"):
        assert placed(read(rows + "W,A,1,1,7,20240506,8:00:00\n")) == [("A", "08:00", 1)]


def test_ids_are_text(read):
    ids = ["007", "1", "1.0", "1000", "1e3", "7", "NA", "Sum", "#4", "SUM-24"]
    rows = "".join(f"{id_},{id_},1,0,{n},20240506,\n" for n, id_ in enumerate(ids))
    plan = "".join(f"{id_},{id_},1,8:0{n}:00,,\n" for n, id_ in enumerate(ids))
    with pytest.warns(UserWarning, match="timetable"):
        counts = read(rows, stop_times=PLAN + plan)
    assert set(placed(counts)) == {(id_, f"08:0{n}", n) for n, id_ in enumerate(ids)}


@pytest.mark.parametrize("folder", ["", "a/b/", "a\\"])
def test_a_feed_in_a_folder_with_byte_order_marks(tmp_path, folder):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        archive.writestr("old/stop_times.txt", PLAN + "T,A,1,5:00:00,,\n")
        archive.writestr(f"{folder}BOARD_ALIGHT.TXT", f"\ufeff{HEADER}T,A,1,0,1,20240506,\n")
        archive.writestr(f"{folder}Stop_Times.txt", f"\ufeff{PLAN}T,A,1,8:00:00,,\n")
        archive.extractall(tmp_path / "feed")
    for name in ["feed.zip"] if "\\" in folder else ["feed.zip", "feed"]:
        with pytest.warns(UserWarning, match="timetable"):
            counts = fg.read_counts(tmp_path / name, step="1h", duplicates="sum")
        assert placed(counts) == [("A", "08:00", 1)]


@pytest.mark.parametrize(
    ("row", "options", "cause"),
    [
        ("T,A,1,0,1,,8:00:00", {}, "Line 2 .* has no service_date"),
        ("T,A,1,0,1,20240231,8:00:00", {}, "Line 2 .*20240231"),
        ("T,A,1,0,1,Monday,8:00:00", {}, "service_date 'Monday'"),
        ("T,A,1,0,1,20240506,8:61:00", {}, "service_arrival_time '8:61:00'"),
        ("T,A,1,1,,20240506,8:00:00", {}, "cancellations and no counts"),
        ("T,A,1,0,1", {"header": HEADER[: HEADER.index(",service")] + "\n"}, "no service_date"),
        ("T,A,1,0,1,20240506,8:00:00", {"agency": "agency_timezone\nMars\n"}, "'Mars', which"),
        ("T,A,1,0,1,20240506,8:00:00", {"agency": NEW_YORK + "Rail,UTC\n"}, "A feed has one"),
    ],
)
def test_a_refusal_names_the_cause(read, row, options, cause):
    with pytest.raises(fg.FileFormatError, match=cause):
        read(row + "\n", **options)


def test_the_example_of_the_specification(real_file):
    counts = fg.read_counts(real_file("gtfs/ride_sample.zip"), step="1h", duplicates="sum")
    assert counts["S_A:in"].dropna().to_dict() == {
        pd.Timestamp("2010-04-01 06:00"): 5,
        pd.Timestamp("2010-04-01 18:00"): 1,
    }
