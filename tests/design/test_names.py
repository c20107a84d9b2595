"""Names beat positions, and R's spellings get ours in reply."""

import pickle

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pyarrow as pa
import pytest

import bqrss
from bqrss import BayesQuantReg, BqrssError, BqrssWarning, Draws, quantreg
from support.helpers import frame, least_squares_fit, quiet_fit

KINDS = {
    "polars": pl.from_pandas,
    "lazy": lambda d: pl.from_pandas(d).lazy(),
    "arrow": pa.Table.from_pandas,
    "dict": lambda d: d.to_dict("list"),
    "records": lambda d: d.to_records(index=False),
    "rows": lambda d: d.to_dict("records"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_tables_of_any_library_keep_their_names(data, kind):
    x, convert = data[["x", "z"]].assign(one=1.0), KINDS[kind]
    expected = least_squares_fit(BayesQuantReg(data.y, x)).full
    res = least_squares_fit(BayesQuantReg(convert(data[["y"]]), convert(x))).full
    pd.testing.assert_frame_equal(res.params, expected.params)
    np.testing.assert_allclose(res.predict(convert(x.iloc[:3, ::-1])), res.fittedvalues[:3])
    with pytest.raises(BqrssError, match="no column 'z'"):
        res.predict(convert(x.rename(columns={"z": "w"})))
    draws = Draws.from_coefficients({0.25: convert(res.coef_draws(0.25).iloc[:, ::-1])})
    np.testing.assert_allclose(
        quiet_fit(res.model, posterior=draws).full.params[0.25], res.params[0.25]
    )
    formula = least_squares_fit(quantreg("y ~ x + g", convert(data)))
    assert formula.evaluate(convert(data), weights="x").nobs.tolist() == [240, 240]


def test_a_series_is_one_row(data):
    for model in (BayesQuantReg(data.y, data[["x", "z"]]), quantreg("y ~ x + g", data)):
        res = least_squares_fit(model).full
        np.testing.assert_allclose(res.predict(data.iloc[5, ::-1]), res.fittedvalues[5:6])


def test_draws_labelled_by_the_rows_follow_their_labels(data):
    data.index = [f"row {k}" for k in range(240)]
    values = pd.DataFrame(
        np.random.default_rng(0).normal(3, 0.1, (50, 1)) * data.x.to_numpy(), columns=data.index
    )
    draws = Draws.from_quantiles({0.5: values.iloc[:, ::-1]})
    res = quiet_fit(quantreg("y ~ x", data), posterior=draws)
    np.testing.assert_allclose(res.decide(0.5).full.fittedvalues[0.5], values.mean())


def test_a_loaded_patsy_matrix_says_why_it_cannot_take_raw_rows(data, tmp_path):
    y, x = patsy.dmatrices("y ~ g + x", data, return_type="dataframe")
    res = least_squares_fit(BayesQuantReg(y, x))
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    with pytest.raises(BqrssError, match="does not keep the recipe"):
        loaded.predict(data)
    np.testing.assert_allclose(loaded.predict(x), res.predict(data))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_levels_lose_their_rounding_noise(data, dtype):
    levels = np.arange(0.05, 0.96, 0.1)
    levels = levels.round(2).astype(dtype) if dtype is np.float32 else levels
    res = pickle.loads(pickle.dumps(least_squares_fit(quantreg("y ~ x", data), levels)))
    for k, q in enumerate(levels):
        key = round(float(q), 2)
        assert res.taus[k] == key and res.at(q).params["x"] == res.params.loc["x", key]
        assert res.conf_int()[key].equals(res.conf_int().iloc[:, 2 * k : 2 * k + 2][key])
        assert res.calibration.share[key] > 0 and key in res.predict()
        assert res.keystones()[key] == ("x",)


@pytest.mark.parametrize("formula", ["y ~ x + x**2", "y ~ x^2", "y ~ g:x**2"])
def test_a_bare_power_is_warned_of(data, formula):
    with pytest.warns(BqrssWarning, match=r"I\(x\*\*2\)"):
        quantreg(formula, data)


@pytest.mark.parametrize(
    ("term", "reply"),
    [
        ("factor(g)", r"C\(k\)"),
        ("as.factor(g)", r"C\(k\)"),
        ("ns(x, 3)", r"cr\(x, df=3"),
        ("x + offset(z)", r"I\(y - z\) ~ x"),
        ("I(x^2)", r"I\(x\*\*2\)"),
        ("sqrt(x)", "np.sqrt"),
        ("bs(x, df=4, include_intercept=TRUE)", "write True"),
    ],
)
def test_rs_spellings(data, engine, term, reply):
    with pytest.raises(BqrssError, match=reply):
        quantreg(f"y ~ {term}", data, engine=engine)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("bs(x, df=100000)", "100,000 columns, and the limit is 10,000"),
        ("cr(x, 100000)", "limit is 10,000"),
        ("bs(x, knots=np.linspace(1, 3, 50000))", "limit is 10,000"),
        ("C(g, levels=range(10**7))", "limit is 10,000"),
        ("(" * 3000 + "x" + ")" * 3000, "nest 3,000 deep, and the limit is 50"),
        ("(x + z + g)**40", "over 1,000,000 products"),
    ],
    ids=lambda text: text[:12],
)
def test_limits_are_checked_before_the_work(engine, term, message):
    with pytest.raises(BqrssError, match=message):
        quantreg(f"y ~ {term}", frame(200_000), engine=engine)
