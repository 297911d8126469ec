"""How `kernels` and `log_kernel` find the operands of an instruction."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..runtime.jit import compiled
from .instructions import LANES
from .intrinsics import gather_lanes


@compiled
def terms_end(op: Any) -> Any:
    """Return where a contraction's offsets end in the index."""
    return np.int64(op.terms) + np.int64(op.sums) * (1 + 2 * np.int64(op.pairs))


@compiled
def triple(index: np.ndarray, at: int) -> tuple[Any, Any, Any]:
    """Return the addresses of a result and its two operands."""
    # With an unsigned position, numba leaves out the test for one that counts from the end.
    out = np.int64(index[np.uint64(at)])
    left = np.int64(index[np.uint64(at + 1)])
    right = np.int64(index[np.uint64(at + 2)])
    return out, left, right


@compiled
def gather(op: Any, index: np.ndarray, work: np.ndarray) -> None:
    """Copy tensors from wherever they lie in the workspace into new packs."""
    target = np.int64(op.target)
    span = np.int64(op.size) * LANES
    for row in range(op.rows, op.rows + op.count, LANES):
        # The four tensors that go into the lanes of one pack.
        a, b, c = triple(index, row)
        d = np.int64(index[np.uint64(row + 3)])
        for at in range(0, span, LANES):
            gather_lanes(work, target + at, work, a + at, b + at, c + at, d + at)
        target += span
