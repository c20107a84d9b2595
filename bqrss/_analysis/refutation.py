"""Striking from the acceptable family the subsets that the data plainly refute.

A subset is acceptable if the posterior is too wide to tell it from the full line. A few far-out
rows can make it that wide in one direction, and a subset of several times the loss then passes.
So can the intervals of a series, where the fit took the rows for one unasked.
"""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np

from .._checkloss import contraction
from .._decision.actions import optimal_action
from .._decision.moments import Moments
from .._shared.constants import REFUTING_MARGIN
from .._shared.numeric import Array
from .analysis import Analysis

_ROUNDING = 1e-6  # the loss that a subset may add to an exact fit, in sds of the response


def judge(analysis: Analysis, tau: float, moments: Moments) -> Callable[[Array], bool]:
    """Return what says whether the data refute the subset of some columns.

    A subset may add as much to the full line's check loss as leaving out so many useless columns
    plausibly would. That is a likelihood-ratio test (Koenker and Machado, 1999).
    """
    design, basis, options = analysis.design, analysis.basis, analysis.options
    x, response, rows = design.matrix.x, design.response, design.dependence.observations
    if design.survey and design.survey.serial:  # the loss is that of all rows, however alike
        rows = design.dependence.loss.sum()
    plan = analysis.draws.origin.plan
    applies = plan and plan.refutes and options.safeguards and options.eta == 0
    if not (applies and contraction.reaches(tau, rows)):
        return lambda _: False

    def loss(columns: Array) -> float:
        return response.loss(x @ optimal_action(basis, moments, columns), tau)

    least = functools.cache(lambda: loss(np.ones(x.shape[1], bool)))

    def refutes(columns: Array) -> bool:
        plausible = contraction.loss_bound(tau, rows, max(int((~columns).sum()), 1))
        margin = max(plausible, REFUTING_MARGIN)
        return loss(columns) > (1 + margin) * least() + _ROUNDING * response.sd

    return refutes
