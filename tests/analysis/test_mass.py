"""A mass of equal responses, where the check-loss lines cannot follow it."""

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from bqrss._analysis import withheld as withheld_levels
from bqrss.sklearn import BayesQuantileRegressor
from support.helpers import BRIEF, brief_fit, said

pytestmark = pytest.mark.filterwarnings("ignore::bqrss.BqrssWarning")
TAUS = [0.05, 0.5, 0.9]


def panel(rows=400, size=5):
    """Return a floor at 0, and a mass at 0 far under the others, which the untreated favour."""
    rng, g = np.random.default_rng(0), np.arange(rows) // size
    x, d = rng.normal(size=rows), rng.integers(2, size=rows)
    y = x + d + rng.normal(0, 0.7, rows)[g] + rng.normal(size=rows)
    far = (y + 12) * (rng.random(rows) > 0.35 - 0.25 * d)
    seen = rng.random(rows) > 0.2
    return pd.DataFrame({"x": x, "d": d, "g": g, "floor": y.clip(-0.4) + 0.4, "far": far}).assign(
        seen=seen, middle=y * (rng.random(rows) > 0.15), score=y.round().clip(-3, 4)
    )


def withheld(res):
    return [tau for tau in res.taus if res.full.params[tau].isna().all()]


@pytest.fixture(scope="module")
def floored():
    return brief_fit(quantreg("floor ~ x + d | g", panel()), TAUS)


@pytest.fixture(scope="module")
def distorted():
    return brief_fit(quantreg("far ~ x + d | g", panel()), TAUS)


def test_a_level_in_a_floor_is_withheld_beside_groups(floored):
    assert withheld(floored) == [0.05]
    assert "a line cannot follow such a mass beside group effects" in said(floored)
    assert "Linear actions are inadequate at tau = 0.05" not in said(floored)
    assert "We give no estimates at" in floored.methods().as_text()
    assert floored.roles.location[["x", "d"]].all()
    assert floored.predict(panel()[:3]).isna().all().tolist() == [True, False, False]


def test_that_level_would_be_wrong(floored, monkeypatch):
    """Most rows' 0.05 quantile is 0 whatever x is, and the line says otherwise."""
    monkeypatch.setattr(withheld_levels, "limits", lambda *_: ())
    res = floored.decide(0.05, progress=False)
    assert res.full.params[0.05]["x"] > 2 * res.full.bse[0.05]["x"] and "unreliable" in said(res)


def test_the_remedy_for_a_limit_shows_the_level():
    res = brief_fit(quantreg("censored(floor, lower=0) ~ x + d + (1|g)", panel()), [0.25, 0.5])
    assert not withheld(res) and abs(res.full.params[0.5]["x"] - 1) < 3 * res.full.bse[0.5]["x"]


@pytest.mark.parametrize(
    "formula", ["floor ~ x + d", "far ~ x + d", "middle ~ x + d | g", "score ~ x + d + (1|g)"]
)
def test_nothing_is_withheld_where_the_lines_follow_the_ties(formula):
    res = brief_fit(quantreg(formula, panel()), TAUS)
    assert res._fit.design.response.mass and not withheld(res)


def test_a_far_mass_reaches_the_levels_of_the_rows_that_favour_it():
    """About 0.23 of all rows are in the mass, and 0.35 of the untreated."""
    res = brief_fit(quantreg("far ~ x + d + (1|g)", panel()), [0.05, 0.3, 0.6, 0.9])
    assert withheld(res) == [0.05, 0.3]
    assert (abs(res.full.params.loc["x", [0.6, 0.9]] - 1) < 0.4).all()


def test_a_far_mass_distorts_every_line_beside_censoring_or_many_columns():
    noise = pd.DataFrame(np.random.default_rng(1).normal(size=(100, 40))).add_prefix("z")
    wide = quantreg("far ~ .", noise.join(panel(100)[["far", "x"]]))
    assert withheld(brief_fit(wide, TAUS)) == TAUS
    assert withheld(brief_fit(quantreg("Surv(far, seen) ~ x + d", panel()), TAUS)) == TAUS
    regressor = BayesQuantileRegressor(posterior=LLLS(**BRIEF), random_state=0)
    with pytest.warns(bqrss.BqrssWarning):
        regressor.fit(noise, panel(100).far)
    assert np.allclose(regressor.predict(noise), panel(100).far.quantile(0.5, "lower"))


def test_a_floor_and_a_ceiling_each_count_and_so_does_a_far_limit():
    both = quantreg("np.minimum(floor, 1.6) ~ x + d + (1|g)", panel())
    assert withheld(brief_fit(both, TAUS)) == [0.05, 0.9]
    res = brief_fit(quantreg("censored(far, lower=0) ~ x + d", panel()), TAUS)
    assert withheld(res) == TAUS and "censored at 0, far from" in said(res)


def test_with_many_columns_a_level_in_a_far_mass_is_shown_only_if_its_line_rests_there():
    rng = np.random.default_rng(1)
    x = pd.DataFrame(rng.normal(size=(300, 39))).add_prefix("x")
    y, rank = 12 + x.x0 + rng.normal(size=300), rng.random(300)
    assert withheld(brief_fit(quantreg("y ~ .", x.assign(y=y * (rank > 0.2))), [0.1, 0.8])) == [0.1]
    mostly = brief_fit(quantreg("y ~ .", x.assign(y=y * (rank > 0.7))), 0.1)
    assert mostly.full.fittedvalues.abs().max(axis=None) < 0.1


def test_imputed_copies_may_have_a_withheld_level():
    data = panel().assign(x=lambda rows: rows.x.mask(rows.index % 9 == 0))
    model = quantreg("floor ~ x + d | g", data, missing="impute", copies=2)
    assert withheld(res := brief_fit(model, TAUS)) == [0.05] and "withheld" in said(res)


@pytest.mark.parametrize(
    "question",
    [
        lambda res: res.cdf(panel()[:3]),
        lambda res: res.population_effects("d"),
        lambda res: res.roles,
        lambda res: res.heterogeneity(),
        lambda res: res.tree(0.5),
        lambda res: res.evaluate(panel()),
    ],
)
def test_no_question_is_answered_from_distorted_lines(distorted, question):
    assert withheld(distorted) == TAUS and "far from the others" in said(distorted)
    with pytest.raises(bqrss.BqrssError, match="withheld"):
        question(distorted)


def test_cross_validation_scores_the_levels_that_are_shown(floored):
    options = {"folds": 2, "posterior": LLLS(**BRIEF), "seed": 1, "progress": False}
    scores = floored.model.cross_validate([0.05, 0.75], **options)
    assert scores.check_loss.isna().tolist() == [True, False] and (scores.nobs > 350).all()


def test_the_horseshoe_still_selects_where_too_few_levels_are_left_for_roles():
    data = panel().eval("most = floor * (floor > 2.5) - 2.5 * (floor > 2.5)")
    analysis = brief_fit(quantreg("most ~ x + d + (1|g)", data), 0.97)._fit.analysis
    assert analysis.roles is None and analysis.decisions[0].selecting is not None
