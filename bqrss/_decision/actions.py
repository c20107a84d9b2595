"""The paper's actions and losses (sections 2.1, 2.2, 3.1 and 3.2)."""

from __future__ import annotations

import numpy as np

from .._numeric import Array, row_blocks
from .moments import Basis, Moments

_TOLERANCE = 1e-6  # in percent: D is 0 only up to rounding when the quantiles are linear


def posterior_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return draws of delta_S = (X_S' W X_S)^-1 X_S' W Q, with 0 outside the marked columns.

    Their mean is the optimal action of Lemma 2.1. If the columns outnumber the rows, this is the
    solution of least norm on standardised columns.
    """
    return _action(basis, moments.mean + moments.deviations, moments.offset, columns)


def optimal_action(basis: Basis, moments: Moments, columns: Array) -> Array:
    """Return the mean of those draws."""
    return _action(basis, moments.mean[None], float(np.mean(moments.offset)), columns)[0]


def _action(basis: Basis, coordinates: Array, offset: Array | float, columns: Array) -> Array:
    coef = np.zeros((len(coordinates), len(columns)))
    if columns.any():
        inverse = np.linalg.pinv(basis.columns[:, columns], rcond=1e-11)
        coef[:, columns] = coordinates @ inverse.T / basis.spread[columns]
    if basis.intercept is not None:
        coef[:, basis.intercept] += (offset - coef @ basis.centre) / basis.spread[basis.intercept]
    return coef


def shortfalls(basis: Basis, moments: Moments, subsets: Array) -> Array:
    """Return d_S = U'(Qhat - X_S delta_S) for each row of column marks, so RSS_S = r'r + d'd."""
    sizes, rank = subsets.sum(axis=1), len(moments.mean)
    short = np.tile(moments.mean, (len(subsets), 1))
    short[sizes >= rank] = 0.0
    for size in np.unique(sizes[(sizes > 0) & (sizes < rank)]):
        members = np.flatnonzero(sizes == size)
        for part in row_blocks(len(members), rank * size, 1 << 20):
            places = np.nonzero(subsets[members[part]])[1].reshape(-1, size)
            q = np.linalg.qr(basis.columns.T[places].transpose(0, 2, 1))[0]
            short[members[part]] -= (q @ (moments.mean @ q)[:, :, None])[:, :, 0]
    return short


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
