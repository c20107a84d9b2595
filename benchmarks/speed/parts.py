"""Speed with few rows, of the search, and with imported draws."""

import statistics
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bqrss
from bqrss._decision import search as searching
from common import in_r
from common.runner import by_case, fit
from common.timing import allocated, timed, whole_job
from support.designs import papers
from support.helpers import DATA
from support.public_data import CASES, OTHERS, dataset, load


def awkward():
    """Return small data sets on which a sampler is apt to crawl."""
    rng = np.random.default_rng(0)
    x, men = rng.uniform(0, 10, 400), dataset("wooldridge", "wagepan")
    players = dataset("ISLR", "Hitters").drop(columns=["rownames", "NewLeague"]).dropna()
    return {
        "no intercept": ("y ~ x - 1", pd.DataFrame({"x": x, "y": x * rng.lognormal(size=400)})),
        "Hitters": ("Salary ~ .", players),
        "100 dummies": (
            "lwage ~ union + married + expersq + C(nr)",
            men[men.nr.isin(men.nr.unique()[:100])],
        ),
    }


def convergence(run):
    """The whole default job on every real case and the awkward ones, from several seeds."""
    jobs = {name: load(name) for name in CASES | OTHERS} | awkward()

    def measure(name, seed):
        seconds, res = timed(whole_job, *jobs[name], seed + 1)
        return {"rows": res.nobs, "converged": res.diagnostics.converged, "seconds": seconds}

    whole_job(*papers(500, 20))  # so that the kernels are loaded
    rows = by_case(run.rows(measure, jobs, 3, timed=True))
    table = rows[["rows", "converged"]].mean().join(rows.seconds.agg(["median", "max"]))
    return table.sort_values("rows")


def search(run, columns=40):
    """The exact search of 40 columns with 50 subsets a size, beside that of R's leaps."""
    data = pd.read_csv(DATA / "search_200x50.csv").iloc[:, : columns + 1]
    x, q = np.column_stack([np.ones(len(data)), data.iloc[:, 1:]]), data["q"].to_numpy()
    none = np.zeros((columns, columns), bool)
    units = searching.Units.from_marks(
        tuple(data.columns[1:]), np.eye(columns + 1, dtype=bool)[1:], none, none[0]
    )
    runs = [
        timed(lambda: searching.search(x, q, units, 50, None, None, lambda: None)) for _ in range(3)
    ]
    ours = {"".join(map(str, subset.astype(int))) for subset in runs[0][1][0] if subset.any()}
    found = {"bqrss": statistics.median(each[0] for each in runs), "subsets": len(ours)}
    script = f"""x <- as.matrix(d[-1])
        time <- system.time(
          r <- leaps::regsubsets(x, d$q, nbest=50, nvmax={columns}, really.big=TRUE))
        cat(time[3], apply(summary(r)$which[, colnames(x)] * 1, 1, paste, collapse=""))"""
    if in_r.installed():
        seconds, *theirs = in_r.printed(script, data)
        found |= {"leaps": float(seconds), "same": ours == set(theirs)}
    return pd.DataFrame([found])


def fifty(run):
    """A default fit at the paper's (200, 50)."""
    whole_job(*papers(200, 50, seed=0))  # so that the kernels are loaded
    seconds, res = timed(whole_job, *papers(200, 50))
    return pd.Series({"seconds": seconds, "exact levels": res.exact.sum()})


def mapped(run, draws=4000, n=100_000):
    """The peak allocation of a fit from memory-mapped draws."""
    whole_job(*papers(500, 20))  # so that no import is counted
    formula, data = papers(n, 20)
    rng, x = np.random.default_rng(0), data.iloc[:, 1:].to_numpy()

    def job(values):
        posterior = bqrss.Draws.from_location_scale(values, rng.gamma(100, 0.01, draws))
        return fit(bqrss.quantreg(formula, data), posterior=posterior)

    with tempfile.TemporaryDirectory() as folder:
        values = np.lib.format.open_memmap(Path(folder) / "loc.npy", "w+", float, (draws, n))
        for start in range(0, draws, 200):
            values[start : start + 200] = rng.normal(0.5, 0.02, (200, 19)) @ x.T
        seconds, (_, peak) = timed(allocated, job, values)
    return pd.Series({"seconds": seconds, "peak allocated GB": peak / 1e9})


PARTS = [convergence, search, fifty, mapped]
