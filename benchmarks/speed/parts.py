"""Speed with few rows or many columns. Name the parts to run (see PARTS), or none for all."""

import statistics
import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bqrss
from bqrss._decision import search as searching
from bqrss._design.design import Extras
from bqrss._models.options import Request
from bqrss._models.sampling import sample
from bqrss._shared.runtime import Runtime
from common import in_r
from common.timing import design, in_new_process, timed, whole_job
from support.public_data import CASES, OTHERS, TAUS, dataset, load

SEARCH_DATA = Path(__file__).parents[2] / "tests/data/search_200x50.csv"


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


def convergence(seeds=3):
    """Run the whole default job on every real case and the awkward ones, from several seeds."""
    rows = {}
    for name, case in ({name: load(name) for name in {**CASES, **OTHERS}} | awkward()).items():
        runs = [timed(whole_job, *case, seed) for seed in range(1, seeds + 1)]
        seconds = [each[0] for each in runs]
        rows[name] = {
            "rows": len(case[1]),
            "converged": sum(res.diagnostics.converged for _, res in runs),
            "median": statistics.median(seconds),
            "slowest": max(seconds),
        }
    return pd.DataFrame(rows).T.sort_values("rows").round(2)


def nuts(data, centred, draws):
    """Sample the posterior that LLLS has, with two chains. Compiling is not counted."""
    import arviz
    import nutpie
    import pymc as pm

    x, y = data.iloc[:, 1:].to_numpy(), data["y"].to_numpy()
    x, y = (x - x.mean(axis=0)) / (2 * x.std(axis=0)), (y - y.mean()) / y.std()
    typical = 1.48 * np.median(np.abs(y - x @ np.linalg.lstsq(x, y, rcond=None)[0]))
    with pm.Model() as model:
        slopes = {}
        for name in ("xi", "gamma"):
            width = pm.HalfCauchy(f"{name}_sd", 5, shape=x.shape[1])
            if centred:
                slopes[name] = pm.Normal(name, 0, width, shape=x.shape[1])
            else:
                slopes[name] = pm.Deterministic(
                    name, width * pm.Normal(f"{name}_z", shape=x.shape[1])
                )
        scale = pm.math.exp(pm.Normal("gamma0", np.log(typical), 1) + x @ slopes["gamma"])
        pm.Normal("y", pm.Normal("xi0", 0, 100) + x @ slopes["xi"], scale, observed=y)
    compiled = nutpie.compile_pymc_model(model)
    options = {
        "draws": draws,
        "tune": min(draws, 400),
        "chains": 2,
        "seed": 1,
        "progress_bar": False,
    }
    seconds, trace = timed(lambda: nutpie.sample(compiled, **options))
    sizes = [
        arviz.ess(trace["posterior"][name].to_dataset())[name].min()
        for name in ("xi", "gamma", "xi0", "gamma0")
    ]
    return float(min(sizes)) / seconds


def own_ess(formula, data, draws):
    model = bqrss.quantreg(formula, data)
    arguments = bqrss.LLLS(draws=draws), model._design, Extras(), Request(TAUS, False, False, 1)
    with Runtime() as runtime:
        seconds, found = timed(lambda: sample(*arguments, runtime))
    return found.trace.diagnostics.ess_min / seconds


def ess():
    """Both sides count their warm-up, and bqrss its set-up too. nutpie runs in both forms once."""
    rows = {}
    for n, p, seed in ((200, 50, 1), (200, 50, 2), (200, 50, 3), (500, 20, 1)):
        formula, data = design(n, p, seed)
        mine, centred = own_ess(formula, data, 2000), nuts(data, True, 1000)
        other = nuts(data, False, 1000) if seed == 1 else np.nan
        ratio = mine / np.nanmax([centred, other])
        rows[n, p, seed] = {"bqrss": mine, "centred": centred, "non-centred": other, "ratio": ratio}
    return pd.DataFrame(rows).T.round(2)


def search(columns=40):
    data = pd.read_csv(SEARCH_DATA).iloc[:, : columns + 1]
    x, q = np.column_stack([np.ones(len(data)), data.iloc[:, 1:]]), data["q"].to_numpy()
    none = np.zeros((columns, columns), bool)
    units = searching.Units.from_marks(
        tuple(data.columns[1:]), np.eye(columns + 1, dtype=bool)[1:], none, none[0]
    )
    runs = [
        timed(lambda: searching.search(x, q, units, 50, None, None, lambda: None)) for _ in range(3)
    ]
    script = f"""x <- as.matrix(d[-1])
        time <- system.time(
          r <- leaps::regsubsets(x, d$q, nbest=50, nvmax={columns}, really.big=TRUE))
        cat(time[3], apply(summary(r)$which[, colnames(x)] * 1, 1, paste, collapse=""))"""
    seconds, *theirs = in_r.printed(script, data)
    ours = {"".join(map(str, subset.astype(int))) for subset in runs[0][1][0] if subset.any()}
    mine = statistics.median(each[0] for each in runs)
    return {
        "bqrss": mine,
        "leaps": seconds,
        "ratio": float(seconds) / mine,
        "subsets": len(ours),
        "same": ours == set(theirs),
    }


def fifty():
    """A default fit at the paper's (200, 50)."""
    seconds, res = timed(whole_job, *design(200, 50))
    return {"seconds": seconds, "exact levels": int(res.exact.sum())}


def mapped(draws=4000, n=100_000):
    formula, data = design(n, 20)
    rng, x = np.random.default_rng(0), data.iloc[:, 1:].to_numpy()
    with tempfile.TemporaryDirectory() as folder:
        values = np.lib.format.open_memmap(Path(folder) / "loc.npy", "w+", float, (draws, n))
        for start in range(0, draws, 200):
            values[start : start + 200] = rng.normal(0.5, 0.02, (200, 19)) @ x.T
        tracemalloc.start()
        posterior = bqrss.Draws.from_location_scale(values, rng.gamma(100, 0.01, draws))
        seconds, _ = timed(lambda: bqrss.quantreg(formula, data).fit(posterior=posterior))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return {"seconds": seconds, "peak allocated GB": peak / 1e9}


def imports():
    modules = ("bqrss", "statsmodels.formula.api")
    return {
        name: statistics.median(in_new_process(f"import {name}")[0] for _ in range(5))
        for name in modules
    }


PARTS = (convergence, ess, search, fifty, mapped, imports)


def main():
    warnings.simplefilter("ignore")
    whole_job(*design(500, 20))  # compile and import first
    for name in sys.argv[1:] or [part.__name__ for part in PARTS]:
        print(f"\n{name}\n{globals()[name]()}", flush=True)
