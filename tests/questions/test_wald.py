import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bqrss
from bqrss import BqrssError, BqrssWarning
from support.helpers import frame, least_squares_fit, quiet_fit


def by_hand(draws):
    mean = draws.mean(axis=0)
    return mean @ np.linalg.solve(np.atleast_2d(np.cov(draws.T)), mean)


def test_the_tests_agree_with_least_squares_under_its_own_posterior(data):
    full = least_squares_fit(bqrss.quantreg("y ~ x + z + g", data), 0.5).full
    theirs = smf.ols("y ~ x + z + g", data).fit()
    np.testing.assert_allclose(full.tvalues[0.5], theirs.tvalues[full.params.index], 0.1, 0.1)
    np.testing.assert_allclose(full.pvalues[0.5], theirs.pvalues[full.params.index], atol=0.07)
    ours = full.wald_test("z, x = 3").iloc[0]
    expected = theirs.wald_test("z = 0, x = 3", use_f=False, scalar=True)
    assert ours.statistic == pytest.approx(expected.statistic, rel=0.15, abs=0.2)
    assert ours.pvalue == pytest.approx(expected.pvalue, abs=0.07)


def test_few_rows_give_their_degrees_of_freedom():
    formula, data = "y ~ x + z + g", frame(70)
    ours = least_squares_fit(bqrss.quantreg(formula, data), 0.5).full.at(0.5)
    found = ours.f_test("z, x = 2.5")
    assert found.df_denom == ours.df_resid == smf.ols(formula, data).fit().df_resid
    assert found.pvalue == pytest.approx(stats.f.sf(found.fvalue * 65 / 63, 2, 65), rel=0.03)


def test_each_level_and_all_levels(res):
    draws = [res.full.coef_draws(tau) for tau in res.taus]
    left = [np.column_stack([each["z"], each["g[T.b]:x"] - each["g[T.c]:x"]]) for each in draws]
    found = res.full.wald_test("z, g[T.b]:x = g[T.c]:x")
    np.testing.assert_allclose(found.statistic, list(map(by_hand, left)))
    np.testing.assert_allclose(found.pvalue, stats.chi2.sf(found.statistic, 2), atol=0.002)
    joint = res.full.f_test("z, g[T.b]:x = g[T.c]:x", jointly=True)
    summed = 0
    for each in left:
        errors = each - each.mean(axis=0)
        summed += (errors @ np.linalg.inv(np.cov(each.T)) * errors).sum(axis=1)
    assert 2 < joint.df.item() < 6
    assert joint.pvalue.item() == pytest.approx(np.mean(summed > found.statistic.sum()), abs=0.04)


@pytest.mark.parametrize(
    "spelling",
    [
        "g:x",
        "g:x = 0",
        "g[T.b]:x = g[T.c]:x = 0",
        "(g[T.b]:x = 0), (g[T.c]:x = 0)",
        "g[T.b]:x, g[T.c]:x, g[T.b]:x + g[T.c]:x",
        ["g[T.b]:x", "g[T.c]:x"],
        {"g[T.b]:x": [1, 0], "g[T.c]:x": [0, 1]},
    ],
)
def test_every_spelling_is_the_terms_test(res, spelling):
    of_terms = res.full.wald_test_terms().xs("g:x", level="term")
    pd.testing.assert_frame_equal(res.full.wald_test(spelling), of_terms)
    assert of_terms.df.tolist() == [2, 2, 2]


def test_commas_inside_names_part_nothing(data):
    data["band"] = pd.cut(data.x, [0, 1.5, 2, 3])
    full = least_squares_fit(bqrss.quantreg("y ~ band + C(g, Sum)", data)).full
    assert full.wald_test(", ".join(full.params.index[1:])).df.tolist() == [4, 4]


def test_levels_that_move_as_one_count_once(data):
    full = least_squares_fit(bqrss.quantreg("y ~ x + z", data)).full
    np.testing.assert_allclose(full.wald_test("z", jointly=True), full.wald_test("z")[:1])


def test_few_clusters_give_few_degrees_of_freedom():
    data = frame(400).assign(k=np.arange(400) % 8)
    full = quiet_fit(bqrss.quantreg("y ~ (x + z)*g", data, cluster="k"), [0.2, 0.5, 0.8]).full
    t, p = full.tvalues.loc["x", 0.5], full.pvalues.loc["x", 0.5]
    assert stats.t.sf(t * np.sqrt(7 / 5), 7) < p / 2 < stats.t.sf(t * np.sqrt(6 / 4), 6)
    with pytest.warns(BqrssWarning, match="7 degrees of freedom, too few to test 8"):
        assert full.wald_test("g, g:x, z, x, g:z").pvalue.isna().all()


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.tvalues,
        lambda res: res.pvalues,
        lambda res: res.wald_test("x"),
        lambda res: res.wald_test_terms(),
    ],
)
def test_a_selected_subset_refuses_and_a_named_one_answers(res, ask, tmp_path):
    res.common_subset().save(tmp_path / "common.bqrss")
    for selected in (res, res.common_subset(), bqrss.load(tmp_path / "common.bqrss")):
        with pytest.raises(BqrssError, match=r"res\.full"):
            ask(selected)
    assert ask(res.project("x")).notna().any(axis=None)


@pytest.mark.parametrize(
    ("restrictions", "message"),
    [("z", "leaves out z"), ("x = 1, x = 2", "contradict"), ("w", "not a column")],
)
def test_bad_restrictions(res, restrictions, message):
    with pytest.raises(BqrssError, match=message):
        res.project("x").wald_test(restrictions)


def test_separate_posteriors_have_no_joint_test(data):
    model = bqrss.quantreg("y ~ x", data)
    full = quiet_fit(model, [0.3, 0.6], posterior=bqrss.AsymmetricLaplace()).full
    with pytest.raises(BqrssError, match="separate posterior"):
        full.wald_test("x", jointly=True)
