"""A population's quantiles, from its rows' distributions.

The tau quantile q solves sum_i w_i F_i(q) = tau, for shares w (Chernozhukov, Fernández-Val and
Melly, 2013). To first order, other quantile functions and other shares of the rows move it by

    sum_i w_i f_i(q) dQ_i(F_i(q)) / f(q)  -  sum_i dw_i (F_i(q) - tau) / f(q),

where f is the population's density. So one pass over the rows serves every draw.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._shared.numeric import Array, row_blocks
from .distribution import Distribution, Rows
from .quantile_functions import QuantileFunctions

_WINDOW = 0.15  # in normal scores to each side of a level: over so much, densities are taken
_POINTS = 20_000  # of the population, from which its quantiles are first guessed
_LEAST_ROWS = 1000  # fewer are repeated, each time with another value of their own doubt
_GOLDEN, _SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # multiples of these spread evenly over (0, 1)


class Quantiles(NamedTuple):
    """A population's quantiles at some levels.

    Attributes
    ----------
    centre : array of (tau,)
    deviations : array of (draw, tau)
        What each posterior draw adds to them.
    influence : array of (row, tau)
        What a unit more of each row's weight adds.
    """

    centre: Array
    deviations: Array
    influence: Array


class Population:
    """Some weighted rows, whose covariates a question may change."""

    def __init__(self, whole: Distribution, rows: Rows, weights: Array) -> None:
        from scipy.special import ndtri

        self._whole, self._rows, self._total = whole, rows, weights.sum()
        self._copies = -(-_LEAST_ROWS // len(weights))
        self._shares = np.tile(weights / self._total / self._copies, self._copies)
        # Rows differ by more than their posterior means do, so each gets a value of its own doubt.
        mean, sd = whole.moments(rows)
        sd = whole.likely_error(rows, mean, sd)
        order = np.arange(len(self._shares)).reshape(-1, self._copies).T
        self._quantiles = mean[:, None] + sd[:, None] * ndtri((order + 0.5) * _GOLDEN % 1)
        steps = np.arange(_POINTS) + 0.5
        self._picks = np.searchsorted(self._shares.cumsum()[:-1], steps / _POINTS)
        self._scores = ndtri(steps * _SILVER % 1)

    def quantiles(self, taus: Sequence[float], x: Array | None = None) -> Quantiles:
        """Return the quantiles, with the rows' own columns or with these."""
        from scipy.special import ndtr, ndtri

        whole, rows = self._whole, self._rows if x is None else self._rows._replace(x=x)
        moved = self._quantiles + (whole.lines.mean @ (rows.x - self._rows.x).T)[:, None]
        functions = QuantileFunctions(whole.error_distribution, moved.reshape(len(moved), -1))
        points = functions.quantile(self._scores, self._picks)
        around = np.add.outer(ndtri(taus), [-_WINDOW, 0, _WINDOW])
        guesses = np.quantile(points, ndtr(around)) + 1e-9 * points.std() * np.array([-1, 0, 1])

        centre, deviations = np.empty(len(taus)), []
        influence = np.empty((len(rows.x), len(taus)))
        for some in row_blocks(len(taus), moved.size, 1 << 22):
            weights = []
            for t in range(some.start, some.stop):
                chances = np.array([functions.cdf(y) for y in guesses[t]])
                below = chances @ self._shares
                centre[t] = np.interp(
                    around[t, 1], ndtri(below.clip(1e-300, 1 - 1e-16)), guesses[t]
                )
                sparsity = np.ptp(guesses[t]) / max(np.ptp(below), 1e-12)
                own = (chances[1] - below[1]).reshape(self._copies, -1).mean(axis=0)
                influence[:, t] = -own * sparsity / self._total
                weights.append(self._knot_weights(chances[0], chances[2]))
            deviations.append(whole.deviations(rows, np.array(weights)))
        return Quantiles(centre, np.hstack(deviations), influence)

    def _knot_weights(self, low: Array, high: Array) -> Array:
        """Return the weight of each row's quantile at each knot, given F_i at a window's ends."""
        from scipy.special import ndtri

        error_distribution, density = self._whole.error_distribution, self._shares * (high - low)
        density /= max(density.sum(), 1e-300)
        segments, along = error_distribution.place(ndtri((low + high) / 2))
        weights, every = (
            np.zeros((len(error_distribution.errors), len(density))),
            np.arange(len(density)),
        )
        weights[segments, every] = density * (1 - along)
        weights[segments + 1, every] = density * along
        return error_distribution.extension.T @ weights.reshape(len(weights), self._copies, -1).sum(
            axis=1
        )
