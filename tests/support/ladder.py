"""The ladder: one data set is taken across each threshold, by one row or by one useless column.

No coefficient of `res.full` may move by more than one sd, nor any sd by more than a half.
"""

import itertools
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

import bqrss
from support.faults import fit
from support.truths import Case, World

MOST_SHIFT, MOST_GROWTH = 1.0, 1.5


class Rung(NamedTuple):
    """A shape, and whether the step from it takes a row away or adds a column."""

    threshold: str
    shape: tuple[int, int]
    step: str

    def __str__(self):
        return "{}: {} x {}, by a {}".format(self.threshold, *self.shape, self.step)


RUNGS = [
    Rung("20 rows a column", (160, 8), "row"),
    Rung("20 rows a column", (600, 30), "column"),
    Rung("10 rows a column", (200, 20), "row"),
    Rung("4 rows a column", (160, 40), "row"),
    Rung("3 rows a column", (90, 30), "column"),
    Rung("3 rows a column", (210, 70), "row"),
    Rung("a row a column", (100, 100), "column"),
    Rung("60 terms", (300, 61), "column"),
    Rung("10,000 rows", (10_001, 6), "row"),
]
KINDS = [
    {},
    {"errors": "skewed", "spread": "log-normal"},
    {"errors": "t(3)", "spread": "0/1", "dependence": "cluster="},
    {"signal": "confounders", "model": "focus=", "dependence": "(1|g)"},
]


def steps():
    """Return each rung with each kind of data, and the last with fixed effects too."""
    pairs = [*itertools.product(RUNGS, KINDS), (RUNGS[-1], {"spread": "0/1", "dependence": "| g"})]
    return [(rung, Case(rung.shape, **kind)) for rung, kind in pairs]


def climb(rung, case, seed, brief=False):
    """Return the largest shift of a coefficient, in its larger sd, and the largest ratio of sds."""
    world = World(case, seed)
    data = world.sample()
    data["useless"] = world.rng.normal(size=len(data))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bqrss.BqrssWarning)
        before = fit(world, data, seed, brief=brief).full
        if rung.step == "row":  # the row nearest to the median, so that it says little itself
            fewer = data.drop((data["rank"] - 0.5).abs().idxmin())
            after = fit(world, fewer, seed, brief=brief).full
        else:
            after = fit(world, data, seed, ["useless"], brief=brief).full
    names = before.params.index
    sds = np.array([before.bse, after.bse.loc[names]])
    shifts = (after.params.loc[names] - before.params).abs() / sds.max(axis=0)
    growths = pd.DataFrame(sds.max(axis=0) / sds.min(axis=0), names, before.taus)
    return {
        "shift": shifts.max(axis=None),
        "of": shifts.stack().idxmax(),
        "growth": growths.max(axis=None),
        "in": growths.stack().idxmax(),
    }
