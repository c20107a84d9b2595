"""What clusters, strata, dates and sampling weights add to the uncertainty of a line.

A model takes its rows, and its random effects, for independent, and so gives the sum of their
scores some covariance J. The design gives it another, from the clusters' totals. In the axes where
both are diagonal, each ratio above 1 adds that much noise to the draws, and each one below 1
narrows them. The noise is added, not scaled up: a model gains nothing on what a cluster shares.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._design.sampling.survey import Survey
from .._shared.numeric import Array, gram, group_sums, matrix_power
from .smoothing import Line

_LEAST_RATIO = 0.4  # the draws also hold doubt about the model, which no design removes
_MOST_LEVERAGE = 0.9  # a cluster that alone carries a column has leverage 1, and a total of 0
_BINS = 1024  # more clusters than this share their random numbers, each with a random sign


class GroupScores(NamedTuple):
    """One factor's weighted scores as (group, column), each group's W, and its cluster or -1."""

    totals: Array
    weights: Array
    clusters: Array


class Scores(NamedTuple):
    """The rows' scores as (row, column), without their weights, and those of the random effects."""

    rows: Array
    groups: tuple[GroupScores, ...] = ()


class _Squares(NamedTuple):
    """The design's totals T, T'T, and the model's sums of squares of the rows and the effects."""

    totals: Array
    of_design: Array
    of_rows: Array
    of_effects: Array


@dataclass
class Clusters:
    """The rows of a design, for any line through them."""

    x: Array
    weights: Array
    survey: Survey
    draws: int
    seed: int
    _random: dict[int, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @cached_property
    def _root(self) -> Array:
        """(X'WX)^-1/2."""
        return matrix_power(gram(self.x, self.weights), -0.5)

    @cached_property
    def _units(self) -> Array:
        """Each row's unit. A persistent column pulls the line to a stretch of time as a whole."""
        return self.survey.units[self.survey.clusters]

    @cached_property
    def _leverage(self) -> Array:
        """The trace of each unit's block H of the hat matrix."""
        by_row = self.weights * ((self.x @ self._root) ** 2).sum(axis=1)
        return np.bincount(self._units, by_row, self.survey.units[-1] + 1)

    @cached_property
    def _corrections(self) -> dict[int, Array]:
        """(I - H)^-1/2 for the units that pull the line to themselves (Bell and McCaffrey)."""
        p, inverse, found = len(self._root), np.linalg.inv(self._root), {}
        for unit in np.flatnonzero(self._leverage > p / 300):
            rows = self._units == unit
            values, axes = np.linalg.eigh(gram(self.x[rows] @ self._root, self.weights[rows]))
            stretch = axes / np.sqrt(1 - values.clip(0, _MOST_LEVERAGE)) @ axes.T
            found[int(unit)] = inverse @ stretch @ self._root
        return found

    @cached_property
    def _tails(self) -> Array:
        """Each draw's factor for Student's tails. The degrees count units by their leverage."""
        equal = self._leverage.sum() ** 2 / (self._leverage**2).sum()
        degrees = max(equal * self.survey.degrees / len(self._leverage), 3)
        squares = np.random.default_rng([self.seed, 4]).chisquare(degrees, self.draws)
        return np.sqrt(degrees / squares)

    def _sums(self, scores: Scores) -> _Squares:
        """Sum the scores within clusters. A group that no cluster holds stands by itself."""
        totals = self.survey.totals(scores.rows * self.weights[:, None])
        of_effects, apart = np.zeros(self._root.shape), []
        for own, weights, clusters in scores.groups:
            held = clusters >= 0
            totals += group_sums(clusters[held], own[held], len(totals))
            apart.append(own[~held])
            of_effects += gram(own, 1 / weights)
        for unit, correction in self._corrections.items():
            members = slice(*np.searchsorted(self.survey.units, [unit, unit + 1]))
            totals[members] = totals[members] @ correction.T
        totals = self.survey.centred(totals)
        totals *= np.sqrt(1 - 1 / len(self._leverage))  # leverage and centring allow for one mean
        totals = np.vstack([totals, *apart])
        return _Squares(totals, totals.T @ totals, gram(scores.rows, self.weights), of_effects)

    def _noise(self, totals: Array) -> Array:
        """Return standard normal draws for each column of the totals, paired across the levels."""
        count = len(totals)
        if count not in self._random:  # it is the same at every level
            rng = np.random.default_rng([self.seed, 5])
            signs = rng.choice([-1.0, 1.0], count)
            self._random[count] = signs, rng.standard_normal((self.draws, min(count, _BINS)))
        signs, multipliers = self._random[count]
        bins = np.arange(count) % _BINS
        binned = group_sums(bins, signs[:, None] * totals, multipliers.shape[1])
        return multipliers @ binned / np.linalg.norm(binned, axis=0).clip(1e-300)

    def widen(self, deviations: Array, line: Line, scores: Iterable[Scores]) -> Array:
        """Return a line's centred draws, as (draw, column), with the design's spread.

        `scores` has one item for each draw of the group effects, and their sums are averaged.
        """
        by_draw = zip(*map(self._sums, scores), strict=True)
        sums = _Squares(*(np.mean(parts, axis=0) for parts in by_draw))
        excess = sums.of_design - sums.of_rows - sums.of_effects
        whiten = matrix_power(line.meat + sums.of_effects, -0.5)
        extra, turn = np.linalg.eigh(whiten @ excess @ whiten)  # the ratios, less 1
        axes = line.bread @ np.linalg.inv(whiten) @ turn

        # With fewer totals than columns, most ratios are 0 for that reason alone.
        least = 1 - (1 - _LEAST_RATIO) * min(self.survey.degrees / len(extra), 1)
        narrowing = np.sqrt((1 + extra).clip(least, 1))
        own = np.linalg.solve(axes, deviations.T).T * narrowing
        added = self._noise(sums.totals @ whiten @ turn) * np.sqrt(extra.clip(0))
        widened = self._tails[:, None] * (own + added) @ axes.T
        return widened - widened.mean(axis=0)
