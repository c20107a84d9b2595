"""Threads, progress bars and interruption for long work."""

from __future__ import annotations

import collections
import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import InputError

_T = TypeVar("_T")
_R = TypeVar("_R")
_SAID: dict[object, set[str]] = {}  # what each running fit with progress bars has announced


def thread_count() -> int:
    """Return how many threads to use: the usable cores, unless the environment sets fewer."""
    for variable in ("BQRSS_NUM_THREADS", "NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        if os.environ.get(variable, "").isdigit():
            return max(1, int(os.environ[variable]))
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


@functools.cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy's own BLAS must be loaded to be found)

    return ThreadpoolController()


def announce(text: str) -> None:
    """Write a line beside the progress bars, once for each fit that shows them."""
    from tqdm import tqdm

    for said in list(_SAID.values()):
        if text not in said:
            said.add(text)
            tqdm.write(text, sys.stderr)


class Runtime:
    """A context that lends threads and progress bars to one fit.

    BLAS is held to one thread inside it and work is cut into pieces that do not depend on the
    number of threads, so neither do the results.
    """

    def __init__(self, progress: bool | str = False) -> None:
        if progress == "auto":
            terminal = sys.stderr is not None and sys.stderr.isatty()
            progress = terminal or "ipykernel" in sys.modules
        elif not isinstance(progress, bool):
            raise InputError(f"progress must be 'auto', True or False; got {progress!r}.")
        self._progress = progress
        self._stack = contextlib.ExitStack()
        self._pool: ThreadPoolExecutor | None = None
        self.stopped = threading.Event()

    def __enter__(self) -> Runtime:
        self._stack.enter_context(_blas().limit(limits=1, user_api="blas"))
        if self._progress:
            _SAID[self] = set()
            self._stack.callback(_SAID.pop, self)
        if thread_count() > 1:
            self._pool = ThreadPoolExecutor(thread_count())
            self._stack.callback(self._pool.shutdown, cancel_futures=True)
        return self

    def __exit__(self, *error: object) -> None:
        self.stopped.set()
        self._stack.close()

    def map(self, function: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
        """Apply `function` on the threads, and yield its results in order."""
        if self._pool is None:
            yield from map(function, items)
            return
        pending = collections.deque(self._pool.submit(function, item) for item in items)
        while pending:
            # An endless wait would not notice Ctrl-C on Windows, or an interrupt in a notebook.
            if wait([pending[0]], timeout=0.1).done:
                yield pending.popleft().result()

    def bar(self, label: str, total: int) -> Any:
        """Return a progress bar, to be used as a context."""
        from tqdm import tqdm

        return tqdm(desc=label, total=total, disable=not self._progress, leave=False)
