"""Random and fixed effects. Name the parts to run: coverage, wagepan, nlswork."""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bqrss
from support.public_data import dataset

TAUS = (0.1, 0.5, 0.9)
ERRORS = {"chi2(5)": stats.chi2(5, -5 / 10**0.5, 10**-0.5), "log-normal": stats.lognorm(0.6, -1)}


def panel(errors, related, rng, units=300, rows=6):
    """Return a synthetic panel with y = x + 0.5 d + effect + (1 + 0.5 x) e."""
    g = np.repeat(np.arange(units), rows)
    level, other = rng.uniform(size=units), rng.normal(size=units)
    data = pd.DataFrame({"g": g, "x": level[g] + rng.uniform(size=len(g))})
    data["d"] = rng.integers(2, size=len(g))
    effect = other + 3 * level if related else other
    noise = (1 + 0.5 * data.x) * ERRORS[errors].rvs(len(g), random_state=rng)
    return data.assign(y=data.x + 0.5 * data.d + effect[g] + noise)


def covered(errors, fixed, seed):
    warnings.simplefilter("ignore")
    data = panel(errors, fixed, np.random.default_rng(seed))
    model = bqrss.quantreg("y ~ x + d | g" if fixed else "y ~ x + d + (1|g)", data)
    res = model.fit(TAUS, seed=seed, progress=False).full
    truth = np.array([1 + 0.5 * ERRORS[errors].ppf(TAUS), np.full(3, 0.5)])
    ends = res.conf_int().to_numpy()[1:]
    hits = (ends[:, ::2] <= truth) & (truth <= ends[:, 1::2])
    return [*hits.ravel(), res.diagnostics.converged]


def coverage(replicates=40):
    rows = {
        (errors, "| g" if fixed else "(1|g)"): np.mean(
            Parallel(-1)(delayed(covered)(errors, fixed, r) for r in range(replicates)), axis=0
        )
        for errors in ERRORS
        for fixed in (False, True)
    }
    names = [f"{name} at {tau}" for name in "xd" for tau in TAUS]
    return pd.DataFrame(rows, [*names, "converged"]).T


def wagepan():
    data, rows = dataset("wooldridge", "wagepan"), {}
    for groups in ("| nr", "| nr", "| nr + year", "+ (1|nr)"):  # the first fit compiles
        start = time.perf_counter()
        res = bqrss.quantreg(f"lwage ~ union + married + expersq {groups}", data).fit(seed=1)
        rows[groups] = {"seconds": time.perf_counter() - start, "ok": res.diagnostics.converged}
    return pd.DataFrame(rows).T


def nlswork():
    data = dataset("sampleSelection", "nlswork")
    names = ["age", "tenure", "ttl_exp", "not_smsa", "south"]
    data = data[data.groupby("idcode").year.transform("size") >= 5].dropna(subset=names)
    res = bqrss.quantreg(f"ln_wage ~ {' + '.join(names)} | idcode", data).fit(0.5, seed=1).full
    within = data[["ln_wage", *names]] - data.groupby("idcode")[["ln_wage", *names]].transform(
        "mean"
    )
    means = pd.Series(np.linalg.lstsq(within[names], within.ln_wage, rcond=None)[0], names)
    print(res.nobs, res.diagnostics)
    return pd.DataFrame({"bqrss": res.params[0.5], "sd": res.bse[0.5], "within": means}).loc[names]


def main():
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["coverage", "wagepan", "nlswork"]:
        print(f"\n{part}\n{globals()[part]().round(4).to_string()}", flush=True)
