"""Find the columns and the flows that the caller names."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ...errors import FileFormatError, described, listing, suggestion
from ..tables.words import folded
from .table import Table

FLOW_OPTIONS = {"in": "entries", "out": "exits"}
_PUNCTUATION = " :_./()[]|,-"


class Named(NamedTuple):
    """What the options name, as text. `flows` has the word for "in", for "out" or for both.

    `kept` has the columns of counts to read, each with its new name or None.
    """

    time: list[str]
    station: str | None
    flows: dict[str, str]
    counts: str | None
    counters: list[str]
    kept: dict[str, str | None]

    @property
    def columns(self) -> list[str]:
        """Everything that may be in the header."""
        single = [name for name in (self.station, self.counts) if name is not None]
        return [*self.time, *single, *self.flows.values(), *self.counters, *self.kept]


@dataclass
class Chosen:
    """The positions of the columns that were named. The headers settle the others.

    Attributes
    ----------
    times : the columns of times, in the order given.
    station : the column of names.
    flows : the column of "in" and that of "out".
    count : a column of counts whose flow is in another column, or is not known.
    direction : the column whose values name the flows.
    directions : the flow for each of those values, folded.
    counters : the columns that tell a station's counters apart.
    kept : the only columns of counts to read, each with its new name or None. Empty for all.
    tally : whether rows are counted, so that no column holds counts.
    """

    times: list[int] = field(default_factory=list)
    station: int | None = None
    flows: dict[str, int] = field(default_factory=dict)
    count: int | None = None
    direction: int | None = None
    directions: dict[str, str] = field(default_factory=dict)
    counters: list[int] = field(default_factory=list)
    kept: dict[int, str | None] = field(default_factory=dict)
    tally: bool = False

    @property
    def columns(self) -> list[int]:
        """Every column that has a role."""
        single = [at for at in (self.station, self.count, self.direction) if at is not None]
        return [*self.times, *single, *self.flows.values(), *self.counters]

    @property
    def names_counts(self) -> bool:
        """Whether a column of counts or of flows was named, which only a long table has."""
        return bool(self.flows) or self.count is not None or self.direction is not None


def named(
    time: object,
    station: object,
    entries: object,
    exits: object,
    count: object,
    counters: object,
    columns: object,
) -> Named:
    """Check the options that name columns."""
    given = {"in": entries, "out": exits}
    flows = {f: _name(word, FLOW_OPTIONS[f]) for f, word in given.items() if word is not None}
    if len(set(map(folded, flows.values()))) < len(flows):
        raise FileFormatError(f"`entries` and `exits` are both {entries!r}. Give each its own.")
    return Named(
        _names(time, "time"),
        None if station is None else _name(station, "station"),
        flows,
        None if count is None else _name(count, "count"),
        [] if isinstance(counters, bool) else _names(counters, "cumulative"),
        _kept(columns),
    )


def _kept(columns: object) -> dict[str, str | None]:
    """Return the columns that `columns` lists, each with its new name or None."""
    if columns is None:
        return {}
    if isinstance(columns, Mapping):
        pairs = list(columns.items())
    elif isinstance(columns, Iterable) and not isinstance(columns, str | bytes):
        pairs = [(column, None) for column in columns]
    else:
        pairs = [(columns, None)]
    if not pairs:
        raise FileFormatError("`columns` is empty. Name the columns to read, or leave it out.")
    return {
        _name(column, "columns"): None if new is None else _name(str(new), "columns")
        for column, new in pairs
    }


def _name(value: object, option: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or not str(value).strip():
        raise FileFormatError(f"`{option}` must name a column, not be {described(value)}.")
    return str(value).strip()


def _names(value: object, option: str) -> list[str]:
    if value is None:
        return []
    return [_name(one, option) for one in (value if isinstance(value, list | tuple) else [value])]


def choose(table: Table, names: Named) -> tuple[Table, Chosen]:
    """Find what is named. Headers that have a flow's word in them come back as "Bank:in"."""
    chosen = Chosen(
        times=[_column(table, name, "time") for name in names.time],
        counters=[_column(table, name, "cumulative") for name in names.counters],
        kept={_column(table, name, "columns"): new for name, new in names.kept.items()},
    )
    if len(chosen.kept) < len(names.kept):
        raise FileFormatError(f"`columns` names a column twice: {listing(names.kept, 20)}.")
    if names.station is not None:
        chosen.station = _column(table, names.station, "station")
    if names.counts is not None:
        chosen.count = _column(table, names.counts, "count")
    others = {}
    for flow, word in names.flows.items():
        if (at := _headed(table, word)) is not None:
            chosen.flows[flow] = at
        elif not any(name.endswith(f":{flow}") for name in table.header):
            others[flow] = word
    if others and (chosen.flows or not _choose_direction(table, others, chosen)):
        table = table._replace(header=_with_flows(table, others, chosen))
    if chosen.flows and chosen.count is not None:
        raise FileFormatError("`entries` or `exits` names a column of counts. Leave out `count`.")
    if chosen.kept and (chosen.flows or chosen.count is not None):
        counts = [*chosen.flows.values()] or [chosen.count or 0]
        raise FileFormatError(
            f"The counts are already taken from {listing(table.header[at] for at in counts)}. "
            "Name them with `columns` or with `entries`, `exits` and `count`, not with both."
        )
    # The station may be listed among the columns that tell the counters apart.
    chosen.counters = [at for at in chosen.counters if at != chosen.station]
    columns = chosen.columns
    if twice := [at for at in columns if columns.count(at) > 1]:
        raise FileFormatError(f"The column {table.header[twice[0]]!r} is named for two roles.")
    return table, chosen


def _headed(table: Table, name: str) -> int | None:
    for spell in (str, folded):
        wanted = spell(name)
        matches = [at for at, header in enumerate(table.header) if spell(header) == wanted]
        if len(matches) > 1:
            raise FileFormatError(f"{table.place} has several columns called {name!r}. Keep one.")
        if matches:
            return matches[0]
    return None


def _column(table: Table, name: str, option: str) -> int:
    if (at := _headed(table, name)) is not None:
        return at
    if name.isdecimal() and len(name) < 7 and int(name) < len(table.header):
        return int(name)
    raise FileFormatError(
        f"{table.place} has no column {name!r}, which `{option}` names."
        f"{suggestion(name, table.header)}"
    )


def _choose_direction(table: Table, flows: dict[str, str], chosen: Chosen) -> bool:
    """Find the column that has the flows' words as its values, and return whether one does."""
    header, place, body = table
    columns = [at for at in range(len(header)) if at not in chosen.columns]
    directions = {}
    for flow, word in flows.items():
        column, _, value = word.partition("=")
        if value and (at := _headed(table, column.strip())) is not None:
            columns = [at]
            word = value
        directions[folded(word)] = flow
    if len(directions) < len(flows):
        raise FileFormatError("`entries` and `exits` name the same value. Give each its own.")
    word_of = np.array([folded(text[:200]) for text in body.texts], dtype=object)
    held = {at: set(word_of[np.unique(body.codes[:, at])]) - {""} for at in columns}
    holders = [at for at in columns if held[at] >= directions.keys()]
    if len(holders) > 1:
        first = f"{header[holders[0]]}={next(iter(flows.values()))}"
        headings = listing(header[at] for at in holders)
        raise FileFormatError(
            f"{place} has {listing(directions)} in each of {headings}. "
            f"Name the column too, as in {FLOW_OPTIONS[next(iter(flows))]}={first!r}."
        )
    if holders:
        chosen.direction = holders[0]
        chosen.directions = directions
    return bool(holders)


def _with_flows(table: Table, flows: dict[str, str], chosen: Chosen) -> list[str]:
    header = list(table.header)
    taken = set(chosen.columns)
    # One word may hold the other, as "unloading" holds "loading".
    for flow, word in sorted(flows.items(), key=lambda item: -len(item[1])):
        headed = [at for at, name in enumerate(header) if word in name and at not in taken]
        if chosen.flows or len(headed) < (1 if chosen.station is None else 2):
            raise FileFormatError(
                f"{table.place} has no column {word!r}, which `{FLOW_OPTIONS[flow]}` names, and no "
                f"column has {listing(flows.values())} among its values."
                f"{suggestion(word, table.header)}"
            )
        for at in headed:
            before, _, after = header[at].rpartition(word)
            header[at] = f"{before.rstrip(_PUNCTUATION) or after.strip(_PUNCTUATION)}:{flow}"
        taken.update(headed)
    return header
