"""With many rows and one factor's fixed effects, chains that never visit the rows.

They sample a quadratic in place of the `Marginal` likelihood, which is checked as in `condensed`.
The check has a finer and wider quadrature, so it measures that error too. Each draw then gets its
effects from their posterior given the coefficients.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._posterior.diagnostics import Trace
from ..._shared.constants import SHORTCUT_TOLERANCE
from ..._shared.numeric import Array, moments
from ..._shared.runtime import Runtime
from .. import run
from ..condensed import checked, error_sd, with_quadratic
from ..dense.move import DenseMove
from ..density.curvature import axes_of, from_falls
from ..density.target import Prior
from ..mode import maximise
from ..problem import Problem
from ..start import Start, prepare
from .levels import Block
from .marginal import EffectsPosterior, Marginal

_CHECKS = 40  # draws at which the error is measured
_FLATTEST = 0.01  # the least curvature over that expected; under it the steps were too short
_MOST_COEFFICIENTS = 100  # each costs 130 passes over the rows, and the exact chains 40,000
_QUANTILES = 256  # that stand for an effect's posterior
_NEAR = 0.1  # the squared distance from the mode, in sds, at which the quadratic may be taken


@dataclass(frozen=True)
class _EffectsGivenCoef:
    """u = quantile + (coef - centre) @ slopes, for one of the `quantiles` as (group, rank)."""

    block: Block
    centre: Array
    slopes: Array
    quantiles: Array
    gain: Array

    @classmethod
    def of(cls, marginal: Marginal, centre: Array, slopes: Array) -> _EffectsGivenCoef:
        found, block = marginal.posterior(centre), marginal.block
        gain = marginal.pin * block.share * found.variance
        return cls(block, centre, slopes, _quantiles(found), gain)

    def drawn(self, coef: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Return what `EffectSteps.record` does. The pin takes back the `gain` of share'u."""
        block, groups = self.block, len(self.quantiles)
        ranks = rng.integers(_QUANTILES, size=(len(coef), groups), dtype=np.uint8)
        held = self.quantiles.take(ranks + _QUANTILES * np.arange(groups))
        held += (coef - self.centre) @ self.slopes
        held -= np.outer(held @ block.share, self.gain)
        effects = held - coef[:, : block.slopes.shape[1]] @ block.slopes.T
        typical = effects @ block.share
        summaries = np.column_stack([coef, moments(effects.T, block.weights)[1]])
        summaries[:, 0] += typical * bool(block.pin)
        return summaries, effects - typical[:, None]


def _quantiles(found: EffectsPosterior) -> Array:
    """Return evenly spaced quantiles of each effect, with exactly its mean and variance."""
    levels = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    below = found.chances.cumsum(axis=0) - found.chances / 2
    values = np.array([np.interp(levels, *own) for own in zip(below.T, found.nodes.T, strict=True)])
    values -= values.mean(axis=1, keepdims=True)
    stretch = np.sqrt(found.variance / values.var(axis=1))
    return found.mean[:, None] + stretch[:, None] * values


class _MarginalMove(DenseMove):
    """The dense move, whose draws are recorded with effects."""

    def __init__(self, *arguments: Any, effects: _EffectsGivenCoef) -> None:
        super().__init__(*arguments)
        self._effects = effects

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return the coefficients and the effects' sd, and the effects about a typical group's."""
        return self._effects.drawn(super().record(coords)[0], self.rngs[0])


def _along(marginal: Marginal, points: Array) -> tuple[Array, Array]:
    """Return the gradient and the mean effects at each point."""
    gradients, means = [], []
    for point in points:
        found = marginal.posterior(point)
        gradients.append(marginal.gradient(point, found))
        means.append(found.mean)
    return np.array(gradients), np.array(means)


def _mode(marginal: Marginal, prior: Prior, coef: Array, metric: Array) -> tuple[Array, Array]:
    """Return the posterior mode and about the curvature, given a start and that given the effects.

    The marginal posterior is the wider one, and a first round of steps finds out how wide.
    """

    def objective(point: Array) -> tuple[float, Array]:
        found, pull = marginal.posterior(point), prior.precision * (point - prior.mean)
        value = found.log_likelihood - pull @ (point - prior.mean) / 2
        return value, marginal.gradient(point, found) - pull

    axes = axes_of(metric + np.diag(prior.precision))
    gradients = _along(marginal, np.vstack([coef, coef + axes]))[0]
    found = from_falls(gradients[0] - gradients[1:], axes)
    metric = metric if found is None else found
    inverse = np.linalg.inv(metric + np.diag(prior.precision))
    return maximise(objective, coef, inverse, _NEAR)[0], metric


def _quadratic(marginal: Marginal, start: Start, centre: Array, metric: Array) -> Start | None:
    """Return a start on the quadratic over one sd about `centre`, or None if it has no maximum."""
    of_prior = np.diag((start.weak or start.prior).precision)
    axes = axes_of(metric + of_prior)
    gradients, means = _along(marginal, np.vstack([centre, centre + axes, centre - axes]))
    if not np.isfinite(gradients).all():
        return None
    lik = with_quadratic(marginal.without_rows()._replace(total=0.0), centre, axes, gradients)
    if np.linalg.eigvalsh(axes @ (lik.added_curvature + of_prior) @ axes.T)[0] < _FLATTEST:
        return None
    ahead, behind = np.split(means[1:], 2)
    slopes = np.linalg.solve(axes, (ahead - behind) / 2)
    effects = _EffectsGivenCoef.of(marginal.finer(), centre, slopes)
    move = functools.partial(_MarginalMove, effects=effects)
    metric = lik.added_curvature
    return Start(lik, start.prior, centre, metric, joint=True, weak=start.weak, move=move)


def applies(start: Start) -> bool:
    """Say whether the shortcut can serve. A censored group's integral may have no bound."""
    one_fixed = len(start.blocks) == 1 and start.blocks[0].fixed
    return one_fixed and start.likelihood.bounds is None and len(start.coef) <= _MOST_COEFFICIENTS


@np.errstate(all="ignore")  # what goes wrong fails the check
def sample(
    problem: Problem, start: Start, settings: Any, rng: np.random.Generator, runtime: Runtime
) -> tuple[run.Chain, Trace, str] | None:
    """Return what `run.sample` does and the approximation in words, or None if it fails a check."""
    (block,), (level,) = start.blocks, start.levels
    marginal = Marginal.of(start.likelihood, block, level.held, start.coef, runtime)
    centre, metric = _mode(marginal, start.weak or start.prior, start.coef, start.metric)
    for _ in range(2):  # the second is taken over the first one's posterior
        marginal = marginal.centred(centre)
        if (quadratic := _quadratic(marginal, start, centre, metric)) is None:
            break
        chain, trace = run.sample(prepare(problem, quadratic, settings, rng), settings, runtime)
        coef = chain.coef[:, : len(centre)]
        points = coef[:: max(len(coef) // _CHECKS, 1)].copy()
        exact = np.array([marginal.finer().posterior(point).log_likelihood for point in points])
        error = error_sd(exact, quadratic.likelihood, points)
        if error <= SHORTCUT_TOLERANCE:
            words = f"quadratic log likelihood with the effects integrated out ({checked(error)})"
            return chain, trace, words
        centre, metric = coef.mean(axis=0), quadratic.metric
    return None
