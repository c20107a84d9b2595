"""How kernels are compiled."""

from __future__ import annotations

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any

import numba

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
