"""How functions are compiled, and the machine instructions that numba does not offer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 4

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_LANE = ir.IntType(32)


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing. It releases the GIL and is cached on disk."""
    # Without the runtime there is no reference counting, whose atomic updates threads fight over.
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # numba found no folder that it may write to, neither beside the code nor in the home.
        return numba.njit(**options)(function)


def _instruction(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn a function of an `_Emitter` and some LLVM values into an intrinsic of numba."""

    def decorate(emit: Callable[..., Any]) -> Any:
        def typer(_: Any, *given: Any) -> Any:
            packed = types.StarArgTuple.from_types(given)

            def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
                values = [
                    context.make_array(kind)(context, builder, value).data
                    if isinstance(kind, types.Array)
                    else context.cast(builder, value, kind, types.int64)
                    if isinstance(kind, types.Integer)
                    else value
                    for kind, value in zip(
                        given, cgutils.unpack_tuple(builder, arguments[0]), strict=True
                    )
                ]
                value = emit(_Emitter(builder), *values)
                return context.get_dummy_value() if value is None else value

            return result(packed), generate

        typer.__name__ = emit.__name__
        return intrinsic(typer)

    return decorate


class _Emitter:
    def __init__(self, builder: Any) -> None:
        self.builder = builder

    def load(self, data: Any, at: Any) -> Any:
        return self.builder.load(self._vector_at(data, at), align=8)

    def store(self, data: Any, at: Any, vector: Any) -> None:
        self.builder.store(vector, self._vector_at(data, at), align=8)

    def gather(self, data: Any, places: Any) -> Any:
        vector = ir.Constant(_VECTOR, ir.Undefined)
        for lane, at in enumerate(places):
            value = self.builder.load(self.builder.gep(data, [at]))
            vector = self.builder.insert_element(vector, value, _LANE(lane))
        return vector

    def multiply(self, data: Any, out: Any, left: Any, right: Any, add: Any) -> None:
        product = self.builder.fmul(self.load(data, left), right, flags=["contract"])
        with self.builder.if_else(add) as (adding, assigning):
            with adding:
                total = self.builder.fadd(product, self.load(data, out), flags=["contract"])
                self.store(data, out, total)
            with assigning:
                self.store(data, out, product)

    def positive_part(self, vector: Any) -> Any:
        zero = ir.Constant(_VECTOR, [0.0] * LANES)
        return self.builder.select(self.builder.fcmp_ordered(">", vector, zero), vector, zero)

    def _vector_at(self, data: Any, at: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [at]), _VECTOR.as_pointer())


@_instruction(types.void)
def multiply_lanes(emit: _Emitter, work: Any, out: Any, left: Any, right: Any, add: Any) -> None:
    """``work[out:][:4] = work[left:][:4] * work[right:][:4]``, or ``+=`` if `add`."""
    emit.multiply(work, out, left, emit.load(work, right), add)


@_instruction(types.void)
def scale_lanes(emit: _Emitter, work: Any, out: Any, left: Any, right: Any, add: Any) -> None:
    """``work[out:][:4] = work[left:][:4] * work[right]``, or ``+=`` if `add`."""
    emit.multiply(work, out, left, emit.gather(work, [right] * LANES), add)


@_instruction(types.void)
def gather_lanes(emit: _Emitter, work: Any, out: Any, source: Any, *places: Any) -> None:
    """``work[out:][:4] = source[places]``."""
    emit.store(work, out, emit.gather(source, places))


@_instruction(types.void)
def load_lanes(emit: _Emitter, work: Any, out: Any, source: Any, *places: Any) -> None:
    """``work[out:][:4] = maximum(source[places], 0)``."""
    emit.store(work, out, emit.positive_part(emit.gather(source, places)))


@_instruction(types.int64)
def acquire(emit: _Emitter, counters: Any, at: Any) -> Any:
    """Read a counter, and see everything that its thread wrote before it."""
    return emit.builder.load_atomic(emit.builder.gep(counters, [at]), "acquire", 8)


@_instruction(types.void)
def release(emit: _Emitter, counters: Any, at: Any, value: Any) -> None:
    """Write a counter after everything that this thread wrote before."""
    emit.builder.store_atomic(value, emit.builder.gep(counters, [at]), "release", 8)


@_instruction(types.float64)
def power_of_two(emit: _Emitter, shifted: Any) -> Any:
    """Return 2^n, given the float ``n + 1023 + 2^52``, whose low bits are that exponent."""
    word = ir.IntType(64)
    bits = emit.builder.shl(emit.builder.bitcast(shifted, word), word(52))
    return emit.builder.bitcast(bits, ir.DoubleType())
