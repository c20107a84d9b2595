"""Seconds of the whole job, beside those of peers in R and in Python.

Every program is timed in a warm process, and the programs take turns on the same data. bqrss goes
from a formula to the printed summary. A peer is handed the numeric columns.
"""

import os
import warnings
from importlib.metadata import version

import numpy as np
import pandas as pd
import statsmodels.api as sm
from threadpoolctl import threadpool_limits

import bqrss
from common import in_r
from common.runner import by_case, fit, samples_in
from common.timing import seconds_within, timed, whole_job
from support import designs, wide_cases
from support.populations import matrices
from support.public_data import CASES, OTHERS, TAUS, dataset, load

WARM_UP = bqrss.LLLS(chains=2, draws=50, warmup=20)
FEW_ROWS = 1000  # under which the peers' preprocessing gains nothing


def by_statsmodels(data, taus):
    model = sm.QuantReg(data.V1.to_numpy(), sm.add_constant(data.iloc[:, 1:].to_numpy()))
    return [model.fit(q=tau).bse for tau in taus]


def by_pyfixest(data, taus):
    """Fit each level alone, with kernel standard errors.

    In the far tails the solver may never converge, and by default it then makes one iteration for
    each row. The quick `multi_method="cfm2"` is far off at levels as far apart as ours. With two
    threads of BLAS, rounding left those tails with a singular matrix.
    """
    import pyfixest

    formula = "V1 ~ " + " + ".join(data.columns[1:])
    options = {"vcov": "hetero", "maxiter": 100}
    with threadpool_limits(1):
        return [pyfixest.quantreg(formula, data, quantile=tau, **options).se() for tau in taus]


def by_pinball(data, taus):
    """Use kernel standard errors, since those of `se="nid"` leave the density out."""
    import pinball

    y, x = data.V1.to_numpy(), data.iloc[:, 1:].to_numpy()
    method = "fn" if len(data) < FEW_ROWS else "pfn"
    models = [pinball.QuantileRegressor(tau, method).fit(x, y) for tau in taus]
    return [model.summary(x, y, se="ker") for model in models]


# A peer is a Python function, or an R package with its code.
RQ = f'rq(V1 ~ ., tau, d, method = if (nrow(d) < {FEW_ROWS}) "br" else "pfn")'
IN_PYTHON = {"statsmodels": by_statsmodels, "pyfixest": by_pyfixest, "pinball-qr": by_pinball}
NARROW_PEERS = {
    "quantreg, `nid`": ("quantreg", f'summary({RQ}, se = "nid")'),
    "quantreg, `ker`": ("quantreg", f'summary({RQ}, se = "ker")'),
    "conquer": ("conquer", 'conquer(as.matrix(d[-1]), d$V1, tau, ci = "asymptotic")'),
    "conquer, estimates alone": ("conquer", "conquer(as.matrix(d[-1]), d$V1, tau)"),
    **IN_PYTHON,
}
BOOTSTRAP = {"quantreg": ("quantreg", 'summary(rq(V1 ~ ., tau, d, method = "fn"), se = "boot")')}
LASSO = {"conquer": ("conquer", "conquer.cv.reg(as.matrix(d[-1]), d$V1, tau = tau)")}


def as_numbers(formula, data):
    """Return the response V1 and the columns V2, V3 and so on, as the peers take them."""
    if formula != "y ~ .":
        y, x = matrices(formula, data)
        data = pd.DataFrame(np.column_stack([y, x.drop(columns="Intercept")]))
    return data.set_axis([f"V{j + 1}" for j in range(data.shape[1])], axis=1)


def our_seconds(formula, data, taus):
    """Time the whole job, after short chains on the same data have loaded its kernels."""
    str(fit(bqrss.quantreg(formula, data), 0.5, posterior=WARM_UP).summary())
    return timed(whole_job, formula, data, 1, taus)[0]


def python_seconds(peer, data, taus, patience):
    """Return infinity past the `patience`, and NaN if the peer fails."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        peer(as_numbers(*designs.papers(200, 6)), [0.5])  # so that no import is counted
        try:
            return seconds_within(patience, peer, data, taus)
        except Exception as error:
            print(f"{peer.__name__} raised {error!r}")
            return np.nan


def raced(run, make, cases, peers, patience, turns=1, taus=TAUS):
    """Return the median seconds by case and program, and sentences on the programs' builds.

    `make(case, turn)` returns formulas with their data. A peer that outlasts the `patience` on all
    of them gets no further turn at that case.
    """
    too_slow = set()

    def measure(case, turn):
        jobs = make(case, turn)
        found = {"bqrss": [our_seconds(*job, taus) for job in jobs]}
        frames = [as_numbers(*job) for job in jobs]
        for name, peer in peers.items():
            if (case, name) in too_slow:
                found[name] = [np.inf] * len(jobs)
            elif callable(peer):
                found[name] = [python_seconds(peer, each, taus, patience) for each in frames]
            elif in_r.installed():
                found[name] = in_r.seconds(*peer, frames, taus, patience)
            if np.isinf(found.get(name, 0)).all():
                too_slow.add((case, name))
        return pd.DataFrame(found).assign(job=range(len(jobs)))

    rows = run.rows(measure, cases, turns, timed=True)
    by_job = by_case(rows, "job").median()
    cells = by_case(by_job).agg(lambda seconds: cell(seconds, patience))
    return cells, run.builds(lambda: builds(peers)), samples_in(rows, "job")


def cell(seconds, patience):
    """Return the median over a case's data sets, with the count of those on which a peer fails."""
    median, failures = seconds.median(), seconds.isna().sum()
    if failures == len(seconds):
        return "fails"
    text = f"over {patience}" if np.isinf(median) else f"{median:.{2 if median < 10 else 0}f}"
    return f"{text} ({failures} fail)" if failures else text


def builds(peers):
    packages = dict.fromkeys(peer[0] for peer in peers.values() if not callable(peer))
    sentences = [in_r.build(*packages)]
    if in_python := [f"{name} {version(name)}" for name in peers if name in IN_PYTHON]:
        sentences.append(f"Python ran {', '.join(in_python)}.")
    if threads := os.environ.get("OPENBLAS_NUM_THREADS"):
        sentences.append(f"OpenBLAS threads: {threads}.")
    return " ".join(sentences)


def small_cases(_turn):
    jobs = map(load, CASES | OTHERS)
    return [(formula, data) for formula, data in jobs if len(data) < FEW_ROWS]


SIZES = {
    "Small": small_cases,
    "23,232×18": lambda turn: [designs.papers(23_232, 18, turn + 1)],
    "300,000×18": lambda turn: [designs.papers(300_000, 18, turn + 1)],
}


def narrow(run):
    """The real cases of under 1,000 rows, and tall data of the paper's design."""
    cells, *sentences = raced(
        run, lambda size, turn: SIZES[size](turn), SIZES, NARROW_PEERS, patience=30, turns=3
    )
    return cells.T.rename_axis(index="Seconds", columns=None), *sentences


def standardised(name, _turn):
    return [("y ~ .", wide_cases.CASES[name]().eval("y = (y - y.mean()) / y.std()"))]


def wide(run):
    """The wide cases, with a standardised response."""
    cells, peer, _ = raced(run, standardised, wide_cases.CASES, LASSO, patience=60)
    return cells.rename_axis("Seconds"), peer


def earnings(rows, _turn):
    terms = "age + educ + black + hisp + marr + nodeg + re74 + re75 + I(age**2)"
    return [(f"re78 ~ {terms}", dataset("DAAG", "cps1").iloc[:rows])]


def ties(run):
    """A mass of ties, at five levels."""
    return raced(run, earnings, [8000], BOOTSTRAP, patience=180, taus=designs.LEVELS)


def sparse(columns, _turn):
    return [("y ~ .", wide_cases.synthetic(200, columns))]


def genes(run):
    """Synthetic data with 200 rows and 50,000 columns."""
    return raced(run, sparse, [50_000], LASSO, patience=180)


PARTS = [narrow, wide, ties, genes]
