"""The form of a program's instructions, and what both kernels do alike with them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.jit import compiled
from .intrinsics import LANES, gather_lanes

LOAD, GATHER, CLEAR, CONTRACT, INVERT, STORE, ACCUMULATE = range(7)

INSTRUCTION = np.dtype(
    [
        (name, np.uint32)
        for name in (
            "code",
            "packed",  # whether the tensors lie in packs
            "rows",  # where the addresses of the tensors begin in the index
            "count",  # the number of tensors
            "size",  # cells of each; for a contraction, the length of its innermost run
            "target",  # where a load, a gather or a clearing begins in the workspace
            "channel",
            "strict",
            "terms",  # where a contraction's offsets begin in the index
            "sums",  # how many sums it makes: each is an offset in the result, and pairs of offsets
            "pairs",  # the number of pairs in each
            "alike",  # how many consecutive sums share their right operands, if that is of use;
            # for a store, whether its tensors make whole packs of whole squares
            "add",  # whether the sums add to their cells, and do not assign them
            "out",  # strides of the innermost run
            "left",
            "right",
        )
    ]
)


@compiled
def channel_row(
    channels: tuple[np.ndarray, ...], shifts: np.ndarray, time: int, channel: int
) -> int:
    """Return the row of a channel that a time uses."""
    return (time + shifts[channel]) % len(channels[channel])


@compiled
def terms_end(op: Any) -> Any:
    """Return where a contraction's offsets end in the index."""
    return np.int64(op.terms) + np.int64(op.sums) * (1 + 2 * np.int64(op.pairs))


@compiled
def triple(index: np.ndarray, at: int) -> tuple[Any, Any, Any]:
    """Return the addresses of a result and its two operands."""
    first, second, third = np.uint64(at), np.uint64(at + 1), np.uint64(at + 2)
    return np.int64(index[first]), np.int64(index[second]), np.int64(index[third])


@compiled
def gather(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Copy tensors from wherever they lie in the workspace into new packs."""
    target, span = np.int64(op.target), np.int64(op.size) * LANES
    for row in range(op.rows, op.rows + op.count, LANES):
        a, b, c = triple(index, row)
        d = np.int64(index[np.uint64(row + 3)])
        for at in range(0, span, LANES):
            gather_lanes(work, target + at, work, a + at, b + at, c + at, d + at)
        target += span
