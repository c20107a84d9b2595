"""The move of LL-LS with group effects: those given the coefficients, and then the reverse."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._shared.numeric import Array
from ..dense.move import DenseMove
from ..dense.sweep import Pace
from ..density.likelihood import evaluate
from ..density.target import Likelihood, Prior, Walker, start_of_variances
from .covariance import restore_means
from .levels import Block, Level, by_row, pack, unpack
from .steps import EffectSteps, Grouped


@dataclass
class GroupedWalker(Walker):
    """A walker with its effects, and the likelihood of the coefficients given them."""

    levels: list[Level]
    likelihood: Likelihood


def conditional(lik: Likelihood, blocks: list[Block], levels: list[Level]) -> Likelihood:
    """Return the likelihood of the coefficients given the effects, with those effects' prior."""
    p = lik.x.shape[1]
    added_score, added_curvature = np.zeros(p), np.zeros((p, p))
    for block, level in zip(blocks, levels, strict=True):
        if not block.on_scale:
            responses, columns, weights = level.prior_rows(block)
            weighted = columns.T * weights
            added_score += weighted @ responses
            added_curvature += weighted @ columns
    if any(block.on_scale for block in blocks):
        lik = lik._replace(stretch=by_row(blocks, levels, on_scale=True))
    y = lik.y - by_row(blocks, levels, on_scale=False)
    return lik._replace(y=y, added_score=added_score, added_curvature=added_curvature)


class GroupedMove(DenseMove):
    """Sweep over each factor's effects, their mean and variance, and then the coefficients."""

    # Nearly half a turn sends the coefficients across their mean given the effects. Where the two
    # depend on each other, as the errors' shape does, that doubles the pace of their joint walk.
    distance = 2.6
    kernel_draws = 1

    def __init__(
        self,
        likelihood: Likelihood,
        prior: Prior,
        metric: Array,
        rngs: list[np.random.Generator],
        sweeps: int,
        joint: bool,
        blocks: list[Block],
    ) -> None:
        super().__init__(likelihood, prior, metric, rngs, 1, joint)
        self.blocks, self._proposals, self._p = blocks, sweeps, likelihood.x.shape[1]
        self.effects = EffectSteps(likelihood, blocks)

    def walker_at(self, coords: Array) -> GroupedWalker:
        """Return the walker that stands at these coordinates."""
        size, levels = len(self.prior.mean), unpack(self.blocks, coords)
        lik = conditional(self.likelihood, self.blocks, levels)
        point = evaluate(lik, coords[:size].copy(), 0, self._rows)
        plain = Walker.at(point, self.prior, coords[: size + len(start_of_variances(self.prior))])
        return GroupedWalker(plain.point, plain.precision, plain.overall, levels, lik)

    def describe(self, walkers: list[GroupedWalker]) -> tuple[Array, Array]:  # type: ignore[override]
        """Return the walkers' coordinates and their log posterior densities."""
        coords, log_prob = super().describe(list(walkers))
        for k, walker in enumerate(walkers):
            lik, xi = walker.likelihood, walker.point.coef[: self._p]
            log_prob[k] -= xi @ (
                lik.added_score - lik.added_curvature @ xi / 2
            )  # the levels' prior has it too
            for block, level in zip(self.blocks, walker.levels, strict=True):
                log_prob[k] += level.log_prior(block, xi)
        return np.hstack([coords, [pack(each.levels) for each in walkers]]), log_prob

    def likelihood_of(self, walker: Walker) -> Likelihood:
        """Return the likelihood of the coefficients given a walker's effects."""
        assert isinstance(walker, GroupedWalker)
        return walker.likelihood

    def walk(self, walker: Walker, pace: Pace, rng: np.random.Generator, path: Array) -> float:
        """Update one walker in place, and return its mean chance of acceptance."""
        assert isinstance(walker, GroupedWalker)
        chances = 0.0
        for _ in range(self._proposals):
            state = Grouped(walker.likelihood, walker.point.coef, self.blocks, walker.levels)
            self.effects.update(state, rng)
            walker.likelihood = conditional(self.likelihood, self.blocks, walker.levels)
            walker.point = evaluate(walker.likelihood, walker.point.coef, 0, self._rows)
            chances += super().walk(walker, pace, rng, path)
            restore_means(self.blocks, walker.levels, walker.point.coef[: self._p], rng)
        return chances / self._proposals

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return the coefficients and each factor's sd, and the effects about a typical group's."""
        return self.effects.record(coords, len(self.prior.mean))
