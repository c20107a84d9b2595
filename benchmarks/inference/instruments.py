"""Instruments: coverage, width and power, the two tests, and time.

The synthetic data are in `support.instruments` and `support.designs`. All instruments are valid.
"""

import itertools
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import bqrss
from common.coverage import against
from common.pages import beside, table
from common.runner import by_case, fit, samples_in
from common.timing import allocated, timed, whole_job
from support import instruments
from support.designs import LEVELS, instrumented, normal_columns

OPTIONS = {"--data": "the folder that has pension.csv.gz and fish.csv, for the part published"}
CASES = {
    "weak": lambda seed: instruments.continuous(seed, 0.05),
    "moderate": lambda seed: instruments.continuous(seed, 0.15),
    "strong": lambda seed: instruments.continuous(seed, 1),
    "one-sided": instruments.one_sided,
    "fixed effects": lambda seed: instruments.grouped(seed, cluster=False),
    "fixed effects, clustered": lambda seed: instruments.grouped(seed, "g", 0.3),
    "100 groups": lambda seed: instruments.grouped(seed, False, 0.6, 100),
    "eight weak": lambda seed: instruments.continuous(seed, 0.15, 8),
    "eight strong": lambda seed: instruments.continuous(seed, 1, 8),
    "two columns, weak": lambda seed: instruments.two_columns(seed, 0.12),
    "two columns, strong": lambda seed: instruments.two_columns(seed, 1),
}
GROUPS = {
    "Strong": ["strong", "eight strong", "two columns, strong"],
    "Strong, fixed effects": ["fixed effects", "fixed effects, clustered", "100 groups"],
    "Weak": ["weak", "moderate", "eight weak", "two columns, weak"],
    "One-sided take-up": ["one-sided"],
}
FEWEST_SHOWN = 0.5  # of the samples, for a level's coverage to count towards the least
PUBLISHED = {
    "pension.csv.gz": ("net_tfa ~ . + [p401 ~ e401]", "p401", [0.1, 0.5, 0.9]),
    "fish.csv": ("qty ~ [price ~ stormy + mixed]", "price", [0.25, 0.5, 0.75]),
}


def intervals(case, seed):
    """Return the rows of a default fit, beside those of the normal approximation alone."""
    sample = CASES[case](seed)
    res = fit(sample.model(), seed=seed).full
    rows, source = against(res, sample.truth(res.taus)), res._fit.posterior.source
    rows = rows[rows.coef.notna()]
    names = list(res.params.index)
    sds = {tau: pd.Series(source.normal(tau)[1].std(axis=0), names) for tau in set(rows.tau)}
    normal = np.array([sds[row.tau][row.name] for row in rows.itertuples()])
    return rows[["name", "tau", "covers"]].assign(
        unbounded=np.isinf(rows.sd),
        power=(rows.lower > 0) | (rows.upper < 0),
        width=rows.sd / normal,
        normal_covers=rows.error.abs() < 1.96 * normal,
        normal_power=rows.coef.abs() > 1.96 * normal,
        differs=rows.name.map(res.heterogeneity().prob < 0.05).astype(float),
    )


def coverage(run):
    """The endogenous columns' least coverage, and their width and power at the quartiles."""
    rows = run.rows(intervals, CASES, 200)
    groups = {case: group for group, cases in GROUPS.items() for case in cases}
    effects = rows[rows.name.isin(["d", "d2"])]
    cells = by_case(effects, "name", "tau")
    often = cells.size() >= FEWEST_SHOWN * cells.size().max()
    least = by_case(cells.mean()[often].rename(groups, level="case")).min()
    inner = effects[effects.tau.between(0.25, 0.75)].rename(groups)
    means = by_case(inner).mean(numeric_only=True)
    columns = {
        "Least coverage": beside(least.covers, least.normal_covers),
        "Power": beside(means.power, means.normal_power),
        "Unbounded": means.unbounded,
        "Width": by_case(inner[~inner.unbounded]).width.median(),
    }
    found = table("Instruments", columns)
    return found.reindex(GROUPS).dropna(how="all"), samples_in(rows, "name", "tau")


def rejections(treatment, clustered, strength, seed):
    def rejects(**options):
        data = instrumented(treatment, clustered, strength, seed, **options)
        model = bqrss.quantreg("y ~ x + [d ~ z1 + z2]", data, cluster="g" if clustered else False)
        return (fit(model, LEVELS, seed).instrument_tests < 0.05).mean()

    found = rejects().rename({"exogeneity": "power of exogeneity"})
    if strength == 1:
        found["exogeneity"] = rejects(endogeneity=0).exogeneity
    return found.to_dict()


def tests(run):
    """How often the tests reject at 0.05, by treatment, clustering and strength."""
    cases = itertools.product(("0/1", "continuous"), (False, True), (1, 0.1, 0))
    return run.means(rejections, cases, 200)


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


def cost(count):
    sample = instruments.grouped(0, groups=count)
    job = sample.formula, sample.data, 1, [0.5]
    start = process_time()
    whole_job(*job)
    return {"CPU seconds": process_time() - start, "peak GB": allocated(whole_job, *job)[1] / 1e9}


def groups(run):
    """CPU time and allocated memory of the whole job at the median, by fixed groups of 25 rows."""
    cost(60)  # so that the kernels are loaded
    return run.rows(cost, [150, 300, 600], timed=True)


PARTS = [coverage, tests, published, time, groups]
