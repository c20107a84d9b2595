"""The latent variables of the asymmetric Laplace model and of its adaptive lasso prior."""

from __future__ import annotations

import numpy as np

from ..._shared.numeric import Array
from ..density.blocked import block_gram, block_product
from ..density.target import LASSO_RATE, LASSO_SHAPE, Likelihood, Prior


def _reciprocal_wald(centre: Array, shape: Array | float, rng: np.random.Generator) -> Array:
    """Draw v such that 1 / v is inverse Gaussian with mean 1 / centre and this shape.

    NumPy's own generator loses all its digits as `centre` nears 0, where residuals often are.
    """
    half = rng.standard_normal(centre.shape) ** 2 / (2 * shape)
    larger = centre + half + np.sqrt(half * (half + 2 * centre))
    return np.where(
        rng.random(centre.shape) * (larger + centre) <= larger, larger, centre**2 / larger
    )


def normal_equations(lik: Likelihood, coef: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw Kozumi and Kobayashi's (2011) v, and return X'WX and X'Wr given them.

    Given an exponential v, a residual is normal with mean (1 - 2 tau) v / k and variance
    2 sigma v / k, where k = tau (1 - tau). A weight multiplies its row's residual.
    """
    p, k = lik.x.shape[1], lik.tau * (1 - lik.tau)
    residual, sigma = lik.y - coef[:p] @ lik.x, np.exp(coef[p])
    v = _reciprocal_wald(k * lik.w * np.abs(residual), 1 / (2 * k * sigma), rng)
    precision = lik.w**2 * k / (2 * sigma * v + 1e-300)
    weighted = precision * residual - lik.w * (0.5 - lik.tau) / sigma
    return block_gram(lik.x, precision), block_product(lik.x, weighted)


def draw_lasso(prior: Prior, coef: Array, precision: Array, rng: np.random.Generator) -> None:
    """Draw each coefficient's squared penalty given its variance, and then that variance."""
    rate = LASSO_RATE * prior.width[0] ** 2 + 0.5 / precision[prior.shrunk]
    penalty = rng.standard_gamma(LASSO_SHAPE + 1, len(rate)) / rate
    variance = _reciprocal_wald(np.abs(coef[prior.shrunk]) / np.sqrt(penalty), penalty, rng)
    precision[prior.shrunk] = 1 / variance
