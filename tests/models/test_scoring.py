"""The steps after sampling, against closed forms and other programs."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

from bqrss import LLLS, quantreg
from bqrss._design import shape
from bqrss._models.steps import scoring
from bqrss._posterior import logspline
from bqrss._shared.regression import ridge, stepwise
from support.helpers import quiet_fit

PLAIN = {"scale": "1", "errors": "normal", "discrepancy": "none"}


def columns(rows, count, seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("x")


def weak_half(model, **options):
    res = quiet_fit(model, 0.5, posterior=LLLS(prior="pooled", **options), n_best=1)
    return res.full.coef_draws(0.5)[1000:]


def test_forward_selection_finds_the_columns_and_their_least_squares():
    rng, x = columns(100, 300)
    y, w = 2 * x.x3 - x.x7 + 0.3 * rng.normal(size=100), rng.uniform(1, 2, 100)
    coef = stepwise(x.to_numpy(), y.to_numpy(), w)
    assert list(np.flatnonzero(coef)) == [3, 7]
    np.testing.assert_allclose(coef[[3, 7]], sm.WLS(y, x[["x3", "x7"]], w).fit().params)


def test_the_ridge_leaves_a_lone_slope_its_share():
    x = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 3)))[0] * [1, 10, 100]
    np.testing.assert_allclose(ridge(x, x @ np.ones((3, 1)), np.ones(20), 0.3), 0.3)


def test_newtons_steps_reach_the_most_probable_law():
    knots, u = np.linspace(-1, 2, 5), np.arcsinh(stats.expon.rvs(size=200, random_state=0) - 0.7)
    sums, centre = logspline.basis(knots, u).sum(axis=0), -2 * knots
    fine = np.linspace(knots[0] - 12, knots[-1] + 12, 50_001)

    def cost(theta):
        mass = np.exp(logspline.basis(knots, fine) @ theta).sum() * (fine[1] - fine[0])
        return 200 * np.log(mass) - sums @ theta + ((theta - centre) ** 2).sum() / 18

    found = logspline.most_probable(knots, sums[None], np.array([200.0]), centre[None], 3.0)
    np.testing.assert_allclose(found[0], optimize.minimize(cost, centre).x, atol=0.02)


@pytest.mark.slow
def test_with_three_rows_a_column_the_weak_draws_are_those_of_least_squares():
    rng, x = columns(120, 30)
    model = quantreg("y ~ .", x.assign(y=x.x0 + rng.normal(size=120)))
    weak, ols = weak_half(model, **PLAIN), sm.OLS(model.endog, model.exog).fit()
    np.testing.assert_array_less(np.abs(weak.mean() - ols.params), 0.2 * ols.bse)
    np.testing.assert_allclose(weak.std()[1:], ols.bse[1:], rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("ending", [" + (1|g)", " | g"])
def test_with_group_effects_they_are_those_of_the_mixed_or_the_within_model(ending):
    rng, x = columns(200, 20)
    g = np.arange(200) // 5
    x["x1"] = 0.3 * x.x1 + rng.normal(size=40)[g]
    data = x.assign(y=x.x0 + rng.normal(size=40)[g] + rng.normal(size=200), g=g)
    weak = weak_half(quantreg("y ~ ." + ending, data, cluster=False), **PLAIN)[list(x)]
    if "(" in ending:
        other = sm.MixedLM(data.y, sm.add_constant(x), g).fit()
    else:
        other = sm.OLS(data.y, x.join(pd.get_dummies(g, dtype=float))).fit()
    params, sds = other.params[list(x)], other.bse[list(x)]
    np.testing.assert_array_less(np.abs(weak.mean() - params), 0.3 * sds)
    np.testing.assert_allclose(weak.std(), sds, rtol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("allowed", [True, False])
def test_without_check_loss_lines_clusters_still_get_their_sandwich(allowed, monkeypatch):
    if not allowed:
        monkeypatch.setattr(scoring, "_design_noise", lambda *_: 0.0)
    rng, x = columns(300, 149)
    g = np.arange(300) // 10
    x["x0"] = rng.normal(size=30)[g]
    data = x.assign(y=3 * x.x0 + rng.normal(size=30)[g] + rng.normal(size=300), g=g)
    model = quantreg("y ~ .", data, cluster="g")
    res = quiet_fit(model, 0.5, posterior=LLLS(prior="pooled"), n_best=1)
    exact = np.sqrt((10 + 1) / 300) / x.x0.std()  # of least squares on x0 alone
    assert (0.85 < res.full.bse.loc["x0", 0.5] / exact < 1.5) == allowed


@pytest.mark.parametrize("columns", [4, 70, 1000])
def test_no_allowance_jumps_with_one_row(columns):
    rows = np.arange(columns // 2, 25 * columns)
    for allowance in (
        shape.location_shrinkage_factor,
        shape.scale_shrinkage_factor,
        shape.adequacy,
        shape.check_loss_weight,
    ):
        values = np.array([allowance(count, columns) for count in rows])
        assert values[0] < 0.06 and values[-1] == 1
        assert 0 <= np.diff(values).min() <= np.diff(values).max() <= 1.001 / columns


@pytest.mark.parametrize("width", [39, 40, 300])
def test_the_gain_equals_its_formula_at_any_width(width):
    rng = np.random.default_rng(0)
    a, variances = rng.normal(size=(20, width)), rng.uniform(size=width)
    gain = scoring.Gain.of(a, variances)
    ours = gain.sds[:, None] * gain.vt.T * (gain.d / (gain.d**2 + 1)) @ gain.u.T
    expected = (a * variances).T @ np.linalg.inv(a * variances @ a.T + np.eye(20))
    np.testing.assert_allclose(ours, expected, atol=1e-12)


def test_the_step_gives_the_same_draws_in_small_blocks(monkeypatch):
    rng, x = columns(40, 8)
    model = quantreg("y ~ .", x.assign(y=x.x0 + rng.normal(size=40)))
    at_once = weak_half(model)
    monkeypatch.setattr(scoring, "_CELLS", 1)
    np.testing.assert_allclose(weak_half(model), at_once, atol=1e-8)
