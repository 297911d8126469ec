"""The memory and the cores that this process may use, and the refusal of what cannot fit."""

from __future__ import annotations

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from ..errors import TooExpensiveError

if sys.platform != "win32":
    import resource

_ROOT = Path("/")


def installed_memory() -> float:
    """Return the bytes that this process may hold, by its machine, container and `ulimit -v`."""
    return min(_machine_memory(), _address_limit())


@cache
def _machine_memory() -> float:
    """Return the bytes of this machine or container, or infinity where that is unknown."""
    limit = memory_limit(_ROOT)
    # Some sandboxes hide what psutil reads.
    with contextlib.suppress(Exception):
        import psutil

        limit = min(limit, psutil.virtual_memory().total)
    return limit


def _address_limit() -> float:
    """Return the bytes that `ulimit -v` allows. A program may change that at any time."""
    if sys.platform == "win32":
        return math.inf
    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    return math.inf if limit == resource.RLIM_INFINITY else limit


def _free_addresses() -> float:
    """Return what is left under `ulimit -v`, which also counts libraries and threads' stacks."""
    limit = _address_limit()
    if limit == math.inf:
        return limit
    with contextlib.suppress(Exception):
        import psutil

        in_use = psutil.Process().memory_info().vms
        # A process that is past its limit is on a system that does not count that way.
        if in_use < limit:
            return limit - in_use
    return limit


def available_cores() -> int:
    """Return the number of cores that this process may use, within its container's quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cpu_quota(_ROOT))))


def memory_limit(root: Path) -> float:
    """Return the bytes that the control groups allow, on the file system at `root`."""
    limit = math.inf
    for folder in _control_groups(root, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limit = min([limit, *_numbers(folder / name)])
    return limit


@cache
def cpu_quota(root: Path) -> float:
    """Return the cores' worth of time that the control groups allow."""
    limit = math.inf
    for folder in _control_groups(root, "cpu"):
        version_1 = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        version_2 = _numbers(folder / "cpu.max")
        for numbers in (version_1, version_2):
            if len(numbers) == 2:
                quota, period = numbers
                limit = min(limit, quota / period)
    return limit


def _control_groups(root: Path, controller: str) -> Iterator[Path]:
    """Yield the folders of this process's groups and of all above them, in cgroup v1 and v2.

    Some may not exist: a container often sees its own group at the top, under the host's name.
    """
    top = root / "sys/fs/cgroup"
    yield from (top, top / controller)
    for line in _text(root / "proc/self/cgroup").splitlines():
        # A line is "number:controllers:group". In v2 it names no controllers.
        names, _, group = line.partition(":")[2].partition(":")
        if not names or controller in names.split(","):
            path = PurePosixPath(group.lstrip("/"))
            for mount in {names, names and controller}:
                yield from (top / mount / part for part in (path, *path.parents))


def _numbers(path: Path) -> list[int]:
    """Return a file's positive numbers. No limit is written as "max" or as -1."""
    return [int(word) for word in _text(path).split() if word.isdecimal() and int(word)]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""


def require_memory(floats: int, what: str, advice: str) -> None:
    """Raise if so many floats would not fit in memory."""
    room = _machine_memory()
    holder = "there are"
    if (addresses := _free_addresses()) < room:
        room = addresses
        holder = "`ulimit -v` leaves"
    if 8 * floats > room:
        raise TooExpensiveError(
            f"{what} would need {_gibibytes(8 * floats)} GiB of memory, and {holder} "
            f"{_gibibytes(int(room))}. {advice}"
        )


def _gibibytes(size: int) -> str:
    if size < 10 << 30:
        return f"{size / 2**30:.2g}"
    return amount(size >> 30)


def amount(number: float) -> str:
    """Write a count that may be past the range of a float."""
    if number < 1e9:
        return f"{number:,.0f}"
    exponent, fraction = divmod(math.log10(number), 1)
    leading = round(10**fraction, 1)
    if leading == 10:
        leading = 1.0
        exponent += 1
    return f"{leading:.1f}e{exponent:.0f}"
