"""Many rows: time, memory, and what the shortcuts cost."""

import numpy as np

import bqrss
from common.runner import fit
from common.timing import alone
from support.designs import papers, with_rare_level
from support.public_data import load

CASES = {
    "paper's design": lambda: papers(23_232, 18),
    "log-normal, 20 rare rows": lambda: ("y ~ .", with_rare_level(60_000, "log-normal", 20)),
    "chi-squared, 60 rare rows": lambda: ("y ~ .", with_rare_level(60_000, "chi-squared", 60)),
    "cps_level": lambda: load("cps_level"),
}


def tall(run):
    """Time and peak memory with 20 columns."""
    return run.rows(lambda rows: alone(papers, rows, 20), [500_000, 5_000_000], timed=True)


def gaps(name):
    model = bqrss.quantreg(*CASES[name]())
    quick, exact = (
        fit(model, posterior=bqrss.LLLS(approximate=allowed, draws=1500)).full
        for allowed in (True, False)
    )
    return {
        "means, in sds": np.abs((quick.params - exact.params) / exact.bse).max(axis=None),
        "sds": np.abs(quick.bse / exact.bse - 1).max(axis=None),
        "least ESS": min(each.diagnostics.ess_min for each in (quick, exact)),
        "shortcuts": "; ".join(quick._fit.posterior.origin.approximations),
    }


def agreement(run):
    """The largest gaps between the shortcuts and approximate=False, from 4 x 1,500 draws each."""
    return run.rows(gaps, CASES)


PARTS = [tall, agreement]
