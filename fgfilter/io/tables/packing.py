"""Guards for packed files, which can hold far more than their size shows."""

from __future__ import annotations

from io import BufferedIOBase, BytesIO

from .grid import past_limit

ZIP = b"PK\x03\x04"
"""The first bytes of a zip archive, which a workbook is."""

MAX_PARTS = 10_000

_PIECE_BYTES = 2**20


def check_parts(content: bytes, source: str) -> None:
    """Refuse a zip archive with too many files, counted by the marks in its directory."""
    if content.count(b"PK\x01\x02") > MAX_PARTS:
        raise past_limit(source, MAX_PARTS, "parts")


def copy_within(source: BufferedIOBase, target: BytesIO, most: int) -> bool:
    """Copy until the source ends, and return True, or until more than `most` bytes have come."""
    while target.tell() <= most and (piece := source.read1(_PIECE_BYTES)):
        target.write(piece)
    return target.tell() <= most
