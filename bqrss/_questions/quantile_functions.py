"""Whole distributions, from their quantiles at a few levels.

Between two knots and beyond the last, a quantile is linear in that of the error distribution. That
is exact for a location-scale model, so only the corrections to one are interpolated.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._posterior.noise import Noise
from .._shared.numeric import Array

_TABLE = np.linspace(-5, 5, 41)  # the normal scores at which the distribution is looked up
_FARTHEST = 38.0  # a normal score past which a probability underflows
_TAIL_START = 1.645  # the normal score from which a tail's growth is measured
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)  # for the doubt about the quantiles
_TOLERANCE = 0.002  # of a mixture's quantile, as a share of the distance between its outer knots


def _within_log_normal(z: Array, e: Array, scores: Array, quantiles: Array) -> Array:
    """Return errors whose upper tail is no longer than a log-normal one through the outer knots.

    A density that must also follow a mass of ties may get a power tail with no mean. The lines at
    the knots rest on the rows, and say how fast the tail grows.
    """
    inner, outer = np.interp(
        [_TAIL_START, scores[-1]], scores, quantiles - np.interp(0, scores, quantiles)
    )
    if inner <= 0:
        return e
    growth = np.log(max(outer / inner, scores[-1] / _TAIL_START)) / (scores[-1] - _TAIL_START)
    middle, last = np.interp([0, scores[-1]], z, e)
    longest = middle + (last - middle) * np.exp(np.minimum(growth * (z - scores[-1]), 50))
    return np.where(z > scores[-1], np.minimum(e, longest), e)


class ErrorDistribution:
    """A distribution of the errors e, with the knots' places in it.

    Attributes
    ----------
    scores : array
        The knots' normal scores.
    errors : array
        Their e, between those of two further knots at the ends of the distribution.
    extension : array of (knot and end, knot)
        What gives the quantiles at all of those: the ends continue the secants from the middle.
    """

    def __init__(self, noise: Noise, levels: Sequence[float], typical: Array | None = None) -> None:
        """`typical` has a typical row's quantiles, if the tails must keep to what those show."""
        from scipy.special import ndtr, ndtri

        self.scores = ndtri(levels)
        z = np.union1d(_TABLE, self.scores)
        e = np.maximum.accumulate([np.median(noise.ppf(tau)) for tau in ndtr(z)])
        if typical is not None:
            e = _within_log_normal(z, e, self.scores, np.sort(typical))
            e = -_within_log_normal(-z[::-1], -e[::-1], -self.scores[::-1], np.sort(-typical))[::-1]
        e += 1e-9 * np.ptp(e) * z  # a distribution with a wall must still rise
        slopes = np.diff(e)[[0, -1]] / np.diff(z)[[0, -1]]
        bounds = e[[0, -1]] + slopes * ([-_FARTHEST, _FARTHEST] - z[[0, -1]])
        self._z, self._e = np.r_[-_FARTHEST, z, _FARTHEST], np.r_[bounds[0], e, bounds[1]]

        inner, unit = self.error(self.scores), np.eye(len(levels))
        self.errors = np.r_[bounds[0], inner, bounds[1]]
        low, high = (
            unit[j] + (unit[j] - unit[middle]) * (end - inner[j]) / (inner[j] - inner[middle])
            for j, middle, end in (
                (0, len(unit) // 2, bounds[0]),
                (-1, (len(unit) - 1) // 2, bounds[1]),
            )
        )
        self.extension = np.vstack([low, unit, high])

    def error(self, scores: Array) -> Array:
        """Return the e of these normal scores."""
        return np.interp(scores, self._z, self._e)

    def score(self, errors: Array) -> Array:
        """Return the normal scores of these e."""
        return np.interp(errors, self._e, self._z)

    def place(self, scores: Array) -> tuple[Array, Array]:
        """Return the segment among `errors` that each normal score is in, and how far along it."""
        places = np.interp(self.error(scores), self.errors, np.arange(len(self.errors)))
        segments = np.minimum(places.astype(np.int64), len(self.errors) - 2)
        return segments, places - segments


class QuantileFunctions:
    """The distributions of some rows, given their quantiles as (knot, row).

    Quantiles that cross are sorted (Chernozhukov, Fernández-Val and Galichon, 2010).
    """

    def __init__(self, error_distribution: ErrorDistribution, quantiles: Array) -> None:
        self.error_distribution, self.values = (
            error_distribution,
            error_distribution.extension @ np.sort(quantiles, axis=0),
        )

    def _ends(self, segments: Array, rows: Array) -> tuple[Array, Array]:
        places = segments * self.values.shape[1] + rows
        return self.values.take(places), self.values.take(places + self.values.shape[1])

    def cdf(self, y: Array | float) -> Array:
        """Return each row's chance of a response at most y."""
        from scipy.special import ndtr

        segments = (self.values[1:-1] <= y).sum(axis=0, dtype=np.int16).astype(np.int64)
        low, high = self._ends(segments, np.arange(len(segments)))
        along = np.divide(y - low, high - low, 1.0 * (y >= low), where=high > low).clip(0, 1)
        errors = self.error_distribution.errors
        return ndtr(
            self.error_distribution.score(errors[segments] + along * np.diff(errors)[segments])
        )

    def quantile(self, scores: Array, rows: Array | None = None) -> Array:
        """Return the quantile of each row, or of each of these, at a normal score."""
        segments, along = self.error_distribution.place(scores)
        low, high = self._ends(segments, np.arange(self.values.shape[1]) if rows is None else rows)
        return low + along * (high - low)


class Predictive:
    """The same where each quantile is normal, with a posterior mean and sd as (knot, row).

    A response is Q(U) for a uniform U, so only each level's own posterior matters, and the levels
    may move as one.
    """

    def __init__(self, error_distribution: ErrorDistribution, mean: Array, sd: Array) -> None:
        scores, mean = error_distribution.scores, np.sort(mean, axis=0)
        # Nodes further apart than the errors' sd would leave ripples. What is left of a larger
        # doubt, as of a new group's effect, widens the quantiles as if all were normal.
        centre = np.median(mean, axis=0)
        error_sd = np.abs(scores @ (mean - centre) / (scores @ scores))
        kept = np.minimum(sd, error_sd)
        excess = np.sqrt(sd**2 - kept**2)
        moved = excess * scores[:, None]
        mean = centre + np.sign(mean - centre + moved) * np.hypot(mean - centre, moved)
        self._error_distribution, self._mean, self._sd = error_distribution, mean, kept
        self._tolerance = _TOLERANCE * (mean[-1] - mean[0])
        k = len(scores) // 2
        self._angle = np.arctan2(sd[k], error_sd) - np.arctan2(
            kept[k], np.hypot(error_sd, excess[k])
        )

    @cached_property
    def _parts(self) -> list[QuantileFunctions]:
        """The distributions at each of the nodes."""
        shifted = (self._mean + node * self._sd for node in _NODES)
        return [QuantileFunctions(self._error_distribution, each) for each in shifted]

    def responses(self, shared: Array, own: Array) -> Array:
        """Return draws from this distribution, given two standard normals as (draw, row).

        `shared` stands for the doubt about a row's quantiles. Where some of that has widened them,
        a rotation hands that part to the row's rank, so that rows keep their correlation.
        """
        cos, sin = np.cos(self._angle), np.sin(self._angle)
        shift, rank = cos * shared - sin * own, sin * shared + cos * own
        quantiles = self._mean[:, None] + self._sd[:, None] * shift
        functions = QuantileFunctions(
            self._error_distribution, quantiles.reshape(len(quantiles), -1)
        )
        return functions.quantile(rank.ravel()).reshape(rank.shape)

    def cdf(self, y: Array) -> Array:
        """Return each row's chance of a response at most y."""
        return _WEIGHTS / _WEIGHTS.sum() @ [part.cdf(y) for part in self._parts]

    def quantile(self, tau: float) -> Array:
        """Return each row's tau quantile, by bisection between those of the nodes."""
        from scipy.special import ndtri

        score = np.full(len(self._tolerance), ndtri(tau))
        bounds = [part.quantile(score) for part in self._parts]
        low, high = np.min(bounds, axis=0), np.max(bounds, axis=0)
        for _ in range(40):
            if not (going := high - low > self._tolerance).any():
                break
            middle = (low + high) / 2
            under = self.cdf(middle) < tau
            low, high = np.where(going & under, middle, low), np.where(going & ~under, middle, high)
        return (low + high) / 2
