"""Random slopes, in synthetic growth studies."""

import itertools

import numpy as np

import bqrss
from common.coverage import against, pooled
from common.pages import table
from common.runner import by_case, fit, samples_in
from support import designs
from support.truths import TAUS

CASES = list(itertools.product((20, 200), (4, 15), designs.GROWTH_ERRORS))
SLOPES = {"time": 1.0, "d": 0.5, "w": 0.5}
SHORT = bqrss.LLLS(chains=2, draws=200, warmup=60)


def fitted(term, posterior, groups, visits, errors, slope_sd, seed):
    data = designs.growth(groups, visits, errors, slope_sd, np.random.default_rng(seed))
    return fit(bqrss.quantreg(f"y ~ time + d + w + {term}", data), TAUS, seed, posterior=posterior)


def with_spread(groups, visits, errors, seed):
    res = fitted("(1 + time|g)", SHORT, groups, visits, errors, 0.5, seed)
    of_slopes = res.variance_components.set_index("name").loc["sd(time)"]
    return against(res.full, SLOPES).assign(
        differs=res.heterogeneity().differs["time"],
        varies=res.roles.loc["time", ["spread", "shape"]].any(),
        covers_sd=of_slopes.lower < 0.5 < of_slopes.upper,
    )


def coverage(run):
    """Coverage of the slopes by short chains, and how often that of time is said to vary."""
    rows = run.rows(with_spread, CASES, 50)
    people = {case: case.split(",")[0] for case in rows.index.unique()}
    means = by_case(rows.rename(people))[["differs", "covers_sd"]].mean()
    columns = pooled(rows, people, "name", "tau") | {
        "Coverage of sd(time)": means.covers_sd,
        "False heterogeneity": means.differs,
    }
    return table("People", columns), samples_in(rows, "name", "tau")


def without_spread(groups, visits, errors, seed):
    ours = fitted("(1 + time|g)", bqrss.LLLS(), groups, visits, errors, 0.0, seed)
    plain = fitted("(1|g)", SHORT, groups, visits, errors, 0.0, seed)
    ratios = (ours.full.bse / plain.full.bse).loc[list(SLOPES)].mean(axis=1)
    return {**ratios, "converged": ours.diagnostics.converged}


def needless(run):
    """The sds over those of (1|g), where all groups have one slope."""
    return run.means(without_spread, CASES, 10)


PARTS = [coverage, needless]
