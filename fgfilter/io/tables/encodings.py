"""Suggest the encoding of text that is not UTF-8.

A suggestion is never applied unasked: a few names are too little text to be sure of.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

from .grid import Grid

Knows = Callable[[str], bool]
"""Tells whether a cell is a name that the caller expects."""

# Of two pages that make equal sense, the earlier is suggested. Hebrew precedes Cyrillic because it
# passes for Cyrillic without capitals, and Korean precedes Chinese because it passes for that.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1254", "cp1257", "cp1255", "cp1251", "cp1253", "cp1256"),
    *("cp949", "cp932", "cp874", "gb18030", "cp950", "cp1258"),
    *("iso8859-2", "iso8859-15", "cp850", "cp852", "mac_roman"),
    *("cp866", "koi8-r", "iso8859-5", "euc_jp"),
)
_SAMPLE_BYTES = 1 << 22
_SAMPLE_CELLS = 200

# A name in the wrong code page mixes the letters of several languages, or has signs among them.
_ACCENTED_LETTERS = {
    "French": "àâæçéèêëîïôœùûüÿ",
    "German and Nordic": "äöüßåæøé",
    "Iberian": "áàâãçéèêíïñóòôõúüºª",
    "Italian": "àèéìòù",
    "Polish": "ąćęłńóśźż",
    "Czech and Slovak": "áäčďéěíĺľňóôŕřšťúůýž",
    "Hungarian": "áéíóöőúüű",
    "Romanian": "ăâîşţ",
    "Croatian and Slovene": "čćđšž",
    "Turkish": "âçğ\u0131İîöşûü",
    "Baltic": "āąäčēėęģīįķļņõöšūųüž",
}
_SCRIPTS = {
    "Cyrillic": "[\u0430-\u045f\u0491]",
    "Greek": "[\u0390\u03ac-\u03ce]",
    "Hebrew": "[\u05d0-\u05ea]",
    "Arabic": "[\u0621-\u0652\u067e-\u06d2]",
    # A consonant with the vowels and the tone mark that are written around it.
    "Thai": "(?:[\u0e40-\u0e44]?[\u0e01-\u0e2e][\u0e31-\u0e39\u0e47]?[\u0e48-\u0e4c]?"
    "[\u0e30\u0e32\u0e33]?)",
    "Korean": "[\uac00-\ud7a3]",
    "Chinese and Japanese": "[\u3005\u3041-\u30fc\u4e00-\u9fff]",
}
_LANGUAGES = [
    *(
        re.compile(f"(?=.*[a-z]|..?$)[a-z{letters}]+", re.IGNORECASE)
        for letters in _ACCENTED_LETTERS.values()
    ),
    *(re.compile(f"{letter}+", re.IGNORECASE) for letter in _SCRIPTS.values()),
]
_BETWEEN_WORDS = re.compile(r"[\0-@\[-`{-\x7f\xa0\u2013\u2014\u2019\u3000\uff08\uff09]+")
# These pages give a character for nearly any two bytes. Each has a core of the usual ones.
_CORES = {"cp949": "iso2022_kr", "gb18030": "gb2312", "cp932": "shift_jis", "cp950": "big5"}


def is_encoding(name: Any) -> bool:
    """Return whether Python can decode text from an encoding of this name."""
    try:
        b"    ".decode(name, errors="replace")
    except (LookupError, TypeError, ValueError):
        return False
    return True


def decodes(content: bytes, encoding: str) -> bool:
    """Return whether the content is valid text in an encoding."""
    try:
        content.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def likely_encoding(content: bytes, knows: Knows | None = None, besides: str = "") -> str:
    """Return an encoding in which all the content is valid, and its words make most sense.

    The one that gives most names that the caller `knows` comes first. The page `besides` is
    returned only on that evidence, so that a caller who has used it gets an alternative.

    Examples
    --------
    >>> likely_encoding("Łódź,Gdańsk".encode("cp1250"))
    'cp1250'
    """
    if decodes(content, "utf-8"):
        return "utf-8"
    cells = _foreign_cells(content)

    def merit(page: str) -> tuple[int, bool, float]:
        texts = [cell.decode(page, "replace") for cell in cells]
        known = sum(map(knows, texts)) if knows else 0
        return known, page != besides, _share_well_spelt(texts, _CORES.get(page, page))

    ranked = sorted(_CODE_PAGES, key=merit, reverse=True)
    # Some of the pages have a character for every byte, so one always serves.
    return next(page for page in ranked if decodes(content, page))


def encoding_doubt(grid: Grid, names: Iterable[str]) -> str:
    """Return a clause for a warning if some names rest on a guessed encoding, or else ""."""
    if not grid.guessed:
        return ""
    foreign = [name for name in names if not name.isascii()]
    if not foreign:
        return ""
    advice = grid.other_spelling(foreign) or f" If {foreign[0]!r} is garbled, pass encoding=."
    return f"it is not UTF-8, so it is read as cp1252.{advice}"


def _foreign_cells(content: bytes) -> list[bytes]:
    """Return the first distinct cells that are not ASCII."""
    start = re.search(rb"[\x80-\xff]", content)
    line_start = content.rfind(b"\n", 0, start.start() if start else 0) + 1
    sample = content[line_start : line_start + _SAMPLE_BYTES]
    # In East Asian pages, a bar can be the second byte of a character.
    separators = rb'[\r\n\t,;"<>]' if re.search(rb"[\t,;]", sample[:200]) else rb'[\r\n"<>|]'
    cells = dict.fromkeys(re.split(separators, sample))
    return [cell.strip()[:200] for cell in cells if not cell.isascii()][:_SAMPLE_CELLS]


def _share_well_spelt(texts: list[str], core: str) -> float:
    """Return the largest share of the words beyond ASCII that one language could have."""
    words = [word for word in _BETWEEN_WORDS.split(" ".join(texts)) if not word.isascii()]
    cased = [word for word in words if word.isupper() or word[1:] == word[1:].lower()]
    usual = [word for word in cased if word.encode(core, "replace").decode(core) == word]
    most = max(sum(bool(language.fullmatch(word)) for word in usual) for language in _LANGUAGES)
    return most / max(len(words), 1)
