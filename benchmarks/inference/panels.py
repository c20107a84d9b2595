"""Random and fixed effects."""

import itertools

import numpy as np
import pandas as pd

import bqrss
from common.coverage import against
from common.runner import by_case, fit
from common.timing import timed
from support import designs
from support.public_data import dataset
from support.truths import TAUS


def covered(errors, groups, seed):
    data = designs.skewed_panel(errors, groups == "| g", np.random.default_rng(seed))
    res = fit(bqrss.quantreg(f"y ~ x + d {groups}", data), TAUS, seed)
    return against(res.full, {"x": 1 + 0.5 * designs.SKEWED[errors].ppf(TAUS), "d": 0.5})


def coverage(run):
    """Coverage in synthetic panels, whose fixed effects are related to x."""
    rows = run.rows(covered, itertools.product(designs.SKEWED, ("+ (1|g)", "| g")), 40)
    table = rows.pivot_table("covers", "case", ["name", "tau"])
    return table.assign(converged=by_case(rows).converged.mean())


def seconds(groups):
    data = dataset("wooldridge", "wagepan")
    formula = f"lwage ~ union + married + expersq {groups}"
    fit(bqrss.quantreg(formula, data[:400]), 0.5)  # so that the kernels are loaded
    took, res = timed(lambda: fit(bqrss.quantreg(formula, data)))
    return {"seconds": took, "converged": res.diagnostics.converged}


def wagepan(run):
    """Seconds for 545 men."""
    return run.rows(seconds, ["| nr", "| nr + year", "+ (1|nr)"], timed=True)


def nlswork(run):
    """Median slopes with fixed effects, beside least squares within people."""
    data = dataset("sampleSelection", "nlswork")
    names = ["age", "tenure", "ttl_exp", "not_smsa", "south"]
    data = data[data.groupby("idcode").year.transform("size") >= 5].dropna(subset=names)
    res = fit(bqrss.quantreg(f"ln_wage ~ {' + '.join(names)} | idcode", data), 0.5).full
    values = data[["ln_wage", *names]]
    within = values - values.groupby(data.idcode).transform("mean")
    means = pd.Series(np.linalg.lstsq(within[names], within.ln_wage, rcond=None)[0], names)
    table = pd.DataFrame({"bqrss": res.params[0.5], "sd": res.bse[0.5], "within": means})
    return table.loc[names], f"{res.nobs} rows; {res.diagnostics}"


PARTS = [coverage, wagepan, nlswork]
