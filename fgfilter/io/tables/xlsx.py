"""Cells from one sheet of an xlsx workbook."""

from __future__ import annotations

import copy
import datetime as dt
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any
from xml.parsers import expat

import numpy as np

from ...errors import Cause, FileFormatError, Message, listing, suggestion
from .grid import MAX_BYTES, MAX_CELLS, Grid, Row, gather, past_limit
from .packing import check_parts

_FORMULA = re.compile(rb"[<:]f[ >]")
_UNCALCULATED = re.compile(
    rb"""[<:]calcPr\s[^>]*(?:fullCalcOnLoad\s*=\s*["'](?:1|true)|calcOnSave\s*=\s*["'](?:0|false))"""
)
_ZEROS = (0, dt.time(), dt.timedelta())
"""What a stored 0 becomes, under the formats of numbers, dates and durations."""
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")
"""How a workbook writes a control character, or an underscore that would begin such a code."""
_LAST_ROW = 1_048_576


def read_workbook(content: bytes, source: str, sheet: str | int | None) -> Grid:
    """Read a sheet, given by its name or its number from 0, or else the only one with a table."""
    try:
        has_formulas, uncalculated = _inspect(content, source)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it drops, which hold no counts.
            warnings.filterwarnings("ignore", module="openpyxl")
            values = _chosen(_open(content, cached=True), sheet, source)
            formulas = _open(content, cached=False)[values.title] if has_formulas else None
            rows = _rows(values, formulas, uncalculated, source)
            grid = gather(rows, f"{source} (sheet {values.title!r})")
    except FileFormatError:
        raise
    except Exception as error:
        # openpyxl has no error of its own for a damaged workbook: any type can come out.
        raise FileFormatError(
            f"Cannot read {source} as xlsx: it is damaged or cut short ({error})."
        ) from error
    lengths = np.full(len(grid), grid.codes.shape[1])
    return replace(grid, lengths=lengths, epoch=values.parent.epoch.date())


def _inspect(content: bytes, source: str) -> tuple[bool, bool]:
    """Refuse what is unsafe to hand to openpyxl.

    Return whether there may be formulas, and whether the writer left them to be calculated later.
    """
    check_parts(content, source)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = archive.infolist()
        # zipfile never unpacks more than the size that a part declares.
        if sum(part.file_size for part in parts) > MAX_BYTES:
            raise past_limit(source, MAX_BYTES, "bytes when unpacked")
        if "[Content_Types].xml" not in archive.namelist():
            raise FileFormatError(
                f"Cannot read {source}: it is a zip archive but not an xlsx workbook. Unpack it, "
                "or save it as CSV or xlsx."
            )
        for part in parts:
            with archive.open(part) as file:
                _refuse_entities(file, f"{part.filename} in {source}")
        sheets = (part for part in parts if "worksheets/" in part.filename)
        # openpyxl reports a request to calculate even where the file makes none.
        books = (part for part in parts if part.filename.endswith("workbook.xml"))
        return (
            any(_FORMULA.search(archive.read(part)) for part in sheets),
            any(_UNCALCULATED.search(archive.read(part)) for part in books),
        )


def _refuse_entities(file: IO[bytes], source: str) -> None:
    """Parse up to the first element, since entities can be defined only before it."""
    parser = expat.ParserCreate()
    elements: list[str] = []

    def refuse(*_: object) -> None:
        raise FileFormatError(
            f"Line {parser.CurrentLineNumber} of {source} has a document type, where XML entities "
            "are defined. No spreadsheet needs one: save the workbook again."
        )

    parser.StartDoctypeDeclHandler = refuse
    parser.StartElementHandler = lambda name, _: elements.append(name)
    size = 1024
    try:
        while not elements and (chunk := file.read(size)):
            parser.Parse(chunk)
            size *= 2
        if not elements:
            # From 2.6, expat may hold back the last pieces until it is told that they are the last.
            parser.Parse(b"", True)
    except expat.ExpatError:
        # Pictures and printer settings are not XML.
        return


def _open(content: bytes, cached: bool) -> Any:
    # The import is slow, and most tables are text.
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(content), read_only=True, data_only=cached, keep_links=False
    )


def _all_rows(sheet: Any, values_only: bool) -> Iterator[tuple]:
    """Return a sheet's rows, though some writers declare a size that leaves rows out."""
    sheet = copy.copy(sheet)
    sheet.reset_dimensions()
    return sheet.iter_rows(values_only=values_only)


def _chosen(book: Any, wanted: str | int | None, source: str) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted is None:
        shown = [name for name, sheet in sheets.items() if sheet.sheet_state == "visible"]
        tables = shown
        if len(shown) > 1:
            tables = [name for name in shown if _has_table(sheets[name])]
        if len(tables) > 1:
            remedy = f"Choose one, such as sheet={tables[0]!r}."
            text = f"{source} has tables on the sheets {listing(tables)}. {remedy}"
            raise FileFormatError(Message(text, Cause.SEVERAL_SHEETS, remedy))
        return sheets[(tables or shown or list(sheets))[0]]
    numbered = {str(number): sheet for number, sheet in enumerate(sheets.values())}
    folded = {name.strip().casefold(): sheet for name, sheet in sheets.items()}
    # The text "1" is first a sheet's name, and the number 1 is first its position.
    lookups = (sheets, folded, numbered) if isinstance(wanted, str) else (numbered, sheets)
    for choices in lookups:
        for key in (str(wanted), str(wanted).strip().casefold()):
            if key in choices:
                return choices[key]
    raise FileFormatError(
        f"{source} has no sheet {wanted!r}.{suggestion(wanted, sheets)} Its sheets, numbered "
        f"from 0, are {listing(sheets, most=20)}."
    )


def _has_table(sheet: Any) -> bool:
    """Tell a table from a cover or from notes: it has several rows with numbers."""
    numeric = 0
    for row in itertools.islice(_all_rows(sheet, values_only=True), 200):
        cells = [str(cell) for cell in row if cell is not None]
        numeric += any(re.fullmatch(r"=.*|[-+]?\d[\d.,]*", cell) for cell in cells)
    return numeric > 1


def _cells(values: Any, formulas: Any, source: str) -> Iterator[tuple[int, tuple, tuple]]:
    """Yield each row's number, its cells with their saved values, and what was written in them."""
    written = _all_rows(formulas, values_only=True) if formulas else itertools.repeat(())
    # A sheet that declares too many rows is refused before it is read. Some writers always declare
    # Excel's maximum, so that number is ignored.
    height = (values.max_row or 0) % _LAST_ROW
    for line, (row, raw) in enumerate(
        zip(_all_rows(values, values_only=False), written, strict=False), 1
    ):
        if line > _LAST_ROW:
            raise past_limit(source, _LAST_ROW, "rows in a sheet")
        if len(row) * height > MAX_CELLS:
            raise past_limit(source, MAX_CELLS, "cells")
        yield line, row, raw


def _rows(values: Any, formulas: Any, uncalculated: bool, source: str) -> Iterator[Row]:
    # A writer that calculates nothing stores 0 for each formula, unless it was given the results.
    # A column with any other result was given them, so its zeros are trusted.
    given: set[int] = set()
    if formulas and uncalculated:
        for _, row, raw in _cells(values, formulas, source):
            results = ((at, row[at].value) for at, text in enumerate(raw) if _is_formula(text))
            given.update(at for at, value in results if value not in (None, *_ZEROS))
    for line, row, raw in _cells(values, formulas, source):
        cells = [_content(cell, values.parent.epoch) for cell in row]
        for at, formula in enumerate(raw):
            # A formula that was never calculated is not an empty cell. One that gave "" is.
            absent = formula is not None and row[at].value is None and row[at].data_type != "str"
            doubted = uncalculated and at not in given and _is_formula(formula)
            if absent or (doubted and row[at].value in _ZEROS):
                cells[at] = formula if isinstance(formula, str) else "="
        yield line, cells or [""]


def _is_formula(written: object) -> bool:
    # openpyxl gives the formula of an array or a data table as an object, with the range it fills.
    return written.startswith("=") if isinstance(written, str) else hasattr(written, "ref")


def _content(cell: Any, epoch: dt.datetime) -> str | float:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str | bool):
        return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), str(value))
    if isinstance(value, int | float):
        if value != int(value):
            return float(value)
        # The format 000 is how a spreadsheet shows 007.
        shape = cell.number_format
        return str(int(value)).zfill(0 if shape.strip("0") else len(shape))
    if isinstance(value, dt.datetime):
        # A clock time of 24:00 or more comes back as a day at the start of Excel's calendar,
        # which is in 1900 or, as on older Macs, in 1904.
        if value.year == epoch.year == 1904:
            return _clock(value - epoch)
        if value.year <= 1900:
            return _clock(value - dt.datetime(1899, 12, 31))
        # Days are stored as floats, so a series filled by adding drifts by milliseconds.
        return (value + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(value, dt.time):
        return _clock(dt.datetime.combine(dt.date.min, value) - dt.datetime.min)
    if isinstance(value, dt.timedelta):
        return _clock(value)
    return str(value)


def _clock(since_midnight: dt.timedelta) -> str:
    minutes, seconds = divmod(round(since_midnight.total_seconds()), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
