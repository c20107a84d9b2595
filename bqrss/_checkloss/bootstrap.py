"""The check-loss line where it runs along a mass of tied responses.

The line then sticks to the mass or jumps from it, and no curvature describes that. A bootstrap
with exponential weights does (Chamberlain and Imbens, 2003).
"""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array, gram, matrix_power, row_kinds
from .smoothing import Line, LossRows, normal_curvature, row_sds
from .solver import from_nearby

MOST_CELLS = 100_000  # of the distinct rows; with more, a level is seldom near the edge of a mass
_REPLICATES = 80  # beyond one for each column; an sd is then within about 8%
_REACH = 4  # in sds of a fitted value; rows further from the line seldom change side
_FLOOR = 1e-4  # as a share of the sd that untied rows would give; it spans the solver's error


def distinct(rows: LossRows) -> tuple[Array, Array, Array]:
    """Return x, y and the weights, with equal rows merged."""
    kinds = row_kinds(np.column_stack([rows.x, rows.y[0]]))
    first = np.unique(kinds, return_index=True)[1]
    return rows.x[first], rows.y[0, first], np.bincount(kinds, rows.weights)


def refit(data: tuple[Array, Array, Array], tau: float, line: Line, seed: int) -> Line:
    """Return the line with the bootstrap's mean, and the bread that gives its covariance.

    Every level draws the same weights.
    """
    (x, y, weights), p = data, len(line.coef)
    drawn = np.random.default_rng(seed).gamma(weights, size=(_REPLICATES + p, len(y)))
    drawn, residual = np.maximum(drawn, 1e-6 * weights), y - x @ line.coef
    sds = row_sds(x, line.bread @ matrix_power(line.meat, 0.5))
    steps = from_nearby(x, residual, drawn, tau, np.abs(residual) / (_REACH * sds + 1e-300))
    floor = _FLOOR * np.linalg.inv(normal_curvature(gram(x, weights), residual, weights, tau))
    covariance = np.atleast_2d(np.cov(steps.T)) + floor @ line.meat @ floor
    bread = matrix_power(covariance, 0.5) @ matrix_power(line.meat, -0.5)
    return line._replace(coef=line.coef + steps.mean(axis=0), bread=bread)
