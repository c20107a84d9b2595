"""Coverage, error and width of the default intervals, in samples from known populations."""

import functools
import itertools

import numpy as np
import pandas as pd

import bqrss
from common.coverage import beside_check_loss, coverage_and_width
from common.runner import fit
from support import populations

truth = functools.cache(populations.truth)


def measure(name, rows, seed):
    y, x = populations.sample(name, rows, np.random.default_rng([rows, seed]))
    model = bqrss.BayesQuantReg(y, x)
    return beside_check_loss(model, fit(model, populations.TAUS, seed), truth(name)[1:])


def overall(table):
    means = np.exp(np.log(table[["error", "width"]]).mean())
    return {"coverage": table.coverage.mean(), "worst_slope": table.worst_slope.min(), **means}


def compared(run, names):
    rows, tables = run.rows(measure, itertools.product(names, (500, 2000)), 25), {}
    for method in ("bqrss", "check loss"):
        table = coverage_and_width(rows, method).drop(columns="converged")
        rest = table[~table.index.str.startswith("earnings")]
        table.loc["all"], table.loc["without earnings"] = overall(table), overall(rest)
        tables[method] = table
    return pd.concat(tables, axis=1)


def main(run):
    """Six real populations and four synthetic ones."""
    return compared(run, [*populations.REAL, *populations.SYNTHETIC])


def harder(run):
    """Real populations with ties, heavy tails and curvature."""
    return compared(run, populations.HARDER)


PARTS = [main, harder]
