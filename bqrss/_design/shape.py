"""What the number of rows for each column allows.

Each allowance fades in with the rows, so that one row or one column more changes little.
"""

from __future__ import annotations

from .._shared.constants import ADEQUATE, AMPLE, EXACT_LEVERS, FEW


def location_shrinkage_factor(rows: float, columns: int) -> float:
    """Return the share of a lone least-squares slope that the weak prior leaves it.

    It is 1 with FEW rows a column. The noise that all such slopes add to a prediction falls with
    the cube of the rows below that, so it costs very wide data nothing.
    """
    return min(rows / (FEW * columns), 1.0) ** 2


def scale_shrinkage_factor(rows: float, columns: int) -> float:
    """Return that share for a slope of the scale, which is 1 with AMPLE rows a column."""
    return min(rows / (AMPLE * columns), 1.0)


def unshrunk(rows: float, columns: int) -> float:
    """Return the weak prior's share of the estimates: 1 with AMPLE rows a column, 1/2 with half."""
    return min(max(rows / (AMPLE * columns), 0.5), 1.0)


def exactness(rows: float, columns: int) -> float:
    """Return least squares' share of the debiasing step, which fades as it runs out of rows."""
    first, last = EXACT_LEVERS
    return min(max((last - columns / rows) / (last - first), 0.0), 1.0)


def adequacy(rows: float, columns: float) -> float:
    """Return how near the rows are to ADEQUATE for each column, from 0 to 1."""
    return min(rows / (ADEQUATE * columns), 1.0)


def check_loss_weight(rows: float, columns: int) -> float:
    """Return the weight of the check-loss lines: 0 under FEW rows a column, and 1 with one more."""
    return min(max((rows + 1) / columns - FEW, 0.0), 1.0)
