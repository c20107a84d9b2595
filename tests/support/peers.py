"""Quantile regression by SciPy's linear programming, plain and with the adaptive lasso."""

import contextlib

import numpy as np
from scipy.optimize import linprog
from scipy.stats import norm


def check_loss(residual, tau):
    return residual * (tau - (residual < 0))


def exact_fit(x, y, tau, penalty=None):
    """Minimise sum rho(y - x b) + sum penalty |b|, through the dual."""
    low, high = np.full(len(y), tau - 1), np.full(len(y), tau)
    if penalty is not None:
        x, y = np.vstack([x, np.eye(len(penalty))]), np.append(y, np.zeros(len(penalty)))
        low, high = np.append(low, -penalty), np.append(high, penalty)
    dual = {"A_eq": x.T, "b_eq": np.zeros(x.shape[1]), "bounds": np.column_stack([low, high])}
    methods = ["highs-ipm", "highs-ds"] if len(y) > 5000 else ["highs", "highs-ipm"]
    for method in methods:  # each fails on a few ill-conditioned designs
        if (fit := linprog(-y, method=method, **dual)).success:
            return -fit.eqlin.marginals
    raise ArithmeticError(fit.message)


def sandwich_sds(x, residual, tau):
    """Return Powell's kernel sandwich with Hall and Sheather's bandwidth, as rq's se="ker"."""
    z = norm.ppf(tau)
    half = (1.5 * 1.96**2 * norm.pdf(z) ** 2 / (2 * z * z + 1) / len(x)) ** (1 / 3)
    half = min(half, tau / 1.01, (1 - tau) / 1.01)
    spread = min(residual.std(), np.ptp(np.quantile(residual, [0.25, 0.75])) / 1.34)
    width = (norm.ppf(tau + half) - norm.ppf(tau - half)) * (spread or residual.std())
    bread = np.linalg.pinv((x.T * norm.pdf(residual / width) / width) @ x)
    return np.sqrt(tau * (1 - tau) * np.diag(bread @ x.T @ x @ bread))


def bootstrap_sds(x, y, tau, rng, refits=200):
    """Return the interquartile range of refits with exponential weights, over a normal's."""
    size = np.abs(x).max(axis=0)
    coef = []
    for w in rng.exponential(size=(refits, len(y))):
        with contextlib.suppress(ArithmeticError):
            coef.append(exact_fit(x / size * w[:, None], y / y.std() * w, tau))
    if len(coef) < refits:
        print(f"{refits - len(coef)} of {refits} refits failed at {tau}, and are left out")
    return np.ptp(np.quantile(coef, [0.25, 0.75], axis=0), axis=0) / 1.349 / size * y.std()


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


def _odds(x, d):
    """Return each row's odds of d = 1 under a logit."""
    import statsmodels.api as sm

    x = sm.add_constant(np.asarray(x, float))
    return np.exp(x @ sm.Logit(np.asarray(d, float), x).fit(disp=0).params)


def _weighted_quantiles(y, weights, taus):
    order = np.argsort(y)
    return y[order][np.searchsorted(weights[order].cumsum() / weights.sum(), taus)]


def reweighted_effects(x, d, y, taus):
    """Return the effects of d on y's quantiles under inverse-probability weights (Firpo, 2007)."""
    odds, d, y = _odds(x, d), np.asarray(d), np.asarray(y)
    treated = _weighted_quantiles(y, d * (1 + 1 / odds), taus)
    return treated - _weighted_quantiles(y, (1 - d) * (1 + odds), taus)


def rif_shares(x, d, y, taus):
    """Return each column's shares of a gap, as Firpo, Fortin and Lemieux (2018) compute them."""
    from scipy.stats import gaussian_kde

    names, odds, d, y = x.columns, _odds(x, d), np.asarray(d), np.asarray(y)
    x, slopes = np.column_stack([np.ones(len(y)), x]), []
    for weights in (1.0 - d, 1.0 * d, (1 - d) * odds):
        quantiles, root = _weighted_quantiles(y, weights, taus), np.sqrt(weights)[:, None]
        density = gaussian_kde(y, weights=weights)(quantiles)
        influence = (np.array(taus) - (y[:, None] <= quantiles)) / density
        slopes.append(np.linalg.lstsq(root * x, root * influence, rcond=None)[0][1:])
    first, second = (x[d == level, 1:].mean(axis=0)[:, None] for level in (0, 1))
    parts = {
        "composition": (second - first) * slopes[0],
        "structure": second * (slopes[1] - slopes[2]),
    }
    return {f"{kind}: {name}": parts[kind][j] for kind in parts for j, name in enumerate(names)}
