"""With many rows, each row's scale as a straight function of the draws.

A row's z'gamma then varies so little that the link is all but straight over its range. Quantiles
are linear in the coefficients there, so sums over rows and draws need no pass over both.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._shared.expansion import Expansion
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .fields import Linear

MOST_CURVATURE = (
    0.03  # the most that a row's tangent may miss, as a share of its scale's posterior sd
)
_NODE = 3**0.5  # Gauss-Hermite's three nodes are 0 and +- this, with weights 2/3 and 1/6
_FAR = 8.0  # in sds: the horseshoe's draws have long tails, which may reach the linear link's knee


@dataclass(frozen=True)
class Tangent:
    """scale = mean + slope * (z'gamma less its mean), in the rows marked `linear`.

    `mean` is the posterior mean in the other rows too.
    """

    mean: Array
    slope: Array
    linear: Array

    @classmethod
    def of(cls, scale: Linear, runtime: Runtime) -> Tangent | None:
        """Return the tangents, or None if they fail in most rows."""

        def block(rows: slice) -> Array:
            eta, axes = scale.predictor(rows)
            sd = np.sqrt(np.einsum("ij,ij->i", axes, axes))
            low, middle, high = (scale.linked(eta + z * sd) for z in (-_NODE, 0, _NODE))
            mean, rise = (low + 4 * middle + high) / 6, (high - low) / (2 * _NODE)  # for one sd
            # A quadratic term whose sd is 1 has the value (z**2 - 1) / sqrt(2) at z sds.
            misses = [
                np.abs(scale.linked(eta + z * sd) - mean - z * rise) * 2**0.5 / (z * z - 1)
                for z in (-_FAR, -_NODE, _NODE, _FAR)
            ]
            return np.array(
                [mean, rise / (sd + 1e-300), np.max(misses, axis=0) < MOST_CURVATURE * rise]
            )

        scale.predictor(slice(0))  # the threads then share the draws' axes
        mean, slope, marks = np.hstack(list(runtime.map(block, row_blocks(*scale.x.shape))))
        linear = marks > 0
        if linear.mean() < 0.5:
            return None
        if not linear.all():
            mean[~linear] = replace(scale, x=scale.x[~linear]).mean((~linear).sum(), runtime)
        return cls(mean.copy(), slope.copy(), linear)

    def expansion(self, location: Any, scale: Any, errors: Array) -> Expansion:
        """Return location + scale * errors, for two `Linear` fields and errors as (tau, draw)."""

        def read(rows: Any) -> tuple[list[Array], Array]:
            varying = self.slope[rows, None] * scale.predictor(rows)[1]
            return [], np.column_stack([*location.predictor(rows), self.mean[rows], varying])

        by_location, by_scale = (
            np.column_stack([np.ones(len(each)), each.axes[0]]) for each in (location, scale)
        )
        split = by_location.shape[1]
        shift = np.empty((*errors.shape, split + by_scale.shape[1]))
        shift[..., :split] = by_location
        np.multiply(by_scale, errors[..., None], out=shift[..., split:])
        return Expansion(read, np.empty((len(errors), 0, len(location))), shift)


def products(scale: Linear, tangent: Tangent | None, columns: Array, weights: Array) -> Array:
    """Return draws of sum_i w_i scale_i columns_i, from the tangents in the rows that have one."""
    total, curved = np.zeros((len(scale), columns.shape[1])), np.arange(len(columns))
    if tangent:
        linear = weights * tangent.linear
        total += scale.products(tangent.mean, columns, linear, linear * tangent.slope)
        curved = np.flatnonzero(~tangent.linear)
    for part in row_blocks(len(curved), len(scale), 1 << 16):
        rows = curved[part]
        total += scale.block(rows) @ (columns[rows] * weights[rows, None])
    return total
