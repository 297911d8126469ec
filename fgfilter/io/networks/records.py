"""Tables with a header, and the stations that their rows describe."""

from __future__ import annotations

import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...errors import listing, suggestion
from ..tables.delimited import read_text
from ..tables.encodings import decodes, encoding_doubt
from ..tables.grid import Grid
from ..tables.packing import ZIP
from ..tables.xlsx import read_workbook
from .report import Report, quoted
from .stations import NAME_KEYS, made_distinct, plain, station_positions


class Record(NamedTuple):
    """A station's row: its line, its ids, and its cells by the heading of their column."""

    line: int
    ids: list[str]
    cells: dict[str, str]


def read_cells(
    content: bytes, report: Report, encoding: str | None, exact_ids: bool = False
) -> Grid:
    """Return a table's cells, without empty rows and columns or the titles above it.

    Unless `exact_ids` is set, ``7.0`` becomes ``7`` where the table has both.
    """
    if content.startswith(ZIP):
        grid = read_workbook(content, report.source, None)
    else:
        # One option serves several files, of which some may be UTF-8 after all.
        if encoding and decodes(content, "utf-8"):
            encoding = None
        grid = read_text(content, report.source, encoding, None)
        if doubt := encoding_doubt(grid, grid.texts):
            report.doubt("encoding", doubt)
    grid = replace(grid, texts=_spelt_alike(grid.texts, exact_ids))
    filled = np.count_nonzero(grid.codes, axis=1)
    if not filled.any():
        raise report.refusal("the file is empty.")
    filled[: np.argmax(filled > 1)] = 0  # Lines of one cell above the header are titles.
    if not filled.all():
        grid = grid.rows(filled > 0)
    used = grid.codes.any(axis=0)
    return grid if used.all() else replace(grid, codes=grid.codes[:, used])


def _spelt_alike(texts: list[str], exact_ids: bool) -> list[str]:
    """Give one spelling to accents and spaces, and to an id that was exported as a float."""
    whole = {f"{text}.0": text for text in texts if text.isdecimal() and not exact_ids}
    return [
        whole.get(text) or unicodedata.normalize("NFC", text.replace("\xa0", " ")) for text in texts
    ]


class Columns:
    """The rows under a header. A column is found by its heading, in any case or punctuation."""

    def __init__(self, grid: Grid, report: Report) -> None:
        self.header = grid.row(0)
        self.body = grid.rows(slice(1, None))
        self.report = report
        self._texts = np.array(grid.texts, dtype=object)
        width = 1 + max(at for at, heading in enumerate(self.header) if heading)
        for line in self.body.lines[self.body.codes[:, width:].any(axis=1)]:
            cause = "it has more cells than the header. Put quotes round a name with a separator."
            report.doubt("width", cause, line)

    def find(self, *headings: str) -> int | None:
        """Return the position of the first of these columns that the table has."""
        keys = [plain(heading) for heading in self.header]
        return next((keys.index(key) for key in map(plain, headings) if key in keys), None)

    def texts(self, column: int) -> np.ndarray:
        """Return the cells (R,) of a column."""
        return self._texts[self.body.codes[:, column]]

    def required(self, heading: str) -> np.ndarray:
        """Return the cells (R,) of a column that the table must have."""
        if (column := self.find(heading)) is None:
            cause = f"it has no column {heading!r}. Its columns are {listing(self.header, 12)}."
            raise self.report.refusal(cause)
        return self.texts(column)

    def optional(self, heading: str) -> np.ndarray:
        """Return the cells (R,) of a column, which are empty if the table lacks it."""
        column = self.find(heading)
        return np.full(len(self.body), "", dtype=object) if column is None else self.texts(column)

    def records(self, ids: np.ndarray) -> dict[str, Record]:
        """Return the rows by their `ids` (R,). An id may come again only under the same name."""
        by_id: dict[str, Record] = {}
        for row, id_ in enumerate(ids):
            cells = dict(zip(self.header, self.body.row(row), strict=True))
            record = Record(int(self.body.lines[row]), [id_], cells)
            first = by_id.setdefault(id_, record) if id_ else record
            if first is not record and _name(first) != _name(record):
                raise self.report.refusal(
                    f"a different station on line {first.line} already has the id {quoted(id_)}. "
                    "Give each its own.",
                    record.line,
                )
        return by_id


def stations_from(
    records: Mapping[str, Record], names: str | None, report: Report
) -> tuple[dict[str, tuple[str, dict[str, Any]]], bool]:
    """Return the node and the attributes for each id, and whether positions are in degrees."""
    lines = {id_: record.line for id_, record in records.items()}
    cells = {id_: record.cells for id_, record in records.items()}
    positions, geographic = station_positions(lines, cells, graph={}, drawn={}, report=report)
    node_of = station_names(records, names, report)

    stations = {}
    for id_, record in records.items():
        attributes: dict[str, Any] = {"ids": record.ids, "name": _name(record) or id_}
        # Exports write zeros for a place that nobody has surveyed.
        if id_ in positions and not (geographic and positions[id_] == (0, 0)):
            attributes["pos"] = positions[id_]
        stations[id_] = node_of[id_], attributes
    return stations, geographic


def station_names(
    records: Mapping[str, Record], names: str | None, report: Report
) -> dict[str, str]:
    """Return the node for each id. A station with no name keeps its id."""
    lines = {id_: record.line for id_, record in records.items()}
    cells = {id_: record.cells for id_, record in records.items()}
    if names is None:
        texts = dict.fromkeys(records, "")
    elif names == "auto":
        texts = {id_: _name(record) for id_, record in records.items()}
    else:
        headings = list(dict.fromkeys(heading for row in cells.values() for heading in row))
        if names not in headings:
            hint = suggestion(names, headings) or f" They have {listing(headings, 12) or 'none'}."
            raise report.refusal(f"the stations have no column {names!r} to name them by.{hint}")
        texts = {id_: row.get(names, "") for id_, row in cells.items()}
    return made_distinct({id_: text or id_ for id_, text in texts.items()}, lines, report)


def _name(record: Record) -> str:
    cells = {plain(heading): cell for heading, cell in record.cells.items()}
    names = (cells.get(key, "") for key in (*NAME_KEYS, "station", "stop"))
    return " ".join(next(filter(None, names), "").split())
