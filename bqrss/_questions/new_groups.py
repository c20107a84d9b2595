"""Intervals for a new response, where the effect of its group is not known."""

from __future__ import annotations

import numpy as np

from .._posterior.noise import Noise
from .._shared.numeric import Array, row_blocks

_LEVELS, _POINTS = 256, 4096


def with_effects(
    ends: Array, tail: float, noise: Noise, location_sd: Array, scale_sd: Array
) -> Array:
    """Widen each row's (lower, upper), which hold given its effects, for normal doubt about those.

    The errors have the model's shape, stretched to put these ends at the `tail` quantiles. The
    effects are added to them at an even spread of points, so the result has no random part.
    """
    from scipy.stats import norm, qmc

    levels = [tail, 1 - tail, *(np.arange(_LEVELS) + 0.5) / _LEVELS]
    low, high, *shape = (noise.ppf(tau).mean() for tau in levels)
    points = qmc.Sobol(3, scramble=False).random(_POINTS) + 0.5 / _POINTS
    errors = np.take(shape, (points[:, 0] * _LEVELS).astype(np.int64))
    shifts, stretches = norm.ppf(points[:, 1:]).T

    scale = (ends[:, 1] - ends[:, 0]) / (high - low)
    on_grid = np.quantile(errors, [tail, 1 - tail])
    widened = ends.copy()
    for rows in row_blocks(len(ends), _POINTS):
        spread = scale[rows, None] * np.exp(scale_sd[rows, None] * stretches)
        responses = location_sd[rows, None] * shifts + spread * errors
        found = np.quantile(responses, [tail, 1 - tail], axis=1).T
        widened[rows] += found - scale[rows, None] * on_grid
    return widened
