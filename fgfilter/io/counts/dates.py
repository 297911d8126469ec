"""Dates and times from the ways in which people spell them."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import FileFormatError
from ..tables.grid import EPOCH_1900
from ..tables.words import words

Fault = Callable[[int, str], FileFormatError]

MICROSECONDS_PER_DAY = 86_400_000_000

# Databases and spreadsheets write a bare clock time with the first day of their calendar.
DAY_ZERO = re.compile(r"(?:1899-12-3[01]|190[04]-01-01|1970-01-01|(?:30/12|12/30)/1899)[ T]")

_MONTH_NAMES = (
    "january januar janvier enero janeiro gennaio januari",
    "february februar fevrier febrero fevereiro febbraio februari",
    "march marz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maio maggio mei",
    "june juni juin junio junho giugno",
    "july juli juillet julio julho luglio",
    "august aout agosto augustus",
    "september septembre septiembre setiembre setembro settembre",
    "october oktober octobre octubre outubro ottobre",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dezembro dicembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"
}
_FILLER = re.compile(
    r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|st|nd|rd|th|of|at|de|t"
    r"|[\u5e74\u6708\u65e5]"
)
_ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2}
_ZONE_HOURS |= {"est": -5, "edt": -4, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_ZONE = (
    rf"\s*(?P<zone>{'|'.join(_ZONE_HOURS)})?"
    r"\s*(?:(?P<sign>[-+])(?P<hours>[01]?\d)(?::?(?P<minutes>[0-5]\d))?)?"
)
_HALF = r"\s*(?:(?P<half>[ap])\.?\s?m\.?)?"
_FRACTION = r"(?P<fraction>[.,]\d+)?"
_STAMPS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<date>.*?)(?<![\d:])(?P<h>\d\d?)[:h](?P<m>\d\d)(?::(?P<s>\d\d){_FRACTION})?{_HALF}"
        rf"{_ZONE}(?P<rest>\s.*)?",
        rf"(?P<date>(?:19|20)\d{{6}})[t _]?(?P<h>\d\d)(?P<m>\d\d)?(?P<s>\d\d)?{_ZONE}",
        rf"(?P<date>.*\d+[a-z]{{0,2}}\W+\w+\W+\d+,?[ t]|.*[a-z]\W+\w+\W+\d{{4}},? )"
        r"(?P<h>\d\d?)(?:\.?(?P<m>\d\d)(?:\.?(?P<s>\d\d))?|h)?"
        rf"{_HALF}{_ZONE}",
        r"(?P<date>.*)",
    )
]
_LIKE_A_DATE = re.compile(
    r"\d([-/.])\d\d?\1\d{4}|\d{4}([-/.])\d\d?\2\d|\d/\d\d?/\d\d|(?:19|20)\d\d.*\d:\d"
    r"|\b\d\d?\W+[^\W\d]{3,}\W+(?:19|20)\d\d\b"
)
_EPOCH = dt.date(1970, 1, 1).toordinal()
_YEARS = range(1700, 2200)
_SPREADSHEET_DAYS = range(7305, 47482)
"""The days of 1990 to 2099, counted from 1970. Only those are read from day numbers."""


class Stamps(NamedTuple):
    """Clock times (N,) in microseconds from 1970, and UTC offsets (N,) in seconds or NaN."""

    clock: np.ndarray
    offsets: np.ndarray


class _Date(NamedTuple):
    """A year and two numbers: the month and then the day, unless they may be in `either_order`."""

    year: int
    first: int
    second: int
    either_order: bool = False
    short_year: bool = False


def is_date(text: str) -> bool:
    """Return whether a cell is a date, with or without a time, and not a bare number."""
    return not text.isdecimal() and _parse(text, {}) is not None


def is_day(text: str) -> bool:
    """Return whether a cell is a date, which may be written 20241225."""
    return is_date(f"{text} 00:00" if len(text) == 8 and text.isdecimal() else text)


def read_stamps(texts: Sequence[str], dayfirst: bool | None, fault: Fault) -> Stamps | None:
    """Parse labels, or return None if they are not dates. `fault` makes the error for a label."""
    cache: dict[str, _Date | None] = {}
    parsed = [_parse(text, cache) for text in texts]
    stamps = [stamp for stamp in parsed if stamp]
    if len(stamps) < len(texts):
        if all(text.isdecimal() for text in texts):
            return None
        if not stamps and not any(map(_LIKE_A_DATE.search, texts)):
            return None
        at = parsed.index(None)
        raise fault(
            at, f"has {texts[at]!r}, which is not a date and time. Write it as 2024-03-31 08:00."
        )
    dates, clocks, offsets = zip(*stamps, strict=True)
    first_use = {date: at for at, date in reversed(list(enumerate(dates)))}
    if dayfirst is None:
        dayfirst = _day_comes_first(first_use, texts, fault)
    _check_short_years(first_use, texts, fault)
    days = {}
    for date, at in sorted(first_use.items(), key=lambda use: use[1]):
        month, day = date.first, date.second
        if date.either_order and dayfirst:
            month, day = day, month
        try:
            if date.year not in _YEARS:
                raise ValueError
            days[date] = dt.date(date.year, month, day).toordinal() - _EPOCH
        except ValueError:
            order = f" with dayfirst={dayfirst}" if date.either_order else ""
            raise fault(
                at, f"has {texts[at]!r}, which is no date between 1700 and 2199{order}."
            ) from None
    midnights = np.array([days[date] for date in dates], dtype=np.int64) * MICROSECONDS_PER_DAY
    clock = _without_drift(midnights + np.array(clocks, dtype=np.int64))
    return Stamps(clock, np.array(offsets, dtype=float))


def _without_drift(clock: np.ndarray) -> np.ndarray:
    """Round 07:59:59.999, which a spreadsheet's arithmetic leaves among whole minutes."""
    minutes = (clock + 30_000_000) // 60_000_000 * 60_000_000
    near = (abs(clock - minutes) < 100_000).all()
    return minutes if near and minutes.min() < minutes.max() else clock


def numeric_stamps(numbers: np.ndarray, dated: bool, epoch: dt.date = EPOCH_1900) -> Stamps | None:
    """Read months such as 202403, Unix times of 2001 to 2030, or a spreadsheet's day numbers.

    `dated` says that the header promises dates. Without that, whole days may be row numbers.
    `epoch` is the date of day number 0.
    """
    years, months = np.divmod(numbers, 100)
    if ((years >= 1990) & (years < 2100) & np.isin(months, range(1, 13))).all():
        starts = ((years - 1970) * 12 + months - 1).astype(np.int64).astype("M8[M]")
        return Stamps(starts.astype("M8[us]").astype(np.int64), np.full(len(numbers), np.nan))
    for per_second in (1, 1e3, 1e6, 1e9):
        seconds = numbers / per_second
        if ((seconds >= 1e9) & (seconds < 1.9e9)).all():
            clock = np.round(seconds * 1e3).astype(np.int64) * 1000
            return Stamps(clock, np.zeros(len(numbers)))
    days = numbers + (epoch.toordinal() - _EPOCH)
    plausible = (days >= _SPREADSHEET_DAYS.start) & (days < _SPREADSHEET_DAYS.stop)
    if plausible.all() and (dated or (numbers % 1).any()):
        seconds = np.round(days * 86400)
        # Five decimals of a day, as a spreadsheet shows them, are good to about a second.
        minutes = np.round(seconds / 60) * 60
        seconds = minutes if (abs(seconds - minutes) <= 5).all() else seconds
        return Stamps(seconds.astype(np.int64) * 1_000_000, np.full(len(numbers), np.nan))
    return None


def spreadsheet_day(text: str, epoch: dt.date = EPOCH_1900) -> str:
    """Write a spreadsheet's number for a day of 1990 to 2099 as a date. Other text is unchanged.

    Examples
    --------
    >>> spreadsheet_day("45364"), spreadsheet_day("45 364"), spreadsheet_day("7")
    ('2024-03-13', '2024-03-13', '7')
    """
    digits = re.fullmatch(r"([0-9]{2})[\s,]?([0-9]{3})(?:\.0)?", text)
    if not digits:
        return text
    day = int(digits[1] + digits[2]) + epoch.toordinal() - _EPOCH
    return str(np.datetime64(day, "D")) if day in _SPREADSHEET_DAYS else text


def _parse(text: str, cache: dict[str, _Date | None]) -> tuple[_Date, int, float] | None:
    """Return a label's date, its microseconds since midnight and its UTC offset."""
    if len(text) > 80:
        return None
    text = " ".join(text.removeprefix("'").lower().split())
    for pattern in _STAMPS:
        if not (match := pattern.fullmatch(text)):
            continue
        parts = match.groupdict()
        spelt = parts["date"] + (parts.get("rest") or "")
        if spelt not in cache:
            cache[spelt] = _date(spelt)
        if (date := cache[spelt]) and (clock := _clock(parts)) is not None:
            return date, clock, _offset(parts)
    return None


def _clock(parts: dict[str, str]) -> int | None:
    hour, minute, second = (int(parts.get(key) or 0) for key in "hms")
    if hour > (12 if parts.get("half") else 24) or minute > 59 or second > 59:
        return None
    if parts.get("half"):
        hour = hour % 12 + 12 * (parts["half"] == "p")
    fraction = float("0." + (parts.get("fraction") or ".")[1:])
    return (hour * 3600 + minute * 60 + second) * 1_000_000 + round(fraction * 1e6)


def _offset(parts: dict[str, str]) -> float:
    if parts.get("sign"):
        seconds = int(parts["hours"]) * 3600 + int(parts["minutes"] or 0) * 60
        return -seconds if parts["sign"] == "-" else seconds
    return _ZONE_HOURS[parts["zone"]] * 3600 if parts.get("zone") else np.nan


def _date(text: str) -> _Date | None:
    if compact := re.fullmatch(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)[t ]?", text):
        return _Date(int(compact[1]), int(compact[2]), int(compact[3]))
    if monthly := re.fullmatch(r"((?:19|20)\d\d)[-/](0[1-9]|1[0-2])", text):
        return _Date(int(monthly[1]), int(monthly[2]), 1)
    if ":" in text:
        return None
    tokens = [t for t in re.findall(r"\d+|[^\d ]+", words(text)) if not _FILLER.fullmatch(t)]
    digits = [token for token in tokens if token.isdecimal()]
    names = [token for token in tokens if not token.isdecimal()]
    shape = tuple(max(2, len(token)) for token in digits)
    numbers = [int(token) for token in digits]
    if not names:
        if shape == (4, 2, 2):
            return _Date(numbers[0], numbers[1], numbers[2])
        if shape in ((2, 2, 4), (2, 2, 2)) and len(digits[2]) > 1:
            return _Date(_year(numbers[2]), numbers[0], numbers[1], True, shape[2] == 2)
    elif len(names) == 1 and (month := _MONTHS.get(names[0])):
        if shape in ((4,), (4, 2)):
            return _Date(numbers[0], month, numbers[1] if numbers[1:] else 1)
        if shape in ((2, 4), (2, 2)):
            return _Date(_year(numbers[1]), month, numbers[0])
    return None


def _year(written: int) -> int:
    """Read a year of two digits as strptime does: 69 is 1969, and 68 is 2068."""
    return written if written >= 100 else written + (1900 if written >= 69 else 2000)


def _day_comes_first(first_use: dict[_Date, int], texts: Sequence[str], fault: Fault) -> bool:
    uses = sorted((at, date) for date, at in first_use.items() if date.either_order)
    days = [at for at, date in uses if date.first > 12 >= date.second]
    months = [at for at, date in uses if date.second > 12 >= date.first]
    if days and months:
        early, late = sorted((days[0], months[0]))
        raise fault(
            late,
            f"has {texts[late]!r}, but {texts[early]!r} above it has the day and the month the "
            "other way round. Write all dates one way.",
        )
    doubtful = [at for at, date in uses if 12 >= date.first != date.second <= 12]
    if doubtful and not days and not months:
        raise fault(
            doubtful[0],
            f"has {texts[doubtful[0]]!r}, and no date in the file shows which is the day and "
            "which the month. Pass dayfirst=True if the day comes first, or else dayfirst=False.",
        )
    return bool(days)


def _check_short_years(first_use: dict[_Date, int], texts: Sequence[str], fault: Fault) -> None:
    """Refuse 24-03-01, 24-03-02, ..., which would read as one day in each of many years."""
    short = [date for date in first_use if date.short_year]
    years = {date.year for date in short}
    firsts = {date.first for date in short}
    if len(years) > len(firsts) and min(firsts) > 12:
        at = min(first_use[date] for date in short)
        raise fault(
            at, f"has {texts[at]!r}, where the year may be first or last. Write it in four digits."
        )
