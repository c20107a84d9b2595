"""Seconds beside those of an earlier release and of a peer in R. Name the cases, or none for all.

Each release runs in processes of its own, and the two take turns. This needs the git history.
"""

import io
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import formulaic
import numpy as np
import pandas as pd

from common.timing import design, in_new_process, peak_gb, seconds_in_r, timed, whole_job
from inference import panels
from speed.many_rows import PEERS
from support import wide_cases
from support.public_data import CASES, OTHERS, TAUS, dataset, load

EARLIER = "7d72e82"  # version 0.4.0
FOLDER = Path(__file__).resolve().parents[1]
FIVE = (0.1, 0.25, 0.5, 0.75, 0.9)

RQ = {"quantreg": 'try(summary(rq(V1 ~ ., tau, d), se = "nid"), TRUE)'}  # it may fail
BOOTSTRAP = {"quantreg": 'summary(rq(V1 ~ ., tau, d, method = "fn"), se = "boot")'}
LASSO = {"conquer": "conquer.cv.reg(as.matrix(d[-1]), d$V1, tau = tau)"}
SPARSE = {  # estimates alone; the second column numbers the groups from 0
    "quantreg": """rq.fit.sfn(cbind(as.matrix.csr(as.matrix(d[-(1:2)])), new("matrix.csr",
        ra = rep(1, nrow(d)), ja = as.integer(d$V2 + 1), ia = 1:(nrow(d) + 1L),
        dimension = as.integer(c(nrow(d), max(d$V2) + 1)))), d$V1, tau)"""
}


def tall():
    return [design(23_232, 18, seed) for seed in range(1, 6)], TAUS, PEERS


def small():
    cases = map(load, {**CASES, **OTHERS})
    return [case for case in cases if len(case[1]) < 1000], TAUS, RQ


def ties():
    terms = "age + educ + black + hisp + marr + nodeg + re74 + re75 + I(age**2)"
    return [(f"re78 ~ {terms}", dataset("DAAG", "cps1").iloc[:8000])], FIVE, BOOTSTRAP


def effects():
    data = panels.panel("chi2(5)", True, np.random.default_rng(0), 20_000, 10)
    return [("y ~ x + d | g", data)], panels.TAUS, SPARSE


def genes():
    return [("y ~ .", wide_cases.synthetic(200, 50_000))], TAUS, LASSO


def wide():
    standard = (make().eval("y = (y - y.mean()) / y.std()") for make in wide_cases.CASES.values())
    return [("y ~ .", data) for data in standard], TAUS, LASSO


TURNS = {"tall": 3, "small": 3, "ties": 3, "effects": 1, "wide": 1, "genes": 1}
FIRST_FITS = """import time; times = [time.perf_counter()]
import numpy as np, bqrss
usual, small = (bqrss.datasets.simulate(*shape, seed=1).data for shape in ((500, 20), (60, 6)))
grouped = usual.assign(g=np.arange(500) // 10, e=np.random.default_rng(2).normal(size=500))
grouped["y"] = grouped.eval("x2 + sin(g) + e")
for formula, data in ("y ~ .", usual), ("y ~ .", small), ("y ~ x2 + x3 + (1|g)", grouped):
    str(bqrss.quantreg(formula, data).fit(seed=1).summary())
    times.append(time.perf_counter())
print(*np.diff(times))"""


def measure(name):
    """Print each job's seconds, once all kernels are compiled, and the process's peak memory."""
    jobs, taus, _ = globals()[name]()
    if name == "wide":
        whole_job("y ~ .", wide_cases.synthetic(40, 20))
    for formula, data in jobs if name == "small" else jobs[:1]:
        whole_job(formula, data.iloc[:12_000, :300], 1, taus)
    runs = (timed(whole_job, *job, 1, taus) for job in jobs)
    seconds, converged = zip(
        *((took, res.diagnostics.converged) for took, res in runs), strict=True
    )
    peak = peak_gb()
    print(json.dumps({"seconds": seconds, "converged": all(converged), "peak GB": peak}))


def of_peers(name):
    """Return the peers' seconds for each job. None may take over three minutes."""
    jobs, taus, peers = globals()[name]()
    for formula, data in jobs:
        if peers is SPARSE:
            data = data[["y", "g", "x", "d"]]
        elif formula != "y ~ .":
            y, x = formulaic.model_matrix(formula, data)
            data = pd.concat([y, x.drop(columns="Intercept")], axis=1)
        yield seconds_in_r(peers, data, taus, patience=180)


def compare(name, releases):
    """Return each job's median seconds over the turns."""
    found = {release: [] for release in releases}
    for _ in range(TURNS[name]):
        for release, turns in found.items():
            code = f"import sys; sys.path += {sys.path!r}\n"
            code += f"from speed import releases; releases.measure({name!r})"
            run = json.loads(in_new_process(code, PYTHONPATH=releases[release])[1])
            turns.append(run.pop("seconds"))
            print(name, release, run, flush=True)
    table = pd.DataFrame({release: np.median(turns, axis=0) for release, turns in found.items()})
    table["ratio"] = table["today"] / table["earlier"]
    table = table.join(pd.DataFrame(of_peers(name)))
    return pd.concat([table, table.median().to_frame("median").T])


def first(releases, turns=2):
    """Return the seconds of a process's first three fits, from an empty cache and from a full one.

    They are a usual fit with the imports, one of few rows, and one with groups.
    """
    rows = []
    for _ in range(turns):
        for release, path in releases.items():
            with tempfile.TemporaryDirectory() as folder:
                for cache in ("empty", "full"):
                    printed = in_new_process(FIRST_FITS, PYTHONPATH=path, NUMBA_CACHE_DIR=folder)[1]
                    seconds = list(map(float, printed.split()))
                    fits = zip(("1st", "2nd", "3rd", "all"), [*seconds, sum(seconds)], strict=True)
                    rows += [(release, cache, fit, each) for fit, each in fits]
    table = pd.DataFrame(rows, columns=["release", "cache", "fit", "seconds"])
    table = table.pivot_table("seconds", ["cache", "fit"], "release", "median")
    return table.assign(ratio=table["today"] / table["earlier"])


def unpacked(folder):
    """Put the earlier release in a folder, as it is installed."""
    archive = subprocess.check_output(["git", "archive", EARLIER], cwd=FOLDER.parent)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    shutil.copytree(f"{folder}/datasets", f"{folder}/bqrss/_data")
    return folder


def main():
    with tempfile.TemporaryDirectory() as folder:
        releases = {"earlier": unpacked(folder), "today": str(FOLDER.parent)}
        for path in releases.values():  # so that nothing is timed while a helper compiles
            in_new_process(FIRST_FITS, PYTHONPATH=path)
        for name in sys.argv[1:] or [*TURNS, "first"]:
            table = first(releases) if name == "first" else compare(name, releases)
            print(f"\n{name}\n{table.round(3).to_string()}\n", flush=True)
