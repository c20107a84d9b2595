"""Threads, progress bars and interruption for long work."""

from __future__ import annotations

import collections
import contextlib
import functools
import gc
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .errors import InputError

_T = TypeVar("_T")
_R = TypeVar("_R")
_GRACE = 1.0  # seconds for stopped threads to end; one that is compiling goes on, and ends later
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


class _OneBlasThread:
    """Holds BLAS to one thread while any fit runs, in whatever order overlapping ones end."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 0
        self._stack = contextlib.ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            limit = _blas().limit(limits=1, user_api="blas")
            if not self._running:  # only the first has seen the user's own setting
                self._stack.enter_context(limit)
            self._running += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._running -= 1
            if not self._running:
                self._stack.close()


_ONE_BLAS_THREAD = _OneBlasThread()


def announce(text: str) -> None:
    """Write a line beside the progress bars, once for each fit that shows them."""
    from tqdm import tqdm

    for said in list(_SAID.values()):
        if text not in said:
            said.add(text)
            tqdm.write(text, sys.stderr)


@contextlib.contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector: it takes a sixth of compiling, or of reading a long formula."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class _Stopped(Exception):
    """Ends the work of a thread whose fit has been interrupted, or has failed."""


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
        self._running: set[Future[Any]] = set()
        self._stopped, self._ending = threading.Event(), threading.Lock()

    def __enter__(self) -> Runtime:
        self._stack.enter_context(_ONE_BLAS_THREAD)
        if self._progress:
            _SAID[self] = set()
            self._stack.callback(_SAID.pop, self)
        if thread_count() > 1:
            self._pool = self._threads(thread_count())
        return self

    def __exit__(self, *error: object) -> None:
        with self._stack:
            with self._ending:
                self._stopped.set()
            wait(self._running.copy(), _GRACE)

    def _threads(self, count: int) -> ThreadPoolExecutor:
        pool = ThreadPoolExecutor(count, initializer=self._limit_blas)
        self._stack.callback(lambda: pool.shutdown(not self._running, cancel_futures=True))
        return pool

    def _limit_blas(self) -> None:
        """Hold a new thread to the limit too. That of MKL or OpenMP binds only who sets it."""
        with self._ending:
            if not self._stopped.is_set():
                _blas().limit(limits=1, user_api="blas")

    def _submit(self, pool: ThreadPoolExecutor, work: Callable[[], _R]) -> Future[_R]:
        def checked() -> _R:
            self.checkpoint()
            return work()

        future = pool.submit(checked)
        self._running.add(future)
        future.add_done_callback(self._running.discard)
        return future

    def _result(self, future: Future[_R]) -> _R:
        # An endless wait would not notice Ctrl-C on Windows, or an interrupt in a notebook.
        while not wait([future], timeout=0.1).done:
            self.checkpoint()
        return future.result()

    def checkpoint(self) -> None:
        """End the calling thread's work if nobody waits for it any more."""
        if self._stopped.is_set():
            raise _Stopped

    def aside(self, work: Callable[[], _R]) -> _R:
        """Do work that calls kernels, on a thread of its own.

        Python raises KeyboardInterrupt in the main thread alone, wherever that is. Inside numba's
        compiler or its handling of a kernel's arguments, that is lost or crashes the interpreter.
        """
        return self._result(self._submit(self._threads(1), work))

    def map(self, function: Callable[[_T], _R], items: Iterable[_T]) -> Iterator[_R]:
        """Apply `function` on the threads, and yield its results in order."""
        if self._pool is None:
            for item in items:
                self.checkpoint()
                yield function(item)
            return
        jobs = (functools.partial(function, item) for item in items)
        pending = collections.deque(self._submit(self._pool, job) for job in jobs)
        while pending:
            yield self._result(pending.popleft())

    def bar(self, label: str, total: int) -> Any:
        """Return a progress bar, to be used as a context."""
        from tqdm import tqdm

        return tqdm(desc=label, total=total, disable=not self._progress, leave=False)
