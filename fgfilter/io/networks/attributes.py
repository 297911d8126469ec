"""From keys and data to named, typed attributes."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

from .elements import Item, Key
from .report import Report, quoted
from .value_types import Convert, converter, is_missing

MOST_DEFAULTS = 20_000_000


class Schema:
    """The attributes of one kind of element: "node", "edge" or "graph".

    A key declared for this kind outranks one with the same id for all kinds, and that outranks one
    for another kind. The last still counts, because Cytoscape has declared every key for nodes.
    """

    def __init__(self, keys: Iterable[Key], domain: str, count: int, report: Report) -> None:
        self._report = report
        self._keys: dict[str, Key] = {}
        self._converters: dict[str, Convert] = {}
        ranks = {domain: 0, "all": 1}
        for key in sorted(keys, key=lambda key: ranks.get(key.domain, 2)):
            self._declare(key, for_this_kind=key.domain in ranks)
        defaulted = [
            key
            for key in self._keys.values()
            if key.default is not None and key.domain in ranks and not key.graphics
        ]
        if len(defaulted) * count > MOST_DEFAULTS:
            raise report.refusal(
                f"{len(defaulted):,} defaults for each of {count:,} {domain}s pass the limit of "
                f"{MOST_DEFAULTS:,} values.",
                defaulted[0].line,
            )
        self._defaults: dict[str, Any] = {}
        self._default_texts: dict[str, str] = {}
        for key in defaulted:
            if (value := self._value(key, key.default or "", key.line)) is not None:
                self._defaults[key.name] = value
                self._default_texts[key.name] = key.default or ""

    def attributes(self, item: Item) -> dict[str, Any]:
        """Return the element's values, then its drawn label and the defaults where it has none."""
        values: dict[str, Any] = {}
        for id_, text, line in item.data:
            key = self._keys.get(id_)
            if key is not None and key.graphics:
                continue
            name, value = (key.name, self._value(key, text, line)) if key else (id_, text)
            if value is None or (value == "" and name in values):
                continue
            if name in values and values[name] != "" and repr(values[name]) != repr(value):
                cause = f"{quoted(name)} has two values on one element. The last is used."
                self._report.doubt("repeated", cause, line)
            values[name] = value
        if item.drawing and item.drawing.label and values.get("label", "") == "":
            values["label"] = item.drawing.label
        return {**self._defaults, **dict(item.extra), **values}

    def spelling(self, item: Item, name: str) -> str:
        """Return a number as the file spells it, so that a stop called 007 does not become 7."""
        for id_, text, _ in reversed(item.data):
            if id_ in self._keys and self._keys[id_].name == name and not is_missing(text):
                return text
        return self._default_texts.get(name, "")

    def _declare(self, key: Key, for_this_kind: bool) -> None:
        first = self._keys.setdefault(key.id, key)
        convert = converter(key.type)
        if first is key:
            self._converters[key.id] = convert
        elif for_this_kind and first.domain == key.domain:
            if first.name.casefold() != key.name.casefold():
                raise self._report.refusal(
                    f"key {quoted(key.id)} is {quoted(key.name)} here but {quoted(first.name)} on "
                    f"line {first.line}. Give each its own id.",
                    key.line,
                )
            # networkx declares an id once for each type that the attribute's values have.
            if (earlier := self._converters[key.id]) is not convert:
                numbers = {earlier, convert} == {converter("int"), converter("float")}
                self._converters[key.id] = converter("float" if numbers else "string")

    def _value(self, key: Key, text: str, line: int) -> Any:
        """Return the text as the key's type, or None if it stands for no value."""
        convert = self._converters[key.id]
        if convert is str:
            return text
        if is_missing(text):
            return None
        try:
            return convert(text)
        except ValueError:
            cause = f"{quoted(key.name)} is typed {key.type}, but {quoted(text)} is not one."
            self._report.doubt("type", f"{cause} It is kept as text.", line)
            return text
