"""The steps that move the distribution of random effects: given those, and together with them.

The first kind mixes well where the groups are long, and the second where an sd is near 0.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..._shared.numeric import Array
from .levels import Block, Level

_STRIDE = 2.2  # a random walk's best step, in sds


def _rotation(angle: float) -> Array:
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


def draw_mean(block: Block, level: Level, xi: Array, rng: np.random.Generator) -> None:
    """Draw m."""
    of_mean = level.precision[0]
    precision = block.weights.sum() * of_mean[0] + block.mean_precision
    force = block.weights @ level.deviations(block, xi) @ of_mean
    force -= block.mean_precision * level.mean
    level.mean += rng.normal(force / precision, precision**-0.5)


def draw(block: Block, level: Level, xi: Array, rng: np.random.Generator) -> None:
    """Draw m, each sigma**2 through its half-Cauchy's auxiliary variable, and then the axes.

    Twice the angle by which a pair of axes turns has a von Mises distribution.
    """
    draw_mean(block, level, xi, rng)
    deviations, count = level.deviations(block, xi), block.weights.sum()
    squares, q = (deviations.T * block.weights) @ deviations, block.per_group
    auxiliary = rng.standard_exponential(q) / (1 / block.width**2 + 1 / level.variance)
    along = block.weights @ (deviations @ level.axes) ** 2
    level.variance = (auxiliary + along / 2) / rng.standard_gamma((count + 1) / 2, q)
    for pair in block.pairs:
        plane, (first, second) = level.axes[:, pair], level.variance[pair]
        (a, b), (_, c) = plane.T @ squares @ plane * (1 / second - 1 / first) / 2
        twice = rng.vonmises(math.atan2(b, (a - c) / 2), math.hypot(b, (a - c) / 2))
        level.axes[:, pair] = plane @ _rotation(twice / 2)


def restore_means(
    blocks: list[Block], levels: list[Level], xi: Array, rng: np.random.Generator
) -> None:
    """Draw each m that `Level.prior_rows` has integrated out."""
    for block, level in zip(blocks, levels, strict=True):
        if len(block.pairs):
            draw_mean(block, level, xi, rng)


class WithEffects:
    """Random-walk steps of each sigma and of the axes, with the standardised effects held still.

    m makes up for what a step adds to the mean intercept, so that the pin does not resist.
    `log_likelihood` takes the change of the effects since the first step.
    """

    def __init__(
        self, block: Block, level: Level, xi: Array, log_likelihood: Callable[[Array], float]
    ) -> None:
        self._block, self._level, self._log_likelihood = block, level, log_likelihood
        self._deviations = level.deviations(block, xi)
        self._taken = np.zeros(self._deviations.shape)
        self._value = log_likelihood(self._taken)

    def walk(self, information: Array, rng: np.random.Generator) -> Array:
        """Move the level's distribution, and return the step that its effects must take.

        Each step is as long as the groups' `information`, shaped (group, q, q), suggests.
        """
        for axis in range(self._block.per_group):
            self._stretch(axis, information, rng)
        for pair in self._block.pairs:
            self._turn(pair, information, rng)
        return self._taken

    def _stretch(self, k: int, information: Array, rng: np.random.Generator) -> None:
        level, width = self._level, self._block.width
        axis, variance = level.axes[:, k], level.variance[k]
        along = self._deviations @ axis
        known = np.einsum("gjk,j,k->g", information, axis, axis) @ along**2
        ratio = 1 + _STRIDE * rng.normal() / math.sqrt(known + 1e-300)
        if not 0 < ratio < 1e100:
            return
        gain = math.log((width**2 + variance) / (width**2 + ratio**2 * variance))
        if self._accepts(np.outer(along, (ratio - 1) * axis), gain, rng):
            level.variance[k] *= ratio**2

    def _turn(self, pair: Array, information: Array, rng: np.random.Generator) -> None:
        plane = self._level.axes[:, pair]
        along = self._deviations @ plane
        known = np.einsum("gjk,jk->g", information, plane @ plane.T / 2) @ (along**2).sum(axis=1)
        turned = plane @ _rotation(rng.normal() / math.sqrt(1 + known / _STRIDE**2))
        if self._accepts(along @ (turned - plane).T, 0.0, rng):
            self._level.axes[:, pair] = turned

    def _accepts(self, change: Array, gain: float, rng: np.random.Generator) -> bool:
        """Try a change of u - m, given what the covariance's log prior gains by it."""
        block, level = self._block, self._level
        by_mean = -block.share @ change[:, 0] if block.pin else 0.0
        trial = self._taken + change
        trial[:, 0] += by_mean
        value = self._log_likelihood(trial)
        gain += value - self._value - block.mean_precision * by_mean * (level.mean + by_mean / 2)
        if not gain > -rng.standard_exponential():
            return False
        self._taken, self._value = trial, value
        self._deviations += change
        level.mean += by_mean
        return True
