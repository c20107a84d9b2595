"""What clusters, strata and sampling weights add to the uncertainty of a line.

A model takes its rows for independent, and so gives the sum of the check-loss scores some
covariance J. The design gives it another, from the clusters' totals. In the axes where both are
diagonal, each ratio above 1 adds that much noise to the draws, and each one below 1 narrows them.
The noise is added, not scaled up, because a model gains nothing on what a whole cluster shares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._design.survey import Survey
from .._numeric import Array, gram, group_sums, matrix_power
from .smoothing import Line

_LEAST_RATIO = 0.4  # the draws also hold doubt about the model, which no design removes
_MOST_LEVERAGE = 0.9  # a cluster that alone carries a column has leverage 1, and a total of 0
_BINS = 1024  # more clusters than this share their random numbers, each with a random sign


@dataclass
class Scores:
    """The rows of a design, for any line through them."""

    x: Array
    weights: Array
    survey: Survey
    draws: int
    seed: int

    @cached_property
    def _root(self) -> Array:
        """(X'WX)^-1/2."""
        return matrix_power(gram(self.x, self.weights), -0.5)

    @cached_property
    def _leverage(self) -> Array:
        """The trace of each cluster's block H of the hat matrix."""
        by_row = self.weights * ((self.x @ self._root) ** 2).sum(axis=1)
        return np.bincount(self.survey.clusters, by_row)

    @cached_property
    def _corrections(self) -> dict[int, Array]:
        """(I - H)^-1/2 for the clusters that pull the line to themselves (Bell and McCaffrey)."""
        p, inverse, found = len(self._root), np.linalg.inv(self._root), {}
        for cluster in np.flatnonzero(self._leverage > p / 300):
            rows = self.survey.clusters == cluster
            values, axes = np.linalg.eigh(gram(self.x[rows] @ self._root, self.weights[rows]))
            stretch = axes / np.sqrt(1 - values.clip(0, _MOST_LEVERAGE)) @ axes.T
            found[int(cluster)] = inverse @ stretch @ self._root
        return found

    @cached_property
    def _random(self) -> tuple[Array, Array, Array]:
        """Each cluster's sign, each draw's multipliers, and each draw's factor for Student's tails.

        All levels share them. The degrees of freedom count clusters by their leverage.
        """
        rng, survey = np.random.default_rng([self.seed, 5]), self.survey
        equal = self._leverage.sum() ** 2 / (self._leverage**2).sum()
        degrees = max(equal * survey.degrees / survey.count, 3)
        return (
            rng.choice([-1.0, 1.0], survey.count),
            rng.standard_normal((self.draws, min(survey.count, _BINS))),
            np.sqrt(degrees / rng.chisquare(degrees, self.draws)),
        )

    def widen(self, deviations: Array, line: Line, tau: float) -> Array:
        """Return a line's centred draws, as (draw, column), with the design's spread."""
        score, (signs, multipliers, tails) = tau - line.under.astype(float), self._random
        totals = self.survey.totals(self.x * (self.weights * score)[:, None])
        for cluster, correction in self._corrections.items():
            totals[cluster] = correction @ totals[cluster]
        totals, white = self.survey.centred(totals), matrix_power(line.meat, -0.5)
        totals *= np.sqrt(1 - 1 / len(totals))  # leverage and centring both allow for the mean
        excess = totals.T @ totals - gram(self.x, self.weights * score**2)
        extra, turn = np.linalg.eigh(white @ excess @ white)  # the ratios, less 1
        axes = line.bread @ np.linalg.inv(white) @ turn

        bins = np.arange(len(totals)) % _BINS
        along = group_sums(bins, signs[:, None] * totals @ white @ turn, multipliers.shape[1])
        noise = multipliers @ along / np.linalg.norm(along, axis=0).clip(1e-300)
        own = np.linalg.solve(axes, deviations.T).T * np.sqrt((1 + extra).clip(_LEAST_RATIO, 1))
        widened = tails[:, None] * (own + noise * np.sqrt(extra.clip(0))) @ axes.T
        return widened - widened.mean(axis=0)
