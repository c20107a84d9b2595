import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import bqrss
from bqrss import LLLS, quantreg
from helpers import frame, quiet_fit, said
from inference import columns


def confounded(seed, **options):
    return quantreg("y ~ .", columns.confounded(np.random.default_rng(seed), **options))


def median_fit(model, **options):
    return quiet_fit(model, 0.5, posterior=LLLS(draws=200, **options), n_best=5)


@pytest.mark.slow
def test_a_treatment_of_no_effect_is_covered_and_under_the_horseshoe_is_not():
    def coverage(prior):
        fits = (median_fit(confounded(seed, rows=400), prior=prior) for seed in range(8))
        lower, upper = np.transpose([res.full.conf_int().loc["d"] for res in fits])
        return np.mean((lower < 0) & (upper > 0))

    assert coverage("auto") >= 7 / 8 and coverage("horseshoe") <= 5 / 8


def test_the_weak_chains_agree_with_least_squares():
    model = confounded(0)
    res = quiet_fit(model, 0.5, posterior=LLLS(scale="1", errors="normal", discrepancy="none"))
    weak, ols = res.full.coef_draws(0.5)[1000:], sm.OLS(model.endog, model.exog).fit()
    np.testing.assert_array_less(np.abs(weak.mean() - ols.params), 0.15 * ols.bse)
    np.testing.assert_allclose(weak.std(), ols.bse, rtol=0.1)
    assert res.diagnostics.converged  # although the two priors differ plainly


def test_the_horseshoes_draws_alone_select():
    model = quantreg("y ~ g*x + z", frame())
    res = quiet_fit(model, 0.8, loss="uniform", anchor="linear")
    sparse = bqrss.Draws.from_quantiles({0.8: res.posterior.quantiles(0.8)[:1000]})
    alone = quiet_fit(model, posterior=sparse, anchor="linear")
    ours, theirs = (each.candidates(0.8).drop(columns="rss") for each in (res, alone))
    pd.testing.assert_frame_equal(ours, theirs)
    assert res.common_subset().selected.equals(res.selected)


def test_the_summary_says_what_the_intervals_assume():
    assert "assume sparsity" not in said(median_fit(confounded(0)))
    assert "few columns act on it" in said(median_fit(confounded(0, rows=150)))
    few = median_fit(confounded(0, rows=80))
    assert "those of res.full too, assume sparsity" in said(few)
    assert "res.full too" in said(median_fit(confounded(0), prior="horseshoe"))


def test_pooling_is_refused_with_one_chain(no_sampling):
    with pytest.raises(bqrss.BqrssError, match="Use prior='horseshoe'"):
        confounded(0).fit(posterior=LLLS(prior="pooled", chains=1))
