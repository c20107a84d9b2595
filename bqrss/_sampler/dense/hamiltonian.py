"""A Hamiltonian step for the coefficients, given their prior variances (Neal, 2011, section 3).

The mass matrix is M = L L', the likelihood's curvature plus the prior precision. The momentum is
kept as L^-1 p, which is standard normal, so the kinetic energy is half its squared length.
"""

from __future__ import annotations

import math

import numpy as np

from ..._shared.compile import routine, step
from ..._shared.numeric import Array
from ..._shared.products import add_scaled, cholesky, dot, is_finite, solve_lower, solve_upper
from ..density.likelihood import evaluate
from ..density.target import Gaussian, Likelihood, Point, Workspace


@step
def mass_factor(metric: Array, prior: Gaussian, first: int) -> Array:
    """Return L for the coefficients from `first` on."""
    size = len(metric) - first
    mass = np.zeros((size, size))
    for j in range(size):
        add_scaled(mass[j], 1.0, metric[first + j, first:])
        mass[j, j] += prior.precision[first + j]
    cholesky(mass)
    return mass


@routine
def _energy(point: Point, prior: Gaussian, momentum: Array) -> float:
    """Return H = -log likelihood - log prior + kinetic energy."""
    squares = dot(momentum, momentum)
    for j in range(len(point.coef)):
        squares += prior.precision[j] * (point.coef[j] - prior.mean[j]) ** 2
    return 0.5 * squares - point.log_likelihood


@routine
def _force(point: Point, prior: Gaussian, factor: Array, first: int) -> Array:
    """Return L^-1 times the gradient of the log posterior."""
    gradient = point.gradient.copy()
    for j in range(len(gradient)):
        gradient[j] -= prior.precision[j] * (point.coef[j] - prior.mean[j])
    solve_lower(factor, gradient[first:])
    return gradient[first:]


@step
def _drift(coef: Array, size: float, momentum: Array, factor: Array, first: int) -> Array:
    """Return coef + size * M^-1 p."""
    moved, velocity = coef.copy(), momentum.copy()
    solve_upper(factor, velocity)
    add_scaled(moved[first:], size, velocity)
    return moved


@step
def hamiltonian(
    lik: Likelihood,
    prior: Gaussian,
    factor: Array,
    start: Point,
    momentum: Array,
    uniform: float,
    size: float,
    steps: int,
    rows: Workspace,
) -> tuple[Point, float]:
    """Propose by leapfrog steps; return the point that is kept, and the chance of acceptance.

    Only the last coefficients move, as many as `momentum` has. `factor` is their L.
    """
    first = len(start.coef) - len(momentum)
    before = _energy(start, prior, momentum)
    point, force = start, _force(start, prior, factor, first)
    for _ in range(steps):
        add_scaled(momentum, size / 2, force)
        point = evaluate(lik, _drift(point.coef, size, momentum, factor, first), first, rows)
        force = _force(point, prior, factor, first)
        add_scaled(momentum, size / 2, force)
    fall = before - _energy(point, prior, momentum)
    chance = math.exp(fall if fall < 0 else 0.0) if is_finite(fall) else 0.0
    return point if uniform < chance else start, chance
