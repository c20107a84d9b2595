import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bqrss
from bqrss import LLLS, BqrssError, BqrssWarning, quantreg
from bqrss._notes import groups as group_notes
from support.helpers import DATA, least_squares_fit, quiet_fit, said

pytestmark = pytest.mark.slow
REFERENCE = json.loads((DATA / "dependence.json").read_text())
PLAIN = {"posterior": LLLS(scale="1", errors="normal"), "safeguards": False}


def panel(units=80, rows=5, related=0.0, seed=0):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(units), rows)
    effect, level = rng.normal(size=(2, units))
    data = pd.DataFrame({"g": g, "t": np.tile(np.arange(rows), units), "v": level[g]})
    data["x"] = related * effect[g] + rng.normal(size=len(g))
    data["z"] = 3 * level[g] + rng.normal(size=len(g))
    return data.assign(u=effect[g], y=2 * data.x + effect[g] + 0.5 * rng.normal(size=len(g)))


@pytest.fixture(scope="module")
def random():
    return quiet_fit(quantreg("y ~ x + z + (1|g)", panel()), [0.1, 0.5], posterior=LLLS(draws=200))


@pytest.fixture(scope="module")
def fixed():
    model = quantreg("y ~ x + z + v | g + t", panel(related=1))
    return quiet_fit(model, [0.1, 0.5], posterior=LLLS(draws=200))


@pytest.mark.parametrize("name", ["hsb_lmer", "wagepan_within"])
def test_the_median_agrees_with_lme4_and_the_within_estimator(name):
    expected = REFERENCE[name]
    data = bqrss.datasets.load("hsb") if name == "hsb_lmer" else pd.read_csv(DATA / "wagepan.csv")
    res = quiet_fit(quantreg(expected["formula"], data, cluster=False), 0.5, **PLAIN).full
    coef, sd = (each[0.5][expected["columns"]] for each in (res.params, res.bse))
    np.testing.assert_array_less(np.abs(coef - expected["coef"]) / expected["sd"], 0.3)
    np.testing.assert_allclose(sd, expected["sd"], rtol=0.15)


def test_nested_effects_agree_with_statsmodels(engine):
    data = panel(120, 4).assign(school=lambda d: d.g // 4, room=lambda d: d.g % 4)
    data["y"] += np.random.default_rng(1).normal(size=30)[data.school]
    model = quantreg("y ~ (1|school/room) + x + v", data, engine=engine, cluster=False)
    res = quiet_fit(model, 0.5, **PLAIN)
    peer = smf.mixedlm(
        "y ~ x + v", data, groups="school", re_formula="1", vc_formula={"r": "0 + C(room)"}
    ).fit()
    np.testing.assert_array_less(np.abs(res.full.params[0.5] - peer.fe_params) / peer.bse_fe, 0.3)
    np.testing.assert_allclose(res.full.bse[0.5], peer.bse_fe, rtol=0.15)
    assert res.group_effects.factor.value_counts().to_dict() == {"school:room": 120, "school": 30}
    assert res.diagnostics.converged


def test_a_subset_with_fixed_effects_is_least_squares_with_dummies():
    data = panel(related=1).assign(y=lambda d: d.y + 0.3 * d.z)
    res = quiet_fit(quantreg("y ~ x + z | g + t", data), 0.5, **PLAIN)
    dummies = smf.ols("q ~ x + C(g) + C(t)", data.assign(q=res.full.fittedvalues[0.5])).fit()
    assert res.project("x").params.loc["x", 0.5] == pytest.approx(dummies.params["x"])
    np.testing.assert_allclose(res.project("x").fittedvalues[0.5], dummies.fittedvalues, atol=1e-5)
    np.testing.assert_allclose(
        res.full.fittedvalues[0.5], res.posterior.quantiles(0.5).mean(axis=0), atol=1e-5
    )
    assert res.family(0.5).terms.tolist() == [("x", "z")]


def test_the_summary_and_the_effects(random, fixed):
    truth = panel().groupby("g").u.first().to_numpy()
    effects = random.group_effects
    assert list(effects) == ["factor", "level", "coef", "sd", "lower", "upper"]
    assert effects.level.tolist() == list(range(80))
    assert ((effects.lower < truth) & (truth < effects.upper)).mean() > 0.85
    assert "80 of g (random effects, sd 0.9" in said(random) and "given the group" in said(random)
    assert "y ~ x + (1|g)" in said(random) and "y ~ x | g + t" in said(fixed)
    assert fixed.aliased == ("v",) and "fixed effects absorb them: v" in said(fixed)
    assert "groups this short" not in said(fixed) and "related to" not in said(random)
    assert fixed.calibration.calibrated.all() and random.calibration.calibrated.all()


def test_predictions_for_known_new_and_missing_groups(random, fixed):
    new = pd.DataFrame({"x": 1.0, "z": 0.0, "v": 0.0, "t": 0, "g": [3, 1000, np.nan]})
    known, typical, missing = random.predict(new)[0.5]
    assert typical == pytest.approx(random.params[0.5][["Intercept", "x"]].sum())
    assert known - typical == pytest.approx(random.group_effects.coef[3]) and np.isnan(missing)
    widths = random.predict_bands(new)[0.5].diff(axis=1).upper
    assert widths[0] < 1.3 and widths[1] == pytest.approx(2 * 1.96, rel=0.2)
    np.testing.assert_allclose(fixed.predict(panel(related=1)[:7]), fixed.fittedvalues[:7])
    for res, rows, message in [
        (fixed, new, r"did not see \(1000"),
        (random, new.drop(columns="g"), "no column 'g'"),
        (random, new.assign(g="3"), "same type"),
        (random, new[:2].assign(g=[3, "new"]), "have 'new' here"),
    ]:
        with pytest.raises(BqrssError, match=message):
            res.predict(rows)


def test_fits_print_plot_save_and_load(random, fixed, tmp_path):
    for res in (random, fixed):
        res.save(tmp_path / "fit.bqrss")
        loaded, new = bqrss.load(tmp_path / "fit.bqrss"), panel()[:9]
        assert said(loaded) == said(res) and "Groups" in loaded.table().as_latex()
        pd.testing.assert_frame_equal(loaded.group_effects, res.group_effects)
        pd.testing.assert_frame_equal(*(r.decide(0.8).predict_bands(new) for r in (loaded, res)))
        for draw in (res.plot.qq, res.plot.h_evidence, res.plot.trace, res.plot.importance):
            assert draw().axes
        assert res.plot.coefficients(quantreg=True, ols=True).axes and res.plot.lines("x").axes
        plt.close("all")


def test_groups_that_differ_in_spread():
    data = panel(40, 30)
    spread = np.random.default_rng(3).lognormal(0, 0.6, 40)
    data["y"] = data.x + data.u + spread[data.g] * np.random.default_rng(4).normal(size=1200)
    posterior = LLLS(scale="1 + (1|g)", errors="normal", draws=200)
    res = quiet_fit(quantreg("y ~ x + (1|g)", data), 0.9, posterior=posterior)
    found = res.group_effects.query("factor == 'scale: g'").coef
    assert np.corrcoef(found, np.log(spread))[0, 1] > 0.9
    truth = data.x + data.u + spread[data.g] * stats.norm.ppf(0.9)
    assert (res.fittedvalues[0.9] - truth).std() < 0.5 * spread.std() * stats.norm.ppf(0.9)


def test_effects_related_to_a_covariate_and_groups_of_one_row():
    data = panel(related=1).query("g > 2 or t == 0")
    with pytest.warns(BqrssWarning, match=r"related to the covariates.*\| g"):
        res = quantreg("y ~ x + (1|g)", data).fit(0.5, seed=1)
    assert "3 groups of g have one row" in said(res)


def test_more_groups_than_a_design_may_have_columns_and_with_clusters():
    data = panel(2500, 2).astype({"g": str})
    res = quiet_fit(quantreg("y ~ x | g", data, cluster="g"), 0.5, posterior=LLLS(draws=50))
    within = data[["x", "y"]] - data.groupby("g")[["x", "y"]].transform("mean")
    assert res.params.loc["x", 0.5] == pytest.approx(2, abs=0.04)
    assert 1 < res.bse.loc["x", 0.5] / (0.5 / np.linalg.norm(within.x)) < 1.6  # least squares'


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ x + (x|g) | g", "both random slopes and fixed effects"),
        ("y ~ x + (1 + x ||| g)", "is no group term"),
        ("y ~ x * (1|g)", "added by itself"),
        ("y ~ x | g | t", "one part after"),
        ("y ~ x |", "one part after"),
        ("y ~ x | G", "Did you mean 'g'"),
        ("y ~ x + (1|g) | g", "named twice"),
        ("y ~ 0 + x | g", "Take out the 0"),
        ("y ~ x | g:t", "a group for each row"),
        ("y ~ x + (x|g) - x", "x has a random slope.*removes it. Take out the - x"),
        ("y ~ . - x + (x|g)", "x has a random slope.*removes it"),
        ("y ~ (x|g) | x", "fixed effects of x would absorb. Take x out of the part after"),
        ("y ~ x + (1 + t||g) | C(t)", r"fixed effects of t would absorb.*add C\(t\)"),
    ],
)
def test_bad_group_terms(formula, message):
    with pytest.raises(BqrssError, match=message):
        quantreg(formula, panel())


def test_dummies_give_a_random_trend_its_mean_slope_as_the_error_advises():
    assert quantreg("y ~ x + C(t) + (1 + t|g)", panel())._design.has_random_slopes


def test_other_posteriors_say_why_not(random, no_sampling):
    model = quantreg("y ~ x + (1|g)", panel())
    for posterior, message in [
        (bqrss.AsymmetricLaplace(), "biased when groups are short"),
        (LLLS(scale="x | g"), "takes random intercepts"),
    ]:
        with pytest.raises(BqrssError, match=message):
            model.fit(posterior=posterior)
    with pytest.raises(BqrssError, match="typical group"):
        least_squares_fit(model)
    with pytest.raises(BqrssError, match="other group terms"):
        quantreg("y ~ x", panel()).fit(posterior=random.posterior)


def test_hausmans_test_counts_frequencies():
    rng, g = np.random.default_rng(0), np.arange(240) // 4
    data = pd.DataFrame({"g": g, "x": rng.normal(size=240), "w": rng.integers(1, 5, 240)})
    data["y"] = data.x + rng.normal(size=60)[g] + rng.normal(size=240)
    designs = (
        quantreg("y ~ x + (1|g)", data, weights="w")._design,
        quantreg("y ~ x + (1|g)", data.loc[data.index.repeat(data.w)])._design,
        quantreg("y ~ x + (1|g)", data)._design,
    )
    weighted, repeated, plain = (
        group_notes._hausman(d, d.groups[0], d.response.values) for d in designs
    )
    assert weighted == pytest.approx(repeated) and weighted != pytest.approx(plain, rel=0.01)
