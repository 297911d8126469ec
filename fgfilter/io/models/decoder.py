"""Turn the JSON of a saved model back into values, trusting none of it."""

from __future__ import annotations

import base64
import datetime as dt
import math
import re
import reprlib
import struct
from collections.abc import Callable
from dataclasses import fields
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...chains.contract import Transition
from ...chains.reading import TRANSITIONS
from ...gain.season import Season
from .format import DEEPEST, DTYPE, FAMILIES, MOST_BYTES, MOST_VALUES
from .gain_fields import gain_from_data

_CELL_TYPES = {"b": bool, "f": float, "c": complex, "U": str, "S": bytes}
_LONGEST_FRACTION = 2**14
"""In bits. Reducing a fraction takes time quadratic in its length."""


def expect(value: Any, kind: type, length: int | None = None) -> Any:
    """Return a value of exactly this type and length, or raise a ValueError.

    Examples
    --------
    >>> expect([1, 2], list, 2)
    [1, 2]
    """
    if type(value) is not kind or (length is not None and len(value) != length):  # type: ignore[arg-type]
        wanted = kind.__name__ + ("" if length is None else f" of {length} items")
        raise ValueError(f"expected {wanted}, found {reprlib.repr(value)}")
    return value


class _Shared(NamedTuple):
    value: Any
    items: int
    depth: int


class Decoder:
    """Decodes the values of one file, within the format's limits.

    Examples
    --------
    >>> decoder = Decoder()
    >>> decoder.share({"$tuple": [1, 2]})
    >>> decoder.value([{"$shared": 0}, {"$float": "inf"}])
    [(1, 2), inf]
    """

    def __init__(self) -> None:
        self._shared: list[_Shared] = []
        self._items = self._depth = self._deepest = self._bytes = 0
        self._in_key = False
        self._tags: dict[str, Callable[[Any], Any]] = {
            "$tuple": lambda body: tuple(self._list(body)),
            "$set": lambda body: set(map(self.key, expect(body, list))),
            "$frozenset": lambda body: frozenset(map(self.key, expect(body, list))),
            "$dict": self._dict,
            "$array": lambda body: self._array(*expect(body, list, 3)),
            "$scalar": lambda body: self._array(expect(body, list, 2)[0], [], body[1:])[()],
            "$emission": self._emission,
            **{cls._tag: partial(self._transition, cls) for cls in TRANSITIONS},
            "$season": self._season,
            "$gain": lambda body: gain_from_data(expect(self.value(body), dict)),
            "$complex": lambda body: complex(*(self._number(x) for x in expect(body, list, 2))),
            "$fraction": self._fraction,
            "$range": lambda body: range(*self._list(body, 3)),
            "$timestamp": self._timestamp,
            "$duration": self._duration,
            **_SIMPLE,
        }

    def share(self, encoded: Any) -> None:
        """Decode the next shared value. It may refer only to those before it."""
        self._items = self._deepest = 0
        value = self.value(encoded)
        if self._items > MOST_VALUES:
            raise ValueError(f"it unfolds to more than the limit of {MOST_VALUES:,} items")
        self._shared.append(_Shared(value, self._items, self._deepest))

    def key(self, encoded: Any) -> Any:
        """Decode a value that will be hashed. References are refused: hashing them can be slow."""
        outer = self._in_key
        self._in_key = True
        value = self.value(encoded)
        self._in_key = outer
        return value

    def value(self, encoded: Any) -> Any:
        """Decode any value."""
        self._items += 1
        kind = type(encoded)
        if kind is not list and kind is not dict:
            if kind is float and not math.isfinite(encoded):
                raise ValueError("a number is too large for a float")
            return encoded
        if kind is dict and encoded.keys() == {"$shared"}:
            return self._reference(encoded["$shared"])
        self._reach(1)
        self._depth += 1
        value = self._list(encoded) if kind is list else self._object(encoded)
        self._depth -= 1
        return value

    def _reach(self, depth: int) -> None:
        self._deepest = max(self._deepest, self._depth + depth)
        # The depth also counts the dict of attributes, and the tag around an innermost number.
        if self._deepest > DEEPEST + 2:
            raise ValueError(f"values are nested past the limit of {DEEPEST} levels")

    def _spend(self, size: int) -> None:
        self._bytes += size
        if self._bytes > MOST_BYTES:
            raise ValueError(f"the arrays pass the limit of {MOST_BYTES // 2**20} MiB")

    def _reference(self, number: Any) -> Any:
        if self._in_key:
            raise ValueError("a name or a key cannot be a shared value")
        if not 0 <= expect(number, int) < len(self._shared):
            raise ValueError(f"there is no shared value {number} before this place")
        shared = self._shared[number]
        self._items += shared.items
        self._reach(shared.depth)
        return shared.value

    def _list(self, body: Any, length: int | None = None) -> list[Any]:
        return [self.value(item) for item in expect(body, list, length)]

    def _object(self, body: dict[str, Any]) -> Any:
        tag = next((key for key in body if key.startswith("$")), None)
        if tag is None:
            return {key: self.value(item) for key, item in body.items()}
        if tag not in self._tags:
            raise ValueError(f"{reprlib.repr(tag)} is no kind of value")
        return self._tags[tag](expect(body, dict, 1)[tag])

    def _dict(self, body: Any) -> dict[Any, Any]:
        pairs = [expect(pair, list, 2) for pair in expect(body, list)]
        made = {self.key(key): self.value(item) for key, item in pairs}
        if len(made) < len(pairs):
            raise ValueError("a dict has the same key twice")
        return made

    def _number(self, encoded: Any) -> float:
        """Accept an integer for a float, since other JSON tools write 1.0 as 1."""
        value = self.value(encoded)
        return float(value) if type(value) is int else expect(value, float)

    def _array(self, name: Any, shape: Any, body: Any) -> np.ndarray:
        if not DTYPE.fullmatch(expect(name, str)):
            raise ValueError(f"{reprlib.repr(name)} is no type of array")
        dtype = np.dtype(name)
        sizes = [expect(size, int) for size in expect(shape, list)]
        if len(sizes) > 64 or min(sizes, default=0) < 0:
            raise ValueError(f"{reprlib.repr(sizes)} is no shape of an array")
        expect(body, list, math.prod(sizes))
        self._spend(len(body) * dtype.itemsize)
        cells: list[Any] = list(map(self._number if dtype.kind == "f" else self.value, body))
        if dtype.kind == "O":
            return np.fromiter(cells, dtype, len(cells)).reshape(sizes)
        for cell in cells:
            expect(cell, _CELL_TYPES.get(dtype.kind, int))
        if dtype.kind in "US" and any(len(cell) > int(name[1:]) for cell in cells):
            raise ValueError(f"a text is too long for an array of {name}")
        if dtype.kind in "Mm":
            return np.array(cells, np.int64).view(dtype).reshape(sizes)
        with np.errstate(over="raise"):
            return np.array(cells, dtype).reshape(sizes)

    def _emission(self, body: Any) -> Any:
        name = expect(body, dict).get("family")
        if not isinstance(name, str) or name not in FAMILIES:
            raise ValueError(f"{reprlib.repr(name)} is no family of emission")
        family, parameters = FAMILIES[name]
        _require_fields(body, ("family", *parameters), name)
        arguments = {}
        for parameter in parameters:
            before = self._items
            arguments[parameter] = self.value(body[parameter])
            if not isinstance(arguments[parameter], Season):
                # Each emission makes its own copy of an array, shared or not.
                self._spend(8 * (self._items - before))
        return family._from_saved(arguments)  # type: ignore[attr-defined]

    def _transition(self, cls: Any, body: Any) -> Transition:
        names = [field.name for field in fields(cls)]
        _require_fields(expect(body, dict), tuple(names), f"a {cls.__name__}")
        before = self._items
        arguments = {name: self.value(body[name]) for name in names}
        # A transition makes its own copy of each array, shared or not.
        self._spend(8 * (self._items - before))
        return cls(**arguments)

    def _season(self, body: Any) -> Season:
        # The zone is written only if there is one.
        body = {"timezone": None} | expect(body, dict)
        _require_fields(body, ("profile", "period", "timezone"), "a season")
        period = None if body["period"] is None else self._duration(body["period"])
        profile = np.array(list(map(self._number, expect(body["profile"], list))))
        return Season(profile, period, body["timezone"])

    def _fraction(self, body: Any) -> Fraction:
        parts = [expect(part, int) for part in self._list(body, 2)]
        if max(part.bit_length() for part in parts) > _LONGEST_FRACTION:
            raise ValueError(f"a fraction passes the limit of {_LONGEST_FRACTION} bits")
        return Fraction(*parts)

    def _duration(self, body: Any) -> pd.Timedelta:
        count, unit = self._list(body, 2)
        return pd.Timedelta(np.timedelta64(expect(count, int), expect(unit, str)))

    def _timestamp(self, body: Any) -> pd.Timestamp:
        count, unit, zone = self._list(body, 3)
        time = pd.Timestamp(np.datetime64(expect(count, int), expect(unit, str)))  # type: ignore[call-overload]
        return time if zone is None else time.tz_localize("UTC").tz_convert(_zone(zone))


def _require_fields(body: dict[str, Any], names: tuple[str, ...], owner: str) -> None:
    if body.keys() != set(names):
        raise ValueError(f"{owner} needs the fields {list(names)}, not {reprlib.repr(list(body))}")


def _float(body: Any) -> float:
    if body in ("inf", "-inf", "nan"):
        return float(body)
    if not re.fullmatch("nan:[7f]ff[0-9a-f]{13}", expect(body, str)):
        raise ValueError(f"a $float is 'inf', '-inf' or 'nan', not {reprlib.repr(body)}")
    return struct.unpack(">d", bytes.fromhex(body[4:]))[0]


def _zone(body: Any) -> dt.tzinfo | None:
    if body is None:
        return None
    return ZoneInfo(body) if isinstance(body, str) else dt.timezone(dt.timedelta(seconds=body))


def _clock(kind: Any, body: Any) -> Any:
    text, zone, fold = expect(body, list, 3)
    return kind.fromisoformat(text).replace(tzinfo=_zone(zone), fold=fold)


_SIMPLE: dict[str, Callable[[Any], Any]] = {
    "$float": _float,
    "$int": lambda body: int(body, 16),
    "$text": lambda body: "".join(map(chr, expect(body, list))),
    "$bytes": lambda body: base64.b64decode(body, validate=True),
    "$decimal": lambda body: Decimal(expect(body, str)),
    "$date": dt.date.fromisoformat,
    "$datetime": lambda body: _clock(dt.datetime, body),
    "$time": lambda body: _clock(dt.time, body),
    "$timedelta": lambda body: dt.timedelta(*expect(body, list, 3)),
    "$missing": lambda body: {"NA": pd.NA, "NaT": pd.NaT}[body],
}
