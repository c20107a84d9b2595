"""Group effects as the sampler sees them.

A factor's effects are u_g ~ N(m, sigma**2). For random effects sigma is half-Cauchy, and for fixed
ones it is all but infinite. Two changes of coordinates leave the model as it is and let it mix.

The walker holds u + B xi, where B is the regression of the design's columns on the groups, and the
likelihood has the columns X - Z B. That is the Schur complement: the two are nearly independent,
so the slope of a covariate that is constant within groups moves as freely as any other.

The mean effect is pinned near 0, and m is free. Otherwise it could drift against the intercept and
against the location of a flexible density. The intercept that is reported includes m.

A group may be worth W groups, as under sampling weights. Its effect is then drawn as that of one
group, whose rows have their weights over W, and all else is drawn as if there were W of it. The
draws centre where the weighted sum of the groups' marginal scores is 0.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._design.sampling.groups import connected
from ..._shared.numeric import Array, moments


class Block(NamedTuple):
    """One factor.

    Attributes
    ----------
    codes : array of int, (block, row)
        Each row's group.
    width : float
        The scale of sigma's prior, or sigma itself if the effects are fixed.
    slopes : array of (group, column)
        B. It is 0 for effects on the scale.
    share, pin : array, float
        The prior has a further term -pin * (share'u)**2 / 2, and share'B = 0.
    mean_precision : float
        Of the normal prior of m around 0.
    weights : array
        Each group's W.
    """

    codes: Array
    on_scale: bool
    fixed: bool
    width: float
    slopes: Array
    share: Array
    pin: float
    mean_precision: float
    weights: Array


@dataclass
class Level:
    """One walker's state for one factor: u + B xi, m and sigma**2."""

    held: Array
    mean: float
    variance: float

    def deviations(self, block: Block, xi: Array) -> Array:
        """Return u - m."""
        return self.held - block.slopes @ xi - self.mean

    def sd(self, block: Block, effects: Array) -> float:
        """Return sigma, or for fixed effects the sd among these."""
        if not block.fixed:
            return float(np.sqrt(self.variance))
        return float(moments(effects[:, None], block.weights)[1][0])

    def log_prior(self, block: Block, xi: Array) -> float:
        """Return the log prior density of u, m and log sigma**2, up to a constant."""
        squares = block.weights @ self.deviations(block, xi) ** 2 / self.variance
        squares += block.mean_precision * self.mean**2
        squares += block.pin * (block.share @ self.held) ** 2
        return float(
            -(squares + (block.weights.sum() - 1) * np.log(self.variance)) / 2
            - np.log(block.width**2 + self.variance)
        )


def by_row(blocks: list[Block], levels: list[Level], *, on_scale: bool) -> Any:
    """Return the sum of what each row's groups hold, as (block, row); 0 if there is nothing."""
    pairs = zip(blocks, levels, strict=True)
    return sum(level.held.take(block.codes) for block, level in pairs if block.on_scale == on_scale)


def pack(levels: list[Level]) -> Array:
    """Return the levels as emcee's coordinates."""
    return np.concatenate(
        [
            [*(part for e in levels for part in (e.mean, np.log(e.variance)))],
            *(e.held for e in levels),
        ]
    )


def unpack(blocks: list[Block], coords: Array) -> list[Level]:
    """Return the levels that the last of these coordinates hold."""
    counts = [len(block.share) for block in blocks]
    start = len(coords) - sum(counts)
    bounds = itertools.accumulate(counts, initial=start)
    held = [coords[first:last].copy() for first, last in itertools.pairwise(bounds)]
    pairs = coords[start - 2 * len(blocks) : start].reshape(-1, 2)
    return [Level(u, m, float(np.exp(log))) for u, (m, log) in zip(held, pairs, strict=True)]


class Overlap(NamedTuple):
    """Two location factors, and the connected part of the data that each of their groups is in."""

    places: tuple[int, int]
    parts: tuple[Array, Array]

    @classmethod
    def of(cls, blocks: list[Block], places: tuple[int, int], weights: Array) -> Overlap:
        """Find the parts."""
        return cls(places, connected(*(blocks[place].codes[weights > 0] for place in places)))
