"""Find the table among the titles, totals and notes around it."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import FileFormatError
from ..tables.grid import Grid
from ..tables.numbers import is_missing, is_number
from ..tables.words import flow_of, folded, is_summary, role_of
from .dates import is_date
from .factor_names import Factors

_HEADER_ROWS = 100
"""The header is looked for among this many of the first rows."""
_NOTE = re.compile(r"[*#\u00a9\u2020]+(?!n/?a$)|(?:sources?|notes?|quelle|fuente)\s*:", re.I)


class Table(NamedTuple):
    """A header, where it is in the file, and the rows under it."""

    header: list[str]
    place: str
    body: Grid


def find_table(
    grid: Grid,
    factors: Factors | None,
    names: Sequence[str] = (),
    flows: Mapping[str, str] | None = None,
) -> Table:
    """Return the header, and the rows from the first that has a cell to the last before notes.

    `names` are columns that the caller expects, and `flows` the caller's words for "in" and "out".
    """
    filled = np.count_nonzero(grid.codes, axis=1)
    rows = np.flatnonzero(filled)
    empty = FileFormatError(f"{grid.source} needs a header and at least one row of counts.")
    if len(rows) < 2:
        raise empty
    flow_by_word = {folded(word): flow for flow, word in (flows or {}).items()}

    def flow(text: str) -> str | None:
        return flow_by_word.get(folded(text)) or flow_of(text)

    upper = rows[:_HEADER_ROWS].tolist()
    top = 0 if grid.unit == "Row" else _named_row(grid, upper, names, flow)
    top = _header_row(grid, upper, filled, factors) if top is None else top
    header = grid.row(top)
    dates = [cell for cell in header if is_date(cell) and not _known(cell, factors)]
    if dates and not (names and len(dates) > 1):
        advice = "Add a header, or pass header=False."
        if len(dates) > 1:
            advice = (
                "Give each time a row, not a column: pass transpose=True, or name the column of "
                "stations with station=."
            )
        raise grid.fault(top, f"should name the columns, but has the date {dates[0]!r}. {advice}")
    if above := rows[rows < top].tolist():
        header = _with_stations(header, grid.row(above[-1]), flow)

    below = rows[rows > top]
    end = len(below)
    dated = bool(end) and any(map(is_date, grid.row(below[0])[:10]))
    width = max(at for at, name in enumerate(header) if name) + 1
    while end > 1 and _is_note(grid, below[end - 1], below[0], width, dated, factors):
        end -= 1
    if not end:
        raise empty
    body = grid.rows(slice(top + 1, below[end - 1] + 1))
    if not all(is_number(name) for name in header if name):
        # Pages and files that were joined repeat the header.
        repeats = (body.codes == grid.codes[top]).all(axis=1)
        body = body.rows(~repeats) if repeats.any() else body
    if not body.codes.any():
        raise empty
    return Table(header, grid.place(top), body)


def headless_table(grid: Grid) -> Table:
    """Return all the rows, under the numbers of their columns from 0."""
    rows = np.flatnonzero(grid.codes.any(axis=1))
    if not len(rows):
        raise FileFormatError(f"{grid.source} needs at least one row of counts.")
    width = int(np.flatnonzero(grid.codes.any(axis=0))[-1]) + 1
    header = [str(at) if at < width else "" for at in range(grid.codes.shape[1])]
    return Table(header, grid.source, grid.rows(slice(int(grid.unit == "Row"), rows[-1] + 1)))


def _named_row(
    grid: Grid, rows: list[int], names: Sequence[str], flow: Callable[[str], str | None]
) -> int | None:
    """Return the row with most of the names, or the one under it if that repeats the flows."""
    wanted = {folded(name) for name in names if not name.isdecimal()}
    if not wanted:
        return None
    scores = {}
    for row in rows:
        cells = [cell for cell in grid.row(row)[:1000] if cell]
        # A row of data has a flow's word, but numbers beside it.
        hits = wanted.intersection(map(folded, cells))
        if len(cells) > 1 and (not all(map(flow, hits)) or not any(map(is_number, cells))):
            scores[row] = (len(hits), len(cells))
    top = max(scores, key=scores.__getitem__, default=None)
    if top is None or not scores[top][0]:
        return None
    if top + 1 < len(grid):
        under = [cell for cell in grid.row(top + 1)[:1000] if cell]
        if sum(bool(flow(cell)) for cell in under) > 1 and not any(map(is_number, under)):
            return top + 1
    return top


def _known(cell: str, factors: Factors | None) -> bool:
    return factors is not None and factors.knows(cell)


def _header_row(grid: Grid, rows: list[int], filled: np.ndarray, factors: Factors | None) -> int:
    """Return the fullest row that has the words of a header, or else the first full row."""
    usual = float(np.median(filled[rows[len(rows) // 2 :]]))
    margin = int(grid.codes[rows[len(rows) // 2 :]].any(axis=0).argmax())
    # The column of labels often has no name.
    sizes = {row: filled[row] + (not grid.codes[row, margin]) for row in rows}
    full = [row for row in rows if sizes[row] > usual / 2] or rows
    # `best` has the usual words of a header. `worded` is the first full row that is not data.
    best: int | None = None
    worded: int | None = None
    data_since_best = False
    for row in full:
        cells = [cell for cell in grid.row(row) if cell][:20]
        names = [cell for cell in cells if not is_number(cell)]
        dated = any(map(is_date, names))
        data = dated or len(names) < len(cells) or any(map(is_missing, cells))
        if data and best is not None and sizes[best] >= usual:
            data_since_best = True
        if worded is None and not data and sizes[row] >= usual:
            worded = row
        # A title such as "Period,October" looks like a header. Prefer one as wide just below it.
        tie = not data and not data_since_best
        fuller = best is None or sizes[row] + tie > sizes[best]
        if fuller and not dated and _has_header_words(names, len(cells), factors):
            best = row
    if best is not None and (worded is None or sizes[best] >= usual or worded < best):
        return best
    return full[0] if worded is None or (best is None and sizes[full[0]] >= usual) else worded


def _has_header_words(names: list[str], cells: int, factors: Factors | None) -> bool:
    roles = [role_of(name) for name in names if not name.endswith(":")]
    if {"date", "time", "hour"} & set(roles):
        return True
    usual = sum(_known(name, factors) or bool(re.search(r":(in|out)$", name)) for name in names)
    return 2 * (usual + sum(role in ("in", "out") for role in roles)) > cells


def _with_stations(
    header: list[str], above: list[str], read_flow: Callable[[str], str | None]
) -> list[str]:
    """Join a header of two rows: stations or hours, each over its entries and its exits."""
    flows = [read_flow(name) for name in header]
    columns = [at for at, flow in enumerate(flows) if flow]
    if len(columns) < 2 or not above[columns[0]] or len(set(flows) - {None}) == len(columns):
        return header
    joined = [name or over for name, over in zip(header, above, strict=True)]
    station = ""
    for at in columns:
        station = above[at] or station
        joined[at] = f"{station}:{flows[at]}"
    return joined


def _is_note(
    grid: Grid, row: int, top: int, width: int, dated: bool, factors: Factors | None
) -> bool:
    """Return whether a row at the foot of the file is a total or a note, unlike the row `top`."""
    first, *rest = (cell for cell in grid.row(row) if cell)
    if _known(first, factors) or is_date(first) or is_missing(first):
        return False
    if is_summary(first) and not any(map(is_date, rest[:10])):
        return True
    if _NOTE.match(first) and not grid.codes[row, :width].all():
        return True
    if not re.search(r"[^\W\d]{3}", first):
        return False
    extra_words = len(first.split()) - len(next(filter(None, grid.row(top))).split())
    short = grid.lengths[row] < width
    apart = grid.lines[row] - grid.lines[row - 1] > 1 or not grid.codes[row - 1].any()
    if any(is_number(cell) or is_date(cell) for cell in rest):
        prose = first.endswith(":") or (short and extra_words > 2)
        return not re.search(r"\d:\d", first) and len(rest) == 1 and (prose or (dated and apart))
    if re.fullmatch(r"\w+ \d\d?:\d\d(:\d\d)?", first):
        return False
    return bool(dated or short or apart or (width > 1 and extra_words > 1))
