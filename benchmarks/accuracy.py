"""Accuracy of the defaults. Name the parts to run: real, others, engel, coverage."""

import sys
import warnings

import formulaic
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import bqrss
from cases import CASES, OTHERS, RQ_LOSS, TAUS, load
from peers import check_loss, exact_fit

FITS = {
    "default": {},
    "paper": {"safeguards": False},
}


def quietly(model, *tau, **options):
    warnings.simplefilter("ignore", bqrss.BqrssWarning)
    return model.fit(*tau, progress=False, **options)


def held_out(name):
    formula, data = load(name)
    y, x = (np.asarray(part, float) for part in formulaic.model_matrix(formula, data))
    y, fold, taus = y[:, 0], np.arange(len(data)) % 4, np.array(TAUS)
    predicted = {key: np.empty((len(y), len(TAUS))) for key in [*FITS, "selected", "peer"]}
    converged = 0
    for k in range(4):
        train, test = fold != k, fold == k
        model = bqrss.quantreg(formula, data[train])
        for key, options in FITS.items():
            res = quietly(model, seed=k, **options)
            predicted[key][test] = res.full.predict(data[test])
            if key == "default":
                predicted["selected"][test] = res.predict(data[test])
                converged += res.diagnostics.converged
        if name not in RQ_LOSS:
            lines = [exact_fit(x[train], y[train], tau) for tau in TAUS]
            predicted["peer"][test] = x[test] @ np.transpose(lines)
    peer = RQ_LOSS.get(name) or check_loss(y[:, None] - predicted["peer"], taus).mean(axis=0)
    ratios = {
        key: np.mean(check_loss(y[:, None] - predicted[key], taus).mean(axis=0) / peer)
        for key in ["default", "selected", "paper"]
    }
    return {"rows": len(y), **ratios, "converged of 4": converged}


def loss_ratios(names):
    table = pd.DataFrame(Parallel(-1)(delayed(held_out)(name) for name in names), list(names))
    table.loc["geometric mean"] = np.exp(np.log(table.iloc[:, 1:-1]).mean(skipna=False))
    return table


def engel():
    rq = {0.05: 0.343, 0.25: 0.474, 0.5: 0.560, 0.75: 0.644, 0.95: 0.709}
    res = quietly(bqrss.quantreg(*load("engel")), sorted({*TAUS, *rq}), seed=1)
    return pd.DataFrame(
        {"selected": res.selected.loc["income"], "slope": res.params.loc["income"], "rq": rq}
    )


ERRORS = {"normal": stats.norm(), "t(3)": stats.t(3), "log-normal": stats.lognorm(1)}


def covered(errors, replicate):
    """Fit linear quantiles whose scale has a uniform and a binary covariate, and not a third."""
    rng, n, taus = np.random.default_rng(replicate), 1000, [0.1, 0.5, 0.9]
    x = np.column_stack([np.ones(n), rng.uniform(0, 2, n), rng.random(n) < 0.4, rng.normal(size=n)])
    location, scale = np.array([1, 2, -1, 0.5]), np.array([1, 1, 0.5, 0])
    y = x @ location + x @ scale * ERRORS[errors].rvs(n, random_state=rng)
    ends = quietly(bqrss.BayesQuantReg(y, x), taus, seed=replicate).full.conf_int().to_numpy()
    truth = location[:, None] + np.outer(scale, ERRORS[errors].ppf(taus))
    return pd.DataFrame((ends[:, ::2] <= truth) & (truth <= ends[:, 1::2]), columns=taus)


def coverage(replicates=100):
    rows = {}
    for errors in ERRORS:
        hits = pd.concat(Parallel(-1)(delayed(covered)(errors, r) for r in range(replicates)))
        rows[errors] = {
            **hits.mean(),
            "worst coefficient": hits.groupby(level=0).mean().min(axis=None),
        }
    return pd.DataFrame(rows).T


PARTS = {
    "real": lambda: loss_ratios(CASES),
    "others": lambda: loss_ratios(OTHERS),
    "engel": engel,
    "coverage": coverage,
}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        print(f"\n{part}\n{PARTS[part]().round(3).to_string()}", flush=True)
