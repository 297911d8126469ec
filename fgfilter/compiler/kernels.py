"""The kernel: run a program for many time steps. `instructions` explains packs and runs.

Positions are unsigned where they can be, so that numba leaves out the test for one that counts from
the end. A slice would do that too, but takes far longer to compile.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.jit import compiled
from .instructions import (
    ACCUMULATE,
    CLEAR,
    CONTRACT,
    GATHER,
    INVERT,
    LANES,
    LOAD,
    SMALLEST_DIVISOR,
    SPACING,
    WIDE,
)
from .intrinsics import (
    acquire,
    call_at,
    channel_table,
    dot_lanes,
    dot_wide,
    dots_of_four,
    dots_of_two,
    load_lanes,
    load_square,
    matrix_times_vectors,
    products,
    release,
    row_at,
    rows_times_matrix,
    scale_lanes,
    scale_wide,
    store_square,
)
from .log_kernel import logarithmic
from .operands import gather, terms_end, triple
from .steps import Channel

_PATIENCE = 200_000
"""How often a worker looks at another's counter before it returns to Python to sleep."""
_TRANSITION = int(Channel.TRANSITION)
"""The one constant that may have a row for each time, and is then loaded again."""

_POSSIBLE = -1
_IMPOSSIBLE = -2
"""How `_run` ends, unless it returns the number of a tile."""

_log_kernel = 0
"""The address of `logarithmic`, once a step has needed it. Many jobs never do."""


def run(
    program: tuple[np.ndarray, np.ndarray],
    tiles: np.ndarray,
    channels: tuple[np.ndarray, ...],
    shifts: np.ndarray,
    work: np.ndarray,
    times: tuple[int, int, int],
    counters: np.ndarray,
    worker: int,
) -> bool:
    """Run a program's `tiles` at each time, and return False if a step finds the data impossible.

    `times` is (first, count, direction). At time t, a channel's row is ``t + shift``, wrapped
    around. A tile is (first instruction, first that is not a constant's load, end). The counters
    hold the number of steps that each worker has done. A worker waits for the others before each
    step, and returns early if they keep it waiting, to be called again.
    """
    global _log_kernel
    arguments = (program, tiles, channels, shifts, work, times, counters, worker)
    outcome = _run.native(*arguments, _log_kernel, 0)
    if outcome >= 0:
        _log_kernel = logarithmic.address(*program, 0, shifts, 0, work)
        # The tiles before this one have added to their totals, and must not run again.
        outcome = _run.native(*arguments, _log_kernel, outcome)
    return bool(outcome == _POSSIBLE)


@compiled
def _run(
    program: tuple[np.ndarray, np.ndarray],
    tiles: np.ndarray,
    channels: tuple[np.ndarray, ...],
    shifts: np.ndarray,
    work: np.ndarray,
    times: tuple[int, int, int],
    counters: np.ndarray,
    worker: int,
    log_kernel: int,
    first_tile: int,
) -> int:
    """Do as `run` does, beginning the first step at `first_tile`.

    If a tile needs log space while `log_kernel` is 0, stop there and return the tile's number.
    """
    code, index = program
    table = channel_table(channels)
    first, count, direction = times
    # Tiles take turns in one workspace, so only a lone tile finds its constants still there.
    constants_last = len(tiles) == 1 and len(channels[_TRANSITION]) == 1
    constants_loaded = False
    for done in range(counters[worker * SPACING], count):
        if not _wait(counters, done):
            return _POSSIBLE
        time = first + direction * done
        possible = True
        for tile in range(first_tile, len(tiles)):
            begin = tiles[tile, 1] if constants_loaded else tiles[tile, 0]
            end = tiles[tile, 2]
            precise = _linear(code[begin:end], index, table, shifts, time, work)
            if not precise:
                if not log_kernel:
                    return tile
                whole_tile = code[tiles[tile, 0] : end]
                possible &= call_at(log_kernel, (whole_tile, index, table, shifts, time, work))
            # Log space overwrites the constants with their logarithms.
            constants_loaded = constants_last and precise
        if not possible:
            return _IMPOSSIBLE
        release(counters, worker * SPACING, done + 1)
        first_tile = 0
    return _POSSIBLE


@compiled
def _wait(counters: np.ndarray, done: int) -> bool:
    """Spin until every worker has `done` so many steps. Return False if that takes too long."""
    for other in range(0, len(counters), SPACING):
        tries = 0
        while acquire(counters, other) < done:
            tries += 1
            if tries > _PATIENCE:
                return False
    return True


@compiled
def _linear(
    code: np.ndarray,
    index: np.ndarray,
    table: int,
    shifts: np.ndarray,
    time: int,
    work: np.ndarray,
) -> bool:
    """Run one step on probabilities. Return False, with nothing stored, if a divisor is tiny."""
    for op in code:
        if op.code == CONTRACT:
            if op.packed:
                _contract_packs(op, index, work)
            elif op.alike:
                _transform_fours(op, index, work)
            elif (
                op.out == 0
                and op.left == 1
                and op.right <= 1
                and op.size % (LANES if op.right else WIDE) == 0
            ):
                _reduce_runs(op, index, work)
            else:
                _contract_runs(op, index, work)
        elif op.code == GATHER:
            gather(op, index, work)
        elif op.code == LOAD:
            _load(op, index, work, row_at(table, shifts, time, op.channel))
        elif op.code == INVERT:
            if not _invert(op, index, work):
                return False
        elif op.code == CLEAR:
            for cell in range(np.uint64(op.size)):
                work[op.target + cell] = 0.0
        else:
            _store(op, index, work, row_at(table, shifts, time, op.channel))
    return True


@compiled
def _contract_packs(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Contract small tensors, the four of a pack at once."""
    pairs = np.int64(op.pairs)
    first = np.int64(op.terms)
    end = terms_end(op)
    packs = (op.count + LANES - 1) // LANES
    # In the index, a sum is its offset in the result and then its pairs of offsets.
    stride = 1 + 2 * pairs
    if op.alike:
        for at in range(first, end, stride * op.alike):
            if pairs == 4:
                dots_of_four(work, index, op.rows, packs, at, op.alike)
            elif pairs == 2:
                dots_of_two(work, index, op.rows, packs, at, op.alike)
            else:
                products(work, index, op.rows, packs, at, op.alike)
        return
    for row in range(op.rows, op.rows + 3 * packs, 3):
        out, left, right = triple(index, row)
        for at in range(first, end, stride):
            dot_lanes(work, index, out + index[np.uint64(at)], left, right, at + 1, pairs, False)


@compiled
def _contract_runs(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Contract large tensors: `WIDE` cells of a run at a time, then `LANES`, then single cells."""
    size = np.int64(op.size)
    pairs = np.int64(op.pairs)
    add = op.add != 0
    # Where the wide vectors end, and the narrow ones. A vector needs cells that are adjacent.
    wide = narrow = np.int64(0)
    if op.out == op.left == 1 and op.right <= 1:
        wide = size - size % WIDE
        narrow = size - size % LANES
    for row in range(op.rows, op.rows + 3 * op.count, 3):
        start, left, right = triple(index, row)
        for at in range(op.terms + 1, terms_end(op), 1 + 2 * pairs):
            out = start + np.int64(index[np.uint64(at - 1)])
            if op.right:
                for cell in range(0, wide, WIDE):
                    dot_wide(work, index, out + cell, left + cell, right + cell, at, pairs, add)
                for cell in range(wide, narrow, LANES):
                    dot_lanes(work, index, out + cell, left + cell, right + cell, at, pairs, add)
            else:
                for cell in range(0, wide, WIDE):
                    scale_wide(work, index, out + cell, left + cell, right, at, pairs, add)
                for cell in range(wide, narrow, LANES):
                    scale_lanes(work, index, out + cell, left + cell, right, at, pairs, add)
            for cell in range(narrow, size):
                j = left + cell * np.int64(op.left)
                k = right + cell * np.int64(op.right)
                total = 0.0
                for pair in range(at, at + 2 * pairs, 2):
                    first = index[np.uint64(pair)]
                    second = index[np.uint64(pair + 1)]
                    total += work[np.uint64(j + first)] * work[np.uint64(k + second)]
                place = np.uint64(out + cell * np.int64(op.out))
                work[place] = work[place] + total if add else total


@compiled
def _transform_fours(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Contract where a run is one vector and a sum has four terms, as for a block's last axes."""
    # Each sum takes 9 numbers of the index: its offset in the result, and four pairs.
    for at in range(op.terms, terms_end(op), 9 * np.int64(op.alike)):
        if op.left:
            matrix_times_vectors(work, index, op.rows, op.count, at, op.alike)
        else:
            rows_times_matrix(work, index, op.rows, op.count, at, op.alike)


@compiled
def _reduce_runs(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Contract where the run lies along a sum, in lanes that are added up at the end."""
    size = np.int64(op.size)
    pairs = np.int64(op.pairs)
    # The workspace ends in spare cells for the lanes' partial sums.
    partial = len(work) - WIDE
    width = LANES if size % WIDE else WIDE
    for row in range(op.rows, op.rows + 3 * op.count, 3):
        start, left, right = triple(index, row)
        for at in range(op.terms + 1, terms_end(op), 1 + 2 * pairs):
            for cell in range(0, size, width):
                if not op.right:
                    scale_wide(work, index, partial, left + cell, right, at, pairs, cell > 0)
                elif width == WIDE:
                    dot_wide(work, index, partial, left + cell, right + cell, at, pairs, cell > 0)
                else:
                    dot_lanes(work, index, partial, left + cell, right + cell, at, pairs, cell > 0)
            total = 0.0
            for lane in range(width):
                total += work[partial + lane]
            work[start + index[at - 1]] += total


@compiled
def _load(op: Any, index: np.ndarray, work: np.ndarray, source: Any) -> None:
    """Copy tensors into the workspace. A negative cell is a stored logarithm, and is read as 0."""
    target = np.int64(op.target)
    size = np.int64(op.size)
    if op.packed:
        for row in range(op.rows, op.rows + op.count, LANES):
            a, b, c = triple(index, row)
            d = np.int64(index[np.uint64(row + 3)])
            for at in range(0, size - LANES + 1, LANES):
                load_square(work, target + at * LANES, source, a + at, b + at, c + at, d + at)
            for at in range(size - size % LANES, size):
                load_lanes(work, target + at * LANES, source, a + at, b + at, c + at, d + at)
            target += size * LANES
    else:
        for number in range(np.uint64(op.count)):
            start = index[op.rows + number]
            loaded = op.target + number * op.size
            for cell in range(np.uint64(op.size)):
                value = source[start + cell]
                work[loaded + cell] = value if value > 0.0 else 0.0


@compiled
def _invert(op: Any, index: np.ndarray, work: np.ndarray) -> bool:
    """Set each cell to 1 / (value + offset), and return whether every divisor was large enough."""
    # Counting, where a return would do, lets the loop be vectorised.
    tiny = 0
    for row in range(op.rows, op.rows + 3 * op.count, 3):
        out, left, right = triple(index, row)
        for cell in range(np.int64(op.size)):
            divisor = work[np.uint64(left + cell)] + work[np.uint64(right + cell)]
            tiny += divisor < SMALLEST_DIVISOR
            work[np.uint64(out + cell)] = 1.0 / divisor
    return tiny == 0


@compiled
def _store(op: Any, index: np.ndarray, work: np.ndarray, target: Any) -> None:
    """Copy tensors from the workspace to a row of a channel, or add them to it."""
    # Two numbers for each tensor: where it goes in the target, and where it lies in the workspace.
    first = np.int64(op.rows)
    end = first + 2 * np.int64(op.count)
    size = np.int64(op.size)
    add = op.code == ACCUMULATE
    if op.alike:
        for row in range(first, end, 2 * LANES):
            a, pack, b = triple(index, row)
            c, _, d = triple(index, row + 4)
            for at in range(0, size, LANES):
                store_square(work, pack + at * LANES, target, add, a + at, b + at, c + at, d + at)
    elif op.packed:
        for cell in range(size):
            for row in range(first, end, 2):
                place = np.uint64(index[np.uint64(row)] + cell)
                value = work[np.uint64(index[np.uint64(row + 1)] + cell * LANES)]
                target[place] = target[place] + value if add else value
    else:
        for row in range(first, end, 2):
            stored = np.int64(index[np.uint64(row)])
            given = np.int64(index[np.uint64(row + 1)])
            for cell in range(size):
                place = np.uint64(stored + cell)
                value = work[np.uint64(given + cell)]
                target[place] = target[place] + value if add else value
