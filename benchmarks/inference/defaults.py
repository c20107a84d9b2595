"""Coverage where the rows depend on each other and the call names no design, in synthetic data."""

import numpy as np

import bqrss
from common.coverage import against
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from support.designs import normal_columns, unnamed_dependence

KINDS = {
    "random": "Unequal slopes, `(1|g)`",
    "fixed": "Unequal slopes, fixed effects",
    "series": "Autocorrelated rows",
    "weights": "Log-normal `weights=`",
}


def rows_of(formula, data, seed, **arguments):
    rows = against(fit(bqrss.quantreg(formula, data, **arguments), None, seed).full, {"x": 1.0})
    return rows.assign(width=rows.upper - rows.lower)[["tau", "covers", "width"]]


def by_default(kind, seed):
    formula, data, arguments = unnamed_dependence(kind, np.random.default_rng(seed))
    return rows_of(formula, data, seed, **arguments)


def beside_independence(kind, groups, seed):
    formula, data, _ = unnamed_dependence(kind, np.random.default_rng(seed), groups)
    default, plain = (rows_of(formula, data, seed, cluster=each) for each in (None, False))
    return default.assign(ratio=default.width / plain.width, plain=plain.covers)


def many_columns(columns, seed):
    rng = np.random.default_rng(seed)
    data = unnamed_dependence("fixed, alike", rng)[1].join(normal_columns(800, columns - 1, rng))
    formula = f"y ~ {' + '.join(data.filter(like='x'))} | g"
    models = (bqrss.quantreg(formula, data, cluster=each) for each in (None, False))
    default, plain = (fit(each, None, seed, n_best=1).full.tidy() for each in models)
    ratios = (default.upper - default.lower) / (plain.upper - plain.lower)
    return default[["tau"]].assign(ratio=ratios)[default.name != "Intercept"]


def coverage(run):
    """The slope's coverage and width, over the default quantiles."""
    rows = run.rows(by_default, KINDS, 200).rename(KINDS)
    covers = by_case(by_case(rows, "tau").covers.mean())
    columns = {
        "Coverage (least)": beside(covers.mean(), covers.min()),
        "Median width": by_case(rows).width.median(),
    }
    return table("Data", columns), samples_in(rows, "tau")


def width(run):
    """Where nothing is wrong: the width over that under cluster=False, and both coverages."""
    cases = [(f"{kind}, alike", groups) for kind in ("random", "fixed") for groups in (16, 40)]
    return by_case(run.rows(beside_independence, cases, 20))[["ratio", "covers", "plain"]].mean()


def columns(run):
    """The same ratio for the slopes of 20 columns, beside 40 fixed groups."""
    return by_case(run.rows(many_columns, [20], 4), "tau").ratio.mean().unstack()


PARTS = [coverage, width, columns]
