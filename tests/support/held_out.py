"""Held-out loss on public data, over that of exact check-loss regression."""

import time
import warnings

import numpy as np

import bqrss
from bqrss._design.new_rows import newdata
from support.helpers import DATA
from support.peers import check_loss, exact_fit
from support.public_data import complete_rows

PAIRS = DATA / "sweep-pairs.json"
MOST_ROWS = 800
TAUS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def peer_predictions(model, test):
    """Return what exact check-loss regression on a model's design predicts, as (row, level)."""
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    size = np.abs(x).max(axis=0)
    coef = np.transpose([exact_fit(x / size, y / y.std(), tau) for tau in TAUS])
    return newdata.covariates(model._design, test).x / size @ coef * y.std()


def known_levels(test, train):
    """Return the rows whose levels the fit has seen."""
    for name in test.select_dtypes(exclude="number"):
        test = test[test[name].isin(train[name])]
    return test


def of_all_pairs(name, formula):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    data = complete_rows(*name.split("/"), formula)[1].sample(frac=1, random_state=0)[:MOST_ROWS]
    train, test = data[1::2], known_levels(data[::2], data[1::2])
    start = time.perf_counter()
    res = bqrss.quantreg(formula, train).fit(TAUS, seed=1, progress=False)
    seconds = time.perf_counter() - start
    y = test[formula.split("~")[0].strip()].to_numpy(float)
    slack = 0.001 * data[formula.split("~")[0].strip()].std()

    def loss(predicted):
        return check_loss(y[:, None] - np.asarray(predicted), TAUS).mean(axis=0) + slack

    peer = loss(peer_predictions(bqrss.quantreg(formula.removesuffix("**2"), train), test))
    ratios = loss(res.full.predict(test)) / peer
    return {
        "rows": len(train),
        "columns": len(res.params),
        "all terms": ratios.mean(),
        "selected": np.mean(loss(res.predict(test)) / peer),
        **dict(zip(TAUS, ratios, strict=True)),
        "converged": res.diagnostics.converged,
        "seconds": seconds,
    }
