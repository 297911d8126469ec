"""Lower a plan to a flat list of instructions over one workspace."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..graphs.structure import Structure
from . import instructions
from .expression import CONSTANT_CHANNELS, Kind
from .instructions import CACHE_LINE, LANES, WIDE
from .nests import MOST_TERMS, lay_out, offsets
from .sharing import Group, StepPlan, Tile
from .steps import Channel, addresses
from .unrolling import MOST_COST, Unrolled, unroll

_FIELDS = instructions.INSTRUCTION.names or ()
_MOST_PACKED_CELLS, _MOST_PACKED_CELLS_ALONE = 1024, 8
"""The largest tensor that lies in a pack: with blocks enough to fill its lanes, and without."""
_MOST_PACKED_COST = 16 * MOST_TERMS
"""A contraction of packs lists all its terms in the index, so a longer one goes by runs."""


@dataclass(frozen=True)
class Program:
    """What the kernel runs.

    Attributes
    ----------
    code : instructions.
    index : the addresses and offsets that they refer to.
    tiles : for each tile its first instruction, its first that loads no constant, and its end.
    costs : multiply-adds of each tile.
    workspace : the floats that one thread needs.
    """

    code: np.ndarray
    index: np.ndarray
    tiles: np.ndarray
    costs: np.ndarray
    workspace: int

    @cached_property
    def unrolled(self) -> Unrolled | None:
        """The program as machine code of its own, if it is small enough."""
        small = len(self.tiles) == 1 and self.costs[0] <= MOST_COST
        return unroll(self.code, self.index) if small else None


def lower(plan: StepPlan, structure: Structure) -> Program:
    """Give every tensor of a plan an address, and every group its instructions."""
    writer = _Writer()
    tiles, workspace = [], 0
    for tile in plan.tiles:
        lowering = _TileLowering(tile, structure, writer)
        tiles.append(lowering.write())
        workspace = max(workspace, lowering.memory.end)
    return Program(
        np.array(writer.code, dtype=instructions.INSTRUCTION),
        np.concatenate(writer.index),
        np.array(tiles, dtype=np.int64),
        np.array([tile.cost + tile.blocks for tile in plan.tiles]),
        workspace + CACHE_LINE + WIDE,
    )


class _Writer:
    """Collects the instructions of a program, and its index."""

    def __init__(self) -> None:
        self.code: list[tuple[int, ...]] = []
        self.index: list[np.ndarray] = []
        self._length = 0
        self._known: dict[bytes, int] = {}

    def instruction(self, code: int, **fields: int) -> None:
        self.code.append((code, *[fields.get(name, 0) for name in _FIELDS[1:]]))

    def table(self, values: np.ndarray) -> int:
        """Return where some numbers lie in the index. Tiles share them, so they stay in cache."""
        flat = values.astype(np.uint32).ravel()
        start = self._known.setdefault(flat.tobytes(), self._length)
        if start == self._length:
            self.index.append(flat)
            self._length += len(flat)
        return start


class _Memory:
    """Hands out spans of the workspace, and reuses them so that it stays in cache."""

    def __init__(self) -> None:
        self.end = 0
        self._free: list[tuple[int, int]] = []

    def take(self, size: int) -> tuple[int, int]:
        size += -size % CACHE_LINE
        fitting = [span for span in self._free if span[1] >= size]
        if not fitting:
            self.end += size
            return self.end - size, size
        start, length = min(reversed(fitting), key=lambda span: span[1])
        self._free.remove((start, length))
        if length > size:
            self._free.append((start + size, length - size))
        return start, size

    def give(self, span: tuple[int, int]) -> None:
        self._free.append(span)


class _TileLowering:
    """Writes the instructions of one tile. `address` holds where each of its tensors lies."""

    def __init__(self, tile: Tile, structure: Structure, writer: _Writer) -> None:
        self.groups, self.structure, self.writer = tile.groups, structure, writer
        self.memory = _Memory()
        self.small = _MOST_PACKED_CELLS if tile.blocks >= LANES else _MOST_PACKED_CELLS_ALONE
        counts = [len(group.left) for group in self.groups]
        self.sizes = np.repeat([group.operation.size for group in self.groups], counts)
        self.address = np.zeros(len(self.sizes), dtype=np.int64)
        self.scratch: list[tuple[int, int]] = []

    def write(self) -> tuple[int, int, int]:
        """Write every group, and return the tile's entry of `Program.tiles`."""
        first = varying = len(self.writer.code)
        expiring: dict[int, list[tuple[int, int]]] = {}
        for number, (group, last) in enumerate(zip(self.groups, self._last_uses(), strict=True)):
            operation = group.operation
            if operation.kind == Kind.STORE:
                self._store(group)
                continue
            span = self._place(group)
            if operation.kind == Kind.LOAD:
                self._load(group, span[0])
            elif operation.kind == Kind.INVERT:
                self._invert(group)
            else:
                self._contract(group, span)
            if operation.kind == Kind.LOAD and operation.channel in CONSTANT_CHANNELS:
                varying = len(self.writer.code)
            else:
                expiring.setdefault(last, []).append(span)
            for done in [*expiring.pop(number, []), *self.scratch]:
                self.memory.give(done)
            self.scratch.clear()
        return first, varying, len(self.writer.code)

    def _last_uses(self) -> list[int]:
        """Return, for each group, the last one that reads its results."""
        last = np.repeat(np.arange(len(self.groups)), [len(group.left) for group in self.groups])
        for number, group in enumerate(self.groups):
            if group.operation.kind != Kind.LOAD:
                last[group.left] = number
            if group.operation.kind in (Kind.CONTRACT, Kind.INVERT):
                last[group.right] = number
        return np.maximum.reduceat(last, [group.first for group in self.groups]).tolist()

    def _width(self, size: int) -> int:
        """Return the distance between the cells of a tensor of this size."""
        return LANES if size <= self.small else 1

    def _results(self, group: Group) -> np.ndarray:
        return self.address[group.first : group.first + len(group.left)]

    def _place(self, group: Group) -> tuple[int, int]:
        size, count = group.operation.size, len(group.left)
        width = self._width(size)
        span = self.memory.take((count + -count % width) * size)
        pack, lane = np.divmod(np.arange(count), width)
        self._results(group)[:] = span[0] + pack * width * size + lane
        return span

    def _load(self, group: Group, target: int) -> None:
        size, channel = group.operation.size, group.operation.channel
        packed = size <= self.small
        sources = addresses(self.structure, channel, group.right)
        rows = self.writer.table(_in_packs(sources) if packed else sources)
        where = {"rows": rows, "count": len(sources), "size": size, "target": target}
        self.writer.instruction(instructions.LOAD, packed=packed, channel=channel, **where)

    def _store(self, group: Group) -> None:
        size, channel = group.operation.size, group.operation.channel
        targets = addresses(self.structure, channel, group.right)
        rows, packed = np.column_stack([targets, self.address[group.left]]), size <= self.small
        # Four tensors that are still one pack can be stored four cells at a time.
        square = np.zeros(len(rows), dtype=bool)
        if packed and size % LANES == 0:
            whole = len(rows) - len(rows) % LANES
            lanes = rows[:whole, 1].reshape(-1, LANES)
            square[:whole] = (lanes == lanes[:, :1] + np.arange(LANES)).all(axis=1).repeat(LANES)
        for alike in np.unique(square).tolist():
            self.writer.instruction(
                instructions.ACCUMULATE if channel == Channel.COUNTS else instructions.STORE,
                packed=packed,
                alike=alike,
                rows=self.writer.table(rows[square == alike]),
                count=int((square == alike).sum()),
                size=size,
                channel=channel,
            )

    def _packs(self, tensors: np.ndarray, whole: bool = False) -> np.ndarray:
        """Return the address of each four tensors as a pack, gathering those that are not one.

        The spare lanes of the last pack hold anything at all, unless `whole` asks for copies.
        """
        size, lanes = int(self.sizes[tensors[0]]), _in_packs(self.address[tensors])
        apart = lanes != lanes[:, :1] + np.arange(LANES)
        if not whole:
            apart.ravel()[len(tensors) :] = False
        packs, scattered = lanes[:, 0].copy(), np.flatnonzero(apart.any(axis=1))
        if len(scattered):
            wanted = lanes[scattered]
            if (wanted == wanted[0]).all():
                wanted = wanted[:1]
            self.scratch.append(self.memory.take(wanted.size * size))
            target = self.scratch[-1][0]
            packs[scattered] = target + np.arange(len(wanted)) * size * LANES
            where = {"rows": self.writer.table(wanted), "count": wanted.size, "target": target}
            self.writer.instruction(instructions.GATHER, size=size, **where)
        return packs

    def _invert(self, group: Group) -> None:
        size, out = group.operation.size, self._results(group)
        if size <= self.small:
            size *= LANES
            rows = [out[::LANES], self._packs(group.left, True), self._packs(group.right, True)]
        else:
            rows = [out, self.address[group.left], self.address[group.right]]
        self.writer.instruction(
            instructions.INVERT,
            rows=self.writer.table(np.column_stack(rows)),
            count=len(rows[0]),
            size=size,
            strict=group.operation.strict,
        )

    def _contract(self, group: Group, span: tuple[int, int]) -> None:
        operation, out = group.operation, self._results(group)
        sizes = operation.size, int(self.sizes[group.left[0]]), int(self.sizes[group.right[0]])
        packed = max(sizes) <= self.small and operation.cost <= _MOST_PACKED_COST
        nest = lay_out(operation.loops, operation.size, tuple(map(self._width, sizes)), packed)
        operands = [group.right, group.left] if nest.swapped else [group.left, group.right]
        if packed:
            rows = np.column_stack([out[::LANES], *map(self._packs, operands)])
        else:
            rows = np.column_stack([out, *(self.address[operand] for operand in operands)])
            rows = (rows[:, None] + offsets(nest.outer)).reshape(-1, 3)
        if not nest.covers:
            self.writer.instruction(instructions.CLEAR, target=span[0], size=span[1])
        table = self.writer.table(rows)
        for sums in nest.sums:
            self.writer.instruction(
                instructions.CONTRACT,
                packed=packed,
                rows=table,
                count=len(out) if packed else len(rows),
                size=nest.run.extent,
                terms=self.writer.table(sums),
                sums=len(sums),
                pairs=sums.shape[1] // 2,
                alike=nest.alike,
                add=not (packed or nest.covers),
                out=nest.run.out,
                left=nest.run.left,
                right=nest.run.right,
            )


def _in_packs(starts: np.ndarray) -> np.ndarray:
    """Return addresses four to a row, with the last repeated to fill its row."""
    places = np.minimum(np.arange(len(starts) + -len(starts) % LANES), len(starts) - 1)
    return starts[places].reshape(-1, LANES)
