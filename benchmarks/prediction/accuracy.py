"""Held-out loss of the defaults on real data, over that of ordinary quantile regression."""

import functools

import numpy as np
import pandas as pd

import bqrss
from common.folds import folds, held_out, mean_loss, with_geometric_mean
from common.runner import fit
from support.populations import lines, matrices
from support.public_data import CASES, OTHERS, RQ_LOSS, TAUS, load

FITS = {"default": {}, "paper": {"safeguards": False}}
# Each choice of "auto", switched off in turn.
RULES = {
    "default": {},
    "errors='normal'": {"posterior": bqrss.LLLS(errors="normal")},
    "link='log'": {"posterior": bqrss.LLLS(link="log")},
    "prior='cauchy'": {"posterior": bqrss.LLLS(prior="cauchy")},
    "discrepancy='none'": {"posterior": bqrss.LLLS(discrepancy="none")},
    "loss='uniform'": {"loss": "uniform"},
}


def peer_loss(y, x):
    predicted = np.empty((len(y), len(TAUS)))
    for train, test in folds(np.arange(len(y)), 4):
        predicted[test] = x.iloc[test] @ lines(y[train], x.iloc[train], TAUS)
    return mean_loss(y, predicted, TAUS)


def ratios(variants, name):
    formula, data = load(name)
    y, x = matrices(formula, data)
    peer, found = RQ_LOSS.get(name) or peer_loss(y, x), {}
    for variant, options in variants.items():
        held = held_out(formula, folds(data, 4), TAUS, range(4), **options)
        for key, predicted in held.predicted.items():
            found[f"{variant}: {key}"] = np.mean(
                mean_loss(y[held.rows.index], predicted, TAUS) / peer
            )
        found[f"{variant}: converged"] = held.converged
    return found


def real(run):
    """The defaults and the paper's method, in four folds."""
    return with_geometric_mean(run.rows(functools.partial(ratios, FITS), [*CASES, *OTHERS]))


def rules(run):
    """Each rule switched off, under 5,000 rows. With more, all are near the check-loss fit."""
    small = [name for name in [*CASES, *OTHERS] if len(load(name)[1]) < 5000]
    table = with_geometric_mean(run.rows(functools.partial(ratios, RULES), small))
    return table.loc["geometric mean"].dropna()


def engel(run):
    """The slopes of income in Engel's budgets, beside those of R's rq."""
    rq = {0.05: 0.343, 0.25: 0.474, 0.5: 0.560, 0.75: 0.644, 0.95: 0.709}
    res = fit(bqrss.quantreg(*load("engel")), TAUS)
    return pd.DataFrame(
        {"selected": res.selected.loc["income"], "slope": res.params.loc["income"], "rq": rq}
    )


PARTS = [real, engel, rules]
