"""The shortcut that integrates fixed effects out, against a closed form and the exact chains."""

import numpy as np
import pandas as pd
import pytest

from bqrss import LLLS, quantreg
from bqrss._sampler.density.blocked import pad
from bqrss._sampler.density.target import CAUCHY, Likelihood, Prior
from bqrss._sampler.grouped import marginal, shortcut
from bqrss._sampler.grouped.levels import Block
from bqrss._sampler.mode import _with_knots
from bqrss._sampler.start import Start
from bqrss._shared.runtime import Runtime
from support.helpers import quiet_fit, said

TAUS = [0.1, 0.5, 0.9]


def small(pin, weights):
    """Return 12 groups of unequal sizes, with the rows' x and y."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(12), np.arange(1, 13))
    x, y = rng.normal(size=(2, len(g)))
    columns = np.stack([pad(np.ones(len(g))), pad(x)], axis=1)
    lik = Likelihood(columns, columns, pad(y), pad(weights[g]), weights[g].sum(), 0.0)
    codes, share = pad(g).astype(np.int64), np.bincount(g) / len(g)
    z, pairs = np.ones_like(columns[:, :1]), np.empty((0, 2), np.int64)
    block = Block(codes, z, pairs, False, True, 1e3, np.zeros((12, 2)), share, pin, 0.0, weights)
    return lik, block, g, x, y


def test_under_normal_errors_it_is_the_closed_form():
    lik, block, g, x, y = small(0.0, np.ones(12))
    points = np.array([[0.1, 0.3, 0.0, 0.2], [0.0, 0.2, 0.1, 0.3]])
    with Runtime() as runtime:
        integral = marginal.Marginal.of(lik, block, np.zeros(12), points[0], runtime)
        found = [integral.posterior(each) for each in points]
    expected = []
    for (a, b, c, d), own in zip(points, found, strict=True):
        residual, precision = y - a - b * x, np.exp(-2 * (c + d * x))
        information = np.bincount(g, precision)
        mean = np.bincount(g, precision * residual) / information
        squares = precision @ (residual - mean[g]) ** 2
        expected.append((np.log(precision).sum() - np.log(information).sum() - squares) / 2)
        np.testing.assert_allclose([own.mean, own.variance], [mean, 1 / information], atol=1e-5)
    rise = found[1].log_likelihood - found[0].log_likelihood
    assert rise == pytest.approx(expected[1] - expected[0], abs=1e-5)


def test_its_gradient_allows_for_the_pin_the_groups_weights_and_flexible_errors():
    lik, block, *_ = small(300.0, np.linspace(0.5, 2, 12))
    lik = _with_knots(lik, np.array([-1.0, 0.0, 1.5]))
    coef = np.array([0.4, 0.3, 0.0, 0.2, 5.0, -0.3, -3.0])
    with Runtime() as runtime:
        integral = marginal.Marginal.of(lik, block, np.zeros(12), coef, runtime)
        gradient = integral.gradient(coef, integral.posterior(coef))
        ahead, behind = (
            np.array([integral.posterior(coef + h).log_likelihood for h in step * np.eye(7)])
            for step in (1e-5, -1e-5)
        )
    np.testing.assert_allclose(gradient, (ahead - behind) / 2e-5, atol=1e-4)


def panel():
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(2200), rng.integers(1, 10, 2200))
    level = rng.uniform(size=2200)
    x, d = level[g] + rng.uniform(size=len(g)), rng.integers(2, size=len(g))
    y = x + 0.5 * d + 3 * level[g] + (1 + 0.5 * x) * rng.chisquare(8, len(g)) / 4
    return pd.DataFrame({"y": y, "x": x, "d": d, "g": g, "w": rng.uniform(0.5, 2, 2200)[g]})


def taken(res):
    return "effects integrated out" in " ".join(res._fit.posterior.origin.approximations)


@pytest.mark.slow
@pytest.mark.parametrize("design", [{}, {"sampling_weights": "w"}])
def test_it_agrees_with_the_chains_on_all_rows(design):
    model = quantreg("y ~ x + d | g", panel(), **design)
    quick, exact = (
        quiet_fit(model, TAUS, posterior=LLLS(approximate=allowed, discrepancy="none")).full
        for allowed in (True, False)
    )
    assert taken(quick) and not taken(exact)
    np.testing.assert_allclose((quick.params - exact.params) / exact.bse, 0, atol=0.2)
    np.testing.assert_allclose(quick.bse / exact.bse, 1, atol=0.1)
    ours, theirs = quick.group_effects, exact.group_effects
    for name in ("coef", "lower", "upper"):
        gaps = (ours[name] - theirs[name]) / theirs["sd"]
        assert abs(gaps.mean()) < 0.06 and gaps.std() < 0.2


def spreads_apart(seed, groups=3000):
    """Return a synthetic panel of 4 rows a group, whose spreads are exp(0.7 * normal)."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), 4)
    x, b = rng.normal(size=len(g)), (rng.random(len(g)) < 0.5) * 1
    levels, spreads = rng.normal(size=groups), np.exp(0.7 * rng.normal(size=groups))
    y = levels[g] + x + b + spreads[g] * rng.normal(size=len(g))
    return quantreg("y ~ x + b | g", pd.DataFrame({"y": y, "x": x, "b": b, "g": g}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2], ids=["a saddle", "a long tail"])
def test_it_serves_short_groups_whose_spreads_differ(seed, monkeypatch):
    def exact(*_):
        pytest.fail("the chains ran on all rows, which takes minutes")

    monkeypatch.setattr("bqrss._sampler.grouped.move.GroupedMove.walk", exact)
    res = quiet_fit(spreads_apart(seed), 0.5).full
    assert taken(res) and res.diagnostics.converged
    assert ((res.params - 1) / res.bse).drop("Intercept").abs().max(axis=None) < 3


def test_slow_errors_beside_short_groups_are_not_blamed_on_ties(monkeypatch):
    monkeypatch.setattr("bqrss._notes.collect.slowest", lambda _: "errors 1")
    text = said(quiet_fit(spreads_apart(0, 100), 0.5, posterior=LLLS(draws=20, warmup=10)))
    assert "with (1|g) among the terms of its scale=" in text and "Ties" not in text


def test_one_draw_that_has_run_off_is_seen():
    prior = Prior(CAUCHY, np.zeros(2), np.ones(2), np.zeros(0, np.int64), 0, np.ones(2))
    start = Start(None, prior, np.zeros(2), np.diag([0.0, 99.0]))
    draws = np.random.default_rng(0).normal(size=(3000, 2)) * [1, 0.1]
    assert not shortcut._ran_off(draws, start)
    assert all(shortcut._ran_off(np.vstack([draws, [0, far]]), start) for far in (3, np.nan))


@pytest.mark.slow
def test_a_quadrature_that_is_too_rough_fails_the_check(monkeypatch):
    rough = shortcut.Marginal.centred
    monkeypatch.setattr(
        shortcut.Marginal,
        "centred",
        lambda self, coef: marginal.replace(rough(self, coef), grid=np.linspace(-1.5, 1.5, 5)),
    )
    res = quiet_fit(quantreg("y ~ x + d | g", panel()), 0.5, posterior=LLLS(draws=50))
    assert not taken(res)
