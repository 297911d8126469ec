"""Turn a small program into machine code of its own.

The kernel spends some nanoseconds on each instruction that it interprets. A large model shares
that among many blocks, but a model of a few chains pays it in full at every row. So such a program
is run once on symbols, which leaves the plain arithmetic of one row, and LLVM compiles a loop
around that. It takes some milliseconds, and is worth it only over many rows.
"""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..runtime.jit import compile_aside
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

MOST_COST = 400
"""The most multiply-adds of a program that is unrolled."""
LEAST_ROWS = 512
"""The fewest rows that repay the time that unrolling takes, over the passes of a fit."""

_ZERO = "0.0"
_ONE = "1.0"

_Instruction = dict[str, int]
"""The fields of `instructions.INSTRUCTION`, by name."""


class Unrolled(NamedTuple):
    """A compiled loop, the channels that it uses, and the engine that owns its code."""

    loop: Callable[[int, int], int]
    used: list[int]
    engine: Any

    def run(self, channels: Sequence[np.ndarray], shifts: Sequence[int], times: range) -> int:
        """Run at each time, and return how many were done before one that needs log space."""
        cursors = []
        for channel in self.used:
            # `_SymbolicRow.loop` says what a cursor holds.
            array = channels[channel]
            row_bytes = array[0].nbytes
            first = array.ctypes.data
            last = first + array.nbytes - row_bytes
            start = first + (times.start + shifts[channel]) % len(array) * row_bytes
            if times.step > 0:
                cursors += [start, row_bytes, last, first]
            else:
                cursors += [start, -row_bytes, first, last]
        given = np.array(cursors, dtype=np.int64)
        return self.loop(given.ctypes.data, len(times))


def unroll(code: np.ndarray, index: np.ndarray) -> Unrolled | None:
    """Compile the instructions of one tile, or return None if LLVM cannot."""
    row = _SymbolicRow(index.tolist())
    for values in code.tolist():
        row.follow(dict(zip(code.dtype.names or (), values, strict=True)))
    text, used = row.loop()
    # The kernel can do the same work, so no failure here need reach the user.
    with suppress(Exception):
        return compile_aside(_compile, text, used)
    return None


def _compile(text: str, used: list[int]) -> Unrolled:
    """Make machine code of LLVM's text for a function called ``rows``."""
    import llvmlite.binding as llvm

    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(opt=2)
    module = llvm.parse_assembly(text, context=llvm.create_context())
    engine = llvm.create_mcjit_compiler(module, machine)
    engine.finalize_object()
    signature = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p, ctypes.c_int64)
    return Unrolled(signature(engine.get_function_address("rows")), used, engine)


class _SymbolicRow:
    """The arithmetic of one row as LLVM's text. The workspace holds the names of values."""

    def __init__(self, index: list[int]) -> None:
        self._index = index
        self._work: dict[int, str] = {}
        # The name of each LLVM operation's result, in the order in which they must run.
        self._names: dict[str, str] = {}
        self._stores: list[str] = []
        self._used: set[int] = set()
        # The name of the flag that says whether any divisor so far was tiny.
        self._underflows = "false"

    def follow(self, op: _Instruction) -> None:
        """Do an instruction on names in place of numbers. Cells are found as in `log_kernel`."""
        rows = self._index[op["rows"] :]
        code = op["code"]
        width = LANES if op["packed"] or code == GATHER else 1
        if code == CONTRACT:
            self._contract(op, rows, width)
        elif code == CLEAR:
            cells = range(op["target"], op["target"] + op["size"])
            self._work.update(dict.fromkeys(cells, _ZERO))
        elif code == INVERT:
            self._invert(op, rows)
        elif code in (LOAD, GATHER):
            self._fetch(op, rows, width)
        else:
            self._store(op, rows, width)

    def _invert(self, op: _Instruction, rows: list[int]) -> None:
        work = self._work
        for row, cell in np.ndindex(op["count"], op["size"]):
            out, value, offset = (start + cell for start in rows[3 * row : 3 * row + 3])
            work[out] = self._inverse(self._sum(work[value], work[offset]))

    def _fetch(self, op: _Instruction, rows: list[int], width: int) -> None:
        """Load tensors from a channel, or gather them from elsewhere in the workspace."""
        for row, cell in np.ndindex(op["count"], op["size"]):
            if op["code"] == LOAD:
                value = self._probability(op["channel"], rows[row] + cell)
            else:
                value = self._work.get(rows[row] + cell * LANES, _ZERO)
            lane = row % width
            pack = op["target"] + (row - lane) * op["size"]
            self._work[pack + cell * width + lane] = value

    def _store(self, op: _Instruction, rows: list[int], width: int) -> None:
        for row, cell in np.ndindex(op["count"], op["size"]):
            place = self._place(op["channel"], rows[2 * row] + cell)
            value = self._work[rows[2 * row + 1] + cell * width]
            if op["code"] == ACCUMULATE:
                value = self._sum(self._let(f"load double, double* {place}"), value)
            self._stores.append(f"store double {value}, double* {place}")

    def _contract(self, op: _Instruction, rows: list[int], width: int) -> None:
        work = self._work
        length = 1 + 2 * op["pairs"]
        for row, number in np.ndindex(math.ceil(op["count"] / width), op["sums"]):
            out, left, right = rows[3 * row : 3 * row + 3]
            at = op["terms"] + number * length
            into, *pairs = self._index[at : at + length]
            # The spare lanes of the last pack hold no names.
            size = min(LANES, op["count"] - row * LANES) if op["packed"] else op["size"]
            for cell in range(size):
                place = out + into + cell * op["out"]
                j = left + cell * op["left"]
                k = right + cell * op["right"]
                total = _ZERO
                for a, b in zip(pairs[::2], pairs[1::2], strict=True):
                    total = self._sum(total, self._product(work[j + a], work[k + b]))
                if op["add"]:
                    total = self._sum(work[place], total)
                work[place] = total

    def _let(self, operation: str) -> str:
        """Return the name of an LLVM operation's result. A repeated operation is done once."""
        return self._names.setdefault(operation, f"%v{len(self._names)}")

    def _sum(self, a: str, b: str) -> str:
        if a == _ZERO:
            return b
        if b == _ZERO:
            return a
        return self._let(f"fadd double {a}, {b}")

    def _product(self, a: str, b: str) -> str:
        if a == _ONE:
            return b
        if b == _ONE:
            return a
        return self._let(f"fmul double {a}, {b}")

    def _inverse(self, divisor: str) -> str:
        # LLVM's text gives a float exactly as the hexadecimal of its bits.
        least = np.float64(SMALLEST_DIVISOR).view(np.uint64)
        tiny = self._let(f"fcmp olt double {divisor}, 0x{least:016X}")
        self._underflows = self._let(f"or i1 {self._underflows}, {tiny}")
        return self._let(f"fdiv double 1.0, {divisor}")

    def _place(self, channel: int, cell: int) -> str:
        """Return the address of a cell in a channel's current row."""
        self._used.add(channel)
        row = self._let(f"inttoptr i64 %row{channel} to double*")
        return self._let(f"getelementptr double, double* {row}, i64 {cell}")

    def _probability(self, channel: int, cell: int) -> str:
        """Read a stored probability. A negative one is the logarithm of a tiny one, so gives 0."""
        if channel == Channel.ONE:
            return _ONE
        if channel == Channel.ZERO:
            return _ZERO
        stored = self._let(f"load double, double* {self._place(channel, cell)}")
        positive = self._let(f"fcmp ogt double {stored}, 0.0")
        return self._let(f"select i1 {positive}, double {stored}, double 0.0")

    def loop(self) -> tuple[str, list[int]]:
        """Return a function that repeats the row, and the channels whose cursors it takes.

        A cursor is the address of a channel's row, the step to the next, the address after which
        the rows wrap around, and the one that they wrap to.
        """
        used = sorted(self._used)
        read_cursors = []
        current_rows = []
        advance_rows = []
        for at, c in enumerate(used):
            for field, name in enumerate(("start", "step", "last", "first"), 4 * at):
                read_cursors += [
                    f"%cursor{field} = getelementptr i64, i64* %cursors, i64 {field}",
                    f"%{name}{c} = load i64, i64* %cursor{field}",
                ]
            current_rows.append(f"%row{c} = phi i64 [%start{c}, %entry], [%next{c}, %store]")
            advance_rows += [
                f"%wraps{c} = icmp eq i64 %row{c}, %last{c}",
                f"%on{c} = add i64 %row{c}, %step{c}",
                f"%next{c} = select i1 %wraps{c}, i64 %first{c}, i64 %on{c}",
            ]
        lines = [
            "define i64 @rows(i64* %cursors, i64 %count) {",
            "entry:",
            *read_cursors,
            "br label %compute",
            "compute:",
            "%done = phi i64 [0, %entry], [%more, %store]",
            *current_rows,
            *(f"{name} = {operation}" for operation, name in self._names.items()),
            # A row that underflows stores nothing, so the kernel can do it again in log space.
            f"br i1 {self._underflows}, label %stop, label %store",
            "store:",
            *self._stores,
            *advance_rows,
            "%more = add i64 %done, 1",
            "%all = icmp eq i64 %more, %count",
            "br i1 %all, label %end, label %compute",
            "stop:",
            "ret i64 %done",
            "end:",
            "ret i64 %count",
            "}",
        ]
        return "\n".join(lines), used
