"""Progress bars."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[int], object]


def silent(done: int) -> None:
    """Advance no bar."""


@contextmanager
def progress_bar(show: bool | None, name: str, total: int | None, unit: str) -> Iterator[Advance]:
    """Give a function that advances a bar on standard error.

    With `show=None` the bar appears in a terminal or a notebook, once the work has taken a second.
    """
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        yield silent
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=name, unit=unit, delay=0 if show else 1, leave=bool(show)) as bar:
        yield bar.update
