"""Ordinary input that is easy to misread: flags, codes, rounding, dates and attributes."""

import re

import numpy as np
import pandas as pd
import polars as pl
import pytest

from bqrss import LLLS, BqrssError, BqrssWarning, quantreg
from support.helpers import frame, least_squares_fit, quiet_fit


@pytest.fixture
def assay():
    data = frame().assign(lod=lambda d: 5.0 + (d.g == "a"))
    return data.assign(flag=data.y < data.lod, y=np.maximum(data.y, data.lod))


@pytest.mark.parametrize("kind", [bool, int])
def test_a_flag_is_no_limit_and_its_advice_runs(assay, kind):
    with pytest.raises(BqrssError, match="got a flag") as error:
        quantreg("censored(y, flag) ~ x", assay.astype({"flag": kind}))
    advised = re.search(r"write (censored\(.*\))\.$", str(error.value))[1]
    ours, theirs = (quantreg(f"{y} ~ x", assay).endog for y in (advised, "censored(y, lod)"))
    assert ours.isna().sum() == assay.flag.sum() and np.array_equal(ours, theirs, equal_nan=True)


def test_blank_non_detects_bring_advice_that_keeps_them(assay):
    blank = assay.assign(y=assay.y.mask(assay.flag))
    with pytest.warns(BqrssWarning, match=r"non-detects.*y\.fillna\(limit\)"):
        quantreg("censored(y, lower=lod) ~ x", blank).fit(0.5, posterior=LLLS(draws=20), seed=0)
    kept = quantreg("censored(y.fillna(lod), lower=lod) ~ x", blank)
    assert len(kept.endog) == len(assay) and kept.endog.isna().sum() == assay.flag.sum()


def test_non_detects_as_text_bring_advice(assay):
    text = assay.assign(y=assay.y.astype(str).mask(assay.flag, "<" + assay.lod.astype(str)))
    with pytest.raises(BqrssError, match=r"'<\d\.0'.*lstrip"):
        quantreg("censored(y, lower=lod) ~ x", text)


def test_no_level_of_a_status_is_guessed_to_be_the_event(data):
    data["status"] = np.where(data.z > 0, "0:LIVING", "1:DECEASED")
    with pytest.raises(BqrssError, match="0:LIVING, 1:DECEASED") as error:
        quantreg("Surv(y, status) ~ x", data)
    assert "== '" not in str(error.value)


@pytest.mark.parametrize(("unit", "top", "bottom"), [(20_000, 9_999_999, 0), (1, 9999, -9999)])
def test_a_code_for_an_open_bracket_is_as_infinity(data, unit, top, bottom):
    low = np.floor(data.y / 2 - 1).clip(0, 4) * unit
    coded = data.assign(
        low=low.mask(low == 0, bottom), high=(low + unit).mask(low == 4 * unit, top)
    )
    ours, theirs = (
        quantreg("bracket(low, high) ~ x", each)._design.response.identity
        for each in (coded, coded.replace({top: np.inf, -9999: -np.inf}))
    )
    assert np.isinf(ours).any() and np.array_equal(ours, theirs)


def test_a_curve_takes_values_that_differ_by_rounding_for_one():
    rng = np.random.default_rng(0)
    a, k = rng.uniform(0, 100, 300), rng.integers(6, size=300)
    y, x = np.sin(k) + rng.normal(size=300), (a + k / 10) - a
    assert len(set(x)) > 2 * len(set(k))
    noisy, rounded = (
        least_squares_fit(quantreg("y ~ s(x)", {"y": y, "x": each})).full for each in (x, k / 10)
    )
    new = {"x": [0.05, 0.25]}
    np.testing.assert_allclose(noisy.predict(new), rounded.predict(new), atol=1e-6)


def test_so_does_the_response():
    rng = np.random.default_rng(0)
    a, k = rng.uniform(0, 100, 300), rng.integers(6, size=300)
    assert quantreg("y ~ a", {"y": (a + k / 10) - a, "a": a}).endog.nunique() == 6


def dates_of(texts):
    data = frame(len(texts))
    return quantreg("y ~ x", data, time=texts)._design.survey.clusters


@pytest.mark.parametrize("form", ["%Y/%m", "%Y%m", "%Y%m%d", "%Y-%m-%dT%H:%M:%SZ"])
def test_dates_that_start_with_the_year_are_read(form):
    order = np.random.default_rng(0).permutation(30)
    dates = pd.date_range("2019-03-22 10:00", periods=30, freq="31D")[order]
    assert list(dates_of(list(dates.strftime(form)))) == list(order)


def test_years_of_two_digits_across_a_century_are_refused():
    with pytest.raises(BqrssError, match="four digits"):
        dates_of(["98", "99", "00"] * 10)
    assert list(dates_of(["09", "10", "11"] * 10)[:3]) == [0, 1, 2]


def test_a_polars_categorical_has_the_baseline_of_text(data):
    table = pl.from_pandas(data.sort_values("g", ascending=False))
    names = quantreg("y ~ g", table.with_columns(pl.col("g").cast(pl.Categorical))).exog.columns
    assert list(names) == ["Intercept", "g[T.b]", "g[T.c]"]
    chosen = table.with_columns(pl.col("g").cast(pl.Enum(["c", "a", "b"])))
    assert list(quantreg("y ~ g", chosen).exog.columns) == ["Intercept", "g[T.a]", "g[T.b]"]


@pytest.mark.parametrize("code", ["date.dt.month", "k.astype(int)"])
def test_a_curve_of_a_derived_number_is_fitted_and_drawn(data, code, engine):
    data["date"] = pd.date_range("2020", periods=len(data), freq="5D")
    data["k"] = pd.Categorical(data.date.dt.month)
    res = least_squares_fit(quantreg(f"y ~ s({code})", data, engine=engine)).full
    assert list(res.plot.curves().axes[0].lines[0].get_xdata()) == list(range(1, 13))


def test_a_curve_of_a_column_with_a_dot_keeps_its_name(data):
    assert "a.b" in quantreg("y ~ s(a.b)", data.assign(**{"a.b": data.x})).exog.columns


@pytest.mark.parametrize(
    ("terms", "pattern"),
    [
        ("s(x, k=5, by=g)", r"write (s\(x, df=4, by=g\))"),
        ("ifelse(x > 2, 'a', 'b')", r"(C\(np\.where\(.*?\)\))"),
        ("np.where(x > 2, 'a', 'b')", r"(C\(np\.where\(.*?\)\))"),
    ],
)
def test_advice_runs(data, terms, pattern):
    with pytest.raises(BqrssError, match=pattern) as error:
        quantreg(f"y ~ {terms}", data)
    advised = re.search(pattern, str(error.value))[1].replace("x > 0", "x > 2")
    assert quantreg(f"y ~ {advised}", data).exog.shape[1] > 1


def test_a_warning_of_a_formula_points_at_the_users_line(data):
    with pytest.warns(BqrssWarning, match="mean just x") as caught:
        quantreg("y ~ x**2", data)
    assert caught[0].filename == __file__


def test_too_large_a_surface_is_named_as_it_was_written():
    data = frame(5000)
    with pytest.raises(BqrssError, match=r"term is s\(x, df=150\):s\(z, df=150\)"):
        quantreg("y ~ s(x, df=150)*s(z, df=150)", data)


def test_no_advice_costs_a_finished_fit():
    from support.public_data import complete_rows

    formula = "year_2000 ~ description + year_2010"
    res = quiet_fit(quantreg(*complete_rows("openintro", "gdp_countries", formula)))
    assert "year_2010" in str(res.summary())


@pytest.mark.parametrize(
    "term",
    [
        "bs(income, df=4, lower_bound=0, upper_bound={})",
        "bs(income, 4, None, 3, False, 0, {})",
        "cr(income, df=4, lower_bound=0, upper_bound={})",
        "cc(income, 4, None, 0, {})",
    ],
)
def test_a_splines_bound_is_no_count_of_columns(data, term, engine):
    whole, real = (
        quantreg(f"y ~ 0 + {term.format(bound)}", data.assign(income=1e4 * data.x), engine=engine)
        for bound in ("50000", "50000.0")
    )
    np.testing.assert_array_equal(whole.exog, real.exog)
