"""The intervals of all terms where the rows are few for the columns. All data are synthetic."""

import functools

import numpy as np
import pandas as pd
import statsmodels.api as sm
from scipy.stats import norm

import bqrss
from common.runner import fit
from support import study, wide_cases
from support.truths import TAUS

SHORT = {"chains": 2, "draws": 200, "warmup": 100}


def confounded(controls, confounders, seed):
    """Return the data, the true slopes of the columns that matter, and one of these to judge."""
    slopes = {f"x{j + 1}": 0.12 for j in range(confounders)} | {"d": 0.0}
    return wide_cases.confounded(200, controls, confounders, seed), slopes, "d"


def modest(columns, skewed, seed):
    data = wide_cases.modest(150, columns, seed, skewed)
    return data, dict.fromkeys(wide_cases.MODEST, 0.3), "x2"


def spreading(rows, columns, seed):
    slopes = dict.fromkeys(wide_cases.SHIFTING, 1.0) | {"x1": 0.7 * norm.ppf(TAUS)}
    return wide_cases.synthetic(rows, columns, seed), slopes, "x1"


def papers(setting, seed):
    n, p, ratio, correlated = setting
    world = bqrss.datasets.simulate(n, p, het_ratio=ratio, correlated=correlated, seed=seed)
    true = pd.DataFrame({tau: world.coefficients(tau) for tau in TAUS}).drop("Intercept")
    slopes = {name: row.to_numpy() for name, row in true.iterrows() if row.any()}
    return world.data, slopes, world.scale.drop("Intercept").idxmax()


DESIGNS = {
    "200x100, 8 confounders": functools.partial(confounded, 100, 8),
    "200x250, 4 confounders": functools.partial(confounded, 250, 4),
    "200x250, 10 confounders": functools.partial(confounded, 250, 10),
    "150x300, skewed": functools.partial(modest, 300, True),
    "150x80, skewed": functools.partial(modest, 80, True),
    "150x300, normal": functools.partial(modest, 300, False),
    "150x130, normal": functools.partial(modest, 130, False),
    "150x40, normal": functools.partial(modest, 40, False),
    "200x1000, x1 spreads": functools.partial(spreading, 200, 1000),
} | {str(setting): functools.partial(papers, setting) for setting in study.SETTINGS}


def intervals(design, seed):
    data, slopes, judged = DESIGNS[design](seed)
    res = fit(bqrss.quantreg("y ~ .", data), TAUS, seed, posterior=bqrss.LLLS(**SHORT), n_best=1)
    rows = res.full.tidy().query("name != 'Intercept'")
    true = pd.DataFrame(slopes, list(TAUS)).reindex(columns=data.columns, fill_value=0.0).stack()
    truth = true[list(zip(rows.tau, rows.name, strict=True))].to_numpy()
    found = rows[["name", "tau", "sd"]].assign(
        kind=np.where(rows.name.isin(list(slopes)), "matters", "useless"),
        judged=rows.name == judged,
        error=rows.coef - truth,
        covers=(rows.lower <= truth) & (truth <= rows.upper),
        width=rows.upper - rows.lower,
    )
    if len(data) > data.shape[1]:
        ends = sm.OLS(data.y, sm.add_constant(data.drop(columns="y"))).fit().conf_int()
        found["least squares"] = found.name.map(ends[1] - ends[0])
    return found
