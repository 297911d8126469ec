"""Move the joint law of each block of coupled chains, forward and backward.

A block holds every parent of its chains. Its *cells* are its joint states, and the *successors* of
a cell are those that can follow it. No matrix of all the cells is ever held: the successors of one
cell at a time are listed, without those of probability zero.

Beliefs are stored as in `runtime.coding`. A list is made in logarithms if it might underflow.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...chains.link_kernels import Links, add_move, move_law
from ...runtime.coding import encode
from ...runtime.jit import compiled
from ..flat_structure import FlatStructure

NEVER = 1e-300
"""A move with a smaller chance cannot happen. A rate of 1 leaves exp(-700) of escaping."""

_SAFE_LOG = -600.0
"""A product whose logarithm is above this is stored as it is, and can be divided by."""

_NEGLIGIBLE_LOG = -40.0
"""A term this much smaller than a sum is lost in its rounding."""


class Scratch(NamedTuple):
    """Room for the work on one cell.

    Attributes
    ----------
    states : (M,) the cell's state of each chain in its block.
    laws : laid out as the initial laws, the law of each of those chains' next state.
    cells, chances : the successors, each with its weight.
    by_cell : a number for each cell of the block.
    """

    states: np.ndarray
    laws: np.ndarray
    cells: np.ndarray
    chances: np.ndarray
    by_cell: np.ndarray


def scratch_for(flat: FlatStructure) -> Scratch:
    """Return room for the largest block."""
    most = np.diff(flat.belief_starts).max()
    return Scratch(
        states=np.zeros(len(flat.sizes), np.int64),
        laws=np.empty(flat.sizes.sum()),
        cells=np.empty(most, np.uint64),
        chances=np.empty(most),
        by_cell=np.empty(most),
    )


@compiled
def _log_of(stored: float) -> float:
    return stored if stored < 0 else np.log(stored)


@compiled
def _log_sum(first: float, second: float) -> float:
    larger = max(first, second)
    gap = min(first, second) - larger
    return larger + np.log1p(np.exp(gap)) if gap > _NEGLIGIBLE_LOG else larger


@compiled
def _fill_laws(
    links: Links, base: np.ndarray, members: np.ndarray, cell: int, scratch: Scratch
) -> float:
    """Fill in a cell's states and next laws. Return the chance of its least likely successor."""
    # The last chain's state changes fastest from cell to cell.
    for chain in members[::-1]:
        scratch.states[chain] = cell % links.sizes[chain]
        cell //= links.sizes[chain]
    least = 1.0
    for chain in members[::-1]:
        start = links.law_starts[chain]
        law = scratch.laws[start : start + links.sizes[chain]]
        move_law(links, base, chain, scratch.states, law)
        smallest = 1.0
        for state in range(len(law)):
            if law[state] < NEVER:
                law[state] = 0.0
            else:
                smallest = min(smallest, law[state])
        least *= smallest
    return least


@compiled
def _list_successors(
    links: Links, members: np.ndarray, weight: float, in_logs: bool, scratch: Scratch
) -> int:
    """List the successors under the laws in `scratch`, weighed, and return how many there are."""
    cells = scratch.cells
    chances = scratch.chances
    cells[0] = 0
    chances[0] = weight
    count = 1
    stride = 1
    for chain in members[::-1]:
        start = links.law_starts[chain]
        law = scratch.laws[start : start + links.sizes[chain]]
        # The list so far is copied for each possible state. The copy over itself is made last.
        copies = 0
        for chance in law:
            copies += chance > 0
        end = copies * count
        for state in range(len(law) - 1, -1, -1):
            if law[state] == 0:
                continue
            copied_cells = cells[end - count : end]
            copied_chances = chances[end - count : end]
            end -= count
            shift = np.uint64(state * stride)
            for entry in range(count):
                copied_cells[entry] = cells[entry] + shift
            if in_logs:
                log = np.log(law[state])
                for entry in range(count):
                    copied_chances[entry] = chances[entry] + log
            else:
                chance = law[state]
                for entry in range(count):
                    copied_chances[entry] = chances[entry] * chance
        count *= copies
        stride *= len(law)
    return count


@compiled
def _successors(
    links: Links, base: np.ndarray, members: np.ndarray, cell: int, stored: float, scratch: Scratch
) -> tuple[int, bool]:
    """List a cell's successors, weighed by its belief. Return their number, and if in logs."""
    least = _fill_laws(links, base, members, cell, scratch)
    in_logs = stored * least < np.exp(_SAFE_LOG)
    weight = _log_of(stored) if in_logs else stored
    return _list_successors(links, members, weight, in_logs, scratch), in_logs


@compiled
def predict(
    links: Links,
    flat: FlatStructure,
    base: np.ndarray,
    belief: np.ndarray,
    predicted: np.ndarray,
    scratch: Scratch,
) -> None:
    """Move a row of beliefs one row on."""
    for block in range(len(flat.block_starts) - 1):
        members = flat.blocks[flat.block_starts[block] : flat.block_starts[block + 1]]
        first = flat.belief_starts[block]
        sums = predicted[first : flat.belief_starts[block + 1]]
        # The terms that are too small for `sums` are added up as logarithms.
        logs = scratch.by_cell[: len(sums)]
        sums[:] = 0.0
        logs[:] = -np.inf
        for cell in range(len(sums)):
            if belief[first + cell] == 0:
                continue
            count, in_logs = _successors(links, base, members, cell, belief[first + cell], scratch)
            if in_logs:
                for entry in range(count):
                    successor = scratch.cells[entry]
                    logs[successor] = _log_sum(logs[successor], scratch.chances[entry])
            else:
                for entry in range(count):
                    sums[scratch.cells[entry]] += scratch.chances[entry]
        for cell in range(len(sums)):
            if logs[cell] > -np.inf:
                sums[cell] = encode(_log_sum(np.log(sums[cell]), logs[cell]))


@compiled
def look_back(
    links: Links,
    flat: FlatStructure,
    base: np.ndarray,
    belief: np.ndarray,
    predicted: np.ndarray,
    later: np.ndarray,
    counts: np.ndarray,
    sums: np.ndarray,
    scratch: Scratch,
) -> None:
    """Turn a filtered belief into a smoothed one, given the next row's prediction and smoothed law.

    The expected moves are added to `counts` and `sums`, as by `add_move`, unless `counts` is empty.
    """
    shares = scratch.chances
    for block in range(len(flat.block_starts) - 1):
        members = flat.blocks[flat.block_starts[block] : flat.block_starts[block + 1]]
        first = flat.belief_starts[block]
        for cell in range(flat.belief_starts[block + 1] - first):
            if belief[first + cell] == 0:
                continue
            count, in_logs = _successors(links, base, members, cell, belief[first + cell], scratch)
            total = 0.0
            for entry in range(count):
                # The smoothed probability of this cell followed by that successor.
                successor = first + np.int64(scratch.cells[entry])
                if later[successor] <= 0:
                    shares[entry] = 0.0
                elif in_logs:
                    log = shares[entry] - _log_of(predicted[successor])
                    shares[entry] = np.exp(log) * later[successor]
                else:
                    shares[entry] = shares[entry] / predicted[successor] * later[successor]
                total += shares[entry]
            belief[first + cell] = total
            if len(counts) and total > 0:
                _add_moves(links, base, members, count, counts, sums, scratch)


@compiled
def _add_moves(
    links: Links,
    base: np.ndarray,
    members: np.ndarray,
    count: int,
    counts: np.ndarray,
    sums: np.ndarray,
    scratch: Scratch,
) -> None:
    """Add each chain's moves to the statistics, by folding up the list of successors."""
    shares = scratch.chances
    for chain in members:
        start = links.law_starts[chain]
        law = scratch.laws[start : start + links.sizes[chain]]
        copies = 0
        for chance in law:
            copies += chance > 0
        count //= copies
        offset = 0
        for state in range(len(law)):
            if law[state] == 0:
                continue
            weight = 0.0
            for entry in range(count):
                weight += shares[offset + entry]
                if offset:
                    shares[entry] += shares[offset + entry]
            add_move(links, base, chain, scratch.states, state, weight, counts, sums)
            offset += count


@compiled
def extend_best(
    links: Links,
    flat: FlatStructure,
    base: np.ndarray,
    scores: np.ndarray,
    extended: np.ndarray,
    origins: np.ndarray,
    scratch: Scratch,
) -> None:
    """Viterbi's step: write the best log score of a move into each cell, and the cell it left."""
    extended[:] = -np.inf
    for block in range(len(flat.block_starts) - 1):
        members = flat.blocks[flat.block_starts[block] : flat.block_starts[block + 1]]
        first = flat.belief_starts[block]
        for cell in range(flat.belief_starts[block + 1] - first):
            if scores[first + cell] == -np.inf:
                continue
            _fill_laws(links, base, members, cell, scratch)
            for entry in range(
                _list_successors(links, members, scores[first + cell], True, scratch)
            ):
                successor = first + np.int64(scratch.cells[entry])
                if scratch.chances[entry] > extended[successor]:
                    extended[successor] = scratch.chances[entry]
                    origins[successor] = cell


@compiled
def draw_back(
    links: Links,
    flat: FlatStructure,
    base: np.ndarray,
    belief: np.ndarray,
    predicted: np.ndarray,
    later: np.ndarray,
    levels: np.ndarray,
    drawn: np.ndarray,
    scratch: Scratch,
) -> None:
    """Draw each block's cell (blocks, n) in a filtered row, given its `later` cell in the next.

    `levels` are uniform on (0, 1]. Each falls by the chance of one cell after another, and the cell
    that takes it to 0 is drawn. If rounding leaves it above 0, the last possible cell is.
    """
    # Each successor's chance of having come from the cell in hand.
    came_from = scratch.by_cell
    for block in range(len(flat.block_starts) - 1):
        members = flat.blocks[flat.block_starts[block] : flat.block_starts[block + 1]]
        first = flat.belief_starts[block]
        size = flat.belief_starts[block + 1] - first
        came_from[:size] = 0.0
        for cell in range(size):
            if belief[first + cell] == 0:
                continue
            count, in_logs = _successors(links, base, members, cell, belief[first + cell], scratch)
            for entry in range(count):
                successor = np.int64(scratch.cells[entry])
                prediction = predicted[first + successor]
                if in_logs:
                    came_from[successor] = np.exp(scratch.chances[entry] - _log_of(prediction))
                else:
                    came_from[successor] = scratch.chances[entry] / prediction
            for path in range(later.shape[1]):
                chance = came_from[later[block, path]]
                if chance > 0 and levels[block, path] > 0:
                    levels[block, path] -= chance
                    drawn[block, path] = cell
            for entry in range(count):
                came_from[scratch.cells[entry]] = 0.0
