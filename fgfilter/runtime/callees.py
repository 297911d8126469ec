"""How numba compiles a function that compiled code calls.

Left alone, numba optimises a callee and makes machine code of it, and then does both again inside
each caller, at every level of calls. Here a callee stays LLVM's intermediate code, and only the
kernel that Python calls is optimised. That rests on private parts of numba.
"""

from __future__ import annotations

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """Code that is linked into its callers, and never run by itself."""

    _final_module: Any

    def _optimize_functions(self, module: Any) -> None:
        # numba's first passes over each function are among those that the kernel goes through.
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        # Callers link this copy. Several of them may bring the same function to one kernel.
        self._shared_module = self._final_module.clone()
        for function in self._shared_module.functions:
            if not function.is_declaration and function.linkage == Linkage.external:
                function.linkage = Linkage.linkonce_odr
        # numba goes on to make machine code of the original. With this linkage there is none.
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = Linkage.available_externally


class _CalleeCompiler(Compiler):  # type: ignore[misc]
    """numba's usual passes, which write to a `_LinkedOnly`."""

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _LinkedOnly(self.state.targetctx.codegen(), function.__qualname__)
        return super().compile_extra(function)


CALLEE_OPTIONS = {"no_cpython_wrapper": True, "pipeline_class": _CalleeCompiler}
"""What to add to the options of `numba.njit`, for a function that Python will not call."""
