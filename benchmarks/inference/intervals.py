"""Coverage, error and width of the default intervals, in samples from known populations."""

import functools
import itertools

import numpy as np
import pandas as pd
from scipy.stats import gmean

import bqrss
from common.coverage import beside_check_loss, coverage_and_width
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from support import populations

truth = functools.cache(populations.truth)


def measure(name, rows, seed):
    y, x = populations.sample(name, rows, np.random.default_rng([rows, seed]))
    model = bqrss.BayesQuantReg(y, x)
    return beside_check_loss(model, fit(model, populations.TAUS, seed), truth(name)[1:])


def kind(case):
    name = case.split(",")[0]
    if name == "earnings":  # whose masses of ties make the peer's intervals very wide
        return "`earnings`"
    return "Synthetic" if name in populations.SYNTHETIC else "Real"


def by_kind(rows, method):
    cases = coverage_and_width(rows, method)
    groups = by_case(pd.concat([cases.rename(kind), cases.rename(lambda _: "All")]))
    return groups.agg({"coverage": "mean", "worst_slope": "min", "error": gmean, "width": gmean})


def main(run):
    """Six real populations and four synthetic ones."""
    names = [*populations.REAL, *populations.SYNTHETIC]
    rows = run.rows(measure, itertools.product(names, (500, 2000)), 25)
    ours, peer = by_kind(rows, "bqrss"), by_kind(rows, "check loss")
    columns = {
        "Coverage": beside(ours.coverage, peer.coverage),
        "Least": beside(ours.worst_slope, peer.worst_slope),
        "Error": ours.error,
        "Width": beside(ours.width, peer.width),
    }
    return table("Populations", columns), samples_in(rows, "method", "name", "tau")


def harder(run):
    """Real populations with ties, heavy tails and curvature."""
    rows = run.rows(measure, itertools.product(populations.HARDER, (500, 2000)), 25)
    scores = {method: coverage_and_width(rows, method) for method in ("bqrss", "check loss")}
    return pd.concat(scores, axis=1)


PARTS = [main, harder]
