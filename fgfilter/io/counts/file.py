"""Open a file of counts, and tell its format from its content."""

from __future__ import annotations

import gzip
import io
import os
import zlib
from typing import BinaryIO

from ...errors import FileFormatError
from .delimited import read_text
from .grid import MAX_BYTES, Grid, past_limit
from .xlsx import read_workbook

_CHUNK = 1 << 22
_BEST_GZIP_RATIO = 1032
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or a workbook with a password",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"\xfd7zXZ": "packed with xz",
    b"BZh9": "packed with bzip2",
    b"<?xml": "XML",
    b"<html": "a web page",
    b"<!DOCTYPE": "a web page",
}


def read_grid(
    path: str | os.PathLike[str],
    sheet: str | int | None,
    encoding: str | None,
    decimal: str | None,
) -> Grid:
    """Return the cells of a text file or a workbook, either of which may be gzipped."""
    source = str(path)
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise past_limit(source, MAX_BYTES, "bytes")
            content = _within_limit(file, source, "bytes")
    except OSError as error:
        raise FileFormatError(f"Cannot read {source}: {error.strerror or error}.") from error
    if content.startswith(b"\x1f\x8b"):
        content = _unpacked(content, source)
    if content.startswith(b"PK\x03\x04"):
        return read_workbook(content, source, sheet)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise FileFormatError(f"Cannot read {source}: it is {kind}. Save it as CSV or xlsx.")
    if sheet is not None:
        raise FileFormatError(f"{source} is text and has no sheets. Leave out sheet={sheet!r}.")
    return read_text(content, source, encoding, decimal)


def _within_limit(file: BinaryIO | gzip.GzipFile, source: str, unit: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(_CHUNK):
        content.write(chunk)
        if content.tell() > MAX_BYTES:
            raise past_limit(source, MAX_BYTES, unit)
    return content.getvalue()


def _unpacked(content: bytes, source: str) -> bytes:
    # A gzip file ends with its unpacked size in four bytes, so a huge one need not be unpacked.
    # In a truncated file those bytes mean nothing.
    if MAX_BYTES < int.from_bytes(content[-4:], "little") <= _BEST_GZIP_RATIO * len(content):
        raise past_limit(f"{source} is cut short, or", MAX_BYTES, "bytes when unpacked")
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            return _within_limit(file, source, "bytes when unpacked")
    except (OSError, EOFError, zlib.error) as error:
        raise FileFormatError(
            f"Cannot read {source}: its gzip data is damaged or cut short ({error})."
        ) from error
