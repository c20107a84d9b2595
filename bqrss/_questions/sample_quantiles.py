"""The observed quantiles of the fit's rows under any weights, and each row's influence on them.

A smoothed quantile is the L-estimate Q = y_(1) + sum_k (y_(k+1) - y_(k)) (1 - K(u_k)). Here
u_k = (z(F_k) - z(tau)) / h, F_k is the share of the weight up to the k-th response, z the normal
score, and K the integral of the biweight kernel of sd 1. A row's weight acts through each F_k.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._shared.constants import FEWEST_TIED
from .._shared.numeric import Array
from .mixture import GOLDEN, Members, normal_density
from .quantile_functions import QuantileFunctions

_REACH = 7**0.5  # of the biweight kernel, in its sds
_ROUNDED = 1 - 1e-7  # a share that reaches a level may fall so short, since weights are rounded


class Smoothed(NamedTuple):
    """Smoothed quantiles, what a unit more of a row's weight adds to them, and dQ / d tau."""

    values: Array
    influence: Array
    sparsity: Array


def _completed(members: Members, shares: Array) -> Array:
    """Return the responses, with a censored one at this share of its fitted distribution's part."""
    from scipy.special import ndtri

    response = members.whole.design.response
    values, hidden = response.known.lower.copy(), ~response.known.seen
    if hidden.any():
        bounds = response.known[hidden]
        functions = QuantileFunctions(members.whole.error_distribution, members.mean[:, hidden])
        low, high = functions.cdf(bounds.lower), functions.cdf(bounds.upper)
        scores = ndtri((low + shares[hidden] * (high - low)).clip(1e-12, 1 - 1e-12))
        values[hidden] = functions.quantile(scores).clip(bounds.lower, bounds.upper)
    return values


class Responses:
    """The responses of the fit's rows, in order.

    Tied ones are spread evenly half way to their neighbours, so that they have a density, unless
    they are the least or the greatest. `nearest` undoes that.
    """

    def __init__(self, members: Members) -> None:
        self._response = members.whole.design.response
        shares = (np.arange(len(members.rows.x)) + 0.5) * GOLDEN % 1
        values = _completed(members, shares)
        self._distinct, self._kinds, counts = np.unique(
            values, return_inverse=True, return_counts=True
        )
        gaps = np.pad(np.diff(self._distinct), 1)
        tied = (counts > FEWEST_TIED) & (gaps[:-1] > 0) & (gaps[1:] > 0)
        self._ends = self._distinct[[0, -1]][counts[[0, -1]] > FEWEST_TIED]
        room = np.minimum(gaps[:-1], gaps[1:]) * tied
        spread = values + (shares - 0.5) * room[self._kinds]
        self._order = np.argsort(spread, kind="stable")
        self._sorted = spread[self._order]

    def _shares_below(self, weights: Array) -> Array:
        totals = np.cumsum(weights[self._order])
        return totals / totals[-1]

    def _places(self, below: Array, levels: Array) -> Array:
        return np.searchsorted(below, np.clip(levels, 1e-300, 1) * _ROUNDED)

    def quantile(self, weights: Array, levels: Array) -> Array:
        """Return the least value that has each of these shares of the weight at or under it."""
        return self._sorted[self._places(self._shares_below(weights), levels)]

    def held(self, weights: Array, taus: Array) -> Array:
        """Mark the quantiles that lie in a mass at the least or the greatest response."""
        return np.isin(self.quantile(weights, taus), self._ends)

    def ranks(self, weights: Array, taus: Array) -> Array:
        """Return what a unit more of each row's weight adds to the level of those quantiles."""
        below = self._shares_below(weights)
        places, found = self._places(below, taus), np.empty((len(below), len(taus)))
        found[self._order] = below[places] - (np.arange(len(below))[:, None] <= places)
        return found / weights.sum()

    def smoothed(self, weights: Array, taus: Array, width: float) -> Smoothed:
        """Return the quantiles' means under a kernel of this sd in the normal score."""
        from scipy.special import ndtr, ndtri

        below, (values, sparsity) = self._shares_below(weights), np.empty((2, len(taus)))
        influence = np.empty((len(taus), len(weights)))
        for t, centre in enumerate(ndtri(taus)):
            first, last = self._places(below, ndtr(centre + _REACH * width * np.array([-1, 1])))
            gaps, scores = np.diff(self._sorted[first : last + 1]), ndtri(below[first:last])
            u = ((scores - centre) / (_REACH * width)).clip(-1, 1)
            values[t] = self._sorted[first] + gaps @ (8 - 15 * u + 10 * u**3 - 3 * u**5) / 16
            rises = gaps * (1 - u**2) ** 2 * 15 / (16 * _REACH * width)
            sparsity[t] = rises.sum() / normal_density(centre)
            pulls = np.zeros(len(weights))
            pulls[first:last] = rises / normal_density(scores)
            influence[t, self._order] = pulls @ below - np.cumsum(pulls[::-1])[::-1]
        return Smoothed(values, influence.T / weights.sum(), sparsity)

    def heaps(self, weights: Array, taus: Array, width: float) -> Array:
        """Return the largest share of the weight on a tied value within that kernel's reach."""
        from scipy.special import ndtr, ndtri

        shares = np.bincount(self._kinds, weights) / weights.sum()
        tied = shares * (np.bincount(self._kinds, weights > 0) > FEWEST_TIED)
        around = ndtr(np.add.outer(ndtri(taus), [-_REACH * width, _REACH * width]))
        places = self._places(shares.cumsum(), around)
        return np.array([tied[first : last + 1].max(initial=0) for first, last in places])

    def nearest(self, values: Array) -> Array:
        """Return the response that each value stands for."""
        distinct = self._distinct
        within = distinct[np.searchsorted((distinct[:-1] + distinct[1:]) / 2, values)]
        beyond = (values < distinct[0]) | (values > distinct[-1])
        return np.where(beyond, self._response.attainable(values), within)
