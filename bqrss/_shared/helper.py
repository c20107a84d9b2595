"""A second process, which fills the cache with the kernels that the first will need later."""

from __future__ import annotations

import atexit
import contextlib
import functools
import os
import subprocess
import sys
from pathlib import Path

from .runtime import thread_count

_CODE = "import sys; sys.path[:] = sys.argv[1:]; from bqrss._analysis import ahead; ahead.run()"


@functools.cache
def start() -> None:
    """Start it once, if there is a second core and a Python to run. It ends with this process."""
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if thread_count() == 1 or not is_python or getattr(sys, "frozen", False):
        return
    with contextlib.suppress(OSError):  # this process then compiles what it needs by itself
        process = subprocess.Popen(
            [sys.executable, "-c", _CODE, str(Path(__file__).parents[2]), *map(str, sys.path)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"BQRSS_NUM_THREADS": "1"},  # so it starts no helper of its own
        )
        atexit.register(_stop, process)


def _stop(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    process.wait()
