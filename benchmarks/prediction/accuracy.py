"""Accuracy of the defaults. Name the parts to run: real, engel, rules."""

import collections
import sys
import warnings

import formulaic
import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import bqrss
from support.peers import check_loss, exact_fit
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


def quietly(model, *tau, **options):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    return model.fit(*tau, progress=False, **options)


def held_out(name, fits):
    formula, data = load(name)
    y, x = (np.asarray(part, float) for part in formulaic.model_matrix(formula, data))
    y, fold, taus = y[:, 0], np.arange(len(data)) % 4, np.array(TAUS)
    predicted, peer = collections.defaultdict(lambda: np.empty((len(y), len(TAUS)))), []
    converged = 0
    for k in range(4):
        train, test = fold != k, fold == k
        model = bqrss.quantreg(formula, data[train])
        for key, options in fits.items():
            res = quietly(model, seed=k, **options)
            predicted[key, "all terms"][test] = res.full.predict(data[test])
            predicted[key, "selected"][test] = res.predict(data[test])
            converged += key == "default" and res.diagnostics.converged
        if name not in RQ_LOSS:
            lines = [exact_fit(x[train], y[train], tau) for tau in TAUS]
            peer.append(check_loss(y[test, None] - x[test] @ np.transpose(lines), taus))
    peer = RQ_LOSS.get(name) or np.vstack(peer).mean(axis=0)
    ratios = {
        key: np.mean(check_loss(y[:, None] - values, taus).mean(axis=0) / peer)
        for key, values in predicted.items()
    }
    return pd.Series({**ratios, ("default", "converged of 4"): converged})


def loss_ratios(names, fits):
    table = pd.DataFrame(Parallel(-1)(delayed(held_out)(name, fits) for name in names), names)
    table.loc["geometric mean"] = np.exp(np.log(table.iloc[:, :-1]).mean(skipna=False))
    return table


def rules():
    """Use the cases of under 5,000 rows. With more, every variant is near the check-loss fit."""
    small = [name for name in [*CASES, *OTHERS] if len(load(name)[1]) < 5000]
    return loss_ratios(small, RULES).loc["geometric mean"].dropna().unstack()


def engel():
    rq = {0.05: 0.343, 0.25: 0.474, 0.5: 0.560, 0.75: 0.644, 0.95: 0.709}
    res = quietly(bqrss.quantreg(*load("engel")), sorted({*TAUS, *rq}), seed=1)
    return pd.DataFrame(
        {"selected": res.selected.loc["income"], "slope": res.params.loc["income"], "rq": rq}
    )


PARTS = {"real": lambda: loss_ratios([*CASES, *OTHERS], FITS), "engel": engel, "rules": rules}


def main():
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}\n{PARTS[part]().round(3).to_string()}", flush=True)
