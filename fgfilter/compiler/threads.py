"""Run programs, and other work that releases the GIL, on one thread or several."""

from __future__ import annotations

import ctypes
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

_UNBOUND = [np.full((1, 1), float(channel == Channel.ONE)) for channel in Channel]
"""The kernel takes an array for every channel, whether or not the program uses it."""
_HARD_ROWS = 256
"""The rows that the kernel takes over once unrolled code meets one that needs log space."""
_WORTH_A_CALL = 16
"""The rows that repay a call of the kernel for a single tile."""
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
        if count * weight < 2 * _WORTH_A_THREAD:
            task(slice(0, count))
            return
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
        arrays = _UNBOUND.copy()
        shifts = np.zeros(len(arrays), np.int64)
        for channel, (array, shift) in bindings.items():
            arrays[channel] = array if array.flags.carray else _writable(array)
            if shift:
                shifts[channel] = shift
        channels = tuple(arrays)
        if len(times) < LEAST_ROWS or program.unrolled is None:
            return self._interpret(program, channels, shifts, times, coupled)
        while times:
            # Machine code does not see Ctrl-C, so it takes a slice of the rows at a time.
            offered = times[: SLICE // MOST_COST]
            done = program.unrolled.run(channels, shifts.tolist(), offered)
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
        shifts: np.ndarray,
        times: range,
        coupled: bool,
    ) -> int | None:
        """Run a program in the kernel, with its tiles dealt out among the threads."""
        cost = int(sum(program.costs.tolist()))
        shares = self._shares(program, cost, len(times))
        # The steps that a worker had begun when it failed. A 0 makes all the workers stop.
        failures: list[int] = []
        # Tiles that need not wait for each other take all their rows in turn, so each one's
        # constants are loaded once and its addresses stay in cache.
        tile_by_tile = not coupled and len(times) >= _WORTH_A_CALL
        cost_of_a_step = int(program.costs.max()) if tile_by_tile else cost
        job = (program, channels, shifts, times, max(1, SLICE // (cost_of_a_step + 1)), failures)
        if len(shares) == 1:
            _run_tiles(*job, shares[0], tile_by_tile)
        else:
            counters = np.zeros(len(shares) * SPACING, dtype=np.int64) if coupled else None

            def work(worker: int) -> None:
                _run_tiles(*job, shares[worker], tile_by_tile, counters, worker)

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


def _run_tiles(
    program: Program,
    channels: tuple[np.ndarray, ...],
    shifts: np.ndarray,
    times: range,
    steps_in_a_slice: int,
    failures: list[int],
    tiles: np.ndarray,
    tile_by_tile: bool,
    counters: np.ndarray | None = None,
    worker: int = 0,
) -> None:
    """Run one worker's tiles at each time. Workers that share `counters` wait for each other."""
    if counters is None:
        counters = np.zeros(1, np.int64)
        worker = 0
    counter = worker * SPACING
    try:
        run = _kernel()
        code = (_writable(program.code), _writable(program.index))
        tiles = _writable(tiles)
        workspace = _aligned_zeros(program.workspace)
        count = len(times)
        for group in tiles[:, None] if tile_by_tile else [tiles]:
            done = counters[counter] = 0
            # After a failure a worker goes on to that step: it may fail earlier itself.
            while done < (min(failures) if failures else count):
                span = (times.start, min(done + steps_in_a_slice, count), times.step)
                possible = run(code, group, channels, shifts, workspace, span, counters, worker)
                reached = counters.item(counter)
                if not possible:
                    failures.append(reached + 1)
                    break
                if reached == done:
                    # The kernel tired of waiting for another worker, which may need this core.
                    time.sleep(1e-5)
                done = reached
    except BaseException:
        failures.append(0)
        raise


@cache
def _kernel() -> Callable[..., bool]:
    # Imported here, so that `can_compile` catches a numba that lacks what the kernel needs.
    from . import kernels

    return kernels.run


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
    if array.flags.carray:
        return array
    assert array.flags.c_contiguous
    return array.copy()


def _aligned_zeros(size: int) -> np.ndarray:
    """Return zeros that begin on a cache line, so that no pack straddles two."""
    raw = np.zeros(size + CACHE_LINE)
    # This is several times quicker than `raw.ctypes.data`.
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw.data))
    first = -address // raw.itemsize % CACHE_LINE
    return raw[first : first + size]
