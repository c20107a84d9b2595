"""Weights that make some of the fit's rows, the donors, stand for rows that were not observed.

A donor's weight is multiplied by exp(z'b), where b makes the donors' mean of the covariates z equal
that of the others (Graham, Pinto and Egel, 2012). That is the ratio of the two densities if the
chance of a level is logistic in z, or if a shifted variable is normal and linear in the rest.
"""

from __future__ import annotations

from collections import Counter
from typing import NamedTuple

import numpy as np

from .._design.design import Design
from .._shared.constants import (
    ADEQUATE,
    AMPLE,
    DONORS_SHARE,
    ENOUGH_DONORS,
    MOST_IMBALANCE,
    MOST_LEVERAGE,
)
from .._shared.numeric import Array, gram, moments
from .._shared.regression import stepwise
from .mixture import Members

_MOST_BALANCED = 50  # columns; of more, forward selection takes those that matter
_MOST_CHANGED = 5  # of so many changed columns, the predictors are sought too
_NO_VARIANCE = 1e-11
_STEPS = 50


def effective_rows(design: Design, weights: Array) -> float:
    """Return Kish's effective size of the fit's rows under other weights. A count is of rows."""
    return float(
        weights.sum() ** 2 / (weights**2 / (1 if design.sampled else design.weights)).sum()
    )


def whitening(z: Array, weights: Array) -> Array:
    """Return A such that the centred columns z A are uncorrelated, of variance 1, and span z."""
    covariance = gram(z, weights / weights.sum())
    sds = np.sqrt(np.diag(covariance)).clip(1e-150)
    variances, axes = np.linalg.eigh(covariance / np.outer(sds, sds))
    kept = variances > _NO_VARIANCE
    return axes[:, kept] / np.sqrt(variances[kept]) / sds[:, None]


def _selected(x: Array, donors: int, weights: Array, changed: Array) -> Array:
    """Mark the columns that tell the donors from the rest, or that predict a changed column."""
    centre, spread = moments(x, weights)
    x, is_donor = (x - centre) / np.where(spread > 0, spread, np.inf), np.arange(len(x)) < donors
    marks = stepwise(x, is_donor - np.average(is_donor, weights=weights), weights) != 0
    if changed.sum() <= _MOST_CHANGED:
        own, weights = x[:donors], weights[:donors]
        own = own - np.average(own, axis=0, weights=weights)
        for column in own[:, changed & (np.ptp(own, axis=0) > 0)].T:
            marks[~changed] |= stepwise(own[:, ~changed], column, weights) != 0
        marks |= changed
    return marks


def _whole_terms(members: Members) -> Array:
    """Mark the columns that are a main effect by themselves, and so do not depend on a coding."""
    matrix = members.whole.design.matrix
    widths = Counter(matrix.terms)
    marks = [widths[term] == 1 and len(matrix.factors[term]) == 1 for term in matrix.terms]
    return np.array(marks)[members.whole.lines.columns]


def covariates(
    donors: Members, others: Members, weights: Array, changed: Array, *, squares: bool = False
) -> Array:
    """Return z for the donors and then the others, with mean 0 and unit covariance.

    It spans the formula's columns, and the mean of a row's fitted quantiles, which holds any group
    effects. Where the donors are too few for all columns, it has those that `_selected` marks.
    Where they are many, each unchanged number may bend at its mean. With `squares` the changed
    columns may also have changed their spread.
    """
    count, x = len(donors.rows.x), np.vstack([donors.rows.x, others.rows.x])
    kept = np.ptp(x, axis=0) > 1e-12 * np.abs(x[0])
    if kept.sum() > min(count / AMPLE, _MOST_BALANCED):
        kept[kept] = _selected(x[:, kept], count, weights, changed[kept])
    x, changed = x[:, kept], changed[kept]
    centred = x - np.average(x, axis=0, weights=weights)
    blocks = [centred]
    fitted = np.append(donors.mean.mean(axis=0), others.mean.mean(axis=0))
    if np.ptp(fitted) > 1e-6 * donors.whole.design.response.sd:
        blocks.append(fitted)
    is_number = ((x > x.min(axis=0)) & (x < x.max(axis=0))).any(axis=0)
    bent = is_number & ~changed & _whole_terms(donors)[kept]
    if x.shape[1] + bent.sum() <= min(count / ADEQUATE, _MOST_BALANCED):
        blocks.append(np.abs(centred[:, bent]))
    if squares and changed.sum() <= _MOST_CHANGED:
        curved = centred[:, changed] ** 2
        blocks.append(curved[:, np.ptp(curved, axis=0) > 1e-9 * curved[0]])
    z = np.column_stack(blocks)
    z -= np.average(z, axis=0, weights=weights)
    return z @ whitening(z, weights)


class Tilt(NamedTuple):
    """The donors' weights, where b has a standard normal prior that keeps them finite.

    Attributes
    ----------
    donors, others : array of (row, covariate)
        Their z, less the mean of the donors' under the new weights.
    factors : array
        What multiplies the donors' weights, so that they sum to the others'.
    inverse : array
        The inverse of the curvature, for a unit of the others' weight.
    leverage : array
    overlaps : bool
        Whether enough donors are like the others.
    """

    donors: Array
    others: Array
    weights: Array
    factors: Array
    inverse: Array
    leverage: Array
    overlaps: bool

    @classmethod
    def of(cls, design: Design, places: Array, z: Array, of_others: Array) -> Tilt:
        """Tilt the fit's rows in these places. `z` goes on with the others, of these weights."""
        weights, (donors, others) = design.weights[places], np.split(z, [len(places)])
        target, every = np.average(others, axis=0, weights=of_others), np.zeros(design.nobs)
        every[places] = weights
        rows = effective_rows(design, every)
        shares, curvature = _balancing(donors - target, weights, 1 / rows)
        centre, total = shares @ donors, of_others.sum()
        every[places] = shares
        overlaps = np.linalg.norm(centre - target) < MOST_IMBALANCE and (
            effective_rows(design, every) >= min(ENOUGH_DONORS, DONORS_SHARE * rows)
        )
        donors, inverse = donors - centre, np.linalg.inv(curvature)
        leverage = (1 + (donors @ inverse * donors).sum(axis=1)) * shares
        leverage = (leverage if design.sampled else leverage / weights).clip(max=MOST_LEVERAGE)
        factors = shares * total / weights
        return cls(donors, others - centre, weights, factors, inverse, leverage, bool(overlaps))

    def influence(self, values: Array) -> tuple[Array, Array]:
        """Return the donors' and the others' influence, given that of a donor's new weight.

        The weights hold the mean of z to the others', so what z explains of it passes to them. The
        residuals are corrected for leverage, as the jackknife's are.
        """
        shares = self.weights * self.factors / (self.weights @ self.factors)
        mean = shares @ values
        slopes = self.inverse @ (self.donors.T @ (shares[:, None] * values))
        residuals = (values - mean - self.donors @ slopes) / (1 - self.leverage[:, None])
        return self.factors[:, None] * residuals, mean + self.others @ slopes


def _balancing(z: Array, weights: Array, penalty: float) -> tuple[Array, Array]:
    """Minimise log sum_i w_i exp(z_i'b) + penalty |b|^2 / 2, by Newton's method.

    Return the terms' shares of that sum, under which z has a mean near 0, and the curvature.
    """

    def at(b: Array) -> tuple[float, Array]:
        exponents = z @ b
        terms = weights * np.exp(exponents - exponents.max())
        return np.log(terms.sum()) + exponents.max() + penalty * b @ b / 2, terms / terms.sum()

    b = np.zeros(z.shape[1])
    value, shares = at(b)
    for _ in range(_STEPS):
        mean = shares @ z
        curvature = gram(z, shares) - np.outer(mean, mean) + penalty * np.eye(len(b))
        gradient = mean + penalty * b
        step = np.linalg.solve(curvature, gradient)
        if gradient @ step < 1e-6 * penalty:  # a thousandth of a standard error
            break
        while (trial := at(b - step))[0] > value and np.abs(step).max() > 1e-12:
            step /= 2
        b, (value, shares) = b - step, trial
    return shares, curvature
