"""Open a file of counts, and tell its format from its content."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from ...errors import FileFormatError
from ..tables.delimited import read_text
from ..tables.encodings import Knows
from ..tables.grid import MAX_BYTES, Grid, past_limit
from ..tables.packing import ZIP, check_parts, copy_within
from ..tables.parquet import read_parquet
from ..tables.xlsx import read_workbook

_RIDE = "board_alight.txt"
_TIMETABLE = "stop_times.txt"
_DEEPEST = 3
"""How many levels of folders are searched for a feed."""
_BEST_GZIP_RATIO = 1032
"""Deflate cannot pack more bytes than this into one."""
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or a workbook with a password",
    b"%PDF": "a PDF document",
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
    knows: Knows | None = None,
) -> Grid:
    """Return the cells of a text file, a workbook or a Parquet file, which may be gzipped.

    Of a folder or a zip archive, they are those of GTFS-ride's board_alight.txt, or of the
    archive's only file. `knows` is as for `read_text`.
    """
    path = _in_folder(path)
    source = str(path)
    content = _content(path)
    if content.startswith(ZIP) and (member := _member(content, source, _RIDE)):
        content, source = member
    if content.startswith(ZIP):
        return read_workbook(content, source, sheet)
    for mark, kind in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise FileFormatError(f"Cannot read {source}: it is {kind}. Save it as CSV or xlsx.")
    parquet = content.startswith(b"PAR1") and b"\0" in content[:1000]
    if sheet is not None:
        kind = "Parquet" if parquet else "text"
        raise FileFormatError(f"{source} is {kind} and has no sheets. Leave out sheet={sheet!r}.")
    if parquet:
        return read_parquet(content, source)
    return read_text(content, source, encoding, decimal, knows)


def read_beside(path: str | os.PathLike[str], name: str, encoding: str | None) -> Grid | None:
    """Return another file of the feed that has the counts at `path`, if there is one."""
    file = Path(_in_folder(path))
    member = None
    if file.name.lower() == _RIDE:
        for other in sorted(file.parent.iterdir()):
            if other.name.lower() == name and other.is_file():
                member = _content(other), str(other)
    elif file.is_file() and zipfile.is_zipfile(file):
        member = _member(_content(file), str(file), name)
    return read_text(*member, encoding, None) if member else None


def _in_folder(path: str | os.PathLike[str]) -> str | os.PathLike[str]:
    if not os.path.isdir(path):
        return path
    for depth in range(_DEEPEST + 1):
        if rides := [f for f in Path(path).glob("*/" * depth + "*") if f.name.lower() == _RIDE]:
            break
    if len(rides) != 1:
        raise FileFormatError(
            f"Cannot read {path}: it is a folder, and not a feed with one {_RIDE}. Name the file "
            "of counts."
        )
    return rides[0]


def _content(path: str | os.PathLike[str]) -> bytes:
    source = str(path)
    try:
        with open(path, "rb") as file:
            if os.fstat(file.fileno()).st_size > MAX_BYTES:
                raise past_limit(source, MAX_BYTES, "bytes")
            content = _within_limit(file, source, "bytes")
    except OSError as error:
        raise FileFormatError(f"Cannot read {source}: {error.strerror or error}.") from error
    return _unpacked(content, source) if content.startswith(b"\x1f\x8b") else content


def _member(content: bytes, source: str, name: str) -> tuple[bytes, str] | None:
    """Return the content and the name of a file in the folder of an archive's counts.

    Those are its board_alight.txt, or its only file.
    """
    check_parts(content, source)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            parts = [p for p in archive.infolist() if not (p.is_dir() or "__MACOSX" in p.filename)]
            paths = [PurePosixPath(part.filename.lower().replace("\\", "/")) for part in parts]
            names = [path.name for path in paths]
            if "[content_types].xml" in names:
                return None
            if _TIMETABLE in names and names.count(_RIDE) != 1:
                raise FileFormatError(
                    f"{source} is a GTFS feed without one {_RIDE}, which is where a feed has its "
                    "counts. Name the file of counts."
                )
            if name == _RIDE and len(parts) == 1:
                wanted = paths[0]
            elif names.count(_RIDE) == 1:
                wanted = paths[names.index(_RIDE)].with_name(name)
            else:
                return None
            if wanted not in paths:
                return None
            part = parts[paths.index(wanted)]
            if part.file_size > MAX_BYTES:
                raise past_limit(source, MAX_BYTES, "bytes when unpacked")
            with archive.open(part) as file:
                unpacked = _within_limit(file, source, "bytes when unpacked")
            return unpacked, f"{part.filename} in {source}"
    except FileFormatError:
        raise
    except Exception as error:
        # Each method of compression has its own errors, and a password has another.
        raise FileFormatError(
            f"Cannot read {source}: it is damaged or cut short, or has a password ({error})."
        ) from error


def _within_limit(file: Any, source: str, unit: str) -> bytes:
    content = io.BytesIO()
    if not copy_within(file, content, MAX_BYTES):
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
