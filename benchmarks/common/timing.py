"""Seconds and memory."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import bqrss
from support.public_data import TAUS


def timed(work, *arguments, **options):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = work(*arguments, **options)
    return time.perf_counter() - start, result


class _OutOfPatience(BaseException):
    """Ends a timed call. A peer's own `except Exception` does not catch it."""


def _give_up(*_):
    raise _OutOfPatience


def seconds_within(patience, work, *arguments):
    """Return the seconds that a call takes, or infinity past the `patience`. This needs Unix."""
    handler = signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(patience)
    try:
        return timed(work, *arguments)[0]
    except _OutOfPatience:
        return float("inf")
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, handler)


def allocated(work, *arguments, **options):
    """Return the bytes that a call's result keeps, and those at its peak."""
    tracemalloc.start()
    _result = work(*arguments, **options)
    gc.collect()
    sizes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return sizes


def in_new_process(code, **environment):
    """Return the seconds that a new Python takes over `code`, and what it printed."""
    command, env = [sys.executable, "-W", "ignore", "-c", code], {**os.environ, **environment}
    return timed(subprocess.check_output, command, env=env, text=True, cwd=tempfile.gettempdir())


def whole_job(formula, data, seed=1, taus=TAUS, **options):
    """Go from a formula to the printed summary, by default at the seven default levels."""
    res = bqrss.quantreg(formula, data, **options).fit(taus, seed=seed, progress=False)
    str(res.summary())
    return res


def _with_peak(make, arguments, taus):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    formula, data = make(*arguments)
    whole_job(formula, data.iloc[:12_000, :300], 1, taus)  # so that the kernels are loaded
    seconds, res = timed(whole_job, formula, data, 1, taus)
    status = Path("/proc/self/status").read_text()  # `getrusage` would count the parent's too
    peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    return {"seconds": seconds, "peak GB": peak, "converged": res.diagnostics.converged}


def alone(make, *arguments, taus=TAUS):
    """Time the whole job on the formula and data of `make`, in a process of its own on Linux.

    The peak memory is the whole process's, so it counts the data and their making.
    """
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(_with_peak, make, arguments, taus).result()
