"""The cells of a table, with each distinct text held once so that it is parsed once."""

from __future__ import annotations

import datetime as dt
import itertools
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...errors import FileFormatError
from .words import role_of

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 200_000

EPOCH_1900 = dt.date(1899, 12, 30)
"""The day that most spreadsheets count their day numbers from."""

Row = tuple[int, Sequence[str | float]]


@dataclass(frozen=True)
class Grid:
    """Rows of cells.

    Attributes
    ----------
    source : the file, as messages name it.
    codes : (R, C) positions in `texts`. 0 is the empty cell.
    texts : the distinct cells, without the spaces around them.
    typed : the codes of the fractions that the file holds as numbers, with no decimal mark.
    lines : (R,) where each row begins in the file, from 1.
    lengths : (R,) how many cells each row had in the file.
    separator : what separates the cells, or None in a spreadsheet.
    guessed : if the encoding is a guess, the one to suggest in its place.
    unit : what `lines` counts: "Line", "Column" when transposed, or "Row" under a fixed header.
    epoch : the date of day number 0, which a workbook may put in 1904.
    zones : by their codes, the time zones of the cells that the file holds as times with a zone.
    index : the headers of the columns that the file marks as labels of its rows, and not as data.
    categorical : the headers of those that it marks as categories.
    """

    source: str
    codes: np.ndarray
    texts: list[str]
    typed: frozenset[int]
    lines: np.ndarray
    lengths: np.ndarray
    separator: str | None = None
    guessed: str = ""
    unit: str = "Line"
    epoch: dt.date = EPOCH_1900
    zones: Mapping[int, dt.tzinfo] = field(default_factory=dict)
    index: frozenset[str] = frozenset()
    categorical: frozenset[str] = frozenset()

    def other_spelling(self, texts: Iterable[str]) -> str:
        """Return advice that shows a text as the suggested encoding reads it, if any differs."""
        if not self.guessed:
            return ""
        for text in texts:
            other = text.encode("cp1252", "replace").decode(self.guessed, "replace")
            if other != text and not text.isascii():
                return f" If {text!r} should be {other!r}, pass encoding={self.guessed!r}."
        return ""

    def __len__(self) -> int:
        return len(self.codes)

    def rows(self, which: np.ndarray | slice) -> Grid:
        """Return some of the rows."""
        return replace(
            self, codes=self.codes[which], lines=self.lines[which], lengths=self.lengths[which]
        )

    def transposed(self) -> Grid:
        """Return the columns as rows, without the titles and notes that have one cell."""
        filled = np.count_nonzero(self.codes, axis=1)
        full = np.flatnonzero(filled > 1)
        # A line of spaces is no row, but one of empty cells is a factor with no counts.
        rows = np.flatnonzero((filled > 0) | (self.lengths > 1))
        if len(full):
            rows = rows[(rows >= full[0]) & (rows <= full[-1])]
        codes = self.codes[rows].T.copy()
        # A corner such as "station" names the cells under it, which are now the header.
        if codes.size and role_of(self.texts[codes[0, 0]]) in ("station", "code"):
            codes[0, 0] = 0
        if codes.shape[1] > MAX_COLUMNS:
            raise past_limit(f"{self.source}, transposed,", MAX_COLUMNS, "columns")
        lines = np.arange(len(codes)) + 1
        lengths = np.full(len(codes), codes.shape[1])
        return replace(self, codes=codes, lines=lines, lengths=lengths, unit="Column")

    def row(self, row: int) -> list[str]:
        """Return the texts of a row."""
        return [self.texts[code] for code in self.codes[row].tolist()]

    def zone_of(self, columns: Iterable[int]) -> dt.tzinfo | None:
        """Return the time zone that the file gives to some columns, if it gives one."""
        codes = (int(self.codes[:, column].max(initial=0)) for column in columns)
        return next((self.zones[code] for code in codes if code in self.zones), None)

    def distinct(self, columns: Sequence[int]) -> tuple[list[list[str]], np.ndarray, np.ndarray]:
        """Group the rows by their cells in some columns, in order of appearance.

        Returns each group's texts, each row's group and each group's first row.
        """
        group = np.zeros(len(self), dtype=np.int64)
        for column in columns:
            group = pd.factorize(group * len(self.texts) + self.codes[:, column])[0]
        # Groups are numbered as they appear, so a group's first row raises the running maximum.
        first = np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
        codes = self.codes[np.ix_(first, np.array(columns, dtype=int))].tolist()
        return [[self.texts[code] for code in row] for row in codes], group, first

    def place(self, row: int) -> str:
        """Name a row, to begin a message."""
        if not self.lines[row]:
            return f"The header of {self.source}"
        return f"{self.unit} {self.lines[row]} of {self.source}"

    def fault(self, row: int, cause: str) -> FileFormatError:
        """Return the error for a row."""
        return FileFormatError(f"{self.place(row)} {cause}")

    def note_left_out(self, rows: np.ndarray, cause: str, notes: list[str]) -> None:
        """Add a warning that the rows in a mask (R,) are left out, if there are any."""
        if rows.any():
            first = self.place(int(rows.argmax()))
            notes.append(f"{first} {cause}. Such rows are left out: {rows.sum():,} in all.")


def past_limit(source: str, limit: int, unit: str) -> FileFormatError:
    """Return the error for a file that is too large."""
    return FileFormatError(
        f"{source} is past the limit of {limit:,} {unit}. Split it into smaller files."
    )


def gather(rows: Iterable[Row], source: str) -> Grid:
    """Build a grid from line numbers and cells, padding short rows with empty cells."""
    # Looking up a cell that is new gives it the next code.
    code_of: dict[str | float, int] = defaultdict(itertools.count(1).__next__, {"": 0})
    flat = array("i")
    lines = array("q")
    lengths = array("q")
    width = 0
    for line, cells in rows:
        if not cells:
            continue
        width = max(width, len(cells))
        if width > MAX_COLUMNS:
            raise past_limit(f"Line {line} of {source}", MAX_COLUMNS, "columns")
        lines.append(line)
        lengths.append(len(cells))
        if width * len(lines) > MAX_CELLS:
            raise past_limit(f"Line {line} of {source}", MAX_CELLS, "cells")
        flat.extend(map(code_of.__getitem__, cells))

    texts = [_trimmed(cell) if isinstance(cell, str) else repr(cell) for cell in code_of]
    typed = frozenset(code for cell, code in code_of.items() if isinstance(cell, float))
    codes = np.zeros((len(lines), width), dtype=np.int32)
    codes[np.arange(width) < np.asarray(lengths)[:, None]] = flat
    if texts.count("") > 1:
        # A cell of spaces has only now become empty, and needs the empty cell's code.
        codes *= np.array([bool(text) for text in texts])[codes]
    return Grid(source, codes, texts, typed, np.asarray(lines), np.asarray(lengths))


def _trimmed(cell: str) -> str:
    # Files joined end to end keep their byte-order marks inside.
    cell = cell.strip().strip("\ufeff\u200b\u200e\u200f\x1a").strip()
    # Exports write ="007" to stop a spreadsheet from dropping the zeros.
    if cell.startswith('="') and cell.endswith('"'):
        return cell[2:-1]
    return cell
