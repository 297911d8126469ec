"""The network in a table of pairs of stations, or in an adjacency matrix."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import networkx as nx
import numpy as np

from ...errors import listing
from ..tables.grid import Grid
from ..tables.numbers import is_missing, is_number, number, without_point_zero
from ..tables.words import folded, role_of
from .records import Columns, Record, stations_from
from .report import Report, quoted
from .stations import NAME_KEYS, plain

Link = tuple[str, str]

_NOUN = "(?:station|stop|node|vertex)"
_REST = f"{_NOUN}?(?:id|code|name)?"
_ENDS = [
    (f"{_NOUN}?{first}{_REST}", f"{_NOUN}?{second}{_REST}")
    for first, second in (
        ("(?:from|source|src|origin|start)", "(?:to|target|dst|dest(?:ination)?|end)"),
        (f"{_NOUN}(?:id)?[1a]", f"{_NOUN}(?:id)?[2b]"),
    )
]
_ID_HEADINGS = ("id", "station_id", "stop_id", "node_id", "code", "station_code", "stop_code")
_ADVICE = (
    "Give it columns headed 'from' and 'to', or make it a square matrix with the same stations "
    "across the top and down the side."
)
_LARGEST_PLAUSIBLE_CLIQUE = 4


def station_table(grid: Grid, report: Report) -> Columns:
    """Return a table of stations, without a row of group names above its header."""
    if len(grid) > 2 and not all(grid.row(0)):
        known = {*map(plain, _ID_HEADINGS), *NAME_KEYS}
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
    ends = _headed_ends(grid.row(0))
    if ends is None and (matrix := _matrix(grid, table, report)):
        ids, body = matrix
        links = _matrix_links(ids, body, report)
    else:
        matrix = None
        links = _pairs(grid, ends, table, report)
        ids = list(dict.fromkeys(end for link in links for end in link))
    links = [(a, b) for a, b in dict.fromkeys(links) if a != b]
    spelt: dict[str, str] = {}
    for id_ in ids:
        if (first := spelt.setdefault(folded(id_), id_)) != id_:
            report.doubt("spelling", f"{quoted(first)} and {quoted(id_)} are read as two stations.")
    if directed is None:
        directed = _is_directed(links, matrix is not None, report)

    records = {id_: Record(0, [id_], {}) for id_ in ids}
    if table is not None:
        records |= _records(table, ids)
    stations, geographic = stations_from(records, names, table.report if table else report)
    network = (nx.DiGraph if directed else nx.Graph)(geographic=geographic)
    network.add_nodes_from(stations.values())
    network.add_edges_from((stations[a][0], stations[b][0]) for a, b in links)
    return network


def _headed_ends(header: Sequence[str]) -> tuple[int, int] | None:
    """Return the columns whose headings say that they are the two ends of a link."""
    for patterns in _ENDS:
        first, second = (
            [at for at, heading in enumerate(header) if re.fullmatch(pattern, plain(heading))]
            for pattern in patterns
        )
        if first and second:
            return first[0], second[0]
    return None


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
    links = [(grid.texts[a], grid.texts[b]) for a, b in body.codes[:, ends].tolist()]
    for link, line in zip(links, body.lines, strict=True):
        if not all(link):
            raise report.refusal("a link needs a station at each end.", line)
    # Files that were joined repeat the header.
    links = [link for link in links if body is grid or link != tuple(header[at] for at in ends)]
    if not links:
        raise report.refusal("it has a header but no links.")
    return links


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
    ids = list(table.texts(table.find(*_ID_HEADINGS) or 0))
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
    links = [(ids[a], ids[b]) for a, b in np.argwhere(linked[body.codes]) if a != b]
    if len(ids) > _LARGEST_PLAUSIBLE_CLIQUE and len(links) > 0.9 * len(ids) * (len(ids) - 1):
        cause = "it links nearly every pair of stations. Does it hold distances or journeys?"
        report.doubt("dense", cause)
    return links


def _is_directed(links: Sequence[Link], matrix: bool, report: Report) -> bool:
    """Tell whether a link that is listed one way only runs one way only."""
    listed = set(links)
    single = sum((b, a) not in listed for a, b in links)
    if not single:
        return False
    directed = matrix or len(links) - single >= 2 * single
    # A matrix with no link both ways may be one triangle of a symmetric one.
    if (single == len(links)) == matrix:
        report.doubt(
            "direction",
            f"{single:,} of its links are listed in one direction only, and are read as "
            f"{'one' if directed else 'two'}-way. If they are not, pass directed={not directed}.",
        )
    return directed


def _records(table: Columns, ids: Sequence[str]) -> dict[str, Record]:
    """Return the rows of a table of stations, by the column that the links refer to."""
    wanted = set(ids)
    id_column = table.find(*_ID_HEADINGS)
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
