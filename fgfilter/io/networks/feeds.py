"""The files of a GTFS feed, in a zip archive or a folder."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections import defaultdict
from io import BytesIO
from pathlib import Path, PurePosixPath

from ...errors import listing
from ..counts.grid import MAX_BYTES
from .records import Columns, read_cells
from .report import Report

_DEEPEST = 3
"""How many levels of folders are searched for a feed."""
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def open_archive(content: bytes, report: Report) -> zipfile.ZipFile:
    """Return the archive that `content` is."""
    try:
        return zipfile.ZipFile(BytesIO(content))
    except _DAMAGE as error:
        raise report.refusal("it is a zip archive that is damaged or cut short.") from error


class Feed:
    """The one feed in an archive or a folder, however deep it lies, or the `choice` of several."""

    def __init__(
        self,
        store: zipfile.ZipFile | Path,
        choice: str | int | None,
        encoding: str | None,
        report: Report,
    ) -> None:
        self._store, self._encoding, self._report = store, encoding, report
        members = _files_in(store) if isinstance(store, Path) else store.namelist()
        folders: dict[str, dict[str, str]] = defaultdict(dict)
        # A .txt file sorts after a .csv copy of it, and so replaces it.
        for member in sorted(members):
            path = PurePosixPath(member.replace("\\", "/"))
            if path.suffix.lower() in (".txt", ".csv"):
                folders[str(path.parent)][path.stem.lower()] = member
        feeds = [name for name, own in folders.items() if {"stops", "stop_times"} <= own.keys()]
        if not feeds:
            kind = "folder" if isinstance(store, Path) else "zip archive"
            inner = [member for member in members if member.lower().endswith(".zip")]
            hint = f"Take out the feed that you want: {listing(inner)}." if inner else ""
            raise report.refusal(
                f"it is a {kind} without the stops.txt and stop_times.txt of a GTFS feed. "
                + (hint or f"It holds {listing(sorted(members)) or 'nothing'}.")
            )
        if choice is None:
            chosen = ["."] if "." in feeds else feeds
        else:
            chosen = [name for name in feeds if name == str(choice)]
            chosen = chosen or [name for number, name in enumerate(feeds) if number == choice]
        if len(chosen) != 1:
            cause = f"it holds {len(feeds)} feeds" if chosen else f"it has no feed {choice!r}"
            raise report.refusal(f"{cause}. Pass graph= with a folder: {listing(feeds, 12)}.")
        self._members = folders[chosen[0]]

    def __contains__(self, table: str) -> bool:
        return table in self._members

    def __getitem__(self, table: str) -> Columns:
        member = self._members[table]
        report = self._report.about(f"{self._report.source}/{member}")
        return Columns(read_cells(self._content(member, report), report, self._encoding), report)

    def _content(self, member: str, report: Report) -> bytes:
        too_large = report.refusal(f"it is larger than the limit of {MAX_BYTES:,} bytes, unpacked.")
        if isinstance(self._store, Path):
            try:
                if (self._store / member).stat().st_size > MAX_BYTES:
                    raise too_large
                return (self._store / member).read_bytes()
            except OSError as error:
                raise report.refusal(f"{error.strerror or error}.") from error
        entry = self._store.getinfo(member)
        if entry.file_size > MAX_BYTES:
            raise too_large
        # With any other method, zipfile unpacks without bound if the stated size is false.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise report.refusal("it is not packed with deflate. Unpack it, and pass the folder.")
        try:
            with self._store.open(member) as file:
                return file.read(entry.file_size + 1)
        except _DAMAGE as error:
            raise report.refusal(f"it is damaged, or needs a password ({error}).") from error


def _files_in(folder: Path) -> list[str]:
    found = []
    for parent, folders, files in os.walk(folder):
        inside = Path(parent).relative_to(folder)
        found += [(inside / name).as_posix() for name in files if Path(parent, name).is_file()]
        if len(inside.parts) == _DEEPEST:
            folders.clear()
    return found
