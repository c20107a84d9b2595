"""The paper's simulation study. Each finished fit is kept, so an interrupted run resumes."""

import argparse
import contextlib
import shutil
import tempfile
from pathlib import Path

import joblib

from support.study import METHODS, SETTINGS, run, summarise

TESTS = Path(__file__).parents[2] / "tests"


def replicates(setting, method):
    """Return the default number of replicates. The slow peers run in the two main settings."""
    return 20 if setting in SETTINGS[:2] or method not in ("laplace", "lasso") else 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "out/study")
    parser.add_argument("--replicates", type=int, help="for every setting and method")
    parser.add_argument("--settings", nargs="+", choices=list(map(str, SETTINGS)))
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--dask", metavar="ADDRESS", help="a scheduler's address, or 'local'")
    given = parser.parse_args()
    jobs = [
        (setting, method, replicate)
        for setting in SETTINGS
        for method in given.methods
        for replicate in range(given.replicates or replicates(setting, method))
        if str(setting) in (given.settings or [str(setting)])
        and (method != "quantreg" or setting.p < setting.n)
    ]
    with contextlib.ExitStack() as stack:
        if given.dask:
            from distributed import Client

            client = stack.enter_context(Client(None if given.dask == "local" else given.dask))
            bundle = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "benchmarks"
            client.upload_file(shutil.make_archive(bundle, "zip", TESTS, "support"))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        print(f"ran {run(given.out, jobs)} of {len(jobs)} fits")
    summary = summarise(given.out)
    summary.to_csv(given.out.with_suffix(".csv"), float_format="%.4g")
    cells = summary["mean"].map("{:.3g}".format) + summary["error"].map(" ({:.2g})".format)
    print(cells.assign(replicates=summary["count"]["mean"]).to_string())
