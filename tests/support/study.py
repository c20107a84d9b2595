"""The paper's simulation study. Each finished fit is kept, so an interrupted run resumes."""

import itertools
import os
import warnings
from typing import NamedTuple

import joblib
import numpy as np
import pandas as pd
from scipy.stats import norm
from statsmodels.regression.quantile_regression import QuantReg

import bqrss
from support import peers

TAUS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
TEST_ROWS = 1000


class Setting(NamedTuple):
    """One cell of the design."""

    n: int
    p: int
    het_ratio: float
    correlated: bool

    def __str__(self):
        kind = "correlated" if self.correlated else "independent"
        return f"{self.n}x{self.p}-het{self.het_ratio:g}-{kind}"


SETTINGS = [
    Setting(*size, ratio, correlated)
    for correlated, ratio in itertools.product((True, False), (1, 0.5))
    for size in ((500, 20), (200, 50), (100, 100))
]


class Fit(NamedTuple):
    """What a method gives, as (column, tau); `predicted` is (test row, tau) if it has no `coef`.

    `line` has the coefficients that predict, if `coef` is debiased.
    """

    coef: np.ndarray | None = None
    ends: np.ndarray | None = None
    selected: np.ndarray | None = None
    vi: np.ndarray | None = None
    predicted: np.ndarray | None = None
    line: np.ndarray | None = None


def actions(res, prefix=""):
    """As in the paper, a term that is left out counts as the interval [0, 0]."""
    return {
        f"{prefix}S_small": Fit(
            *(v.to_numpy() for v in (res.params, res.conf_int().fillna(0), res.selected, res.vi))
        ),
        f"{prefix}S_full": Fit(
            res.full.params.to_numpy(),
            res.full.conf_int().to_numpy(),
            line=res.full.shrunk_params.to_numpy(),
        ),
    }


def paper(model, x_test, seed):
    res = model.fit(TAUS, seed=seed, safeguards=False, progress=False)
    draws = res.to_arviz()["posterior"]["model"].values.reshape(len(res.posterior), -1)
    location, log_scale = (x_test @ part.T for part in np.split(draws, 2, axis=1))
    errors = norm.ppf(TAUS)
    fitted = location.mean(axis=1)[:, None] + np.exp(log_scale).mean(axis=1)[:, None] * errors
    return {**actions(res), "Q_hat": Fit(predicted=fitted)}


def default(model, x_test, seed):
    res = model.fit(TAUS, seed=seed, progress=False)
    looser = {eps: actions(res.decide(TAUS, eps=eps, progress=False)) for eps in (0.15, 0.25)}
    return actions(res, "default ") | {
        f"eps={eps}": each["S_small"] for eps, each in looser.items()
    }


def laplace(model, x_test, seed):
    """Select where the 95% HPD interval excludes 0. Keeping every term skips the search."""
    posterior, terms = bqrss.AsymmetricLaplace(draws=500, warmup=200), model.exog.columns[1:]
    res = model.fit(TAUS, posterior=posterior, seed=seed, keep=terms, progress=False).full
    hpd = res.conf_int(hpd=True).to_numpy()
    return {
        "AL_Bayes": Fit(
            res.params.to_numpy(), res.conf_int().to_numpy(), hpd[:, ::2] * hpd[:, 1::2] > 0
        )
    }


def lasso(model, x_test, seed):
    x, y = model.exog.to_numpy(), model.endog.to_numpy()
    coef = np.transpose([peers.adaptive_lasso(x, y, tau) for tau in TAUS])
    return {"aLASSO": Fit(coef, selected=coef != 0)}


def quantreg(model, x_test, seed):
    fits = [QuantReg(model.endog, model.exog).fit(q=tau) for tau in TAUS]
    ends = np.hstack([fit.conf_int() for fit in fits])
    return {
        "QuantReg": Fit(
            np.transpose([fit.params for fit in fits]), ends, ends[:, ::2] * ends[:, 1::2] > 0
        )
    }


METHODS = {each.__name__: each for each in (paper, default, laplace, lasso, quantreg)}


def measures(fit, world, x, y):
    """Return each measure by tau. Selection leaves the intercept out, and intervals do not."""
    truth = np.transpose([world.coefficients(tau) for tau in TAUS])
    line = fit.coef if fit.line is None else fit.line
    predicted = fit.predicted if line is None else x @ line
    found = {
        "MSE": ((predicted - x @ truth) ** 2).mean(axis=0),
        "check loss": peers.check_loss(y[:, None] - predicted, TAUS).mean(axis=0),
        "calibration": (y[:, None] <= predicted).mean(axis=0),
        "non-crossing": np.append((np.diff(predicted) > 0).mean(axis=0), np.nan),
    }
    if fit.ends is not None:
        lower, upper = fit.ends[:, ::2], fit.ends[:, 1::2]
        found["coverage"] = ((lower <= truth) & (truth <= upper)).mean(axis=0)
        found["width"] = (upper - lower).mean(axis=0)
    if fit.selected is not None:
        active, chosen = truth[1:] != 0, fit.selected[1:]
        found["TPR"] = (chosen & active).sum(axis=0) / active.sum(axis=0)
        found["TNR"] = (~chosen & ~active).sum(axis=0) / (~active).sum(axis=0)
    if fit.vi is not None:
        het, hom = world.scale.to_numpy()[1:] != 0, world.location.to_numpy()[1:] != 0
        for kind, rows in (("het", het), ("hom", hom), ("zero", ~het & ~hom)):
            found[f"VI {kind}"] = fit.vi[1:][rows].mean(axis=0)
    table, empty = pd.DataFrame(found, TAUS).T, np.isnan(predicted[0])
    table.loc[:, empty] = np.nan  # an empty family has no subset to measure
    table.loc["non-crossing", np.append(empty[1:], False)] = np.nan
    if fit.vi is not None:
        table.loc["empty family"] = empty * 1.0
    return table


def run_one(setting, method, replicate):
    warnings.simplefilter("ignore")
    n, p, ratio, correlated = setting
    world = bqrss.datasets.simulate(
        n + TEST_ROWS, p, het_ratio=ratio, correlated=correlated, seed=replicate
    )
    test = world.data[n:].to_numpy()
    x = np.column_stack([np.ones(TEST_ROWS), test[:, 1:]])
    fits = METHODS[method](bqrss.quantreg("y ~ .", world.data[:n]), x, replicate)
    tables = {
        (str(setting), replicate, name): measures(fit, world, x, test[:, 0])
        for name, fit in fits.items()
    }
    table = pd.concat(tables, names=["setting", "replicate", "method", "measure"])
    return f"{setting}-{method}-{replicate}.csv", table


def run(folder, jobs, processes=-1):
    """Run the jobs that have no file yet. Workers write nothing, so they need no shared disk."""
    folder.mkdir(parents=True, exist_ok=True)
    left = [job for job in jobs if not (folder / "{}-{}-{}.csv".format(*job)).exists()]
    calls = (joblib.delayed(run_one)(*job) for job in left)
    parallel = joblib.Parallel(processes, return_as="generator_unordered", batch_size=1)
    for name, table in parallel(calls):
        table.to_csv(folder / "unfinished")
        os.replace(folder / "unfinished", folder / name)
    return len(left)


def summarise(folder):
    """Return each measure's mean over the replicates, its Monte Carlo error and the count."""
    table = pd.concat(
        pd.read_csv(path, index_col=[0, 1, 2, 3]) for path in sorted(folder.glob("*.csv"))
    )
    table["mean"] = table.mean(axis=1)
    groups = table.groupby(["setting", "measure", "method"])
    return pd.concat(
        {"mean": groups.mean(), "error": groups.sem(), "count": groups.count()}, axis=1
    )
