"""How functions are compiled by numba, and what happens where it cannot compile them."""

from __future__ import annotations

import atexit
import hashlib
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, update_wrapper
from pathlib import Path
from queue import SimpleQueue
from threading import get_ident
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from ..errors import warn
from .background import receive, start
from .collector import collector_paused
from .disk_cache import keep_on_disk
from .notice import say_compiling

try:
    from .pipelines import CalleeCompiler, InlinedCompiler, KernelCompiler
except ImportError:
    # A numba that lacks their private parts compiles in its own way, which only takes longer.
    from numba.core.compiler import Compiler

    CalleeCompiler = InlinedCompiler = KernelCompiler = Compiler  # type: ignore[misc]

T = TypeVar("T")

# Without numba's runtime there is no reference counting, whose atomic updates threads fight over.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "_nrt": False,
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}

_given_up = False

_compiling: set[int] = set()
"""The threads that are compiling."""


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

    The functions that it calls and the constants that it reads must be defined in this folder, or
    in a file from which its own imports them. A change to any of those compiles it anew.
    Where nothing can be compiled it runs as Python, in which ``math.log(0)`` raises, so use
    ``np.log``.
    """
    return _Compiled(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a function as `compiled` does, and have its compiled callers take in its code.

    A call copies every field of every array in its arguments. With tuples of arrays, that can take
    longer than the work.
    """
    return _Compiled(function, forceinline=True)


def callee_options(forceinline: bool) -> dict[str, Any]:
    """Return the options of `numba.njit` for a function that only compiled code calls."""
    return _OPTIONS | {
        "pipeline_class": InlinedCompiler if forceinline else CalleeCompiler,
        "no_cpython_wrapper": True,
        "forceinline": forceinline,
    }


class _Compiled:
    """A function that runs compiled where it can, and as Python where it cannot."""

    def __init__(self, function: Callable[..., Any], forceinline: bool = False) -> None:
        update_wrapper(self, function)
        self._forceinline = forceinline
        self.plain = function
        # numba watches only the function's own file, so an upgrade could leave old callees in the
        # cache. It names the cache's files after the function.
        function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent)}"
        self._native: Any = None
        self._callee: Any = None

    @property
    def native(self) -> Any:
        """numba's version of the function, which raises if it cannot be compiled."""
        if self._native is None:
            native = numba.njit(pipeline_class=KernelCompiler, **_OPTIONS)(self.plain)
            keep_on_disk(native)
            if hasattr(native, "_compile_for_args"):
                native._compile_for_args = partial(compile_aside, native._compile_for_args)
            self._native = native
        return self._native

    @property
    def _numba_type_(self) -> Any:
        """Lets one compiled function call another."""
        if self._callee is None:
            self._callee = numba.njit(**callee_options(self._forceinline))(self.plain)
        return numba.typeof(self._callee)

    def address(self, *arguments: Any) -> int:
        """Compile for arguments like these, and return where the machine code begins."""
        signature = tuple(map(numba.typeof, arguments))
        compile_aside(self.native.compile, signature)
        result = self.native.overloads[signature]
        with global_compiler_lock:
            return int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))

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


def compile_aside(compile_for: Callable[..., T], *arguments: Any) -> T:
    """Compile on another thread, which carries on if this one is interrupted.

    Ctrl-C inside the compiler is lost in LLVM's callbacks, or leaves numba half set up.
    """
    outcome: SimpleQueue[tuple[Any, BaseException | None]] = SimpleQueue()

    def work() -> None:
        _compiling.add(get_ident())
        try:
            # numba takes its lock for only a part of this, and a fork must wait for the whole.
            with global_compiler_lock, collector_paused():
                result = compile_for(*arguments)
            outcome.put((result, None))
        except BaseException as error:
            outcome.put((None, error))
        finally:
            _compiling.discard(get_ident())

    if not start(work):
        return compile_for(*arguments)
    result, error = receive(outcome)
    if error is not None:
        raise error
    return result


class _Announce(event.Listener):
    """Tells the user when a kernel is compiled, and not when it is read from the cache."""

    def on_start(self, _: Any) -> None:
        if get_ident() in _compiling:
            say_compiling()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announce())


class _Abandon(event.Listener):
    """Ends a compiling thread at the start of its next stage."""

    def on_start(self, _: Any) -> None:
        if get_ident() in _compiling:
            raise SystemExit

    def on_end(self, _: Any) -> None:
        pass


@atexit.register
def _stop_compiling() -> None:
    """Wait until no thread is inside LLVM, which crashes if the process ends under it."""
    with event.install_listener("numba:compiler_lock", _Abandon()):
        while _compiling:
            time.sleep(0.01)


def _pause_compiling() -> None:
    """Before a fork, wait until no other thread is compiling, and let none begin.

    A child has only the thread that forked. Whatever another thread held would stay locked there:
    numba's lock, LLVM's, or that of a module which it was importing.
    """
    while True:
        # Python forks even if this raises, so Ctrl-C must not end the wait.
        with suppress(KeyboardInterrupt):
            global_compiler_lock.acquire()
            return


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_pause_compiling,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )
    os.register_at_fork(after_in_child=_compiling.clear)


@cache
def _fingerprint(folder: Path) -> str:
    """Return a digest of the source that the compiled functions of a folder may depend on."""
    shared = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py"))]
    beside = [path.read_bytes() for path in sorted(folder.glob("*.py"))]
    compiling = [source for source in beside if re.search(rb"@(compiled|inlined)", source)]
    # These hold the callees and the constants. Any other import only costs a needless compilation.
    imports = re.findall(rb"^from (\.*)([\w.]+) import", b"".join(compiling), re.MULTILINE)
    imported = []
    for dots, name in sorted(set(imports)):
        package = [folder, *folder.parents][max(len(dots) - 1, 0)]
        path = package.joinpath(*name.decode().split(".")).with_suffix(".py")
        if path.is_file():
            imported.append(path.read_bytes())
    return hashlib.sha256(b"".join(shared + compiling + imported)).hexdigest()[:8]
