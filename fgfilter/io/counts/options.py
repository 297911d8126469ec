"""Check the options of `read_counts`."""

from __future__ import annotations

import zoneinfo
from numbers import Integral, Real
from typing import NamedTuple

from ...errors import (
    FileFormatError,
    described,
    listing,
    require_path,
    suggestion,
)
from ..tables.encodings import is_encoding
from .renaming import Naming
from .rows import TimeOptions


class Rules(NamedTuple):
    """The options that say how cells become counts."""

    clock: TimeOptions
    naming: Naming
    decimal: str | None
    missing: list[str]
    duplicates: str | None
    cumulative: bool


def check_options(
    path: object,
    dayfirst: object,
    duplicates: object,
    decimal: object,
    sheet: object,
    encoding: str | None,
) -> None:
    """Raise unless the options about the file and its cells are valid."""
    require_path(path, "read")
    for name, value, choices in (
        ("dayfirst", dayfirst, (True, False)),
        ("duplicates", duplicates, ("sum", "first", "last", "mean", "count")),
        ("decimal", decimal, (".", ",")),
    ):
        if value is not None and value not in choices:
            raise FileFormatError(f"{name} must be one of {listing(choices)}, not {value!r}.")
    if isinstance(sheet, bool) or not isinstance(sheet, str | Integral | None):
        raise FileFormatError(f"sheet must be a name or a number from 0, not {sheet!r}.")
    if encoding is not None and not is_encoding(encoding):
        raise FileFormatError(
            f"{encoding!r} is not an encoding. Pass a name such as encoding='cp1252'."
        )


def check_layout_options(
    header: object, transpose: object, unknown: object, readings: bool, duplicates: str | None
) -> None:
    """Raise unless the options about the table's layout are valid, and agree."""
    # pandas takes header=0 for the first row, which must not pass for False.
    for name, value in (("header", header), ("transpose", transpose)):
        if not isinstance(value, bool | None):
            raise FileFormatError(f"{name} must be True or False, not {described(value)}.")
    if unknown not in ("error", "ignore"):
        raise FileFormatError(f"unknown must be 'error' or 'ignore', not {described(unknown)}.")
    if readings and duplicates in ("sum", "mean", "count"):
        raise FileFormatError(
            f"Readings cannot be merged with duplicates={duplicates!r}. Give `cumulative` the "
            "columns that tell the counters apart, and their differences are added up."
        )


def read_marks(missing: object) -> list[str]:
    """Return the marks of a missing count, as the text that a cell would hold."""
    if missing is None:
        return []
    marks = list(missing) if isinstance(missing, list | tuple | set) else [missing]
    if any(isinstance(mark, bool) or not isinstance(mark, str | Real) for mark in marks):
        raise FileFormatError(
            f"`missing` must be a number, a text or a list of them, not {described(missing)}."
        )
    return [str(mark).strip() for mark in marks]


def read_zone(name: str | None) -> zoneinfo.ZoneInfo | None:
    """Return the time zone of an IANA name."""
    try:
        return None if name is None else zoneinfo.ZoneInfo(name)
    except (LookupError, OSError, TypeError, ValueError):
        close = suggestion(name, sorted(zoneinfo.available_timezones()))
        raise FileFormatError(
            f"{name!r} is not a time zone.{close} Pass an IANA name, such as "
            "timezone='Europe/London'."
        ) from None
