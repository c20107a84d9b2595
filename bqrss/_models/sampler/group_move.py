"""The move of LL-LS with group effects: those given the coefficients, and then the reverse."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..._numeric import Array
from . import group_target
from .group_convention import Convention
from .group_rows import draw_effects, group_terms
from .group_target import Block, Level, Overlap
from .likelihood import evaluate
from .move import LocationScaleMove
from .sweep import Plan
from .target import SPLINE, Likelihood, Prior, Walker, start_of_variances

# The share of an effect that each proposal keeps. Flexible errors need short steps as well as long,
# and a negative share crosses the mean, as `distance` does.
_MEMORIES = np.array([0.0, 0.5, 0.0, -0.5])
_LONG = 100  # with so many rows in a group, its effect is nearly Gaussian under any errors


@dataclass
class GroupedWalker(Walker):
    """A walker with its effects, and the likelihood of the coefficients given them."""

    levels: list[Level]
    likelihood: Likelihood


def given(t: Likelihood, blocks: list[Block], levels: list[Level]) -> Likelihood:
    """Return the likelihood of the coefficients given the effects, with those effects' prior."""
    p = t.x.shape[1]
    y, stretch, pull, stiffness = t.y, t.stretch, np.zeros(p), np.zeros((p, p))
    for block, level in zip(blocks, levels, strict=True):
        if block.on_scale:
            stretch = level.held.take(block.codes) + (stretch if len(stretch) else 0.0)
        else:
            y = y - level.held.take(block.codes)
            weighted = block.slopes.T * (block.worth / level.variance)
            pull += weighted @ (level.held - level.mean)
            stiffness += weighted @ block.slopes
    return t._replace(y=y, stretch=stretch, pull=pull, stiffness=stiffness)


class GroupedMove(LocationScaleMove):
    """Sweep over each factor's effects, their mean and variance, and then the coefficients."""

    # Nearly half a turn sends the coefficients across their mean given the effects. Where the two
    # depend on each other, as the errors' shape does, that doubles the pace of their joint walk.
    distance = 2.6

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
        self.blocks, self._repeats, self._p = blocks, sweeps, likelihood.x.shape[1]
        # The errors' information over the normal's, by whether it is about their scale.
        self._sharpness = {False: 1.0, True: 1.0}
        places = [k for k, block in enumerate(blocks) if not block.on_scale]
        self._overlaps: list[Overlap] = []
        free: list[Overlap] = []
        for a, b in itertools.combinations(places, 2):
            both_fixed = blocks[a].fixed and blocks[b].fixed
            (free if both_fixed else self._overlaps).append(
                Overlap.of(blocks, (a, b), likelihood.w)
            )
        self._convention = Convention(blocks, free)

    def walker_at(self, coords: Array) -> GroupedWalker:
        """Return the walker that stands at these coordinates."""
        size, levels = len(self.prior.mean), group_target.unpack(self.blocks, coords)
        t = given(self.likelihood, self.blocks, levels)
        point = evaluate(t, coords[:size].copy(), 0, self._rows)
        plain = Walker.at(point, self.prior, coords[: size + len(start_of_variances(self.prior))])
        return GroupedWalker(plain.point, plain.precision, plain.overall, levels, t)

    def describe(self, walkers: list[GroupedWalker]) -> tuple[Array, Array]:  # type: ignore[override]
        """Return the walkers' coordinates and their log posterior densities."""
        coords, log_prob = super().describe(list(walkers))
        for k, walker in enumerate(walkers):
            t, xi = walker.likelihood, walker.point.coef[: self._p]
            log_prob[k] -= xi @ (t.pull - t.stiffness @ xi / 2)  # it is in the levels' prior too
            for block, level in zip(self.blocks, walker.levels, strict=True):
                log_prob[k] += level.log_prior(block, xi)
        return np.hstack([coords, [group_target.pack(each.levels) for each in walkers]]), log_prob

    def likelihood_of(self, walker: Walker) -> Likelihood:
        """Return the likelihood of the coefficients given a walker's effects."""
        assert isinstance(walker, GroupedWalker)
        return walker.likelihood

    def centre_on(self, points: Array, metric: Array) -> None:
        """Take typical points and the curvature, and the sharpness of the errors."""
        super().centre_on(points, metric)
        walker = self.walkers[0]
        t, codes = self.likelihood_of(walker), np.arange(self.likelihood.y.size)
        if t.errors == SPLINE:
            for on_scale in self._sharpness:  # the mean squared score, with a group for each row
                each = codes.reshape(t.y.shape), np.zeros(len(codes)), on_scale
                _, slope, information = group_terms(t, walker.point.coef, *each, self._rows)
                squares = slope[information > 0] ** 2 / information[information > 0]
                self._sharpness[on_scale] = float(squares.sum() / t.total)

    @np.errstate(over="ignore", invalid="ignore")  # such proposals are rejected
    def walk(self, walker: Walker, plan: Plan, rng: np.random.Generator) -> float:
        """Update one walker in place, and return its mean chance of acceptance."""
        assert isinstance(walker, GroupedWalker)
        chances = 0.0
        for repeat in range(self._repeats):
            for overlap in self._overlaps:
                self._trade(walker, overlap, rng)
            for block, level in zip(self.blocks, walker.levels, strict=True):
                if not block.fixed:
                    self._draw_distribution(walker, block, level, rng)
                    self._rescale(walker, block, level, rng)
                self._draw_effects(walker, block, level, rng)
            walker.likelihood = given(self.likelihood, self.blocks, walker.levels)
            walker.point = evaluate(walker.likelihood, walker.point.coef, 0, self._rows)
            chances += self.sweep(walker, plan, rng, resize=repeat == 0)
        return chances / self._repeats

    def _terms(
        self, walker: GroupedWalker, block: Block, step: Array
    ) -> tuple[Array, Array, Array]:
        t, coef = walker.likelihood, walker.point.coef
        return group_terms(t, coef, block.codes, step, block.on_scale, self._rows)

    def _shift(self, walker: GroupedWalker, block: Block, level: Level, step: Array) -> None:
        """Move effects, and the rows with them. The pull on xi waits until xi is next."""
        level.held += step
        if block.on_scale:
            walker.likelihood.stretch[:] += step.take(block.codes)
        else:
            walker.likelihood.y[:] -= step.take(block.codes)

    def _draw_effects(
        self, walker: GroupedWalker, block: Block, level: Level, rng: np.random.Generator
    ) -> None:
        t, coef = walker.likelihood, walker.point.coef
        start = level.deviations(block, coef[: self._p])
        gaussian = t.total > _LONG * len(start) or (t.errors != SPLINE and not block.on_scale)
        prior = level.variance, block.share @ level.held
        proposals = self._sharpness[block.on_scale], _MEMORIES[:1] if gaussian else _MEMORIES
        self._shift(
            walker,
            block,
            level,
            draw_effects(t, coef, block, start, *prior, *proposals, self._rows, rng),
        )

    def _draw_distribution(
        self, walker: GroupedWalker, block: Block, level: Level, rng: np.random.Generator
    ) -> None:
        """Draw m, and then sigma**2 through the half-Cauchy's auxiliary variable."""
        u = level.deviations(block, walker.point.coef[: self._p]) + level.mean
        count = block.worth.sum()
        precision = count / level.variance + block.mean_precision
        level.mean = rng.normal(block.worth @ u / level.variance / precision, precision**-0.5)
        auxiliary = rng.standard_exponential() / (1 / block.width**2 + 1 / level.variance)
        squares = block.worth @ (u - level.mean) ** 2
        level.variance = (auxiliary + squares / 2) / rng.standard_gamma((count + 1) / 2)

    def _rescale(
        self, walker: GroupedWalker, block: Block, level: Level, rng: np.random.Generator
    ) -> None:
        """Stretch sigma, u and m by one factor, which frees a small sigma from its own effects."""
        xi, factor = walker.point.coef[: self._p], math.exp(rng.normal() * 10 ** rng.uniform(-2, 0))
        step = (factor - 1) * (level.held - block.slopes @ xi)
        new = Level(level.held + step, factor * level.mean, factor**2 * level.variance)
        before, after = (self._terms(walker, block, each)[0].sum() for each in (0 * step, step))
        ratio = after - before + new.log_prior(block, xi) - level.log_prior(block, xi)
        if ratio + (block.worth.sum() + 1) * math.log(factor) > -rng.standard_exponential():
            level.mean, level.variance = new.mean, new.variance
            self._shift(walker, block, level, step)

    def _trade(self, walker: GroupedWalker, overlap: Overlap, rng: np.random.Generator) -> None:
        """Move effects from one factor to another, as from classes to their school.

        Only the priors resist, so the amounts are Gaussian. They are drawn with a mean of 0 over
        the rows, which leaves both pins where they are.
        """
        xi, slope, precision = walker.point.coef[: self._p], np.zeros(1), np.zeros(1)
        for place, parts, sign in zip(overlap.places, overlap.parts, (1, -1), strict=True):
            block, level = self.blocks[place], walker.levels[place]
            slope = slope - sign * np.bincount(parts, level.deviations(block, xi)) / level.variance
            precision = precision + np.bincount(parts) / level.variance
        amounts = rng.normal(slope / precision, precision**-0.5)
        share = np.bincount(parts, block.share)
        amounts -= share / precision * (share @ amounts) / (share @ (share / precision))
        for place, parts, sign in zip(overlap.places, overlap.parts, (1, -1), strict=True):
            self._shift(walker, self.blocks[place], walker.levels[place], sign * amounts[parts])

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return the coefficients and each factor's sd, and the effects about a typical group's."""
        size, summaries, effects = len(self.prior.mean), [], []
        for each in coords:
            coef, levels = each[:size].copy(), group_target.unpack(self.blocks, each)
            own = []
            for block, level in zip(self.blocks, levels, strict=True):
                u = level.held - block.slopes @ each[: self._p]
                typical = block.share @ u if block.fixed else level.mean
                if block.pin:
                    coef[0] += typical
                own.append(u - typical)
            own = self._convention.apply(own)
            sds = map(Level.sd, levels, self.blocks, own)
            summaries.append([*coef, *sds])
            effects.append(np.concatenate(own))
        return np.array(summaries), np.array(effects)
