"""The paper's lemmas, corollaries and acceptance rule, against direct computation."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bqrss
from bqrss import Draws
from support.helpers import frame, quiet_fit

RNG = np.random.default_rng(0)
MODEL = bqrss.quantreg("y ~ x + z + g", frame(60))
X = MODEL.exog.to_numpy()
BETA = np.array([1, 3, 0, 2, 0]) + 0.2 * RNG.normal(size=(300, 5))
LOC = BETA @ X.T + 0.1 * np.sin(3 * X[:, 1])
SCALE = np.exp(RNG.normal([-1, 0.5, 0, 0, 0], 0.1, (300, 5)) @ X.T)
SIGMA = RNG.gamma(50, 0.02, 300)


def quantiles(tau):
    return LOC + SCALE * stats.norm.ppf(tau)


def fit(tau, **options):
    return quiet_fit(MODEL, tau, posterior=Draws.from_location_scale(LOC, SCALE), **options)


def test_lemma_1_the_optimal_action_minimises_the_expected_loss():
    best = optimize.minimize(
        lambda d: ((quantiles(0.9) - X[:, :2] @ d) ** 2).mean(), np.zeros(2), tol=1e-10
    ).x
    np.testing.assert_allclose(fit(0.9).project("x").params[0.9], [*best, 0, 0, 0], atol=1e-5)


def test_lemma_2_the_joint_minimiser_is_the_separate_ones():
    taus = [0.1, 0.5, 0.8]
    q = np.array([quantiles(tau) for tau in taus])
    best = optimize.minimize(
        lambda d: ((q - (d.reshape(3, 3) @ X[:, :3].T)[:, None]) ** 2).mean(),
        np.zeros(9),
        tol=1e-10,
    ).x
    np.testing.assert_allclose(
        fit(taus).project(["x", "z"]).params[:3].T, best.reshape(3, 3), atol=1e-4
    )


def test_corollaries_1_and_3_homoscedastic_models_shift_the_intercept():
    res = quiet_fit(
        MODEL, 0.2, posterior=Draws.from_location_scale(BETA @ X.T, SIGMA, dist=stats.logistic)
    ).full
    expected = BETA + np.outer(SIGMA * stats.logistic.ppf(0.2), [1, 0, 0, 0, 0])
    np.testing.assert_allclose(res.params[0.2], expected.mean(axis=0), atol=1e-10)
    np.testing.assert_allclose(res.coef_draws(0.2), expected, atol=1e-10)
    assert res.candidates(0.2).prob.iloc[-1] == 1  # exact linearity is not left to rounding


def test_corollary_2_linear_quantiles_give_their_own_coefficients():
    res = quiet_fit(MODEL, posterior=Draws.from_quantiles({0.3: BETA @ X.T})).full
    np.testing.assert_allclose(res.params[0.3], BETA.mean(axis=0), atol=1e-10)


@pytest.mark.parametrize("loss", ["uniform", "density"])
@pytest.mark.parametrize("anchor", ["model", "linear"])
@pytest.mark.parametrize("eta", [0, 25])
def test_every_candidate_against_the_draws_by_rows_matrix(loss, anchor, eta):
    res, q = fit(0.9, loss=loss, anchor=anchor, eta=eta, safeguards=False), quantiles(0.9)
    root = SCALE.mean(axis=0) ** -0.5 if loss == "density" else np.ones(len(X))

    def project(columns, values):
        return np.linalg.lstsq(X[:, columns] * root[:, None], (values * root).T, rcond=None)[0]

    def losses(fitted):
        return (((q - fitted) * root) ** 2).sum(axis=1)

    base = losses(q.mean(axis=0) if anchor == "model" else X @ project(slice(None), q.mean(axis=0)))
    for row in res.candidates(0.9).itertuples():
        columns = [0, *(j for term in row.terms for j in {"x": [1], "z": [2], "g": [3, 4]}[term])]
        fitted = X[:, columns] @ project(columns, q.mean(axis=0))
        assert row.rss == pytest.approx((((q.mean(axis=0) - fitted) * root) ** 2).sum())
        assert row.prob == pytest.approx(np.mean(100 * (losses(fitted) / base - 1) <= eta + 1e-9))
        np.testing.assert_allclose(
            res.project(row.terms).coef_draws(0.9).iloc[:, columns],
            project(columns, q).T,
            atol=1e-9,
        )


def test_the_one_pass_statistics_with_errors_that_vary_and_a_discrepancy():
    posterior = bqrss.LLLS(errors="flexible", prior="horseshoe", discrepancy="linear", draws=50)
    res = quiet_fit(MODEL, [0.05, 0.7], posterior=posterior, loss="uniform", anchor="model")
    dense = Draws.from_quantiles({tau: res.posterior.quantiles(tau) for tau in res.taus})
    direct = quiet_fit(MODEL, posterior=dense, anchor="model")
    pd.testing.assert_frame_equal(res.full.params, direct.full.params)
    for tau in res.taus:
        ours, theirs = (each._fit.decisions[tau].moments.deviations for each in (res, direct))
        np.testing.assert_allclose(ours, theirs, atol=1e-8)
        pd.testing.assert_frame_equal(res.candidates(tau), direct.candidates(tau))
        np.testing.assert_allclose(
            res._fit.decisions[tau].moments.squares, direct._fit.decisions[tau].moments.squares
        )


def test_integer_weights_equal_repeated_rows_exactly():
    data, counts = frame(60), np.arange(60) % 3 + 1
    repeat = np.repeat(np.arange(60), counts)
    weighted = quiet_fit(
        bqrss.quantreg("y ~ x + z + g", data, weights=counts),
        0.9,
        posterior=Draws.from_location_scale(LOC, SCALE),
    )
    repeated = quiet_fit(
        bqrss.quantreg("y ~ x + z + g", data.iloc[repeat]),
        0.9,
        posterior=Draws.from_location_scale(LOC[:, repeat], SCALE[:, repeat]),
    )
    for view in (lambda r: r.tidy(), lambda r: r.candidates(0.9), lambda r: r.calibration):
        pd.testing.assert_frame_equal(view(weighted), view(repeated))


def test_an_empty_family_is_reported():
    curved = Draws.from_quantiles({0.5: 0.01 * LOC + np.sin(5 * X[:, 1])})
    with pytest.warns(bqrss.BqrssWarning) as caught:
        res = MODEL.fit(posterior=curved, anchor="model")
    assert any("family is empty" in str(each.message) for each in caught)
    assert res.family(0.5).empty and not res.selected[0.5].any()
    assert (
        res.params[0.5].isna().all()
        and res.vi[0.5].isna().all()
        and res.full.params[0.5].notna().all()
    )
    assert "acceptable family is empty" in str(res.summary()) and "nan" not in str(res.table())
    with pytest.warns(bqrss.BqrssWarning, match="predictions there are NaN"):
        res.predict()
    rescued = quiet_fit(MODEL, posterior=curved)
    assert (
        len(rescued.family(0.5))
        and rescued.options["anchor"] == "linear"
        and "anchor" in rescued.departures
    )


def test_the_common_subset_is_the_smallest_acceptable_at_every_level():
    res = fit([0.02, 0.5, 0.98], eps={0.02: 0.2, 0.5: 0.05, 0.98: 0.1}, anchor="linear")
    shared = set.intersection(*(set(res.family(tau).terms) for tau in res.taus))
    tidy = res.common_subset().tidy().query("selected and term != 'Intercept'")
    assert tuple(tidy.term.unique()) == min(shared, key=len)
    assert res.family(0.02).prob.min() >= 0.2
