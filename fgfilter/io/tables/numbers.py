"""Numbers from cells, with one decimal mark for the whole file."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import FileFormatError
from .grid import Grid

_MISSING = re.compile(
    r"#?n[./]?a\.?|<na>|nan|null|none|missing|no data|not available|#nv|\\n|[ns]/d|k\.a\."
    r"|[-.\u2013\u2014\u2026]{0,3}|[?:]",
    re.IGNORECASE,
)
_SPACES = " '\u2019\u00a0\u202f\u2009"
_MOST_DIGITS = 300
"""A whole number with fewer digits cannot overflow a float."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    # Indian numbers group their digits in twos before the last three: 1,23,456.
    groups = rf"[1-9]\d{{0,2}}(?P<mark>[{thousands}{_SPACES}])(?:\d{{2,3}}(?P=mark))*\d{{3}}"
    fraction = rf"(?:[{decimal}]\d*)?"
    # Thousands are never set off before an exponent, so the mark in 1.200E+03 is a decimal one.
    ungrouped = rf"(?:\d+{fraction}|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return re.compile(rf"[-+]?(?:{ungrouped}|{groups}{fraction})")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(text: str) -> bool:
    """Return whether a cell is empty or marks a missing value."""
    return bool(_MISSING.fullmatch(text))


def is_number(text: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return any(number(text, decimal) is not None for decimal in ".,")


def number(text: str, decimal: str) -> float | None:
    """Return a cell's value, or None if it is not a finite number.

    Examples
    --------
    >>> number("1.234,5", ","), number("1.234,5", ".")
    (1234.5, None)
    """
    text = text.removeprefix("'").replace("\u2212", "-")
    match = _PATTERNS[decimal].fullmatch(text)
    if not match:
        return None
    if match["mark"]:
        text = text.replace(match["mark"], "")
    value = float(text.replace(decimal, "."))
    return value if math.isfinite(value) else None


def without_point_zero(text: str) -> str:
    """Write "17.0" as "17". A column of ids or dates with a gap in it is exported as floats."""
    return re.sub(r"^(\d+)\.0$", r"\1", text)


def without_marks(grid: Grid, columns: Sequence[int], marks: Sequence[str]) -> Grid:
    """Empty the cells of `columns` that are one of `marks`, as text or as a number."""
    if not marks:
        return grid
    texts = {mark.casefold() for mark in marks}
    values = {number(mark, ".") for mark in marks} - {None}
    used = np.unique(grid.codes[:, columns]).tolist()
    marked = np.zeros(len(grid.texts), dtype=bool)
    for code in used:
        text = grid.texts[code]
        readings = {number(text, mark) for mark in ".,"} - {None} if values else set()
        # 1,000 is not the mark 1, though it could be read so.
        marked[code] = text.casefold() in texts or (bool(readings) and readings <= values)
    codes = grid.codes.copy()
    codes[:, columns] *= ~marked[codes[:, columns]]
    return replace(grid, codes=codes)


def read_numbers(
    grid: Grid, columns: Sequence[int], header: Sequence[str], decimal: str | None, whole: bool
) -> np.ndarray:
    """Return the values (R, len(columns)). `whole` says that the model takes whole numbers."""
    codes = grid.codes[:, columns]
    used = np.zeros(len(grid.texts), dtype=bool)
    used[codes] = True
    # The value of each distinct text, if the decimal mark is a point and if it is a comma.
    point, comma = np.full((2, len(used)), np.nan)
    # Infinity stands for "not a number with this mark": no valid cell is infinite.
    for code in np.flatnonzero(used).tolist():
        text = grid.texts[code]
        if code in grid.typed or (text.isdecimal() and len(text) < _MOST_DIGITS):
            point[code] = comma[code] = float(text)
        elif not is_missing(text):
            for values, mark in ((point, "."), (comma, ",")):
                value = number(text, mark)
                values[code] = math.inf if value is None else value

    def first(faulty: np.ndarray) -> tuple[int, str]:
        row, at = divmod(int(faulty[codes].argmax()), len(columns))
        return row, f"{grid.texts[codes[row, at]]!r} in column {header[columns[at]]!r}"

    def fault(faulty: np.ndarray, cause: str) -> FileFormatError:
        row, cell = first(faulty)
        if cell.startswith(("'=", '"=')):
            cause = ", a formula with no saved value. Open the file in a spreadsheet and save it."
        return grid.fault(row, f"has {cell}{cause}")

    no_point = np.isinf(point)
    no_comma = np.isinf(comma)
    if (no_point & no_comma).any():
        raise fault(
            no_point & no_comma,
            ". Write a finite number, or list the marks of a missing value with missing=.",
        )
    if decimal is not None:
        wrong = no_point if decimal == "." else no_comma
        if wrong.any():
            raise fault(wrong, f", which is not a number with decimal={decimal!r}.")
    elif no_point.any() and no_comma.any():
        row, cell = first(no_comma)
        raise fault(
            no_point,
            f", with a decimal comma, but line {grid.lines[row]} has {cell}, with a decimal point. "
            "Write all numbers one way.",
        )
    elif no_point.any() or no_comma.any():
        decimal = "," if no_point.any() else "."
    elif (doubtful := (point != comma) & ~np.isnan(point)).any():
        # A comma that sets off thousands makes the number larger under a decimal point.
        marks = {"," if larger else "." for larger in np.unique((point > comma)[doubtful])}
        decimal = _implied(marks, grid.separator, whole, plain=bool((point == comma).any()))
        if decimal is None:
            raise fault(
                doubtful,
                ", where the mark may set off thousands or decimals. Name the decimal mark: "
                "decimal='.' or decimal=','.",
            )
    return (comma if decimal == "," else point)[codes]


def _implied(marks: set[str], separator: str | None, whole: bool, plain: bool) -> str | None:
    """Choose the decimal mark where only cells like 1,234 have one. `plain`: others have none."""
    if separator == "," and (marks == {","} or not plain):
        return "."
    if whole and plain and len(marks) == 1 and separator != ",":
        return "." if marks == {","} else ","
    return None
