"""Many rows: time beside statsmodels, memory, and what the shortcuts cost."""

import numpy as np
import statsmodels.formula.api as smf

import bqrss
from common.runner import by_case, fit
from common.timing import alone, timed, whole_job
from support.designs import papers, with_rare_level
from support.public_data import TAUS, load

CASES = {
    "paper's design": lambda: papers(23_232, 18),
    "log-normal, 20 rare rows": lambda: ("y ~ .", with_rare_level(60_000, "log-normal", 20)),
    "chi-squared, 60 rare rows": lambda: ("y ~ .", with_rare_level(60_000, "chi-squared", 60)),
    "cps_level": lambda: load("cps_level"),
}


def statsmodels(formula, data):
    model = smf.quantreg(formula, data)
    return [str(model.fit(q=tau).summary()) for tau in TAUS]


def ratio(rows, columns, seed):
    job = papers(rows, columns, seed + 1)
    return {"QuantReg over bqrss": timed(statsmodels, *job)[0] / timed(whole_job, *job)[0]}


def race(run):
    """The median time of statsmodels' QuantReg over ours."""
    whole_job(*papers(20_000, 20))  # so that the kernels are loaded
    return by_case(run.rows(ratio, [(23_232, 18)], 3, timed=True)).median()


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


PARTS = [race, tall, agreement]
