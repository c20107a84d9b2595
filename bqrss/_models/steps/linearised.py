"""LL-LS near its draws, as a linear model: z = A b + noise of sd 1.

b is a change of the location's and the scale's coefficients. z has two standardised scores for each
row. Group effects follow b by -B b, where B is the regression of the columns on the groups, so the
prior of each random effect adds one more row.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._design import shape
from ..._design.sampling import groups
from ..._posterior.error_scores import ErrorScores
from ..._posterior.fields import Linear
from ..._posterior.noise import Normal, Spline
from ..._sampler.columns import Columns
from ..._shared.constants import SCALE_SD
from ..._shared.numeric import Array, row_blocks, thin_svd
from ..._shared.regression import FLAT, prior_variance
from .parameter_draws import ParameterDraws

_LEAST_OWN = 0.1  # a column counts as having this share of its information to itself, or more


@dataclass(frozen=True)
class _Coefficients:
    """The location's or the scale's part of b: a constant, and the centred columns' slopes."""

    field: Linear
    columns: Columns
    centre: Array
    has_constant: bool

    @classmethod
    def of(cls, field: Linear, columns: Columns, information: Array) -> _Coefficients:
        """Centre the columns under the rows' information, if the model can shift them."""
        has_constant = columns.intercept or columns.matrix.constant_coef is not None
        centre = np.average(field.x, axis=0, weights=information)[columns.places] * has_constant
        return cls(field, columns, centre, has_constant)

    @property
    def x(self) -> Array:
        """The constant and the centred columns."""
        centred = self.field.x[:, self.columns.places] - self.centre
        return np.column_stack([np.full(len(centred), float(self.has_constant)), centred])

    @property
    def shrunk(self) -> Array:
        """Mark the coefficients that a prior may shrink."""
        return np.append(False, self.columns.shrunk[self.columns.intercept :])

    @property
    def inclusion(self) -> Array:
        """The share of the draws in which each coefficient is not 0."""
        counts = np.count_nonzero(self.field.slopes, axis=0)[self.columns.places]
        return np.append(1, counts / len(self.field))

    def inclusion_in(self, other: _Coefficients) -> Array:
        """Return that share for the same columns in the other part, or 0 if it lacks them."""
        shares = dict(zip(other.names, other.inclusion[1:], strict=True))
        return np.array([0.0, *(shares.get(name, 0.0) for name in self.names)])

    @property
    def inherited(self) -> Array:
        """For an interaction's columns, the greatest of those shares among its factors.

        A curve's columns have the greatest of their own and their line's. Any other has 0.
        """
        matrix, of_factor = self.columns.matrix, defaultdict[str, float](float)
        factors = [matrix.factors.get(matrix.terms[j], ()) for j in self.columns.places]
        for own, share in zip(factors, self.inclusion[1:], strict=True):
            if len(own) == 1:
                of_factor[own[0]] = max(of_factor[own[0]], share)
        for curve, line in matrix.curves.items():
            of_factor[curve] = max(of_factor[curve], of_factor[line])
        heirs = (own if len(own) > 1 or matrix.curves.keys() & own else () for own in factors)
        shares = (max((of_factor[each] for each in own), default=0) for own in heirs)
        return np.array([0.0, *shares])

    @property
    def names(self) -> list[str]:
        """The slopes' names."""
        return self.columns.names[self.columns.intercept :]

    @property
    def mean_squares(self) -> Array:
        """Each slope's mean square, after a 0 for the constant."""
        squares = np.einsum("mj,mj->j", self.field.slopes, self.field.slopes)
        return np.append(0, squares[self.columns.places] / len(self.field))

    def add(self, change: Array) -> None:
        """Add this part of b to each draw, in place."""
        field, places = self.field, self.columns.places
        for draws in row_blocks(*change.shape):
            field.slopes[draws, places] += change[draws, 1:]
        field.offset[:] += change[:, 0] + change[:, 1:] @ (field.centre[places] - self.centre)


class Gain(NamedTuple):
    """A V^(1/2) = U D Vt for prior variances V, in the `free` coefficients, whose V is not 0."""

    free: Array
    sds: Array
    u: Array
    d: Array
    vt: Array

    @classmethod
    def of(cls, a: Array, variances: Array) -> Gain:
        """Factorise A under this prior."""
        free = variances > 0
        sds = np.sqrt(variances[free])
        return cls(free, sds, *thin_svd(a[:, free] * sds))

    @property
    def follows(self) -> Array:
        """How far the fitted values follow z along each column of U."""
        return self.d**2 / (self.d**2 + 1)


class Linearised:
    """A, and draws of z. The rows of A are in pairs for the data's rows, and then the groups'."""

    def __init__(
        self, parameters: ParameterDraws, noise: Normal | Spline, location: Columns, scale: Columns
    ) -> None:
        self.parameters, self.scores = parameters, ErrorScores.of(noise, *parameters.some_errors)
        root, scales = np.sqrt(parameters.weights), parameters.typical_scale
        by_location = np.outer(root / scales, self.scores.slopes[:, 0])  # (row, score)
        by_scale = np.outer(root * parameters.scale.log_slope(scales), self.scores.slopes[:, 1])
        information = (by_location**2).sum(axis=1)
        self.location = _Coefficients.of(parameters.location, location, information)
        self.scale = _Coefficients.of(parameters.scale, scale, (by_scale**2).sum(axis=1))

        x, z = self.location.x, self.scale.x
        self.effects = [each for each in parameters.effects if not each.on_scale]
        factors, dependence = [each.factor for each in self.effects], parameters.design.dependence
        self.penalties = [each.penalty(dependence) for each in self.effects]
        self.follow = groups.fit(factors, x, information, self.penalties) if factors else []
        if any(factor.fixed for factor in factors):  # the constant is then their mean
            for b in self.follow:
                b[:, 0] = 0.0
        x -= groups.spread_over_rows(factors, self.follow)

        of_rows = np.dstack([by_location[..., None] * x[:, None], by_scale[..., None] * z[:, None]])
        of_groups = [
            np.pad(penalty.rows(b), ((0, 0), (0, z.shape[1])))
            for b, penalty in zip(self.follow, self.penalties, strict=True)
        ]
        self.a = np.vstack([of_rows.reshape(2 * len(x), -1), *of_groups])
        self.split = x.shape[1]  # where the scale's part of b begins

    def included_variances(self) -> Array:
        """Return prior variances that free a slope as far as the horseshoe holds it."""
        parts = [
            each.mean_squares * _sureness(each.inclusion) for each in (self.location, self.scale)
        ]
        return self._bounded(np.concatenate(parts))

    def weak_variances(self, of_location: float, of_scale: float) -> Array:
        """Return the weak prior's variances, given the two parts' shrinkage factors.

        A slope has its part's shrinkage factor. It has more if the horseshoe holds its column in
        the other part, or in the location a factor of its interaction (Chipman, 1996): such columns
        are few, and are the ones that get published. It is also as free as the horseshoe makes it
        large, and as its t**2 exceeds 1 - 2 log(shrinkage factor).
        """
        inherited = _sureness(self.location.inherited)
        inherited *= shape.adequacy(self.parameters.weights.sum(), max(inherited.sum(), 1))
        in_location = np.maximum(self.location.inclusion_in(self.scale), inherited)
        in_scale = self.scale.inclusion_in(self.location)
        pairs = (in_location, of_location), (in_scale, of_scale)
        shrinkage_factor = np.concatenate([own.clip(least) * (least > 0) for own, least in pairs])
        inclusion = Gain.of(self.a, self.included_variances())
        taken = inclusion.follows @ (inclusion.u.T @ self.a) ** 2 * self._sampling
        sampling = self._sampling / (1 - taken).clip(_LEAST_OWN)  # beside the held columns
        t_squared = (self.mean @ self.a) ** 2 * sampling
        missed = (t_squared - 1 + 2 * np.log(shrinkage_factor.clip(1e-300))).clip(0)
        squares = np.append(self.location.mean_squares, self.scale.mean_squares)
        return self._bounded((prior_variance(shrinkage_factor) + missed) * sampling + squares)

    @cached_property
    def _sampling(self) -> Array:
        """Each coefficient's sampling variance by itself, or 0 if it changes nothing."""
        squares = np.einsum("ij,ij->j", self.a, self.a)
        return np.divide(1, squares, np.zeros(len(squares)), where=squares > 0)

    def _bounded(self, variances: Array) -> Array:
        """Free what no prior shrinks, and keep the scale's slopes within their weak prior."""
        shrunk = np.append(self.location.shrunk, self.scale.shrunk)
        variances = np.where(shrunk, variances, FLAT * self._sampling)
        columns, of_scale = self.scale.columns, variances[self.split + 1 :]
        widest = np.where(columns.rare, SCALE_SD / 2, SCALE_SD) * self.scale.field.unit
        of_scale /= 1 + of_scale * (columns.spread / widest) ** 2
        return variances

    def of_rows(self, parameters: ParameterDraws, rows: slice) -> Array:
        """Return these rows' z in some of the draws, as (draw, row, score)."""
        return self.scores(parameters.errors(rows)) * np.sqrt(parameters.weights[rows, None])

    @cached_property
    def mean(self) -> Array:
        """The mean of z, for each row of A."""
        few = self.parameters.thinned
        of_rows = [self.of_rows(few, rows).mean(axis=0).ravel() for rows in few.blocks]
        return np.concatenate([*of_rows, self.of_groups().mean(axis=0)])

    def of_groups(self) -> Array:
        """Return draws of the groups' z, as (draw, effect)."""
        pairs = zip(self.effects, self.penalties, strict=True)
        none = np.empty((len(self.parameters.location), 0))
        return np.hstack([none, *(penalty.rows(each.draws.T).T for each, penalty in pairs)])

    def add(self, change: Array) -> None:
        """Add b to each draw, in place."""
        of_location, of_scale = np.split(change, [self.split], axis=1)
        self.location.add(of_location)
        self.scale.add(of_scale)
        for each, b in zip(self.effects, self.follow, strict=True):
            each.draws[:] -= of_location @ b.T


def included_columns(field: Linear, columns: Columns) -> Columns:
    """Return the columns that `Linearised.included_variances` frees."""
    return columns.among(_sureness(np.count_nonzero(field.slopes, axis=0) / len(field)) > 0)


def _sureness(inclusion: Array) -> Array:
    """Return 0 for a slope that is in under a quarter of the draws, and 1 if it is in all."""
    return ((4 * inclusion - 1) / 3).clip(0)
