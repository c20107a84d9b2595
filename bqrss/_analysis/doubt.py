"""Adding to an action's draws the doubt about a change of shape that the rows cannot show.

It widens the intervals of coefficients, and leaves the estimates and the selection as they are.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._decision.actions import posterior_action
from .._decision.full import with_slopes
from .._decision.moments import Basis, Moments
from .._design.design import Design
from .._design.sampling.groups import Parts
from .._posterior.sources import Source
from .._shared.numeric import Array, row_blocks


def of_levels(
    design: Design, source: Source, basis: Basis, taus: Sequence[float]
) -> tuple[Array, ...]:
    """Return each level's directions of doubt as (direction, coordinate of the basis), if any."""
    if (found := source.doubts(taus)) is None:
        return ()
    columns, by_level = found
    if not any(map(len, by_level)):
        return tuple(by_level)
    x = Parts.of(design.groups, design.matrix.x, basis.weights).within
    # The posterior may have been sampled with other columns than the design has.
    squares, products = (np.zeros((x.shape[1], each.shape[1])) for each in (x, columns))
    for rows in row_blocks(*x.shape):
        own = basis.rows(x, rows)
        squares += own.T * basis.weights[rows] @ own
        products += own.T * basis.weights[rows] @ columns[rows]
    return tuple(each @ np.linalg.solve(squares, products).T for each in by_level)


def added(draws: Array, doubt: Array, basis: Basis, columns: Array) -> Array:
    """Return draws of a subset's action with that doubt. All levels share its random numbers."""
    if not len(doubt):
        return draws
    zeros = np.zeros(len(doubt))
    as_draws = Moments(np.empty(0), 0.0, np.zeros(doubt.shape[1]), 0.0, doubt, zeros, zeros)
    directions = posterior_action(basis, next(with_slopes(basis, [as_draws], [None])), columns)
    shocks = np.random.default_rng(0).standard_normal((len(doubt), len(draws))).T
    return draws + (shocks - shocks.mean(axis=0)) / shocks.std(axis=0).clip(1e-300) @ directions
