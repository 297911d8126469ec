"""The form of a program's instructions.

A vector register holds four floats, its lanes. A small tensor would leave most of them empty, so
four tensors of one size are interleaved, cell by cell, in a *pack*: first cell 0 of all four, then
cell 1, and so on. One vector instruction then does the same operation for four blocks. A large
tensor lies alone, and is vectorised along one of its own axes, its *run*.
"""

from __future__ import annotations

import numpy as np

LANES = 4
WIDE = 16
"""Cells of a long run that are worked on at once, in as many registers as that takes."""

CACHE_LINE = 8
"""The floats in a line of the processor's cache."""
SPACING = 2 * CACHE_LINE
"""The distance between threads' counters, which puts them on different cache lines."""

SMALLEST_DIVISOR = 1e-130
"""Underflow costs at most 1e-287, which stays negligible after two divisions by this."""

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
            "channel",  # the array of a load or a store
            "strict",  # whether inverting a true zero means that the data is impossible
            "terms",  # where a contraction's offsets begin in the index
            "sums",  # how many sums it makes: each is an offset in the result, and pairs of offsets
            "pairs",  # the number of pairs in each
            # For a contraction, how many consecutive sums share their right operands, or 0.
            # For a store, whether four cells of four tensors can be transposed and written at once.
            "alike",
            "add",  # whether the sums add to their cells, and do not assign them
            "out",  # this and the next two are the strides of the innermost run
            "left",
            "right",
        )
    ]
)
