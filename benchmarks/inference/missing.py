"""missing="impute" beside complete rows and statsmodels' MICEData.

A third of the rows are incomplete, more often where y is high or, in `related`, where w is.
"""

from importlib.metadata import version

import numpy as np
import pandas as pd
from scipy.stats import gmean
from statsmodels.imputation.mice import MICEData

import bqrss
from common.coverage import against, pooled
from common.pages import table
from common.runner import by_case, fit
from common.timing import allocated, timed, whole_job
from support.designs import COVARIATES, RELATIONS, with_covariate, with_holes, with_relation
from support.public_data import dataset
from support.truths import TAUS

MICE_SAMPLES = 30
METHODS = {"impute": '`missing="impute"`', "drop": "Complete rows", "MICEData": "`MICEData`"}
REAL = {
    "wooldridge/wage2": ("wage ~ IQ + educ + exper + tenure + black + urban", ["IQ", "tenure"]),
    "AER/HousePrices": (
        "price ~ lotsize + bedrooms + stories + aircon + prefer",
        ["lotsize", "aircon"],
    ),
    "Ecdat/Star": ("tmathssk ~ classk + totexpk + sex + freelunk", ["classk", "freelunk"]),
}


def by_mice(data, seed):
    """Return ten copies by predictive mean matching, with a factor as its codes."""
    numbers = data.x.dtype == float
    codes = data.x if numbers else data.x.map({"a": 0.0, "b": 1.0, "c": 2.0}).astype(float)
    np.random.seed(seed)
    chain, copies = MICEData(data.assign(x=codes)), []
    for rounds in [6] + [2] * 9:
        chain.update_all(rounds)
        filled = chain.data.x.to_numpy()
        copies.append(
            data.assign(x=filled if numbers else np.array(list("abc"))[filled.astype(int)])
        )
    return copies


def full(formula, data, seed, missing="drop"):
    return fit(bqrss.quantreg(formula, data, missing=missing), TAUS, seed).full


def covered(kind, seed):
    rng = np.random.default_rng([seed, *kind.encode()])
    whole, slopes = with_covariate(kind, 900, rng)
    data = with_holes(whole, "y", ["x"], rng)
    fits = {how: full("y ~ x + z", data, seed, how) for how in ("impute", "drop")}
    if seed < MICE_SAMPLES:
        fits["MICEData"] = full("y ~ x + z", by_mice(data, seed), seed)
    truth = dict(zip(fits["drop"].params.filter(like="x", axis=0).index, slopes, strict=True))
    return pd.concat(against(res, truth).assign(method=how) for how, res in fits.items())


def scores(rows):
    table = {
        "coverage": rows.covers.mean(),
        "bias / sd": rows.error.mean() / rows.sd.mean(),
        "RMSE": rows.error.apply(lambda errors: np.sqrt(np.mean(errors**2))),
        "sd": rows.sd.mean(),
    }
    return pd.DataFrame(table).unstack()


def synthetic(run):
    """The slope of a covariate that acts on the spread, and has the holes."""
    rows = run.rows(covered, COVARIATES, 50).rename_axis("covariate").reset_index()
    rows = rows.set_index(rows.method.rename("case"))
    cell = ["covariate", "name", "tau"]
    squares = by_case(rows.assign(square=rows.error**2).rename(METHODS), *cell).square
    columns = pooled(rows, METHODS, *cell) | {
        "RMSE": by_case(np.sqrt(squares.mean())).agg(gmean),
        "Samples": by_case(squares.size()).max(),
    }
    peer = run.builds(lambda: f"`MICEData` is from statsmodels {version('statsmodels')}.")
    return table("Method", columns), peer


def covered_beside(kind, by, seed, methods=("impute", "drop")):
    data = with_relation(kind, by, 900, np.random.default_rng([seed, *(kind + by).encode()]))[1]
    fits = {how: full("y ~ x + w + v", data, seed, how) for how in methods}
    truth = dict.fromkeys("xwv", 1.0)
    return pd.concat(against(res, truth).assign(method=how) for how, res in fits.items())


def related(run):
    """All three slopes, where the covariate with the holes follows the other two."""
    cases = [(kind, by) for kind in RELATIONS for by in "yw"]
    rows = run.rows(covered_beside, cases, 100)
    return scores(by_case(rows, "method", "tau")), scores(by_case(rows, "method", "name", "tau"))


def distances(name, seed):
    (formula, names), data = REAL[name], dataset(*name.split("/"))
    whole = full(formula, data, seed)
    holed = with_holes(data, formula.split()[0], names, np.random.default_rng(seed))
    found = {how: full(formula, holed, seed, how).params for how in ("impute", "drop")}
    gaps = {how: ((each - whole.params) / whole.bse)[1:].to_numpy() for how, each in found.items()}
    return {how: np.sqrt(np.mean(each**2)) for how, each in gaps.items()}


def real(run):
    """The root mean square distance from the whole data's estimates, in their sds."""
    return run.means(distances, REAL, 10)


def cohort(rows):
    """Return synthetic data of 15 columns, whole and with holes in three."""
    rng = np.random.default_rng(0)
    whole = with_covariate("skewed", rows, rng)[0]
    whole = whole.join(pd.DataFrame(rng.normal(size=(rows, 12))).add_prefix("w"))
    whole["w0"] = (whole.w0 > 0).astype(float)
    return whole, with_holes(whole, "y", ["x", "w0", "w1"], rng)


def seconds(rows, seed):
    whole, holed = (timed(whole_job, "y ~ .", d, seed, missing="impute")[0] for d in cohort(rows))
    return {"complete": whole, "impute": holed}


def time(run):
    """Median seconds of the whole job on 15 columns."""
    seconds(300, 0)  # so that the kernels are loaded
    return by_case(run.rows(seconds, [3000], 5, timed=True)).median()


def megabytes(rows):
    data = cohort(rows)[1]
    ten = allocated(whole_job, "y ~ .", data, 0, missing="impute", copies=10)
    twenty = allocated(whole_job, "y ~ .", data, 0, missing="impute", copies=20)
    kept, peak = np.subtract(twenty, ten) / 10e6
    return {"data": data.size * 8 / 1e6, "kept": kept, "peak": peak}


def memory(run):
    """The megabytes that a further copy adds to what a fit keeps, and to its peak."""
    seconds(3000, 0)  # so that no import is counted
    return run.rows(megabytes, [3000, 15_000], timed=True)


PARTS = [synthetic, related, real, time, memory]
