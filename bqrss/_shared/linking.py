"""Optimising each routine once, as a function of its own, within the kernel that calls it.

By itself numba optimises a routine and makes its machine code, and then does both again inside each
caller. That takes twice as long. These classes extend private methods of numba's. If those change,
numba goes its own way, and the results are the same up to rounding.
"""

from __future__ import annotations

from typing import Any

from numba.core import codegen, compiler

_OURS, _FOR_PYTHON = "_ZN5bqrss", "_ZN7cpython"  # how the names of compiled functions start


def _defined(library: Any) -> list[Any]:
    return [each for each in library._final_module.functions if not each.is_declaration]


class _Library(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """Mark the functions before LLVM has them, since an old llvmlite's later marks crash it."""
        for function in (each for each in module.functions if not each.is_declaration):
            if function.name.startswith(_FOR_PYTHON):  # it only unpacks the arguments
                function.attributes.add("noinline")
                function.attributes.add("optnone")
            elif function.name.startswith(_OURS) and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)


class _RoutineLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in _defined(self):
            function.linkage = "available_externally"  # so it gets no machine code here


class _KernelLibrary(_Library):
    def _optimize_final_module(self) -> None:
        for function in _defined(self):
            # With a shared copy, a kernel would round as whichever kernel was loaded before it.
            if function.linkage.name in ("available_externally", "linkonce_odr"):
                function.linkage = "internal"
        super()._optimize_final_module()


class RoutineCompiler(compiler.Compiler):
    """numba's pipeline, for a function that only kernels call."""

    library: type = _RoutineLibrary

    def define_pipelines(self) -> Any:
        """Give the function its library, and return the usual passes."""
        state = self.state
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        return super().define_pipelines()


class KernelCompiler(RoutineCompiler):
    """numba's pipeline, for a function that Python calls."""

    library = _KernelLibrary
