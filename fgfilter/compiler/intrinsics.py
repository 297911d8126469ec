"""The machine instructions that numba does not offer."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .instructions import LANES, WIDE

_LANE = ir.IntType(32)
_WORD = ir.IntType(64)


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function of an `_Emitter` and some LLVM values into an intrinsic of numba."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *kinds: Any) -> Any:
            def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
                given = cgutils.unpack_tuple(builder, arguments[0])
                values = [
                    _llvm_value(context, builder, kind, value)
                    for kind, value in zip(kinds, given, strict=True)
                ]
                value = emit(_Emitter(builder), *values)
                return context.get_dummy_value() if value is None else value

            return result(types.StarArgTuple.from_types(kinds)), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


def _llvm_value(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Return an array as the address of its data, and any integer as one of 64 bits."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    return value


class _Emitter:
    """Writes LLVM's instructions for vectors of floats."""

    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def load(self, data: Any, at: Any, width: int = LANES) -> Any:
        return self.builder.load(self._vector_at(data, at, width), align=8)

    def store(self, data: Any, at: Any, vector: Any) -> None:
        self.builder.store(vector, self._vector_at(data, at, vector.type.count), align=8)

    def gather(self, data: Any, places: Any) -> Any:
        vector = ir.Constant(_vector(len(places)), ir.Undefined)
        for lane, at in enumerate(places):
            value = self.builder.load(self.builder.gep(data, [at]))
            vector = self.builder.insert_element(vector, value, _LANE(lane))
        return vector

    @contextmanager
    def loop(self, count: Any, start: int = 0) -> Iterator[Any]:
        """Loop up to `count`. The loops here are short, so unrolling costs more than it saves."""
        with cgutils.for_range(self.builder, count, start=_WORD(start)) as loop:
            yield loop.index
            last = self.builder.block
        module = self.builder.module
        hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
        identity = ir.MDValue(module, [], name=str(len(module.metadata)))
        identity.operands = (identity, hint)
        last.terminator.set_metadata("llvm.loop", identity)

    def record(self, index: Any, number: Any, length: int) -> Any:
        """Return the address of a record, among those of one `length` that begin at `index`."""
        return self.builder.gep(index, [self.builder.mul(number, _WORD(length))])

    def offsets(self, index: Any, count: int) -> list[Any]:
        """Read `count` consecutive numbers of the index."""
        places = [self.builder.gep(index, [_WORD(at)]) for at in range(count)]
        return [self.builder.zext(self.builder.load(place), _WORD) for place in places]

    def repeat(self, data: Any, at: Any, width: int) -> Any:
        """Return a vector with one number in every lane."""
        single = self.gather(data, [at])
        return self.builder.shuffle_vector(single, single, ir.VectorType(_LANE, width)(None))

    def transposed(self, rows: list[Any]) -> list[Any]:
        """Transpose four vectors of four, by swapping single lanes and then pairs of lanes."""
        for masks, partners in (
            (([0, 4, 2, 6], [1, 5, 3, 7]), ((0, 1), (2, 3))),
            (([0, 1, 4, 5], [2, 3, 6, 7]), ((0, 2), (1, 3))),
        ):
            mixed = {}
            for pair in partners:
                for place, mask in zip(pair, masks, strict=True):
                    chosen = ir.VectorType(_LANE, LANES)(mask)
                    mixed[place] = self.builder.shuffle_vector(rows[pair[0]], rows[pair[1]], chosen)
            rows = [mixed[place] for place in range(LANES)]
        return rows

    def add(self, left: Any, right: Any) -> Any:
        return self.builder.fadd(left, right, flags=["contract"])

    def positive_part(self, vector: Any) -> Any:
        zero = vector.type(None)
        return self.builder.select(self.builder.fcmp_ordered(">", vector, zero), vector, zero)

    def _vector_at(self, data: Any, at: Any, width: int) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [at]), _vector(width).as_pointer())


def _vector(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


def _dot(width: int, repeated: bool) -> Any:
    """Make ``work[out:][:width] = sum(work[left + j:][:width] * work[right + k:][:width])``.

    The sum stays in registers, and runs over the `count` pairs (j, k) at ``index[at:]``. It is
    ``+=`` if `add`. With `repeated`, the right operand is the one number ``work[right + k]``.
    """

    def dot(emit: _Emitter, work: Any, index: Any, *arguments: Any) -> None:
        out, left, right, at, count, add = arguments
        builder = emit.builder
        pairs = builder.gep(index, [at])
        lefts = builder.gep(work, [left])
        rights = builder.gep(work, [right])
        read_right = emit.repeat if repeated else emit.load

        def product(term: Any) -> Any:
            j, k = emit.offsets(emit.record(pairs, term, 2), 2)
            other = read_right(rights, k, width)
            return builder.fmul(emit.load(lefts, j, width), other, flags=["contract"])

        total = cgutils.alloca_once_value(builder, product(_WORD(0)))
        with emit.loop(count, start=1) as term:
            builder.store(emit.add(builder.load(total), product(term)), total)
        with builder.if_then(add):
            builder.store(emit.add(builder.load(total), emit.load(work, out, width)), total)
        emit.store(work, out, builder.load(total))

    return _instruction(types.void)(dot)


def _dots(pairs: int, single: str | None = None) -> Any:
    """Make `count` sums of `pairs` terms, as `_dot` does, whose right operands stay in registers.

    It does so for each of `row_count` triples (out, left, right) at ``index[rows:]``.
    Each sum at ``index[at:]`` is its offset in the result and then its pairs. All have the same
    offsets on the right, and on the left the same but for a shift. The operand that `single`
    names, "left" or "right", is one number.
    """

    def dots(emit: _Emitter, work: Any, index: Any, *arguments: Any) -> None:
        rows, row_count, at, count = arguments
        builder = emit.builder
        first = builder.gep(index, [at])
        _, *offsets = emit.offsets(first, 1 + 2 * pairs)
        lefts = [builder.gep(work, [builder.sub(j, offsets[0])]) for j in offsets[::2]]
        rights = [builder.gep(work, [k]) for k in offsets[1::2]]
        read_left = emit.repeat if single == "left" else emit.load
        read_right = emit.repeat if single == "right" else emit.load
        with emit.loop(row_count) as row:
            out, left, right = emit.offsets(emit.record(builder.gep(index, [rows]), row, 3), 3)
            held = [read_right(base, right, LANES) for base in rights]
            with emit.loop(count) as turn:
                i, j = emit.offsets(emit.record(first, turn, 1 + 2 * pairs), 2)
                terms = [
                    builder.fmul(
                        read_left(base, builder.add(left, j), LANES), other, flags=["contract"]
                    )
                    for base, other in zip(lefts, held, strict=True)
                ]
                emit.store(work, builder.add(out, i), reduce(emit.add, terms))

    return _instruction(types.void)(dots)


products = _dots(1)
dots_of_two = _dots(2)
dots_of_four = _dots(4)
matrix_times_vectors = _dots(4, single="right")
rows_times_matrix = _dots(4, single="left")
dot_lanes = _dot(LANES, repeated=False)
dot_wide = _dot(WIDE, repeated=False)
scale_lanes = _dot(LANES, repeated=True)
scale_wide = _dot(WIDE, repeated=True)


@_instruction(types.void)
def gather_lanes(emit: _Emitter, work: Any, out: Any, source: Any, *places: Any) -> None:
    """``work[out:][:4] = source[places]``."""
    # Adding 0 stops LLVM from storing two halves, which a whole load would then have to wait for.
    emit.store(work, out, emit.add(emit.gather(source, places), _vector(LANES)(None)))


@_instruction(types.void)
def load_lanes(emit: _Emitter, work: Any, out: Any, source: Any, *places: Any) -> None:
    """``work[out:][:4] = maximum(source[places], 0)``."""
    emit.store(work, out, emit.positive_part(emit.gather(source, places)))


@_instruction(types.void)
def load_square(emit: _Emitter, work: Any, out: Any, source: Any, *places: Any) -> None:
    """Do `load_lanes` for four consecutive cells at once."""
    rows = [emit.positive_part(emit.load(source, place)) for place in places]
    for cell, lanes in enumerate(emit.transposed(rows)):
        emit.store(work, emit.builder.add(out, _WORD(cell * LANES)), lanes)


@_instruction(types.void)
def store_square(emit: _Emitter, work: Any, at: Any, target: Any, add: Any, *places: Any) -> None:
    """Write four consecutive cells of the pack at ``work[at:]`` to `places`, or add them there."""
    cells = [emit.load(work, emit.builder.add(at, _WORD(cell * LANES))) for cell in range(LANES)]
    rows = list(zip(places, emit.transposed(cells), strict=True))
    with emit.builder.if_else(add) as (adding, assigning):
        with adding:
            for place, row in rows:
                emit.store(target, place, emit.add(row, emit.load(target, place)))
        with assigning:
            for place, row in rows:
                emit.store(target, place, row)


@_instruction(types.int64)
def acquire(emit: _Emitter, counters: Any, at: Any) -> Any:
    """Read a counter, and see everything that its thread wrote before it."""
    return emit.builder.load_atomic(emit.builder.gep(counters, [at]), "acquire", 8)


@_instruction(types.void)
def release(emit: _Emitter, counters: Any, at: Any, value: Any) -> None:
    """Write a counter after everything that this thread wrote before."""
    emit.builder.store_atomic(value, emit.builder.gep(counters, [at]), "release", 8)


@intrinsic  # type: ignore[untyped-decorator]
def call_at(_: Any, address: Any, arguments: Any) -> Any:
    """Call the compiled function at an address, which must take these types and return a bool."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        kinds = tuple(arguments)
        convention = context.call_conv
        function_type = convention.get_function_type(types.boolean, kinds)
        function = builder.inttoptr(values[0], function_type.as_pointer())
        given = cgutils.unpack_tuple(builder, values[1])
        # Compiled code raises nothing, so the status is of no use.
        _, result = convention.call_function(builder, function, types.boolean, kinds, given)
        return result

    return types.boolean(address, arguments), generate


@intrinsic  # type: ignore[untyped-decorator]
def channel_table(_: Any, channels: Any) -> Any:
    """Return the address of a table on the caller's stack: each channel's data, rows and columns.

    A tuple of arrays is a hundred numbers, which take long to compile wherever they are passed on.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        fields = []
        for value in cgutils.unpack_tuple(builder, values[0]):
            array = context.make_array(channels.dtype)(context, builder, value)
            fields.append(builder.ptrtoint(array.data, _WORD))
            fields.extend(cgutils.unpack_tuple(builder, array.shape))
        table = cgutils.alloca_once(builder, _WORD, size=len(fields))
        for at, field in enumerate(fields):
            builder.store(field, builder.gep(table, [_WORD(at)]))
        return builder.ptrtoint(table, _WORD)

    return types.int64(channels), generate


@_instruction(types.CPointer(types.float64))
def row_at(emit: _Emitter, table: Any, shifts: Any, time: Any, channel: Any) -> Any:
    """Return a pointer to row ``time + shifts[channel]``, wrapped around, of a `channel_table`."""
    builder = emit.builder
    entry = emit.record(builder.inttoptr(table, _WORD.as_pointer()), channel, 3)
    data, rows, columns = (builder.load(builder.gep(entry, [_WORD(at)])) for at in range(3))
    row = builder.srem(builder.add(time, builder.load(builder.gep(shifts, [channel]))), rows)
    row = builder.select(builder.icmp_signed("<", row, _WORD(0)), builder.add(row, rows), row)
    first = builder.inttoptr(data, ir.DoubleType().as_pointer())
    return builder.gep(first, [builder.mul(row, columns)])
