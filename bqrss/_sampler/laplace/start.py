"""The asymmetric Laplace model's prior and starting point."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..._checkloss import solver
from ..._shared.numeric import check_loss, quantile
from ..density.blocked import block_gram, by_column
from ..density.target import LAPLACE, LASSO, Prior
from ..problem import Problem
from ..start import Start


def start_at(problem: Problem, tau: float, *, lasso: bool) -> Start:
    """Start at the check-loss fit if there are rows enough, and else at a shifted ridge fit."""
    lik = problem.data._replace(errors=LAPLACE, tau=tau)
    p, intercept, w = problem.location.size, problem.location.intercept, lik.w.ravel()
    coef, residual = problem.rough.copy(), (lik.y - problem.rough @ lik.x).ravel()
    if intercept:
        coef[0] += quantile(residual, w, tau)
    sigma = max(check_loss((lik.y - coef @ lik.x).ravel(), tau, w), 0.1 * tau * (1 - tau))
    if not problem.crowded:
        n = problem.design.nobs
        left = (lik.y - coef @ lik.x).ravel()
        coef += solver.minimise(by_column(lik.x, n).T, left[:n], w[:n], tau)
    half = 0.8 * min(tau, 1 - tau, lik.total ** (-1 / 3))
    rise = np.ptp(quantile(residual, w, [tau - half, tau + half]))
    density = 2 * half / max(rise, half / 8)
    metric = block_diag(block_gram(lik.x, lik.w) * density / sigma, lik.total)
    shrunk = np.arange(intercept, p if lasso else 0, dtype=np.int64)
    precision = np.append(np.full(p, (100 * problem.spread) ** -2), 1.0)
    precision[shrunk] = problem.spread**-2
    mean = np.append(np.zeros(p), np.log(sigma))
    prior = Prior(LASSO, mean, precision, shrunk, len(shrunk), np.array([problem.spread, 1.0]))
    return Start(lik, prior, np.append(coef, mean[-1]), metric, joint=True)
