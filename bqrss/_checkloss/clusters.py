"""What clusters, strata, dates and sampling weights add to the uncertainty of a line.

A model takes its rows, and its random effects, for independent, and so gives the sum of their
scores some covariance J. The design gives it another, from the clusters' totals. In the axes where
both are diagonal, each ratio above 1 adds that much noise to the draws, and each one below 1
narrows them. The noise is added, not scaled up: a model gains nothing on what a cluster shares.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._design.dummies import gram, is_sparse
from .._design.sampling.meat import GroupScores, Meat
from .._design.sampling.survey import Survey
from .._shared.constants import LEAST_DESIGN_RATIO
from .._shared.numeric import Array, matrix_power, row_blocks
from .smoothing import Line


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
    """The rows of a design, for any line through them. A sparse `x` must have X'WX = I."""

    x: Array
    weights: Array
    survey: Survey

    @cached_property
    def _root(self) -> Array:
        """(X'WX)^-1/2."""
        return matrix_power(gram(self.x, self.weights), -0.5)

    def _whitened(self, rows: Array, factors: Array) -> Array:
        """Return the rows times their factors, in the coordinates where X'WX = I."""
        scaled: Any = rows * factors[:, None]
        return scaled.tocsr() if is_sparse(rows) else scaled @ self._root

    @cached_property
    def _meat(self) -> Meat:
        return Meat(self.survey, self._whitened(self.x, np.sqrt(self.weights)))

    def _sums(self, scores: Scores) -> _Squares:
        by_row = self._whitened(scores.rows, self.weights)
        groups = [each._replace(totals=each.totals @ self._root) for each in scores.groups]
        totals = self._meat.with_lone_axes(self._meat.totals(by_row, groups), by_row)
        totals = totals @ np.linalg.inv(self._root)
        by_factor = (gram(each.totals, 1 / each.weights) for each in scores.groups)
        of_effects = sum(by_factor, np.zeros(self._root.shape))
        return _Squares(totals, totals.T @ totals, gram(scores.rows, self.weights), of_effects)

    def widen(self, deviations: Array, line: Line, scores: Iterable[Scores], seed: int) -> Array:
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
        least = 1 - (1 - LEAST_DESIGN_RATIO) * min(self.survey.degrees / len(extra), 1)
        narrowing = np.sqrt((1 + extra).clip(least, 1))
        own = np.linalg.solve(axes, deviations.T).T * narrowing
        added = self._meat.noise(sums.totals @ whiten @ turn, extra, len(own), seed)
        widened = (own + added) @ axes.T
        widened *= _as_if_alone(deviations, own, axes, extra, least)
        if self.survey.clustered:
            widened *= self._for_few_clusters(line, widened.var(axis=0))
        widened *= self._meat.tails(len(own), seed)
        return widened - widened.mean(axis=0)

    def _for_few_clusters(self, line: Line, variances: Array) -> Array:
        """Return the factors that give each coefficient's interval its own degrees of freedom.

        None goes past the variance that it would have if each cluster's rows moved as one.
        """
        blocks = row_blocks(len(line.bread), len(self.weights), 1 << 20)
        found = [self._meat.stretches(self.x @ line.bread[some].T, self.weights) for some in blocks]
        stretches, rows = np.hstack(found)
        most = rows * np.diag(line.bread @ line.meat @ line.bread.T)
        return np.minimum(stretches, np.sqrt(most / variances.clip(1e-300)).clip(1))


def _as_if_alone(deviations: Array, own: Array, axes: Array, extra: Array, least: float) -> Array:
    """Return the factors that leave no coefficient more variance than its own ratio gives it.

    With many columns the axes' ratios scatter about 1 by chance. Those above add more than those
    below take away, which would widen every interval. One coefficient's ratio scatters far less.
    """
    by_axes = (own @ axes.T).var(axis=0) + axes**2 @ extra.clip(0)
    excess = axes**2 @ extra
    ratios = 1 + excess / (axes**2).sum(axis=1)
    alone = deviations.var(axis=0) * ratios.clip(least, 1) + excess.clip(0)
    return np.sqrt(alone / by_axes.clip(1e-300)).clip(max=1)
