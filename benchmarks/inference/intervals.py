"""Coverage, error and width of the default intervals, in samples from known populations.

For each slope of res.full, the seven levels and the replicates are pooled. Coverage is that of 95%
intervals, with a slack of 0.1% of the slope's largest true value. Error is the RMSE over that of
exact check-loss regression on the same samples. Width is the root mean square of width / 3.92, over
that same RMSE. Ratios are averaged geometrically.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from support import populations
from support.peers import sandwich_sds

GROUPS = {
    "main": [*populations.REAL, *populations.SYNTHETIC],
    "harder": list(populations.HARDER),
}


def fit_both(model, taus, seed, weights=1.0):
    """Return the fit, and (estimate, lower, upper) by slope and tau for it and the check loss."""
    warnings.simplefilter("ignore")
    res = model.fit(taus, seed=seed, progress=False)
    y, x, ends = model.endog.to_numpy(), model.exog.to_numpy(), res.full.conf_int().to_numpy()
    exact = populations.lines(y, x, taus, weights)
    half = 1.96 * np.transpose(
        [sandwich_sds(x, y - x @ exact[:, k], t) for k, t in enumerate(taus)]
    )
    ours = res.full.params.to_numpy(), ends[:, ::2], ends[:, 1::2]
    return res, np.array([ours, (exact, exact - half, exact + half)])[:, :, 1:]


def measures(fits, truth, method=0):
    """Score the replicates of `fit_both` against the true slopes."""
    fits, slack = np.array(fits), 0.001 * np.abs(truth).max(axis=1, keepdims=True)
    estimate, lower, upper = fits[:, method].swapaxes(0, 1)
    coverage = ((lower - slack <= truth) & (truth <= upper + slack)).mean(axis=(0, 2))

    def ratio(values):
        squares = [(each**2).mean(axis=(0, 2)) for each in (values, fits[:, 1, 0] - truth)]
        return np.exp(np.log(squares[0] / squares[1]).mean() / 2)

    return {
        "coverage": coverage.mean(),
        "worst slope": coverage.min(),
        "error": ratio(estimate - truth),
        "width": ratio((upper - lower) / 3.92),
    }


def replicate(name, n, seed):
    y, x = populations.sample(name, n, np.random.default_rng([n, seed]))
    return fit_both(bqrss.BayesQuantReg(y, x), populations.TAUS, seed)[1]


def overall(table):
    means = np.exp(np.log(table[["error", "width"]]).mean())
    return {"coverage": table.coverage.mean(), "worst slope": table["worst slope"].min(), **means}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=["main"], help="names, or main or harder")
    parser.add_argument("--replicates", type=int, default=60)
    given = parser.parse_args()
    rows = {}
    for name in [name for case in given.cases for name in GROUPS.get(case, [case])]:
        truth = populations.truth(name)[1:]
        for n in (500, 2000):
            fits = Parallel(-1)(delayed(replicate)(name, n, r) for r in range(given.replicates))
            rows["bqrss", name, n] = measures(fits, truth)
            rows["check loss", name, n] = measures(fits, truth, 1)
    for method, table in pd.DataFrame(rows).T.groupby(level=0):
        table = table.droplevel(0)
        rest = table.drop("earnings", level=0, errors="ignore")
        both = pd.DataFrame({"all": overall(table), "without earnings": overall(rest)}).T
        print(f"\n{method}\n{table.round(3).to_string()}\n{both.round(3).to_string()}")
