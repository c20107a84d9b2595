"""How kernels are compiled."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
    # Kernels allocate nothing. Without reference counts they compile and run much faster.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, caching it on disk if any folder is writable."""
    try:
        dispatcher: Any = numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        dispatcher = numba.njit(**_OPTIONS)(function)
    dispatcher.compile = _uncollected()(dispatcher.compile)
    return dispatcher


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that kernels call from several places.

    It is inlined, or a fresh kernel and a cached one would call copies that round differently.
    """
    return numba.njit(**{**_OPTIONS, "no_cpython_wrapper": True, "forceinline": True})(function)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into its callers, and never by itself.

    Numba optimises a callee anew inside each caller, so deep chains of calls compile slowly.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


@contextlib.contextmanager
def _uncollected() -> Iterator[None]:
    """Pause the garbage collector, which otherwise takes a sixth of the time of compiling."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _prefetch(_: Any, array: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        flags = [ir.IntType(32)(value) for value in (0, 2, 1)]  # to read, into the L2 cache, data
        kind = ir.FunctionType(ir.VoidType(), [address.type, *(flag.type for flag in flags)])
        builder.call(
            cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"),
            [address, *flags],
        )
        return context.get_dummy_value()

    return numba.types.none(array, place), emit


prefetch: Any = intrinsic(_prefetch)
"""Asks the processor to fetch an array's element, by its flat place; harmless past the end."""
