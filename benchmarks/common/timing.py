"""What the benchmarks of speed share."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import bqrss
from common import in_r
from support.public_data import TAUS

_TIMED_IN_R = """job <- function(d, taus) for (tau in taus) {code}
invisible(try(job(d[1:min(3000, nrow(d)), 1:min(30, ncol(d))], 0.5), silent = TRUE))
cat(system.time(job(d, c({taus})))[3])"""


def timed(work, *arguments):
    """Return the seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def in_new_process(code, **environment):
    """Return the seconds that a new Python takes over `code`, and what it printed."""
    command, env = [sys.executable, "-W", "ignore", "-c", code], {**os.environ, **environment}
    return timed(
        lambda: subprocess.check_output(command, env=env, text=True, cwd=tempfile.gettempdir())
    )


def peak_gb():
    """Return this process's peak memory, on Linux. `getrusage` would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def seconds_in_r(peers, data, taus, patience=None):
    """Return the seconds of each peer's R code: infinity past the `patience`, NaN if it fails.

    The code runs at each level `tau`, on a frame `d` whose first column V1 is the response.
    """
    numbered = data.set_axis([f"V{j + 1}" for j in range(data.shape[1])], axis=1)
    seconds = {}
    for name, code in peers.items():
        script = _TIMED_IN_R.format(code=code, taus=", ".join(map(str, taus)))
        try:
            words = in_r.printed(script, numbered, "quantreg", "conquer", patience=patience)
            seconds[name] = float(words[-1])
        except subprocess.TimeoutExpired:
            seconds[name] = float("inf")
        except subprocess.CalledProcessError:
            seconds[name] = float("nan")
    return seconds


def design(n, p, seed=1):
    """Return a formula and synthetic data from the paper's design."""
    data = bqrss.datasets.simulate(n, p, seed=seed).data
    return "y ~ " + " + ".join(data.columns[1:]), data


def whole_job(formula, data, seed=1, taus=TAUS):
    """Go from a formula to the printed summary, by default at the seven default levels."""
    res = bqrss.quantreg(formula, data).fit(taus, seed=seed)
    str(res.summary())
    return res
