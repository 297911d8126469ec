"""From the bytes of a JSON file to its values, within the limits that GraphML has."""

from __future__ import annotations

import json
import re
import unicodedata
from functools import partial
from typing import Any

import numpy as np

from ..models.format import FORMAT
from .decoding import decoded
from .elements import MOST_DEPTH
from .report import Report, quoted

MOST_VALUES = 16_000_000
MOST_STATIONS = 1_000_000

# Any encoding may pad with zero bytes. A table may begin with a bracket too, as in "[from],[to]".
_START = re.compile(rb"""[\s\0\x1e\xef\xbb\xbf\xfe\xff]*+(\{[\s\0]*+["'}]|\[[\s\0]*+[\[\]{])""")
_ALL_BUT_STRUCTURE = bytes(byte for byte in range(256) if byte not in b'"[]{}')


def is_json(content: bytes) -> bool:
    """Return whether the content starts as a JSON object does, or a list of objects."""
    return _START.match(content) is not None


def parse_json(content: bytes, encoding: str | None, report: Report) -> dict[str, Any]:
    """Return the object that a file holds. Its members that are null, or NaN, are left out."""
    # Some editors and transfers pad a file with NUL or end it with Ctrl-Z.
    text = decoded(content, encoding, report).rstrip("\0\x1a \t\r\n")
    _check_limits(text.encode(errors="replace"), report)
    try:
        document = json.loads(
            text, object_pairs_hook=partial(_object, report), parse_constant=lambda _: None
        )
    except json.JSONDecodeError as error:
        cause = f"the JSON is broken at column {error.colno}: {error.msg.removesuffix(' at')}."
        if error.pos >= len(text) or error.msg.startswith("Unterminated"):
            cause = "the file is truncated: it ends inside its JSON."
        elif error.msg == "Extra data" or text.startswith("\x1e"):
            cause = "it is not one JSON object. Put a sequence of features in a FeatureCollection."
        raise report.refusal(cause, error.lineno) from error
    except ValueError as error:
        raise report.refusal("it has a number with thousands of digits.") from error
    if not isinstance(document, dict):
        raise report.refusal(
            'it is a JSON list. A network is an object: {"nodes": [...], "links": [...]}, or a '
            "GeoJSON FeatureCollection."
        )
    if document.get("format") == FORMAT:
        raise report.refusal(
            "it looks like a saved model, not a network. Give the file of stations and links that "
            "the model was built from, or open the model with fgfilter.load."
        )
    return document


def objects_in(document: dict[str, Any], member: str, report: Report) -> list[dict[str, Any]]:
    """Return a member that must be a list of objects."""
    items = document.get(member)
    if not isinstance(items, list):
        raise report.refusal(f"its {member!r} must be a list.")
    for number, item in enumerate(items, start=1):
        if not isinstance(item, dict):
            raise report.refusal(f"item {number} of {member!r}, {shown(item)}, is not an object.")
    return items


def as_text(value: Any) -> str:
    """Return an id or a name as text, or "" if the value cannot be one.

    Examples
    --------
    >>> [as_text(value) for value in ("007", 7, 7.0, [0, 1], None)]
    ['007', '7', '7', '(0, 1)', '']
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, list) and value:
        # networkx writes a node that is a tuple as a list.
        return str(tuple(value))
    if isinstance(value, str):
        # As in a table, accents and spaces have one spelling.
        return unicodedata.normalize("NFC", value.replace("\xa0", " ")).strip()
    return str(value) if isinstance(value, int | float) else ""


def shown(value: Any) -> str:
    """Quote a value of the file in a message."""
    return quoted(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))


def _check_limits(content: bytes, report: Report) -> None:
    """Refuse a file that would fill the memory or the stack, before it is parsed."""
    if sum(map(content.count, (b",", b"[", b"{"))) > MOST_VALUES:
        raise report.refusal(f"it has more than the limit of {MOST_VALUES:,} values.")
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _ALL_BUT_STRUCTURE), dtype=np.uint8)
    quotes = marks == ord('"')
    brackets = marks[~(quotes | np.logical_xor.accumulate(quotes))]
    opening = (brackets == ord("[")) | (brackets == ord("{"))
    depths = np.cumsum(np.where(opening, np.int8(1), np.int8(-1)), dtype=np.int32)
    if depths.max(initial=0) > MOST_DEPTH:
        raise report.refusal(f"values are nested deeper than the limit of {MOST_DEPTH}.")


def _object(report: Report, members: list[tuple[str, Any]]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for name, value in members:
        if value is None:
            continue
        if name in values and values[name] != value:
            cause = f"{quoted(name)} has two values in one object. The last is used."
            report.doubt("repeated", cause)
        values[name] = value
    return values
