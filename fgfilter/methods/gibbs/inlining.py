"""Kernels that are written into their callers."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ...runtime.jit import compiled


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function as `compiled` does, and have its callers take in its code.

    A call copies every field of every array in its arguments. With the sampler's tuples of arrays,
    that takes longer than the work on a short path. Only kernels may call the function: the code
    that would unpack those tuples from Python is left out, since it is slow to compile.
    """
    kernel = compiled(function)
    # Where numba is switched off, `native` is the plain function, which has no options.
    options = getattr(kernel.native, "targetoptions", {})
    options.update(forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return kernel
