"""Run programs, and other work that releases the GIL, on one thread or several."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from itertools import pairwise

import numpy as np

from ..numerics import jit
from ..tensors.steps import Binding, Channel
from .instructions import INSTRUCTION, SPACING
from .lowering import Program

_UNUSED: Binding = (np.zeros((1, 1)), 0)
_ONE: Binding = (np.ones((1, 1)), 0)
_WORTH_A_THREAD = 1_000_000
"""Cells or multiply-adds that take about as long as handing work to a thread."""


def available_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
    """

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._pool: ThreadPoolExecutor | None = None

    def divide(self, task: Callable[[slice], object], count: int, weight: int) -> None:
        """Call `task` on slices that cover `count` items, each of which costs `weight`."""
        parts = max(1, min(self.workers, count, count * weight // _WORTH_A_THREAD))
        self._together(lambda i: task(slice(i * count // parts, (i + 1) * count // parts)), parts)

    def run(
        self, program: Program, bindings: Mapping[Channel, Binding], times: range, coupled: bool
    ) -> int | None:
        """Run a program at each time. Return the first time whose data is impossible, if any."""
        from . import kernels

        bound = {Channel.ONE: _ONE, **bindings}
        channels, shifts = zip(*[bound.get(channel, _UNUSED) for channel in Channel], strict=True)
        shares = self._shares(program, len(times))
        shared = np.zeros(len(shares) * SPACING, dtype=np.int64)
        failures: list[int] = []
        span, offsets = (times.start, len(times), times.step), np.array(shifts)

        def work(worker: int) -> None:
            counters, me = (shared, worker) if coupled else (np.zeros(1, dtype=np.int64), 0)
            arguments = (program.code, program.index), shares[worker], channels, offsets
            try:
                workspace = _aligned_zeros(program.workspace)
                while (done := counters[me * SPACING]) < min([len(times), *failures]):
                    if not kernels.run.native(*arguments, workspace, span, counters, me):
                        failures.append(int(counters[me * SPACING]) + 1)
                        return
                    if counters[me * SPACING] == done:
                        time.sleep(1e-5)
            except BaseException:
                failures.append(0)
                raise

        self._together(work, len(shares))
        return times[min(failures) - 1] if failures else None

    def _shares(self, program: Program, steps: int) -> list[np.ndarray]:
        """Deal the tiles out in runs of about equal cost."""
        if self.workers == 1 or len(program.tiles) == 1:
            return [program.tiles]
        total = int(program.costs.sum())
        parts = max(1, min(self.workers, total * steps // _WORTH_A_THREAD))
        middles = np.cumsum(program.costs) - program.costs / 2
        cuts = np.unique(np.searchsorted(middles, np.arange(parts + 1) * total / parts))
        return [program.tiles[low:high] for low, high in pairwise(cuts)]

    def _together(self, task: Callable[[int], object], count: int) -> None:
        if count == 1:
            task(0)
            return
        self._pool = self._pool or ThreadPoolExecutor(self.workers - 1, "fgfilter")
        helpers = [self._pool.submit(task, number) for number in range(1, count)]
        try:
            task(0)
        finally:
            wait(helpers)
        for helper in helpers:
            helper.result()


def _aligned_zeros(size: int) -> np.ndarray:
    """Return zeros that begin on a cache line, so that no pack straddles two."""
    raw = np.zeros(size + 8)
    return raw[-raw.ctypes.data % 64 // 8 :][:size]
