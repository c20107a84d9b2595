import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bqrss
from bqrss import LLLS, quantreg
from support.designs import STANDARD_ERRORS, TRIAL_COLUMNS, Trial, trial, weakly_confounded
from support.helpers import alone, frame, quiet_fit, said
from support.public_data import dataset

pytestmark = pytest.mark.slow


def confounded(seed, **options):
    return quantreg("y ~ .", weakly_confounded(np.random.default_rng(seed), **options))


def median_fit(model, **options):
    return quiet_fit(model, 0.5, posterior=LLLS(draws=200, **options), n_best=5)


def test_a_treatment_of_no_effect_is_covered_and_under_the_horseshoe_is_not():
    def coverage(prior):
        fits = (median_fit(confounded(seed, rows=400), prior=prior, chains=1) for seed in range(8))
        lower, upper = np.transpose([res.full.conf_int().loc["d"] for res in fits])
        return np.mean((lower < 0) & (upper > 0))

    assert coverage("auto") >= 7 / 8 and coverage("horseshoe") <= 5 / 8


@pytest.mark.parametrize(("prior", "first"), [("pooled", 1000), ("separate", 0)])
@pytest.mark.parametrize("rows", [320, 700])
def test_the_weak_draws_agree_with_least_squares(prior, first, rows):
    model = confounded(0, rows=rows)
    plain = LLLS(prior=prior, scale="1", errors="normal", discrepancy="none")
    res = quiet_fit(model, 0.5, posterior=plain)
    assert len(res.posterior) == res.diagnostics.draws == 2000 and res.diagnostics.chains == 4
    weak, ols = res.full.coef_draws(0.5)[first:], sm.OLS(model.endog, model.exog).fit()
    np.testing.assert_array_less(np.abs(weak.mean() - ols.params), 0.15 * ols.bse)
    np.testing.assert_allclose(weak.std(), ols.bse, rtol=0.1)
    assert res.diagnostics.converged  # although the two priors differ plainly


def test_the_horseshoes_draws_alone_select():
    model = quantreg("y ~ g*x + z", frame())
    res = quiet_fit(model, 0.8, posterior=LLLS(prior="pooled"), loss="uniform", anchor="linear")
    sparse = bqrss.Draws.from_quantiles({0.8: res.posterior.quantiles(0.8)[:1000]})
    imported = quiet_fit(model, posterior=sparse, anchor="linear")
    ours, theirs = (
        each.candidates(0.8).drop(columns=["rss", "stability"]) for each in (alone(res), imported)
    )
    pd.testing.assert_frame_equal(ours, theirs)
    assert res.common_subset().selected.equals(res.selected)


@pytest.mark.parametrize("rows", [320, 700])
def test_the_default_selects_with_draws_that_its_estimates_lack(rows):
    model = confounded(0, rows=rows)
    res = quiet_fit(model, 0.5, loss="uniform", anchor="linear", n_best=2)
    sparse = next(res._fit.posterior.selecting.source.expansions([0.5])).quantiles(slice(None))[0]
    ours, horseshoe, weak = (
        each.candidates(0.5).drop(columns=["rss", "stability"])
        for each in (
            alone(res),
            *(
                quiet_fit(
                    model, posterior=bqrss.Draws.from_quantiles({0.5: q}), anchor="linear", n_best=2
                )
                for q in (sparse, res.posterior.quantiles(0.5))
            ),
        )
    )
    pd.testing.assert_frame_equal(ours, horseshoe)
    assert not ours.equals(weak)


@pytest.mark.parametrize("setting", [Trial(15, "normal"), Trial(50, "normal")], ids=str)
def test_a_lone_effect_is_not_shrunk_and_under_the_pool_it_is(setting):
    effect = STANDARD_ERRORS * np.sqrt(2 * np.pi / (setting.rows * TRIAL_COLUMNS))
    found = {"separate": [], "pooled": [], "least squares": []}
    for seed in range(10):
        model = quantreg("y ~ .", trial(setting, effect, np.random.default_rng(seed)))
        found["least squares"].append(sm.OLS(model.endog, model.exog).fit().params["d"])
        for prior in ("separate", "pooled"):
            found[prior].append(median_fit(model, prior=prior, chains=2).full.params[0.5]["d"])
    ratios = pd.DataFrame(found).mean() / np.mean(found["least squares"])
    assert ratios["separate"] == pytest.approx(1, abs=0.1)
    assert ratios["pooled"] < ratios["separate"] - 0.05


def test_a_trial_among_controls_has_the_estimate_of_a_focus():
    data = dataset("wooldridge", "jtrain2")
    controls = "age + educ + black + hisp + married + nodegree + re74 + re75 + unem74"
    model = quantreg(f"re78 ~ train + {controls}", data)
    default, focus = (
        quiet_fit(model, [0.5, 0.75], posterior=LLLS(focus=each)).full for each in (None, "train")
    )
    assert ((default.params - focus.params) / focus.bse).loc["train"].abs().max() < 0.3


@pytest.mark.parametrize(
    ("rows", "prior", "shrunk"),
    [(320, "auto", False), (319, "auto", False), (700, "pooled", True), (700, "horseshoe", True)],
)
def test_a_table_says_if_its_estimates_are_shrunk(rows, prior, shrunk):
    res = median_fit(confounded(0, rows=rows), prior=prior)
    full, subset = (" ".join(str(each.table()).split()) for each in (res.full, res))
    assert ("are shrunk" in full) == shrunk and ("are shrunk" in subset) == (shrunk or rows < 320)


@pytest.mark.parametrize(("rows", "shrunk"), [(55, True), (100, False)])
def test_with_groups_it_says_if_effects_on_the_spread_are_shrunk(rows, shrunk):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(rows, 4)), columns=list("yabc"))
    res = median_fit(quantreg("y ~ a + b + c + (1|g)", data.assign(g=np.arange(rows) // 11)))
    assert ("somewhat shrunk" in " ".join(str(res.full.table()).split())) == shrunk


def test_with_five_rows_a_column_the_default_predicts_as_the_pool():
    default, pooled = (median_fit(confounded(0, rows=160), prior=p) for p in ("auto", "pooled"))
    pd.testing.assert_frame_equal(default.params, pooled.params)
    pd.testing.assert_frame_equal(default.full.shrunk_params, pooled.full.params)


@pytest.mark.parametrize("rows", [100, 320, 700])
def test_one_chain_serves_the_default(rows):
    one, four = (median_fit(confounded(0, rows=rows), chains=each).full for each in (1, 4))
    assert len(one.posterior) == 200
    assert (np.abs(one.params - four.params) < 0.5 * four.bse).all(axis=None)


def test_the_summary_says_what_the_intervals_assume():
    assert "few columns" not in said(median_fit(confounded(0, rows=80)))
    assert said(median_fit(confounded(0, rows=30))).count("few columns predict") == 1
    assert "res.full too" in said(median_fit(confounded(0), prior="horseshoe"))


def test_pooling_is_refused_with_one_chain(no_sampling):
    with pytest.raises(bqrss.BqrssError, match="Use prior='horseshoe'"):
        confounded(0).fit(posterior=LLLS(prior="pooled", chains=1))
