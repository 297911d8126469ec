"""The memory and the cores that this process may use, and the refusal of what cannot fit."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

from ..errors import TooExpensiveError

_ROOT = Path("/")


@cache
def installed_memory() -> float:
    """Return the bytes of memory of this machine or container, or infinity where it is unknown."""
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(limit, memory_limit(_ROOT))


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
    if 8 * floats > installed_memory():
        raise TooExpensiveError(
            f"{what} would need {amount(8 * floats >> 30)} GiB of memory, and there are "
            f"{installed_memory() / 2**30:.0f}. {advice}"
        )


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
