"""LLLS(focus=): one effect, and too many controls."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bqrss
from bqrss import LLLS, BqrssError, quantreg
from bqrss._models import job
from support.helpers import frame, quiet_fit, said
from support.wide_cases import confounded

pytestmark = pytest.mark.slow  # the wide sampler has a kernel of its own to compile
QUICK = {"draws": 150, "chains": 2, "warmup": 40}


def row(res, name="d", tau=0.5):
    return res.tidy().set_index(["tau", "name"]).loc[tau, name]


@pytest.mark.parametrize("adjusted", [True, False])
def test_the_propensity_removes_the_bias_of_shrunk_confounders(adjusted, monkeypatch):
    if not adjusted:
        monkeypatch.setattr(job, "with_propensities", lambda coding, *_: coding)
    models = [quantreg("y ~ .", confounded(150, 160, 5, seed)) for seed in range(5)]
    rows = [row(quiet_fit(each, 0.5, posterior=LLLS(focus="d", **QUICK))) for each in models]
    assert (abs(np.mean([each.coef / each.sd for each in rows])) < 1.2) == adjusted


@pytest.mark.parametrize("prior", ["auto", "horseshoe", "cauchy"])
def test_with_enough_rows_it_is_the_long_regressions_coefficient(prior):
    data = confounded(400, 20, 10, 0)
    model = LLLS(focus="d", prior=prior, scale="1", errors="normal", discrepancy="none")
    res = quiet_fit(quantreg("y ~ .", data), 0.5, posterior=model)
    long = smf.ols("y ~ " + "+".join(data.columns[1:]), data).fit()
    assert res.diagnostics.converged
    assert row(res).coef == pytest.approx(long.params["d"], abs=0.1 * long.bse["d"])
    assert row(res).sd == pytest.approx(long.bse["d"], rel=0.08)


@pytest.mark.parametrize("controls", [10, 150])
def test_every_subset_has_it_with_the_interval_of_all_terms(controls, tmp_path):
    data = confounded(120, controls, 5, 0)
    res = quiet_fit(quantreg("y ~ .", data), [0.2, 0.5], posterior=LLLS(focus=["d"], **QUICK))
    res.save(tmp_path / "focus.bqrss")
    full = res.full.coef_draws(0.2)["d"]
    again = bqrss.load(tmp_path / "focus.bqrss")
    anew = quiet_fit(again.model, 0.2, posterior=again.posterior)
    for each in (res, res.project(["d", "x9"]), again, anew):
        np.testing.assert_allclose(each.coef_draws(0.2)["d"], full, atol=1e-10)
    assert all("d" in terms for terms in res.candidates(0.2).terms)
    assert "focus on d" in said(res) and res.project("x1").params.loc["d", 0.2] == 0


def test_the_other_terms_are_fitted_to_what_it_leaves():
    data = confounded(300, 4, 4, 0)
    res = quiet_fit(quantreg("y ~ .", data), 0.7, posterior=LLLS(focus="d"), loss="uniform")
    fitted = res.posterior.quantiles(0.7).mean(axis=0)
    left = fitted - res.full.params.loc["d", 0.7] * data.d
    short = smf.ols("left ~ x1", data.assign(left=left)).fit()
    np.testing.assert_allclose(res.project(["d", "x1"]).params[0.7][:2], short.params, atol=1e-8)
    rss = res.candidates(0.7).set_index("terms").rss
    assert rss.idxmin() == ("x1", "x2", "x3", "x4", "d") and rss.is_unique


def test_a_factor_and_several_terms():
    res = quiet_fit(quantreg("y ~ g + x + z", frame()), 0.5, posterior=LLLS(focus=["g", "z"]))
    assert res.selected[0.5].all() and res.diagnostics.converged
    assert row(res, "g[T.b]").lower < 2 < row(res, "g[T.b]").upper
    alone = quiet_fit(quantreg("y ~ z", frame()), 0.5, posterior=LLLS(focus="z"))
    assert alone.selected.loc["z", 0.5]


def panel(controls, seed=0):
    """40 clusters of 5 rows share a shock, and much of a treatment whose effect is 1."""
    rng, data = np.random.default_rng(seed), confounded(200, controls, 3, seed)
    g = np.arange(200) // 5
    data["d"] += 2 * rng.normal(size=40)[g]
    data["y"] += data.d + 1.5 * rng.normal(size=40)[g]
    return data.assign(g=g)


@pytest.mark.parametrize("controls", [5, 220])
@pytest.mark.parametrize("kind", ["cluster", "random", "fixed", "fixed and cluster"])
def test_clusters_and_groups_give_about_the_sd_of_the_true_controls(controls, kind):
    data = panel(controls)
    terms = {"cluster": "", "random": " + (1|g)"}.get(kind, " | g")
    model = quantreg("y ~ ." + terms, data, cluster="g" if "cluster" in kind else None)
    res = quiet_fit(model, 0.5, posterior=LLLS(focus="d"))
    true = "y ~ d + x1 + x2 + x3"
    oracle = {
        "cluster": lambda: smf.ols(true, data).fit(cov_type="cluster", cov_kwds={"groups": data.g}),
        "random": lambda: smf.mixedlm(true, data, groups=data.g).fit(),
    }.get(kind, smf.ols(true + " + C(g)", data).fit)()
    assert res.diagnostics.converged
    assert abs(row(res).coef - oracle.params["d"]) < 1.3 * row(res).sd
    assert 0.85 < row(res).sd / oracle.bse["d"] < 1.7
    pd.testing.assert_series_equal(res.coef_draws(0.5)["d"], res.full.coef_draws(0.5)["d"])
    assert abs(res.calibration.share[0.5] - 0.5) < 0.1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"focus": "xx"}, "focus names 'xx'.*Did you mean 'x'"),
        ({"focus": "Intercept"}, "focus names the intercept"),
        ({"focus": "x", "location": "bs(x, df=5)"}, "location= must have the focus terms"),
        ({"focus": 3.5}, "focus must be a name"),
    ],
)
def test_a_wrong_focus_is_named(options, message):
    with pytest.raises(bqrss.BqrssError, match=message):
        quantreg("y ~ x + z", frame()).fit(posterior=LLLS(**options))


def test_an_interaction_outside_the_focus_is_named():
    with pytest.warns(bqrss.BqrssWarning, match="also enters z:x"):
        quantreg("y ~ z*x", frame()).fit(0.5, posterior=LLLS(focus="z"), seed=1)


@pytest.mark.parametrize(
    ("terms", "noise"),
    [
        ("treat + x + C(school)", 0),
        ("C(school) + x + treat", 0),
        ("C(school) + x + C(treat)", 0),
        ("treat + C(school) + .", 150),
        ("C(school) + treat + .", 150),
    ],
)
def test_a_focus_that_controls_determine_is_refused_in_any_order(terms, noise, no_sampling):
    rng, school = np.random.default_rng(0), np.arange(120) // 12
    data = pd.DataFrame(rng.normal(size=(120, noise + 2))).rename(columns={0: "y", 1: "x"})
    data = data.assign(school=school, treat=school % 2)
    terms = terms.replace(".", ". - school")
    model = quantreg(f"y ~ {terms}", data)
    with pytest.raises(BqrssError, match=r"follows exactly from C\(school\), so"):
        model.fit(0.5, posterior=LLLS(focus="C(treat)" if "C(treat)" in terms else "treat"))


def test_so_is_one_that_they_determine_with_the_fixed_effects(data, no_sampling):
    data["k"] = np.arange(240) // 6
    model = quantreg("y ~ x + z + other | k", data.eval("other = x + sin(k)"))
    with pytest.raises(BqrssError, match="follows exactly from other"):
        model.fit(0.5, posterior=LLLS(focus="x"))


def test_controls_that_determine_each_other_leave_a_focus_alone(data):
    model = quantreg("y ~ x + z + I(2 * z)", data)
    assert quiet_fit(model, 0.5, posterior=LLLS(focus="x", draws=20)).selected.loc["x"].all()


def test_so_is_one_that_the_locations_own_controls_determine(data, no_sampling):
    model = quantreg("y ~ treat + x", data.assign(treat=(data.g == "b") * 1))
    with pytest.raises(BqrssError, match="follows exactly from g"):
        model.fit(0.5, posterior=LLLS(focus="treat", location="treat + x + g"))


def test_so_is_a_sum_of_a_few_among_more_columns_than_rows(no_sampling):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 80))).add_prefix("x")
    with pytest.raises(BqrssError, match="follows exactly from x1, x2,"):
        quantreg("x0 ~ .", data.eval("t = x1 + x2")).fit(0.5, posterior=LLLS(focus="t"))


@pytest.mark.parametrize("seed", [62, 72, 78, 88])
def test_a_scale_fitted_to_noise_does_not_stretch_the_error_of_a_focus(seed):
    """In these samples the check loss doubles a scale that is fitted to noise."""
    model = quantreg("y ~ .", confounded(200, 300, 5, seed))
    res = quiet_fit(model, [0.1, 0.9], posterior=LLLS(focus="d"), n_best=1, seed=seed).full
    gap = res.coef_draws(0.9)["d"] - res.coef_draws(0.1)["d"]  # d has no effect
    assert abs(gap.mean()) < 1.5 * gap.std()
    assert "cannot correct the model" in said(res)
