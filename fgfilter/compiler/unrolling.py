"""Turn a small program into machine code of its own.

The kernel spends some nanoseconds on each instruction that it interprets. A large model shares
that among many blocks, but a model of a few chains pays it in full at every row. So such a program
is run once on symbols, which leaves the plain arithmetic of one row, and LLVM compiles a loop
around that. It takes some milliseconds, and is worth it only over many rows.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .instructions import (
    ACCUMULATE,
    CLEAR,
    CONTRACT,
    GATHER,
    INVERT,
    LANES,
    LOAD,
    SMALLEST_DIVISOR,
)
from .steps import Channel

MOST_COST, LEAST_ROWS = 400, 2048
"""The most multiply-adds of a program that is unrolled, and the fewest rows that it is run for."""

_ZERO, _ONE = "0.0", "1.0"


class Unrolled(NamedTuple):
    """A compiled loop, the channels that it uses, and the engine that owns its code."""

    loop: Callable[[int, int], int]
    used: list[int]
    engine: Any

    def run(self, channels: Sequence[np.ndarray], shifts: Sequence[int], times: range) -> int:
        """Run at each time, and return how many were done before one that needs log space."""
        cursors = []
        for channel in self.used:
            array, step = channels[channel], times.step * channels[channel][0].nbytes
            first, last = array.ctypes.data, array.ctypes.data + array.nbytes - abs(step)
            now = first + (times.start + shifts[channel]) % len(array) * abs(step)
            cursors += [now, step, *((last, first) if step > 0 else (first, last))]
        given = np.array(cursors, dtype=np.int64)
        return self.loop(given.ctypes.data, len(times))


def unroll(code: np.ndarray, index: np.ndarray) -> Unrolled | None:
    """Compile the instructions of one tile, or return None if LLVM cannot."""
    row = _Row(index.tolist())
    for values in code.tolist():
        row.follow(dict(zip(code.dtype.names or (), values, strict=True)))
    text, used = row.loop()
    # The kernel can do the same work, so no failure here need reach the user.
    with suppress(Exception):
        import llvmlite.binding as llvm

        machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=2)
        module = llvm.parse_assembly(text, context=llvm.create_context())
        engine = llvm.create_mcjit_compiler(module, machine)
        engine.finalize_object()
        signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
        return Unrolled(signature(engine.get_function_address("rows")), used, engine)
    return None


class _Row:
    """The arithmetic of one row as LLVM's text. The workspace holds the names of values."""

    def __init__(self, index: list[int]) -> None:
        self._index, self._work = index, dict[int, str]()
        self._names: dict[str, str] = {}
        self._stores: list[str] = []
        self._used: set[int] = set()
        self._underflows = "false"

    def follow(self, op: dict[str, int]) -> None:
        """Do an instruction on names in place of numbers. Cells are found as in `log_kernel`."""
        index, work, code = self._index[op["rows"] :], self._work, op["code"]
        count, size = op["count"], op["size"]
        width = LANES if op["packed"] or code == GATHER else 1
        if code == CONTRACT:
            self._contract(op, index, width)
        elif code == CLEAR:
            work.update(dict.fromkeys(range(op["target"], op["target"] + size), _ZERO))
        elif code == INVERT:
            for row, cell in np.ndindex(count, size):
                out, value, offset = (at + cell for at in index[3 * row : 3 * row + 3])
                work[out] = self._inverse(self._sum(work[value], work[offset]))
        elif code in (LOAD, GATHER):
            for row, cell in np.ndindex(count, size):
                work[op["target"] + (row - row % width) * size + row % width + cell * width] = (
                    self._probability(op["channel"], index[row] + cell)
                    if code == LOAD
                    else work.get(index[row] + cell * LANES, _ZERO)
                )
        else:
            for row, cell in np.ndindex(count, size):
                place = self._place(op["channel"], index[2 * row] + cell)
                value = work[index[2 * row + 1] + cell * width]
                if code == ACCUMULATE:
                    value = self._sum(self._let(f"load double, double* {place}"), value)
                self._stores.append(f"store double {value}, double* {place}")

    def _contract(self, op: dict[str, int], index: list[int], width: int) -> None:
        work, length = self._work, 1 + 2 * op["pairs"]
        for row, term in np.ndindex(-(-op["count"] // width), op["sums"]):
            out, left, right = index[3 * row : 3 * row + 3]
            into, *pairs = self._index[op["terms"] + term * length :][:length]
            size = min(LANES, op["count"] - row * LANES) if op["packed"] else op["size"]
            for cell in range(size):
                place = out + into + cell * op["out"]
                j = left + cell * op["left"]
                k = right + cell * op["right"]
                total = _ZERO
                for a, b in zip(pairs[::2], pairs[1::2], strict=True):
                    total = self._sum(total, self._product(work[j + a], work[k + b]))
                work[place] = self._sum(work[place], total) if op["add"] else total

    def _let(self, operation: str) -> str:
        return self._names.setdefault(operation, f"%v{len(self._names)}")

    def _sum(self, a: str, b: str) -> str:
        return b if a == _ZERO else a if b == _ZERO else self._let(f"fadd double {a}, {b}")

    def _product(self, a: str, b: str) -> str:
        return b if a == _ONE else a if b == _ONE else self._let(f"fmul double {a}, {b}")

    def _inverse(self, divisor: str) -> str:
        least = np.float64(SMALLEST_DIVISOR).view(np.uint64)
        tiny = self._let(f"fcmp olt double {divisor}, 0x{least:016X}")
        self._underflows = self._let(f"or i1 {self._underflows}, {tiny}")
        return self._let(f"fdiv double 1.0, {divisor}")

    def _place(self, channel: int, cell: int) -> str:
        self._used.add(channel)
        row = self._let(f"inttoptr i64 %row{channel} to double*")
        return self._let(f"getelementptr double, double* {row}, i64 {cell}")

    def _probability(self, channel: int, cell: int) -> str:
        if channel in (Channel.ONE, Channel.ZERO):
            return _ONE if channel == Channel.ONE else _ZERO
        stored = self._let(f"load double, double* {self._place(channel, cell)}")
        positive = self._let(f"fcmp ogt double {stored}, 0.0")
        return self._let(f"select i1 {positive}, double {stored}, double 0.0")

    def loop(self) -> tuple[str, list[int]]:
        """Return a function that repeats the row, and the channels whose cursors it takes.

        A cursor is the address of a channel's row, the step to the next, the address after which
        the rows wrap around, and the one that they wrap to.
        """
        used, entry, head, tail = sorted(self._used), [], [], []
        for at, c in enumerate(used):
            for field, name in enumerate(("start", "step", "last", "first"), 4 * at):
                entry += [
                    f"%cursor{field} = getelementptr i64, i64* %cursors, i64 {field}",
                    f"%{name}{c} = load i64, i64* %cursor{field}",
                ]
            head.append(f"%row{c} = phi i64 [%start{c}, %entry], [%next{c}, %store]")
            tail += [
                f"%wraps{c} = icmp eq i64 %row{c}, %last{c}",
                f"%on{c} = add i64 %row{c}, %step{c}",
                f"%next{c} = select i1 %wraps{c}, i64 %first{c}, i64 %on{c}",
            ]
        lines = [
            "define i64 @rows(i64* %cursors, i64 %count) {",
            *("entry:", *entry, "br label %compute"),
            *("compute:", "%done = phi i64 [0, %entry], [%more, %store]", *head),
            *(f"{name} = {operation}" for operation, name in self._names.items()),
            f"br i1 {self._underflows}, label %stop, label %store",
            *("store:", *self._stores, *tail, "%more = add i64 %done, 1"),
            *("%all = icmp eq i64 %more, %count", "br i1 %all, label %end, label %compute"),
            *("stop:", "ret i64 %done", "end:", "ret i64 %count", "}"),
        ]
        return "\n".join(lines), used
