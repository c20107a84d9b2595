"""How often each candidate would be selected in another sample, from the draws alone.

Each draw of the full action stands for the estimate of another sample, whose posterior has the same
spread about it. That sample's choice is the smallest candidate that is then acceptable.
"""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array
from .actions import match_probability, targets
from .family import Decision
from .moments import Basis
from .residuals import least_residuals
from .units import Units

_SAMPLES = 400  # a share then has a Monte Carlo error of at most 0.025


def candidate_shares(basis: Basis, units: Units, decision: Decision) -> Array:
    """Return the share of those samples that select each candidate; NaN for an empty family.

    Only a sample's best candidate of each size is judged. A beam search stops soon after the fit's
    own choice, so a sample that accepts no candidate takes its best of the largest size.
    """
    if decision.smallest is None:
        return np.full(len(decision.subsets), np.nan)
    judging = decision.judging
    estimates = targets(basis, judging)
    estimates = estimates[:: -(-len(estimates) // _SAMPLES)]
    columns = units.marks(decision.subsets) & ~basis.in_focus
    sizes = decision.subsets.sum(axis=1)
    eligible = np.ones(len(sizes), bool) if decision.refuted is None else ~decision.refuted

    choices, undecided = np.empty(len(estimates), np.int64), np.arange(len(estimates))
    for size in np.unique(sizes[eligible]):
        members = np.flatnonzero(eligible & (sizes == size))
        best, short = least_residuals(basis.columns, estimates[undecided], columns[members])
        choices[undecided] = members[best]
        prob = match_probability(judging, short, decision.anchor, decision.eta)
        undecided = undecided[prob < decision.eps]
        if not len(undecided):
            break
    return np.bincount(choices, minlength=len(sizes)) / len(choices)
