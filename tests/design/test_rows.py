"""A formula sees the rows that the user gave it."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError, BqrssWarning, quantreg
from support.helpers import least_squares_fit, quiet_fit


@pytest.fixture
def series():
    rng, y = np.random.default_rng(0), np.zeros(3000)
    for t in range(1, 3000):
        y[t] = 0.7 * y[t - 1] + rng.normal()
    x = np.where(rng.random(3000) < 0.4, np.nan, rng.normal(size=3000))
    return pd.DataFrame({"y": y, "x": x, "g": np.arange(3000) // 30})


def test_a_lag_is_taken_before_rows_are_dropped(series, engine):
    res = least_squares_fit(quantreg("y ~ x + y.shift(1, fill_value=0)", series, engine=engine))
    assert res.full.params.loc["y.shift(1, fill_value=0)", 0.25] == pytest.approx(0.7, abs=0.03)


def previous(values):
    return np.append(np.nan, np.asarray(values)[:-1])


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("lag(y)", lambda d: d.y.shift(1)),
        ("y.diff()", lambda d: d.y.diff()),
        ("previous(y)", lambda d: d.y.shift(1)),
        ("y.groupby(g).shift(2)", lambda d: d.y.groupby(d.g).shift(2)),
        ("y.rolling(3).mean():x", lambda d: d.y.rolling(3).mean() * d.x),
        (
            "I(1.0 * (x.shift(1) > 0))",
            lambda d: (d.x > 0).astype(float).where(d.x.notna()).shift(1),
        ),
        ("x.fillna(0)", lambda d: d.x.fillna(0)),
        ("x.ffill()", lambda d: d.x.ffill()),
    ],
)
def test_such_terms_equal_columns_made_first(series, engine, term, column):
    model = quantreg(f"y ~ {term}", series, engine=engine)
    expected = quantreg("y ~ made", series.assign(made=column(series)))
    np.testing.assert_allclose(model.exog, expected.exog)
    assert model.exog.index.equals(expected.exog.index) and "_rows_" not in model.exog.columns[1]


def test_the_first_row_is_counted_and_transforms_learn_from_the_rest(series):
    model = quantreg("y.diff() ~ center(y.shift(1)) + center(x)", series)
    np.testing.assert_allclose(model.exog.mean(), [1, 0, 0], atol=1e-12)
    lost = series.x[1:].isna().sum() + 1
    assert f"{lost:,} dropped" in str(least_squares_fit(model).summary())
    with pytest.raises(BqrssError, match=r"missing in lag\(y\) \(1\)"):
        quantreg("y ~ lag(y)", series, missing="raise")
    with pytest.raises(BqrssError, match="inside the transform"):
        quantreg("y ~ lag(center(x))", series)


def test_predictions_and_saved_files(series, engine, tmp_path):
    res = least_squares_fit(quantreg("y ~ lag(y) + x.fillna(0)", series, engine=engine)).full
    res.save(tmp_path / "fit.bqrss")
    for each in (res, bqrss.load(tmp_path / "fit.bqrss")):
        predicted = each.predict(series[100:110])
        assert predicted.iloc[0].isna().all()
        np.testing.assert_allclose(predicted[1:], res.fittedvalues[101:110])
    with pytest.warns(BqrssWarning, match="not in order"):
        res.predict(series.sample(9, random_state=0))
    for term in ("x.fillna(x.mean())", "y.cumsum()", "previous(y)"):
        with pytest.raises(BqrssError, match="cannot be worked out for new rows"):
            least_squares_fit(quantreg(f"y ~ {term}", series)).full.predict(series[:9])


def test_a_lag_in_the_scale(series):
    res = quiet_fit(
        quantreg("y ~ 1", series[:300]), 0.5, posterior=bqrss.LLLS(scale="lag(y)", draws=20)
    )
    assert res.nobs == 299 and "scale lag(y)" in res.diagnostics.table.index


@pytest.mark.parametrize("kind", ["date", "period", "duration"])
def test_dates_of_any_type_are_refused(data, kind):
    days = pd.date_range("2020", periods=240).to_period("M")
    data["when"] = {
        "date": days.to_timestamp().date,
        "period": days,
        "duration": pd.Series([datetime.timedelta(k % 4) for k in range(240)], dtype=object),
    }[kind]
    with pytest.raises(BqrssError, match="dates or durations"):
        quantreg("y ~ when", data)
    assert quantreg("y ~ C(when)", data).exog.shape[1] in (4, 8)


def test_integers_in_a_factor_and_in_a_power(data, engine):
    data["k"] = 100_000 * data.x.round().astype(int)
    model = quantreg("y ~ C(k) + I(k**4):z", data, engine=engine)
    assert "C(k)[T.200000]" in model.exog
    np.testing.assert_allclose(model.exog.iloc[:, -1], data.k.astype(float) ** 4 * data.z)
    res = least_squares_fit(model).full
    np.testing.assert_allclose(res.predict(data[:5]), res.fittedvalues[:5])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_blank_level_is_missing(data, dtype):
    data.loc[:2, "g"] = ["", " ", ""]
    assert quantreg("y ~ g", data.astype({"g": dtype})).exog.shape == (237, 3)
