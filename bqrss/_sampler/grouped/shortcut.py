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
from ..density.curvature import axes_of, evaluations, from_falls
from ..density.target import Likelihood, Prior
from ..mode import maximise
from ..problem import Problem
from ..start import Start, prepare
from .levels import Block
from .marginal import EffectsPosterior, Marginal

_CHECKS = 40  # draws at which the error is measured
_ROUNDS = 3  # each from the last one's mode, with finer nodes; the exact chains cost far more
_FLATTEST = 0.01  # the least curvature over that expected; under it the steps were too short
_MOST_COEFFICIENTS = 100  # each costs 130 passes over the rows, and the exact chains 40,000
_QUANTILES = 256  # that stand for an effect's posterior
_NEAR = 0.1  # the squared distance from the mode, in sds, at which the quadratic may be taken
_ASIDE = 3.0  # sds from a saddle, at which the climbs to its two sides begin
_FURTHEST = 15.0  # sds from the mode, past which a chain has run off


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
    """Return the posterior mode and about the curvature, given a start and a guess of that.

    The marginal posterior is the wider one, and a first round of steps finds out how wide. Short
    groups say little of the errors' skew, so symmetric errors may be a saddle between two modes.
    """

    def objective(point: Array) -> tuple[float, Array]:
        found, pull = marginal.posterior(point), prior.precision * (point - prior.mean)
        value = found.log_likelihood - pull @ (point - prior.mean) / 2
        return value, marginal.gradient(point, found) - pull

    of_prior = np.diag(prior.precision)
    axes = axes_of(metric + of_prior)
    gradients = _along(marginal, np.vstack([coef, coef + axes]))[0]
    falls, starts = gradients[0] - gradients[1:], [coef]
    if (found := from_falls(falls, axes)) is not None:
        metric, whitened = found, (falls + axes @ of_prior) @ axes.T
        bends, directions = np.linalg.eigh(whitened + whitened.T)
        if bends[0] < 0:
            starts = [coef + side * directions[:, 0] @ axes for side in (-_ASIDE, _ASIDE)]
    inverse = np.linalg.inv(metric + of_prior)
    summits = (maximise(objective, each, inverse, _NEAR) for each in starts)
    return max(summits, key=lambda summit: summit[1])[0], metric


def _with_constant(
    marginal: Marginal, points: Array, axes: Array, gradients: Array, most: float
) -> Likelihood:
    """Return a quadratic, beside the share of the errors' normalising constant that suits it best.

    That constant is exact and costs nothing. It has the skew in the posterior of a tail with few
    rows, unless the effects' integrals undo that. The gradients' second differences show how far.
    The share is at most `most`.
    """
    constant = marginal.without_rows()
    own = evaluations(constant, points)[1]
    of_all, of_constant = (
        ((each[1 : 1 + len(axes)] + each[1 + len(axes) :] - 2 * each[0]) @ axes.T).ravel()
        for each in (gradients, own)
    )
    share = float(np.clip(of_all @ of_constant / (of_constant @ of_constant + 1e-12), 0, most))
    kept = constant._replace(total=share * constant.total)
    return with_quadratic(kept, points[0], axes, gradients - share * own)


def _ran_off(coef: Array, quadratic: Start) -> bool:
    """Say whether any draw is far out, where the constant and the quadratic may have no bound."""
    axes = axes_of(quadratic.metric + np.diag((quadratic.weak or quadratic.prior).precision))
    return not (np.abs(coef - quadratic.coef) < _FURTHEST * np.linalg.norm(axes, axis=0)).all()


def _quadratic(
    marginal: Marginal, start: Start, centre: Array, metric: Array, most: float
) -> Start | None:
    """Return a start on the quadratic over one sd about `centre`, or None if it has no maximum."""
    of_prior = np.diag((start.weak or start.prior).precision)
    axes = axes_of(metric + of_prior)
    points = np.vstack([centre, centre + axes, centre - axes])
    gradients, means = _along(marginal, points)
    if not np.isfinite(gradients).all():
        return None
    metric = with_quadratic(marginal.likelihood, centre, axes, gradients).added_curvature
    if np.linalg.eigvalsh(axes @ (metric + of_prior) @ axes.T)[0] < _FLATTEST:
        return None
    lik = _with_constant(marginal, points, axes, gradients, most)
    ahead, behind = np.split(means[1:], 2)
    slopes = np.linalg.solve(axes, (ahead - behind) / 2)
    effects = _EffectsGivenCoef.of(marginal.finer(), centre, slopes)
    move = functools.partial(_MarginalMove, effects=effects)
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
    centre, metric, most = start.coef, start.metric, 1.0
    for attempt in range(_ROUNDS):
        marginal = marginal.finer() if attempt else marginal
        centre, metric = _mode(marginal, start.weak or start.prior, centre, metric)
        marginal = marginal.centred(centre)
        if (quadratic := _quadratic(marginal, start, centre, metric, most)) is None:
            continue
        chain, trace = run.sample(prepare(problem, quadratic, settings, rng), settings, runtime)
        coef = chain.coef[:, : len(centre)]
        if _ran_off(coef, quadratic):
            most /= 2
            continue
        points = coef[:: max(len(coef) // _CHECKS, 1)].copy()
        exact = np.array([marginal.finer().posterior(point).log_likelihood for point in points])
        error = error_sd(exact, quadratic.likelihood, points)
        if error <= SHORTCUT_TOLERANCE:
            words = f"quadratic log likelihood with the effects integrated out ({checked(error)})"
            return chain, trace, words
    return None
