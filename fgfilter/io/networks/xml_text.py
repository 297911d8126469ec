"""From a file, packed or not and in any encoding, to XML in UTF-8."""

from __future__ import annotations

import bz2
import codecs
import gzip
import lzma
import os
import re
import zlib
from collections.abc import Callable
from io import BufferedIOBase, BytesIO

from ..tables.encodings import decodes, likely_encoding
from ..tables.packing import copy_within
from .report import Report, quoted

MIB = 2**20
MOST_BYTES = 256 * MIB
# bzip2 and xz unpack slowly. With a higher limit, refusing a file would take over two seconds.
MOST_SLOW_BYTES = 32 * MIB

_Unpack = Callable[[BytesIO], BufferedIOBase]
_PACKINGS: dict[bytes, tuple[str, _Unpack]] = {
    b"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file)),
    b"BZh": ("bzip2", bz2.BZ2File),
    b"\xfd7zXZ\x00": ("xz", lzma.LZMAFile),
}
_OTHER_FORMATS = {
    b"\x28\xb5\x2f\xfd": "packed with zstd",
    b"\xe2\x9b\xbe gt": "in graph-tool's binary format",
    b"version https://git-lfs": "a Git LFS pointer to a file that was not fetched",
}
# UTF-32 comes first because its little-endian marks start with those of UTF-16.
_MARKED_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
_WESTERN = ("ascii", "iso8859-1", "cp1252")
_DECLARATION = re.compile(rb"\s*<\?xml\s[^>]*>")
_ENCODING = re.compile(rb"""encoding\s*=\s*["']([^"']+)""")
# Without standalone="yes", expat assumes that an external DTD defines any unknown entity, and
# drops that entity silently.
_STANDALONE = b'<?xml version="1.0" standalone="yes"?>'


def read_content(path: str | os.PathLike[str], report: Report) -> bytes:
    """Return what a file holds, unpacked if it is gzip, bzip2 or xz."""
    content = _unpacked(_stored(path, report), report)
    for magic, what in _OTHER_FORMATS.items():
        if content.startswith(magic):
            raise report.refusal(f"it is {what}. Unpack it, or export the network as GraphML.")
    return content


def is_xml(content: bytes) -> bool:
    """Return whether the content starts with a tag, in any encoding."""
    return re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*<", content) is not None


def as_xml(content: bytes, encoding: str | None, report: Report) -> bytes:
    """Return the content as UTF-8, with a new XML declaration and the same line numbers."""
    # Some editors and transfers pad a file with NUL or end it with Ctrl-Z.
    content = (
        _as_utf8(content, encoding, report).removeprefix(codecs.BOM_UTF8).rstrip(b"\0\x1a \t\r\n")
    )
    if not content:
        raise report.refusal("the file is empty.")
    declared = _DECLARATION.match(content)
    end = declared.end() if declared else 0
    breaks = b"\n" * (_last_line(content[:end]) - 1)
    return b"".join((_STANDALONE, breaks, memoryview(content)[end:]))


def _stored(path: str | os.PathLike[str], report: Report) -> bytes:
    too_large = f"it is larger than the limit of {MOST_BYTES // MIB} MiB."
    try:
        with open(os.fspath(path), "rb") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise report.refusal(too_large)
            content = BytesIO()
            if not copy_within(file, content, MOST_BYTES):
                raise report.refusal(too_large)
    except OSError as error:
        raise report.refusal(f"{error.strerror or error}.") from error
    return content.getvalue()


def _unpacked(content: bytes, report: Report) -> bytes:
    magic = next(filter(content.startswith, _PACKINGS), None)
    if magic is None:
        return content
    packing, unpack = _PACKINGS[magic]
    most = MOST_BYTES if packing == "gzip" else MOST_SLOW_BYTES
    unpacked = BytesIO()
    try:
        with unpack(BytesIO(content)) as file:
            fits = copy_within(file, unpacked, most)
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        fault = "truncated" if isinstance(error, EOFError) else f"damaged ({error})"
        line = _last_line(unpacked.getvalue())
        raise report.refusal(f"its {packing} data is {fault}. Copy it again.", line) from error
    if not fits:
        raise report.refusal(f"it unpacks to more than the limit of {most // MIB} MiB ({packing}).")
    return unpacked.getvalue()


def _as_utf8(content: bytes, given: str | None, report: Report) -> bytes:
    marked = _marked_encoding(content)
    encoding = marked or _declared_encoding(content, report)
    # Editors save in their own encoding, and leave a declaration of UTF-8 in place.
    if given and not marked and not decodes(content, encoding):
        encoding = codecs.lookup(given).name
    if content.isascii() and encoding in ("utf-8", *_WESTERN):
        return content
    if encoding in _WESTERN:
        # An editor that saves as UTF-8 leaves the old declaration in place.
        if decodes(content, "utf-8"):
            report.doubt("encoding", f"it declares {encoding}, but holds and is read as UTF-8.", 1)
            return content
        # Windows programs write curly quotes and dashes where Latin-1 has control codes.
        if encoding == "iso8859-1" and decodes(content, "cp1252"):
            encoding = "cp1252"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _last_line(content[: error.start].decode(encoding, "replace").encode())
        cause = f"byte 0x{content[error.start]:02X} is not valid {encoding}. Save the file as UTF-8"
        if error.end == len(content):
            cause = "the file is truncated in the middle of a character."
        elif marked:
            cause += "."
        else:
            cause += f", or name its encoding, such as encoding={likely_encoding(content)!r}."
        raise report.refusal(cause, line) from error
    return content if encoding == "utf-8" else text.encode(errors="surrogatepass")


def _marked_encoding(content: bytes) -> str | None:
    """Return the encoding shown by the file's first bytes, which overrides the declared one."""
    if content.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for encoding in _MARKED_ENCODINGS:
        if content.startswith(tuple(first.encode(encoding) for first in "\ufeff< \t\r\n")):
            return encoding
    return None


def _declared_encoding(content: bytes, report: Report) -> str:
    declaration = _DECLARATION.match(content)
    named = declaration and _ENCODING.search(declaration[0])
    if not named:
        return "utf-8"
    name = named[1].decode("latin-1")
    try:
        readable = b"<?xml".decode(name, "replace") == "<?xml"
    except (LookupError, ValueError) as error:
        cause = f"its encoding {quoted(name)} is unknown. Save it as UTF-8, and declare that."
        raise report.refusal(cause, 1) from error
    # .NET declares UTF-16 in text that is then saved as UTF-8.
    return codecs.lookup(name).name if readable else "utf-8"


def _last_line(content: bytes) -> int:
    return 1 + (content.count(b"\n") or content.count(b"\r"))
