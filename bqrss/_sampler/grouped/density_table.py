"""The errors' log density as a parabola in each of the narrow `cells`.

An integral over a group's effects needs each row's density at tens or hundreds of nodes, and the
table is several times quicker to read than the spline is to compute. It is exact for normal errors.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._posterior import logspline
from ..._shared.numeric import Array
from ..density.target import SPLINE, Likelihood
from .cells import CELLS, cell_edges


class DensityTable(NamedTuple):
    """log f(e) = (base + by_theta @ theta)[cell] @ [1, e, e**2], less the normalising constant."""

    base: Array
    by_theta: Array

    @classmethod
    def of(cls, lik: Likelihood) -> DensityTable:
        """Lay a parabola through each cell's ends and middle."""
        if lik.errors != SPLINE:
            return cls(np.tile([0.0, 0.0, -0.5], (2 * CELLS, 1)), np.zeros((2 * CELLS, 3, 0)))
        edges = cell_edges()
        middle = np.outer(edges[1:] + edges[:-1], [0.5, -0.5]).reshape(-1, 1)
        half = np.repeat(np.diff(edges) / 2, 2)[:, None]
        below, at, above = (
            np.hstack([-np.log1p(e**2) / 2, logspline.basis(lik.knots, np.arcsinh(e[:, 0]))])
            for e in (middle - half, middle, middle + half)
        )
        square = (above + below - 2 * at) / (2 * half**2)
        linear = (above - below) / (2 * half) - 2 * square * middle
        found = np.stack([at - middle * (linear + square * middle), linear, square], axis=1)
        return cls(found[:, :, 0].copy(), found[:, :, 1:].copy())

    def parabolas(self, theta: Array) -> Array:
        """Return each cell's three coefficients."""
        flat = self.by_theta.reshape(self.base.size, len(theta))
        return self.base + (flat @ theta).reshape(self.base.shape)
