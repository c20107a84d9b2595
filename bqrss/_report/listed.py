"""Which columns the tables and plots of a large design list. `tidy` has them all."""

from __future__ import annotations

from statistics import NormalDist

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._questions import curves
from .._shared.numeric import Array

MOST_ROWS = 100  # a design of more columns has only those listed that matter
_LEAST_VI = 0.5  # most acceptable subsets then hold the column
RULE = (
    f"With over {MOST_ROWS} columns, only those are listed that are selected, have a VI of "
    f"{_LEAST_VI} or more, or have an all-terms interval well clear of 0. tidy() has all."
)
CURVES = (
    "The row of a curve s(x) has its size: its root mean square about the line x, in the units of "
    "the response. Its sd and interval are those of the whole curve's error, and err on the wide "
    "side. res.plot.curves() draws it."
)


def dummies(res: Fit) -> Array:
    """Mark the columns that are fixed effects, as they are with instruments."""
    instruments = res.design.instruments
    return np.isin(res.matrix.terms, instruments.fixed if instruments else ())


def count(res: Fit) -> int:
    """Return how many rows a table of all terms has."""
    curved = res.matrix.curved
    return int((~curved & ~dummies(res)).sum()) + len(set(np.array(res.matrix.terms)[curved]))


def is_large(res: Fit) -> bool:
    """Say whether a design has too many columns to list."""
    return count(res) > MOST_ROWS


def rows(res: Fit, tidy: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return a fit's `tidy` with a row for each `curve`, and whether each row `matters`."""
    has_all = res.columns is not None and res.columns.all()
    chosen = (Fit(res.analysis) if has_all else res).subsets.ravel()
    tidy = curves.as_rows(res, tidy.assign(matters=chosen | (not is_large(res))), alpha)
    if res.design.instruments:  # like other fixed effects, those of dummies have no rows
        tidy = tidy[~tidy["term"].isin(res.design.instruments.fixed)].reset_index(drop=True)
    if not is_large(res):
        return tidy
    clear = (tidy["full_lower"] > 0) | (tidy["full_upper"] < 0)
    if res.analysis.debiased:  # or a twentieth of thousands of useless columns would be listed
        bar = -NormalDist().inv_cdf(min(alpha * MOST_ROWS / count(res), 1) / 2)
        clear &= tidy["full_coef"].abs() > bar * tidy["full_sd"]
    return tidy.assign(matters=tidy["matters"] | clear | (tidy["vi"] >= _LEAST_VI))


def foremost(res: Fit, most: int) -> list[int]:
    """Return the places of a large design's `most` columns of the highest VI, in their order.

    Those that some level selects come first.
    """
    selected, vi = Fit(res.analysis).subsets.mean(axis=0), np.nan_to_num(res.vi).mean(axis=0)
    score = selected * len(res.taus) + vi
    score[res.matrix.curved] = -1
    if res.matrix.intercept is not None:
        score[res.matrix.intercept] = -1
    return sorted((-score).argsort(kind="stable")[:most].tolist())
