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
from ..._shared.numeric import Array, gram, standardiser
from ..density.blocked import by_column, pad
from ..density.target import Likelihood
from ..problem import Problem
from ..run import Chain
from ..start import Start
from .levels import Block, Level
from .move import conditional

_FLAT = 1e3  # the prior sd of fixed effects, in sds of the response


@dataclass(frozen=True)
class FirstFit:
    """A linear mixed model with normal errors of one variance, in the user's units.

    Attributes
    ----------
    penalties : list of float
        For each factor, the errors' variance over its effects'; 0 if those are fixed.
    effects : list of array
        One draw of the effects. What their mean leaves would be too narrow, and too near to normal.
    """

    penalties: list[float]
    effects: list[Array]
    variance: float

    @classmethod
    def of(cls, design: Design, location: Matrix, rng: np.random.Generator) -> FirstFit:
        """Alternate generalised least squares with MacKay's update of the variances."""
        factors, w = design.groups, design.dependence.likelihood
        centre, spread = standardiser(location.x, w, location.intercept)
        shift = 0.0 if location.intercept is None else np.average(design.response.values, weights=w)
        data = np.column_stack([(location.x - centre) / spread, design.response.values - shift])
        of_groups = [design.dependence.of_groups(factor) for factor in factors]
        sizes = [np.bincount(factor.codes, w) for factor in factors]
        rows = [size / weights for size, weights in zip(sizes, of_groups, strict=True)]
        penalties = [0.0 if factor.fixed else 1.0 for factor in factors]
        for _ in range(1 if all(factor.fixed for factor in factors) else 6):
            effects, squares = _mixed_fit(factors, data, w, _by_group(design, penalties))
            used = [v @ (n / (n + k)) for v, n, k in zip(of_groups, rows, penalties, strict=True)]
            variance = squares / max(w.sum() - sum(used), 0.1 * w.sum())
            variance = max(variance, 1e-12 * design.response.values.var())
            penalties = [
                0.0 if factor.fixed else min(variance * count / (weights @ u**2 + 1e-300), 1e3)
                for factor, count, weights, u in zip(factors, used, of_groups, effects, strict=True)
            ]
        drawn = [
            rng.normal(u, np.sqrt(variance / (n + k)))
            for u, n, k in zip(effects, rows, penalties, strict=True)
        ]
        if location.intercept is not None:
            drawn = [u - np.average(u, weights=size) for u, size in zip(drawn, sizes, strict=True)]
        return cls(penalties, drawn, float(variance))

    def remove(self, design: Design) -> Design:
        """Return the design with the effects taken from its response."""
        by_row = groups.spread_over_rows(design.groups, self.effects)
        return replace(design, response=design.response.less(by_row))


def _by_group(design: Design, penalties: list[float]) -> list[Penalty]:
    """Return each factor's penalty for each of its groups, which counts as much as the group."""
    pairs = zip(design.groups, penalties, strict=True)
    return [
        Penalty(design.dependence.of_groups(factor), np.sqrt([[penalty]]))
        for factor, penalty in pairs
    ]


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


def _block(problem: Problem, factor: Factor, slopes: Array, on_scale: bool) -> Block:
    w = problem.design.dependence.likelihood
    share, unit = np.bincount(factor.codes, w) / w.sum(), float(problem.spread)
    pinned = problem.location.intercept and not on_scale
    return Block(
        codes=pad(factor.codes).astype(np.int64),
        on_scale=on_scale,
        fixed=factor.fixed,
        width=1.0 if on_scale else _FLAT * unit if factor.fixed else 5 * unit,
        slopes=np.ascontiguousarray(slopes - share @ slopes if pinned else slopes),
        share=share,
        pin=float(w.sum() * len(factor) ** 0.5) if pinned else 0.0,
        mean_precision=(_FLAT * unit) ** -2 if pinned else 1e12,
        weights=problem.design.dependence.of_groups(factor),
    )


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
        flat = by_column(x, n).T
        flat[:, : problem.location.intercept] = 0
        penalties = _by_group(problem.design, first.penalties)
        slopes = groups.fit(factors, flat, problem.design.dependence.likelihood, penalties)
        for factor, b, u, penalty in zip(
            factors, slopes, first.effects, first.penalties, strict=True
        ):
            block, u = _block(problem, factor, b, on_scale=False), u / problem.unit
            x -= block.slopes[block.codes].transpose(0, 2, 1)
            y = y + u[block.codes]
            variance = first.variance / problem.unit**2 / penalty if penalty else block.width**2
            blocks.append(block)
            levels.append(Level(u + block.slopes @ xi, 0.0, variance))
    for factor, _ in problem.factors[len(factors) :]:
        blocks.append(_block(problem, factor, np.zeros((len(factor), p)), on_scale=True))
        levels.append(Level(np.zeros(len(factor)), 0.0, 0.05))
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
    found, start, sds = [], 0, problem.group_sds(chain.coef).T
    for (factor, on_scale), unit, sd in zip(problem.factors, problem.group_units, sds, strict=True):
        draws, start = chain.effects[:, start : start + len(factor)], start + len(factor)
        draws *= unit
        found.append(Effects(factor, on_scale, draws, sd[:, None, None]))
    return tuple(found)
