"""Instruments on synthetic data: coverage, the robust intervals, the two tests, and time.

People of high rank choose the treatment, whose effect is 1 + Phi^-1(rank) / 4. Both instruments
are valid. `published` needs the folder that has pension.csv.gz and fish.csv.
"""

import argparse
import itertools
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import special

import bqrss
from bqrss._instrumental import robust
from support.designs import instrumented

TAUS = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
FORMULA = "y ~ x + [d ~ z1 + z2]"


def fit(data, clustered, seed, formula=FORMULA, taus=TAUS):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bqrss.BqrssWarning)
        model = bqrss.quantreg(formula, data, cluster="g" if clustered else None)
        return model.fit(taus, seed=seed, progress=False).full


def replicate(treatment, clustered, strength, seed, inverted):
    """Return each level's figures. Only some samples invert the test, which is slow."""
    os.environ["BQRSS_NUM_THREADS"] = "1"
    found = pd.DataFrame(
        {"treatment": treatment, "clustered": clustered, "strength": strength}, TAUS
    )
    try:
        res = fit(instrumented(treatment, clustered, strength, seed), clustered, seed)
    except bqrss.BqrssError:
        return found.assign(refused=1.0)
    truth, tidy = 1 + special.ndtri(TAUS) / 4, res.tidy().query("name == 'd'").set_index("tau")
    system = res._fit.posterior.source.equations
    found = found.assign(
        refused=0.0,
        F=res.first_stage.F.item(),
        covers=(tidy.lower < truth) & (truth < tidy.upper),
        error=tidy.coef - truth,
        sd=tidy.sd,
        accepted=[robust.pvalue(system, *each) >= 0.05 for each in zip(truth, TAUS, strict=True)],
        surplus=res.instrument_tests.overidentification < 0.05,
        endogenous=res.instrument_tests.exogeneity < 0.05,
    )
    if inverted:
        ends = res.conf_int(robust=True).to_numpy().reshape(-1, 2)
        found["robust"] = (ends[:, 0] < truth) & (truth < ends[:, 1])
        found["robust width"] = np.ptp(ends, axis=1) / (tidy.upper - tidy.lower)
    if strength == 1:
        exogenous = fit(
            instrumented(treatment, clustered, strength, seed, endogeneity=0), clustered, seed
        )
        found["exogenous"] = exogenous.instrument_tests.exogeneity < 0.05
    return found


def coverage(replicates, inverted, strengths):
    settings = itertools.product(("0/1", "continuous"), (False, True), strengths, range(replicates))
    found = pd.concat(
        Parallel(-1)(delayed(replicate)(*job, job[-1] < inverted) for job in settings)
    )
    keys = ["strength", "treatment", "clustered"]
    found = found.astype({name: float for name in found if name not in keys}).reset_index(
        names="tau"
    )
    table = found.groupby(keys).mean().drop(columns=["tau", "sd", "error"])
    by_level = found.groupby([*keys, "tau"])
    for name in ("covers", "accepted"):
        table[f"least {name}"] = by_level[name].mean().groupby(keys).min()
    table["sd / error"] = (by_level.sd.median() / by_level.error.std()).groupby(keys).mean()
    if inverted:
        table["robust width"] = found.groupby(keys)["robust width"].median()
    return table


def published(folder):
    pension, fish = (pd.read_csv(folder / name) for name in ("pension.csv.gz", "fish.csv"))
    cases = [
        (pension, "net_tfa ~ . + [p401 ~ e401]", "p401", [0.1, 0.5, 0.9]),
        (fish, "qty ~ [price ~ stormy + mixed]", "price", [0.25, 0.5, 0.75]),
    ]
    tidy = (fit(d, False, 1, f, taus).tidy()[lambda t, n=n: t.name == n] for d, f, n, taus in cases)
    return pd.concat(tidy)[["tau", "name", "coef", "sd"]]


def seconds():
    found = {}
    for rows in (10_000, 10_000, 100_000):  # the first also compiles
        data = instrumented("0/1", False, 1, 0, rows).drop(columns=["g", "z2"])
        data = data.join(
            pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 7))).add_prefix("w")
        )
        for name, formula in {"instruments": "y ~ . + [d ~ z1]", "default": "y ~ . - z1"}.items():
            start = time.perf_counter()
            str(fit(data, False, 1, formula, None).summary())
            found[rows, name] = time.perf_counter() - start
    return pd.Series(found).unstack()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["coverage", "published", "time"])
    parser.add_argument("folder", nargs="?", type=Path)
    parser.add_argument("--replicates", type=int, default=200)
    parser.add_argument("--inverted", type=int, default=20)
    parser.add_argument("--strengths", type=float, nargs="+", default=[1, 0.1, 0])
    given = parser.parse_args()
    if given.part == "coverage":
        table = coverage(given.replicates, given.inverted, given.strengths)
    else:
        table = published(given.folder) if given.part == "published" else seconds()
    print(table.round(3).to_string())
