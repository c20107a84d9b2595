"""res.stability beside the share of refits, on resampled rows, that select each term."""

import numpy as np
import pandas as pd

import bqrss
from common.runner import fit
from support.designs import fading_effects
from support.public_data import dataset

TAUS = [0.25, 0.5, 0.9]
REAL = {
    "MASS/birthwt": "bwt ~ age + lwt + C(race) + smoke + ptl + ht + ui + ftv",
    "MASS/Boston": "medv ~ crim + zn + indus + chas + nox + rm + age + dis + rad + tax + ptratio",
    "wooldridge/wage1": "lwage ~ educ + exper + tenure + nonwhite + female + married + numdep "
    "+ smsa + south + west",
    "wooldridge/jtrain2": "re78 ~ train + age + educ + black + hisp + married + nodegree + re75",
    "wooldridge/bwght": "bwght ~ faminc + cigprice + parity + male + white + cigs",
    "wooldridge/gpa1": "colGPA ~ hsGPA + ACT + skipped + alcohol + PC + male + greek + age",
}
SYNTHETIC = {"400 x 12": (400, 12), "300 x 40": (300, 40), "100 x 200": (100, 200)}


def case(name):
    """Return a formula and its rows."""
    if name in REAL:
        return REAL[name], dataset(*name.split("/"))
    return "y ~ .", fading_effects(*SYNTHETIC[name])


def refit(name, seed):
    """Return what is selected on resampled rows."""
    formula, data = case(name)
    resampled = data.sample(frac=1, replace=True, random_state=seed)
    selected = fit(bqrss.quantreg(formula, resampled), TAUS, seed).selected
    return selected.rename_axis("term").reset_index()


def compared(name, refits, count):
    ours = fit(bqrss.quantreg(*case(name)), TAUS, 0).stability.drop("Intercept")
    shares = refits.groupby("term").sum().reindex(ours.index, fill_value=0) / count
    gaps = (ours - shares).abs()
    return {
        "mean gap": gaps.stack().mean(),
        "where either is over 0.1": gaps[(ours > 0.1) | (shares > 0.1)].stack().mean(),
        "useless": np.nan if name in REAL else ours[4:].stack().mean(),
    }


def gaps(run):
    """The gaps, and the stability of useless columns."""
    refits, count = run.rows(refit, [*REAL, *SYNTHETIC], 100), len(run.seeds(100))
    found = {name: compared(name, own, count) for name, own in refits.groupby("case", sort=False)}
    return pd.DataFrame(found).T


PARTS = [gaps]
