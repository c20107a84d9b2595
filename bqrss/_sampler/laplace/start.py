"""The asymmetric Laplace model's prior and starting point, and the adjustment of its draws."""

from __future__ import annotations

import numpy as np
from scipy.linalg import block_diag

from ..._checkloss import solver
from ..._checkloss.clusters import Clusters, Scores
from ..._checkloss.smoothing import Line
from ..._design.survey import Survey
from ..._shared.numeric import Array, check_loss, quantile
from ..density.blocked import block_gram
from ..density.target import LAPLACE, LASSO, Likelihood, Prior
from ..problem import Problem
from ..start import Start


def start(problem: Problem, tau: float, *, lasso: bool) -> Start:
    """Start at the check-loss fit if there are rows enough, and else at a shifted ridge fit."""
    lik = problem.data._replace(errors=LAPLACE, tau=tau)
    p, intercept, w = problem.location.size, problem.location.intercept, lik.w.ravel()
    coef, residual = problem.rough.copy(), (lik.y - problem.rough @ lik.x).ravel()
    if intercept:
        coef[0] += quantile(residual, w, tau)
    sigma = max(check_loss((lik.y - coef @ lik.x).ravel(), tau, w), 0.1 * tau * (1 - tau))
    if not problem.crowded:
        x = lik.x.transpose(0, 2, 1).reshape(-1, p)[w > 0]
        coef += solver.minimise(x, (lik.y - coef @ lik.x).ravel()[w > 0], w[w > 0], tau)
    half = min(tau, 1 - tau, lik.total ** (-1 / 3))
    density = (
        1.6
        * half
        / max(np.ptp(quantile(residual, w, [tau - 0.8 * half, tau + 0.8 * half])), half / 10)
    )
    metric = block_diag(block_gram(lik.x, lik.w) * density / sigma, lik.total)
    shrunk = np.arange(intercept, p if lasso else 0, dtype=np.int64)
    precision = np.append(np.full(p, (100 * problem.spread) ** -2), 1.0)
    precision[shrunk] = problem.spread**-2
    mean = np.append(np.zeros(p), np.log(sigma))
    prior = Prior(LASSO, mean, precision, shrunk, len(shrunk), np.array([problem.spread, 1.0]))
    return Start(lik, prior, np.append(coef, mean[-1]), metric, joint=True)


def sandwich(lik: Likelihood, coef: Array) -> Array:
    """Rescale draws of covariance S to tau (1 - tau) S X'WX S / sigma**2, keeping their mean."""
    slopes, sigma = coef[:, :-1], np.exp(coef[:, -1]).mean()
    mean = slopes.mean(axis=0)
    u, values, vt = np.linalg.svd((slopes - mean) / np.sqrt(len(coef)), full_matrices=False)
    root = values[:, None] * vt  # S = root' root
    sizes, axes = np.linalg.eigh(root @ block_gram(lik.x, lik.w) @ root.T * lik.tau * (1 - lik.tau))
    stretch = axes * np.sqrt(sizes.clip(0)) @ axes.T / sigma
    return np.column_stack([mean + np.sqrt(len(coef)) * u @ stretch @ root, coef[:, -1]])


def widen(lik: Likelihood, coef: Array, bread: Array, survey: Survey, seed: int) -> Array:
    """Give the draws the design's spread. `bread` is S / sigma, from the draws as sampled."""
    slopes, n = coef[:, :-1], len(survey.clusters)
    x, y, w = (
        lik.x.transpose(0, 2, 1).reshape(-1, len(bread))[:n],
        lik.y.ravel()[:n],
        lik.w.ravel()[:n],
    )
    mean, meat = slopes.mean(axis=0), lik.tau * (1 - lik.tau) * block_gram(lik.x, lik.w)
    line = Line(mean, bread, meat, y < x @ mean, tied=False)
    scores = Scores(x * (lik.tau - line.under)[:, None])
    widened = Clusters(x, w, survey, len(coef), seed).widen(slopes - mean, line, [scores])
    return np.column_stack([mean + widened, coef[:, -1]])
