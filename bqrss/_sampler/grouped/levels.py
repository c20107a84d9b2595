"""Group effects as the sampler sees them.

A group's q effects are u_g ~ N(m, A diag(sigma**2) A'), where only the first has a mean m. For
random effects each principal sd sigma is half-Cauchy, and the orthogonal axes A are uniform. For
fixed ones sigma is all but infinite. Two changes of coordinates leave the model as it is and let it
mix.

The walker holds u + B xi, where B is the regression of the design's columns on the groups, and the
likelihood has the columns X - Z B. That is the Schur complement: the two are nearly independent,
so the slope of a covariate that is constant within groups moves as freely as any other.

The mean intercept is pinned near 0, and m is free. Otherwise it could drift against the intercept
and against the location of a flexible density. The intercept that is reported includes m.

A group may be worth W groups, as under sampling weights. Its effect is then drawn as that of one
group, whose rows have their weights over W, and all else is drawn as if there were W of it. The
draws centre where the weighted sum of the groups' marginal scores is 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..._design.sampling.groups import connected
from ..._shared.numeric import Array, moments
from ..density.blocked import group_product


class Block(NamedTuple):
    """One factor.

    Attributes
    ----------
    codes : array of int, (block, row)
        Each row's group.
    z : array of (block, q, row)
        What the effects of a row's group multiply.
    pairs : array of int, (pair, 2)
        The axes that may turn in their plane. The others keep the effects independent.
    width : float
        The scale of sigma's prior, or sigma itself if the effects are fixed.
    slopes : array of (effect, column)
        B. It is 0 for effects on the scale.
    share, pin : array, float
        The prior has a further term -pin * (share'u)**2 / 2 in the groups' first effects, and
        share'B = 0 in those.
    mean_precision : float
        Of the normal prior of m around 0.
    weights : array
        Each group's W.
    """

    codes: Array
    z: Array
    pairs: Array
    on_scale: bool
    fixed: bool
    width: float
    slopes: Array
    share: Array
    pin: float
    mean_precision: float
    weights: Array

    @property
    def per_group(self) -> int:
        """Q."""
        return self.z.shape[1]

    def by_group(self, effects: Array) -> Array:
        """Return a view of the effects as (group, q)."""
        return effects.reshape(len(self.share), -1)

    def times(self, effects: Array) -> Array:
        """Return Z u as (block, row)."""
        return group_product(self.codes, self.z, self.by_group(effects))


@dataclass
class Level:
    """One walker's state for one factor: u + B xi, m, the q values of sigma**2, and A."""

    held: Array
    mean: float
    variance: Array
    axes: Array

    @property
    def precision(self) -> Array:
        """The inverse of the covariance of a group's effects."""
        return (self.axes / self.variance) @ self.axes.T

    def deviations(self, block: Block, xi: Array) -> Array:
        """Return u - m as (group, q)."""
        found = block.by_group(self.held - block.slopes @ xi)
        found[:, 0] -= self.mean
        return found

    def sd(self, block: Block, effects: Array) -> Array:
        """Return the entries of the covariance's root, or for fixed effects the sd among these."""
        if block.fixed:
            return moments(effects[:, None], block.weights)[1]
        return ((self.axes * np.sqrt(self.variance)) @ self.axes.T).ravel()

    def prior_rows(self, block: Block) -> tuple[Array, Array, Array]:
        """Return the prior of u as a regression on xi: the responses, columns and weights.

        Where intercepts and slopes are correlated, m and the mean slope would hold each other
        still. So m is then integrated out, and must be drawn anew once xi has moved.
        """
        weights = np.outer(block.weights, 1 / self.variance).ravel()
        if not len(block.pairs):
            centred = block.by_group(self.held).copy()
            centred[:, 0] -= self.mean
            return centred.ravel(), block.slopes, weights
        rows = np.column_stack([self.held, block.slopes])
        rows = (self.axes.T @ rows.reshape(len(block.share), block.per_group, -1)).reshape(
            rows.shape
        )
        of_mean = np.tile(self.axes[0], len(block.share))
        known = weights @ of_mean**2
        share = 1 - np.sqrt(block.mean_precision / (known + block.mean_precision))
        rows -= np.outer(of_mean, share / known * (weights * of_mean) @ rows)
        return rows[:, 0], rows[:, 1:], weights

    def log_prior(self, block: Block, xi: Array) -> float:
        """Return the log prior density of u, m, log sigma**2 and A, up to a constant."""
        along = self.deviations(block, xi) @ self.axes
        squares = block.weights @ along**2 @ (1 / self.variance)
        squares += block.mean_precision * self.mean**2
        squares += block.pin * (block.share @ block.by_group(self.held)[:, 0]) ** 2
        of_sds = (block.weights.sum() - 1) / 2 * np.log(self.variance)
        return float(-squares / 2 - (of_sds + np.log(block.width**2 + self.variance)).sum())


def by_row(blocks: list[Block], levels: list[Level], *, on_scale: bool) -> Any:
    """Return the sum of what each row's groups hold, as (block, row); 0 if there is nothing."""
    pairs = zip(blocks, levels, strict=True)
    return sum(block.times(level.held) for block, level in pairs if block.on_scale == on_scale)


def pack(levels: list[Level]) -> Array:
    """Return the levels as emcee's coordinates."""
    parts = (([each.mean], np.log(each.variance), each.axes.ravel(), each.held) for each in levels)
    return np.concatenate([part for own in parts for part in own])


def unpack(blocks: list[Block], coords: Array) -> list[Level]:
    """Return the levels that the last of these coordinates hold."""
    found, end = [], len(coords)
    for block in reversed(blocks):
        q = block.per_group
        head = 1 + q + q * q
        start = end - head - len(block.slopes)
        own, end = coords[start:end].copy(), start
        axes = own[1 + q : head].reshape(q, q)
        found.append(Level(own[head:], own[0], np.exp(own[1 : 1 + q]), axes))
    return found[::-1]


class Overlap(NamedTuple):
    """Two location factors, and the connected part of the data that each of their groups is in.

    `shared` has the places in each factor of the columns that both have.
    """

    places: tuple[int, int]
    parts: tuple[Array, Array]
    shared: list[tuple[int, int]]

    @classmethod
    def of(cls, blocks: list[Block], places: tuple[int, int], weights: Array) -> Overlap:
        """Find the parts."""
        a, b = (blocks[place] for place in places)
        every = np.ndindex(a.per_group, b.per_group)
        shared = [(j, k) for j, k in every if np.array_equal(a.z[:, j], b.z[:, k])]
        return cls(places, connected(a.codes[weights > 0], b.codes[weights > 0]), shared)
