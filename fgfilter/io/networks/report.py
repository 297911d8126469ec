"""The errors and warnings of the GraphML reader."""

from __future__ import annotations

from collections import Counter

from ...errors import FileFormatError


class Report:
    """The errors and warnings of one file. Each kind of warning is given only once."""

    def __init__(self, path: object) -> None:
        self._path = path
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def refusal(self, cause: str, line: int | None = None) -> FileFormatError:
        """Return the error to raise. A fault of the whole file has no line."""
        where = f", line {line}" if line else ""
        return FileFormatError(f"Cannot read {self._path}{where}: {cause}")

    def doubt(self, kind: str, cause: str, line: int) -> None:
        """Note a warning: something was read, but perhaps not as its author meant."""
        self._first.setdefault(kind, f"{self._path}, line {line}: {cause}")
        self._counts[kind] += 1

    def doubts(self) -> list[str]:
        """Return one message for each kind of warning."""
        return [
            text if self._counts[kind] == 1 else f"{text} The file has {self._counts[kind]} such."
            for kind, text in self._first.items()
        ]


def quoted(text: str) -> str:
    """Quote text from the file, cut short so that a message stays readable."""
    return repr(text if len(text) <= 80 else text[:77] + "...")
