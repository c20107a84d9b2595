import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import LLLS, quantreg
from support.helpers import alone, frame, quiet_fit, said
from support.peers import check_loss, exact_fit

pytestmark = pytest.mark.slow
ENGEL = quantreg("foodexp ~ income", bqrss.datasets.load("engel"))


def test_engel_agrees_with_rq():
    with warnings.catch_warnings():
        warnings.simplefilter("error", bqrss.BqrssWarning)
        res = ENGEL.fit([0.05, 0.25, 0.5, 0.75, 0.95], seed=1)
    assert res.selected.loc["income"].all()
    np.testing.assert_allclose(
        res.params.loc["income"], [0.343, 0.474, 0.560, 0.644, 0.709], atol=0.08
    )


def test_the_paper_to_the_letter_warns_on_engel():
    with pytest.warns(bqrss.CalibrationWarning, match="safeguards=True"):
        paper = ENGEL.fit([0.05, 0.95], seed=1, safeguards=False)
    assert not paper.departures
    spelled_out = quiet_fit(
        ENGEL,
        [0.05, 0.95],
        posterior=LLLS(link="log", errors="normal", prior="cauchy", discrepancy="none"),
        loss="uniform",
        anchor="model",
    )
    pd.testing.assert_frame_equal(paper.tidy(), spelled_out.tidy())


def test_data_from_the_papers_model_keep_it():
    data = frame(2000)
    data["y"] = data.x + np.exp(0.5 * data.z) * np.random.default_rng(1).normal(size=2000)
    assert not {"link", "errors"} & set(quiet_fit(quantreg("y ~ x + z", data), 0.5).departures)


def test_departures_are_named_and_their_options_repeat_the_fit():
    res = quantreg("MathAch ~ Minority*SES + Sex", bqrss.datasets.load("hsb")).fit(
        [0.05, 0.9], seed=None
    )
    assert {"errors", "discrepancy"} <= set(res.departures)
    assert all(f"{name}='" in said(res) and why for name, why in res.departures.items())
    assert "auto" not in repr(res.options) and res.options["posterior"].errors == "flexible"
    pd.testing.assert_frame_equal(res.model.fit(**res.options).tidy(), res.tidy(), check_exact=True)
    pd.testing.assert_series_equal(
        res.model.fit([0.9, 0.3], posterior=res.posterior).params[0.9], res.params[0.9]
    )


@pytest.mark.parametrize("errors", [stats.t(3), stats.lognorm(1)], ids=["t", "lognormal"])
def test_flexible_errors_and_a_linear_scale_recover_linear_quantiles(errors):
    data, taus = frame(3000), [0.1, 0.5, 0.9]
    data["y"] = data.x + (2 * data.x - 1.5) * errors.rvs(3000, random_state=1)
    res = quiet_fit(quantreg("y ~ x", data), taus).full
    truth = np.array([[0], [1]]) + np.outer([-1.5, 2], errors.ppf(taus))
    assert {"errors", "link"} <= set(res.departures)
    np.testing.assert_array_less(np.abs(res.params - truth) / res.bse, 3)


def test_the_errors_own_uncertainty_reaches_the_intervals():
    y = stats.lognorm(1).rvs(2000, random_state=2)
    res = quiet_fit(
        quantreg("y ~ 1", pd.DataFrame({"y": y})),
        0.95,
        posterior=LLLS(errors="flexible", discrepancy="none"),
    )
    sample_quantile_sd = np.sqrt(0.95 * 0.05 / 2000) / stats.lognorm(1).pdf(
        stats.lognorm(1).ppf(0.95)
    )
    assert 0.6 < res.bse.iloc[0, 0] / sample_quantile_sd < 1.3


def test_a_changing_shape_gets_a_discrepancy_with_sandwich_intervals():
    rng, taus = np.random.default_rng(0), np.array([0.05, 0.5, 0.95])
    skewed = rng.random(8000) < 0.5
    data = pd.DataFrame(
        {
            "d": skewed * 1.0,
            "y": np.where(skewed, rng.exponential(size=8000), -rng.exponential(size=8000)),
        }
    )
    res = quiet_fit(quantreg("y ~ d", data), taus).full
    assert "discrepancy" in res.departures
    np.testing.assert_array_less(
        np.abs(res.params.loc["d"] + np.log(taus * (1 - taus))) / res.bse.loc["d"], 3
    )
    np.testing.assert_allclose(
        res.bse.loc["d"], np.sqrt((taus / (1 - taus) + (1 - taus) / taus) / 4000), rtol=0.3
    )


@pytest.mark.parametrize("scale", [None, "1"])
def test_one_column_in_55_is_found_and_the_errors_stay_normal(scale):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 55))).add_prefix("x")
    data["y"] = data.x7 + rng.normal(size=400)
    res = quiet_fit(quantreg("y ~ .", data), 0.5, posterior=LLLS(scale=scale))
    others = res.selected[0.5].drop(["Intercept", "x7"])  # least squares has p < 0.003 for two
    assert res.selected.loc["x7", 0.5] and set(others.index[others]) <= {"x26", "x41"}
    assert res.diagnostics.converged
    tested = LLLS(scale=scale, prior="cauchy", draws=10)  # the wide sampler makes no such test
    assert "errors" not in quiet_fit(res.model, 0.5, posterior=tested, n_best=1).departures


@pytest.mark.parametrize("anchor", ["auto", "model"])
def test_a_curvature_of_rounding_size_decides_nothing(anchor):
    model = quantreg("MathAch ~ Minority*(SES + MEANSES) + Sex", bqrss.datasets.load("hsb"))
    res = alone(quiet_fit(model, 0.95)).decide([0.4, 0.95], anchor=anchor)
    assert res.candidates(0.95).acceptable.iloc[-1] and "curve" not in said(res)
    pd.testing.assert_frame_equal(res.vi, res.decide(res.taus, anchor="linear").vi)


def test_a_mass_at_zero():
    data = frame(1500)
    data["y"] = np.maximum(data.z + data.x - 2 + np.random.default_rng(1).normal(size=1500), 0)
    model = quantreg("y ~ x + z", data)
    res, x = quiet_fit(model, [0.1, 0.5, 0.9]), model.exog.to_numpy()
    assert res.diagnostics.converged
    for tau in res.taus:
        best = check_loss(data.y - x @ exact_fit(x, data.y.to_numpy(), tau), tau).mean()
        assert res.full.calibration.check_loss[tau] < 1.02 * best


def test_imported_draws_are_checked_and_not_altered(data):
    loc = np.random.default_rng(0).normal(3.5, 0.01, (100, 1)) * data.x.to_numpy() + 4
    with pytest.warns(bqrss.CalibrationWarning, match="Calibration fails"):
        res = quantreg("y ~ x", data).fit(0.5, posterior=bqrss.Draws.from_location_scale(loc, 1.0))
    np.testing.assert_allclose(res.fittedvalues[0.5], loc.mean(axis=0))
    row = res.calibration.loc[0.5]
    assert row.share == np.mean(data.y <= loc.mean(axis=0)) and not row.calibrated
    assert row.check_loss == pytest.approx(np.abs(data.y - loc.mean(axis=0)).mean() / 2)
    assert (row.lower, row.upper) == pytest.approx(
        np.array(stats.binom.interval(0.99, 240, 0.5)) / 240
    )
