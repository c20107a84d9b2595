"""The paper's simulation study. Each finished fit is kept, so an interrupted run resumes."""

import contextlib
import itertools
import shutil
from pathlib import Path

import joblib

from support import study

OPTIONS = {"--dask": "a scheduler's address, or 'local'"}
SLOW_PEERS = ("laplace", "lasso")


def applies(setting, method):
    """The slow peers run in the two main settings, and QuantReg needs more rows than columns."""
    if method in SLOW_PEERS:
        return setting in study.SETTINGS[:2]
    return method != "quantreg" or setting.p < setting.n


@contextlib.contextmanager
def on_dask(address, folder):
    from distributed import Client

    with Client(None if address == "local" else address) as client:
        tests = Path(study.__file__).parents[1]
        client.upload_file(shutil.make_archive(folder / "support", "zip", tests, "support"))
        with joblib.parallel_config(backend="dask"):
            yield


def measures(run):
    """Each measure's mean and Monte Carlo error, over all the fits that are kept in --out."""
    cases = [case for case in itertools.product(study.SETTINGS, study.METHODS) if applies(*case)]
    jobs = [(*case, seed) for case in run.chosen(cases).values() for seed in run.seeds(20)]
    address, out = run.options.dask, run.options.out
    with on_dask(address, out) if address else contextlib.nullcontext():
        count = study.run(out / "study", jobs, run.options.jobs)
    summary = study.summarise(out / "study")
    summary.to_csv(out / "study.csv", float_format="%.4g")
    cells = summary["mean"].map("{:.3g}".format) + summary["error"].map(" ({:.2g})".format)
    return cells.assign(replicates=summary["count"]["mean"]), f"Ran {count} of {len(jobs)} fits."


PARTS = [measures]
