"""The levels that lie inside a mass of equal responses, where no check-loss line can show that.

A location-scale model has a density, so its quantiles pass through a mass and never rest in it.
"""

from __future__ import annotations

import numpy as np

from ..._design.response.observed import Response
from ..._posterior.noise import Noise
from ..._posterior.sources import PointMass
from ..._shared.numeric import Array

_STEP = 0.005  # between the levels that are tried


def found(response: Response, location: Array, scale: Array, noise: Noise) -> PointMass | None:
    """Return the levels at which the commonest response has less check loss than the model.

    `location` and `scale` are the rows' posterior means.
    """
    if response.bounds or response.mass is None:
        return None
    value, below, share = response.mass

    def is_better(tau: float) -> bool:
        fitted = location + scale * noise.ppf(tau).mean()
        return response.loss(value, tau) < response.loss(fitted, tau)

    middles = np.arange(below + _STEP / 2, below + share - _STEP / 4, _STEP)
    better = [tau for tau in middles if is_better(tau)]
    if not better:
        return None
    return PointMass(value, better[0] - _STEP / 2, better[-1] + _STEP / 2, len(location))
