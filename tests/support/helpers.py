"""Data and shortcuts that many tests use."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bqrss

DATA = Path(__file__).parents[1] / "data"
BRIEF = {"chains": 2, "draws": 200}  # for tests that Monte Carlo error cannot sway


def frame(n=240, seed=0):
    """Return synthetic data: x acts on the location and scale, g on the location, z on neither."""
    rng = np.random.default_rng(seed)
    x, z, g = rng.uniform(1, 3, n), rng.normal(size=n), rng.choice(["a", "b", "c"], n)
    y = 1 + 3 * x + 2 * (g == "b") + 0.4 * x * rng.normal(size=n)
    return pd.DataFrame({"y": y, "x": x, "z": z, "g": g})


def quiet_fit(model, *tau, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bqrss.BqrssWarning)
        return model.fit(*tau, **{"seed": 1, **options})


def brief_fit(model, *tau, **options):
    return quiet_fit(model, *tau, posterior=bqrss.LLLS(**BRIEF), **options)


def least_squares_fit(model, tau=(0.25, 0.75), **options):
    """Fit with the closed-form posterior of homoscedastic regression, which needs no sampling."""
    x, y, rng = model.exog.to_numpy(), model.endog.to_numpy(), np.random.default_rng(0)
    q = np.linalg.qr(x / np.abs(x).max(axis=0))[0]
    sigma = np.sqrt(((y - q @ (q.T @ y)) ** 2).sum() / rng.chisquare(len(y) - q.shape[1], 400))
    loc = (q.T @ y + sigma[:, None] * rng.normal(size=(400, q.shape[1]))) @ q.T
    return quiet_fit(model, tau, posterior=bqrss.Draws.from_location_scale(loc, sigma), **options)


def alone(res):
    """Select each level by itself, with the fit's safeguards, as happens if their eps differ."""
    taus = dict.fromkeys([*res.taus, 0.4])
    return res.decide(list(taus), eps={tau: 0.05 + 1e-9 * tau for tau in taus}, progress=False)


def assert_same_within_monte_carlo(a, b):
    np.testing.assert_array_less(np.abs(a.full.params - b.full.params) / a.full.bse, 0.25)
    np.testing.assert_allclose(a.full.bse, b.full.bse, rtol=0.15)


def said(res):
    """Return the summary on one line."""
    return " ".join(str(res.summary()).split())
