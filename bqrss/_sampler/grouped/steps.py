"""The steps that move group effects, their means and their variances, given the coefficients."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..._shared.numeric import Array
from ..density.target import SPLINE, Likelihood
from .convention import Convention
from .levels import Block, Level, Overlap, unpack
from .rows import Standing, draw_effects, group_terms, take_stand

# The share of an effect that each proposal keeps. Flexible errors need short steps as well as long,
# and a negative share crosses the mean, as a long trajectory does.
_MEMORIES = np.array([0.0, 0.5, 0.0, -0.5])
_STRETCH = 2.2  # a random walk's best step, in sds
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
        self.levels[factor].held += step
        if block.on_scale:
            self.likelihood.stretch[:] += step.take(block.codes)
        else:
            self.likelihood.y[:] -= step.take(block.codes)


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
            _trade(state, overlap, rng)
        for factor, block in enumerate(state.blocks):
            if not block.fixed:
                _draw_distribution(block, state.levels[factor], state.xi, rng)
                self._rescale(state, factor, rng)
            self._draw_effects(state, factor, rng)

    def _draw_effects(self, state: Grouped, factor: int, rng: np.random.Generator) -> None:
        lik, block, level = state.likelihood, state.blocks[factor], state.levels[factor]
        start = level.deviations(block, state.xi)
        gaussian = lik.total > _LONG * len(start) or (lik.errors != SPLINE and not block.on_scale)
        prior = level.variance, block.share @ level.held
        memories = _MEMORIES[:1] if gaussian else _MEMORIES
        step = draw_effects(lik, state.coef, block, start, *prior, memories, self._now, rng)
        state.shift(factor, step)

    def _rescale(self, state: Grouped, factor: int, rng: np.random.Generator) -> None:
        """Stretch sigma, u and m by one ratio, which frees a small sigma from its own effects.

        sigma takes a symmetric step, as long as the rows' information on it suggests.
        """
        block, level, xi = state.blocks[factor], state.levels[factor], state.xi
        effects = level.held - block.slopes @ xi
        information = take_stand(state.likelihood, state.coef, block, self._now)
        ratio = 1 + _STRETCH * rng.normal() / math.sqrt(information @ effects**2 + 1e-300)
        if not 0 < ratio < 1e100:
            return
        step = (ratio - 1) * effects
        new = Level(level.held + step, ratio * level.mean, ratio**2 * level.variance)
        before = group_terms(state.likelihood, state.coef, block, 0 * step, self._now)[0]
        after = group_terms(state.likelihood, state.coef, block, step, self._now)[0]
        gain = (after - before).sum()
        gain += new.log_prior(block, xi) - level.log_prior(block, xi)
        log_jacobian = block.weights.sum() * math.log(ratio)
        if gain + log_jacobian > -rng.standard_exponential():
            level.mean, level.variance = new.mean, new.variance
            state.shift(factor, step)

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
                own.append(u - typical)
            own = self._convention.apply(own)
            summaries.append(np.append(coef, list(map(Level.sd, levels, self._blocks, own))))
            effects.append(np.concatenate(own))
        return np.array(summaries), np.array(effects)


def _draw_distribution(block: Block, level: Level, xi: Array, rng: np.random.Generator) -> None:
    """Draw m, and then sigma**2 through the half-Cauchy's auxiliary variable."""
    u = level.deviations(block, xi) + level.mean
    count = block.weights.sum()
    precision = count / level.variance + block.mean_precision
    level.mean = rng.normal(block.weights @ u / level.variance / precision, precision**-0.5)
    auxiliary = rng.standard_exponential() / (1 / block.width**2 + 1 / level.variance)
    squares = block.weights @ (u - level.mean) ** 2
    level.variance = (auxiliary + squares / 2) / rng.standard_gamma((count + 1) / 2)


def _trade(state: Grouped, overlap: Overlap, rng: np.random.Generator) -> None:
    """Move effects from one factor to another, as from classes to their school.

    Only the priors resist, so the amounts are Gaussian. They are drawn with a mean of 0 over the
    rows, which leaves both pins where they are.
    """
    sides = list(zip(overlap.places, overlap.parts, (1, -1), strict=True))
    slope, precision = np.zeros(1), np.zeros(1)
    for factor, parts, sign in sides:
        block, level = state.blocks[factor], state.levels[factor]
        totals = np.bincount(parts, level.deviations(block, state.xi))
        slope = slope - sign * totals / level.variance
        precision = precision + np.bincount(parts) / level.variance
    amounts = rng.normal(slope / precision, precision**-0.5)
    share = np.bincount(parts, block.share)
    amounts -= share / precision * (share @ amounts) / (share @ (share / precision))
    for factor, parts, sign in sides:
        state.shift(factor, sign * amounts[parts])
