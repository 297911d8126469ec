"""The text of a JSON file, whose encoding nothing in it declares."""

from __future__ import annotations

import json
import re

from ..tables.encodings import decodes, likely_encoding
from .report import Report, quoted

_FOREIGN_STRING = re.compile(r'"([ !#-~]{0,40}+[^\0-\x7f][^"\n]{0,40})')


def decoded(content: bytes, given: str | None, report: Report) -> str:
    """Return the text. If it is not Unicode, try the `given` encoding, or else cp1252."""
    encoding: str = json.detect_encoding(content)
    # One option serves several files, of which some may be UTF-8 after all.
    not_unicode = encoding == "utf-8" and not decodes(content, "utf-8")
    if not_unicode:
        encoding = given or "cp1252"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = 1 + content.count(b"\n", 0, error.start)
        cause = f"it is not {'utf-8 or ' * not_unicode}{encoding} text."
        advice = f"Name its encoding, such as encoding={likely_encoding(content)!r}."
        raise report.refusal(
            f"{cause} {advice if not_unicode else 'Save it again.'}", line
        ) from error
    if not_unicode and given is None:
        report.doubt(
            "encoding", f"it is not UTF-8, so it is read as cp1252. {_advice(content, text)}"
        )
    return text


def _advice(content: bytes, text: str) -> str:
    """Show a string of the file as the likeliest other encoding reads it."""
    other = likely_encoding(content, besides="cp1252")
    for match in _FOREIGN_STRING.finditer(text):
        respelt = match[1].encode("cp1252").decode(other, "replace")
        if respelt != match[1]:
            return f"If {quoted(match[1])} should be {quoted(respelt)}, pass encoding={other!r}."
    return "If its names are garbled, pass encoding=."
