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

from .._design.response.bounds import Bounds
from .._shared.numeric import Array, row_blocks
from .distribution import Distribution, Rows
from .quantile_functions import QuantileFunctions

_WINDOW = 0.15  # in normal scores to each side of a level: over so much, densities are taken
_POINTS = 20_000  # of the population, from which its quantiles are first guessed
_NEAR = 0.05  # in normal scores: a guess that misses by more rests on a mass of ties
_LEAST_ROWS = 1000  # fewer are repeated, each time with another value of their own doubt
_SIDES = np.array([-1, 0, 1])
GOLDEN, _SILVER = (5**0.5 - 1) / 2, 2**0.5 - 1  # multiples of these spread evenly over (0, 1)


def normal_density(scores: Array) -> Array:
    """Return the rate at which a level changes with its normal score."""
    return np.exp(-(scores**2) / 2) / np.sqrt(2 * np.pi)


class Quantiles(NamedTuple):
    """A population's fitted quantiles at some levels.

    Attributes
    ----------
    levels, centre, smoothed, sparsity : array of (tau,)
        The levels, the quantiles, their means over the neighbouring levels, and dQ / d tau.
    deviations : array of (draw, tau)
        What each posterior draw adds to them.
    influence : array of (row, tau)
        What a unit more of each row's weight adds to the smoothed ones.
    """

    levels: Array
    centre: Array
    smoothed: Array
    sparsity: Array
    deviations: Array
    influence: Array


class Members(NamedTuple):
    """Some rows, with the posterior mean and the likely error of their quantiles as (knot, row)."""

    whole: Distribution
    rows: Rows
    mean: Array
    sd: Array

    @classmethod
    def of(cls, whole: Distribution, rows: Rows) -> Members:
        """Work those out."""
        mean, sd = whole.moments(rows)
        return cls(whole, rows, mean, whole.likely_error(rows, mean, sd))

    def part(self, places: Array) -> Members:
        """Return the rows in these places, which are in order."""
        if len(places) == len(self.rows.x):
            return self
        return Members(self.whole, self.rows.part(places), self.mean[:, places], self.sd[:, places])

    def at(self, x: Array) -> Members:
        """Return the same rows with other values of the subset's columns."""
        if self.whole.design.has_random_slopes:  # their offsets move too
            return Members.of(self.whole, self.rows._replace(x=x))
        mean = self.mean + self.whole.lines.mean @ (x - self.rows.x).T
        return self._replace(rows=self.rows._replace(x=x), mean=mean)


class Population:
    """The distributions of some rows, which may be mixed under any weights."""

    def __init__(self, members: Members) -> None:
        from scipy.special import ndtri

        self._whole, self._rows, mean, sd = members
        self._copies = -(-_LEAST_ROWS // len(self._rows.x))
        # Rows differ by more than their posterior means do, so each gets a value of its own doubt.
        order = np.arange(len(self._rows.x) * self._copies).reshape(-1, self._copies).T
        doubted = mean[:, None] + sd[:, None] * ndtri((order + 0.5) * GOLDEN % 1)
        self._functions = QuantileFunctions(
            self._whole.error_distribution, doubted.reshape(len(mean), -1)
        )

    def _guesses(
        self, shares: Array, levels: Array, windows: Array, at: Array | None
    ) -> tuple[Array, Array]:
        """Return the levels, and the quantiles around them of some points that are evenly spread.

        Given values `at`, each level moves as little as it must to be that of its value.
        """
        from scipy.special import ndtr, ndtri

        steps = np.arange(_POINTS) + 0.5
        picks = np.searchsorted(shares.cumsum()[:-1], steps / _POINTS)
        points = np.sort(self._functions.quantile(ndtri(steps * _SILVER % 1), picks))
        tiny = 1e-9 * points.std() * _SIDES
        if at is not None:
            lowest, _, highest = np.interp(at + tiny[:, None], points, steps / _POINTS)
            levels = levels.clip(lowest, highest)
        around = ndtr(ndtri(levels)[:, None] + windows[:, None] * _SIDES)
        return levels, np.interp(around * _POINTS, steps, points) + tiny

    def quantiles(
        self,
        weights: Array,
        taus: Sequence[float],
        widths: Array | float = 0.0,
        bounds: Bounds | None = None,
        at: Array | None = None,
    ) -> Quantiles:
        """Return the quantiles, also smoothed by a kernel of these sds in the normal score.

        Given the responses' `bounds`, the deviations leave out the rows of which those do not say
        on which side of the quantile they lie. Given values `at`, the levels are theirs.
        """
        from scipy.special import ndtr, ndtri

        shares = np.tile(weights / weights.sum() / self._copies, self._copies)
        widths = np.broadcast_to(widths, len(taus))
        windows = np.maximum(3**0.5 * widths, _WINDOW)  # three points then have a normal's kurtosis
        kernels = [0, 1, 0] + np.outer((widths / windows) ** 2, [0.5, -1, 0.5])
        levels, guesses = self._guesses(shares, np.array(taus), windows, at)

        (centre, smoothed, sparsity), deviations = np.empty((3, len(taus))), []
        influence = np.empty((len(weights), len(taus)))
        for some in row_blocks(len(taus), self._functions.values.size, 1 << 22):
            on_knots = np.empty((len(taus[some]), len(self._whole.lines.levels), len(weights)))
            for t in range(some.start, some.stop):
                chances = np.array([self._functions.cdf(y) for y in guesses[t]])
                below = chances @ shares
                scores, score = ndtri(below.clip(1e-300, 1 - 1e-16)), ndtri(levels[t])
                if at is not None:
                    score += (np.interp(at[t], guesses[t], scores) - score).clip(-_NEAR, _NEAR)
                    levels[t] = ndtr(score)
                around = score + windows[t] * _SIDES
                slope = np.ptp(guesses[t]) / max(np.ptp(scores), 1e-12)
                centre[t] = np.interp(score, scores, guesses[t])
                found = guesses[t] + slope * (around - scores).clip(-_NEAR, _NEAR)
                smoothed[t] = centre[t] + kernels[t] @ found - found[1]
                sparsity[t] = slope / normal_density(score)
                own = kernels[t] * slope / normal_density(around) @ (below[:, None] - chances)
                influence[:, t] = own.reshape(self._copies, -1).mean(axis=0) / weights.sum()
                on_knots[t - some.start] = self._knot_weights(shares, chances[0], chances[2])
                if bounds is not None:
                    on_knots[t - some.start] *= ~bounds.hold(centre[t])
            deviations.append(self._whole.deviations(self._rows, on_knots))
        return Quantiles(levels, centre, smoothed, sparsity, np.hstack(deviations), influence)

    def _knot_weights(self, shares: Array, low: Array, high: Array) -> Array:
        """Return the weight of each row's quantile at each knot, given F_i at a window's ends."""
        from scipy.special import ndtri

        error_distribution, density = self._whole.error_distribution, shares * (high - low)
        density /= max(density.sum(), 1e-300)
        segments, along = error_distribution.place(ndtri((low + high) / 2))
        rows = len(self._rows.x)
        cells = segments * rows + np.arange(len(density)) % rows
        weights = np.bincount(
            np.append(cells, cells + rows),
            np.append(density * (1 - along), density * along),
            len(error_distribution.errors) * rows,
        )
        return error_distribution.extension.T @ weights.reshape(-1, rows)
