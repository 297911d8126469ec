"""Gather the warnings of a piece of work, even while other threads gather their own."""

from __future__ import annotations

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Gathered = list[tuple[str, type[Warning]]]

_lock = threading.Lock()
_by_thread: dict[int, list[Gathered]] = {}
_restore = ExitStack()


@contextmanager
def gathered_warnings() -> Iterator[Gathered]:
    """Give a list that takes the text and category of this thread's warnings, which are not shown.

    `warnings.catch_warnings` changes the whole process, and a Dask worker has several threads. So
    the first thread to come enters it, and the last to go leaves it.
    """
    gathered: Gathered = []
    thread = threading.get_ident()
    with _lock:
        if not _by_thread:
            _restore.enter_context(warnings.catch_warnings())
            _divert()
        _by_thread.setdefault(thread, []).append(gathered)
    try:
        yield gathered
    finally:
        with _lock:
            _by_thread[thread].pop()
            if not _by_thread[thread]:
                del _by_thread[thread]
            if not _by_thread:
                _restore.close()


def _divert() -> None:
    show = warnings.showwarning

    def gather(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if lists := _by_thread.get(threading.get_ident()):
            lists[-1].append((str(message), category))
        else:
            show(message, category, *place)

    warnings.simplefilter("always", UserWarning)
    warnings.showwarning = gather  # type: ignore[assignment]
