"""The debiased estimates, against least squares and known truths."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from bqrss import LLLS, quantreg
from bqrss._models.steps import levers, regression
from bqrss._shared.errors import InputError, UnavailableError
from bqrss._shared.runtime import Runtime
from support.helpers import BRIEF, quiet_fit, said
from support.wide_cases import confounded

PLAIN = {"scale": "1", "errors": "normal", "discrepancy": "none"}


def columns(rows, count):
    rng = np.random.default_rng(0)
    return rng, pd.DataFrame(rng.normal(size=(rows, count))).add_prefix("x")


def full(model, taus=0.5, **options):
    return quiet_fit(model, taus, posterior=LLLS(**BRIEF, **options), n_best=1).full


def test_searched_levers_allow_for_the_held_columns_and_for_those_that_predict_their_own():
    x = columns(100, 300)[1].to_numpy(copy=True)
    x[:, 0] += 2 * x[:, 1] - 2 * x[:, 2]
    x /= np.linalg.norm(x, axis=0)
    names, held = [f"x{j}" for j in range(300)], np.arange(300) == 7
    with Runtime() as runtime:
        read = levers.searched(x, names, held, 100, runtime).u.T @ x
    np.testing.assert_allclose(np.diag(read), 1)
    np.testing.assert_allclose(read[0, [1, 2]], 0, atol=1e-10)
    np.testing.assert_allclose(read[:, 7], held, atol=1e-10)


def test_exact_levers_mark_the_columns_that_others_span():
    x = columns(20, 4)[1].assign(x3=lambda d: d.x1 - d.x2).to_numpy()
    assert levers.exact(x / np.linalg.norm(x, axis=0)).lost.tolist() == [False, True, True, True]


def test_a_ridges_draws_give_its_degrees_of_freedom_and_the_errors_own_variance():
    rng, x = columns(500, 500)
    kernel = x.to_numpy() @ x.to_numpy().T / 500  # many small effects, of variance 1 in all
    y = x.to_numpy() @ rng.normal(size=500) / 500**0.5 + rng.normal(size=500)
    hat = kernel @ np.linalg.inv(kernel + np.eye(500))
    fitted = rng.multivariate_normal(hat @ y, hat, 100, method="eigh")
    none = levers.Levers(np.empty((500, 0)), np.empty((500, 0)), np.empty(0, bool), kernel)
    left = regression._unexplained(none, y - fitted, fitted.mean(axis=0), np.ones(500))
    assert 1 / left.gain == pytest.approx(1 - np.trace(hat) / 500, abs=0.04)
    unfitted = regression._unexplained(none, y[None], 0 * y, np.ones(500))
    assert unfitted.variance > 1.7 and unfitted.own == pytest.approx(1, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["", " + (1|g)", " | g"])
def test_the_draws_are_those_of_least_squares_or_the_mixed_or_the_within_model(ending):
    rng, x = columns(200, 80)
    g = np.arange(200) // 5
    x["x1"] = 0.3 * x.x1 + rng.normal(size=40)[g]
    x["x2"] += 2 * x.x3
    y = x.x0 + 0.15 * x.x2 + bool(ending) * rng.normal(size=40)[g] + rng.normal(size=200)
    data = x.assign(y=y, g=g) if ending else x.assign(y=y)
    draws = full(quantreg("y ~ ." + ending, data, cluster=False), **PLAIN).coef_draws(0.5)[list(x)]
    if "(" in ending:
        other = sm.MixedLM(y, sm.add_constant(x), g).fit()
    else:
        other = sm.OLS(y, x.join(pd.get_dummies(g * bool(ending), dtype=float))).fit()
    params, sds = other.params[list(x)], other.bse[list(x)]
    np.testing.assert_array_less(np.abs(draws.mean() - params), (0.3 if ending else 0.05) * sds)
    np.testing.assert_allclose(draws.std(), sds, rtol=0.25)
    assert (draws.std() / sds).mean() == pytest.approx(1.03, abs=0.07)
    assert draws.x2.corr(draws.x3) < -0.8  # the columns share the rows' noise


@pytest.mark.slow
def test_a_confounded_treatment_is_covered_and_in_the_shrunk_draws_it_is_not():
    models = [quantreg("y ~ .", confounded(150, 170, 8, seed)) for seed in range(5)]
    for prior, unbiased in (("auto", True), ("pooled", False)):
        fits = [full(model, prior=prior) for model in models]
        ratios = [res.params.loc["d", 0.5] / res.bse.loc["d", 0.5] for res in fits]
        assert (abs(np.mean(ratios)) < 1) == unbiased


@pytest.mark.slow
def test_the_intercept_and_differences_between_levels_have_the_right_spread():
    rng, x = columns(200, 300)
    res = full(quantreg("y ~ .", x.assign(y=x.x0 + rng.normal(size=200))), [0.5, 0.7])
    differences = (res.coef_draws(0.7) - res.coef_draws(0.5)).drop(columns="Intercept")
    assert 0.7 < (differences.mean() / differences.std()).std() < 1.1
    assert 0.08 < res.bse.loc["Intercept", 0.5] < 0.15  # the median of 200 errors has 0.089


@pytest.mark.slow
def test_clusters_get_their_sandwich():
    rng, x = columns(300, 149)
    g = np.arange(300) // 10
    x["x0"] = rng.normal(size=30)[g]
    data = x.assign(y=3 * x.x0 + rng.normal(size=30)[g] + rng.normal(size=300))
    lever = np.linalg.pinv(sm.add_constant(x))[1]
    exact = np.sqrt(lever @ lever + (np.bincount(g, lever) ** 2).sum())
    ours = full(quantreg("y ~ .", data.assign(g=g), cluster="g")).bse.loc["x0", 0.5]
    assert 0.85 < ours / exact < 1.4


@pytest.mark.slow
def test_effects_are_debiased_and_predictions_are_shrunk():
    rng, x = columns(160, 100)
    res = full(quantreg("y ~ .", x[:120].assign(y=x.x0[:120] + rng.normal(size=120))))
    new = sm.add_constant(x[120:]).to_numpy()
    np.testing.assert_allclose(res.predict(x[120:]), new @ res.shrunk_params)
    shrunk, summed = (np.std(new @ b[0.5] - x.x0[120:]) for b in (res.shrunk_params, res.params))
    assert shrunk < 0.4 < 0.8 < summed
    np.testing.assert_allclose(res.marginal_effects().coef, res.params[0.5][1:], atol=1e-12)
    assert "res.full.shrunk_params" in said(res)
    pd.testing.assert_series_equal(
        res.at(0.5).shrunk_params, res.shrunk_params[0.5], check_names=False
    )


NAMED = ["d", "x0", "x1", "x2", "x3"]


def with_idle_treatment(count):
    """Return synthetic data in which d has no effect, and follows four columns that have one."""
    rng, x = columns(150, count)
    signal = x[NAMED[1:]].sum(axis=1)
    return x.assign(d=signal / 2 + 0.4 * rng.normal(size=150), y=signal / 4 + rng.normal(size=150))


@pytest.mark.slow
def test_a_named_subset_has_least_squares_estimates_and_shrunk_predictions():
    data = with_idle_treatment(90)
    res = full(quantreg("y ~ .", data), **PLAIN)
    named, x = res.project(NAMED), sm.add_constant(data[NAMED])
    other = sm.OLS(data.y, x).fit()
    gaps = (named.params[0.5] - other.params) / other.bse
    np.testing.assert_array_less(gaps[NAMED].abs(), 0.1)
    np.testing.assert_allclose(named.bse[0.5][NAMED], other.bse[NAMED], rtol=0.2)
    assert named.wald_test("d").pvalue[0.5] == pytest.approx(other.pvalues["d"], abs=0.1)
    shrunk = sm.OLS(res.fittedvalues[0.5], x).fit()
    np.testing.assert_allclose(named.fittedvalues[0.5], shrunk.fittedvalues, atol=1e-6)
    assert "this subset's estimates are debiased" in said(named)
    assert "selected subsets' estimates" in " ".join(named.methods().as_text().split())


@pytest.fixture(scope="module")
def wide():
    return full(quantreg("y ~ .", with_idle_treatment(200)), [0.5, 0.7])


@pytest.mark.slow
def test_a_named_subset_of_wide_data_has_no_tests_and_says_what_it_shows(wide):
    named = wide.project(NAMED)
    for ask in (
        lambda res: res.wald_test("d"),
        lambda res: res.wald_test_terms(),
        lambda res: res.pvalues,
        lambda res: res.heterogeneity(),
        lambda res: res.at(0.5).t_test("d").pvalue,
        lambda res: res.table(stars=True),
        lambda res: res.marginal_effects("d").table(stars=True),
    ):
        with pytest.raises(UnavailableError, match=r"shrunk line.*res\.full"):
            ask(named)
    assert "P>|t|" not in named.at(0.5).t_test("d").summary_frame()
    pd.testing.assert_frame_equal(named.params, named.shrunk_params)
    for table in (named.table(), named.marginal_effects("d").table()):
        assert "only describe the shrunk line" in " ".join(str(table).split())
    assert "involve no selection" not in " ".join(named.methods().as_text().split())


@pytest.mark.slow
def test_as_many_restrictions_as_rows_are_refused(wide):
    names = [f"x{j}" for j in range(150)]
    assert wide.wald_test(names[:-1]).pvalue.notna().all()
    with pytest.raises(InputError, match="150 restrictions are too many for 150 rows"):
        wide.wald_test(names)
