"""How often each candidate would be selected in another sample, from the draws alone.

Each draw of the full action stands for the estimate of another sample, whose posterior has the same
spread about it. That sample's choice is the smallest candidate that is then acceptable.
"""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array
from .actions import match_probability, target, targets
from .family import Decision
from .moments import Basis
from .residuals import least_residuals
from .units import Units

_SAMPLES = 250  # a share then has a Monte Carlo error of at most 0.03


def _other_estimates(basis: Basis, decision: Decision) -> Array:
    """Return the posterior mean that would judge the subsets in each of those samples.

    A sample's error e has the covariance V of the estimates' draws. It moves the horseshoe's mean
    by S V^-1 e, where S is that posterior's covariance (Efron, 2015). So the many useless columns,
    which the horseshoe holds near 0, add as little noise as they do in a refit.
    """
    draws = targets(basis, decision.moments)
    some = slice(None, None, -(-len(draws) // _SAMPLES))
    if decision.horseshoe is None and decision.selecting is None:
        return draws[some]
    judging, errors = targets(basis, decision.judging), draws - draws.mean(axis=0)
    precision = np.linalg.pinv(np.atleast_2d(np.cov(errors.T)), 1e-10, hermitian=True)
    return judging.mean(axis=0) + errors[some] @ precision @ np.atleast_2d(np.cov(judging.T))


def candidate_shares(basis: Basis, units: Units, decision: Decision) -> Array:
    """Return the share of those samples that select each candidate; NaN for an empty family.

    Only a sample's best candidate of each size is judged. A beam search stops soon after the fit's
    own choice. A sample would take the columns beyond that by itself, and none of them often, so
    its noise is kept only within its best candidate of the largest size.
    """
    if decision.smallest is None:
        return np.full(len(decision.subsets), np.nan)
    judging = decision.judging
    columns = units.marks(decision.subsets) & ~basis.in_focus
    sizes = decision.subsets.sum(axis=1)
    eligible = np.ones(len(sizes), bool) if decision.refuted is None else ~decision.refuted

    estimate, estimates = target(basis, judging), _other_estimates(basis, decision)
    if not decision.exact:
        eligible &= (sizes < len(units.names)) | (sizes == decision.smallest.sum())
        largest = columns[eligible & (sizes == sizes[eligible].max())]
        estimates -= least_residuals(basis.columns, estimates - estimate, largest)[1]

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
