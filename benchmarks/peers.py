"""Quantile regression by SciPy's linear programming, plain and with the adaptive lasso."""

import numpy as np
from scipy.optimize import linprog


def check_loss(residual, tau):
    return residual * (tau - (residual < 0))


def exact_fit(x, y, tau, penalty=None):
    """Minimise sum rho(y - x b) + sum penalty |b|, through the dual."""
    low, high = np.full(len(y), tau - 1), np.full(len(y), tau)
    if penalty is not None:
        x, y = np.vstack([x, np.eye(len(penalty))]), np.append(y, np.zeros(len(penalty)))
        low, high = np.append(low, -penalty), np.append(high, penalty)
    fit = linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=np.column_stack([low, high]))
    return -fit.eqlin.marginals


def adaptive_lasso(x, y, tau, folds=5, grid=12):
    """Choose the penalty by cross-validation and the one-standard-error rule.

    The first column is the intercept. The weights are 1 / |b| of a lightly penalised first fit.
    """
    spread = np.append(0, x[:, 1:].std(axis=0))
    noise = np.sqrt(tau * (1 - tau) * len(y))
    first = exact_fit(x, y, tau, 0.05 * noise * spread)
    weights = spread / np.maximum(np.abs(first) * spread, 1e-6)
    score = np.abs((tau - (y < np.quantile(y, tau))) @ (x - x.mean(axis=0)))
    penalties = (score[1:] / weights[1:]).max() * np.logspace(0, -3, grid)
    fold = np.arange(len(y)) % folds
    losses = np.empty((grid, folds))
    for k in range(folds):
        train, test = fold != k, fold == k
        for j, penalty in enumerate(penalties):
            coef = exact_fit(x[train], y[train], tau, penalty * weights * train.mean())
            losses[j, k] = check_loss(y[test] - x[test] @ coef, tau).mean()
    mean, best = losses.mean(axis=1), losses.mean(axis=1).argmin()
    chosen = np.argmax(mean <= mean[best] + losses[best].std(ddof=1) / np.sqrt(folds))
    coef = exact_fit(x, y, tau, penalties[chosen] * weights)
    return np.where(np.abs(coef) < 1e-8, 0.0, coef)
