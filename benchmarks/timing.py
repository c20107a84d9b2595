"""What the benchmarks of speed share."""

import os
import subprocess
import sys
import tempfile
import time

import bqrss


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


def design(n, p, seed=1):
    """Return a formula and synthetic data from the paper's design."""
    data = bqrss.datasets.simulate(n, p, seed=seed).data
    return "y ~ " + " + ".join(data.columns[1:]), data


def whole_job(formula, data, seed=1):
    """Go from a formula to the printed summary at the seven default levels."""
    res = bqrss.quantreg(formula, data).fit(seed=seed)
    str(res.summary())
    return res
