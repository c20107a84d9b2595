"""The paper's actions and losses (sections 2.1, 2.2, 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array, row_blocks
from .moments import Basis, Moments
from .residuals import residuals

_TOLERANCE = 1e-6  # in percent: D is 0 only up to rounding when the quantiles are linear


def posterior_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return draws of delta_S = (X_S' W X_S)^-1 X_S' W Q, with 0 outside the marked columns.

    Their mean is the optimal action of Lemma 2.1. A focus column keeps its coefficient of the full
    action, and the others are fitted to what it leaves of Q.
    """
    coordinates, in_focus = _coordinates(moments), basis.in_focus & columns
    if columns.all():
        in_focus, coef = np.arange(len(columns)) != basis.intercept, moments.full.draws(slice(None))
    else:
        coef = np.zeros((len(coordinates), len(columns)))
        coef[:, in_focus], coordinates = _with_focus(basis, moments, in_focus)
    if basis.intercept is not None:
        coef[:, basis.intercept] = 0.0
    if (fitted := columns & ~in_focus).any():
        coef[:, fitted] = coordinates @ _inverse(basis, fitted).T / basis.spread[fitted]
    if basis.intercept is not None:
        level = moments.offset - coef @ basis.centre
        coef[:, basis.intercept] += level / basis.spread[basis.intercept]
    return coef


def optimal_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return the mean of those draws."""
    return posterior_action(basis, moments.averaged, columns)[0]


def _coordinates(moments: Moments) -> Array:
    """Return U'Q for each draw."""
    return moments.mean + moments.deviations


def _inverse(basis: Basis, columns: Array) -> Array:
    """Return what turns U'Q into least squares on these columns, of least norm if need be."""
    own = basis.columns[:, columns]
    if own.shape[1] == 1 and own.any():  # as for the full action's intercept
        return own.T / np.vdot(own, own)
    return np.linalg.pinv(own, rcond=1e-11)


def _with_focus(basis: Basis, moments: Moments, in_focus: Array) -> tuple[Array, Array]:
    """Return draws of the marked slopes of the full action, and of U'Q less their part."""
    if not in_focus.any():
        return np.empty((len(moments.deviations), 0)), _coordinates(moments)
    slopes = moments.full.draws(in_focus)
    return slopes, _coordinates(moments) - slopes @ (
        basis.columns[:, in_focus] * basis.spread[in_focus]
    ).T


def targets(basis: Basis, moments: Moments) -> Array:
    """Return draws of what a subset's other columns are fitted to: U'Q, less the focus's part."""
    return _with_focus(basis, moments, basis.in_focus)[1]


def target(basis: Basis, moments: Moments) -> Array:
    """Return the mean of those draws."""
    return targets(basis, moments.averaged)[0]


def shortfalls(basis: Basis, moments: Moments, subsets: Array) -> Array:
    """Return d_S = U'(Qhat - X_S delta_S) for each row of column marks, so RSS_S = r'r + d'd."""
    return residuals(basis.columns, target(basis, moments), subsets & ~basis.in_focus)


def left_out(basis: Basis, moments: Moments, columns: Array) -> float:
    """Return the mean, over the draws and the weighted rows, of (X delta - X_S delta_S)**2."""
    if columns.all():
        return 0.0
    coordinates = _with_focus(basis, moments, basis.in_focus & columns)[1]
    fitted = columns & ~basis.in_focus
    missed = coordinates - coordinates @ _inverse(basis, fitted).T @ basis.columns[:, fitted].T
    return float((missed**2).sum(axis=1).mean() / basis.weights.sum())


def loss_increase(moments: Moments, short: Array, anchor: str) -> Array:
    """Return D_S = 100 (L_S - L_anchor) / L_anchor as (subset, draw).

    L_Qhat = E'E, the full action adds r'r + 2 r'E to it, and a subset adds d'd + 2 d'U'E more.
    """
    curved = moments.rss + 2 * moments.cross
    base = moments.squares + curved if anchor == "linear" else moments.squares
    floor = 1e-20 * (moments.mean @ moments.mean) + 1e-300  # for draws that are all the same
    increase = 2 * short @ moments.deviations.T
    increase += (short**2).sum(axis=1)[:, None]
    if anchor != "linear":
        increase += curved
    increase *= 100 / np.maximum(base, floor)
    return increase


def match_probability(moments: Moments, short: Array, anchor: str, eta: float) -> Array:
    """Return P(D_S <= eta) for each subset."""
    return np.concatenate(
        [
            (loss_increase(moments, short[part], anchor) <= eta + _TOLERANCE).mean(axis=1)
            for part in row_blocks(len(short), len(moments.squares))
        ]
    )
