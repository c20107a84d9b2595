"""Surv(), censored() and bracket(): their ends, their errors, and what the ends show."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import quantreg
from bqrss._design.formula import censored_calls
from bqrss._design.response.bounds import Bounds, CheckLoss
from bqrss._shared.turnbull import Turnbull
from support import censoring
from support.peers import check_loss


def ends(formula, data, **options):
    found = quantreg(formula, data, **options)._design.response.bounds
    return np.array([found.lower, found.upper])


@pytest.fixture
def capped(data):
    over = data.y >= 9
    return data.assign(t=data.y.clip(upper=9), status=2 - over, high=data.y.mask(over), cap=9)


def test_the_three_spellings_are_one_thing(capped, engine):
    expected = np.array([capped.t, capped.high.fillna(np.inf)])
    for response in (
        "Surv(t, status == 2)",
        "censored(y, upper=cap)",
        "censored(t, upper=9)",
        "bracket(t, high)",
    ):
        np.testing.assert_array_equal(ends(f"{response} ~ x", capped, engine=engine), expected)


def test_a_missing_end_is_open_and_other_gaps_drop_the_row(capped):
    capped = capped.astype({"status": "Int64"})
    capped.loc[0, ["t", "high"]], capped.loc[1, ["t", "high"]] = np.nan, [np.nan, 5]
    capped.loc[2, "status"], capped.loc[3, ["t", "high"]] = pd.NA, [0, 5]
    found = ends("bracket(np.log(t), np.log(high)) ~ x", capped)
    assert found.shape[1] == 239 and ([-np.inf, np.log(5)] == found[:, [0, 2]].T).all()
    assert quantreg("Surv(t, status == 2) ~ x", capped).endog.index[0] == 3


def test_a_dot_leaves_out_the_columns_of_the_response(capped):
    model = quantreg("Surv(t, status == 2) ~ .", capped[["t", "status", "x"]])
    assert list(model.exog) == ["Intercept", "x"]
    assert model.endog.isna().equals(capped.status == 1)


def test_a_function_of_the_users_wins_and_a_variable_does_not(capped):
    censored = 3
    assert quantreg("censored(y, upper=9) ~ x", capped).endog.isna().any()
    censored = np.minimum  # noqa: F841  (the formula reads it)
    np.testing.assert_array_equal(quantreg("censored(y, 9) ~ x", capped).endog, capped.t)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(t, status) ~ x", r"got 1, 2.*status == 2"),
        ("Surv(t, g) ~ x", "got a, b, c. Say which"),
        ("Surv(t, status == 3) ~ x", "no events"),
        ("Surv(np.log(t * (x > 2)), status == 2) ~ x", "a time of 0 stands under a log"),
        ("Surv(np.log(z), status == 2) ~ x", "undefined"),
        ("Surv(x, t, status) ~ x", "no start times"),
        ("np.log(Surv(t, status == 2)) ~ x", "whole response"),
        ("y ~ Surv(t, status == 2)", "whole response"),
        ("Surv(scale(t), status == 2) ~ x", "may not learn"),
        ("censored(y) ~ x", "one limit or both"),
        ("censored(y, left=0) ~ x", r"written censored\(y, lower"),
        ("censored(y, lower=9, upper=3) ~ x", "not under upper"),
        ("censored(g, lower=0) ~ x", "must hold numbers"),
        ("bracket(t + 1, t) ~ x", r"low is above high in 240.*order is"),
        ("bracket(t, hihg) ~ x", "no column 'hihg'"),
        ("censored(y, upper=9) ~ x | status", r"1 of the groups of status.*\(1\|status\)"),
    ],
)
def test_errors_give_the_remedy(capped, engine, formula, message):
    with pytest.raises(bqrss.BqrssError, match=message):
        quantreg(formula, capped, engine=engine)


def test_a_response_given_by_keywords_has_a_label():
    assert censored_calls.variable("Surv(np.log(t), e)") == "np.log(t)"
    assert censored_calls.variable("Surv(time=t, event=e)") == "Surv(time=t, event=e)"


def test_the_laplace_model_is_refused(capped, no_sampling):
    with pytest.raises(bqrss.BqrssError, match="cannot take a censored"):
        quantreg("bracket(t, high) ~ x", capped).fit(0.5, posterior=bqrss.AsymmetricLaplace())


@pytest.fixture
def followed():
    rng = np.random.default_rng(0)
    times, limits = np.ceil(rng.exponential(10, (2, 150)))
    events, times = times <= limits, np.minimum(times, limits)
    return Bounds(times, np.where(events, times, np.inf)), events


def test_turnbulls_estimate_is_kaplan_and_meiers_on_either_side(followed):
    right, events = followed
    sample = stats.CensoredData.right_censored(right.lower, ~events)
    expected, points = stats.ecdf(sample).cdf, np.unique(right.lower[events])
    law = Turnbull.of(right.lower, right.upper, np.ones(150))
    np.testing.assert_allclose(np.interp(points, *law), expected.evaluate(points), atol=1e-3)
    mirrored = right.less(-0.5 * ~events)  # so that events still come first at a tie
    left = Turnbull.of(-mirrored.upper, -mirrored.lower, np.ones(150))
    np.testing.assert_allclose(
        np.interp(-points, *left), 1 - expected.evaluate(points - 0.5), atol=1e-3
    )


def test_the_loss_is_the_weighted_one_and_without_censoring_the_plain_one(followed):
    right, events = followed
    line, ones = np.linspace(2, 30, 150), np.ones(150)
    cut, weights = censoring.followed(right.lower, events)
    expected = weights @ check_loss(right.lower.clip(max=cut) - line.clip(max=cut), 0.3) / 150
    assert CheckLoss(right, ones)(line, 0.3) == pytest.approx(expected)
    assert CheckLoss(Bounds(-right.upper, -right.lower), ones)(-line, 0.7) == pytest.approx(
        expected
    )
    inside = right.lower[:, None] + (np.arange(4000) + 0.5) / 1000
    uniform = check_loss(inside - line[:, None], 0.3).mean()
    assert CheckLoss(Bounds(right.lower, right.lower + 4), ones)(line, 0.3) == pytest.approx(
        uniform
    )
