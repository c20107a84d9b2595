"""s() in formulas: its basis, its terms and its errors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bqrss
from bqrss import quantreg
from bqrss._design.formula.splines import Curve
from support.helpers import frame, least_squares_fit


def truncated_powers(x, knots):
    """Return the natural cubic splines of Hastie, Tibshirani and Friedman's equation 5.4."""
    cubes = np.maximum(x[:, None] - knots, 0) ** 3
    d = (cubes[:, :-1] - cubes[:, -1:]) / (knots[-1] - knots[:-1])
    return np.column_stack([np.ones(len(x)), x, d[:, :-1] - d[:, -1:]])


def test_the_basis_spans_the_natural_splines_also_beyond_the_data():
    x = np.random.default_rng(0).lognormal(size=200)
    curve, wider = Curve.of(x, np.ones(200), 7), np.linspace(-10, 3 * x.max(), 500)
    reference = truncated_powers(wider, curve.knots)
    ours = np.column_stack([np.ones(500), wider, curve(wider)])
    fitted = reference @ np.linalg.lstsq(reference, ours, rcond=None)[0]
    np.testing.assert_allclose(fitted, ours, atol=1e-6)
    assert np.linalg.matrix_rank(ours) == 8


@given(st.integers(0, 10**6), st.integers(2, 9), st.sampled_from([1e-9, 1, 1e12]))
def test_the_columns_are_orthonormal_beside_the_line_in_any_data(seed, df, unit):
    rng = np.random.default_rng(seed)
    x = np.append(np.arange(10), rng.lognormal(0, 2, 60).round() * (rng.random(60) < 0.6)) * unit
    weights = rng.uniform(0.2, 3, 70)
    curve = Curve.of(x, weights, df)
    covariance = np.cov(np.column_stack([x / x.std(), curve(x)]).T, aweights=weights, bias=True)
    np.testing.assert_allclose(covariance[1:], np.eye(df)[1:], atol=1e-6)
    np.testing.assert_allclose(weights @ curve(x), 0, atol=1e-6)
    assert len(set(curve.knots)) == df + 1 and set(curve.knots) <= set(x)


def test_each_column_crosses_zero_once_more_than_the_last():
    x = np.linspace(0, 1, 401)
    crossings = (np.diff(Curve.of(x, np.ones(401), 8)(x) > 0, axis=0)).sum(axis=0)
    assert crossings.tolist() == [2, 3, 4, 5, 6, 7, 8]


def test_weights_place_the_knots_as_repeated_rows_do(data):
    data["w"] = np.where(data.x > 2, 5, 1)
    weighted = quantreg("y ~ s(x)", data, weights="w").exog
    repeated = quantreg("y ~ s(x)", data.loc[data.index.repeat(data.w)]).exog
    np.testing.assert_allclose(weighted, repeated[~repeated.index.duplicated()], atol=1e-9)


@pytest.mark.parametrize(("rows", "values", "df"), [(60, 60, 7), (5000, 5000, 11), (5000, 6, 4)])
def test_the_size_suits_the_rows_and_the_values(rows, values, df):
    data = frame(rows).assign(x=np.arange(rows) % values)
    assert quantreg("y ~ s(x)", data).exog.shape[1] == 1 + df


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("s(x)", {"x", "s(x)"}),
        ("x + s( x ) + s(x)", {"x", "s(x)"}),
        ("s(np.log(x), df=size)", {"np.log(x)", "s(np.log(x), df=size)"}),
        ("s(x / 2)", {"I(x / 2)", "s(x / 2)"}),
        ("s(center(x))", {"center(x)", "s(center(x))"}),
        ("s(x, by=g)", {"x", "s(x)", "g", "x:g", "s(x):g"}),
        ("s(x)*z", {"x", "s(x)", "z", "x:z", "s(x):z"}),
        ("s(z.shift(1))", {"z.shift(1)", "s(z.shift(1))"}),
    ],
)
def test_terms_and_new_rows_also_after_a_file(data, engine, formula, terms, tmp_path):
    size = 4  # noqa: F841  (the formula reads it)
    res = least_squares_fit(quantreg(f"y ~ {formula}", data, engine=engine)).full
    assert set(res.tidy().term) == {"Intercept", *terms}
    res.save(tmp_path / "fit.bqrss")
    for each in (res, bqrss.load(tmp_path / "fit.bqrss"), pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(each.predict(data[:9]), res.fittedvalues[:9])


@pytest.mark.parametrize("name", ["a b", "s", "1", "a.b", "class"])
def test_a_column_of_any_name_gives_the_same_curve(data, engine, name):
    renamed = quantreg(f"y ~ s(`{name}`)", data.rename(columns={"x": name}), engine=engine)
    np.testing.assert_allclose(renamed.exog, quantreg("y ~ s(x)", data).exog)
    assert "Curves: " in str(least_squares_fit(renamed).summary())


def test_a_function_called_s_wins_and_a_variable_does_not(data, engine, tmp_path):
    s = data
    ours = least_squares_fit(quantreg("y ~ s(x)", data, engine=engine)).full
    ours.save(tmp_path / "fit.bqrss")
    s = np.sqrt
    theirs = quantreg("y ~ s(x)", data, engine=engine).exog
    np.testing.assert_allclose(theirs, np.column_stack([np.ones(240), s(data.x)]))
    pd.testing.assert_frame_equal(
        bqrss.load(tmp_path / "fit.bqrss").predict(data), ours.predict(data)
    )


@pytest.mark.parametrize("options", [{}, {"hierarchy": False}, {"select": "columns"}])
def test_a_curve_is_whole_and_comes_with_its_line(data, options):
    model = quantreg(
        "y ~ s(x, df=4) + z", data.assign(y=data.z + 9 * (data.x - 2) ** 2 + data.y - 3 * data.x)
    )
    res = least_squares_fit(model, safeguards=False, **options)
    assert set(res.candidates(0.25).terms) == {
        (*curve, *z) for curve in [(), ("x",), ("x", "s(x, df=4)")] for z in [(), ("z",)]
    }
    assert res.project("s(x)").selected[0.25].tolist() == [True] * 5 + [False]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ s(g)", r"needs numbers.*by=g"),
        ("y ~ s(C(few))", "needs numbers"),
        ("y ~ s(few)", r"needs 4 distinct values; got 3.*C\(\)"),
        ("y ~ s(x, k=10)", r"write s\(x, df=9\)"),
        ("y ~ s(x, bs='cr')", r"Write s\(x\)"),
        ("y ~ s(x, 4)", r"Write s\(x, df=4\)"),
        ("y ~ s(x, z)", r"s\(x\)\*s\(z\)"),
        ("y ~ te(x, z)", r"s\(x\)\*s\(z\)"),
        ("y ~ rcs(x)", r"write s\(x\)"),
        ("y ~ s()", "names no variable"),
        ("y ~ s(nothing)", "no column 'nothing'"),
        ("y ~ s(x, df=1)", "from 2 to 239"),
        ("y ~ s(x, df=2.5)", "whole number"),
        ("y ~ s(x, by=z)", r"by=C\(z\)"),
        ("y ~ s(np.log(few))", "infinite or undefined in 80"),
        ("y ~ np.log(s(x))", "cannot go inside a call"),
        ("s(y) ~ x", "cannot be a curve"),
        ("y ~ s(x) - x", "takes the line away"),
        ("y ~ (s(x) + z)**2", "its own line"),
        ("y ~ s(x) + s(x, df=4)", "one curve"),
    ],
)
def test_errors_give_our_spelling(data, engine, formula, message):
    with pytest.raises(bqrss.BqrssError, match=message):
        quantreg(formula, data.assign(few=np.arange(240) % 3), engine=engine)
