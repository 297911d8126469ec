"""Have numba optimise each kernel once.

Left alone, numba optimises a callee and makes machine code of it, and then does both again inside
each caller, at every level of calls. Here a callee stays LLVM's intermediate code, and only the
kernel that Python calls is optimised. That rests on private parts of numba.
"""

from __future__ import annotations

from typing import Any

from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.typed_passes import NopythonRewrites


class _OptimisedOnce(JITCodeLibrary):  # type: ignore[misc]
    """Code that is optimised only as a whole, when everything that it calls has been linked."""

    def _optimize_functions(self, module: Any) -> None:
        # numba's first passes over each function are among those that the whole goes through.
        module.data_layout = self._codegen._data_layout


class _LinkedOnly(_OptimisedOnce):
    """Code that is linked into its callers, and never run by itself."""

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


class KernelCompiler(Compiler):  # type: ignore[misc]
    """numba's `pipeline_class` for a function that Python calls."""

    _library = _OptimisedOnce

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self._library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)

    def define_pipelines(self) -> Any:
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            # This pass fuses array expressions, which code that allocates nothing does not have.
            pipeline.passes = [step for step in pipeline.passes if step[0] is not NopythonRewrites]
        return pipelines


class CalleeCompiler(KernelCompiler):
    """numba's `pipeline_class` for a callee, which also needs ``no_cpython_wrapper=True``."""

    _library = _LinkedOnly


class _Simplified(_LinkedOnly):
    """Code that goes through numba's first passes before it is linked."""

    _optimize_functions = JITCodeLibrary._optimize_functions


class InlinedCompiler(CalleeCompiler):
    """For a callee that its callers take in, whose loops are faster if it is simplified first."""

    _library = _Simplified
    define_pipelines = Compiler.define_pipelines
