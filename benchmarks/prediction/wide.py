"""Wide data. The peer is the cross-validated lasso of R's conquer."""

import numpy as np
import pandas as pd

import bqrss
from common import in_r
from common.coverage import against
from common.folds import folds, held_out, mean_loss
from common.pages import beside, table
from common.runner import by_case, fit
from common.timing import alone
from support import designs, wide_cases
from support.truths import TAUS

QUARTILES = [0.25, 0.5, 0.75]
CONQUER = """set.seed(1); d <- as.matrix(d)
fit <- function(tau) conquer.cv.reg(d[, -1], d[, 1], tau = tau)$coeff.min
cat(format(sapply(c{taus}, fit), digits = 17))"""


def conquer(data, taus):
    """Return the coefficients as (column, level) with the intercept first."""
    varies = (data.nunique() > 1).to_numpy()
    centre, sd = data["y"].mean(), data["y"].std()
    standard = data.assign(y=(data["y"] - centre) / sd).loc[:, varies]
    found = np.array(in_r.printed(CONQUER.format(taus=tuple(taus)), standard, "conquer"), float)
    coef = np.zeros((data.shape[1], len(taus)))
    coef[varies] = sd * found.reshape(len(taus), -1).T
    coef[0] += centre
    return coef


def scores(name, fold):
    """Return our held-out loss and terms in one fold, and conquer's."""
    make = wide_cases.CASES.get(name)
    data = make() if make else wide_cases.on_the_rest(*wide_cases.OTHERS[name])
    train, test = folds(data, 4)[fold]
    held = held_out("y ~ .", [(train, test)], QUARTILES)
    found = {"terms": held.fits[0].selected.sum().mean() - 1, "converged": held.converged}
    if in_r.installed():
        coef = conquer(train, QUARTILES)
        held.predicted["conquer"] = coef[0] + test.to_numpy()[:, 1:] @ coef[1:]
        found["conquer's terms"] = (coef[1:] != 0).sum(axis=0).mean()
    return {k: mean_loss(test.y, v, QUARTILES).mean() for k, v in held.predicted.items()} | found


def compared(run, names):
    rows = run.rows(lambda name, seed: scores(name, seed % 4), names, 4)
    means = by_case(rows).mean()
    peer = means.reindex(columns=["conquer", "conquer's terms"])
    columns = {
        "Loss, all terms": means["all terms"] / peer.conquer,
        "Loss, selected": means["selected"] / peer.conquer,
        "Terms (peer's)": beside(means.terms, peer["conquer's terms"], 0),
    }
    return (
        table("Data", columns),
        f"{rows.converged.sum()} of {len(rows)} fits converge.",
        run.builds(lambda: in_r.build("conquer")),
    )


def accuracy(run):
    """Held-out loss and terms. A sample is one of four folds."""
    return compared(run, wide_cases.CASES)


def others(run):
    """The same on further real data."""
    return compared(run, wide_cases.OTHERS)


def selected(rows, columns, seed):
    res = fit(bqrss.quantreg("y ~ .", wide_cases.synthetic(rows, columns, seed)), seed=seed)
    chosen = res.selected.drop("Intercept")
    measures = {
        "tau": chosen.columns,
        "shifting": chosen.loc[wide_cases.SHIFTING].mean(),
        "x1": chosen.loc[wide_cases.SPREADING],
        "useless": chosen.drop([*wide_cases.SHIFTING, wide_cases.SPREADING]).sum(),
        "converged": res.diagnostics.converged,
    }
    return pd.DataFrame(measures)


def selection(run):
    """What is selected in the synthetic case."""
    return by_case(run.rows(selected, [(300, 1000)], 20), "tau").mean()


def grown(rows, columns):
    if rows > columns:
        return designs.papers(rows, columns)
    return "y ~ .", wide_cases.synthetic(rows, columns)


def growing(run):
    """Time and peak memory as the columns grow."""
    shapes = [(1000, 200), (200, 1000), (200, 10_000)]
    return run.rows(lambda *shape: alone(grown, *shape), shapes, timed=True)


def treatment(controls, confounders, seed):
    model = bqrss.quantreg("y ~ .", wide_cases.confounded(200, controls, confounders, seed))
    res = fit(model, TAUS, seed, posterior=bqrss.LLLS(focus="d"), keep="d")
    rows = against(res.full, {"d": 0.0}).assign(subset=against(res, {"d": 0.0}).covers)
    return rows[["tau", "covers", "subset", "error", "sd", "converged"]]


def focus(run):
    """Coverage of a treatment of no effect under focus=, with all terms and in the subset."""
    return by_case(run.rows(treatment, [(300, 5), (100, 10)], 60), "tau").mean()


PARTS = [accuracy, others, selection, growing, focus]
