"""One step of a program in log space, for when probabilities underflow."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..runtime.coding import SMALLEST_LOG
from ..runtime.jit import compiled
from .instructions import ACCUMULATE, CLEAR, CONTRACT, GATHER, INVERT, LANES, LOAD
from .intrinsics import row_at
from .operands import gather, terms_end, triple

_NEGLIGIBLE_LOG = -40.0
"""A term this much smaller than another, in logarithms, is lost when the two are added."""


@compiled
def logarithmic(
    code: np.ndarray,
    index: np.ndarray,
    table: int,
    shifts: np.ndarray,
    time: int,
    work: np.ndarray,
) -> bool:
    """Run one step on logarithms. Return False if a strict divisor is truly zero."""
    possible = True
    for op in code:
        if op.code == CONTRACT:
            _contract_logs(op, index, work)
        elif op.code == GATHER:
            gather(op, index, work)
        elif op.code == LOAD:
            _load_logs(op, index, work, row_at(table, shifts, time, op.channel))
        elif op.code == INVERT:
            possible &= _invert_logs(op, index, work) or not op.strict
        elif op.code == CLEAR:
            work[op.target : op.target + op.size] = -math.inf
        else:
            _store_logs(op, index, work, row_at(table, shifts, time, op.channel))
    return possible


@compiled
def _log_add(a: float, b: float) -> float:
    high, low = (a, b) if a > b else (b, a)
    # If both are -inf the difference is NaN, which fails this test too.
    if low - high > _NEGLIGIBLE_LOG:
        return high + math.log1p(math.exp(low - high))
    return high


@compiled
def _contract_logs(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    count: Any = np.int64(op.count)
    width = LANES if op.packed else 1
    for row in range((count + width - 1) // width):
        out, left, right = triple(index, op.rows + 3 * row)
        size: Any = min(LANES, count - row * LANES) if op.packed else np.int64(op.size)
        for at in range(op.terms + 1, terms_end(op), 1 + 2 * np.int64(op.pairs)):
            for cell in range(size):
                place = out + index[at - 1] + cell * op.out
                j = left + cell * op.left
                k = right + cell * op.right
                total = work[place] if op.add else -math.inf
                for pair in range(at, at + 2 * np.int64(op.pairs), 2):
                    total = _log_add(total, work[j + index[pair]] + work[k + index[pair + 1]])
                work[place] = total


@compiled
def _load_logs(op: Any, index: np.ndarray, work: np.ndarray, source: Any) -> None:
    size = np.int64(op.size)
    width = LANES if op.packed else 1
    for row in range(op.count):
        lane = row % width
        target = op.target + (row - lane) * size + lane
        for cell in range(size):
            value = source[index[op.rows + row] + cell]
            # A negative value is a logarithm already: see `runtime.coding`.
            work[target + cell * width] = value if value < 0.0 else math.log(value)


@compiled
def _invert_logs(op: Any, index: np.ndarray, work: np.ndarray) -> bool:
    """Invert each cell, with 0 for a true zero. Return whether there was no such zero."""
    positive = True
    for row in range(op.rows, op.rows + 3 * op.count, 3):
        out, left, right = triple(index, row)
        for cell in range(op.size):
            divisor = _log_add(work[left + cell], work[right + cell])
            positive &= divisor > -math.inf
            work[out + cell] = -divisor if divisor > -math.inf else divisor
    return positive


@compiled
def _store_logs(op: Any, index: np.ndarray, work: np.ndarray, target: Any) -> None:
    width = LANES if op.packed else 1
    for row in range(op.rows, op.rows + 2 * op.count, 2):
        for cell in range(op.size):
            at = index[row] + cell
            log = work[index[row + 1] + cell * width]
            if op.code == ACCUMULATE:
                target[at] += math.exp(log)
            elif -math.inf < log <= SMALLEST_LOG:
                target[at] = log
            else:
                target[at] = math.exp(log)
