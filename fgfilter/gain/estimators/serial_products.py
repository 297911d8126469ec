"""Products that are cut into pieces too small for BLAS to share among its threads.

Learning a gain takes thousands of products of under a millisecond. OpenBLAS would thread each one,
which gains little on an idle machine. On a busy one, each then waits for a thread that is not
running, and can take a hundred times as long.
NumPy cannot set the number of threads, and threadpoolctl would set it for the user's whole process.
"""

from __future__ import annotations

import numpy as np

_DOT_LENGTH = 10_000
"""OpenBLAS threads a dot product of longer vectors."""

_GRAM_WORK = 400_000
"""It threads the Gram matrix of k vectors of length n where k (k + 1) n passes about this."""


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Return the sum of the products of two arrays of one shape."""
    first = first.ravel()
    second = second.ravel()
    pieces = (slice(low, low + _DOT_LENGTH) for low in range(0, len(first), _DOT_LENGTH))
    return float(sum(first[piece] @ second[piece] for piece in pieces))


def gram_matrices(x: np.ndarray) -> np.ndarray:
    """Return ``x @ x.T`` (m, k, k) for each matrix of a stack (m, k, n)."""
    count, size, length = x.shape
    step = max(_GRAM_WORK // (size * (size + 1)), 1)
    total = np.zeros((count, size, size), x.dtype)
    for low in range(0, length, step):
        piece = x[:, :, low : low + step]
        total += piece @ piece.transpose(0, 2, 1)
    return total
