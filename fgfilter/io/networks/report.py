"""The errors and warnings of the readers of networks."""

from __future__ import annotations

from collections import Counter

from ...errors import FileFormatError


class Report:
    """The errors and warnings of one file. Each kind of warning is given only once."""

    def __init__(self, path: object) -> None:
        self.source = str(path)
        self._first: dict[str, str] = {}
        self._counts: Counter[str] = Counter()

    def about(self, path: object) -> Report:
        """Return the report of another file, whose warnings are given with this one's."""
        other = Report(path)
        other._first = self._first
        other._counts = self._counts
        return other

    def refusal(self, cause: str, line: int | None = None) -> FileFormatError:
        """Return the error to raise. A fault of the whole file has no line."""
        return FileFormatError(f"Cannot read {self._place(line)}: {cause}")

    def doubt(self, kind: str, cause: str, line: int | None = None) -> None:
        """Note a warning: something was read, but perhaps not as its author meant."""
        kind = f"{kind} in {self.source}"
        self._first.setdefault(kind, f"{self._place(line)}: {cause}")
        self._counts[kind] += 1

    def _place(self, line: int | None) -> str:
        return f"{self.source}, line {line}" if line else self.source

    def doubts(self) -> list[str]:
        """Return one message for each kind of warning."""
        return [
            text if self._counts[kind] == 1 else f"{text} The file has {self._counts[kind]} such."
            for kind, text in self._first.items()
        ]


def quoted(text: str) -> str:
    """Quote text from the file, cut short so that a message stays readable."""
    return repr(text if len(text) <= 80 else text[:77] + "...")
