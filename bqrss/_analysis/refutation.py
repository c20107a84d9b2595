"""Striking from the acceptable family the subsets that the data plainly refute.

A subset is acceptable if the posterior is too wide to tell it from the full line. A few far-out
rows can make it that wide in one direction, and a subset of several times the loss then passes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._checkloss import tether
from .._decision.actions import optimal_action
from .._decision.family import Decision
from .._decision.moments import Basis
from .._decision.units import Units
from .._design.design import Design
from .._models.options import LLLS
from .._shared.numeric import Array, check_loss
from .options import Options

_LEAST_MARGIN = 0.2  # the share of the full line's check loss that any subset may add
_ROUNDING = 1e-6  # and the loss that it may add to an exact fit, in sds of the response


def applies(design: Design, model: object, options: Options) -> bool:
    """Say whether the check loss may refute a subset: it speaks for independent rows alone."""
    corrected = isinstance(model, LLLS) and model.discrepancy == "linear"
    independent = not (design.survey or design.groups)
    return options.safeguards and corrected and independent and options.eta == 0


def screened(
    decision: Decision, tau: float, design: Design, basis: Basis, units: Units
) -> Decision:
    """Return the decision without the refuted subsets, if the smallest acceptable one is refuted.

    A subset may add twice as much to the full line's check loss as the true line plausibly would.
    """
    x, y, weights = design.matrix.x, design.y, design.weights
    if decision.smallest is None or not tether.reaches(tau, weights.sum()):
        return decision

    def loss(columns: Array) -> float:
        return check_loss(y - x @ optimal_action(basis, decision.moments, columns), tau, weights)

    margin = max(2 * tether.allowance(tau, weights.sum(), x.shape[1]), _LEAST_MARGIN)
    most = (1 + margin) * loss(np.ones(x.shape[1], bool)) + _ROUNDING * y.std()
    if loss(units.marks(decision.smallest)) <= most:
        return decision
    refuted = decision.acceptable
    refuted[refuted] = [loss(each) > most for each in units.marks(decision.subsets[refuted])]
    return replace(decision, refuted=refuted)
