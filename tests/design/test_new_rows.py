import warnings

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError, quantreg
from support.helpers import least_squares_fit, quiet_fit


@pytest.mark.parametrize("term", ["g", "C(g)"])
@pytest.mark.parametrize("value", ["d", 3, 1.5])
def test_an_unseen_level(data, engine, term, value):
    res = least_squares_fit(quantreg(f"y ~ {term} + x", data, engine=engine))
    with pytest.raises(BqrssError, match=rf"'g' has the value '?{value}'?, .* 'a', 'b', 'c'"):
        res.predict(data[:2].assign(g=value))


def test_an_unseen_level_of_a_numeric_factor(data, engine):
    data["k"] = data.x.round().astype(int)
    res = least_squares_fit(quantreg("y ~ C(k)", data, engine=engine))
    np.testing.assert_allclose(res.predict(data[:3].astype({"k": float})), res.fittedvalues[:3])
    with pytest.raises(BqrssError, match=r"'C\(k\)' has the value 9"):
        res.predict({"k": 9})


def test_missing_values_keep_their_rows(data, engine):
    res = least_squares_fit(quantreg("y ~ g + center(x) + bs(z, df=4)", data, engine=engine)).full
    new = data[:4].drop(columns="y").set_axis(["p", "p", "q", "r"])
    new.iloc[1, 0], new.iloc[2, 2] = np.nan, None
    predicted = res.predict(new)
    assert predicted.index.equals(new.index)
    assert predicted[0.25].isna().tolist() == [False, True, True, False]
    np.testing.assert_allclose(predicted.iloc[[0, 3]], res.fittedvalues.iloc[[0, 3]])
    assert res.predict(new[:0]).shape == (0, 2)


def test_other_orders_of_categories(data, engine):
    res = least_squares_fit(quantreg("y ~ g + x", data, engine=engine))
    np.testing.assert_allclose(
        res.predict(data.assign(g=pd.Categorical(data.g, ["c", "b", "a"]))), res.fittedvalues
    )


def test_interval_categories(data, engine):
    data["band"] = pd.cut(data.x, 3)
    res = least_squares_fit(quantreg("y ~ band", data, engine=engine))
    np.testing.assert_allclose(res.predict(data[:9]), res.fittedvalues[:9])


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("y ~ x", lambda d: d.rename(columns={"x": "X"}), "no column 'x'. Did you mean 'X'"),
        ("y ~ x", lambda d: d.assign(x="2"), "must hold numbers"),
        ("y ~ np.log(x)", lambda d: d.assign(x=0), "infinite"),
        ("y ~ I(x - x.mean())", lambda d: d, "depends on other rows"),
        ("y ~ I(x.round() - x.round().min())", lambda d: d.assign(x=3.0), "depends on other rows"),
        ("y ~ pd.qcut(x, 3)", lambda d: d, "depends on other rows"),
        ("y ~ bs(x, df=4)", lambda d: d.assign(x=9.0), "outside the range"),
        ("y ~ x", lambda d: d.to_numpy(), "must be a DataFrame"),
    ],
)
def test_errors(data, engine, formula, change, message):
    res = least_squares_fit(quantreg(formula, data, engine=engine))
    with pytest.raises(BqrssError, match=message):
        res.predict(change(data[:5]))


@pytest.fixture
def subset(data, engine, tmp_path):
    """A loaded fit that selects x and g, and leaves out terms that are easy to trip over."""
    data = data.assign(h=np.resize(list("pq"), 240), t=np.arange(240.0))
    formula = "y ~ g + center(x) + bs(z, df=4) + h + t.diff()"
    least_squares_fit(quantreg(formula, data, engine=engine)).save(tmp_path / "fit.bqrss")
    res = bqrss.load(tmp_path / "fit.bqrss")
    assert res.selected.sum().tolist() == [4, 4]
    return res, data


@pytest.mark.parametrize(
    "change",
    [
        lambda new: new[["x", "g", "y"]],
        lambda new: new.assign(z=np.nan, h=None),
        lambda new: new.assign(z=99.0, h="unseen", t="text"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_subset_needs_only_its_own_variables(subset, change):
    res, data = subset
    new = change(data[1:7])
    expected = res.model.exog[:6] @ res.params
    pd.testing.assert_frame_equal(res.predict(new), expected)
    draws = res.model.exog[:6].to_numpy() @ res.coef_draws(0.25).to_numpy().T
    ends = np.quantile(draws, [0.025, 0.975], axis=1).T
    np.testing.assert_allclose(res.predict_bands(new)[0.25], ends)
    assert res.common_subset().prediction_interval(new, 0.5).notna().all(axis=None)
    assert res.evaluate(new).nobs.tolist() == [6, 6]
    with pytest.raises(BqrssError, match="no column 'x'"):
        res.predict(new.drop(columns="x"))


@pytest.mark.filterwarnings("error")
def test_its_marginal_effects_do_not_evaluate_the_other_terms(subset):
    res, _ = subset
    effects = res.marginal_effects(["x", "z"], at={"h": "unseen"}).set_index("name").coef
    np.testing.assert_allclose(effects["x"], res.params.loc["center(x)"])
    assert effects["z"].isna().all()


def test_each_level_needs_its_own_subset_alone(data):
    slopes = np.random.default_rng(0).normal(3, 0.01, (50, 1))
    low, high = slopes * data.x.to_numpy(), slopes * (data.x + data.z).to_numpy()
    draws = bqrss.Draws.from_quantiles({0.2: low, 0.8: high})
    for model in (quantreg("y ~ x + z", data), bqrss.BayesQuantReg(data.y, data[["x", "z"]])):
        res, new = quiet_fit(model, posterior=draws), pd.DataFrame({"x": 2.0, "z": [np.nan, -1.0]})
        np.testing.assert_allclose(res.predict(new), [[6, np.nan], [6, 3]], rtol=0.01)
        np.testing.assert_allclose(res.predict(new, sort=True), [[6, np.nan], [3, 6]], rtol=0.01)
        assert res.predict_bands(new).isna().sum(axis=1).tolist() == [2, 0]
        np.testing.assert_allclose(res.project("x").predict({"x": 2.0})[0.2], 6, rtol=0.01)


def test_a_constant_that_passed_through_single_precision_is_set_aside(data):
    data["c"] = np.where(np.arange(240) % 2, 0.3, float(np.float32(0.3)))
    res = least_squares_fit(quantreg("y ~ x + c", data)).full
    assert res.aliased == ("c",)
    with pytest.warns(bqrss.BqrssWarning, match="aliased columns c"):
        np.testing.assert_allclose(res.predict(data.assign(c=0.4)), res.fittedvalues)
    for real in (1e9 + np.arange(240) % 2, 1.5e9 + data.z.abs().sub(data.z.abs().min())):
        assert "c" in quantreg("y ~ x + c", data.assign(c=real)).exog


def test_rows_far_outside_a_columns_range_are_named(data):
    rng = np.random.default_rng(0)
    data = data.assign(w=np.exp(-3000 * rng.uniform(0.002, 1, 240)), v=rng.lognormal(size=240))
    res = least_squares_fit(quantreg("y ~ x + v + w", data)).full
    with pytest.warns(bqrss.BqrssWarning, match="Some values of w lie far outside"):
        res.predict(data[:3].assign(w=0.5))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.predict({"x": rng.uniform(0, 4, 5000), "v": rng.lognormal(size=5000), "w": 0.0})
        res.project("x").predict(data[:3].assign(w=0.5))
