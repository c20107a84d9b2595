"""The check-loss line at every level, beside the line of a location-scale model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from .._design.response.bounds import Bounds
from .._posterior.effects import Effects, total
from .._posterior.fields import Linear, winsorised
from .._posterior.noise import Noise
from .._posterior.tangent import Tangent, products
from .._shared.constants import GRID
from .._shared.numeric import (
    Array,
    check_loss,
    gram,
    matrix_power,
    row_blocks,
    standardiser,
    triangle,
)
from .._shared.runtime import Runtime
from . import bootstrap, bridge, redistribution, smoothing

_NORMAL = NormalDist()
_MARGIN_ROWS = 5  # with so few rows beyond a line, its own sds may be half of the true ones
_IMPUTED_ROWS = 160  # draws of the effects times rows of a group; one draw in 3 rows is 0.6 sd off


@dataclass(frozen=True)
class ModelLine:
    """Draws of a model's projection on the columns, as (draw, coordinate).

    `effects` is that of the group effects, beyond those that are taken from the response.
    """

    location: Array
    scale: Array
    effects: Array
    noise: Noise

    def at(self, tau: float) -> Array:
        """Return draws of the line, for the response that the check loss sees."""
        return self.location + self.scale * self.noise.ppf(tau)[:, None] + self.effects


@dataclass(kw_only=True)
class Comparison:
    """The data and a model's draws, from which both lines follow at any level.

    Coefficients are those of `basis`.

    Attributes
    ----------
    mean_location, mean_scale : array
        Each row's posterior means.
    density : bool
        Whether the model's line weights the rows by 1 / scale.
    curved : bool
        Whether the model's quantiles are meant to lie outside the span of `x`: they curve, or `x`
        has lost its means within groups. The check loss then fits what those quantiles leave.
    effects : tuple of Effects
        The check loss sees the response without a draw of them. If the model is right, that has
        the model's distribution however short the groups are. Without their mean it would not.
        The loss is averaged over several such draws, so that the line does not rest on the seed.
    bounds : Bounds, optional
        What is known of censored responses. The lines rest on these, and `y` lies between them.
    """

    x: Array
    intercept: int | None
    y: Array
    weights: Array
    location: Linear
    scale: Linear
    noise: Noise
    mean_location: Array
    mean_scale: Array
    density: bool
    curved: bool
    seed: int
    effects: tuple[Effects, ...] = ()
    tangent: Tangent | None = None
    bounds: Bounds | None = None
    _lines: dict[float, smoothing.Line] = field(default_factory=dict, init=False)

    @cached_property
    def _winsorised_scale(self) -> Array:
        return winsorised(self.mean_scale, self.weights)

    @cached_property
    def _precision(self) -> Array:
        """Each row's share of the information."""
        precision = self.weights / (self._winsorised_scale / self._winsorised_scale.mean()) ** 2
        return precision / precision.sum()

    @cached_property
    def _standard(self) -> tuple[Array, Array]:
        return standardiser(self.x, self._precision, self.intercept)

    @cached_property
    def transform(self) -> Array:
        """What turns the centred columns into those of `basis`."""
        centre, spread = self._standard
        _, values, vectors = np.linalg.svd(triangle(self.x, self._precision, centre, spread))
        return vectors.T / values @ vectors / spread[:, None]

    @cached_property
    def basis(self) -> Array:
        """The orthonormal columns nearest to the design's own, with rows weighted by precision.

        A change of shape that belongs to one covariate then stays in about one coordinate.
        """
        centre, basis = self._standard[0], np.empty(self.x.shape, order="F")
        for rows in row_blocks(*self.x.shape):
            np.matmul(self.transform.T, (self.x[rows] - centre).T, out=basis[rows].T)
        return basis

    @property
    def imputed(self) -> Array:
        """The draws whose group effects the check loss takes from the response."""
        groups = sum(each.factor.size for each in self.effects)
        count = min(max(_IMPUTED_ROWS * groups // len(self.y), 8), 8 if self.bounds else 64)
        return np.linspace(0, len(self.location) - 1, count).astype(np.int64)

    @property
    def _imputed_effects(self) -> tuple[Effects, ...]:
        return tuple(replace(each, draws=each.draws[self.imputed]) for each in self.effects)

    @property
    def error_sds(self) -> Array:
        """About the sd of each row's error, whatever its tails."""
        return self._winsorised_scale * self._mean_stretch

    def _less_effects(self, y: Array) -> Array:
        """Return responses or their ends without the `imputed` effects, as (version, row)."""
        if not self.effects:
            return y[None]
        some = self._imputed_effects
        moved = total(some, slice(None), on_scale=False)
        stretch = total(some, slice(None), on_scale=True)
        # What a draw's effects share with the columns, its coefficients give back. Left in, it
        # would set the versions apart, and so widen their pooled residuals.
        moved = moved - self.own.effects[self.imputed] @ self.basis.T
        stretch = stretch - stretch.mean(axis=1, keepdims=True) + stretch.mean()
        return self.mean_location + (y - moved - self.mean_location) * np.exp(-stretch)

    @cached_property
    def _rows(self) -> smoothing.LossRows:
        return smoothing.LossRows.of(self.basis, self._less_effects(self.y), self.weights)

    def censored(self, tau: float) -> redistribution.Redistribution:
        """Return the system that has a level's line, where the responses have `bounds`.

        If most rows are in brackets, a short tail may lie within one. The outer lines' equations
        then have no solution, and would pull the inner lines off. So those are solved without them.
        """
        assert self.bounds is not None
        bracketed = np.average(self.bounds.closed & ~self.bounds.seen, weights=self.weights) > 0.5
        inner = redistribution.INNER[0] <= tau <= redistribution.INNER[-1]
        return self._inner_levels if bracketed and inner else self._all_levels

    @cached_property
    def _all_levels(self) -> redistribution.Redistribution:
        return self._system(redistribution.levels_for(self.weights.sum(), self.x.shape[1]))

    @cached_property
    def _inner_levels(self) -> redistribution.Redistribution:
        return self._system([tau for tau in self._all_levels.levels if tau in redistribution.INNER])

    def _system(self, levels: list[float]) -> redistribution.Redistribution:
        assert self.bounds is not None
        model = [self.basis @ self.own.at(tau).mean(axis=0) + self._outside(tau) for tau in levels]
        bounds = self.bounds.map(lambda end: self._less_effects(end).ravel())
        units = np.array([self.unit(tau) for tau in levels])
        return redistribution.Redistribution(self._rows, bounds, levels, np.array(model), units)

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        return bootstrap.distinct(self._rows)

    @cached_property
    def _projector(self) -> tuple[Array, Array]:
        """The rows' weights in the model's line, and (X'WX)^-1 under those."""
        weights = self.weights / self._winsorised_scale if self.density else self.weights
        return weights, np.linalg.inv(gram(self.basis, weights))

    def _of_effects(self, effects: tuple[Effects, ...], draws: int) -> Array:
        """Return draws of the projection of the group effects."""
        weights, inverse = self._projector
        moved = np.zeros((draws, self.x.shape[1]))
        for each in effects:
            if not each.on_scale:
                sums = each.factor.z.sums(self.basis * weights[:, None])
                moved += each.draws @ sums.astype(np.float32)
        return moved @ inverse

    def projected(
        self,
        location: Linear,
        scale: Linear,
        noise: Noise,
        mean_location: Array,
        effects: tuple[Effects, ...],
        tangent: Tangent | None,
    ) -> ModelLine:
        """Return the line of some draws of the model: these, or those under another prior."""
        weights, inverse = self._projector
        taken = self._of_effects(self._imputed_effects, len(self.imputed)).mean(axis=0)
        return ModelLine(
            location.products(mean_location, self.basis, weights, weights) @ inverse,
            products(scale, tangent, self.basis, weights) @ inverse,
            self._of_effects(effects, len(location)) - taken,
            noise,
        )

    @cached_property
    def own(self) -> ModelLine:
        """The line of the draws that estimate."""
        fields = self.location, self.scale, self.noise, self.mean_location
        return self.projected(*fields, self.effects, self.tangent)

    def _error_at(self, z: float) -> float:
        return float(self.noise.ppf(_NORMAL.cdf(z)).mean())

    def _stretch(self, tau: float) -> float:
        """Return the slope of the errors' quantiles against the normal's, near this level."""
        z = _NORMAL.inv_cdf(tau)
        return (self._error_at(z + 0.25) - self._error_at(z - 0.25)) / 0.5

    @cached_property
    def _mean_stretch(self) -> float:
        return (self._error_at(1.8) - self._error_at(-1.8)) / 3.6

    @cached_property
    def _typical_scale(self) -> float:
        return float(self._precision @ self._winsorised_scale)

    def unit(self, tau: float) -> float:
        """Return by how much a typical row's quantile rises with the normal's, near this level.

        It is at least the average rise, since a peak of the density is where shapes differ most.
        """
        return self._typical_scale * max(self._stretch(tau), self._mean_stretch)

    def shortness(self, tau: float) -> float:
        """Return the errors' spread near this level over their overall spread, if that is less."""
        return min(self._stretch(tau) / self._mean_stretch, 1.0)

    def share(self) -> None:
        """Work out what all levels have in common, so that threads do not each do so."""
        _ = self.own.at(0.5), self._rows, self._mean_stretch
        if self.bounds:
            self.line(0.5)

    @cached_property
    def _scale_in_quantiles(self) -> Array:
        """The mean of `scale`, which is not the model's own if it has been made linear."""
        linear = self.scale.link == "identity"
        return self.scale.mean(len(self.y), Runtime()) if linear else self.mean_scale

    def _outside(self, tau: float) -> Array | float:
        """Return what is meant to lie outside the line."""
        if not self.curved:
            return 0.0
        fitted = self.mean_location + self._scale_in_quantiles * self.noise.ppf(tau).mean()
        return fitted - self.basis @ self.own.at(tau).mean(axis=0)

    def rows_at(self, tau: float) -> smoothing.LossRows:
        """Return the rows of the check loss, less that."""
        return (
            self._rows._replace(y=self._rows.y - self._outside(tau)) if self.curved else self._rows
        )

    def loss(self, coef: Array, tau: float) -> float:
        """Return the mean check loss of a line."""
        residuals = self.rows_at(tau).y - self.basis @ coef
        return float(np.mean([check_loss(each, tau, self.weights) for each in residuals]))

    def line(self, tau: float) -> smoothing.Line:
        """Return the check-loss fit."""
        if tau not in self._lines:
            self._lines[tau] = self._fit(tau)
        return self._lines[tau]

    def _fit(self, tau: float) -> smoothing.Line:
        if self.bounds:
            return self.censored(tau).line(tau, self.own.at(tau).mean(axis=0))
        line = smoothing.fit(self.rows_at(tau), tau)
        if line.tied and not self.curved and self._distinct[0].size <= bootstrap.MOST_CELLS:
            return bootstrap.refit(self._distinct, tau, line, self.seed)
        return line

    def root(self, tau: float) -> Array:
        """Return R such that the line's sampling noise is R times a Brownian bridge at tau."""
        if tau not in self._roots:
            line = self.line(tau)
            self._roots[tau] = line.bread @ matrix_power(line.meat / (tau * (1 - tau)), 0.5)
        return self._roots[tau]

    @cached_property
    def _roots(self) -> dict[float, Array]:
        return {}

    @cached_property
    def _score_paths(self) -> dict[int, bridge.Bridge]:
        return {}

    def sampling_noise(self, tau: float, draws: int) -> Array:
        """Return draws of the line's sampling noise, paired across the levels."""
        if draws not in self._score_paths:
            self._score_paths[draws] = bridge.Bridge([self.seed, 1], GRID, (draws, self.x.shape[1]))
        return self._score_paths[draws].at(tau) @ self.root(tau).T

    @cached_property
    def _scaled_sandwich(self) -> Array:
        """The sandwich if the densities at the line are 1 / scale, and the scores have sd 1."""
        relative = self._winsorised_scale / self._typical_scale
        bread = np.linalg.inv(gram(self.basis, self.weights / relative))
        return bread @ self._rows.moments @ bread

    def covariances(self, tau: float) -> tuple[Array, Array]:
        """Return the line's sampling covariance, and the same if all errors had one density.

        That density is the model's. Where the rows plainly show a higher one, it is theirs, with a
        margin for how few lie beyond the line.
        """
        root, variance = self.root(tau), tau * (1 - tau)
        own = variance * root @ root.T
        density = _NORMAL.pdf(_NORMAL.inv_cdf(tau)) / self.unit(tau)
        size = variance / density**2
        if not self.line(tau).tied:
            ratios = np.diag(own) / np.diag(self._scaled_sandwich)
            beyond = self.weights.sum() * min(tau, 1 - tau)
            size = min(size, np.median(ratios) * (1 + _MARGIN_ROWS / beyond) ** 2)
        return own, size * self._scaled_sandwich
