"""A cache of compiled kernels whose every failure means no more than compiling again."""

from __future__ import annotations

import contextlib
import pickle
import zlib
from typing import Any

from numba.core import caching, serialize, sigutils

from . import helper


class _WithChecksum(caching.CompileResultCacheImpl):
    """Damaged machine code would load, and then crash the interpreter."""

    def reduce(self, cres: Any) -> tuple[int, bytes]:
        content = serialize.dumps(super().reduce(cres))
        return zlib.crc32(content), content

    def rebuild(self, target_context: Any, payload: tuple[int, bytes]) -> Any:
        checksum, content = payload
        if zlib.crc32(content) != checksum:
            raise ValueError("The cache is damaged.")
        return super().rebuild(target_context, pickle.loads(content))


class Cache(caching.FunctionCache):
    """numba's cache, which itself raises whatever a full disk or a lost permission leaves."""

    _impl_class = _WithChecksum

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the kernel for these types, or None if it must be compiled."""
        with contextlib.suppress(Exception):
            found = super().load_overload(sig, target_context)
            # Two processes that save at once may give one file to two signatures.
            if found.signature.args == tuple(sigutils.normalize_signature(sig)[0]):
                return found
        helper.start()  # the other kernels are then likely to be missing too
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save a kernel if that can be done, under a new index if the old one is damaged."""
        with contextlib.suppress(Exception):
            try:
                super().save_overload(sig, data)
            except Exception:
                self.flush()
                super().save_overload(sig, data)
