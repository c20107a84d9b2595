"""The size and the power of wald_test, and the coverage of two-way clusters. Data are synthetic.

Three useless columns give the size, and three modest effects the power. The peer is the Wald test
of quantreg's anova.rq, which needs R.
"""

import argparse
import os
import shutil
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import signal

import bqrss
from common import in_r
from support.designs import two_way_panel

TAUS = [0.1, 0.5, 0.9]
ROWS, MODEST = 400, 0.11
FORMULA = "y ~ a1 + a2 + a3 + z1 + z2 + z3 + v"
TESTS = {"size": "z1, z2, z3", "power": "a1, a2, a3"}
KINDS = {
    "independent": {},
    "independent, skewed": {},
    "clustered": {"cluster": "g"},
    "serial": {"time": "t"},
}
ANOVA = """for (s in split(d, d$sample)) for (tau in c(0.1, 0.5, 0.9)) {
  all <- rq(y ~ a1 + a2 + a3 + z1 + z2 + z3 + v, tau, s)
  for (less in c(y ~ a1 + a2 + a3 + v, y ~ z1 + z2 + z3 + v))
    cat(anova(all, rq(less, tau, s))$table$pvalue, "")
}"""


def sample(kind, seed):
    """Return a sample, in which the columns and the errors all have the dependence."""
    rng, t = np.random.default_rng([seed, *kind.encode()]), np.arange(ROWS)
    values = rng.normal(size=(ROWS, 7))
    if kind == "clustered":
        values = 0.6**0.5 * values + 0.4**0.5 * rng.normal(size=(ROWS, 7))[t // 10]
    if kind == "serial":
        values = signal.lfilter([0.8], [1, -0.6], values, axis=0)
    data = pd.DataFrame(values, columns=["a1", "a2", "a3", "z1", "z2", "z3", "e"])
    data["v"] = rng.uniform(size=ROWS)
    errors = rng.exponential(size=ROWS) if kind.endswith("skewed") else data.e
    y = MODEST * (data.a1 + data.a2 + data.a3) + data.v + (0.6 + 0.8 * data.v) * errors
    return data.assign(y=y, g=t // 10, t=t)


def quietly(model, seed):
    os.environ["BQRSS_NUM_THREADS"] = "1"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bqrss.BqrssWarning)
        return model.fit(TAUS, seed=seed, n_best=1, progress=False).full


def pvalues(kind, seed):
    """Return those of each test, at each level and jointly."""
    full = quietly(bqrss.quantreg(FORMULA, sample(kind, seed), **KINDS[kind]), seed)
    found = {("size of one", tau): full.pvalues.loc["z1", tau] for tau in TAUS}
    for name, restrictions in TESTS.items():
        tests = pd.concat(full.wald_test(restrictions, jointly) for jointly in (False, True))
        found |= {(name, tau): pvalue for tau, pvalue in tests.pvalue.items()}
    return found


def of_peer(kind, replicates):
    """Return its size and power, and its power at critical values that give it the size 0.05."""
    data = pd.concat(sample(kind, seed).assign(sample=seed) for seed in range(replicates))
    printed = np.array(in_r.printed(ANOVA, data, "quantreg"), float)
    null, modest = printed.reshape(-1, len(TAUS), 2).transpose(2, 0, 1)
    rejected = {"peer's size": null < 0.05, "peer's power": modest < 0.05}
    rejected["peer's power at its true size"] = modest < np.quantile(null, 0.05, axis=0)
    shares = {name: zip(TAUS, each.mean(axis=0), strict=True) for name, each in rejected.items()}
    return {(name, tau): share for name, each in shares.items() for tau, share in each}


def two_way(seed, shared, cluster):
    model = bqrss.quantreg("y ~ x + z", two_way_panel(seed, shared=shared), cluster=cluster)
    tidy = quietly(model, seed).tidy().query("name != 'Intercept'")
    truth = (tidy.name == "x").astype(float)
    return tidy.assign(covers=truth.between(tidy.lower, tidy.upper), error=tidy.coef - truth)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["tests", "two-way"])
    parser.add_argument("--replicates", type=int, default=200)
    given = parser.parse_args()
    seeds, rows = range(given.replicates), {}
    with Parallel(-1) as parallel:
        for kind in KINDS if given.part == "tests" else ():
            found = pd.DataFrame(parallel(delayed(pvalues)(kind, s) for s in seeds))
            rows[kind] = (found < 0.05).mean()
            if not KINDS[kind] and shutil.which("Rscript"):
                rows[kind] = pd.Series({**rows[kind], **of_peer(kind, len(seeds))})
        designs = [(0.25, ["firm", "year"]), (0.25, "firm"), (0.0, ["firm", "year"])]
        for shared, cluster in designs if given.part == "two-way" else ():
            tidy = pd.concat(parallel(delayed(two_way)(s, shared, cluster) for s in seeds))
            rows[f"shocks of {shared}, cluster={cluster}"] = {
                "coverage": tidy.covers.mean(),
                "sd / error": np.sqrt((tidy.sd**2).mean() / (tidy.error**2).mean()),
            }
    print(pd.DataFrame(rows).round(3).to_string())
