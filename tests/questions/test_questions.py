import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError
from support.helpers import frame, quiet_fit


def test_frames_follow_from_the_draws(res):
    draws = res.coef_draws(0.9)
    np.testing.assert_allclose(res.params[0.9], draws.mean())
    draws.loc[:, ~res.selected[0.9]] = np.nan
    np.testing.assert_allclose(res.bse[0.9], draws.std())
    np.testing.assert_allclose(res.conf_int(0.2)[0.9].T, draws.quantile([0.1, 0.9]))
    assert (res.params[~res.selected].fillna(0) == 0).all(axis=None)
    assert list(res.tidy()) == [
        "tau",
        "name",
        "term",
        "coef",
        "sd",
        "lower",
        "upper",
        "selected",
        "vi",
        "full_coef",
        "full_sd",
        "full_lower",
        "full_upper",
        "shifted",
        "stability",
    ]
    assert res.family(0.5).terms[0] == ("g", "x")


@pytest.mark.parametrize("subset", [lambda res: res, lambda res: res.project("x")])
def test_a_term_that_is_left_out_has_no_sd_and_no_interval(res, subset):
    res = subset(res)
    tidy, one = res.tidy().query("tau == 0.1").set_index("name"), res.at(0.1)
    out = ~res.selected[0.1]
    assert out["z"] and not out["x"] and (res.params[0.1][out] == 0).all()
    forms = [{}, {"hpd": True}, {"simultaneous": True}]
    frames = [res.bse[[0.1]], *(res.conf_int(**form)[0.1] for form in forms)]
    frames += [tidy[["sd", "lower", "upper"]], one.bse.to_frame(), one.conf_int()]
    for found in frames:
        assert found.isna().eq(out, axis=0).all(axis=None)
    assert tidy.filter(like="full").notna().all(axis=None)
    covariance = res.cov_params(0.1)
    np.testing.assert_array_equal(covariance.isna(), np.logical_or.outer(*[out.to_numpy()] * 2))
    np.testing.assert_allclose(np.diag(covariance), one.bse**2)
    assert res.t_test("x + z").sd[0] == pytest.approx(one.bse["x"])
    assert res.predict_bands().notna().all(axis=None)
    assert "nan" not in f"{res.table(show='sd')}{res.table()}{res.summary()}".split()


def test_results_cannot_be_changed_through_their_frames(res):
    before = res.tidy()
    for view in (res.params, res.coef_draws(0.5), res.calibration.astype(float)):
        view.iloc[:] = 0.0
    pd.testing.assert_frame_equal(res.tidy(), before)


def test_linear_combinations(res):
    draws = res.full.coef_draws(0.9)
    found = res.full.t_test(["x + g[T.b]:x", "2*(g[T.b] - z)/4 = 1e-1 - `x`"]).query("tau == 0.9")
    expected = pd.concat(
        [draws.x + draws["g[T.b]:x"], (draws["g[T.b]"] - draws.z) / 2 - 0.1 + draws.x], axis=1
    )
    np.testing.assert_allclose(
        found[["coef", "lower"]], np.column_stack([expected.mean(), expected.quantile(0.025)])
    )
    left_out = res.t_test(["x + z", "z"]).query("tau == 0.5")
    assert list(left_out.left_out) == [("z",), ("z",)] and list(left_out.coef.isna()) == [
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x + g[T.d]", r"'g\[T.d\]', which is not a column"),
        ("x*z", "not a linear"),
        ("3", "not a linear"),
        ("__import__('os')", "not a column"),
    ],
)
def test_bad_combinations(res, text, message):
    with pytest.raises(BqrssError, match=message):
        res.t_test(text)


def test_differences_come_from_paired_draws_of_the_full_action(res):
    change = res.full.coef_draws(0.9) - res.full.coef_draws(0.1)
    found = res.difference(0.1, 0.9)
    np.testing.assert_allclose(found.sd, change.std())
    np.testing.assert_allclose(found.prob_positive, (change > 0).mean())
    assert res.difference(0.1, 0.9, "x + z").coef.item() == pytest.approx(
        (change.x + change.z).mean()
    )
    imported = bqrss.Draws.from_quantiles({tau: res.posterior.quantiles(tau) for tau in (0.1, 0.9)})
    two = quiet_fit(res.model, posterior=imported, loss="uniform")
    change = two.full.coef_draws(0.9) - two.full.coef_draws(0.1)
    two = two.heterogeneity()  # of imported draws, it has the posterior's own test alone
    assert two.prob["z"] == pytest.approx(
        np.mean(np.abs(change.z - change.z.mean()) >= abs(change.z.mean()))
    )
    assert list(two.index[two.differs]) == ["x", "(all terms)"]


def test_the_planted_effects_of_the_synthetic_cohort():
    data = bqrss.datasets.load("nc_synthetic")
    others = " + ".join(data.columns.drop(["score", "mRace", "NDI", "RI", "Blood_lead"]))
    res = quiet_fit(
        bqrss.quantreg(f"score ~ mRace*(NDI + RI + Blood_lead) + {others}", data), [0.05, 0.5, 0.95]
    )
    differs = res.heterogeneity().differs
    planted = {"NDI", "Blood_lead", "Male", "EconDisadvantage", "mRace:NDI", "mRace:RI"}
    assert set(differs.index[differs]) <= planted | {"(all terms)"}
    assert set(differs.index[res.heterogeneity().prob < 0.05]) == planted | {"(all terms)"}
    assert planted | {"mRace", "mEdu"} <= set(res.family(0.05).terms[0])
    assert not res.selected.loc[
        ["NOPNC", "Smoker", "Weeks_Gestation", "mRace[T.Black]:Blood_lead"]
    ].any(axis=None)
    assert (
        abs(res.full.params.loc["NDI", 0.05] - (-0.14 - 1.645 * 0.10))
        < 3 * res.full.bse.loc["NDI", 0.05]
    )


def test_predictions_and_their_quality(res):
    new = frame(500, seed=9)
    x = bqrss.quantreg("y ~ g*x + z", new).exog.to_numpy()
    np.testing.assert_allclose(res.predict(new), x @ res.params.to_numpy())
    np.testing.assert_allclose(
        res.predict_bands(new)[0.9],
        np.quantile(x @ res.coef_draws(0.9).to_numpy().T, [0.025, 0.975], axis=1).T,
    )
    ends = res.prediction_interval(new, 0.8)
    assert new.y.between(ends.lower, ends.upper).mean() == pytest.approx(0.8, abs=0.06)
    residual = new.y - res.predict(new)[0.9]
    assert res.evaluate(new).loc[0.9].tolist() == pytest.approx(
        [np.maximum(0.9 * residual, -0.1 * residual).mean(), (residual <= 0).mean(), 500]
    )
    pd.testing.assert_frame_equal(res.evaluate(new, new.y.sort_values()), res.evaluate(new))
    assert (res.prediction_interval(new, 0.9).upper > ends.upper).all()  # of levels not fitted


def test_crossing_and_sorting(res):
    new = frame(4).assign(x=[2, 2.5, 3, -50])
    assert res.noncrossing(new).tolist() == [0.75, 0.75]
    np.testing.assert_allclose(
        res.decide([0.9, 0.1, 0.5]).predict(new, sort=True)[[0.1, 0.5, 0.9]],
        np.sort(res.predict(new), axis=1),
    )
