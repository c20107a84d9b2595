"""Least squares that holds up with any number of columns."""

from __future__ import annotations

from typing import Any

import numpy as np

from .numeric import Array, thin_svd

_SPANNED = 1e-12  # a column with under this share of its squares left adds no direction
FLAT = 1e10  # a prior variance that shrinks nothing, in sampling variances


def stepwise(x: Array, y: Array, weights: Array) -> Array:
    """Return least squares on the columns that forward selection takes, with 0 for the others.

    A column enters if it gains more than the best of so many useless ones would: the risk
    inflation criterion of Foster and George (1994). At most one enters for 3 rows.
    """
    rows, columns = x.shape
    share = weights / weights.sum()
    lengths = left = np.einsum("ij,ij,i->j", x, x, share)
    residual, axes, taken = y, np.empty((0, rows)), list[int]()
    while len(taken) < min(columns, max(rows // 3, 1)):
        usable = left > _SPANNED * lengths
        gains = np.divide((share * residual @ x) ** 2, left, np.zeros(columns), where=usable)
        best, squares = int(gains.argmax()), share @ residual**2
        noise = max(squares, _SPANNED * (share @ y**2)) / (rows - len(taken))
        if gains[best] <= 2 * np.log(columns + 1) * noise:
            break
        axis = x[:, best] - axes @ (share * x[:, best]) @ axes
        axis /= np.sqrt(share @ axis**2)
        residual = residual - axis * (share * axis @ residual)
        left = left - (share * axis @ x) ** 2
        axes = np.vstack([axes, axis])
        taken.append(best)
    root, coef = np.sqrt(share), np.zeros(columns)
    coef[taken] = np.linalg.lstsq(x[:, taken] * root[:, None], y * root, rcond=None)[0]
    return coef


def prior_variance(shrinkage_factor: Any) -> Any:
    """Return the prior variance, in sampling variances, that leaves a lone slope this share."""
    return shrinkage_factor / (1 - shrinkage_factor + 1 / FLAT)


def ridge(x: Array, y: Array, weights: Array, shrinkage_factor: float) -> Array:
    """Return the ridge regression of each column of y, as (column of x, column of y).

    A column of x that is unrelated to the others keeps the share `shrinkage_factor` of its slope.
    """
    root = np.sqrt(weights)[:, None]
    sds = np.sqrt(prior_variance(shrinkage_factor)) / np.linalg.norm(x * root, axis=0).clip(1e-300)
    u, d, vt = thin_svd(x * root * sds)
    return sds[:, None] * (vt.T * (d / (d * d + 1)) @ (u.T @ (y * root)))
