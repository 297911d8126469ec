"""Arrange the loops of a contraction for the kernel."""

from __future__ import annotations

import math
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .expression import Loop
from .instructions import LANES, WIDE

MOST_TERMS = 4096
"""The most terms that a table of sums lists for a large tensor. Further loops become outer ones."""


class Nest(NamedTuple):
    """A loop nest as the kernel runs it: `outer` loops, tables of `sums`, an innermost `run`.

    Attributes
    ----------
    sums : a table for each length of sum. A row is an offset in the result, then the pairs of
        offsets in the operands whose products add up there.
    alike : how many consecutive sums share their right operands, or 0 if the kernel cannot use it.
    covers : whether each cell of the result is written once, so that it needs no clearing.
    swapped : whether the operands have changed places.
    """

    outer: list[Loop]
    sums: list[np.ndarray]
    run: Loop
    alike: int
    covers: bool
    swapped: bool


@lru_cache(maxsize=1024)
def lay_out(given: tuple[Loop, ...], size: int, widths: tuple[int, ...], packed: bool) -> Nest:
    """Arrange loops, given the distance between the cells of the result and of each operand."""
    out, left, right = widths
    loops = [Loop(x.extent, x.out * out, x.left * left, x.right * right) for x in given]
    run, outer = Loop(LANES, 1, 1, 1), []
    if not packed:
        run = max(loops, key=_merit)
        loops.remove(run)
    terms_each = math.prod(loop.extent for loop in loops if not loop.out)
    fours = run in (Loop(LANES, 1, 1, 0), Loop(LANES, 1, 0, 1)) and terms_each == 4
    swapped = run.left < run.right
    if packed or fours:
        swapped = _sharing(map(_swap, loops)) > _sharing(loops)
    if swapped:
        run, *loops = map(_swap, [run, *loops])
    if not packed:
        loops.sort(key=lambda loop: -loop.out)
        while np.prod([loop.extent for loop in loops], dtype=float) > MOST_TERMS:
            outer.append(loops.pop(0))

    terms = offsets(loops)
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    cells, firsts, lengths = np.unique(terms[:, 0], return_index=True, return_counts=True)
    sums = []
    for length in np.unique(lengths):
        chosen = lengths == length
        pairs = terms[firsts[chosen, None] + np.arange(length), 1:]
        sums.append(np.column_stack([cells[chosen], pairs.reshape(len(pairs), -1)]))
    if packed:
        covers = len(cells) == size
    else:
        covers = all(x.out for x in [run, *outer]) and _cover_once([run, *outer, *loops], size, out)
    usable = (1, 2, 4) if packed else (4,) if covers and fours else ()
    regular = _cover_once(loops, size, out) if packed else covers
    alike = _sharing(loops) if regular and lengths[0] in usable else 0
    if alike:
        sums = [sums[0][np.argsort(sums[0][:, 2], kind="stable")]]
    return Nest(outer, sums, run, alike, covers, swapped)


def _swap(loop: Loop) -> Loop:
    return Loop(loop.extent, loop.out, loop.right, loop.left)


def _sharing(loops: Iterable[Loop]) -> int:
    """Return how many cells of the result read the same cells of the right operand."""
    return math.prod(loop.extent for loop in loops if loop.out and not loop.right)


def _cover_once(loops: list[Loop], size: int, width: int) -> bool:
    """Whether the loops that move through the result reach each of its cells exactly once."""
    reached = width
    for loop in sorted((loop for loop in loops if loop.out), key=lambda loop: loop.out):
        if loop.out != reached:
            return False
        reached *= loop.extent
    return reached == size * width


def _merit(loop: Loop) -> float:
    """Rank a loop as the innermost: long, and better still if it runs through adjacent cells."""
    if loop.out == 1 and max(loop.left, loop.right) == 1 and loop.extent >= LANES:
        return 16 * loop.extent
    width = LANES if loop.left == loop.right else WIDE
    if loop.out == 0 and max(loop.left, loop.right) == 1 and loop.extent % width == 0:
        return 4 * loop.extent
    return min(loop.extent, 48) / (1 if loop.out else 4)


def offsets(loops: list[Loop]) -> np.ndarray:
    """Return the offsets into out, left and right at each turn of some nested loops."""
    found = np.zeros((1, 3), dtype=np.int64)
    for loop in loops:
        found = (found[:, None] + np.outer(np.arange(loop.extent), loop[1:])).reshape(-1, 3)
    return found
