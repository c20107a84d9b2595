"""Gibbs steps on the quadratic part of a `Cubic`, under the model's own priors.

A walker's coefficients are a point, then each other factor's m, and then the log of its sd.
"""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ..._shared.compile import kernel, step
from ..._shared.numeric import Array
from ..._shared.products import dot
from ..dense.gibbs import draw_location, draw_variances
from ..dense.move import DenseMove
from ..dense.sweep import Pace
from ..density.target import NORMAL, Gaussian, Likelihood, Prior, Walker
from ..start import Start
from .cubic import Cubic
from .layout import Layout
from .levels import Block

_SWEEPS, _ROUNDS = 4, 4  # for each draw if variances are unknown, and their updates in each sweep
_MILD, _WIDENING, _WIDEST = 0.02, 8.0, 2.0  # see `_covering`; they change no posterior
_TRIES = 50  # after which a point stays; that is as likely wherever it is, and so does no harm
_GRID = 3000  # values of a factor's log sd, which lie under 0.01 apart


@step
def _is_accepted(coef: Array, offsets: Array, directions: Array, rng: np.random.Generator) -> bool:
    """Say yes with the chance that the empty tails hold no row."""
    expected = 0.0
    for node in range(len(offsets)):
        expected += math.exp(offsets[node] + dot(directions[node], coef))
    return rng.standard_exponential() > expected


@kernel
def _sweeps(
    curvature: Array,
    slope: Array,
    offsets: Array,
    directions: Array,
    prior: Prior,
    start: Array,
    precision: Array,
    overall: Array,
    rng: np.random.Generator,
) -> Array:
    """Draw the first coordinates, and then their prior variances, which change in place.

    Their log likelihood has this slope and curvature at `start`, beside the term of `EmptyTails`,
    for which draws are rejected until one passes.
    """
    coef, size = start, len(slope)
    moved, moment, noise = np.empty(size), np.empty(size), np.empty(size)
    for _ in range(_SWEEPS if len(prior.shrunk) else 1):
        for j in range(size):
            moved[j] = coef[j] - start[j]
        for _ in range(_TRIES):
            for j in range(size):
                moment[j], noise[j] = slope[j] - dot(curvature[j], moved), rng.standard_normal()
            trial = draw_location(
                curvature.copy(), moment, Gaussian(prior.mean, precision), coef, noise
            )
            if _is_accepted(trial, offsets, directions, rng):
                coef = trial
                break
        for _ in range(_ROUNDS):
            draw_variances(prior, coef, precision, overall, rng)
    return coef


class _RandomFactor:
    """Draws a factor's sd with its effects integrated out, so that it is free to come near 0.

    The effects less m have the log likelihood b'u - u'Hu / 2. Along H's eigenvectors, whose values
    are h, that of sd**2 = s is the sum of (b**2 s / (1 + h s) - log(1 + h s)) / 2.
    """

    def __init__(self, block: Block, curvature: Array) -> None:
        values, self._vectors = np.linalg.eigh(curvature)
        self._block, self._values = block, values.clip(0)
        least, most = 1e-4 / np.sqrt(values[-1] + block.width**-2), 1e3 * block.width
        self._logs, self._spacing = np.linspace(np.log(least), np.log(most), _GRID, retstep=True)
        variances = np.exp(2 * self._logs)
        ratios = 1 + np.outer(variances, self._values)
        self._gains = variances[:, None] / ratios / 2
        of_prior = self._logs - np.log(block.width**2 + variances)
        self._base = of_prior - np.log(ratios).sum(axis=1) / 2

    def drawn(
        self, effects: Array, slope: Array, log_sd: float, rng: np.random.Generator
    ) -> tuple[Array, float, float]:
        """Return the effects, m and the log sd, given the log likelihood's slope at the effects."""
        precision = len(effects) * np.exp(-2 * log_sd) + self._block.mean_precision
        mean = rng.normal(effects.sum() * np.exp(-2 * log_sd) / precision, precision**-0.5)
        b = slope @ self._vectors + self._values * ((effects - mean) @ self._vectors)
        density = self._base + self._gains @ b**2
        below = np.exp((density - density.max()).clip(-50)).cumsum()
        log_sd = self._logs[below.searchsorted(rng.random() * below[-1])]
        log_sd += self._spacing * (rng.random() - 0.5)
        precisions = self._values + np.exp(-2 * log_sd)
        return mean + self._vectors @ rng.normal(b / precisions, precisions**-0.5), mean, log_sd


def split(layout: Layout, states: Array) -> list[Array]:
    """Return the points, the other factors' m, and the logs of their sds."""
    return np.split(states, [layout.size, layout.size + len(layout.others)], axis=-1)


def _covering(cubic: Cubic) -> tuple[Array, Array]:
    """Return the slope and the bend of a quadratic whose draws cover the cubic's posterior.

    The third order moves the mean from the mode. An axis with much of it, as that of a rare column,
    also has a long tail. It is widened, since weights can only thin out what has been drawn.
    """
    squares = cubic.second**2
    skews = np.maximum(squares.sum(axis=0), squares.sum(axis=1))
    widths = (1 + _WIDENING * (skews - _MILD).clip(0)).clip(max=_WIDEST**2) ** 0.5
    bend, shift = cubic.bend / np.outer(widths, widths), cubic.second.sum(axis=0).clip(-1, 1)
    return cubic.slope + shift - (cubic.bend - bend) @ shift, bend


class Quadratic:
    """The log likelihood by the point itself, and one draw of all that a walker holds."""

    def __init__(self, layout: Layout, cubic: Cubic) -> None:
        self._layout, self._cubic = layout, cubic
        inverse, own = np.linalg.inv(cubic.axes) * ~cubic.tails.held[:, None], layout.covariance
        slope, bend = _covering(cubic)
        self._slope, self._curvature = inverse @ slope, inverse @ bend @ inverse.T
        self._random = {}
        for k, (block, span) in enumerate(zip(layout.others, layout.spans, strict=True)):
            if not block.fixed:
                of_pin = block.pin * np.outer(block.share, block.share)
                self._random[k] = _RandomFactor(block, self._curvature[span, span] + of_pin)
        covariance = np.linalg.inv(cubic.precision[own, own])
        self._strides = layout.entries.strides(cubic.centre[own], covariance)

    def start(self, rowless: Likelihood) -> Start:
        """Return where the chains begin, given a likelihood that has no rows."""
        layout, given, count = self._layout, self._layout.start, len(self._layout.others)
        coef = np.concatenate([self._cubic.centre, np.zeros(count), np.log(layout.first_sds)])
        score = self._slope + self._curvature @ self._cubic.centre
        return Start(
            rowless._replace(
                errors=NORMAL, total=0.0, added_score=score, added_curvature=self._curvature
            ),
            layout.extended(given.prior, len(coef)),
            coef,
            block_diag(self._cubic.precision, 1e4 * np.eye(2 * count)),
            weak=given.weak and layout.extended(given.weak, len(coef)),
            move=functools.partial(_QuadraticMove, quadratic=self),
        )

    def at(self, points: Array) -> Array:
        """Return the log likelihood at each point."""
        steps = points - self._cubic.centre
        value = ((self._slope - steps @ self._curvature / 2) * steps).sum(axis=-1)
        return value - self._cubic.tails.expected_rows(points)

    def _slope_at(self, point: Array) -> Array:
        return self._slope - self._curvature @ (point - self._cubic.centre)

    def update(self, walker: Walker, prior: Prior, rng: np.random.Generator) -> Array:
        """Return a walker's next coefficients. Its prior variances change in place."""
        layout = self._layout
        point, means, log_sds = split(layout, walker.point.coef.copy())
        linear, of_effects = slice(layout.effects.stop), layout.effects_precision(np.exp(log_sds))
        slope = (self._slope_at(point) - of_effects @ point)[linear]
        curvature = self._curvature[linear, linear] + of_effects[linear, linear]
        tails, variances = self._cubic.tails, (walker.precision, walker.overall)
        likelihood = curvature, slope, tails.offsets, tails.directions
        point = _sweeps(*likelihood, prior, point, *variances, rng)

        for k, factor in self._random.items():
            block, span = layout.others[k], layout.spans[k]
            slope = self._slope_at(point)[span] - block.pin * block.share * (
                block.share @ point[span]
            )
            point[span], means[k], log_sds[k] = factor.drawn(point[span], slope, log_sds[k], rng)
        if len(layout.entries):
            own = layout.covariance
            given = self._slope_at(point)[own], self._curvature[own, own]
            point[own] = layout.entries.drawn(point[own], *given, self._strides, rng)
        return np.concatenate([point, means, log_sds])


class _QuadraticMove(DenseMove):
    """emcee's move for those steps, which need no tuning."""

    def __init__(self, *arguments: Any, quadratic: Quadratic) -> None:
        super().__init__(*arguments)
        self._quadratic = quadratic

    def walk(self, walker: Walker, pace: Pace, rng: np.random.Generator, path: Array) -> float:
        """Update one walker and fill in its `path`. No step reads its likelihood's old value."""
        for k in range(len(path)):
            path[k] = coef = self._quadratic.update(walker, self.prior, rng)
            walker.point = walker.point._replace(coef=coef)
        return 1.0
