"""Lower a plan to a flat list of instructions over one workspace."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..graphs.structure import Structure
from . import instructions
from .expression import CONSTANT_CHANNELS, Kind
from .instructions import CACHE_LINE, LANES, WIDE
from .nests import MOST_TERMS, lay_out, offsets
from .sharing import SharedOperation, StepPlan, Tile
from .steps import Channel, addresses
from .unrolling import MOST_COST, Unrolled, unroll

_FIELDS = instructions.INSTRUCTION.names or ()
_MOST_PACKED_CELLS = 1024
"""The largest tensor that lies in a pack."""
_MOST_PACKED_CELLS_ALONE = 8
"""The same, in a tile with too few blocks to fill the lanes of a pack."""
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
        if len(self.tiles) == 1 and self.costs[0] <= MOST_COST:
            return unroll(self.code, self.index)
        return None


def lower(plan: StepPlan, structure: Structure) -> Program:
    """Give every tensor of a plan an address, and every operation its instructions."""
    writer = _ProgramWriter()
    tiles = []
    workspace = 0
    for tile in plan.tiles:
        lowering = _TileLowering(tile, structure, writer)
        tiles.append(lowering.write())
        workspace = max(workspace, lowering.workspace.end)
    return Program(
        np.array(writer.code, dtype=instructions.INSTRUCTION),
        np.concatenate(writer.index),
        np.array(tiles, dtype=np.int64),
        np.array([tile.cost + tile.blocks for tile in plan.tiles]),
        # The kernel keeps partial sums in the last `WIDE` cells.
        workspace + CACHE_LINE + WIDE,
    )


class _ProgramWriter:
    """Collects the instructions of a program, and its index."""

    def __init__(self) -> None:
        self.code: list[tuple[int, ...]] = []
        self.index: list[np.ndarray] = []
        self._length = 0
        self._starts: dict[bytes, int] = {}

    def instruction(self, code: int, **fields: int) -> None:
        """Add an instruction. The fields that are not given are 0."""
        self.code.append((code, *[fields.get(name, 0) for name in _FIELDS[1:]]))

    def table(self, values: np.ndarray) -> int:
        """Return where some numbers lie in the index. Tiles share them, so they stay in cache."""
        flat = values.astype(np.uint32).ravel()
        start = self._starts.setdefault(flat.tobytes(), self._length)
        if start == self._length:
            self.index.append(flat)
            self._length += len(flat)
        return start


class _Span(NamedTuple):
    """Consecutive cells of the workspace."""

    start: int
    length: int


class _Workspace:
    """Hands out spans of the workspace, and reuses them so that it stays in cache."""

    def __init__(self) -> None:
        self.end = 0
        self._free: list[_Span] = []

    def take(self, size: int) -> _Span:
        """Return a span of whole cache lines that holds `size` cells."""
        size = _rounded_up(size, CACHE_LINE)
        fitting = [span for span in self._free if span.length >= size]
        if not fitting:
            self.end += size
            return _Span(self.end - size, size)
        # The tightest fit and, among equals, the one freed last, which is likeliest to be in cache.
        chosen = min(reversed(fitting), key=lambda span: span.length)
        self._free.remove(chosen)
        if chosen.length > size:
            self._free.append(_Span(chosen.start + size, chosen.length - size))
        return _Span(chosen.start, size)

    def give_back(self, span: _Span) -> None:
        """Let a span be taken again."""
        self._free.append(span)


class _TileLowering:
    """Writes the instructions of one tile. Its tensors are named by their numbers in the plan."""

    def __init__(self, tile: Tile, structure: Structure, writer: _ProgramWriter) -> None:
        self.workspace = _Workspace()
        self._operations = tile.operations
        self._structure = structure
        self._writer = writer
        self._most_packed = _MOST_PACKED_CELLS if tile.blocks >= LANES else _MOST_PACKED_CELLS_ALONE
        self._counts = [len(shared.left) for shared in tile.operations]
        # The cells of each tensor, and where in the workspace it begins.
        self._sizes = np.repeat([shared.operation.size for shared in tile.operations], self._counts)
        self._address = np.zeros(len(self._sizes), dtype=np.int64)
        # The packs that were gathered for the operation in hand, and are not needed after it.
        self._gathered: list[_Span] = []

    def write(self) -> tuple[int, int, int]:
        """Write every operation, and return the tile's entry of `Program.tiles`."""
        first = len(self._writer.code)
        after_constants = first
        last_uses = self._last_uses()
        # The spans that can be reused once each operation has run.
        expiring: dict[int, list[_Span]] = {}
        for number, shared in enumerate(self._operations):
            operation = shared.operation
            if operation.kind == Kind.STORE:
                self._store(shared)
                continue
            span = self._place(shared)
            if operation.kind == Kind.LOAD:
                self._load(shared, span)
            elif operation.kind == Kind.INVERT:
                self._invert(shared)
            else:
                self._contract(shared, span)
            if operation.kind == Kind.LOAD and operation.channel in CONSTANT_CHANNELS:
                # A constant keeps its span, so that later rows need not load it again.
                after_constants = len(self._writer.code)
            else:
                expiring.setdefault(last_uses[number], []).append(span)
            for spent in [*expiring.pop(number, []), *self._gathered]:
                self.workspace.give_back(spent)
            self._gathered.clear()
        return first, after_constants, len(self._writer.code)

    def _last_uses(self) -> list[int]:
        """Return, for each operation, the last one that reads its results."""
        # A tensor that nothing reads is last used where it is made.
        last_use = np.repeat(np.arange(len(self._operations)), self._counts)
        for number, shared in enumerate(self._operations):
            if shared.operation.kind != Kind.LOAD:
                last_use[shared.left] = number
            if shared.operation.kind in (Kind.CONTRACT, Kind.INVERT):
                last_use[shared.right] = number
        firsts = [shared.first for shared in self._operations]
        return np.maximum.reduceat(last_use, firsts).tolist()

    def _is_packed(self, size: int) -> bool:
        return size <= self._most_packed

    def _width(self, size: int) -> int:
        """Return the distance between the cells of a tensor of this size."""
        return LANES if self._is_packed(size) else 1

    def _results(self, shared: SharedOperation) -> np.ndarray:
        """Return a view of the addresses of an operation's results."""
        return self._address[shared.first : shared.first + len(shared.left)]

    def _place(self, shared: SharedOperation) -> _Span:
        """Give an operation's results their addresses, and return the span that holds them all."""
        size = shared.operation.size
        count = len(shared.left)
        width = self._width(size)
        span = self.workspace.take(_rounded_up(count, width) * size)
        pack, lane = np.divmod(np.arange(count), width)
        self._results(shared)[:] = span.start + pack * width * size + lane
        return span

    def _load(self, shared: SharedOperation, span: _Span) -> None:
        operation = shared.operation
        packed = self._is_packed(operation.size)
        sources = addresses(self._structure, operation.channel, shared.right)
        self._writer.instruction(
            instructions.LOAD,
            packed=packed,
            rows=self._writer.table(_in_packs(sources) if packed else sources),
            count=len(sources),
            size=operation.size,
            target=span.start,
            channel=operation.channel,
        )

    def _store(self, shared: SharedOperation) -> None:
        operation = shared.operation
        packed = self._is_packed(operation.size)
        code = (
            instructions.ACCUMULATE if operation.channel == Channel.COUNTS else instructions.STORE
        )
        targets = addresses(self._structure, operation.channel, shared.right)
        sources = self._address[shared.left]
        rows = np.column_stack([targets, sources])
        # Four tensors that are still one pack can be stored four cells at a time.
        in_whole_pack = np.zeros(len(rows), dtype=bool)
        if packed and operation.size % LANES == 0:
            count = len(rows) - len(rows) % LANES
            misplaced = _out_of_lane(sources[:count].reshape(-1, LANES))
            in_whole_pack[:count] = ~misplaced.any(axis=1).repeat(LANES)
        for alike in np.unique(in_whole_pack).tolist():
            chosen = rows[in_whole_pack == alike]
            self._writer.instruction(
                code,
                packed=packed,
                alike=alike,
                rows=self._writer.table(chosen),
                count=len(chosen),
                size=operation.size,
                channel=operation.channel,
            )

    def _packs(self, tensors: np.ndarray, fill_spare_lanes: bool = False) -> np.ndarray:
        """Return the address of each four tensors as a pack, gathering those that are not one.

        The spare lanes of the last pack hold anything at all, unless they are filled with copies.
        """
        size = int(self._sizes[tensors[0]])
        lanes = _in_packs(self._address[tensors])
        misplaced = _out_of_lane(lanes)
        if not fill_spare_lanes:
            misplaced.ravel()[len(tensors) :] = False
        packs = lanes[:, 0].copy()
        scattered = np.flatnonzero(misplaced.any(axis=1))
        if not len(scattered):
            return packs
        wanted = lanes[scattered]
        if (wanted == wanted[0]).all():
            # One copy serves them all, as when every block reads the same constant.
            wanted = wanted[:1]
        span = self.workspace.take(wanted.size * size)
        self._gathered.append(span)
        packs[scattered] = span.start + np.arange(len(wanted)) * size * LANES
        self._writer.instruction(
            instructions.GATHER,
            rows=self._writer.table(wanted),
            count=wanted.size,
            size=size,
            target=span.start,
        )
        return packs

    def _invert(self, shared: SharedOperation) -> None:
        size = shared.operation.size
        results = self._results(shared)
        if self._is_packed(size):
            # A pack is inverted as one long tensor, in which a spare lane must not look tiny.
            size *= LANES
            results = results[::LANES]
            values = self._packs(shared.left, fill_spare_lanes=True)
            added = self._packs(shared.right, fill_spare_lanes=True)
        else:
            values = self._address[shared.left]
            added = self._address[shared.right]
        self._writer.instruction(
            instructions.INVERT,
            rows=self._writer.table(np.column_stack([results, values, added])),
            count=len(results),
            size=size,
            strict=shared.operation.strict,
        )

    def _contract(self, shared: SharedOperation, span: _Span) -> None:
        operation = shared.operation
        results = self._results(shared)
        operands = [shared.left, shared.right]
        sizes = [operation.size, *(int(self._sizes[tensors[0]]) for tensors in operands)]
        packed = self._is_packed(max(sizes)) and operation.cost <= _MOST_PACKED_COST
        nest = lay_out(operation.loops, operation.size, tuple(map(self._width, sizes)), packed)
        if nest.swapped:
            operands.reverse()
        if packed:
            rows = np.column_stack([results[::LANES], *map(self._packs, operands)])
            count = len(results)
        else:
            # Each turn of the outer loops is listed as a contraction of its own.
            rows = np.column_stack([results, *(self._address[tensors] for tensors in operands)])
            rows = (rows[:, None] + offsets(nest.outer)).reshape(-1, 3)
            count = len(rows)
        if not nest.covers:
            self._writer.instruction(instructions.CLEAR, target=span.start, size=span.length)
        rows_start = self._writer.table(rows)
        for sums in nest.sums:
            self._writer.instruction(
                instructions.CONTRACT,
                packed=packed,
                rows=rows_start,
                count=count,
                size=nest.run.extent,
                terms=self._writer.table(sums),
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
    places = np.minimum(np.arange(_rounded_up(len(starts), LANES)), len(starts) - 1)
    return starts[places].reshape(-1, LANES)


def _out_of_lane(lanes: np.ndarray) -> np.ndarray:
    """Return which addresses, four to a row, are not where a pack that begins the row has them."""
    return lanes != lanes[:, :1] + np.arange(LANES)


def _rounded_up(number: int, multiple: int) -> int:
    return number + -number % multiple
