"""Each draw's quantiles as a line in the design's columns, where the rows are few for those.

A projection would spread whatever lies outside the design, such as the curvature of the link, over
all its columns. The useless ones would get small slopes that look certain. So a draw keeps its own
slopes, and a column from outside gets a sparse fit. As with any lines, those of different levels
may cross at far-out rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._design.design import Design
from ..._design.matrix.coding import Coding
from ..._design.matrix.terms import Matrix
from ..._design.sampling.groups import Parts
from ..._posterior.fields import Linear
from ..._posterior.sources import LinearQuantiles
from ..._shared.constants import SCALE_RANGE
from ..._shared.numeric import Array, quantile, row_blocks, standardiser
from ..._shared.regression import ridge, stepwise


class Part(NamedTuple):
    """The location or the scale: its draws, and the matrix that they belong to."""

    field: Linear
    matrix: Matrix


def linear_in_design(
    design: Design,
    coding: Coding,
    location: Part,
    scale: Part,
    weights: Array,
    shrinkage_factor: float,
) -> LinearQuantiles:
    """Return a location, and a scale without a link, as fields of the design's columns.

    `weights` are those of the decision's projection, and `shrinkage_factor` is that of the design's
    slopes in the fit of a column from outside.
    """
    span = _Span.of(design, coding, weights, shrinkage_factor)
    fields = _on_design(location, span), _on_design(scale, span)
    return LinearQuantiles(*fields, len(design.matrix.names))


def without_link(scale: Linear, weights: Array, mean_scale: Array) -> Linear:
    """Return each draw's regression of its rows' scales on their z'gamma.

    The rows count by 1 / scale, as in the check-loss line, so a scale that explodes pulls no harder
    than any other.
    """
    least = quantile(mean_scale, weights, 0.5) / SCALE_RANGE
    sums = np.zeros((5, len(scale)))
    for rows in row_blocks(len(weights), len(scale)):
        eta = scale.slopes @ (scale.x[rows] - scale.centre).T
        sigma = scale.linked(eta + scale.offset[:, None])
        w = weights[rows] / sigma.clip(least)
        sums += [(w * each).sum(axis=1) for each in (1, eta, sigma, eta**2, eta * sigma)]
    of_eta, of_sigma, squares, products = sums[1:] / sums[0]
    variance = squares - of_eta**2
    rise = (products - of_eta * of_sigma) / np.where(variance > 0, variance, np.inf)
    return Linear(scale.x, scale.centre, rise[:, None] * scale.slopes, of_sigma - rise * of_eta)


def _on_design(part: Part, span: _Span) -> Linear:
    """Return a field without a link as one of the design's columns, and then of any further ones.

    Those are what the design cannot fit of the field's other columns. They keep its curves, and add
    nothing to its projection.
    """
    (field, matrix), own = part, span.design.matrix
    if field.x is own.x and own.intercept is not None:
        return field
    places = {name: j for j, name in enumerate(own.names)}
    inside = [j for j, name in enumerate(matrix.names) if name in places]
    outside = [j for j, name in enumerate(matrix.names) if name not in places]
    outside = [j for j in outside if j != matrix.intercept]
    slopes = np.zeros((len(field), len(places)))
    slopes[:, [places[matrix.names[j]] for j in inside]] = field.slopes[:, inside]

    columns, coef = field.x[:, outside], field.slopes[:, outside]
    constant = field.offset - field.slopes @ field.centre
    if own.constant_coef is None:
        columns = np.column_stack([columns, np.ones(len(columns))])
        coef = np.column_stack([coef, constant])
    else:
        slopes += np.outer(constant, own.constant_coef)
    x = own.x
    if columns.size:
        slopes += coef @ span.sparse_fit(columns)
        if len(places) < len(x):
            x, slopes = np.hstack([x, span.residuals(columns)]), np.hstack([slopes, coef])
    return Linear(x, np.zeros(x.shape[1]), slopes, np.zeros(len(field)))


@dataclass(frozen=True)
class _Span:
    """The design's columns within any fixed groups, as x = (columns - centre) / spread."""

    design: Design
    coding: Coding
    weights: Array
    shrinkage_factor: float
    x: Array
    centre: Array
    spread: Array

    @classmethod
    def of(cls, design: Design, coding: Coding, weights: Array, shrinkage_factor: float) -> _Span:
        """Standardise the columns under these weights."""
        within = Parts.of(design.groups, coding.matrix.x, weights).within
        centre, spread = standardiser(within, weights, coding.matrix.intercept)
        return cls(
            design, coding, weights, shrinkage_factor, (within - centre) / spread, centre, spread
        )

    def sparse_fit(self, columns: Array) -> Array:
        """Return coefficients as (column, design column): forward selection, and then a ridge.

        The ridge frees the slopes as the rows grow, and meets least squares where they are ample.
        """
        return self._fit(columns, self.shrinkage_factor)

    def residuals(self, columns: Array) -> Array:
        """Return what least squares leaves of these columns."""
        return columns - self.design.matrix.x @ self._fit(columns, 1.0).T

    def _fit(self, columns: Array, shrinkage_factor: float) -> Array:
        targets = Parts.of(self.design.groups, columns, self.weights).within
        constant = self.coding.matrix.constant_coef
        means = np.average(targets, axis=0, weights=self.weights) * (constant is not None)
        targets = targets - means
        coef = np.column_stack([stepwise(self.x, each, self.weights) for each in targets.T])
        coef += ridge(self.x, targets - self.x @ coef, self.weights, shrinkage_factor)
        coef = coef.T / self.spread
        if constant is not None:
            coef += np.outer(means - coef @ self.centre, constant)
        return self.coding.decoded(coef)
