"""Striking from the acceptable family the subsets that the data plainly refute.

A subset is acceptable if the posterior is too wide to tell it from the full line. A few far-out
rows can make it that wide in one direction, and a subset of several times the loss then passes.
So can the intervals of a series, where the fit took the rows for one unasked.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._checkloss import contraction
from .._decision.actions import optimal_action
from .._decision.moments import Basis, Moments
from .._design.design import Design
from .._shared.constants import REFUTING_MARGIN, SERIES_MARGIN
from .._shared.numeric import Array

_ROUNDING = 1e-6  # and the loss that it may add to an exact fit, in sds of the response


def judge(tau: float, design: Design, basis: Basis, moments: Moments) -> Callable[[Array], bool]:
    """Return what says whether the data refute the subset of some columns.

    A subset may add twice as much to the full line's check loss as the true line plausibly would.
    """
    x, response, rows = design.matrix.x, design.response, design.dependence.observations

    def loss(columns: Array) -> float:
        return response.loss(x @ optimal_action(basis, moments, columns), tau)

    least = REFUTING_MARGIN
    if design.survey and design.survey.serial:  # the loss is that of all rows, however alike
        rows, least = design.dependence.loss.sum(), SERIES_MARGIN
    margin = max(2 * contraction.loss_bound(tau, rows, x.shape[1]), least)
    most = (1 + margin) * loss(np.ones(x.shape[1], bool)) + _ROUNDING * response.sd
    return lambda columns: contraction.reaches(tau, rows) and loss(columns) > most
