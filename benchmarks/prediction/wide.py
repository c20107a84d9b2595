"""Wide data beside conquer's cross-validated lasso. Name the parts to run.

accuracy, others, selection, growing and focus; the first two need R with conquer.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from common import in_r
from common.timing import in_new_process
from support import wide_cases
from support.peers import check_loss

QUARTILES = [0.25, 0.5, 0.75]
CONQUER = """set.seed(1); d <- as.matrix(d)
fit <- function(tau) conquer.cv.reg(d[, -1], d[, 1], tau = tau)$coeff.min
cat(format(sapply(c{taus}, fit), digits = 17))"""


def conquer(data, taus):
    """Return the coefficients as (column, level) with the intercept first."""
    varies = (data.nunique() > 1).to_numpy()
    centre, sd = data["y"].mean(), data["y"].std()
    standard = data.assign(y=(data["y"] - centre) / sd).loc[:, varies]
    found = np.array(in_r.printed(CONQUER.format(taus=tuple(taus)), standard, "conquer"), float)
    coef = np.zeros((data.shape[1], len(taus)))
    coef[varies] = sd * found.reshape(len(taus), -1).T
    coef[0] += centre
    return coef


def folds(data):
    fold = np.arange(len(data)) % 4
    return [(data[fold != k], data[fold == k]) for k in range(4)]


def loss(test, predicted):
    residuals = test["y"].to_numpy()[:, None] - np.asarray(predicted)
    return check_loss(residuals, np.array(QUARTILES)).mean()


def scores(train, test, seed=1):
    """Return conquer's held-out loss and terms, and ours."""
    warnings.simplefilter("ignore")
    coef = conquer(train, QUARTILES)
    res = bqrss.quantreg("y ~ .", train).fit(QUARTILES, seed=seed)
    return {
        "conquer": loss(test, coef[0] + test.to_numpy()[:, 1:] @ coef[1:]),
        "its terms": (coef[1:] != 0).sum(axis=0).mean(),
        "all terms": loss(test, res.full.predict(test)),
        "subset": loss(test, res.predict(test)),
        "terms": res.selected.sum().mean() - 1,
        "converged": res.diagnostics.converged,
    }


def compared(cases):
    found = {name: Parallel(-1)(delayed(scores)(*fold) for fold in folds(d)) for name, d in cases}
    table = pd.DataFrame({name: pd.DataFrame(rows).mean() for name, rows in found.items()}).T
    table[["all terms", "subset"]] = table[["all terms", "subset"]].div(table["conquer"], axis=0)
    print(table.round(4).to_string())
    print(f"terms over conquer's: {table['terms'].sum() / table['its terms'].sum():.2f}")


def accuracy():
    """Held-out loss over conquer's, with row i in fold i mod 4."""
    compared((name, make()) for name, make in wide_cases.CASES.items())


def others():
    """The same on further real data."""
    compared((name, wide_cases.on_the_rest(*case)) for name, case in wide_cases.OTHERS.items())


def selected(seed):
    warnings.simplefilter("ignore")
    res = bqrss.quantreg("y ~ .", wide_cases.synthetic(seed=seed)).fit(seed=seed)
    chosen = res.selected.drop("Intercept")
    measures = {
        "shifting": chosen.loc[wide_cases.SHIFTING].mean(),
        "x1": chosen.loc[wide_cases.SPREADING],
        "useless": chosen.drop([*wide_cases.SHIFTING, wide_cases.SPREADING]).sum(),
        "converged": res.diagnostics.converged,
    }
    return pd.DataFrame(measures)


def selection():
    """What is selected in 20 data sets of the synthetic case."""
    found = Parallel(-1)(delayed(selected)(seed) for seed in range(20))
    print(pd.concat(found).groupby(level=0).mean().round(3).to_string())


GROWING = """import sys
sys.path += {folders!r}
from common.timing import design, peak_gb, timed, whole_job
from support.wide_cases import synthetic
whole_job("y ~ .", synthetic(40, 60))
seconds, res = timed(whole_job, *{job})
peak = peak_gb()
print(f"{{seconds:.1f}} s, {{peak:.2f}} GB, converged: {{res.diagnostics.converged}}")"""


def growing():
    """Time and peak memory as the columns grow, each in a new process."""
    jobs = ["design(1000, 200)", *(f"('y ~ .', synthetic(200, {p}))" for p in (1000, 10_000))]
    for job in jobs:
        code = GROWING.format(folders=sys.path, job=job)
        print(job, in_new_process(code)[1], end="")


def treatment(case, model, seed):
    warnings.simplefilter("ignore")
    data = wide_cases.confounded(200, *case, seed)
    res = bqrss.quantreg("y ~ .", data).fit([0.1, 0.5, 0.9], posterior=model, keep="d", seed=seed)
    d = res.tidy().set_index("tau").query("name == 'd'")
    measures = {
        "all terms": (d["full_lower"] < 0) & (d["full_upper"] > 0),
        "subset": (d["lower"] < 0) & (d["upper"] > 0),
        "bias": d["full_coef"],
        "sd": d["full_sd"],
        "converged": res.diagnostics.converged,
    }
    return pd.DataFrame(measures)


def focus():
    """Coverage of a treatment of no effect, with all terms and in the subset."""
    for case in ((300, 5), (100, 10)):
        for model, count in ((bqrss.LLLS(focus="d"), 60), (bqrss.LLLS(), 10)):
            found = Parallel(-1)(delayed(treatment)(case, model, seed) for seed in range(count))
            print(case, model)
            print(pd.concat(found).groupby(level=0).mean().round(3).to_string(), flush=True)


def main():
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["accuracy", "others", "selection", "growing", "focus"]:
        globals()[part]()
