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
    if packed:
        return _lay_out_packs(loops, size, out)
    return _lay_out_runs(loops, size, out)


def _lay_out_packs(loops: list[Loop], size: int, width: int) -> Nest:
    """Arrange a contraction of packs. Its run is their lanes, and all its terms are listed."""
    swapped = _shares_more_swapped(loops)
    if swapped:
        loops = [_swap(loop) for loop in loops]
    sums = _tables_of_sums(loops)
    alike = 0
    # The kernel can hold the right operands in registers for sums of these lengths.
    if _cover_once(loops, size, width) and _terms_in_a_sum(loops) in (1, 2, 4):
        alike = _sharing(loops)
        sums = [_by_right_operand(sums[0])]
    covers = sum(map(len, sums)) == size
    return Nest([], sums, Loop(LANES, 1, 1, 1), alike, covers, swapped)


def _lay_out_runs(loops: list[Loop], size: int, width: int) -> Nest:
    """Arrange a contraction of large tensors. Its run is the loop that suits vectors best."""
    run = max(loops, key=_merit)
    loops.remove(run)
    # A 4 by 4 matrix times many vectors, as on a block's last axes, has code of its own.
    is_one_vector = run in (Loop(LANES, 1, 1, 0), Loop(LANES, 1, 0, 1))
    four_by_four = is_one_vector and _terms_in_a_sum(loops) == 4
    # Otherwise the kernel wants the operand that stays put along the run on the right.
    swapped = _shares_more_swapped(loops) if four_by_four else run.left < run.right
    if swapped:
        run = _swap(run)
        loops = [_swap(loop) for loop in loops]

    loops.sort(key=lambda loop: -loop.out)
    outer = []
    while math.prod(loop.extent for loop in loops) > MOST_TERMS:
        outer.append(loops.pop(0))
    sums = _tables_of_sums(loops)

    # A run or an outer loop that lies along a sum comes back to cells that are already written.
    revisits = not all(loop.out for loop in [run, *outer])
    covers = not revisits and _cover_once([run, *outer, *loops], size, width)
    alike = 0
    if covers and four_by_four:
        alike = _sharing(loops)
        sums = [_by_right_operand(sums[0])]
    return Nest(outer, sums, run, alike, covers, swapped)


def _tables_of_sums(loops: list[Loop]) -> list[np.ndarray]:
    """List the terms of some loops by their cell of the result, as `Nest.sums` describes."""
    terms = offsets(loops)
    terms = terms[np.argsort(terms[:, 0], kind="stable")]
    cells, firsts, lengths = np.unique(terms[:, 0], return_index=True, return_counts=True)
    tables = []
    for length in np.unique(lengths):
        chosen = lengths == length
        pairs = terms[firsts[chosen, None] + np.arange(length), 1:]
        tables.append(np.column_stack([cells[chosen], pairs.reshape(len(pairs), -1)]))
    return tables


def _by_right_operand(sums: np.ndarray) -> np.ndarray:
    """Bring together the sums that read the same cells of the right operand."""
    return sums[np.argsort(sums[:, 2], kind="stable")]


def _terms_in_a_sum(loops: list[Loop]) -> int:
    return math.prod(loop.extent for loop in loops if not loop.out)


def _shares_more_swapped(loops: list[Loop]) -> bool:
    return _sharing(map(_swap, loops)) > _sharing(loops)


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
    reads_adjacent = max(loop.left, loop.right) == 1
    # Whole vectors are read and written.
    if loop.out == 1 and reads_adjacent and loop.extent >= LANES:
        return 16 * loop.extent
    # Whole vectors are read, and their lanes are added up at the end.
    width = LANES if loop.left == loop.right else WIDE
    if loop.out == 0 and reads_adjacent and loop.extent % width == 0:
        return 4 * loop.extent
    # Cell by cell. Along a sum, each addition also waits for the one before.
    length = min(loop.extent, 48)
    return length if loop.out else length / 4


def offsets(loops: list[Loop]) -> np.ndarray:
    """Return the offsets into out, left and right at each turn of some nested loops."""
    turns = np.zeros((1, 3), dtype=np.int64)
    for loop in loops:
        moves = np.outer(np.arange(loop.extent), loop.strides)
        turns = (turns[:, None] + moves).reshape(-1, 3)
    return turns
