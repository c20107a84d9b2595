"""The paper's actions and losses (sections 2.1, 2.2, 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from .._shared.expansion import Slopes
from .._shared.numeric import Array, row_blocks
from .moments import Basis, Moments
from .residuals import residuals

_TOLERANCE = 1e-6  # in percent: D is 0 only up to rounding when the quantiles are linear
_ROUNDS = 30


def posterior_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return draws of delta_S = (X_S' W X_S)^-1 X_S' W Q, with 0 outside the marked columns.

    Their mean is the optimal action of Lemma 2.1. A focus column keeps its coefficient of the full
    action, and the others are fitted to what it leaves of Q.
    """
    coordinates = _coordinates(moments)
    if columns.all() and moments.slopes is not None:
        held, coef = np.arange(len(columns)) != basis.intercept, moments.slopes.draws(slice(None))
    else:
        held, coef = basis.held & columns, np.zeros((len(coordinates), len(columns)))
        if held.any():
            coef[:, held], coordinates = _hold(basis, moments, held)
    if (fitted := columns & ~held).any():
        coef[:, fitted] = coordinates @ _inverse(basis, fitted).T / basis.spread[fitted]
    if basis.intercept is not None:
        level = moments.offset - coef @ basis.centre
        coef[:, basis.intercept] += level / basis.spread[basis.intercept]
    return coef


def optimal_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return the mean of those draws."""
    return posterior_action(basis, moments.averaged(), columns)[0]


def _coordinates(moments: Moments) -> Array:
    """Return U'Q for each draw."""
    return moments.mean + moments.deviations


def _inverse(basis: Basis, columns: Array | slice) -> Array:
    """Return what turns U'Q into least squares on these columns, of least norm if need be."""
    return np.linalg.pinv(basis.columns[:, columns], rcond=1e-11)


def _hold(basis: Basis, moments: Moments, held: Array) -> tuple[Array, Array]:
    """Return draws of the marked slopes of the full action, and of U'Q less their part."""
    coordinates = _coordinates(moments)
    if moments.slopes is None:
        slopes = coordinates @ _inverse(basis, slice(None))[held].T / basis.spread[held]
    else:
        slopes = moments.slopes.draws(held)
    return slopes, coordinates - slopes @ (basis.columns[:, held] * basis.spread[held]).T


def target(basis: Basis, moments: Moments) -> Array:
    """Return what a subset's other columns are fitted to: U'Qhat, less the part of the focus."""
    return _hold(basis, moments.averaged(), basis.held)[1][0] if basis.held.any() else moments.mean


def sparse_slopes(basis: Basis, moments: Moments) -> Slopes:
    """Return slopes that reproduce each draw, where more columns than rows leave a choice.

    The slopes of least norm would spread each effect over all the columns, and predict badly. So
    slope j is taken for N(0, v_j), and the draws choose the v_j by maximum likelihood (Wipf and
    Nagarajan, 2010). Each draw then gets its most probable slopes. A focus keeps a wide prior.
    """
    coordinates, columns = _coordinates(moments), basis.columns
    root = np.linalg.qr(coordinates, mode="r") / len(coordinates) ** 0.5
    variances = np.ones(columns.shape[1])
    for _ in range(_ROUNDS):
        solved = np.linalg.solve((columns * variances) @ columns.T, columns)
        inverse = solved * variances
        variances = np.sqrt(((root @ inverse) ** 2).sum(axis=0) / (solved * columns).sum(axis=0))
        variances = (variances / (variances.max() or 1.0)).clip(1e-10)
        variances[basis.held] = 100.0
    return Slopes.of((coordinates @ (inverse / basis.spread),), np.ones((1, len(coordinates))))


def shortfalls(basis: Basis, moments: Moments, subsets: Array) -> Array:
    """Return d_S = U'(Qhat - X_S delta_S) for each row of column marks, so RSS_S = r'r + d'd."""
    return residuals(basis.columns, target(basis, moments), subsets & ~basis.held)


def loss_increase(moments: Moments, short: Array, anchor: str) -> Array:
    """Return D_S = 100 (L_S - L_anchor) / L_anchor as (subset, draw).

    L_Qhat = E'E, the full action adds r'r + 2 r'E to it, and a subset adds d'd + 2 d'U'E more.
    """
    curved = moments.rss + 2 * moments.cross
    base = moments.squares + curved if anchor == "linear" else moments.squares
    floor = 1e-20 * (moments.mean @ moments.mean) + 1e-300  # for draws that are all the same
    # The whole numerator is linear in [d, d'd, 1], so one matrix product gives D.
    by_subset = np.column_stack([short, (short**2).sum(axis=1), np.ones(len(short))])
    shared = np.zeros_like(curved) if anchor == "linear" else curved
    by_draw = np.vstack([2 * moments.deviations.T, np.ones_like(curved), shared])
    return by_subset @ (by_draw * (100 / np.maximum(base, floor)))


def match_probability(moments: Moments, short: Array, anchor: str, eta: float) -> Array:
    """Return P(D_S <= eta) for each subset."""
    return np.concatenate(
        [
            (loss_increase(moments, short[part], anchor) <= eta + _TOLERANCE).mean(axis=1)
            for part in row_blocks(len(short), len(moments.squares))
        ]
    )
