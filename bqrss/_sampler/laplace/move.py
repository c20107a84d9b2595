"""The move of the asymmetric Laplace model, with its adaptive lasso prior."""

from __future__ import annotations

import numpy as np

from ..._shared.numeric import Array
from ..dense.move import DenseMove
from ..dense.sweep import Pace
from ..density.target import LASSO_RATE, LASSO_SHAPE, Prior, Walker


class LaplaceMove(DenseMove):
    """A Hamiltonian step of all the coefficients, and then a draw of their variances."""

    kernel_draws = 1

    def walk(self, walker: Walker, pace: Pace, rng: np.random.Generator, path: Array) -> float:
        """Update one walker in place, and return its mean chance of acceptance."""
        step_alone, chances = pace._replace(sweeps=1, rounds=0), 0.0
        for _ in range(pace.sweeps):
            chances += super().walk(walker, step_alone, rng, path)
            draw_lasso(self.prior, walker.point.coef, walker.precision, rng)
        return chances / pace.sweeps


def _reciprocal_wald(centre: Array, shape: Array | float, rng: np.random.Generator) -> Array:
    """Draw v such that 1 / v is inverse Gaussian with mean 1 / centre and this shape.

    NumPy's own generator loses all its digits as `centre` nears 0, where shrunk slopes often are.
    """
    half = rng.standard_normal(centre.shape) ** 2 / (2 * shape)
    larger = centre + half + np.sqrt(half * (half + 2 * centre))
    return np.where(
        rng.random(centre.shape) * (larger + centre) <= larger, larger, centre**2 / larger
    )


def draw_lasso(prior: Prior, coef: Array, precision: Array, rng: np.random.Generator) -> None:
    """Draw each coefficient's squared penalty given its variance, and then that variance."""
    rate = LASSO_RATE * prior.width[0] ** 2 + 0.5 / precision[prior.shrunk]
    penalty = rng.standard_gamma(LASSO_SHAPE + 1, len(rate)) / rate
    variance = _reciprocal_wald(np.abs(coef[prior.shrunk]) / np.sqrt(penalty), penalty, rng)
    precision[prior.shrunk] = 1 / variance
