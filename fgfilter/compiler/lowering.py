"""Lower a plan to a flat list of instructions over one workspace."""

from __future__ import annotations

from bisect import bisect_left, insort
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..graphs.structure import Structure
from . import instructions
from .expression import CONSTANT_CHANNELS, Kind, Operation
from .instructions import CACHE_LINE, LANES, WIDE
from .lanes import in_quarters
from .nests import MOST_TERMS, lay_out, offsets
from .sharing import SharedOperation, StepPlan, Tile
from .steps import Channel, addresses
from .unrolling import MOST_COST, Unrolled, unroll

_BLANK = dict.fromkeys(instructions.INSTRUCTION.names or (), 0)
"""An instruction's fields, in their order."""
_LANE_NUMBERS = np.arange(LANES)
_TRANSFERS = (Kind.LOAD, Kind.STORE)
_MOST_REMEMBERED = 16
"""The lowered tiles that are kept, in case a later one repeats them."""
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
    index = _Index()
    remembered: dict[tuple[object, ...], _TileCode] = {}
    code = []
    tiles = []
    length = 0
    workspace = 0
    for tile in plan.tiles:
        pattern = _pattern(tile)
        lowered = remembered.pop(pattern, None) or _TileLowering(tile, index).write()
        remembered[pattern] = lowered
        if len(remembered) > _MOST_REMEMBERED:
            del remembered[next(iter(remembered))]
        code.append(lowered.for_members(tile, structure, index))
        tiles.append((length, length + lowered.constants, length + len(lowered.code)))
        length += len(lowered.code)
        workspace = max(workspace, lowered.workspace)
    return Program(
        np.concatenate(code).view(instructions.INSTRUCTION).ravel(),
        index.joined(),
        np.array(tiles, dtype=np.int64),
        np.array([tile.cost + tile.blocks for tile in plan.tiles]),
        # The kernel keeps partial sums in the last `WIDE` cells.
        workspace + CACHE_LINE + WIDE,
    )


def _pattern(tile: Tile) -> tuple[object, ...]:
    """Return all that a tile does, but for which members it loads and stores."""
    pattern: list[object] = [tile.blocks]
    for operation, _, left, right in tile.operations:
        pattern += operation, left.tobytes()
        if operation.kind not in _TRANSFERS:
            pattern.append(right.tobytes())
    return tuple(pattern)


class _Index:
    """Collects the index of a program."""

    def __init__(self) -> None:
        self._length = 0
        self._starts: dict[bytes, int] = {}

    def table(self, values: np.ndarray) -> int:
        """Return where some numbers lie in the index. Tiles share them, so they stay in cache."""
        start = self._starts.setdefault(values.astype(np.uint32).tobytes(), self._length)
        if start == self._length:
            self._length += values.size
        return start

    def joined(self) -> np.ndarray:
        """Return the whole index."""
        return np.frombuffer(bytearray().join(self._starts), dtype=np.uint32)


class _Transfer(NamedTuple):
    """A load or a store, whose addresses in its channel are left to be filled in for each tile.

    Attributes
    ----------
    instruction, operation : their numbers within the tile.
    uses : which of the operation's members it takes, in order.
    sources : for a store, where their tensors lie in the workspace.
    """

    instruction: int
    operation: int
    uses: np.ndarray
    sources: np.ndarray | None


class _TileCode(NamedTuple):
    """The instructions (n, fields) of the tiles of one pattern. The first few load `constants`."""

    code: np.ndarray
    constants: int
    workspace: int
    transfers: list[_Transfer]

    def for_members(self, tile: Tile, structure: Structure, index: _Index) -> np.ndarray:
        """Return the instructions of one such tile."""
        code = self.code.copy()
        rows_field = list(_BLANK).index("rows")
        for transfer in self.transfers:
            shared = tile.operations[transfer.operation]
            rows = addresses(structure, shared.operation.channel, shared.right[transfer.uses])
            if transfer.sources is not None:
                rows = _side_by_side(rows, transfer.sources)
            code[transfer.instruction, rows_field] = index.table(rows)
        return code


class _Span(NamedTuple):
    """Consecutive cells of the workspace."""

    start: int
    length: int


class _Workspace:
    """Hands out spans of the workspace, and reuses them so that it stays in cache."""

    def __init__(self) -> None:
        self.end = 0
        # The starts of the free spans of each length, and those lengths in rising order.
        self._free: dict[int, list[int]] = {}
        self._lengths: list[int] = []

    def take(self, size: int) -> _Span:
        """Return a span of whole cache lines that holds `size` cells."""
        size = _rounded_up(size, CACHE_LINE)
        # The tightest fit and, among equals, the one freed last, which is likeliest to be in cache.
        tightest = bisect_left(self._lengths, size)
        if tightest == len(self._lengths):
            self.end += size
            return _Span(self.end - size, size)
        length = self._lengths[tightest]
        start = self._free[length].pop()
        if not self._free[length]:
            del self._free[length], self._lengths[tightest]
        if length > size:
            self.give_back(_Span(start + size, length - size))
        return _Span(start, size)

    def give_back(self, span: _Span) -> None:
        """Let a span be taken again."""
        if span.length not in self._free:
            insort(self._lengths, span.length)
        self._free.setdefault(span.length, []).append(span.start)


class _TileLowering:
    """Writes the instructions of one tile. Its tensors are named by their numbers in the plan."""

    def __init__(self, tile: Tile, index: _Index) -> None:
        self._workspace = _Workspace()
        self._index = index
        self._code: list[tuple[int, ...]] = []
        self._transfers: list[_Transfer] = []
        self._most_packed = _MOST_PACKED_CELLS if tile.blocks >= LANES else _MOST_PACKED_CELLS_ALONE
        self._operations = list(map(_without_members, tile.operations))
        operations = [shared.operation for shared in tile.operations]
        if tile.blocks >= LANES and all(map(self._runs_in_packs, operations)):
            self._operations = in_quarters(self._operations) or self._operations
        self._counts = [len(shared.left) for shared in self._operations]
        # The cells of each tensor, and where in the workspace it begins.
        self._sizes = np.repeat([operation.size for operation in operations], self._counts)
        self._address = np.zeros(len(self._sizes), dtype=np.int64)
        channels = [operation.channel for operation in operations]
        self._is_zero = np.repeat(np.equal(channels, Channel.ZERO), self._counts)
        # The packs that were gathered for the operation in hand, and are not needed after it.
        self._gathered: list[_Span] = []

    def write(self) -> _TileCode:
        """Write every operation."""
        constants = 0
        last_uses = self._last_uses()
        # The spans that can be reused once each operation has run.
        expiring: dict[int, list[_Span]] = {}
        for number, shared in enumerate(self._operations):
            operation = shared.operation
            if operation.kind == Kind.STORE:
                self._store(number)
                continue
            span = self._place(shared)
            if operation.kind == Kind.LOAD:
                self._load(number, span)
            elif operation.kind == Kind.INVERT:
                self._invert(shared)
            else:
                self._contract(shared, span)
            if operation.kind == Kind.LOAD and operation.channel in CONSTANT_CHANNELS:
                # A constant keeps its span, so that later rows need not load it again.
                constants = len(self._code)
            else:
                expiring.setdefault(last_uses[number], []).append(span)
            for spent in [*expiring.pop(number, []), *self._gathered]:
                self._workspace.give_back(spent)
            self._gathered.clear()
        code = np.array(self._code, dtype=np.uint32)
        return _TileCode(code, constants, self._workspace.end, self._transfers)

    def _instruction(self, code: int, **fields: int) -> None:
        """Add an instruction. The fields that are not given are 0."""
        self._code.append(tuple({**_BLANK, "code": code, **fields}.values()))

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

    def _runs_in_packs(self, operation: Operation) -> bool:
        return self._is_packed(operation.size) and operation.cost <= _MOST_PACKED_COST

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
        span = self._workspace.take(_rounded_up(count, width) * size)
        self._results(shared)[:] = span.start + _places_in_packs(count, width, size)
        return span

    def _load(self, number: int, span: _Span) -> None:
        operation, _, _, uses = self._operations[number]
        packed = self._is_packed(operation.size)
        self._transfers.append(
            _Transfer(len(self._code), number, _in_packs(uses) if packed else uses, None)
        )
        self._instruction(
            instructions.LOAD,
            packed=packed,
            count=len(uses),
            size=operation.size,
            target=span.start,
            channel=operation.channel,
        )

    def _store(self, number: int) -> None:
        operation, _, tensors, uses = self._operations[number]
        packed = self._is_packed(operation.size)
        code = (
            instructions.ACCUMULATE if operation.channel == Channel.COUNTS else instructions.STORE
        )
        sources = self._address[tensors]
        # Four tensors that are still one pack can be stored four cells at a time.
        in_whole_pack = np.zeros(len(uses), dtype=bool)
        if packed and operation.size % LANES == 0:
            count = len(uses) - len(uses) % LANES
            misplaced = _out_of_lane(sources[:count].reshape(-1, LANES))
            in_whole_pack[:count] = ~misplaced.any(axis=1).repeat(LANES)
        for alike in sorted(set(in_whole_pack.tolist())):
            chosen = in_whole_pack == alike
            self._transfers.append(
                _Transfer(len(self._code), number, uses[chosen], sources[chosen])
            )
            self._instruction(
                code,
                packed=packed,
                alike=alike,
                count=int(chosen.sum()),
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
        if len(wanted) > 1 and (wanted == wanted[0]).all():
            # One copy serves them all, as when every block reads the same constant.
            wanted = wanted[:1]
        span = self._workspace.take(wanted.size * size)
        self._gathered.append(span)
        packs[scattered] = np.arange(span.start, span.start + wanted.size * size, size * LANES)
        self._instruction(
            instructions.GATHER,
            rows=self._index.table(wanted),
            count=wanted.size,
            size=size,
            target=span.start,
        )
        return packs

    def _zeros(self, count: int, size: int) -> np.ndarray:
        """Return the addresses of `count` adjoining runs of zeros, for the operation in hand."""
        span = self._workspace.take(count * size)
        self._gathered.append(span)
        self._instruction(instructions.CLEAR, target=span.start, size=count * size)
        return span.start + np.arange(count) * size

    def _invert(self, shared: SharedOperation) -> None:
        size = shared.operation.size
        results = self._results(shared)
        if self._is_packed(size):
            # A pack is inverted as one long tensor, in which a spare lane must not look tiny.
            size *= LANES
            results = results[::LANES]
            values = self._packs(shared.left, fill_spare_lanes=True)
            if self._is_zero[shared.right].all():
                added = self._zeros(len(results), size)
            else:
                added = self._packs(shared.right, fill_spare_lanes=True)
        else:
            values = self._address[shared.left]
            added = self._address[shared.right]
        rows = _side_by_side(results, values, added)
        if (np.diff(rows, axis=0) == size).all():
            # They adjoin, and one long run is inverted far faster than many short ones.
            size *= len(rows)
            rows = rows[:1]
        self._instruction(
            instructions.INVERT,
            rows=self._index.table(rows),
            count=len(rows),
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
            rows = _side_by_side(results[::LANES], *map(self._packs, operands))
            count = len(results)
        else:
            # Each turn of the outer loops is listed as a contraction of its own.
            rows = _side_by_side(results, *(self._address[tensors] for tensors in operands))
            rows = (rows[:, None] + offsets(nest.outer)).reshape(-1, 3)
            count = len(rows)
        if not nest.covers:
            self._instruction(instructions.CLEAR, target=span.start, size=span.length)
        rows_start = self._index.table(rows)
        for sums in nest.sums:
            self._instruction(
                instructions.CONTRACT,
                packed=packed,
                rows=rows_start,
                count=count,
                size=nest.run.extent,
                terms=self._index.table(sums),
                sums=len(sums),
                pairs=sums.shape[1] // 2,
                alike=nest.alike,
                add=not (packed or nest.covers),
                out=nest.run.out,
                left=nest.run.left,
                right=nest.run.right,
            )


def _without_members(shared: SharedOperation) -> SharedOperation:
    """Return a load or a store with the numbers of its uses in place of its members."""
    if shared.operation.kind in _TRANSFERS:
        return shared._replace(right=np.arange(len(shared.right)))
    return shared


@lru_cache(maxsize=256)
def _places_in_packs(count: int, width: int, size: int) -> np.ndarray:
    """Return where each of `count` tensors begins, when they are interleaved `width` at a time."""
    pack, lane = np.divmod(np.arange(count), width)
    return pack * width * size + lane


def _side_by_side(*columns: np.ndarray) -> np.ndarray:
    return np.array(columns).T


def _in_packs(starts: np.ndarray) -> np.ndarray:
    """Return addresses four to a row, with the last repeated to fill its row."""
    if len(starts) % LANES:
        starts = starts.take(np.arange(_rounded_up(len(starts), LANES)), mode="clip")
    return starts.reshape(-1, LANES)


def _out_of_lane(lanes: np.ndarray) -> np.ndarray:
    """Return which addresses, four to a row, are not where a pack that begins the row has them."""
    return lanes != lanes[:, :1] + _LANE_NUMBERS


def _rounded_up(number: int, multiple: int) -> int:
    return number + -number % multiple
