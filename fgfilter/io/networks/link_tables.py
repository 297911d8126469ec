"""The network in a table of pairs of stations, or in an adjacency matrix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np

from ...errors import listing
from ..tables.grid import Grid
from ..tables.numbers import is_missing, is_number, number, without_point_zero
from ..tables.words import folded, role_of
from .links import Link, add_links, end_headings, is_directed
from .records import Columns, Record, stations_from
from .report import Report, quoted
from .stations import ID_KEYS, NAME_KEYS, plain

_ADVICE = (
    "Give it columns headed 'from' and 'to', or make it a square matrix with the same stations "
    "across the top and down the side."
)
_LARGEST_PLAUSIBLE_CLIQUE = 4
_PLAIN_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(\.[0-9]+)?")


def station_table(grid: Grid, report: Report) -> Columns:
    """Return a table of stations, without a row of group names above its header."""
    if len(grid) > 2 and not all(grid.row(0)):
        known = {*ID_KEYS, *NAME_KEYS}
        above, below = (known.intersection(map(plain, grid.row(row))) for row in (0, 1))
        if below and not above:
            grid = grid.rows(slice(1, None))
    return Columns(grid, report)


def read_links(
    grid: Grid, table: Columns | None, names: str | None, directed: bool | None, report: Report
) -> nx.Graph:
    """Return the network in `grid`. `table` has a row for each station."""
    if grid.codes.shape[1] < 2:
        raise report.refusal(f"it is not GraphML, and as a table it has one column. {_ADVICE}")
    ends = end_headings(grid.row(0))
    if ends is None and (matrix := _matrix(grid, table, report)):
        ids, body = matrix
        links = _matrix_links(ids, body, report)
    else:
        matrix = None
        links = _pairs(grid, ends, table, report)
        ids = list(dict.fromkeys(end for link in links for end in link[:2]))
    links = [link for link in links if link.origin != link.destination]
    spelt: dict[str, str] = {}
    for id_ in ids:
        if (first := spelt.setdefault(folded(id_), id_)) != id_:
            report.doubt("spelling", f"{quoted(first)} and {quoted(id_)} are read as two stations.")
    if directed is None:
        directed = is_directed(links, matrix is not None, report)

    records = {id_: Record(0, [id_], {}) for id_ in ids}
    if table is not None:
        records |= _records(table, ids)
    stations, geographic = stations_from(records, names, table.report if table else report)
    network = (nx.DiGraph if directed else nx.Graph)(geographic=geographic)
    network.add_nodes_from(stations.values())
    add_links(network, [Link(stations[a][0], stations[b][0], cells) for a, b, cells in links])
    return network


def _pairs(
    grid: Grid, ends: tuple[int, int] | None, table: Columns | None, report: Report
) -> list[Link]:
    header = grid.row(0)
    if ends is not None:
        body = Columns(grid, report).body
    else:
        ends = (0, 1)
        body = grid
        first, second = ({grid.texts[code] for code in grid.codes[1:, at]} for at in ends)
        known = first | second | set(table.body.texts if table else ())
        headless = any(cell in known for cell in header[:2]) or all(map(is_number, header[:2]))
        # In any line of three stations, one is at both ends of a link.
        joined = len(grid) < 3 or (first | {header[0]}) & (second | {header[1]})
        if not (all(header[:2]) and joined and (headless or len(header) == 2)):
            start = listing(cell[:40] for cell in header)
            raise report.refusal(
                f"it is not GraphML, and as a table it begins {start}, "
                f"which shows neither pairs of stations nor a matrix. {_ADVICE}"
            )
        if not headless:
            cause = f"{listing(header)} is taken as a header. If it is a link, add 'from,to' above."
            report.doubt("header", cause, grid.lines[0])
            body = grid.rows(slice(1, None))
    pairs = [(grid.texts[a], grid.texts[b]) for a, b in body.codes[:, ends].tolist()]
    for pair, line in zip(pairs, body.lines, strict=True):
        if not all(pair):
            raise report.refusal("a link needs a station at each end.", line)
    # Files that were joined repeat the header.
    headings = header[ends[0]], header[ends[1]]
    rows = [row for row, pair in enumerate(pairs) if body is grid or pair != headings]
    if not rows:
        raise report.refusal("it has a header but no links.")
    columns = {
        heading: _values([grid.texts[code] for code in body.codes[rows, at]])
        for at, heading in enumerate(header)
        if heading and at not in ends and body is not grid
    }
    links = []
    for at, row in enumerate(rows):
        cells = {heading: values[at] for heading, values in columns.items() if values[at] != ""}
        links.append(Link(*pairs[row], cells))
    return links


def _values(cells: list[str]) -> list[Any]:
    """Return a column as numbers if it has only those, and otherwise as text.

    Examples
    --------
    >>> _values(["1", "2.5", ""]), _values(["1", "007"]), _values(["1.1", "1.10"])
    ([1, 2.5, ''], ['1', '007'], ['1.1', '1.10'])
    """
    value_of: dict[str, Any] = {"": ""}
    for cell in set(cells) - {""}:
        if not (match := _PLAIN_NUMBER.fullmatch(cell)):
            return cells
        value_of[cell] = float(cell) if match[1] else int(cell)
    if len(set(value_of.values())) < len(value_of):
        return cells
    return [value_of[cell] for cell in cells]


def _matrix(grid: Grid, table: Columns | None, report: Report) -> tuple[list[str], Grid] | None:
    """Return the stations of a matrix and its cells, in the same order both ways."""
    height, width = grid.codes.shape
    top = grid.row(0)
    side = [grid.texts[code] for code in grid.codes[1:, 0]]

    def cells(first_row: int, columns: Sequence[int]) -> Grid:
        body = grid.rows(slice(first_row, None))
        return replace(body, codes=body.codes[:, columns])

    # R leaves out the cell in the corner.
    across = top[1:] if top[-1] else top[:-1]
    if len(set(map(folded, side))) == len(side):
        spelt = {folded(id_): id_ for id_ in side}
        across = [spelt.get(folded(id_), id_) for id_ in across]
    labelled = width > 2 and not (is_number(top[0]) and top[-1])
    if labelled and set(side) == set(across):
        if len(set(side)) < max(len(side), len(across)) or not all(side):
            raise report.refusal("each row and column of a matrix needs a station of its own.")
        column = {id_: at for at, id_ in enumerate(across, start=1)}
        return side, cells(1, [column[id_] for id_ in side])
    if labelled and (not top[0] or len(set(side) & set(across)) > max(2, width / 2)):
        odd = listing(sorted(set(side) ^ set(across)))
        raise report.refusal(f"as a matrix, it has a row or a column but not both for {odd}.")

    first_row = height - width
    if width < 3 or first_row not in (0, 1) or (first_row and len(set(top)) < width):
        return None
    body = cells(first_row, range(width))
    # Three rows of "1,2,5" are more likely pairs with a length than a matrix.
    regular = len(set(body.codes.diagonal())) == 1 or (body.codes == body.codes.T).all()
    if not regular or not all(is_number(cell) or is_missing(cell) for cell in body.row(0)):
        return None
    if first_row or table is None:
        return (top if first_row else [str(at) for at in range(width)]), body
    ids = list(table.texts(table.find(*ID_KEYS) or 0))
    if not len(ids) == len(set(ids) - {""}) == width:
        raise table.report.refusal(
            f"the matrix has {width} rows and no names, so this table needs {width} different "
            "stations, in the same order."
        )
    return ids, body


def _matrix_links(ids: Sequence[str], body: Grid, report: Report) -> list[Link]:
    linked = np.zeros(len(body.texts), dtype=bool)
    for code in np.unique(body.codes):
        text = body.texts[code]
        if is_missing(text) or text.lower() in ("false", "inf"):
            continue
        value = 1 if text.lower() == "true" else number(text, "," if "," in text else ".")
        if value is None or value < 0:
            row, column = np.argwhere(body.codes == code)[0]
            raise report.refusal(
                f"the matrix has {quoted(text)} under {quoted(ids[column])}. Write a number above "
                "0 for a link, and 0 or nothing for none.",
                body.lines[row],
            )
        linked[code] = value > 0
    links = [Link(ids[a], ids[b], {}) for a, b in np.argwhere(linked[body.codes]) if a != b]
    if len(ids) > _LARGEST_PLAUSIBLE_CLIQUE and len(links) > 0.9 * len(ids) * (len(ids) - 1):
        cause = "it links nearly every pair of stations. Does it hold distances or journeys?"
        report.doubt("dense", cause)
    return links


def _records(table: Columns, ids: Sequence[str]) -> dict[str, Record]:
    """Return the rows of a table of stations, by the column that the links refer to."""
    wanted = set(ids)
    id_column = table.find(*ID_KEYS)
    # One of the two files may have exported its ids as floats.
    spelt = {without_point_zero(id_): id_ for id_ in ids}
    columns = [
        [
            text if text in wanted else spelt.get(without_point_zero(text), text)
            for text in table.texts(at)
        ]
        for at in range(len(table.header))
    ]
    matches = [len(wanted.intersection(column)) for column in columns]
    key = max(range(len(matches)), key=lambda at: (matches[at], at == id_column))
    if not matches[key]:
        raise table.report.refusal(f"no column has the stations of the links: {listing(ids)}.")
    if table.header[key] in wanted:
        raise table.report.refusal("it needs a header, such as 'id,name,lon,lat'.")
    records = table.records(np.array(columns[key], dtype=object))
    for id_ in [id_ for id_ in records if id_ not in wanted]:
        cells = [cell for cell in records[id_].cells.values() if cell]
        if role_of(cells[0]) == "total":
            del records[id_]
        elif len(cells) == 1 and len(table.header) > 2:
            cause = f"{quoted(id_)} has no link and is alone in its row, so it is left out."
            table.report.doubt("note", cause, records.pop(id_).line)
    if absent := [id_ for id_ in ids if id_ not in records]:
        table.report.doubt("absent", f"it has no name or position for {listing(absent)}.")
    if id_column is not None and id_column != key:
        for record in records.values():
            record.ids[:0] = {record.cells[table.header[id_column]]} - {"", *record.ids}
    return records
