"""Many rows: time beside the peers, memory, and what the shortcuts cost. Name the parts to run."""

import sys
import warnings

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import bqrss
from common.timing import design, in_new_process, seconds_in_r, timed, whole_job
from support.public_data import TAUS, load

# Each peer goes from the data in memory to estimates and standard errors.
PEERS = {
    "quantreg": 'summary(rq(V1 ~ ., tau, d, method = "pfn"), se = "nid")',
    "conquer": "conquer(as.matrix(d[-1]), d$V1, tau)",
}


def statsmodels(formula, data):
    model = smf.quantreg(formula, data)
    return [str(model.fit(q=tau).summary()) for tau in TAUS]


def race():
    """Return medians over data sets: beside R at 300,000 rows, and beside QuantReg at 23,232."""
    rows = []
    for seed in range(1, 4):
        large, small = design(300_000, 20, seed), design(23_232, 18, seed)
        row = {"bqrss": timed(whole_job, *large)[0], **seconds_in_r(PEERS, large[1], TAUS)}
        row["QuantReg over bqrss"] = timed(statsmodels, *small)[0] / timed(whole_job, *small)[0]
        rows.append(row)
    return pd.DataFrame(rows).median().round(2).to_string()


def tall():
    """The peak is the whole process's, so it counts the data and their making."""
    code = """import sys, time, bqrss
sys.path += {folders!r}
from common.timing import peak_gb
str(bqrss.quantreg("y ~ .", bqrss.datasets.simulate(20_000, 20).data).fit().summary())
data, start = bqrss.datasets.simulate({rows}, 20, seed=1).data, time.perf_counter()
str(bqrss.quantreg("y ~ .", data).fit(seed=1).summary())
print(time.perf_counter() - start)
print(peak_gb())"""
    sizes = (500_000, 5_000_000)
    printed = {n: in_new_process(code.format(folders=sys.path, rows=n))[1] for n in sizes}
    rows = {n: list(map(float, each.split())) for n, each in printed.items()}
    return pd.DataFrame(rows, ["seconds", "peak GB"]).T.round(2)


def skewed(n, errors, rare):
    """Return synthetic data with skewed errors, and a factor whose last level has `rare` rows."""
    rng, data = np.random.default_rng(1), bqrss.datasets.simulate(n, 8, seed=1).data
    data["g"] = np.where(np.arange(n) < rare, "rare", rng.choice(["a", "b"], n))
    e = rng.lognormal(0, 0.7, n) if errors == "log-normal" else rng.chisquare(5, n) / 3
    return "y ~ .", data.assign(y=1 + 2 * data.x2 + 3 * (data.g == "rare") + (1 + data.x3) * e)


def agreement():
    """Compare the full actions, over all coefficients and levels, from 4 x 1,500 draws each."""
    cases = {
        "paper's design": design(23_232, 18),
        "log-normal, 20 rare rows": skewed(60_000, "log-normal", 20),
        "chi-squared, 60 rare rows": skewed(60_000, "chi-squared", 60),
        "cps_level": load("cps_level"),
    }
    rows = {}
    for name, case in cases.items():
        model = bqrss.quantreg(*case)
        quick, exact = (
            model.fit(seed=1, posterior=bqrss.LLLS(approximate=allowed, draws=1500)).full
            for allowed in (True, False)
        )
        rows[name] = {
            "means, in sds": np.abs((quick.params - exact.params) / exact.bse).max(axis=None),
            "sds": np.abs(quick.bse / exact.bse - 1).max(axis=None),
            "least ESS": min(each.diagnostics.ess_min for each in (quick, exact)),
            "shortcuts": "; ".join(quick._fit.posterior.origin.approximations),
        }
    return pd.DataFrame(rows).T.to_string()


def main():
    warnings.simplefilter("ignore")
    whole_job(*design(20_000, 20))  # compile and import first
    for name in sys.argv[1:] or ("race", "tall", "agreement"):
        print(f"\n{name}\n{globals()[name]()}", flush=True)
