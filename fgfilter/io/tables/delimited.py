"""Cells from delimited text: its encoding, its separator and its quotes."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import FileFormatError
from .encodings import Knows, decodes, likely_encoding
from .grid import MAX_CELLS, Grid, Row, gather, past_limit

# The byte-order marks of UTF-32 begin with those of UTF-16, so they are tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# Where two separators fit equally well the comma is not chosen, as it may be a decimal mark.
_SEPARATORS = "\t;|,"
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*\s*', re.IGNORECASE)
_SAMPLE_BYTES = 1 << 22
_SAMPLE_LINES = 200
_END = "\0"


def read_text(
    content: bytes,
    source: str,
    encoding: str | None,
    decimal: str | None,
    knows: Knows | None = None,
) -> Grid:
    """Split text into cells. With no byte-order mark or `encoding`, try UTF-8, then cp1252.

    Advice on the encoding prefers one that gives names that the caller `knows`.
    """
    encoding = _marked_encoding(content, encoding)
    head = content[:_SAMPLE_BYTES].decode(encoding or "utf-8", errors="replace")
    sample = list(itertools.islice(io.StringIO(head, newline=""), _SAMPLE_LINES))
    declared = _DECLARED.fullmatch(sample[0]) if sample else None
    separator = declared[1] if declared else _separator(sample, decimal)
    _check_cells(content, separator, source)

    guessed = encoding is None and not decodes(content, "utf-8")
    encoding = encoding or ("cp1252" if guessed else "utf-8")
    _check_decodes(content, encoding, source, guessed, knows)
    lines = io.TextIOWrapper(io.BytesIO(content), encoding, newline="")
    rows = _rows(lines, separator, source)
    if declared:
        next(rows, None)  # The line that names the separator is no part of the table.
    other = likely_encoding(content, knows, besides="cp1252") if guessed else ""
    return replace(gather(rows, source), separator=separator, guessed=other)


def _marked_encoding(content: bytes, given: str | None) -> str | None:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    if given is None:
        # In UTF-16, every other byte of Latin text is 0.
        even = content[0:200:2]
        odd = content[1:200:2]
        for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
            if high.count(0) > len(high) / 3 > low.count(0):
                return encoding
    return given


def _check_decodes(
    content: bytes, encoding: str, source: str, guessed: bool, knows: Knows | None
) -> None:
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _last_line(content[: error.start].decode(encoding, errors="replace"))
        raise FileFormatError(
            f"Cannot read {source}: line {line} is not {'utf-8 or ' * guessed}{encoding} text. "
            f"Name its encoding, such as encoding={likely_encoding(content, knows)!r}."
        ) from error
    if (at := text.find("\0")) >= 0:
        raise FileFormatError(
            f"Cannot read {source}: line {_last_line(text[:at])} has a zero byte, so it is not "
            "text. Save it as CSV or xlsx, or name its encoding, such as encoding='utf-16-le'."
        )


def _last_line(text: str) -> int:
    return 1 + max(text.count("\n"), text.count("\r"))


def _separator(sample: list[str], decimal: str | None) -> str:
    """Return the separator that gives the most lines the same number of cells."""

    def agreement(separator: str) -> int:
        widths: Counter[int] = Counter()
        with suppress(csv.Error):
            for cells in csv.reader(sample, delimiter=separator, skipinitialspace=True):
                widths[len(cells)] += len(cells) > 1
        return max(widths.values(), default=0)

    best = max(_SEPARATORS, key=agreement)
    # In a single column of numbers such as 1,5 the comma separates nothing.
    one_column = decimal == "," and best == "," and bool(sample) and "," not in sample[0]
    if one_column and all(re.fullmatch(r"[-+\d.]*,?\d*\s*", line) for line in sample[1:]):
        return ";"
    return best if agreement(best) else ","


def _check_cells(content: bytes, separator: str, source: str) -> None:
    """Count the cells without splitting them, to refuse a huge table at once."""
    if len(content) <= MAX_CELLS:
        return
    data = np.frombuffer(content, dtype=np.uint8)
    cells = 0
    line_end = ord("\n" if b"\n" in content else "\r")
    for start in range(0, len(data), _SAMPLE_BYTES):
        chunk = data[start : start + _SAMPLE_BYTES]
        cells += int(np.count_nonzero((chunk == ord(separator)) | (chunk == line_end)))
        if cells > MAX_CELLS:
            raise past_limit(source, MAX_CELLS, "cells")


def _rows(lines: Iterable[str], separator: str, source: str) -> Iterator[Row]:
    # A strict reader refuses a space after a closing quote, and a lax one lets an open quote
    # swallow the rest of the file. So read laxly, with a marker line added at the end: if the
    # marker is not read as a row of its own, a quote was left open.
    reader = csv.reader(itertools.chain(lines, [_END]), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if cells and cells[-1].endswith(_END):
                if cells == [_END] and reader.line_num == line:
                    return
                raise FileFormatError(f"Line {line} of {source} opens a quote that never closes.")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(
            f"Line {line} of {source} has a quote that never closes, or a huge cell: {error}."
        ) from error
