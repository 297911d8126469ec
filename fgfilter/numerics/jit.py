"""How functions are compiled by numba, and what happens where it cannot compile them."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from functools import cache, update_wrapper
from pathlib import Path
from typing import Any

import numba
import numpy as np

from ..errors import warn

# Without numba's runtime there is no reference counting, whose atomic updates threads fight over.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "fastmath": {"contract"}}

_given_up = False


def is_enabled() -> bool:
    """Whether code is compiled: not under ``NUMBA_DISABLE_JIT=1``, nor after `give_up`."""
    return not (_given_up or numba.config.DISABLE_JIT)


def give_up(error: Exception) -> None:
    """Compile nothing from now on, and say why."""
    global _given_up
    _given_up = True
    warn(
        f"fgfilter cannot compile its kernels with numba {numba.__version__}, and runs on plain "
        "NumPy instead. The results are the same, but far slower. Try another version of numba. "
        f"The cause: {type(error).__name__}: {str(error)[:300]}"
    )


def compiled(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing. It releases the GIL and is cached on disk.

    The functions that it calls and the constants that it reads must come from this folder, or from
    files beside its own that also compile some. A change to any of those compiles it anew. Where
    nothing can be compiled it runs as Python, in which ``math.log(0)`` raises, so use ``np.log``.
    """
    return _Compiled(function)


class _Compiled:
    """A function that runs compiled where it can, and as Python where it cannot."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.plain = function
        # numba watches only the function's own file, so an upgrade could leave old callees in the
        # cache. It names the cache's files after the function.
        function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
        self._native: Any = None

    @property
    def native(self) -> Any:
        """numba's version of the function, which raises if it cannot be compiled."""
        if self._native is None:
            try:
                self._native = numba.njit(cache=True, **_OPTIONS)(self.plain)
            except RuntimeError:
                # numba found no folder that it may write to, neither beside the code nor at home.
                self._native = numba.njit(**_OPTIONS)(self.plain)
        return self._native

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled function call another."""
        return numba.typeof(self.native)

    def __call__(self, *arguments: Any) -> Any:
        if is_enabled():
            try:
                return self.native(*arguments)
            except MemoryError:
                raise
            except Exception as error:
                # Compiled code raises nothing, so this came before the function began.
                give_up(error)
        with np.errstate(all="ignore"):
            return self.plain(*arguments)


@cache
def _fingerprint(folder: Path) -> str:
    """Return a digest of the source that the compiled functions of a folder may depend on."""
    shared = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    beside = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    sources = shared + [
        source for source in beside if b"@compiled" in source or b"llvmlite" in source
    ]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
