"""Instruments: coverage, the robust intervals, the two tests, and time.

In the synthetic data people of high rank choose the treatment, whose effect is
1 + Phi^-1(rank) / 4. Both instruments are valid.
"""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import bqrss
from bqrss._instrumental import robust
from common.coverage import against
from common.runner import by_case, fit
from common.timing import timed, whole_job
from support.designs import LEVELS, instrumented, normal_columns

OPTIONS = {"--data": "the folder that has pension.csv.gz and fish.csv, for the part published"}
INVERTED = 15  # the samples in which the robust test is inverted, which is slow
PUBLISHED = {
    "pension.csv.gz": ("net_tfa ~ . + [p401 ~ e401]", "p401", [0.1, 0.5, 0.9]),
    "fish.csv": ("qty ~ [price ~ stormy + mixed]", "price", [0.25, 0.5, 0.75]),
}


def fitted(treatment, clustered, strength, seed, **options):
    data = instrumented(treatment, clustered, strength, seed, **options)
    model = bqrss.quantreg("y ~ x + [d ~ z1 + z2]", data, cluster="g" if clustered else None)
    return fit(model, LEVELS, seed).full


def measure(treatment, clustered, strength, seed):
    try:
        res = fitted(treatment, clustered, strength, seed)
    except bqrss.BqrssError:
        return {"refused": 1.0}
    rows, system = against(res, {"d": 1 + special.ndtri(LEVELS) / 4}), res._fit.posterior.source
    pvalues = [robust.pvalue(system.equations, row.truth, row.tau) for row in rows.itertuples()]
    found = rows[["tau", "covers", "error", "sd"]].assign(
        refused=0.0,
        F=res.first_stage.F.item(),
        accepted=np.array(pvalues) >= 0.05,
        surplus=res.instrument_tests.overidentification.to_numpy() < 0.05,
        endogenous=res.instrument_tests.exogeneity.to_numpy() < 0.05,
    )
    if seed < INVERTED:
        lower, upper = res.conf_int(robust=True).to_numpy().reshape(-1, 2).T
        found["robust"] = (lower < rows.truth) & (rows.truth < upper)
        found["robust width"] = (upper - lower) / (rows.upper - rows.lower)
    if strength == 1:
        exogenous = fitted(treatment, clustered, strength, seed, endogeneity=0)
        found["exogenous"] = exogenous.instrument_tests.exogeneity.to_numpy() < 0.05
    return found.astype(float)


def coverage(run):
    """Means over the levels, by treatment, clustering and the instruments' strength."""
    cases = itertools.product(("0/1", "continuous"), (False, True), (1, 0.1, 0))
    rows = run.rows(measure, cases, 200)
    table, levels = by_case(rows).mean().drop(columns=["tau", "sd", "error"]), by_case(rows, "tau")
    table["robust width"] = by_case(rows)["robust width"].median()
    table["sd / error"] = by_case(levels.sd.median() / levels.error.std()).mean()
    return table.join(by_case(levels[["covers", "accepted"]].mean()).min().add_prefix("least "))


def published(run):
    """The effects that Chernozhukov and Hansen published."""

    def effects(file):
        formula, name, taus = PUBLISHED[file]
        tidy = fit(
            bqrss.quantreg(formula, pd.read_csv(Path(run.options.data, file))), taus
        ).full.tidy()
        return tidy.loc[tidy.name == name, ["tau", "name", "coef", "sd"]]

    return run.rows(effects, PUBLISHED) if run.options.data else "This part needs --data."


def seconds(rows):
    data = instrumented("0/1", False, 1, 0, rows).drop(columns=["g", "z2"])
    data = data.join(normal_columns(rows, 7, np.random.default_rng(0)))
    formulas = {"instruments": "y ~ . + [d ~ z1]", "default": "y ~ . - z1"}
    return {name: timed(whole_job, formula, data)[0] for name, formula in formulas.items()}


def time(run):
    """Seconds of the whole job on 10 columns, beside those of the default fit."""
    seconds(10_000)  # so that the kernels are loaded
    return run.rows(seconds, [10_000, 100_000], timed=True)


PARTS = [coverage, published, time]
