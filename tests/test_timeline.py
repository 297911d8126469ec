import pandas as pd
import pytest

from fgfilter.data.timeline import following


@pytest.mark.parametrize("absent", [[], [2]])
@pytest.mark.parametrize(
    ("last", "expected"),
    [
        ("2024-10-26 00:00", ["2024-10-27 00:00+01:00", "2024-10-28 00:00+00:00"]),
        ("2024-10-26 01:30", ["2024-10-27 01:30+01:00", "2024-10-28 01:30+00:00"]),
        ("2024-03-30 01:30", ["2024-03-31 02:00+01:00", "2024-04-01 01:30+01:00"]),
    ],
)
def test_daily_rows_keep_their_hour_when_the_clocks_change(last, expected, absent):
    days = pd.date_range(end=last, periods=7, tz="Europe/London").delete(absent)
    labels = following(days, 2, len(days), None)
    assert [label.isoformat(" ", "minutes") for label in labels] == expected


def test_the_hour_that_happens_twice_is_not_taken_for_a_day():
    hours = pd.date_range("2024-10-27", periods=4, freq="h", tz="UTC").tz_convert("Europe/London")
    assert list(following(hours[:2], 2, 2, None)) == list(hours[2:])
