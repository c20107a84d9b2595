"""One sweep over the blocks of the asymmetric Laplace model (Kozumi and Kobayashi, 2011)."""

from __future__ import annotations

import math

import numpy as np

from ..._compile import helper, kernel
from ..._numeric import Array
from .blocks import accumulate, begin_sweep, draw_location, hamiltonian
from .likelihood import FIRST, INVERSE, RESIDUAL, SECOND, predict
from .target import LASSO_RATE, LASSO_SHAPE, Likelihood, Prior, Scratch


def noise(t: Likelihood, prior: Prior, sweeps: int, rng: np.random.Generator) -> tuple[Array, ...]:
    """Draw the random numbers that `sweep` uses."""
    latent = t.y.size + len(prior.shrunk)
    return (
        rng.standard_normal((sweeps, 2, len(prior.mean))),
        rng.standard_normal((sweeps, latent)),
        rng.random((sweeps, latent)),
        rng.standard_gamma(LASSO_SHAPE + 1, (sweeps, len(prior.shrunk))),
    )


@helper
def _latent(centre: float, shape: float, normal: float, uniform: float) -> float:
    """Return v such that 1 / v is inverse Gaussian with mean 1 / centre and this shape.

    This is Michael, Schucany and Haas's (1976) transformation, arranged to hold at centre = 0.
    """
    half = normal * normal / (2 * shape)
    larger = centre + half + math.sqrt(half * (half + 2 * centre))
    return larger if uniform * (larger + centre) <= larger else centre * centre / larger


@kernel
def sweep(
    t: Likelihood,
    prior: Prior,
    metric: Array,
    coords: Array,
    sizes: Array,
    steps: int,
    thresholds: Array,
    work: Scratch,
    normal: Array,
    latent_normal: Array,
    latent_uniform: Array,
    gamma: Array,
) -> tuple[float, float]:
    """Update one walker once for each step size; return its log likelihood and mean acceptance.

    Given exponential latent variables v, a residual is normal with mean (1 - 2 tau) v / k and
    variance 2 sigma v / k, where k = tau (1 - tau), so the coefficients are drawn exactly. That
    alone crawls at extreme levels, so a Hamiltonian step with v integrated out follows it, and
    also moves sigma. A weight multiplies its row's residual.
    """
    p, size, k = t.x.shape[1], len(prior.mean), t.tau * (1 - t.tau)
    rows, block = work.rows, t.y.shape[1]
    density = accepted = 0.0
    for s in range(len(sizes)):
        begin_sweep(prior, coords, work)
        for b in range(len(t.y)):
            predict(t, b, coords, rows)
            for i in range(block):
                w, r, inverse, at = t.w[b, i], rows[RESIDUAL, i], rows[INVERSE, i], b * block + i
                v = _latent(
                    k * w * abs(r), inverse / (2 * k), latent_normal[s, at], latent_uniform[s, at]
                )
                rows[FIRST, i] = w * w * k * inverse / (2 * v + 1e-300)
                rows[SECOND, i] = rows[FIRST, i] * r - w * (0.5 - t.tau) * inverse
            accumulate(t.x, b, work)
        draw_location(p, prior, coords, normal[s, 0], work)
        density, chance = hamiltonian(
            t, prior, metric, 0 * p, coords, normal[s, 1], thresholds[s], sizes[s], steps, work
        )
        accepted += chance
        for j in range(len(prior.shrunk)):
            rate = LASSO_RATE * prior.width[0] ** 2 + 0.5 * math.exp(coords[size + j])
            penalty, at = gamma[s, j] / rate, t.y.size + j
            centre = abs(coords[prior.shrunk[j]]) / math.sqrt(penalty)
            variance = _latent(centre, penalty, latent_normal[s, at], latent_uniform[s, at])
            coords[size + j] = math.log(variance)
    return density, accepted / len(sizes)
