"""How often each candidate would be selected in another sample, from the draws alone.

Each draw of the full action stands for the estimate of another sample, whose posterior has the same
spread about it. That sample's choice is the smallest candidate that is then acceptable.
"""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array
from .actions import match_probability, target, targets
from .family import Decision
from .moments import Basis, Moments
from .residuals import least_residuals, residuals
from .units import Units

_PLAUSIBLE = 1.0  # in sds; a column nearer to 0 is selected in about one sample of 100
_SAMPLES = 250  # a share then has a Monte Carlo error of at most 0.03


def _noise(basis: Basis, decision: Decision) -> Array:
    """Return how far each sample moves the posterior mean that judges the subsets.

    A sample's error e has the covariance V of the estimates' draws. It moves the horseshoe's mean
    by S V^-1 e, where S is that posterior's covariance (Efron, 2015). So the many useless columns,
    which the horseshoe holds near 0, add as little noise as they do in a refit.
    """
    draws = targets(basis, decision.moments)
    errors, some = draws - draws.mean(axis=0), slice(None, None, -(-len(draws) // _SAMPLES))
    if decision.selecting is None:
        return errors[some]
    precision = np.linalg.pinv(np.atleast_2d(np.cov(errors.T)), 1e-10, hermitian=True)
    return errors[some] @ precision @ np.atleast_2d(np.cov(targets(basis, decision.judging).T))


def _excess(basis: Basis, estimate: Array, noise: Array, selected: Array) -> Array:
    """Return what to take from the noise outside the selected columns.

    The estimate's own part there holds one sample's noise, and any signal. A posterior that also
    has doubt about the model is wider than that, and its noise is scaled down to that size.
    """
    own, *left = least_residuals(basis.columns, np.vstack([estimate, noise]), selected[None])[1]
    size = np.sqrt(np.mean(np.square(left).sum(axis=1)))
    return np.array(left) * max(1 - np.linalg.norm(own) / max(size, 1e-300), 0)


def _centre(basis: Basis, judging: Moments, selected: Array, columns: Array) -> Array:
    """Return the estimate on the selected columns, and those of `columns` that may well matter.

    The others have only this sample's noise, which another sample would not add to its own.
    """
    slopes, kept = judging.full.draws(columns), selected.copy()
    kept[columns] |= np.abs(slopes.mean(axis=0)) > _PLAUSIBLE * slopes.std(axis=0)
    estimate = target(basis, judging)
    return estimate - residuals(basis.columns, estimate, kept[None])[0]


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

    selected = columns[decision.acceptable.argmax()]
    noise = _noise(basis, decision)
    noise -= _excess(basis, target(basis, judging), noise, selected)
    if not decision.exact:
        eligible &= (sizes < len(units.names)) | (sizes == decision.smallest.sum())
        largest = columns[eligible & (sizes == sizes[eligible].max())]
        noise -= least_residuals(basis.columns, noise, largest)[1]
    estimates = _centre(basis, judging, selected, np.any(columns[eligible], axis=0)) + noise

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
