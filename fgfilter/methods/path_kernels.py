"""Whole paths of each block under its evidence: the most probable one, and random ones.

Everything is a finite logarithm. `values` is (T, cells): each row's evidence, the first row's
times its prediction, so that X_0 is summed out. A path is the state indices (T, M). The moves
are those of a `log_moves.Group`.
"""

from __future__ import annotations

import math

import numpy as np

from ..runtime.jit import compiled
from .flat_structure import FlatStructure


def stages_for(flat: FlatStructure) -> np.ndarray:
    """Return room for a block's values before and after each variable's transition."""
    return np.empty((np.diff(flat.block_starts).max() + 1, np.diff(flat.belief_starts).max()))


@compiled
def _span(starts: np.ndarray, at: int) -> slice:
    return slice(starts[at], starts[at + 1])


@compiled
def _move(
    flat: FlatStructure,
    block: int,
    moves: np.ndarray,
    given: np.ndarray,
    stages: np.ndarray,
    best: bool,
) -> None:
    """Apply the transitions one axis at a time, keeping the `best` way to each cell or all."""
    cells = stride = len(given)
    for cell in range(cells):
        stages[0, cell] = given[cell]
    for axis, variable in enumerate(flat.blocks[_span(flat.block_starts, block)]):
        size = flat.sizes[variable]
        matrix = moves[flat.transition_starts[variable] :]
        stride //= size
        before = stages[axis]
        after = stages[axis + 1]
        for outer in range(0, cells, stride * size):
            for state in range(size):
                for base in range(outer, outer + stride):
                    peak = -math.inf
                    for x in range(size):
                        peak = max(peak, before[base + x * stride] + matrix[x * size + state])
                    if best:
                        after[base + state * stride] = peak
                        continue
                    total = 0.0
                    for x in range(size):
                        term = before[base + x * stride] + matrix[x * size + state]
                        total += math.exp(term - peak)
                    after[base + state * stride] = peak + math.log(total)


@compiled
def _pick(logs: np.ndarray, added: np.ndarray, level: float) -> int:
    """Draw an index in proportion to exp(logs + added), or take the best if `level` is 0."""
    best = 0
    total = 0.0
    for at in range(len(logs)):
        if logs[at] + added[at] > logs[best] + added[best]:
            best = at
    if level == 0:
        return best
    peak = logs[best] + added[best]
    for at in range(len(logs)):
        total += math.exp(logs[at] + added[at] - peak)
    total *= level
    for at in range(len(logs)):
        total -= math.exp(logs[at] + added[at] - peak)
        if total <= 0:
            return at
    return best


@compiled
def _trace(
    flat: FlatStructure,
    block: int,
    moves: np.ndarray,
    values: np.ndarray,
    stages: np.ndarray,
    levels: np.ndarray,
    paths: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Write a block's part of n paths, and use up its `values`.

    That takes 2 T visits to a row, forward then back. This makes those from `low` up to `high`.
    """
    members = flat.blocks[_span(flat.block_starts, block)]
    last = len(values) - 1
    best = levels[0, 0, 0] == 0
    beliefs = values[:, _span(flat.belief_starts, block)]
    for time in range(max(low, 1), min(high, last + 1)):
        _move(flat, block, moves[time % len(moves)], beliefs[time - 1], stages, best)
        row = beliefs[time]
        for cell in range(len(row)):
            row[cell] += stages[len(members), cell]
        peak = max(row)
        for cell in range(len(row)):
            row[cell] -= peak
    # The last row's states are picked first, then each row's given those of the next.
    if low <= last + 1 < high:
        stages[0, : beliefs.shape[1]] = 0.0
        for path in range(len(paths)):
            cell = _pick(beliefs[last], stages[0], levels[path, last, members[0]])
            for variable in members[::-1]:
                cell, paths[path, last, variable] = divmod(cell, flat.sizes[variable])
    for visit in range(max(low, last + 2), min(high, 2 * last + 2)):
        time = 2 * last + 1 - visit
        matrices = moves[(time + 1) % len(moves)]
        _move(flat, block, matrices, beliefs[time], stages, best)
        for path in range(len(paths)):
            cell = _cell(flat, block, paths[path, time + 1])
            stride = 1
            for axis in range(len(members) - 1, -1, -1):
                variable = members[axis]
                size = flat.sizes[variable]
                later = paths[path, time + 1, variable]
                cell -= later * stride
                sources = stages[axis, cell : cell + size * stride : stride]
                into = matrices[flat.transition_starts[variable] + later :: size]
                state = _pick(sources, into, levels[path, time, variable])
                paths[path, time, variable] = state
                cell = cell + state * stride
                stride = stride * size


@compiled
def _cell(flat: FlatStructure, block: int, states: np.ndarray) -> int:
    cell = 0
    for variable in flat.blocks[_span(flat.block_starts, block)]:
        cell = cell * flat.sizes[variable] + states[variable]
    return cell


@compiled
def trace(
    flat: FlatStructure,
    moves: np.ndarray,
    values: np.ndarray,
    stages: np.ndarray,
    levels: np.ndarray,
    paths: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Write paths (n, T, M), each block's on its own, and use up `values`.

    `levels` has their shape: uniform draws from (0, 1], or zeros for Viterbi's path. Each block
    takes 2 T visits to a row, and one call makes those from `low` up to `high`.
    """
    each = 2 * len(values)
    for block in range(low // each, (high - 1) // each + 1):
        done = block * each
        _trace(flat, block, moves, values, stages, levels, paths, low - done, high - done)


@compiled
def _table_cell(flat: FlatStructure, factor: int, states: np.ndarray) -> int:
    """Return where the cell of some states lies in a row of tables."""
    cell = 0
    for variable in flat.scopes[_span(flat.scope_starts, factor)]:
        cell = (cell if flat.summed[factor] else cell * flat.sizes[variable]) + states[variable]
    return flat.table_starts[factor] + cell


@compiled
def _given_the_others(
    flat: FlatStructure, block: int, tables: np.ndarray, states: np.ndarray, logs: np.ndarray
) -> None:
    """Write the log-likelihood of each cell of a block, and overwrite its `states`."""
    members = flat.blocks[_span(flat.block_starts, block)]
    factors = flat.touching[_span(flat.touching_starts, block)]
    for cell in range(len(logs)):
        rest = cell
        logs[cell] = 0.0
        for variable in members[::-1]:
            rest, states[variable] = divmod(rest, flat.sizes[variable])
        for factor in factors:
            logs[cell] += tables[_table_cell(flat, factor, states)]
    peak = max(logs)
    for cell in range(len(logs)):
        logs[cell] -= peak


@compiled
def improve(
    flat: FlatStructure,
    chains: tuple[np.ndarray, np.ndarray],
    tables: np.ndarray,
    values: np.ndarray,
    stages: np.ndarray,
    levels: np.ndarray,
    paths: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Give each block in turn its best path given the others.

    `chains` holds the first row's prediction, and the transitions. Each block takes 3 T visits to
    a row, and one call makes those from `low` up to `high`.
    """
    initial, moves = chains
    rows = len(values)
    for block in range(low // (3 * rows), (high - 1) // (3 * rows) + 1):
        done = 3 * rows * block
        cells = _span(flat.belief_starts, block)
        for time in range(max(low - done, 0), min(high - done, rows)):
            _given_the_others(flat, block, tables[time], paths[0, time], values[time, cells])
            if time == 0:
                for cell in range(cells.start, cells.stop):
                    values[0, cell] += initial[cell]
        done += rows
        _trace(flat, block, moves, values, stages, levels, paths, low - done, high - done)


@compiled
def log_prior(
    flat: FlatStructure,
    chains: tuple[np.ndarray, np.ndarray],
    path: np.ndarray,
    low: int,
    high: int,
) -> float:
    """Return the log-probability of the part of a path that blocks `low` up to `high` hold."""
    initial, moves = chains
    total = 0.0
    for block in range(low, high):
        total += initial[flat.belief_starts[block] + _cell(flat, block, path[0])]
    for time in range(1, len(path)):
        matrices = moves[time % len(moves)]
        for variable in flat.blocks[flat.block_starts[low] : flat.block_starts[high]]:
            move = path[time - 1, variable] * flat.sizes[variable] + path[time, variable]
            total += matrices[flat.transition_starts[variable] + move]
    return total


@compiled
def log_evidence(flat: FlatStructure, tables: np.ndarray, path: np.ndarray) -> float:
    """Return the log-probability of the data, given a path."""
    total = 0.0
    for time in range(len(path)):
        for factor in range(len(flat.summed)):
            total += tables[time, _table_cell(flat, factor, path[time])]
    return total
