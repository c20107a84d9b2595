"""Brownian bridges over the levels, whose paths do not depend on which levels are asked for."""

from __future__ import annotations

import bisect
from collections.abc import Sequence

import numpy as np

from .._shared.numeric import Array

_FINEST = 100  # halving stops at an interval of 1 / this of the distance to 0 or 1


class Bridge:
    """Independent paths on [0, 1] with covariance min(s, t) - s t, that of the check-loss scores.

    They are drawn at the knots, and between two knots by halving, with a stream for each interval.
    """

    def __init__(self, seed: Sequence[int], knots: Sequence[float], shape: tuple[int, ...]) -> None:
        self._seed, self._knots = list(seed), [0.0, *knots, 1.0]
        rng, walk = np.random.default_rng(self._seed), [np.zeros(shape)]
        for length in np.diff(self._knots):
            walk.append(walk[-1] + np.sqrt(length) * rng.standard_normal(shape))
        self._values = [at - t * walk[-1] for t, at in zip(self._knots, walk, strict=True)]

    def at(self, t: float) -> Array:
        """Return the paths' values at t."""
        cell = min(bisect.bisect_right(self._knots, t), len(self._knots) - 1) - 1
        (left, right), (at_left, at_right) = self._knots[cell:][:2], self._values[cell:][:2]
        if t == left:
            return at_left.copy()
        node = 1
        while left < t and right - left > max(min(t, 1 - t) / _FINEST, 1e-12):
            middle = (left + right) / 2
            shock = np.random.default_rng([*self._seed, cell, node]).standard_normal(at_left.shape)
            value = (at_left + at_right) / 2 + np.sqrt(right - left) / 2 * shock
            if t < middle:
                right, at_right, node = middle, value, 2 * node
            else:
                left, at_left, node = middle, value, 2 * node + 1
        return at_left + (at_right - at_left) * (t - left) / (right - left)


def covariance(points: Sequence[float] | Array) -> Array:
    """Return a bridge's covariance at these points."""
    return np.minimum.outer(points, points) - np.outer(points, points)
