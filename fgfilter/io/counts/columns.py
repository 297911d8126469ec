"""Name the columns of the result, and place each count of the file among them."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ...errors import Cause, FileFormatError, Message, listing
from ..tables.encodings import encoding_doubt
from ..tables.grid import Grid
from ..tables.words import flow_of, folded
from .column_roles import Layout
from .factor_names import Factors, splits, tidy
from .renaming import Naming
from .stop_labels import StopLabels
from .table import Table

# A column of the result, the alias or old name that led to it, and what else tells its parts apart.
_Part = tuple[str, ...]


class Columns(NamedTuple):
    """Where the counts go.

    Attributes
    ----------
    names : the columns of the result.
    owners : (P,) the place in `names` of each part. The parts of a column are to be added up:
        they are a station's counters, or names that an alias or a new name merges.
    parts : (R, V), or (1, V) in a wide table: the part of each count, or -1 to leave it out.
    series : (R,) in a long table, a number for each row's station, direction and counter.
    """

    names: list[str]
    owners: np.ndarray
    parts: np.ndarray
    series: np.ndarray | None


def place_columns(
    table: Table,
    body: Grid,
    layout: Layout,
    factors: Factors | None,
    notes: list[str],
    naming: Naming | None = None,
) -> Columns:
    """Match the headers of a wide table, or the stations of a long one, to the factors.

    Without `naming` the values are not counts, so no column has several parts.
    """
    headers = [table.header[at] for at in layout.values]
    unknown: list[tuple[str, str | None, str]] = []
    renames: dict[str, str] = {}
    stops = None
    if factors and layout.station is not None:
        stops = StopLabels(table.header[layout.station], body, layout.station, factors)

    def part(text: str, flow: str | None, place: str, *counter: str) -> _Part | None:
        new, old = naming.renamed(text, whole=flow is not None) if naming else (text, "")
        if factors is None:
            return (tidy(new) if flow is None else f"{tidy(new)}:{flow}", old, *counter)
        station = stops.station(new) if stops and not old else new
        name = None if station is None else factors.match(station, flow, place)
        if name is None and len(layout.flows) == 1 and new in factors.nodes:
            name = new
        if name is None:
            unknown.append((new, flow, place))
            renames.update({old: new} if old else {})
            return None
        alias = factors.alias_in(new) if station == new else new
        return (name, old or (alias if naming else ""), *counter)

    if layout.station is None:
        spelt = _with_flows(headers, naming) if naming and factors is None else headers
        spelt = [
            layout.new_names.get(at, text) for at, text in zip(layout.values, spelt, strict=True)
        ]
        # Columns that are given the same name are parts of it, and are told apart by their headers.
        origins = [table.header[at] if at in layout.new_names else "" for at in layout.values]
        cells, group, _ = body.distinct(layout.counters) if layout.counters else ([[]], None, None)
        placed = [
            [
                part(text, None, table.place, origin, *counter)
                for text, origin in zip(spelt, origins, strict=True)
            ]
            for counter in cells
        ]
        _refuse_repeats(placed[0], headers, table.place)
        names = list(dict.fromkeys(one[0] for one in placed[0] if one))
    else:
        direction = [] if layout.direction is None else [layout.direction]
        cells, group, first = body.distinct([layout.station, *direction, *layout.counters])
        flows = list(layout.flows) or [None] * max(len(headers), 1)
        placed = []
        for (station, *rest), row in zip(cells, first.tolist(), strict=True):
            if direction:
                word = rest.pop(0)
                flows = [layout.directions.get(folded(word)) or flow_of(word)]
                if flows == [None]:
                    raise body.fault(
                        row,
                        f"has the direction {word!r}. Give the values that mean 'in' and 'out' as "
                        "`entries` and `exits`.",
                    )
            place = body.place(row)
            placed.append(
                [part(station, flow, place, str(at), *rest) for at, flow in enumerate(flows)]
            )
        # Sorted, so that the order of the rows cannot change the table.
        names = sorted(
            {one[0] for row in placed for one in row if one}, key=lambda n: (n.endswith(":out"), n)
        )

    if factors is None:
        notes += _doubts(names, body, long=layout.station is not None)
    else:
        texts = list(dict.fromkeys(text for text, _, _ in unknown))
        if unknown and not (naming and naming.ignore and names):
            hint = ""
            if naming:
                hint = " Give other names with rename=" + (
                    ", or leave them out with unknown='ignore'." if names else "."
                )
            if renames:
                hint += f" `rename` gave {listing(renames.values())} for {listing(renames)}."
            if stops and stops.rejected:
                raise stops.refusal(hint)
            raise factors.unknown(unknown, hint + body.other_spelling(texts))
        if unknown:
            notes.append(
                f"{body.source} has counts that the model has no factor for, which are left out: "
                f"{listing(texts, most=20)}.{body.other_spelling(texts)}"
            )
        if stops:
            notes += stops.doubts()
        present = set(names)
        names = list(factors.nodes)
        if absent := [name for name in names if name not in present]:
            note = f"{body.source} has no counts for {listing(absent, most=20)}. They stay missing."
            notes.append(Message(note, Cause.ABSENT_COLUMNS))
    position = {name: at for at, name in enumerate(names)}
    distinct = dict.fromkeys(one for row in placed for one in row if one)
    number: dict[_Part | None, int] = {one: at for at, one in enumerate(distinct)}
    owners = np.array([position[one[0]] for one in distinct])
    parts = np.array([[number.get(one, -1) for one in row] for row in placed])
    if group is None:
        return Columns(names, owners, parts, None)
    return Columns(names, owners, parts[group], parts.max(axis=1)[group])


def _with_flows(headers: list[str], naming: Naming) -> list[str]:
    """Write "Bank entries" as "Bank:in", if every header is a station with a flow."""
    readings = [next(splits(header), None) for header in headers]
    if not all(readings) or len(set(readings)) < len(headers):
        return headers
    spelt = []
    for header, (station, flow) in zip(headers, filter(None, readings), strict=True):
        kept = header.endswith((":in", ":out")) or naming.renamed(header, whole=True)[1]
        # The flow may come first, as in "Exits (Bank)".
        station = station if "(" in station or "[" in station else station.rstrip(")]")
        spelt.append(header if kept else f"{station}:{flow}")
    return spelt


def _refuse_repeats(parts: list[_Part | None], headers: list[str], place: str) -> None:
    seen: dict[_Part, int] = {}
    for at, part in enumerate(parts):
        if part and (earlier := seen.setdefault(part, at)) != at:
            raise FileFormatError(
                f"{place} has more than one column called {part[0]!r}: {headers[earlier]!r} and "
                f"{headers[at]!r}. Rename or remove one."
            )


def _loose(name: str) -> str:
    """Return a name without what typists vary: letter case, spaces and a full stop after a word."""
    return folded(re.sub(r"\.(?!\d)", "", name))


def _doubts(names: list[str], body: Grid, long: bool) -> list[str]:
    """Return warnings about names that no model is there to confirm."""
    doubts = []
    if doubt := encoding_doubt(body, names):
        doubts.append(f"Check the names in {body.source}: {doubt}")
    spelt: dict[str, str] = {}
    if long and (alike := [name for name in names if spelt.setdefault(_loose(name), name) != name]):
        doubts.append(
            f"{body.source} has both {spelt[_loose(alike[0])]!r} and {alike[0]!r}, which are kept "
            "apart. Pass a model to match the spellings to its stations."
        )
    return doubts
