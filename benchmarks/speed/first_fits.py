"""What a new process waits for: imports, and kernels that are compiled or loaded."""

import tempfile

import pandas as pd

from common.pages import figures
from common.runner import by_case, samples_in
from common.timing import in_new_process

FITS = ["500×20, with imports", "Then 60×6", "Then `(1|g)`"]
FIRST_FITS = """import time; times = [time.perf_counter()]
import numpy as np, bqrss
usual, small = (bqrss.datasets.simulate(*shape, seed=1).data for shape in ((500, 20), (60, 6)))
grouped = usual.assign(g=np.arange(500) // 10, e=np.random.default_rng(2).normal(size=500))
grouped["y"] = grouped.eval("x2 + sin(g) + e")
for formula, data in ("y ~ .", usual), ("y ~ .", small), ("y ~ x2 + x3 + (1|g)", grouped):
    str(bqrss.quantreg(formula, data).fit(seed=1).summary())
    times.append(time.perf_counter())
print(*np.diff(times))"""


def in_turn(_turn):
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        for cache in ("Empty cache", "Once compiled"):
            found[cache] = map(float, in_new_process(FIRST_FITS, NUMBA_CACHE_DIR=folder)[1].split())
    return pd.DataFrame({"fit": FITS, **found})


def fits(run):
    """Median seconds of a process's first three fits."""
    rows = run.rows(in_turn, [()], 2, timed=True)
    seconds = rows.groupby("fit", sort=False).median()
    return figures(seconds, 1).rename_axis("Fit"), samples_in(rows, "fit")


def imported(module, _turn):
    return {"seconds": in_new_process(f"import {module}")[0]}


def imports(run):
    """Median seconds of a process that only imports."""
    return by_case(run.rows(imported, ["bqrss", "statsmodels.formula.api"], 5, timed=True)).median()


PARTS = [fits, imports]
