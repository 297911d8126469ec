"""Run programs, and other work that releases the GIL, on one thread or several."""

from __future__ import annotations

import time
import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from itertools import pairwise
from queue import Empty, SimpleQueue
from typing import Any

import numpy as np

from ..runtime import jit
from ..runtime.background import SLICE, receive, start
from ..runtime.limits import available_cores
from .instructions import CACHE_LINE, INSTRUCTION, SPACING
from .lowering import Program
from .steps import Binding, Channel
from .unrolling import LEAST_ROWS, MOST_COST

_UNUSED: Binding = (np.zeros((1, 1)), 0)
_ONE: Binding = (np.ones((1, 1)), 0)
_CHANNELS = tuple(Channel)
_HARD_ROWS = 256
"""The rows that the kernel takes over once unrolled code meets one that needs log space."""
_WORTH_A_THREAD = 1_000_000
"""Cells or multiply-adds that take about as long as handing work to a thread."""


def can_compile() -> bool:
    """Whether the kernels can run. They rest on private parts of numba, which may change."""
    return jit.is_enabled() and _kernels_compile()


@cache
def _kernels_compile() -> bool:
    nothing = np.zeros(0, INSTRUCTION), np.zeros(0, np.uint32), np.zeros((0, 3), np.int64)
    try:
        Threads(1).run(Program(*nothing, np.zeros(0), 1), {}, range(1), coupled=False)
    except Exception as error:
        jit.give_up(error)
    return jit.is_enabled()


class Threads:
    """The calling thread and its helpers. Helpers start when first needed, and end with it.

    Work is divided by whole tiles or whole rows, so no result depends on the number of workers.
    There are never more than the cores, since a thread that spins would hold up one that works.
    """

    def __init__(self, workers: int) -> None:
        self._wanted = workers
        self._inboxes: list[SimpleQueue[Any]] = []

    @cached_property
    def workers(self) -> int:
        """The most threads that will run."""
        return min(self._wanted, available_cores())

    def divide(self, task: Callable[[slice], object], count: int, weight: int) -> None:
        """Call `task` on slices that cover `count` items, each of which costs `weight`."""
        parts = self._start_helpers(min(count, count * weight // _WORTH_A_THREAD))
        self._together(lambda i: task(slice(i * count // parts, (i + 1) * count // parts)), parts)

    def run(
        self, program: Program, bindings: Mapping[Channel, Binding], times: range, coupled: bool
    ) -> int | None:
        """Run a program at each time. Return the first time whose data is impossible, if any.

        If the tiles are `coupled`, each waits at every time for what the others wrote before it.
        """
        bound = {Channel.ONE: _ONE, **bindings}
        channels, shifts = zip(*[bound.get(channel, _UNUSED) for channel in _CHANNELS], strict=True)
        channels = tuple(map(_writable, channels))
        if len(times) < LEAST_ROWS or (unrolled := program.unrolled) is None:
            return self._interpret(program, channels, shifts, times, coupled)
        while times:
            brief = times[: SLICE // MOST_COST]
            done = unrolled.run(channels, shifts, brief)
            # Only the kernel has log space, and one row that needs it is often followed by more.
            hard = times[done:][: _HARD_ROWS * (done < len(brief))]
            failed = self._interpret(program, channels, shifts, hard, coupled) if hard else None
            if failed is not None:
                return failed
            times = times[done + len(hard) :]
        return None

    def _interpret(
        self,
        program: Program,
        channels: tuple[np.ndarray, ...],
        shifts: tuple[int, ...],
        times: range,
        coupled: bool,
    ) -> int | None:
        from . import kernels

        code = program.code, program.index
        cost = int(program.costs.sum())
        shares, stride = self._shares(program, cost, len(times)), max(1, SLICE // (cost + 1))
        shared = np.zeros(len(shares) * SPACING, dtype=np.int64)
        # The steps that a worker had begun when it failed. A 0 makes all the workers stop.
        failures: list[int] = []
        offsets = np.array(shifts, dtype=np.int64)

        def work(worker: int) -> None:
            counters, me = (shared, worker) if coupled else (np.zeros(1, dtype=np.int64), 0)
            arguments = tuple(map(_writable, code)), _writable(shares[worker]), channels, offsets
            try:
                workspace = _aligned_zeros(program.workspace)
                while (done := counters[me * SPACING]) < min([len(times), *failures]):
                    span = times.start, min(int(done) + stride, len(times)), times.step
                    if not kernels.run.native(*arguments, workspace, span, counters, me):
                        failures.append(int(counters[me * SPACING]) + 1)
                        return
                    if counters[me * SPACING] == done:
                        time.sleep(1e-5)
            except BaseException:
                failures.append(0)
                raise

        self._together(work, len(shares), partial(failures.append, 0))
        return times[min(failures) - 1] if failures else None

    def _shares(self, program: Program, total: int, steps: int) -> list[np.ndarray]:
        """Deal the tiles out in runs of about equal cost."""
        if len(program.tiles) == 1 or self.workers == 1:
            return [program.tiles]
        parts = self._start_helpers(total * steps // _WORTH_A_THREAD)
        middles = np.cumsum(program.costs) - program.costs / 2
        cuts = np.unique(np.searchsorted(middles, np.arange(parts + 1) * total / parts))
        return [program.tiles[low:high] for low, high in pairwise(cuts)]

    def _start_helpers(self, wanted: int) -> int:
        """Start helpers, and return how many threads, up to `wanted`, are sure to run at once."""
        wanted = min(self.workers, wanted) if wanted > 1 else 1
        while len(self._inboxes) + 1 < wanted:
            inbox: SimpleQueue[Any] = SimpleQueue()
            # The callback is not Python code, in which a Ctrl-C would be lost.
            if not start(_serve, inbox, weakref.ref(self, inbox.put)):
                break
            self._inboxes.append(inbox)
        return min(wanted, len(self._inboxes) + 1)

    def _together(
        self, task: Callable[[int], object], count: int, stop: Callable[[], None] = lambda: None
    ) -> None:
        """Give each of `count` threads its number. `stop` makes the tasks end early."""
        if count == 1:
            task(0)
            return
        outcomes: SimpleQueue[BaseException | None] = SimpleQueue()
        pending = 0
        try:
            for number in range(1, count):
                self._inboxes[number - 1].put((task, number, outcomes))
                pending += 1
            task(0)
            while pending:
                error, pending = receive(outcomes), pending - 1
                if error is not None:
                    raise error
        except BaseException:
            stop()
            # A helper that takes longer is waiting for the compiler, or is on its last slice.
            with suppress(Empty):
                for _ in range(pending):
                    outcomes.get(timeout=0.5)
            raise


def _serve(inbox: SimpleQueue[Any], owner: weakref.ref[Threads]) -> None:
    """Run tasks until the reference to the `owner` arrives, which says that it is gone."""
    while (job := inbox.get()) is not owner:
        _attempt(*job)
        # A task can refer to the owner, and would keep it alive.
        del job


def _attempt(
    task: Callable[[int], object], number: int, outcomes: SimpleQueue[BaseException | None]
) -> None:
    try:
        task(number)
    except BaseException as error:
        outcomes.put(error)
    else:
        outcomes.put(None)


def _writable(array: np.ndarray) -> np.ndarray:
    """Copy an input that is read-only. To numba that is another type, and channels share one."""
    assert array.flags.c_contiguous
    return array if array.flags.writeable else array.copy()


def _aligned_zeros(size: int) -> np.ndarray:
    """Return zeros that begin on a cache line, so that no pack straddles two."""
    raw = np.zeros(size + CACHE_LINE)
    return raw[-raw.ctypes.data // raw.itemsize % CACHE_LINE :][:size]
