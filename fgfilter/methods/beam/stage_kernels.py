"""The inner loops of the beam: one variable's move, and the look-ahead's convolutions."""

from __future__ import annotations

import math

import numpy as np

from ...runtime.jit import compiled


@compiled
def merge(
    keys: np.ndarray,
    old: np.ndarray,
    size: int,
    slots: np.ndarray,
    before: np.ndarray,
    members: np.ndarray,
) -> int:
    """Group the states whose `keys` are equal, and return the number of groups.

    `before` takes each state's ``group * size + old``, and `members` one state of each group.
    `slots` is room for a hash table, whose length is a power of two.
    """
    slots[:] = -1
    mask = len(slots) - 1
    count = 0
    for state in range(len(keys)):
        slot = np.int64(keys[state] >> np.uint64(20)) & mask
        while slots[slot] >= 0 and keys[members[slots[slot]]] != keys[state]:
            slot = (slot + 1) & mask
        if slots[slot] < 0:
            slots[slot] = count
            members[count] = state
            count += 1
        before[state] = slots[slot] * size + old[state]
    return count


@compiled
def spread(
    weights: np.ndarray, before: np.ndarray, matrix: np.ndarray, best: bool, moved: np.ndarray
) -> None:
    """Move the cells `before` of the weights (G, L), and add up or take the `best` of the ways."""
    for cell in before:
        group, old = divmod(cell, len(matrix))
        weight = weights[group, old]
        if best:
            for new in range(len(matrix)):
                moved[group, new] = max(moved[group, new], weight * matrix[old, new])
        else:
            for new in range(len(matrix)):
                moved[group, new] += weight * matrix[old, new]


@compiled
def carry_back(
    weights: np.ndarray,
    before: np.ndarray,
    matrix: np.ndarray,
    later: np.ndarray,
    counts: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Take the `later` ratios (G, L) back to the cells `before`, and add up the expected moves."""
    for state in range(len(before)):
        group, old = divmod(before[state], len(matrix))
        for new in range(len(matrix)):
            if matrix[old, new] > 0:
                ratio = matrix[old, new] * later[group, new]
                ratios[state] += ratio
                counts[old, new] += weights[group, old] * ratio


@compiled
def score(
    weights: np.ndarray,
    members: np.ndarray,
    old: np.ndarray,
    places: np.ndarray,
    shifts: np.ndarray,
    promises: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Multiply the weights (G, L) of the moved states by their promise, as `Guide` describes it."""
    last = promises.shape[1] - 1.0
    for group in range(len(weights)):
        member = members[group]
        for new in range(weights.shape[1]):
            value = weights[group, new]
            if value == 0:
                scores[group, new] = 0.0
                continue
            for table in range(len(promises)):
                place = places[member, table] - shifts[old[member], table] + shifts[new, table]
                value *= promises[table, int(min(max(place + 0.5, 0.0), last))]
            scores[group, new] = value


@compiled
def follow(
    after: np.ndarray,
    members: np.ndarray,
    old: np.ndarray,
    moves: tuple[np.ndarray, np.ndarray],
    earlier: tuple[np.ndarray, np.ndarray, np.ndarray],
    later: tuple[np.ndarray, np.ndarray, np.ndarray],
    links: np.ndarray,
) -> None:
    """Make the keys, origins and places of the kept cells, from those of the states before.

    `moves` holds the variable's codes and shifts. `links` (2, n) takes each one's parent and state.
    """
    code, shifts = moves
    keys, origins, places = earlier
    new_keys, new_origins, new_places = later
    # Unsigned 32-bit division is the fastest kind.
    size = np.uint32(len(code))
    for at in range(len(after)):
        group = np.uint32(after[at]) // size
        parent = members[group]
        new = np.int64(after[at]) - np.int64(group) * len(code)
        links[0, at] = parent
        links[1, at] = new
        new_keys[at] = keys[parent] + code[new]
        new_origins[at] = origins[parent]
        for table in range(places.shape[1]):
            new_places[at, table] = (
                places[parent, table] - shifts[old[parent], table] + shifts[new, table]
            )


@compiled
def convolve(
    later: np.ndarray, shifts: np.ndarray, chances: np.ndarray, earlier: np.ndarray
) -> None:
    """Average each table (D, cells) over a variable's moves (L, L), given its `shifts` (L, D).

    A shift that is not whole is interpolated, and a table's ends go on beyond it.
    """
    cells = later.shape[1]
    for table in range(len(later)):
        source = later[table]
        target = earlier[table]
        # The moves that shift nothing are added in one go.
        still = 0.0
        for old in range(len(chances)):
            for new in range(len(chances)):
                if shifts[new, table] == shifts[old, table]:
                    still += chances[old, new]
        for cell in range(cells):
            target[cell] = still * source[cell]
        for old in range(len(chances)):
            for new in range(len(chances)):
                shift = min(max(shifts[new, table] - shifts[old, table], -cells), cells)
                if shift != 0 and chances[old, new] > 0:
                    whole = math.floor(shift)
                    _add_shifted(source, whole, chances[old, new] * (1 + whole - shift), target)
                    _add_shifted(source, whole + 1, chances[old, new] * (shift - whole), target)


@compiled
def _add_shifted(source: np.ndarray, shift: int, weight: float, target: np.ndarray) -> None:
    """Add ``weight * source[cell + shift]`` to each cell. Beyond its ends the source is level."""
    cells = len(source)
    low = min(max(-shift, 0), cells)
    high = max(min(cells - shift, cells), 0)
    inside = target[low:high]
    moved = source[max(low + shift, 0) : max(high + shift, 0)]
    for cell in range(min(len(inside), len(moved))):
        inside[cell] += weight * moved[cell]
    for cell in range(low):
        target[cell] += weight * source[0]
    for cell in range(max(high, low), cells):
        target[cell] += weight * source[cells - 1]
