"""Which columns the tables and plots of a large design list. `tidy` has them all."""

from __future__ import annotations

import pandas as pd

from .._questions.view import View

MOST_ROWS = 100  # a design of more columns has only those listed that matter
_LEAST_VI = 0.5  # most acceptable subsets then hold the column
RULE = (
    f"With over {MOST_ROWS} columns, only those are listed that are selected, have a VI of "
    f"{_LEAST_VI} or more, or have an all-terms interval clear of 0. tidy() has all."
)


def is_large(res: View) -> bool:
    """Say whether a design has too many columns to list."""
    return len(res.matrix.names) > MOST_ROWS


def matters(res: View, tidy: pd.DataFrame) -> pd.Series:
    """Mark the rows of a fit's `tidy` to list."""
    if not is_large(res):
        return pd.Series(True, tidy.index)
    clear = (tidy["full_lower"] > 0) | (tidy["full_upper"] < 0)
    chosen = tidy["selected"]
    if res.columns is not None and res.columns.all():
        smallest = View(res.analysis).selected
        chosen = pd.Series(smallest.to_numpy().ravel("F"), tidy.index)
    return chosen | clear | (tidy["vi"] >= _LEAST_VI)


def foremost(res: View, most: int) -> list[int]:
    """Return the places of a large design's `most` columns of the highest VI, in their order.

    Those that some level selects come first.
    """
    selected, vi = View(res.analysis).selected.mean(axis=1), res.vi.fillna(0).mean(axis=1)
    score = (selected * len(res.taus) + vi).to_numpy(copy=True)
    if res.matrix.intercept is not None:
        score[res.matrix.intercept] = -1
    return sorted((-score).argsort(kind="stable")[:most].tolist())
