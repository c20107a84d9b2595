"""Data with many columns for their rows, as frames whose first column is the response y."""

import numpy as np
import pandas as pd

import bqrss
from support.public_data import dataset

SHIFTING, SPREADING = ["x6", "x12", "x15", "x20"], "x1"
MODEST = ["x2", "x3", "x10", "x20", "x30", "x40"]


def frame(y, x):
    """Return the response beside the columns that vary, under names that formulas can read."""
    x = x.loc[:, x.nunique() > 1].drop(columns="rownames", errors="ignore").astype(float)
    x.columns = x.columns.astype(str).str.replace(r"\W", "_", regex=True)
    return pd.concat([pd.Series(np.asarray(y, float), name="y"), x.reset_index(drop=True)], axis=1)


def numbered(x):
    return pd.DataFrame(x, columns=[f"x{j + 1}" for j in range(x.shape[1])])


def _correlated(rng, rows, columns):
    x = rng.standard_normal((rows, columns))
    for j in range(1, columns):
        x[:, j] = 0.5 * x[:, j - 1] + 0.75**0.5 * x[:, j]
    return x


def synthetic(rows=300, columns=1000, seed=0):
    """Wang, Wu and Li's (2012) design: four columns shift the response, and x1 spreads it."""
    from scipy.special import ndtr

    rng = np.random.default_rng(seed)
    x = _correlated(rng, rows, columns)
    x[:, 0] = ndtr(x[:, 0])
    x = numbered(x)
    return frame(x[SHIFTING].sum(axis=1) + 0.7 * x[SPREADING] * rng.standard_normal(rows), x)


def confounded(rows, controls, confounders, seed):
    """A treatment d of no effect follows some controls closely, and the response weakly."""
    rng = np.random.default_rng(seed)
    x = numbered(rng.standard_normal((rows, controls)))
    total = x.iloc[:, :confounders].sum(axis=1)
    d = 1.5 * total / confounders**0.5 + rng.standard_normal(rows)
    return frame(0.12 * total + rng.standard_normal(rows), x.assign(d=d))


def modest(rows, columns, seed, skewed=True):
    """Of correlated columns, the MODEST shift the response by 0.3 of the errors' sd."""
    rng = np.random.default_rng(seed)
    x = numbered(_correlated(rng, rows, columns))
    errors = (rng.gamma(2, size=rows) - 2) / 2**0.5 if skewed else rng.standard_normal(rows)
    return frame(0.3 * x[MODEST].sum(axis=1) + errors, x)


def growth():
    data = bqrss.datasets.load("growth")
    return frame(data["Outcome"], data.drop(columns="Outcome"))


def meats():
    data = dataset("modeldata", "meats")
    return frame(data["fat"], data.filter(like="x_"))


def boston():
    """The 13 real columns, and 200 synthetic ones of noise."""
    data = dataset("MASS", "Boston")
    noise = numbered(np.random.default_rng(0).standard_normal((len(data), 200)))
    return frame(data["medv"], data.drop(columns="medv").join(noise))


def ames():
    """1,200 sales, with the dummies of the levels that 1% of them have."""
    data = dataset("modeldata", "ames").sample(1200, random_state=0)
    x = pd.get_dummies(data.drop(columns="Sale_Price"), drop_first=True)
    return frame(np.log(data["Sale_Price"]), x.loc[:, (x != 0).mean() >= 0.01])


def on_the_rest(package, item, response, most=2000):
    """Return one numeric column on the others, in the complete rows."""
    data = dataset(package, item).select_dtypes("number").dropna()
    return frame(data[response], data.drop(columns=response).iloc[:, :most])


CASES = {"growth": growth, "meats": meats, "boston": boston, "ames": ames, "synthetic": synthetic}
OTHERS = {
    "permeability": ("modeldata", "permeability_qsar", "permeability"),
    "yield": ("modeldata", "chem_proc_yield", "yield"),
    "alzheimer": ("modeldata", "ad_data", "tau"),
    "speech": ("modeldata", "pd_speech", "PPE"),
    "tumours": ("ISLR", "NCI60", "data_6000"),
    "tissues": ("dslabs", "tissue_gene_expression", "x_MAML1"),
}
