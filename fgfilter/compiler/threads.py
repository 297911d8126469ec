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
    empty = Program(
        code=np.zeros(0, INSTRUCTION),
        index=np.zeros(0, np.uint32),
        tiles=np.zeros((0, 3), np.int64),
        costs=np.zeros(0),
        workspace=1,
    )
    try:
        Threads(1).run(empty, {}, range(1), coupled=False)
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

        def work(part: int) -> None:
            task(slice(part * count // parts, (part + 1) * count // parts))

        self._together(work, parts)

    def run(
        self, program: Program, bindings: Mapping[Channel, Binding], times: range, coupled: bool
    ) -> int | None:
        """Run a program at each time. Return the first time whose data is impossible, if any.

        If the tiles are `coupled`, each waits at every time for what the others wrote before it.
        """
        # The kernel takes an array for every channel, whether or not the program uses it.
        bound = {Channel.ONE: _ONE, **bindings}
        arrays, shifts = zip(*[bound.get(channel, _UNUSED) for channel in _CHANNELS], strict=True)
        channels = tuple(map(_writable, arrays))
        if len(times) < LEAST_ROWS or program.unrolled is None:
            return self._interpret(program, channels, shifts, times, coupled)
        while times:
            # Machine code does not see Ctrl-C, so it takes a slice of the rows at a time.
            offered = times[: SLICE // MOST_COST]
            done = program.unrolled.run(channels, shifts, offered)
            times = times[done:]
            if done < len(offered):
                # Only the kernel has log space. One row that needs it is often followed by more.
                impossible = self._interpret(program, channels, shifts, times[:_HARD_ROWS], coupled)
                if impossible is not None:
                    return impossible
                times = times[_HARD_ROWS:]
        return None

    def _interpret(
        self,
        program: Program,
        channels: tuple[np.ndarray, ...],
        shifts: tuple[int, ...],
        times: range,
        coupled: bool,
    ) -> int | None:
        """Run a program in the kernel, with its tiles dealt out among the threads."""
        # Imported here, so that `can_compile` catches a numba that lacks what the kernel needs.
        from . import kernels

        code = (_writable(program.code), _writable(program.index))
        row_shifts = np.array(shifts, dtype=np.int64)
        cost = int(program.costs.sum())
        steps_in_a_slice = max(1, SLICE // (cost + 1))
        shares = self._shares(program, cost, len(times))
        shared_counters = np.zeros(len(shares) * SPACING, dtype=np.int64)
        # The steps that a worker had begun when it failed. A 0 makes all the workers stop.
        failures: list[int] = []

        def work(worker: int) -> None:
            tiles = _writable(shares[worker])
            if coupled:
                counters = shared_counters
                place = worker
            else:
                # With a counter to itself, a worker waits for no other.
                counters = np.zeros(1, dtype=np.int64)
                place = 0
            counter = place * SPACING
            try:
                workspace = _aligned_zeros(program.workspace)
                # After another's failure a worker goes on to that step: it may fail earlier itself.
                while (done := int(counters[counter])) < min([len(times), *failures]):
                    span = (times.start, min(done + steps_in_a_slice, len(times)), times.step)
                    possible = kernels.run.native(
                        code, tiles, channels, row_shifts, workspace, span, counters, place
                    )
                    if not possible:
                        failures.append(int(counters[counter]) + 1)
                        return
                    if counters[counter] == done:
                        # The kernel tired of waiting for another worker, which may need this core.
                        time.sleep(1e-5)
            except BaseException:
                failures.append(0)
                raise

        self._together(work, len(shares), stop=partial(failures.append, 0))
        if not failures:
            return None
        return times[min(failures) - 1]

    def _shares(self, program: Program, total: int, steps: int) -> list[np.ndarray]:
        """Deal the tiles out in runs of about equal cost."""
        if len(program.tiles) == 1 or self.workers == 1:
            return [program.tiles]
        parts = self._start_helpers(total * steps // _WORTH_A_THREAD)
        # A tile goes to the share in which the middle of its work falls.
        middles = np.cumsum(program.costs) - program.costs / 2
        cuts = np.unique(np.searchsorted(middles, np.arange(parts + 1) * total / parts))
        return [program.tiles[low:high] for low, high in pairwise(cuts)]

    def _start_helpers(self, wanted: int) -> int:
        """Start helpers, and return how many threads, up to `wanted`, are sure to run at once."""
        if wanted <= 1:
            return 1
        wanted = min(self.workers, wanted)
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
                error = receive(outcomes)
                pending -= 1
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
    first = -raw.ctypes.data // raw.itemsize % CACHE_LINE
    return raw[first : first + size]
