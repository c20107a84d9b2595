"""The two shortcuts for many rows, each against the exact path."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from bqrss._decision.actions import posterior_action
from bqrss._posterior import tangent
from bqrss._posterior.fields import Linear
from bqrss._sampler import condensed
from bqrss._shared.runtime import Runtime
from support.helpers import frame, quiet_fit, said

pytestmark = pytest.mark.slow
TAUS = [0.05, 0.5, 0.95]


def with_rare_level(n, skewed=False):
    data, rng = frame(n), np.random.default_rng(1)
    if skewed:
        data["y"] = 1 + 3 * data.x + 2 * (data.g == "b") + 0.2 * data.x * rng.gamma(6, size=n)
    data.loc[:14, "g"], data.loc[:14, "y"] = "rare", data.y[:15] + 4 * (data.g[:15] != "b") + 4
    return data


@pytest.fixture(scope="module")
def quick():
    return quiet_fit(quantreg("y ~ x + z + g", with_rare_level(11_000)), TAUS)


@pytest.mark.parametrize("skewed", [False, True])
def test_the_shortcuts_agree_with_the_exact_path(skewed):
    model = quantreg("y ~ x + g", with_rare_level(24_000 if skewed else 11_000, skewed))
    quick, exact = (
        quiet_fit(model, TAUS, posterior=LLLS(approximate=allowed, draws=600)).full
        for allowed in (True, False)
    )
    assert "quadratic log likelihood" in said(quick) and "linearised link" in said(quick)
    assert "Approximations" not in said(exact) and ("flexible errors" in said(exact)) == skewed
    np.testing.assert_array_less(np.abs(quick.params - exact.params) / exact.bse, 0.15)
    np.testing.assert_allclose(quick.bse, exact.bse, rtol=0.1)


def test_the_linearised_link_agrees_with_brute_force_on_the_same_draws():
    model = quantreg("y ~ x + z + g", with_rare_level(11_000))
    res = quiet_fit(model, 0.95, posterior=LLLS(link="log", draws=50), loss="uniform").full
    linear = res._fit.posterior.source.tangent.linear
    assert not linear[:15].any() and linear[15:].all()
    q = res.posterior.quantiles(0.95)
    expected = np.linalg.lstsq(model.exog, q.T, rcond=None)[0].T
    # `coef_draws` would add the doubt about the rare level's tail.
    moments, sds = res._fit.decisions[0.95].moments, expected.std(axis=0)
    ours = posterior_action(res._fit.analysis.basis, moments, res._fit.columns)
    assert (np.abs(ours - expected) / sds).max() < 0.1
    np.testing.assert_allclose(ours.std(axis=0), sds, rtol=0.005)
    deviations, left = q - q.mean(axis=0), (q - expected @ model.exog.T.to_numpy()).mean(axis=0)
    squares = (deviations**2).sum(axis=1)
    assert (moments.squares - squares).std() < tangent.MOST_CURVATURE * squares.std()
    assert moments.squares.mean() == pytest.approx(squares.mean(), rel=0.005)
    assert (moments.cross - deviations @ left).std() < tangent.MOST_CURVATURE * moments.cross.std()
    assert moments.rss == pytest.approx(left @ left, rel=0.001)


def test_a_run_that_fails_its_check_is_made_again_on_all_rows(quick, monkeypatch):
    right = condensed.with_quadratic

    def tilted(*arguments):
        found = right(*arguments)
        return found._replace(
            added_score=found.added_score + 3 * np.sqrt(np.abs(np.diag(found.added_curvature)))
        )

    monkeypatch.setattr(condensed, "with_quadratic", tilted)
    monkeypatch.setattr(condensed, "_TRIAL_TOLERANCE", np.inf)
    res = quiet_fit(quick.model, TAUS).full
    assert "quadratic" not in said(res)
    np.testing.assert_array_less(np.abs(res.params - quick.full.params) / res.bse, 0.25)

    monkeypatch.setattr(condensed, "SHORTCUT_TOLERANCE", np.inf)  # so that the fault shows
    wrong = quiet_fit(quick.model, TAUS, posterior=LLLS(draws=50)).full
    right_table = res.diagnostics.table
    assert (np.abs(wrong.diagnostics.table - right_table)["mean"] / right_table.sd).max() > 1


def test_shortcuts_that_fail_their_trials_are_not_taken(quick, monkeypatch):
    monkeypatch.setattr(condensed, "_TRIAL_TOLERANCE", 1e-4)
    monkeypatch.setattr(tangent, "MOST_CURVATURE", 1e-9)
    assert "Approximations" not in said(quiet_fit(quick.model, 0.5, posterior=LLLS(draws=10)))


def test_few_rows_take_no_shortcut(res):
    assert "Approximations" not in said(res)


def test_a_file_and_a_later_decision_keep_the_shortcuts(quick, tmp_path):
    quick.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(quick) and "linearised link" in said(loaded.decide(0.3))
    pd.testing.assert_frame_equal(loaded.decide(TAUS).tidy(), quick.tidy())


def test_collinear_columns_and_a_far_origin_lose_no_digits():
    data = frame(11_000).assign(year=lambda d: 2000 + 5 * d.x, y=lambda d: 1e7 + d.y)
    res = quiet_fit(quantreg("y ~ year + I(year**2)", data), 0.9, posterior=LLLS(draws=50))
    view = res._fit.posterior
    plain = replace(view, source=replace(view.source, tangent=None))
    exact = quiet_fit(res.model, 0.9, posterior=bqrss.Draws(plain))
    assert "linearised link" in said(res)
    np.testing.assert_allclose(res.full.bse, exact.full.bse, rtol=0.005)
    np.testing.assert_allclose(res.candidates(0.9).prob, exact.candidates(0.9).prob, atol=0.02)


def test_the_option_is_checked():
    with pytest.raises(bqrss.BqrssError, match="approximate"):
        LLLS(approximate="no")


def test_a_row_whose_draws_reach_the_knee_is_not_linearised():
    rng = np.random.default_rng(0)
    slopes = 0.01 * rng.standard_t(3, (2000, 1)).clip(-10, 10)
    x = np.linspace(0, 15, 200)[:, None] * (np.arange(200) % 3 == 0)[:, None] + 0.1
    scale = Linear(x, np.zeros(1), slopes, np.ones(2000), "linear")
    with Runtime() as runtime:
        found = tangent.Tangent.of(scale, runtime)
    exact = scale.block(slice(None))
    line = found.mean + found.slope * ((slopes - slopes.mean()) @ x.T)
    missed = np.sqrt(((exact - line) ** 2).mean(axis=0)) / exact.std(axis=0)
    assert missed[found.linear].max() < tangent.MOST_CURVATURE < missed.max()
