"""The terms' roles as a frame, and the all-terms effects that are like a subset's coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._analysis import averages, selection
from .._analysis.fit import Fit
from .._analysis.intervals import interval, shifted
from .._analysis.roles import SUMMARIES
from .._shared.numeric import Array


def table(res: Fit) -> pd.DataFrame:
    """Return a row for each unit."""
    roles = selection.roles_of(res.analysis)
    found = pd.DataFrame(roles.moves, list(res.analysis.units.names), list(SUMMARIES), copy=True)
    return found.assign(role=roles.words, stability=roles.stability)


def averaging(res: Fit, tau: float) -> tuple[Any, Array]:
    """Return the matrix that averages effects over the interactions which a level's subset drops.

    Also mark the subset's columns that it changes. A curve is about its line, and changes none.
    """
    analysis, marks = res.analysis, res.marks(tau)
    if marks is None or not analysis.roles:
        marks = np.ones(len(res.matrix.names), bool)
    matrix = averages.for_subset(analysis.basis, analysis.units, marks | res.matrix.curved)
    return matrix, marks & (np.bincount(matrix.nonzero()[1], minlength=len(marks)) > 1)


def like_beside_like(res: Fit, tidy: pd.DataFrame, alpha: float, hpd: bool) -> pd.DataFrame:
    """Put such effects into `tidy`'s columns for all terms, and mark their rows as `averaged`."""
    tidy = tidy.assign(averaged=False)
    for tau in res.taus if len(res.analysis.units.needs) else ():
        matrix, changed = averaging(res, tau)
        if changed.any():
            draws = res.full_draws[tau] @ matrix[:, changed]
            rows = tidy.index[tidy["tau"] == tau][changed]
            tidy.loc[rows, "full_coef"] = res.full_lines[tau] @ matrix[:, changed]
            tidy.loc[rows, ["full_lower", "full_upper"]] = interval(
                draws, alpha, hpd, res.pooling
            ).T
            tidy.loc[rows, "shifted"] = shifted(res.draws[tau][:, changed], draws)
            tidy.loc[rows, "averaged"] = True
    return tidy
