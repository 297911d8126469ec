"""Keep long work within reach of Ctrl-C, which Python sees only between its own instructions."""

from __future__ import annotations

import _thread
from collections.abc import Callable, Iterator
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

import numpy as np

from .progress import report

T = TypeVar("T")

SLICE = 50_000_000
"""Multiply-adds between two returns to Python. Even in log space they take under a second."""
_DRAW = 50
"""The multiply-adds that take about as long as one random draw."""


def slices(count: int, weight: int) -> Iterator[tuple[int, int]]:
    """Cut `count` items, each of which costs `weight`, into brief ranges (low, high)."""
    length = max(1, SLICE // max(1, int(weight)))
    for low in range(0, count, length):
        yield low, min(low + length, count)


def draw_in_slices(draw: Callable[..., Any], *parameters: Any) -> Any:
    """Return ``draw(*parameters)``, for a generator's method that draws once for each cell.

    The cells are drawn in the same order, so a seed gives the same numbers.
    """
    cells = np.broadcast(*parameters)
    if cells.size * _DRAW <= SLICE:
        return draw(*parameters)
    arrays = np.broadcast_arrays(*parameters)
    drawn = np.empty(0)
    for low, high in slices(cells.size, _DRAW):
        part = draw(*[array.flat[low:high] for array in arrays])
        if low == 0:
            # Only a draw tells whether the results are integers or floats.
            drawn = np.empty(cells.size, part.dtype)
        drawn[low:high] = part
        report(0)
    return drawn.reshape(cells.shape)


def start(function: Callable[..., object], *arguments: Any) -> bool:
    """Call a function on a thread that Python does not wait for. Return whether there was one.

    `threading` and `concurrent.futures` take locks in Python code, which Ctrl-C can leave held,
    and the second refuses work once the main thread has ended.
    """
    try:
        _thread.start_new_thread(function, arguments)
    except RuntimeError:
        return False
    return True


def receive(queue: SimpleQueue[T]) -> T:
    """Wait for an item. The wait wakes now and then, since not every signal interrupts a lock."""
    while True:
        try:
            return queue.get(timeout=0.1)
        except Empty:
            report(0)
