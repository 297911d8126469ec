"""The value that a piece of text has under a GraphML type."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from typing import Any

Convert = Callable[[str], Any]

_MISSING = frozenset({"", "na", "n/a", "<na>", "none", "null"})
_TRUTH = {
    **dict.fromkeys(("true", "t", "yes", "1", "1.0"), True),
    **dict.fromkeys(("false", "f", "no", "0", "0.0"), False),
}
_INTEGER_TYPE = re.compile(r"(big)?integer|long|short|byte|u?int(\d+(_t)?)?")
_REAL_TYPE = re.compile(r"float\d*|(long[ _])?double|(big)?decimal|real|number|numeric")


def is_missing(text: str) -> bool:
    """Return whether the text is how some tool spells a number that it does not have."""
    return text.strip().lower() in _MISSING


def boolean(text: str) -> bool:
    """Read true, false, 1 or 0, in any case. Raise ValueError for other text."""
    try:
        return _TRUTH[text.strip().lower()]
    except KeyError:
        raise ValueError(text) from None


def real(text: str) -> float:
    """Read a decimal or hexadecimal float. Raise ValueError for other text.

    Examples
    --------
    >>> real(" 1e3 "), real("-0x1.8p+1")
    (1000.0, -3.0)
    """
    if "_" in text:
        raise ValueError(text)
    try:
        return float.fromhex(text) if "x" in text.lower() else float(text.replace("\u2212", "-"))
    except OverflowError:
        raise ValueError(text) from None


def converter(type_name: str) -> Convert:
    """Return the function that reads a type. Text of an unknown type stays text.

    Examples
    --------
    >>> converter("int")("3.0"), converter("vector_float")("0x1p-1, 2")
    (3, [0.5, 2.0])
    """
    name = type_name.strip().lower()
    if name.startswith("vector_"):
        item = _scalar_converter(name.removeprefix("vector_"))
        return _strings if item is str else partial(_vector, item)
    return _scalar_converter(name)


def _scalar_converter(name: str) -> Convert:
    if name in ("boolean", "bool"):
        return boolean
    if _INTEGER_TYPE.fullmatch(name):
        return _integer
    return real if _REAL_TYPE.fullmatch(name) else str


def _integer(text: str) -> int | float:
    """Read a whole number. A fraction stays one, since rounding would change the data."""
    number = real(text)
    try:
        return int(text)
    except ValueError:
        return int(number) if number.is_integer() else number


def _vector(item: Convert, text: str) -> list[Any]:
    return [item(part) for part in text.split(",")]


def _strings(text: str) -> list[str]:
    # graph-tool separates the items of a list with ", ", and escapes ", " in an item as ",\ ".
    return [part.replace(",\\ ", ", ").replace("\\\\", "\\") for part in text.split(", ")]
