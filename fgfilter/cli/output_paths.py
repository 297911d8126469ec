"""Check where the command will write, before it does any work."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from ..errors import FGFilterError

NOT_TEXT = (".xlsx", ".xls", ".ods", ".parquet", ".gz", ".zip", ".png", ".jpg", ".svg", ".pdf")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str]) -> None:
    """Raise unless each output that is given can be written, and is no input or other output."""
    taken = dict.fromkeys(inputs, "is an input, and would be overwritten")
    for path in outputs:
        if path is None:
            continue
        if fault := _fault(path):
            raise FGFilterError(f"Cannot write {path or repr(path)}: {fault}.")
        for other, role in taken.items():
            if _same_file(path, other):
                raise FGFilterError(f"{path} {role}. Choose another name for the output.")
        taken[path] = "is named for two outputs"


def check_json(path: str) -> None:
    """Raise if the suffix of `path` promises something that a saved model is not."""
    if Path(path).suffix.lower() in NOT_TEXT:
        raise FGFilterError(f"Cannot write {path}: -o writes JSON. End it in .json.")


def beside(path: str, word: str) -> str:
    """Return an unused name next to `path`.

    Examples
    --------
    >>> beside("model.json", "interrupted")
    'model.interrupted.json'
    """
    stem, suffix = os.path.splitext(path)
    names = (f"{stem}.{word}{f'-{n}' * (n > 1)}{suffix}" for n in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name))


def _fault(path: str) -> str | None:
    if os.path.isdir(path) or not os.path.basename(path):
        return "give the name of a file, not a folder"
    try:
        os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except OSError as error:
        return error.strerror
    else:
        if not os.access(path, os.W_OK):
            return "it is read-only"
        if not os.path.isfile(path):
            return None
    folder = os.path.dirname(os.path.realpath(path))
    if not os.path.isdir(folder):
        return f"there is no folder {os.path.dirname(path) or folder}"
    return None if os.access(folder, os.W_OK | os.X_OK) else "its folder is read-only"


def _same_file(first: str, second: str) -> bool:
    if os.path.exists(first) and os.path.exists(second):
        return os.path.isfile(first) and os.path.samefile(first, second)
    return os.path.realpath(first) == os.path.realpath(second)
