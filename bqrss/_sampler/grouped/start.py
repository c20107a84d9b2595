"""Group effects in LL-LS: a first estimate, the sampler's blocks, and the draws that it gives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._design.design import Design
from ..._design.matrix.terms import Matrix
from ..._design.sampling import groups
from ..._design.sampling.group_matrix import Penalty
from ..._design.sampling.groups import Factor
from ..._posterior.effects import Effects
from ..._shared.numeric import Array, gram, matrix_power, standardiser
from ..density.blocked import by_column, pad
from ..density.target import Likelihood
from ..problem import Problem
from ..run import Chain
from ..start import Start
from .levels import Block, Level
from .move import conditional

_MOST_PENALTY = 1e3
_FLAT = 1e3  # the prior sd of fixed effects, in sds of the response


@dataclass(frozen=True)
class FirstFit:
    """A linear mixed model with normal errors of one variance, in the user's units.

    Attributes
    ----------
    penalties : list of Penalty
        For each factor, the errors' variance over its effects' covariance; 0 if those are fixed.
    effects : list of array
        One draw of the effects. What their mean leaves would be too narrow, and too near to normal.
    """

    penalties: list[Penalty]
    effects: list[Array]
    variance: float

    @classmethod
    def of(cls, design: Design, location: Matrix, rng: np.random.Generator) -> FirstFit:
        """Alternate generalised least squares with MacKay's update of the variances."""
        factors, w = design.groups, design.dependence.likelihood
        centre, spread = standardiser(location.x, w, location.intercept)
        shift = 0.0 if location.intercept is None else np.average(design.response.values, weights=w)
        data = np.column_stack([(location.x - centre) / spread, design.response.values - shift])
        grams = [factor.z.grams(w) for factor in factors]
        penalties = [
            Penalty(design.dependence.of_groups(each), np.eye(each.per_group) * (not each.fixed))
            for each in factors
        ]
        for _ in range(1 if all(factor.fixed for factor in factors) else 6):
            effects, squares = _mixed_fit(factors, data, w, penalties)
            hats = list(map(Penalty.hat, penalties, grams))
            variance = squares / max(w.sum() - sum(map(np.trace, hats)), 0.1 * w.sum())
            variance = max(variance, 1e-12 * design.response.values.var())
            penalties = [
                penalty if factor.fixed else _updated(penalty, factor, hat, u / np.sqrt(variance))
                for factor, penalty, hat, u in zip(factors, penalties, hats, effects, strict=True)
            ]
        drawn = []
        for factor, penalty, own, u in zip(factors, penalties, grams, effects, strict=True):
            precisions = (own + penalty.blocks) / (variance * penalty.weights[:, None, None])
            noise = rng.standard_normal((len(factor), factor.per_group, 1))
            u = u + (matrix_power(precisions, -0.5) @ noise).ravel()
            if location.intercept is not None and factor.has_constant:
                u[:: factor.per_group] -= np.average(u[:: factor.per_group], weights=own[:, 0, 0])
            drawn.append(u)
        return cls(penalties, drawn, float(variance))

    def remove(self, design: Design) -> Design:
        """Return the design with the effects taken from its response."""
        by_row = groups.spread_over_rows(design.groups, self.effects)
        return replace(design, response=design.response.less(by_row))


def _updated(penalty: Penalty, factor: Factor, hat: Array, effects: Array) -> Penalty:
    """Return MacKay's update: the effects' squares over their degrees of freedom, as matrices."""
    root, inverse = penalty.root, np.linalg.inv(penalty.root)
    standard = penalty.rows(effects[:, None]).reshape(len(factor), -1)
    back = inverse @ matrix_power(root @ hat @ inverse * factor.correlated, -0.5)
    covariance = back @ (standard.T @ standard * factor.correlated) @ back.T
    least = np.eye(factor.per_group) / _MOST_PENALTY
    return penalty._replace(root=matrix_power(covariance + least, -0.5))


def _mixed_fit(
    factors: Sequence[Factor], data: Array, w: Array, penalties: list[Penalty]
) -> tuple[list[Array], float]:
    """Fit the last column on the others and the groups; return the effects and the RSS."""
    fitted = groups.fit(factors, data, w, penalties)
    left = data - groups.spread_over_rows(factors, fitted)
    inner = gram(left, w) + sum(r.T @ r for r in map(Penalty.rows, penalties, fitted))
    ridge = 1e-8 * w.sum() * np.eye(len(inner) - 1)  # fixed effects absorb the intercept
    contrast = np.append(-np.linalg.solve(inner[:-1, :-1] + ridge, inner[:-1, -1]), 1)
    return [each @ contrast for each in fitted], float(w @ (left @ contrast) ** 2)


def _is_pinned(problem: Problem, factor: Factor) -> bool:
    return bool(problem.location.intercept and factor.has_constant)


def _block(problem: Problem, factor: Factor, slopes: Array, on_scale: bool) -> Block:
    w = problem.design.dependence.likelihood
    share, unit = np.bincount(factor.codes, w) / w.sum(), float(problem.spread)
    pinned, slopes = _is_pinned(problem, factor) and not on_scale, slopes.copy()
    if pinned:
        slopes[:: factor.per_group] -= share @ slopes[:: factor.per_group]
    return Block(
        codes=pad(factor.codes).astype(np.int64),
        z=np.stack([pad(column) for column in factor.z.columns.T], axis=1),
        pairs=np.array(factor.pairs, np.int64).reshape(-1, 2),
        on_scale=on_scale,
        fixed=factor.fixed,
        width=1.0 if on_scale else _FLAT * unit if factor.fixed else 5 * unit,
        slopes=slopes,
        share=share,
        pin=float(w.sum() * len(factor) ** 0.5) if pinned else 0.0,
        mean_precision=(_FLAT * unit) ** -2 if pinned else 1e12,
        weights=problem.design.dependence.of_groups(factor),
    )


def _regressions(x: Array, problem: Problem, first: FirstFit) -> list[Array]:
    """Return each factor's B. Where a free m follows the intercept, the regression has one too."""
    factors, w = problem.design.groups, problem.design.dependence.likelihood
    slopes = groups.fit(factors, x, w, first.penalties)
    if not any(_is_pinned(problem, factor) for factor in factors):
        return slopes
    on_constant = np.eye(x.shape[1])[0]
    if not any(factor.fixed for factor in factors):  # whose effects would be free already
        left = w * (x[:, 0] - groups.spread_over_rows(factors, [b[:, 0] for b in slopes]))
        on_constant = left @ x / (left @ x[:, 0])
    return [b - np.outer(b[:, 0], on_constant) for b in slopes]


def with_effects(
    lik: Likelihood, xi: Array, problem: Problem, first: FirstFit | None
) -> tuple[Likelihood, list[Block], list[Level]]:
    """Return the likelihood, the factors and their first effects as the sampler holds them.

    `problem` is that of `first.remove`, and `xi` is where the location begins.
    """
    factors, n = problem.design.groups, problem.design.nobs
    x, y, p = lik.x.copy() if first else lik.x, lik.y, lik.x.shape[1]
    blocks, levels = [], []
    if first:
        slopes = _regressions(by_column(x, n).T, problem, first)
        for factor, b, u, penalty in zip(
            factors, slopes, first.effects, first.penalties, strict=True
        ):
            block, u = _block(problem, factor, b, on_scale=False), u / problem.unit
            for j in range(p):
                x[:, j] -= block.times(block.slopes[:, j].copy())
            y = y + block.times(u)
            variance = np.full(factor.per_group, block.width**2)
            if not factor.fixed:
                ratios = (np.linalg.inv(penalty.root) ** 2).sum(axis=0)
                variance = first.variance / problem.unit**2 * ratios
            blocks.append(block)
            levels.append(Level(u + block.slopes @ xi, 0.0, variance, np.eye(len(variance))))
    for factor, _ in problem.factors[len(factors) :]:
        blocks.append(_block(problem, factor, np.zeros((len(factor), p)), on_scale=True))
        levels.append(Level(np.zeros(len(factor)), 0.0, np.array([0.05]), np.eye(1)))
    return lik._replace(x=x, y=y), blocks, levels


def extend(start: Start, problem: Problem, first: FirstFit | None) -> Start:
    """Add the effects to where the chains begin."""
    xi = start.coef[: problem.location.size]
    lik, blocks, levels = with_effects(start.likelihood, xi, problem, first)
    assert start.metric_at is not None
    metric = start.metric_at(conditional(lik, blocks, levels), start.coef)
    return replace(start, likelihood=lik, metric=metric, blocks=blocks, levels=levels)


def effects_of(problem: Problem, chain: Chain) -> tuple[Effects, ...]:
    """Return the sampler's draws of the effects, which are turned to the user's units in place."""
    found, start, sds = [], 0, problem.group_sds(chain.coef)
    for (factor, on_scale), unit, sd in zip(problem.factors, problem.group_units, sds, strict=True):
        draws, start = chain.effects[:, start : start + factor.size], start + factor.size
        draws *= unit
        found.append(Effects(factor, on_scale, draws, sd))
    return tuple(found)
