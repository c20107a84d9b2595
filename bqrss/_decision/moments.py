"""Sufficient statistics of the draws, so that the draws-by-rows matrix never has to exist.

Let U be an orthonormal basis of the weighted design, Qhat the posterior mean of the quantiles and
E = Q - Qhat. Every action and every loss follows from U'Qhat, the residual r of Qhat, and for each
draw U'E, r'E and E'E.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._shared.expansion import Slopes
from .._shared.numeric import Array, standardiser, thin_svd, triangle


@dataclass(frozen=True)
class Basis:
    """U = sqrt(weights) * (x - centre) / spread @ transform, and the columns' coordinates in it.

    `focus` marks any columns that keep their coefficients of the full action in every subset.
    The basis of imputed `copies` is that of all their rows, with the first's weights.
    """

    weights: Array
    intercept: int | None
    centre: Array
    spread: Array
    transform: Array
    columns: Array
    focus: Array | None = None
    copies: tuple[Basis, ...] = ()

    @classmethod
    def of(cls, x: Array, weights: Array, intercept: int | None) -> Basis:
        """Return the basis of a design, which may have more columns than rows."""
        centre, spread = standardiser(x, weights, intercept)
        _, values, vectors = thin_svd(triangle(x, weights, centre, spread))
        rank = int((values > 1e-11 * values[0]).sum())
        values, vectors = values[:rank], vectors[:rank]
        return cls(
            weights, intercept, centre, spread, vectors.T / values, values[:, None] * vectors
        )

    def rows(self, x: Array, rows: slice | Array) -> Array:
        """Return these rows of U, before their weighting."""
        return (x[rows] - self.centre) / self.spread @ self.transform

    @property
    def in_focus(self) -> Array:
        """The marks of `focus`, all False if there is none."""
        return np.zeros(len(self.spread), bool) if self.focus is None else self.focus

    @property
    def full_rank(self) -> bool:
        """Whether the full action is unique."""
        return self.columns.shape[0] == self.columns.shape[1]


@dataclass(frozen=True)
class Moments:
    """The statistics of one level.

    Attributes
    ----------
    fitted : array
        Qhat for each row.
    offset : float
        What was taken from Qhat, to keep digits, before the statistics below.
    mean, rss : array, float
        U'Qhat and r'r.
    deviations, cross, squares : array
        U'E, r'E and E'E, for each draw.
    slopes : Slopes, optional
        Those of the full action, once `full.with_slopes` has found them.
    """

    fitted: Array
    offset: float
    mean: Array
    rss: float
    deviations: Array
    cross: Array
    squares: Array
    slopes: Slopes | None = None

    @property
    def full(self) -> Slopes:
        """The slopes of the full action, which must have been found."""
        assert self.slopes is not None
        return self.slopes

    @cached_property
    def averaged(self) -> Moments:
        """The statistics of Qhat as the only draw."""
        nothing = {name: 0 * getattr(self, name)[:1] for name in ("deviations", "cross", "squares")}
        return replace(self, slopes=self.slopes and self.slopes.averaged(), **nothing)

    def of_first(self, count: int) -> Moments:
        """Return the statistics of the first draws alone, about their own full action.

        Qhat moves by U m, where m is their mean U'E. Its residual r stays that of all the draws.
        """
        if count == len(self.squares):
            return self
        deviations = self.deviations[:count]
        m = deviations.mean(axis=0)
        return replace(
            self,
            mean=self.mean + m,
            deviations=deviations - m,
            cross=self.cross[:count],
            squares=self.squares[:count] - 2 * deviations @ m + m @ m,
            slopes=self.slopes and self.slopes.of_first(count),
        )
