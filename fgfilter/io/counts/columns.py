"""Name the columns of the result, and place each count of the file among them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...errors import Cause, FileFormatError, Message, listing
from .column_roles import Layout
from .factor_names import Factors, tidy
from .grid import Grid
from .table import Table
from .words import flow_of, folded, role_of


class Columns(NamedTuple):
    """Where the counts go.

    Attributes
    ----------
    names : the columns of the result.
    positions : (R, V), or (1, V) in a wide table: the place in `names` of each count.
    series : (R,) in a long table, a number for each row's station and direction.
    """

    names: list[str]
    positions: np.ndarray
    series: np.ndarray | None


def place_columns(
    table: Table, body: Grid, layout: Layout, factors: Factors | None, notes: list[str]
) -> Columns:
    """Match the headers of a wide table, or the stations of a long one, to the factors."""
    headers = [table.header[at] for at in layout.values]

    def name(text: str, flow: str | None, place: str) -> str:
        if factors is None:
            return tidy(text) if flow is None else f"{tidy(text)}:{flow}"
        garbled = body.guessed and not text.isascii()
        hint = " If it is garbled, name the encoding, such as encoding='cp1250'." * garbled
        return factors.match(text, flow, place, hint)

    if layout.station is None:
        found = [[name(header, None, table.place) for header in headers]]
        _refuse_repeats(found[0], headers, table.place)
        names, group = found[0], None
    else:
        keys = [at for at in (layout.station, layout.direction) if at is not None]
        cells, group, first = body.distinct(keys)
        flows = [role if role in ("in", "out") else None for role in map(role_of, headers)]
        found = []
        for (station, *direction), row in zip(cells, first.tolist(), strict=True):
            if not station:
                raise body.fault(row, "has no station. Fill it in, or remove the line.")
            if direction and (flows := [flow_of(direction[0])]) == [None]:
                raise body.fault(row, f"has the direction {direction[0]!r}. Write 'in' or 'out'.")
            found.append([name(station, flow, body.place(row)) for flow in flows])
        # Sorted, so that the order of the rows cannot change the table.
        names = sorted({n for row in found for n in row}, key=lambda n: (n.endswith(":out"), n))

    if factors is None:
        notes += _doubts(names, body, long=group is not None)
    else:
        present, names = set(names), list(factors.nodes)
        if absent := [name for name in names if name not in present]:
            note = f"{body.source} has no counts for {listing(absent, most=20)}. They stay missing."
            notes.append(Message(note, Cause.ABSENT_COLUMNS))
    position = {name: at for at, name in enumerate(names)}
    positions = np.array([[position[name] for name in row] for row in found])
    if group is None:
        return Columns(names, positions, None)
    return Columns(names, positions[group], positions[group, 0])


def _refuse_repeats(names: list[str], headers: list[str], place: str) -> None:
    seen: dict[str, int] = {}
    for at, name in enumerate(names):
        if (earlier := seen.setdefault(name, at)) != at:
            raise FileFormatError(
                f"{place} has more than one column called {name!r}: {headers[earlier]!r} and "
                f"{headers[at]!r}. Rename or remove one."
            )


def _doubts(names: list[str], body: Grid, long: bool) -> list[str]:
    """Return warnings about names that no model is there to confirm."""
    doubts = []
    if body.guessed and (foreign := [name for name in names if not name.isascii()]):
        doubts.append(
            f"{body.source} is not UTF-8, so it is read as cp1252. If {foreign[0]!r} is garbled, "
            "name the encoding, such as encoding='cp1250'."
        )
    spelt: dict[str, str] = {}
    if long and (alike := [name for name in names if spelt.setdefault(folded(name), name) != name]):
        doubts.append(
            f"{body.source} has both {spelt[folded(alike[0])]!r} and {alike[0]!r}, which are kept "
            "apart. Pass a model to match the spellings to its stations."
        )
    return doubts
