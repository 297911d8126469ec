"""How functions are compiled, and when their cached code is out of date."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing. It releases the GIL and is cached on disk.

    The functions that it calls and the constants that it reads must come from this package, or
    from files beside its own that also compile some. A change to any of those compiles it anew.
    """
    # numba watches only the function's own file, so an upgrade could leave old callees in the
    # cache. It names the cache's files after the function.
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
    # Without the runtime there is no reference counting, whose atomic updates threads fight over.
    options = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:
        # numba found no folder that it may write to, neither beside the code nor in the home.
        return numba.njit(**options)(function)


@cache
def _fingerprint(folder: Path) -> str:
    """Return a digest of the source that the compiled functions of a folder may depend on."""
    shared = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    beside = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    sources = shared + [source for source in beside if b"@compiled" in source]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
