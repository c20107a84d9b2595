"""Adding to an action's draws the doubt about an unseen change of shape, or a lag's bias.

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
from .._posterior.posterior import Posterior
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from . import dynamics


def of_levels(
    design: Design, draws: Posterior, basis: Basis, taus: Sequence[float], runtime: Runtime
) -> tuple[Array, ...]:
    """Return each level's directions of doubt as (direction, coordinate of the basis), if any."""
    of_shape, bias = draws.source.doubts(taus), dynamics.bias(design, draws, runtime)
    found = _in_basis(design, basis, *of_shape) if of_shape else ()
    if bias is None:
        return found
    (shared,) = _in_basis(design, basis, bias[:, None], [np.ones((1, 1))])
    return tuple(np.vstack([shared, *own]) for own in found or [()] * len(taus))


def _in_basis(
    design: Design, basis: Basis, columns: Array, by_level: Sequence[Array]
) -> tuple[Array, ...]:
    """Project directions in other columns on the basis."""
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
