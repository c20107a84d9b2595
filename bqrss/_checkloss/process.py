"""The check-loss line at every level, beside the line of a location-scale model."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from .._numeric import (
    Array,
    gram,
    group_sums,
    matrix_power,
    quantile,
    row_blocks,
    standardiser,
    triangle,
)
from .._posterior.effects import Effects, total
from .._posterior.fields import Linear
from .._posterior.noise import Noise
from . import bootstrap, smoothing

_NORMAL = NormalDist()


@dataclass
class Process:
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
        The check loss sees the response without one draw of them. If the model is right, that has
        the model's distribution however short the groups are. Without their mean it would not.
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
    _lines: dict[float, smoothing.Line] = field(default_factory=dict, metadata={"saved": False})

    @cached_property
    def _steady_scale(self) -> Array:
        """The rows' scales, kept from the near 0 that a model gives to a group of ties."""
        return np.maximum(self.mean_scale, 0.1 * quantile(self.mean_scale, self.weights, 0.5))

    @cached_property
    def _precision(self) -> Array:
        """Each row's share of the information."""
        precision = self.weights / (self._steady_scale / self._steady_scale.mean()) ** 2
        return precision / precision.sum()

    @cached_property
    def basis(self) -> Array:
        """The orthonormal columns nearest to the design's own, with rows weighted by precision.

        A change of shape that belongs to one covariate then stays in about one coordinate.
        """
        centre, spread = standardiser(self.x, self._precision, self.intercept)
        _, values, vectors = np.linalg.svd(triangle(self.x, self._precision, centre, spread))
        transform, basis = vectors.T / values @ vectors / spread[:, None], np.empty(self.x.shape)
        for rows in row_blocks(*self.x.shape):
            basis[rows] = (self.x[rows] - centre) @ transform
        return basis

    @cached_property
    def _rows(self) -> smoothing.Rows:
        y = self.y
        if self.effects:
            last = tuple(replace(each, draws=each.draws[-1:]) for each in self.effects)
            moved, stretch = (total(last, slice(None), on_scale=on)[0] for on in (False, True))
            y = self.mean_location + (y - moved - self.mean_location) * np.exp(-stretch)
        return smoothing.Rows.of(self.basis, y, self.weights)

    @cached_property
    def _distinct(self) -> tuple[Array, Array, Array]:
        return bootstrap.distinct(self._rows)

    @cached_property
    def _per_scale(self) -> Array:
        return gram(self.basis, self.weights / self._steady_scale)

    @cached_property
    def _projections(self) -> list[Array]:
        """Draws of the projections of the location and of the scale, as (draw, coordinate)."""
        weights = self.weights / self.mean_scale if self.density else self.weights
        inverse = np.linalg.inv(gram(self.basis, weights))
        parts = (self.location, self.mean_location), (self.scale, self.mean_scale)
        location, scale = (part.products(mean, self.basis, weights) for part, mean in parts)
        for each in self.effects:  # the line of that response has what a draw has beyond the last
            if not each.on_scale:
                sums = group_sums(
                    each.factor.codes, self.basis * weights[:, None], len(each.factor)
                )
                products = each.draws @ sums.astype(np.float32)
                location += products - products[-1]
        return [location @ inverse, scale @ inverse]

    def model(self, tau: float) -> Array:
        """Return draws of the model's own full action."""
        location, scale = self._projections
        return location + scale * self.noise.ppf(tau)[:, None]

    def _error_at(self, z: float) -> float:
        return float(self.noise.ppf(_NORMAL.cdf(z)).mean())

    def _stretch(self, tau: float) -> float:
        """Return the slope of the errors' quantiles against the normal's, near this level."""
        z = _NORMAL.inv_cdf(tau)
        return (self._error_at(z + 0.25) - self._error_at(z - 0.25)) / 0.5

    @cached_property
    def _mean_stretch(self) -> float:
        return (self._error_at(1.8) - self._error_at(-1.8)) / 3.6

    def unit(self, tau: float) -> float:
        """Return by how much a typical row's quantile rises with the normal's, near this level.

        It is at least the average rise, since a peak of the density is where shapes differ most.
        """
        typical = self._precision @ self._steady_scale
        return typical * max(self._stretch(tau), self._mean_stretch)

    def share(self) -> None:
        """Work out what all levels have in common, so that threads do not each do so."""
        _ = self.model(0.5), self._rows, self._per_scale, self._mean_stretch

    def line(self, tau: float) -> smoothing.Line:
        """Return the check-loss fit."""
        if tau not in self._lines:
            start, rows = self.model(tau).mean(axis=0), self._rows
            if self.curved:
                fitted = self.mean_location + self.mean_scale * self.noise.ppf(tau).mean()
                rows = rows._replace(y=rows.y - (fitted - self.basis @ start))
            stretch = max(self._stretch(tau), 0.3 * self._mean_stretch)
            guess = self._per_scale * _NORMAL.pdf(_NORMAL.inv_cdf(tau)) / stretch
            line = smoothing.fit(rows, tau, start, guess)
            if not line.tied:
                # With about as few rows beyond it as columns, the line passes through them, is
                # biased inwards and shows no sign of it. So it is trusted less.
                crowding = len(guess) / (self.weights.sum() * min(tau, 1 - tau))
                line = line._replace(bread=line.bread + crowding**2 / 3 * np.linalg.inv(guess))
            elif not self.curved and self._distinct[0].size <= bootstrap.MOST_CELLS:
                line = bootstrap.refit(self._distinct, tau, line, guess, self.seed)
            self._lines[tau] = line
        return self._lines[tau]

    def root(self, tau: float) -> Array:
        """Return R such that the line's sampling noise is R times a Brownian bridge at tau."""
        line = self.line(tau)
        return line.bread @ matrix_power(line.meat / (tau * (1 - tau)), 0.5)
