"""The exact conditional draws: of the location's coefficients, and of the prior variances."""

from __future__ import annotations

import numpy as np

from ..._shared.compile import step
from ..._shared.numeric import Array
from ..._shared.products import (
    add_gram,
    add_products,
    add_scaled,
    cholesky,
    combine,
    dot,
    is_finite,
    solve_lower,
    solve_upper,
)
from ..density.likelihood import predict
from ..density.target import HORSESHOE, Gaussian, Likelihood, Prior, Workspace


@step
def normal_equations(lik: Likelihood, coef: Array, rows: Workspace) -> tuple[Array, Array]:
    """Return X'WX and X'Wr under normal errors, where W = weight / scale**2, with the pull."""
    p, width = lik.x.shape[1:]
    gram, moment = np.zeros((p, p)), np.zeros(p)
    weights, weighted = rows.by_scale, rows.by_location  # borrowed: they start on a cache line
    for block in range(len(lik.y)):
        predict(lik, block, coef, rows)
        for i in range(width):
            weights[i] = lik.w[block, i] * rows.inverse_scale[i] * rows.inverse_scale[i]
            weighted[i] = weights[i] * rows.residual[i]
        add_products(lik.x[block], weighted, moment)
        add_gram(lik.x[block], weights, gram)
    if len(lik.added_score):
        for j in range(p):
            moment[j] += lik.added_score[j] - dot(lik.added_curvature[j], coef)
            add_scaled(gram[j], 1.0, lik.added_curvature[j])
    return gram, moment


@step
def draw_location(gram: Array, moment: Array, prior: Gaussian, coef: Array, noise: Array) -> Array:
    """Return `coef` with xi drawn from N(xi + A^-1 b, A^-1), given standard normal noise.

    A = X'WX + P and b = X'Wr - P (xi - m), for the prior N(m, P^-1). Working from the current
    residuals r keeps the digits of a near-exact fit. `gram` and `moment` are overwritten.
    """
    for j in range(len(moment)):
        gram[j, j] += prior.precision[j]
        gram[j, j] *= 1 + 1e-14  # to outweigh its rounding, where a few rows have all the weight
        moment[j] -= prior.precision[j] * (coef[j] - prior.mean[j])
    # With A = L L', the step L'^-1 (L^-1 b + noise) has that mean and covariance.
    step, drawn = moment, coef.copy()
    cholesky(gram)
    solve_lower(gram, step)
    add_scaled(step, 1.0, noise)
    solve_upper(gram, step)
    if is_finite(dot(step, step)):  # else rounding made A singular, and xi stays
        add_scaled(drawn[: len(step)], 1.0, step)
    return drawn


@step
def fill_residuals(lik: Likelihood, coef: Array, out: Array) -> None:
    """Set `out` to y - x'xi."""
    for block in range(len(out)):
        combine(lik.x[block], coef, out[block])
        for i in range(out.shape[1]):
            out[block, i] = lik.y[block, i] - out[block, i]


@step
def _draw_local(
    members: Array, overall: float, coef: Array, precision: Array, rng: np.random.Generator
) -> float:
    """Draw each lambda_j ~ half-Cauchy(0, sqrt(overall)); return the sum of the auxiliaries.

    The half-Cauchy is a_j ~ Gamma(1/2, rate 1 / overall) and 1 / lambda_j**2 ~ Gamma(1/2, rate
    a_j) (Makalic and Schmidt, 2016), so both conditionals are exponential.
    """
    total = 0.0
    for j in members:
        auxiliary = rng.standard_exponential() / (1 / overall + precision[j])
        precision[j] = rng.standard_exponential() / (auxiliary + 0.5 * coef[j] * coef[j])
        total += auxiliary
    return total


@step
def _draw_global(
    members: Array,
    overall: float,
    width: float,
    auxiliaries: float,
    coef: Array,
    precision: Array,
    rng: np.random.Generator,
) -> float:
    """Return a draw of the horseshoe's global variance, whose root is half-Cauchy(0, width).

    It is drawn twice: given the local auxiliaries, and then given the local variances relative to
    it, which move with it. Interweaving the two keeps it moving whether the data say much or little
    (Yu and Meng, 2011).
    """
    shape = (len(members) + 1) / 2
    own = rng.standard_exponential() / (1 / width**2 + 1 / overall)
    overall = (own + auxiliaries) / rng.standard_gamma(shape)
    squares = 0.0
    for j in members:
        squares += coef[j] * coef[j] * precision[j]
    ratio = (own / overall + 0.5 * squares) / rng.standard_gamma(shape)
    for j in members:
        precision[j] /= ratio
    return overall * ratio


@step
def draw_variances(
    prior: Prior, coef: Array, precision: Array, overall: Array, rng: np.random.Generator
) -> None:
    """Draw the shrunk coefficients' precisions and the two global variances, in place.

    Under the paper's prior the global variances are fixed, and stay.
    """
    for group, members in enumerate((prior.shrunk[: prior.split], prior.shrunk[prior.split :])):
        auxiliaries = _draw_local(members, overall[group], coef, precision, rng)
        if prior.kind == HORSESHOE:
            overall[group] = _draw_global(
                members, overall[group], prior.width[group], auxiliaries, coef, precision, rng
            )
