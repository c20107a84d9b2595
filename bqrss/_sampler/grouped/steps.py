"""The steps that move group effects and their distribution, given the coefficients."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from ..._posterior import logspline
from ..._shared.numeric import Array
from ..density.target import SPLINE, Likelihood
from . import covariance
from .convention import Convention
from .levels import Block, Level, Overlap, unpack
from .long_groups import step_in_pairs
from .rows import Standing, draw_effects, group_terms, take_stand

# The share of an effect that each proposal keeps. Flexible errors need short steps as well as long,
# and a negative share crosses the mean, as a long trajectory does.
_MEMORIES = np.array([0.0, 0.5, 0.0, -0.5])
# A proposal takes the errors for normal ones. If theirs is k times the information, its Newton step
# is k times too long. So each proposal goes at most so many times the right length.
_REACHES = np.array([np.inf, 1.0, 4.0, 8.0])
_LONG = 100  # with so many rows in a group, its effect is nearly Gaussian under any errors


class Grouped(NamedTuple):
    """One walker: its likelihood given its effects, its coefficients, and each factor's state."""

    likelihood: Likelihood
    coef: Array
    blocks: list[Block]
    levels: list[Level]

    @property
    def xi(self) -> Array:
        """The location's coefficients."""
        return self.coef[: self.likelihood.x.shape[1]]

    def shift(self, factor: int, step: Array) -> None:
        """Move a factor's effects, and the rows with them. The pull on xi is left as it was."""
        block = self.blocks[factor]
        self.levels[factor].held += step.ravel()
        if block.on_scale:
            self.likelihood.stretch[:] += block.times(step)
        else:
            self.likelihood.y[:] -= block.times(step)


class EffectSteps:
    """The steps for one model's factors. A factor is named by its place among the blocks."""

    def __init__(self, likelihood: Likelihood, blocks: list[Block]) -> None:
        self._blocks, self._now = blocks, Standing.of(likelihood)
        places = [k for k, block in enumerate(blocks) if not block.on_scale]
        self._overlaps: list[Overlap] = []
        free: list[Overlap] = []
        for a, b in itertools.combinations(places, 2):
            overlap = Overlap.of(blocks, (a, b), likelihood.w)
            (free if blocks[a].fixed and blocks[b].fixed else self._overlaps).append(overlap)
        self._convention = Convention(blocks, free)

    @np.errstate(over="ignore", invalid="ignore")  # such proposals are rejected
    def update(self, state: Grouped, rng: np.random.Generator) -> None:
        """Move all of a walker's effects, in place."""
        for overlap in self._overlaps:
            for columns in overlap.shared:
                _trade(state, overlap, columns, rng)
        for factor, block in enumerate(state.blocks):
            if not block.fixed:
                covariance.draw(block, state.levels[factor], state.xi, rng)
                self._rescale(state, factor, rng)
            self._draw_effects(state, factor, rng)

    def _draw_effects(self, state: Grouped, factor: int, rng: np.random.Generator) -> None:
        lik, block, level = state.likelihood, state.blocks[factor], state.levels[factor]
        long, flexible = lik.total > _LONG * level.held.size, lik.errors == SPLINE
        sharpness = _sharpness(lik, state.coef) if flexible and not block.on_scale else 1.0
        memories = np.maximum(_MEMORIES, 1 - _REACHES / sharpness)
        if long or not (flexible or block.on_scale):
            memories = np.array([1 - 1 / sharpness])
        if long and flexible and block.pin:
            given = level.deviations(block, state.xi), level.precision, sharpness
            state.shift(factor, step_in_pairs(lik, state.coef, block, *given, self._now, rng))
        start = level.deviations(block, state.xi)
        prior = level.precision, block.share @ block.by_group(level.held)[:, 0]
        step = draw_effects(lik, state.coef, block, start, *prior, memories, self._now, rng)
        state.shift(factor, step)

    def _rescale(self, state: Grouped, factor: int, rng: np.random.Generator) -> None:
        """Stretch and turn the covariance together with the effects."""
        lik, coef, block = state.likelihood, state.coef, state.blocks[factor]
        information = take_stand(lik, coef, block, self._now)

        def log_likelihood(step: Array) -> float:
            return float(group_terms(lik, coef, block, step, self._now)[0].sum())

        moving = covariance.WithEffects(block, state.levels[factor], state.xi, log_likelihood)
        state.shift(factor, moving.walk(information, rng))

    def record(self, coords: Array, size: int) -> tuple[Array, Array]:
        """Return `size` coefficients and each factor's sd, and the effects about a typical one."""
        summaries, effects = [], []
        for each in coords:
            coef, levels = each[:size].copy(), unpack(self._blocks, each)
            own = []
            for block, level in zip(self._blocks, levels, strict=True):
                u = level.held - block.slopes @ each[: block.slopes.shape[1]]
                typical = block.share @ u if block.fixed else level.mean
                if block.pin:
                    coef[0] += typical
                u[:: block.per_group] -= typical
                own.append(u)
            own = self._convention.apply(own)
            summaries.append(np.concatenate([coef, *map(Level.sd, levels, self._blocks, own)]))
            effects.append(np.concatenate(own))
        return np.array(summaries), np.array(effects)


def _sharpness(lik: Likelihood, coef: Array) -> float:
    """Return the flexible errors' information on their location, or the normal's 1 if less."""
    theta = coef[-len(lik.knots) :]
    heights = theta @ lik.basis
    masses = lik.quadrature * np.exp(heights - heights.max())
    squares = logspline.score(lik.knots, theta, np.sinh(lik.nodes)) ** 2
    return max(float(masses @ squares / masses.sum()), 1.0)


def _trade(
    state: Grouped, overlap: Overlap, columns: tuple[int, int], rng: np.random.Generator
) -> None:
    """Move one column's effects from one factor to another, as from classes to their school.

    Only the priors resist, so the amounts are Gaussian. Those of intercepts are drawn with a mean
    of 0 over the rows, which leaves both pins where they are.
    """
    sides = list(zip(overlap.places, overlap.parts, columns, (1, -1), strict=True))
    slope, precision, pinned = np.zeros(1), np.zeros(1), False
    for factor, parts, column, sign in sides:
        block, level = state.blocks[factor], state.levels[factor]
        of_prior = level.precision[column]
        slope = slope - sign * np.bincount(parts, level.deviations(block, state.xi) @ of_prior)
        precision = precision + np.bincount(parts) * of_prior[column]
        pinned |= block.pin > 0 and column == 0
    amounts = rng.normal(slope / precision, precision**-0.5)
    if pinned:
        share = np.bincount(parts, block.share)
        amounts -= share / precision * (share @ amounts) / (share @ (share / precision))
    for factor, parts, column, sign in sides:
        step = np.zeros((len(parts), state.blocks[factor].per_group))
        step[:, column] = sign * amounts[parts]
        state.shift(factor, step)
