"""Turn the values of a model into strict JSON."""

from __future__ import annotations

import base64
import datetime as dt
import json
import math
import re
import struct
from collections.abc import Hashable, Iterable
from decimal import Decimal
from fractions import Fraction
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ...chains.reading import TRANSITIONS
from ...gain.parameters import Gain
from ...gain.season import Season
from .format import DEEPEST, DTYPE, FAMILIES
from .gain_fields import gain_as_data

_FAMILY_NAMES = {family: name for name, (family, _) in FAMILIES.items()}
_SURROGATE = re.compile("[\ud800-\udfff]")
_LONG_TEXT = 200
"""A text this long is written once, however often it occurs."""
_EXACT_INTEGERS = 2**53
"""Past this, a JSON tool that holds numbers as doubles would change them."""


class Unsavable(Exception):
    """A value has no form in the file. The message says what it is."""


class Encoder:
    """Encodes values, and finds the objects that occur more than once.

    Parameters
    ----------
    share : set, optional
        The `repeated` of another encoder that went over the same values. Each of those objects is
        written once, to `shared`. Without it, the output is complete only if nothing is repeated.

    Examples
    --------
    >>> Encoder().value([1, (2.0, float("inf"))])
    [1, {'$tuple': [2.0, {'$float': 'inf'}]}]
    """

    def __init__(self, share: set[Hashable] | None = None) -> None:
        self.repeated: set[Hashable] = set()
        self.shared: list[Any] = []
        self._share = share or set()
        self._written: dict[Hashable, Any] = {}
        self._open: set[Hashable] = set()
        self._depth = 0
        self._in_key = False

    def key(self, value: Any) -> Any:
        """Encode a node name, a key or a set's member. These are always written out in full."""
        outer = self._in_key
        self._in_key = True
        encoded = self.value(value)
        self._in_key = outer
        return encoded

    def value(self, value: Any) -> Any:
        """Encode any value."""
        kind = type(value)
        if value is None or kind is bool:
            return value
        if kind is float:
            return value if math.isfinite(value) else {"$float": _not_finite(value)}
        if kind is int:
            return value if abs(value) <= _EXACT_INTEGERS else {"$int": hex(value)}
        if kind is str and len(value) < _LONG_TEXT:
            return _text(value)
        if self._in_key:
            return self._nested(value)
        identity = (value._clock, value.profile.tobytes()) if kind is Season else id(value)
        if identity in self._open:
            raise Unsavable("holds itself")
        if identity in self._written:
            self.repeated.add(identity)
            return self._written[identity]
        self._open.add(identity)
        encoded = self._nested(value)
        self._open.remove(identity)
        if identity in self._share:
            self.shared.append(encoded)
            encoded = {"$shared": len(self.shared) - 1}
        self._written[identity] = encoded
        return encoded

    def mapping(self, pairs: Iterable[tuple[Any, Any]]) -> Any:
        """Encode a dict whose values are encoded already."""
        items = [[self.key(key), value] for key, value in pairs]
        plain = all(isinstance(key, str) and not key.startswith("$") for key, _ in items)
        return dict(items) if plain else {"$dict": items}

    def _nested(self, value: Any) -> Any:
        self._depth += 1
        if self._depth > DEEPEST:
            raise Unsavable(f"is nested more than {DEEPEST} deep")
        encoded = self._compound(value)
        self._depth -= 1
        return encoded

    def _compound(self, value: Any) -> Any:
        # Exact types, because a subclass would come back as its base and behave differently.
        kind = type(value)
        if kind is list:
            return [self.value(item) for item in value]
        if kind is tuple:
            return {"$tuple": [self.value(item) for item in value]}
        if kind is dict:
            return self.mapping((key, self.value(item)) for key, item in value.items())
        if kind in (set, frozenset):
            return {f"${kind.__name__}": sorted(map(self.key, value), key=json.dumps)}
        if kind is np.ndarray:
            return {"$array": [_dtype(value), list(value.shape), self._cells(value)]}
        if isinstance(value, np.generic):
            array = np.asarray(value)
            return {"$scalar": [_dtype(array), *self._cells(array)]}
        if kind is Season:
            period = None if value.period is None else _count_and_unit(value.period)
            zone = {"timezone": value.timezone} if value.timezone else {}
            return {"$season": {"profile": value.profile.tolist(), "period": period, **zone}}
        if kind is Gain:
            return {"$gain": self.key(gain_as_data(value))}
        if kind in TRANSITIONS:
            arguments = value._arguments().items()
            return {value._tag: {name: self._argument(given) for name, given in arguments}}
        if kind in _FAMILY_NAMES:
            return {"$emission": self._emission(value)}
        if kind in (complex, Fraction, range):
            names = {complex: "real imag", Fraction: "numerator denominator"}
            parts = [getattr(value, name) for name in names.get(kind, "start stop step").split()]
            return {f"${kind.__name__.lower()}": [self.value(part) for part in parts]}
        return _simple(value)

    def _cells(self, array: np.ndarray) -> list[Any]:
        if array.dtype.kind in "Mm":
            array = array.astype(np.int64)
        cells = array.ravel().tolist()
        if array.dtype.kind == "f" and np.isfinite(array).all():
            return cells
        # Other cells are temporary objects, whose ids say nothing of what is shared.
        return list(map(self.value if array.dtype == object else self.key, cells))

    def _argument(self, given: Any) -> Any:
        """Encode an argument of a transition, which has its own copy of any dict."""
        if type(given) is dict:
            return self.mapping((key, self.value(item)) for key, item in given.items())
        return self.value(given)

    def _emission(self, emission: Any) -> dict[str, Any]:
        family = _FAMILY_NAMES[type(emission)]
        encoded = {"family": family}
        for name in FAMILIES[family][1]:
            given = emission._saved_field(name)
            if hasattr(given, "items"):
                encoded[name] = self.mapping((key, self.value(v)) for key, v in given.items())
            else:
                encoded[name] = self.value(given)
        return encoded


def _simple(value: Any) -> Any:
    """Encode a value that holds no other."""
    kind = type(value)
    if kind is str:
        return _text(value)
    if kind is bytes:
        return {"$bytes": base64.b64encode(value).decode()}
    if kind is Decimal:
        return {"$decimal": str(value)}
    if kind is dt.date:
        return {"$date": value.isoformat()}
    if kind in (dt.datetime, dt.time):
        clock = value.replace(tzinfo=None).isoformat()
        return {f"${kind.__name__}": [clock, _zone(value.tzinfo), value.fold]}
    if kind is dt.timedelta:
        return {"$timedelta": [value.days, value.seconds, value.microseconds]}
    if kind is pd.Timestamp:
        return {"$timestamp": [*_count_and_unit(value), _zone(value.tzinfo)]}
    if kind is pd.Timedelta:
        return {"$duration": _count_and_unit(value)}
    if value is pd.NA or value is pd.NaT:
        return {"$missing": "NA" if value is pd.NA else "NaT"}
    raise Unsavable(
        f"holds a value of type {kind.__name__}. Convert it to numbers, text, dates, lists, "
        "tuples, sets, dicts or arrays, or delete it"
    )


def _text(text: str) -> Any:
    return {"$text": list(map(ord, text))} if _SURROGATE.search(text) else text


def _not_finite(value: float) -> str:
    bits = struct.pack(">d", value).hex()
    return str(value) if math.isinf(value) or bits == "7ff8000000000000" else f"nan:{bits}"


def _dtype(array: np.ndarray) -> str:
    dtype = array.dtype
    name = dtype.str[1:] if dtype.kind in "US" else dtype.name
    if not DTYPE.fullmatch(name):
        raise Unsavable(f"holds NumPy data of type {dtype}. Convert it to float64, or to a list")
    return name


def _count_and_unit(value: pd.Timestamp | pd.Timedelta) -> list[Any]:
    count = int(value.asm8.astype(np.int64))
    return [count if abs(count) <= _EXACT_INTEGERS else {"$int": hex(count)}, value.unit]


def _zone(zone: dt.tzinfo | None) -> str | float | None:
    if zone is None:
        return None
    if isinstance(zone, dt.timezone):
        return zone.utcoffset(None).total_seconds()
    # Before version 3, pandas gave pytz's zones, which keep their name in `zone`.
    name = zone.key if isinstance(zone, ZoneInfo) else getattr(zone, "zone", None)
    if not isinstance(name, str):
        raise Unsavable(f"has the time zone {zone!r}. Use a zoneinfo.ZoneInfo, or a fixed offset")
    return name
