"""Progress bars."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from .notice import follow_progress, is_watched

Advance = Callable[[int], object]


def silent(done: int) -> None:
    """Advance no bar."""


_listener: ContextVar[Advance] = ContextVar("listener", default=silent)


def report(rows: int) -> None:
    """Report rows done, from code that has no bar of its own. 0 says only that work goes on."""
    _listener.get()(rows)


@contextmanager
def listening(advance: Advance) -> Iterator[None]:
    """Pass on to `advance` whatever is reported in the block."""
    token = _listener.set(advance)
    try:
        yield
    finally:
        _listener.reset(token)


@contextmanager
def progress_bar(show: bool | None, name: str, total: int | None, unit: str) -> Iterator[Advance]:
    """Give a function that advances a bar on standard error.

    With `show=None` the bar appears in a terminal or a notebook, once the work has taken a second.
    """
    follow_progress(show)
    wanted = is_watched() if show is None else show
    if not wanted:
        yield silent
        return
    from tqdm import tqdm

    # A bar that nobody asked for comes late, and is wiped when the work is done.
    delay = 0 if show else 1
    leave = bool(show)
    with (
        tqdm(total=total, desc=name, unit=unit, delay=delay, leave=leave, miniters=0) as bar,
        # Work that the bar does not count, such as compiling, still keeps its clock going.
        listening(lambda rows: bar.update(0)),
    ):
        yield bar.update
