"""Refuse work whose result cannot fit in memory."""

from __future__ import annotations

import contextlib
import math
import os
from functools import cache
from pathlib import Path

from ..errors import TooExpensiveError


@cache
def installed_memory() -> float:
    """Return the bytes of memory of this machine or container, or infinity where it is unknown."""
    limit = math.inf
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with contextlib.suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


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
    return f"{10**fraction:.1f}e{exponent:.0f}"
