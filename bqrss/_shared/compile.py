"""How kernels are compiled."""

from __future__ import annotations

import contextlib
import functools
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event

from .runtime import announce, uncollected

_SOURCES = "_shared", "_decision", "_sampler"  # a file of kernels imports from these alone
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


def _private(**options: Any) -> dict[str, Any]:
    """Return those of numba's undocumented options that this numba has. None changes a result."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _pipeline(name: str) -> dict[str, Any]:
    """Return the option that compiles by one of `linking`'s classes, if this numba allows them."""
    try:
        from . import linking
    except (ImportError, AttributeError):
        return {}
    return {"pipeline_class": getattr(linking, name)}


# Wrappers for Python and C would add a fifth to the time of compiling.
_KERNEL = _OPTIONS | _pipeline("KernelCompiler") | _private(no_cfunc_wrapper=True)
_ROUTINE = _KERNEL | _pipeline("RoutineCompiler") | _private(no_cpython_wrapper=True)
# Without reference counts, the search takes a third less time.
_UNCOUNTED = _private(_nrt=False)


class _Announcer(event.Listener):
    """Tells a waiting user why. numba has no such event for what it finds in its cache."""

    def on_start(self, begun: Any) -> None:
        # This hears of the user's own functions too, which may have no module.
        function = getattr(begun.data.get("dispatcher"), "py_func", None)
        if str(getattr(function, "__module__", "")).startswith("bqrss."):
            announce("bqrss is compiling its kernels, for about 10 s. Later fits reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@functools.cache
def _edition() -> str:
    """Return a checksum of the files that kernels are made of."""
    package = Path(__file__).parents[1]
    files = sorted(file for folder in _SOURCES for file in (package / folder).rglob("*.py"))
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files)):08x}"


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Callable[..., Any]:
    # numba names its cache after the function, watches that one file, and fails on a cache whose
    # types have since been renamed. With the checksum in the name, an upgrade starts a new one.
    function.__qualname__ += f"_{_edition()}"
    dispatcher: Any = numba.njit(**_KERNEL, **options)(function)
    if not hasattr(dispatcher, "compile"):  # compiling is switched off
        return dispatcher
    with contextlib.suppress(RuntimeError, OSError):  # no folder is writable
        try:
            from .cache import Cache

            dispatcher._cache = Cache(function)
        except (ImportError, AttributeError, TypeError):  # numba has changed what ours extends
            dispatcher.enable_caching()
    dispatcher.compile = uncollected()(dispatcher.compile)
    return dispatcher


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that Python calls, and cache it on disk."""
    return _cached(function, {})


def loop_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a kernel that makes no new array."""
    return _cached(function, _UNCOUNTED)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code may call."""
    return numba.njit(**_ROUTINE)(function)


def loop(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a routine that makes no new array."""
    return numba.njit(**_ROUTINE, **_UNCOUNTED)(function)


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste a function into its caller, which spares passing it a long tuple of arrays."""
    return numba.njit(inline="always", **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function of numbers into each loop that calls it, so that the loop vectorises."""
    return numba.njit(**_ROUTINE, **_UNCOUNTED, forceinline=True)(function)
