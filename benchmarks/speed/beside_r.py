"""Seconds of the whole job, in a process of its own, beside those of peers in R."""

import numpy as np
import pandas as pd

from common import in_r
from common.runner import by_case
from common.timing import alone
from support import designs, truths, wide_cases
from support.populations import matrices
from support.public_data import CASES, OTHERS, TAUS, dataset, load

# Each peer goes from the data in memory to estimates and standard errors.
PEERS = {
    "quantreg": 'summary(rq(V1 ~ ., tau, d, method = "pfn"), se = "nid")',
    "conquer": "conquer(as.matrix(d[-1]), d$V1, tau)",
}
RQ = {"quantreg": 'try(summary(rq(V1 ~ ., tau, d), se = "nid"), TRUE)'}  # it may fail
BOOTSTRAP = {"quantreg": 'summary(rq(V1 ~ ., tau, d, method = "fn"), se = "boot")'}
LASSO = {"conquer": "conquer.cv.reg(as.matrix(d[-1]), d$V1, tau = tau)"}
SPARSE = {  # estimates alone; the second column numbers the groups from 0
    "quantreg": """rq.fit.sfn(cbind(as.matrix.csr(as.matrix(d[-(1:2)])), new("matrix.csr",
        ra = rep(1, nrow(d)), ja = as.integer(d$V2 + 1), ia = 1:(nrow(d) + 1L),
        dimension = as.integer(c(nrow(d), max(d$V2) + 1)))), d$V1, tau)"""
}


def raced(run, make, cases, peers, taus=TAUS, turns=1):
    """Return each case's median figures over the turns, and the median over the cases."""

    def measure(*arguments):
        case = arguments[:-1]  # the last is the turn
        found = alone(make, *case, taus=taus)
        if in_r.installed():
            data = as_numbers(*make(*case))
            found |= {name: in_r.seconds(code, data, taus) for name, code in peers.items()}
        return found

    table = by_case(run.rows(measure, cases, turns, timed=True)).median()
    return table, table.median()


def as_numbers(formula, data):
    """Return the response and the columns, as the peers take them."""
    if formula.endswith("| g"):
        return data[["y", "g", "x", "d"]]
    if formula == "y ~ .":
        return data
    y, x = matrices(formula, data)
    return pd.concat([pd.Series(y), x.drop(columns="Intercept")], axis=1)


def tall(run):
    """Five data sets of the paper's design."""
    return raced(run, designs.papers, [(23_232, 18, seed) for seed in range(1, 6)], PEERS, turns=3)


def taller(run):
    """Three larger ones."""
    return raced(run, designs.papers, [(300_000, 20, seed) for seed in range(1, 4)], PEERS)


def small(run):
    """The real cases of under 1,000 rows."""
    return raced(run, load, [name for name in CASES | OTHERS if len(load(name)[1]) < 1000], RQ)


def earnings(rows):
    terms = "age + educ + black + hisp + marr + nodeg + re74 + re75 + I(age**2)"
    return f"re78 ~ {terms}", dataset("DAAG", "cps1").iloc[:rows]


def ties(run):
    """A mass of ties, at five levels."""
    return raced(run, earnings, [8000], BOOTSTRAP, designs.LEVELS)


def panel(units, rows):
    data = designs.skewed_panel("chi2(5)", True, np.random.default_rng(0), units, rows)
    return "y ~ x + d | g", data


def effects(run):
    """Many fixed effects, at three levels."""
    return raced(run, panel, [(20_000, 10)], SPARSE, truths.TAUS)


def standardised(name):
    return "y ~ .", wide_cases.CASES[name]().eval("y = (y - y.mean()) / y.std()")


def wide(run):
    """The wide cases, with a standardised response."""
    return raced(run, standardised, wide_cases.CASES, LASSO)


def sparse(rows, columns):
    return "y ~ .", wide_cases.synthetic(rows, columns)


def genes(run):
    """Synthetic data with 50,000 columns."""
    return raced(run, sparse, [(200, 50_000)], LASSO)


PARTS = [tall, taller, small, ties, effects, wide, genes]
