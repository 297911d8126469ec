"""The caller's own names for the stations of a file."""

from __future__ import annotations

import os
from collections.abc import Mapping

from ...errors import FileFormatError, described
from .factor_names import Spellings, splits, tidy
from .file import read_grid

RENAME_HEADER = ("name in the counts", "name in the model")


def read_renames(rename: object, encoding: str | None) -> dict[str, str]:
    """Return a mapping as text, or the first two columns of a file. An empty name is no change."""
    if rename is None:
        return {}
    if isinstance(rename, Mapping):
        return {str(old): str(new) for old, new in rename.items() if new not in (None, "")}
    if not isinstance(rename, str | os.PathLike):
        raise FileFormatError(
            f"`rename` must be a mapping or the path of a CSV file, not {described(rename)}."
        )
    # The file is often UTF-8 where the counts are not, since the command writes it so.
    try:
        grid = read_grid(rename, None, "utf-8", None)
    except FileFormatError:
        grid = read_grid(rename, None, encoding, None)
    if grid.codes.shape[1] < 2:
        raise FileFormatError(
            f"{grid.source} needs two columns: a name in the counts, and what to call it."
        )
    names: dict[str, str] = {}
    for row in range(len(grid)):
        old, new = map(tidy, grid.row(row)[:2])
        if old and new and (old, new) != RENAME_HEADER and names.setdefault(old, new) != new:
            raise grid.fault(row, f"renames {old!r} again, after {names[old]!r}. Keep one.")
    return names


class Naming:
    """How the names in a file become those of the result.

    Attributes
    ----------
    ignore : whether a name that the model lacks is left out, and not an error.
    unused : the old names, until one of them is met in the file.
    """

    def __init__(self, renames: dict[str, str], ignore: bool) -> None:
        self.ignore = ignore
        self.unused = list(renames)
        self._renames = renames
        self._old = Spellings(renames)

    def renamed(self, text: str, whole: bool) -> tuple[str, str]:
        """Return a name's new form, and the key that changed it or "".

        Unless `whole`, the name may be a station with its flow, such as "Bank entries".
        """
        if self._renames:
            for station, flow in [(text, ""), *([] if whole else splits(text))]:
                if len(old := self._old.find(station)) == 1:
                    self.unused = []
                    return self._renames[old[0]] + (flow and f":{flow}"), old[0]
        return text, ""
