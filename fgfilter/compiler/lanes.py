"""Arrange a regular tile so that its packs never need gathering.

With neighbouring blocks in the lanes of a pack, each block reads its neighbour's tensors from the
wrong lane, and on a line a third of the kernel's time goes on moving them. Here each lane takes a
quarter of the tile. A block's neighbour is then in the same lane of another pack. The few tensors
that two quarters share are computed once for each, with the same result.
"""

from __future__ import annotations

import numpy as np

from .expression import Kind
from .instructions import LANES
from .sharing import SharedOperation

_MOST_GROWTH = 1.2
"""How many times its own cost a tile may come to, through what is computed twice."""


def in_quarters(operations: list[SharedOperation]) -> list[SharedOperation] | None:
    """Return the operations with their uses renumbered, or None if the tile is too irregular."""
    counts = [len(shared.left) for shared in operations]
    maker_of = np.repeat(np.arange(len(operations)), counts)
    for shared in operations:
        # One operation must make all the tensors of a pack.
        if any(np.ptp(maker_of[tensors]) for tensors in _operands(shared)):
            return None
    # For each operation, arrays (n, LANES) of its results that later ones read as packs.
    wanted: list[list[np.ndarray]] = [[] for _ in operations]
    # For each operand, the operation that makes it and its place among that one's `wanted`.
    readings: list[list[tuple[int, int]]] = [[] for _ in operations]
    # For each operation, the uses that its packs hold, and where each of its `wanted` lies in them.
    uses: dict[int, np.ndarray] = {}
    places: dict[int, list[np.ndarray]] = {}
    spare_cost = (_MOST_GROWTH - 1) * sum(op.operation.cost * len(op.left) for op in operations)

    for number, shared in reversed(list(enumerate(operations))):
        count = counts[number]
        packs, places[number] = _packs_for(wanted[number], count)
        uses[number] = packs.ravel()
        spare_cost -= shared.operation.cost * (packs.size - count)
        if spare_cost < 0:
            return None
        for tensors in _operands(shared):
            maker = int(maker_of[tensors[0]])
            readings[number].append((maker, len(wanted[maker])))
            wanted[maker].append(tensors[packs] - operations[maker].first)

    arranged: list[SharedOperation] = []
    first = 0
    for number, shared in enumerate(operations):
        operands = [arranged[maker].first + places[maker][at] for maker, at in readings[number]]
        if shared.operation.kind == Kind.LOAD:
            operands = [shared.left[uses[number]], shared.right[uses[number]]]
        elif shared.operation.kind == Kind.STORE:
            # A store may add to its target, so a use that fills a spare lane must not count twice.
            _, once = np.unique(uses[number], return_index=True)
            once.sort()
            operands = [operands[0][once], shared.right[uses[number][once]]]
        arranged.append(SharedOperation(shared.operation, first, *operands))
        first += len(operands[0])
    return arranged


def _operands(shared: SharedOperation) -> list[np.ndarray]:
    """Return the numbers of the tensors that an operation reads from the workspace."""
    if shared.operation.kind == Kind.LOAD:
        return []
    if shared.operation.kind == Kind.STORE:
        return [shared.left]
    return [shared.left, shared.right]


def _packs_for(wanted: list[np.ndarray], count: int) -> tuple[np.ndarray, list[np.ndarray]]:
    """Return packs (n, LANES) that hold each of `count` results, the `wanted` packs among them.

    Also return, for each array that is wanted, the places of its tensors in those packs.
    """
    unread = np.ones(count, dtype=bool)
    for packs in wanted:
        unread[packs] = False
    needed = np.concatenate([*wanted, _quartered(np.flatnonzero(unread))])
    packs, pack_of = np.unique(needed, axis=0, return_inverse=True)
    places = pack_of.reshape(-1, 1) * LANES + np.arange(LANES)
    ends = np.cumsum([len(each) for each in wanted], dtype=int)
    return packs, [part.ravel() for part in np.split(places, ends)[:-1]]


def _quartered(results: np.ndarray) -> np.ndarray:
    """Deal results into packs, a consecutive run to each lane. The last lane ends with the last."""
    packs = -(-len(results) // LANES)
    lane_starts = np.minimum(np.arange(LANES) * packs, len(results) - packs)
    return results[np.arange(packs)[:, None] + lane_starts]
