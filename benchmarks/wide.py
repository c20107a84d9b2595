"""Wide data beside conquer's cross-validated lasso. Name the parts to run.

race, accuracy, others, selection, growing and focus; the first three need R with conquer.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bqrss
import wide_cases
from cases import TAUS
from peers import check_loss
from timing import in_new_process, timed, whole_job

QUARTILES = [0.25, 0.5, 0.75]
CONQUER = """suppressMessages(library(conquer)); set.seed(1)
d <- matrix(readBin("{folder}/data", "double", {n} * {p}), {n}, byrow = TRUE)
fit <- function(tau) conquer.cv.reg(d[, -1], d[, 1], tau = tau)$coeff.min
seconds <- system.time(coef <- sapply(c{taus}, fit))[3]
writeBin(c(seconds, coef), "{folder}/coef")"""


def conquer(data, taus):
    """Return the seconds, and the coefficients as (column, level) with the intercept first."""
    varies = (data.nunique() > 1).to_numpy()
    centre, sd = data["y"].mean(), data["y"].std()
    standard = data.assign(y=(data["y"] - centre) / sd).to_numpy()[:, varies]
    with tempfile.TemporaryDirectory() as folder:
        standard.tofile(Path(folder) / "data")
        n, p = standard.shape
        script = CONQUER.format(folder=Path(folder).as_posix(), n=n, p=p, taus=tuple(taus))
        subprocess.check_call(["Rscript", "-e", script])
        found = np.fromfile(Path(folder) / "coef")
    coef = np.zeros((data.shape[1], len(taus)))
    coef[varies] = sd * found[1:].reshape(len(taus), -1).T
    coef[0] += centre
    return found[0], coef


def folds(data):
    fold = np.arange(len(data)) % 4
    return [(data[fold != k], data[fold == k]) for k in range(4)]


def loss(test, predicted):
    residuals = test["y"].to_numpy()[:, None] - np.asarray(predicted)
    return check_loss(residuals, np.array(QUARTILES)).mean()


def conquer_scores(data):
    rows = []
    for train, test in folds(data):
        coef = conquer(train, QUARTILES)[1]
        predicted = coef[0] + test.to_numpy()[:, 1:] @ coef[1:]
        rows.append([loss(test, predicted), (coef[1:] != 0).sum(axis=0).mean()])
    return pd.DataFrame(rows, columns=["conquer", "its terms"]).mean()


def own_scores(data):
    rows = []
    for train, test in folds(data):
        res = bqrss.quantreg("y ~ .", train).fit(QUARTILES, seed=1)
        losses = [loss(test, each.predict(test)) for each in (res.full, res)]
        rows.append([*losses, res.selected.sum().mean() - 1, res.diagnostics.converged])
    return pd.DataFrame(rows, columns=["all terms", "subset", "terms", "converged"]).mean()


def compared(cases):
    scores = {name: pd.concat([conquer_scores(d), own_scores(d)]) for name, d in cases}
    table = pd.DataFrame(scores).T
    table[["all terms", "subset"]] = table[["all terms", "subset"]].div(table["conquer"], axis=0)
    print(table.round(4).to_string())
    print(f"terms over conquer's: {table['terms'].sum() / table['its terms'].sum():.2f}")


def accuracy():
    """Held-out loss over conquer's, with row i in fold i mod 4."""
    compared((name, make()) for name, make in wide_cases.CASES.items())


def others():
    """The same on further real data."""
    compared((name, wide_cases.on_the_rest(*case)) for name, case in wide_cases.OTHERS.items())


def race():
    """The whole job at the seven default levels."""
    whole_job("y ~ .", wide_cases.synthetic(40, 60))
    rows = {}
    for name, make in wide_cases.CASES.items():
        data = make()
        seconds, res = timed(whole_job, "y ~ .", data)
        rows[name] = [*data.shape, seconds, conquer(data, TAUS)[0], res.diagnostics.converged]
    table = pd.DataFrame(rows, ["rows", "columns", "bqrss", "conquer", "converged"]).T
    ratios = (table["bqrss"] / table["conquer"]).astype(float)
    print(table.assign(ratio=ratios).infer_objects().round(2).to_string())
    print(f"geometric mean: {np.exp(np.log(ratios).mean()):.2f}")


def selection():
    """What is selected in 20 data sets of the synthetic case."""
    rows = []
    for seed in range(20):
        res = bqrss.quantreg("y ~ .", wide_cases.synthetic(seed=seed)).fit(seed=seed)
        chosen = res.selected.drop("Intercept")
        rows.append(
            {
                "shifting": chosen.loc[wide_cases.SHIFTING].mean(),
                "x1": chosen.loc[wide_cases.SPREADING],
                "useless": chosen.drop([*wide_cases.SHIFTING, wide_cases.SPREADING]).sum(),
                "converged": pd.Series(res.diagnostics.converged, chosen.columns),
            }
        )
    print(pd.concat(map(pd.DataFrame, rows)).groupby(level=0).mean().round(3).to_string())


GROWING = """import resource, sys
sys.path.insert(0, {folder!r})
from timing import design, timed, whole_job
from wide_cases import synthetic
whole_job("y ~ .", synthetic(40, 60))
seconds, res = timed(whole_job, *{job})
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
print(f"{{seconds:.1f}} s, {{peak:.2f}} GB, converged: {{res.diagnostics.converged}}")"""


def growing():
    """Time and peak memory as the columns grow, each in a new process."""
    jobs = ["design(1000, 200)", *(f"('y ~ .', synthetic(200, {p}))" for p in (1000, 10_000))]
    for job in jobs:
        code = GROWING.format(folder=str(Path(__file__).parent), job=job)
        print(job, in_new_process(code)[1], end="")


def focus(replicates=60):
    """Coverage of a treatment of no effect, with all terms and in the subset."""
    for controls, confounders in ((300, 5), (100, 10)):
        for model, count in ((bqrss.LLLS(focus="d"), replicates), (bqrss.LLLS(), 10)):
            fits = []
            for seed in range(count):
                data = wide_cases.confounded(200, controls, confounders, seed)
                options = {"posterior": model, "keep": "d", "seed": seed}
                tidy = bqrss.quantreg("y ~ .", data).fit([0.1, 0.5, 0.9], **options).tidy()
                fits.append(tidy[tidy["name"] == "d"])
            d = pd.concat(fits)
            measures = {
                "all terms": (d["full_lower"] < 0) & (d["full_upper"] > 0),
                "subset": (d["lower"] < 0) & (d["upper"] > 0),
                "bias": d["full_coef"],
                "sd": d["full_sd"],
            }
            print(controls, "controls,", model)
            print(d[["tau"]].assign(**measures).groupby("tau").mean().round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:] or ["race", "accuracy", "others", "selection", "growing", "focus"]:
        globals()[part]()
