from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import BqrssError, quantreg
from support.helpers import assert_same_within_monte_carlo, frame, least_squares_fit, quiet_fit


def test_incomplete_rows_go_first_and_are_reported(data, engine):
    data.loc[3, "x"], data.loc[5, "g"], data.loc[7:99, "z"] = np.nan, None, np.nan
    data.index = ["same"] * len(data)
    res = least_squares_fit(quantreg("y ~ center(x) + g", data, engine=engine))
    assert res.nobs == 238
    assert res.model.exog["center(x)"].mean() == pytest.approx(0)
    assert "238 used, 2 dropped" in str(res.summary())
    assert res.fittedvalues.index.equals(data.index)
    assert list(np.flatnonzero(res.resid[0.25].isna())) == [3, 5]
    with pytest.raises(BqrssError, match=r"g \(1\)"):
        quantreg("y ~ x + g", data, missing="raise", engine=engine)


def test_rows_are_dropped_once_for_all_formulas(data):
    data.loc[:9, "z"] = np.nan
    model = quantreg("y ~ center(x)", data)
    res = quiet_fit(model, 0.5, posterior=bqrss.LLLS(scale="z"))
    expected = quiet_fit(
        quantreg("y ~ center(x)", data[10:]), 0.5, posterior=bqrss.LLLS(scale="~ z")
    )
    assert res.nobs == 230
    pd.testing.assert_frame_equal(res.params, expected.params)
    pd.testing.assert_frame_equal(quiet_fit(model, 0.5, posterior=res.posterior).params, res.params)


CONVERSIONS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "category": lambda d: d.assign(g=pd.Categorical(d.g, ["unused", "a", "b", "c"])),
    "small": lambda d: d.assign(k=d.k.astype("uint8")),
    "decimal": lambda d: d.assign(z=d.z.map(Decimal)),
    "dict": lambda d: d.to_dict("list"),
}


@pytest.mark.parametrize("kind", CONVERSIONS)
def test_dtypes_do_not_matter(data, engine, kind):
    data = data.assign(flag=data.z > 0, k=np.arange(240) % 200)
    data.loc[2, "x"], data.loc[4, "g"] = np.nan, None
    given = CONVERSIONS[kind](data)
    before = given.copy()
    formula = "y ~ g*x + flag + I(k - 100) + z"
    res, expected = (
        least_squares_fit(quantreg(formula, d, engine=engine)).full for d in (given, data)
    )
    pd.testing.assert_frame_equal(res.params, expected.params)
    pd.testing.assert_frame_equal(res.predict(given), expected.predict(data))
    pd.testing.assert_frame_equal(pd.DataFrame(given), pd.DataFrame(before))


def test_later_changes_to_the_frame_do_not_reach_the_model(data):
    model, before = quantreg("y ~ x", data), data.copy()
    data.loc[:, ["x", "y"]] = 0.0
    np.testing.assert_array_equal(model.exog["x"], before.x)
    np.testing.assert_array_equal(model.endog, before.y)


@pytest.mark.parametrize("value", ["1,5", "12 ", ".", "n/a"])
@pytest.mark.parametrize("column", ["x", "y"])
def test_numbers_held_as_text(data, engine, value, column):
    data[column] = data[column].round(1).astype(str)
    data.loc[9, column] = value
    with pytest.raises(BqrssError, match=f"'{column}' holds numbers as text, such as '{value}'"):
        quantreg("y ~ x", data, engine=engine)


def test_numeric_labels_may_be_declared_a_factor(data):
    data["k"] = data.x.round().astype(int).astype(str)
    assert list(quantreg("y ~ C(k)", data).exog) == ["Intercept", "C(k)[T.2]", "C(k)[T.3]"]
    assert quantreg("y ~ k", data.astype({"k": "category"})).exog.shape[1] == 3


def test_aliased_columns_are_named_and_set_aside(data, engine):
    data = data.assign(x2=2 * data.x, one=0.1, h=np.where((data.z > 0) & (data.g != "c"), "u", "t"))
    with pytest.warns(bqrss.BqrssWarning, match="aliased"):
        res = quantreg("y ~ x + x2 + one + g*h", data, engine=engine).fit(0.5, seed=1)
    assert set(res.aliased) == {"x2", "one", "g[T.c]:h[T.u]"}
    assert res.params.loc["x", 0.5] == pytest.approx(3, abs=0.3)
    assert "g[T.c]:h[T.u]" in str(res.summary())
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)
    with pytest.warns(bqrss.BqrssWarning, match=r"1 new rows need the aliased columns g\[T.c\]:h"):
        res.full.predict(data[:1].assign(g="c", h="u"))


@pytest.mark.parametrize("rows", [1, 2])
@pytest.mark.parametrize("label", ["A baseline", "rare"])
def test_a_rare_level_gives_a_converged_fit(data, rows, label):
    data.loc[: rows - 1, "g"] = label
    res = quiet_fit(quantreg("y ~ g + x", data), [0.1, 0.9])
    assert res.diagnostics.converged
    np.testing.assert_allclose(res.full.params.loc["x"], [2.49, 3.51], atol=0.35)


def test_a_level_with_one_value_of_the_response(data):
    data.loc[data.g == "c", "y"] = 0.0
    res = quiet_fit(quantreg("y ~ g*x", data), [0.1, 0.9])
    np.testing.assert_allclose(res.full.predict(data[data.g == "c"]), 0, atol=0.15)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(30, 45))).add_prefix("v")
    data["y"] = 8 * data.v44 + rng.normal(size=30)
    res = quiet_fit(
        quantreg("y ~ .", data), 0.5, n_best=3, posterior=bqrss.LLLS(prior="horseshoe", draws=300)
    )
    assert res.params.loc["v44", 0.5] == pytest.approx(8, abs=1)
    assert not res.exact[0.5] and not res.aliased
    assert "not exact" in str(res.summary())


@settings(max_examples=6)
@given(st.sampled_from([1e-8, 1, 1e8]), st.sampled_from([1e-6, 1e6]), st.sampled_from([0, 1e6]))
@pytest.mark.slow
def test_units_do_not_matter(y_unit, x_unit, shift):
    data, formula = frame(), "y ~ x + z + g"
    base = quiet_fit(quantreg(formula, data), [0.1, 0.9])
    moved = data.assign(y=(data.y + shift) * y_unit, x=data.x * x_unit, z=data.z + shift)
    res = quiet_fit(quantreg(formula, moved), [0.1, 0.9])
    pd.testing.assert_frame_equal(res.selected, base.selected)
    slopes = res.full.params[1:].mul([x_unit, 1, 1, 1], axis=0) / y_unit
    np.testing.assert_array_less(np.abs(slopes - base.full.params[1:]) / base.full.bse[1:], 0.2)


def test_a_year_and_its_square(data):
    data["year"] = 1990 + (10 * data.x).round()
    data["y"] += 0.05 * (data.year - 2010) ** 2
    raw = quiet_fit(quantreg("y ~ year + I(year**2) + g", data), 0.9)
    centred = quiet_fit(quantreg("y ~ t + I(t**2) + g", data.assign(t=data.year - 2010)), 0.9)
    np.testing.assert_array_equal(raw.selected, centred.selected)
    assert abs(raw.params.iloc[2, 0] - centred.params.iloc[2, 0]) < 0.5 * centred.bse.iloc[2, 0]


@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from([None, "nullable", "arrow"]))
@pytest.mark.slow
def test_row_order_and_dtypes_do_not_change_a_sampled_fit(seed, kind):
    data = frame(seed=seed)
    other = data.sample(frac=1, random_state=seed).pipe(CONVERSIONS.get(kind, pd.DataFrame))
    assert_same_within_monte_carlo(
        *(quiet_fit(quantreg("y ~ g + x + z", d), [0.1, 0.9]) for d in (data, other))
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("ww", "no column"),
        ([1, 2], "each of the 240"),
        (-np.ones(240), "negative"),
    ],
)
def test_bad_weights(data, weights, message):
    with pytest.raises(BqrssError, match=message):
        quantreg("y ~ x", data, weights=weights)


def test_rows_without_weight_are_counted(data):
    weights = np.r_[0, 0, np.nan, np.full(237, 2.0)]
    text = str(least_squares_fit(quantreg("y ~ x", data, weights=weights)).summary())
    assert "237 used, 1 dropped as incomplete, 2 with weight 0" in text
    assert "474 observations" in " ".join(text.split())


def test_many_missing_markers_do_not_hide_numbers(data):
    data["z"] = data.z.round(1).astype(str).where(data.index > 100, ".")
    with pytest.raises(BqrssError, match=r"numbers as text, such as '\.'"):
        quantreg("y ~ z", data)


def test_a_gross_outlier_in_a_small_sample_is_named():
    data = frame(25)
    data.loc[3, "y"] = 9999
    with pytest.warns(bqrss.BqrssWarning) as caught:
        quantreg("y ~ g*x", data).fit(0.9, seed=1, posterior=bqrss.LLLS(draws=50))
    assert any("y is 9999 in row 3" in str(each.message) for each in caught)
