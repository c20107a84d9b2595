"""How kernels, which Python calls, and the functions within them are compiled."""

from __future__ import annotations

import contextlib
import functools
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import overload, typeof_impl

from .runtime import announce, uncollected

_SOURCES = "_shared", "_decision", "_sampler"  # a file of kernels imports from these alone
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Sums may be reordered, which lets loops vectorise; NaN and infinity keep their meaning.
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}


@functools.cache
def _edition() -> str:
    """Return the checksum that ends each kernel's name, and so the names of its cached files.

    numba watches only the kernel's own file. And when that file's date or numba's version changes,
    it reuses the old files' names, so that a write which fails would leave old code in force.
    """
    package = Path(__file__).parents[1]
    files = sorted(file for folder in _SOURCES for file in (package / folder).rglob("*.py"))
    dates = str([numba.__version__, *(file.stat().st_mtime for file in files)]).encode()
    return f"{zlib.crc32(b''.join(file.read_bytes() for file in files) + dates):08x}"


class kernel:
    """Compile a function that Python calls, and cache it on disk if that can be done."""

    def __init__(self, function: Callable[..., Any]) -> None:
        function.__qualname__ += f"_{_edition()}"
        self.py_func = function
        try:
            self.compiled: Any = numba.njit(cache=True, **_OPTIONS)(function)
        except RuntimeError:  # no folder is writable
            self.compiled = numba.njit(**_OPTIONS)(function)

    def __call__(self, *arguments: Any) -> Any:
        """Run the kernel."""
        try:
            return self.compiled(*arguments)
        except (OSError, EOFError, pickle.UnpicklingError):  # a full disk, or a file cut short
            self.compiled = numba.njit(**_OPTIONS)(self.py_func)
            return self.compiled(*arguments)


@typeof_impl.register(kernel)
def _as_seen_by_kernels(called: kernel, context: Any) -> Any:
    """Let one kernel call another. Python must call that one first, in case its cache fails."""
    return numba.typeof(called.compiled)


def routine(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function into the compiled code that calls it. From Python it runs uncompiled.

    Inlining lets loops vectorise, and spares counting references to arrays. And a copy that kernels
    shared could round one way when just compiled, and another when read from the cache.
    `overload` makes no wrappers for Python and C, which with `njit` take long to compile.
    """
    options: Any = _OPTIONS | {"forceinline": True}
    overload(function, jit_options=options, strict=False)(lambda *types: function)
    return function


def step(function: Callable[..., Any]) -> Callable[..., Any]:
    """Paste a function's source into its callers. With one or two, that is the quickest to compile.

    numba optimises a routine, and then does so again in each function above it.
    """
    return numba.njit(inline="always", **_OPTIONS)(function)


class _WhileCompiling(event.Listener):
    """Tells a waiting user why, and pauses the garbage collector. A cached kernel has no event."""

    def __init__(self) -> None:
        self._pause = contextlib.ExitStack()

    def on_start(self, begun: Any) -> None:
        if _is_of_kernel(begun):
            announce("bqrss is compiling its kernels, for about 15 s. Later fits reuse them.")
            self._pause.enter_context(uncollected())

    def on_end(self, ended: Any) -> None:
        if _is_of_kernel(ended):
            self._pause.close()


def _is_of_kernel(heard: Any) -> bool:
    """Say whether an event is ours: a listener hears of the user's own functions too."""
    function = getattr(heard.data["dispatcher"], "py_func", None)
    return getattr(function, "__qualname__", "").endswith(_edition())


event.register("numba:compile", _WhileCompiling())
