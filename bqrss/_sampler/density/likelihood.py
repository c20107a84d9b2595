"""The log likelihood and its gradient, in one compiled pass over the rows."""

from __future__ import annotations

import math

import numpy as np

from ..._shared.compile import kernel, step
from ..._shared.constants import KNEE
from ..._shared.numeric import Array
from ..._shared.products import add_products, combine, dot
from .censored import add_by_theta, censored_rows, seen_weights, tabulate
from .elementary import exp, log
from .target import LAPLACE, NORMAL, SPLINE, Likelihood, Point, Workspace

_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@step
def predict(lik: Likelihood, block: int, coef: Array, rows: Workspace, held: bool = False) -> None:
    """Fill in a block's residuals and scales. If xi is `held`, y is already without it."""
    p, y, eta = lik.x.shape[1], lik.y[block], rows.log_scale
    combine(lik.x[block, : 0 if held else p], coef[:p], rows.residual)
    combine(lik.z[block], coef[p:], eta)
    for i in range(len(y)):
        rows.residual[i] = y[i] - rows.residual[i]
    if lik.linear:  # s = (eta + root) / 2, in a form that loses no digits if eta is negative
        for i in range(len(y)):
            root = math.sqrt(eta[i] * eta[i] + 4 * KNEE * KNEE)
            larger = 0.5 * (abs(eta[i]) + root)
            inverse = 1 / larger if eta[i] > 0 else larger / (KNEE * KNEE)
            rows.inverse_scale[i] = inverse
            rows.log_scale[i] = -log(inverse)
            rows.link_slope[i] = 1 / root
    else:
        for i in range(len(y)):
            rows.inverse_scale[i] = exp(-eta[i])
            rows.link_slope[i] = 1.0
    if len(lik.stretch):
        for i in range(len(y)):
            rows.log_scale[i] += lik.stretch[block, i]
            rows.inverse_scale[i] *= exp(-lik.stretch[block, i])


@step
def normal_errors(w: Array, rows: Workspace) -> float:
    """Return sum w log f(e) for the standard normal f, and fill in the scores."""
    total = 0.0
    for i in range(len(w)):
        e = rows.residual[i] * rows.inverse_scale[i]
        rows.score[i] = e
        total -= w[i] * (0.5 * e * e + _LOG_ROOT_TWO_PI)
    return total


@step
def _laplace_errors(w: Array, tau: float, rows: Workspace) -> float:
    """Return sum w log f(e) for log f = -rho_tau, and fill in the scores."""
    total = 0.0
    for i in range(len(w)):
        e = rows.residual[i] * rows.inverse_scale[i]
        rows.score[i] = tau - 1 if e < 0 else tau
        total -= w[i] * e * rows.score[i]
    return total


@step
def spline_errors(w: Array, knots: Array, theta: Array, rows: Workspace, by_theta: Array) -> float:
    """Return sum w log f(e) for log f = B(u) theta + log u', where u = asinh(e).

    The slope of B(u) theta is theta_k at knot k and linear between knots. This fills in the scores,
    and adds sum w B(u) to `by_theta`. The normalising constant is left out.
    """
    log_jacobian = sum_u = 0.0
    slope, first = rows.score, theta[0]
    for i in range(len(w)):
        e = rows.residual[i] * rows.inverse_scale[i]
        root = math.sqrt(1 + e * e)
        u = math.copysign(log(abs(e) + root), e)
        rows.u[i], rows.u_slope[i], slope[i] = u, 1 / root, first
        log_jacobian -= w[i] * log(root)
        sum_u += w[i] * u
    by_theta[0] += sum_u
    total = log_jacobian + first * sum_u
    for k in range(len(knots) - 1):
        left, width = knots[k], knots[k + 1] - knots[k]
        curvature, area = (theta[k + 1] - theta[k]) / width, 0.0
        for i in range(len(w)):
            past = rows.u[i] - left if rows.u[i] > left else 0.0
            inside = past if past < width else width
            slope[i] += curvature * inside
            area += w[i] * inside * (past - 0.5 * inside)  # the integral of `inside` up to u
        total += curvature * area
        by_theta[k] -= area / width
        by_theta[k + 1] += area / width
    for i in range(len(w)):
        e = rows.residual[i] * rows.inverse_scale[i]
        rows.score[i] = (e * rows.u_slope[i] - slope[i]) * rows.u_slope[i]
    return total


@step
def _spline_constant(lik: Likelihood, theta: Array, by_theta: Array) -> float:
    """Return -n log of the integral of exp(B(u) theta), and add its gradient to `by_theta`."""
    parts, mass = np.empty(len(lik.quadrature)), 0.0
    combine(lik.basis, theta, parts)
    top = parts[0]  # our exp stops growing at 300, where the likelihood would have no bound
    for node in range(len(parts)):
        top = parts[node] if parts[node] > top else top
    for node in range(len(parts)):
        parts[node] = lik.quadrature[node] * exp(parts[node] - top)
        mass += parts[node]
    for node in range(len(parts)):
        parts[node] *= -lik.total / mass
    add_products(lik.basis, parts, by_theta)
    return -lik.total * (top + math.log(mass))


@step
def chain_rule(w: Array, floor: float, rows: Workspace) -> float:
    """Return -sum w (log s + floor / 2 s**2), and turn the scores into each row's derivatives."""
    total = 0.0
    for i in range(len(w)):
        inverse = rows.inverse_scale[i]
        barrier, added_score = floor * inverse * inverse, rows.score[i] * inverse
        total -= w[i] * (rows.log_scale[i] + 0.5 * barrier)
        rows.by_location[i] = w[i] * added_score
        rows.by_scale[i] = (
            w[i] * (added_score * rows.residual[i] + barrier - 1) * rows.link_slope[i]
        )
    return total


@step
def _sum_rows(lik: Likelihood, coef: Array, first: int, rows: Workspace, gradient: Array) -> float:
    """Return sum w (log f(e) - log s), and add its gradient by coef[first:] to `gradient`."""
    p, q, total = lik.x.shape[1], lik.z.shape[1], 0.0
    seen, table = seen_weights(lik.bounds, lik.w), tabulate(lik.bounds, lik, coef[p + q :])
    for block in range(len(lik.y)):
        w = seen[block]
        predict(lik, block, coef, rows, first == p)
        if lik.errors == NORMAL:
            total += normal_errors(w, rows)
        elif lik.errors == LAPLACE:
            total += _laplace_errors(w, lik.tau, rows)
        else:
            total += spline_errors(w, lik.knots, coef[p + q :], rows, gradient[p + q :])
        total += chain_rule(w, lik.floor, rows)
        total += censored_rows(lik.bounds, lik, block, table, rows)
        if first < p:
            add_products(lik.x[block], rows.by_location, gradient[:p])
        if first < p + q:
            add_products(lik.z[block], rows.by_scale, gradient[p : p + q])
    add_by_theta(lik.bounds, lik, table, gradient[p + q :])
    return total


@kernel
def evaluate(lik: Likelihood, coef: Array, first: int, rows: Workspace) -> Point:
    """Return the log likelihood at coef = [xi, gamma, theta], and its gradient by coef[first:].

    If that is by all but xi, then xi is held, and `lik.y` must be the residuals y - x'xi.
    """
    gradient = np.zeros(len(coef))
    total = _sum_rows(lik, coef, first, rows, gradient)
    if lik.errors == SPLINE:
        size = lik.x.shape[1] + lik.z.shape[1]
        total += _spline_constant(lik, coef[size:], gradient[size:])
    for j in range(len(lik.added_score)):
        resistance = dot(lik.added_curvature[j], coef)
        total += coef[j] * (lik.added_score[j] - resistance / 2)
        gradient[j] += lik.added_score[j] - resistance
    return Point(coef, total, gradient)
