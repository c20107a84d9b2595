import gc

import formulaic
import numpy as np
import pandas as pd
import patsy
import pytest

import bqrss
from bqrss import BqrssError, quantreg
from bqrss._design.formula import engines, limits
from bqrss._design.matrix import aliasing
from support.helpers import frame, least_squares_fit, quiet_fit


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ g*x + np.log(x):z",
        "y ~ 0 + g + I(x**2)",
        "np.log(y) ~ bs(x, df=4) + C(g, Treatment('b'))",
        "y ~ g/x",
    ],
)
def test_the_matrix_is_the_engines_own(data, engine, formula):
    build = formulaic.model_matrix if engine == "formulaic" else patsy.dmatrices
    y, x = build(formula, data)
    model = quantreg(formula, data, engine=engine)
    np.testing.assert_allclose(model.exog, np.asarray(x, float))
    np.testing.assert_allclose(model.endog, np.asarray(y)[:, 0])


def test_intercept_only_no_intercept_and_dot(data, engine):
    res = quiet_fit(quantreg("y ~ 1", data, engine=engine), 0.5)
    assert res.params.loc["Intercept", 0.5] == pytest.approx(data.y.median(), abs=0.3)
    assert res.predict(data[:2]).shape == (2, 1)
    assert "Selected: y ~ 1" in str(res.summary())
    origin = data.assign(y=data.y - 1 - 2 * (data.g == "b"))
    res = quiet_fit(quantreg("y ~ 0 + x", origin, engine=engine), [0.5, 0.9])
    np.testing.assert_allclose(res.params.loc["x"], [3, 3 + 0.4 * 1.2816], atol=0.1)
    assert set(quantreg("y ~ .", data, engine=engine).exog) == {
        "Intercept",
        "x",
        "z",
        "g[T.b]",
        "g[T.c]",
    }


def test_dot_leaves_out_the_weights_and_removed_columns(data, engine):
    data = data.assign(w=2, id=[f"r{i}" for i in range(len(data))], z=np.nan)
    model = quantreg("y ~ . - id - z", data, weights="w", engine=engine)
    assert model.exog.shape == (len(data), 4)


@pytest.mark.parametrize("name", ["my x", "y.net", "âge", "C", "50%", "class", "Q", "scale"])
@pytest.mark.parametrize("spelling", ["`{}`", "Q('{}')", "np.log(`{}`)"])
def test_awkward_names(data, engine, name, spelling):
    renamed = data.rename(columns={"x": name})
    res = least_squares_fit(quantreg(f"y ~ C(g) + {spelling.format(name)}", renamed, engine=engine))
    plain = least_squares_fit(quantreg(f"y ~ C(g) + {spelling.format('x')}", data, engine=engine))
    np.testing.assert_allclose(res.predict(renamed[:5]), plain.predict(data[:5]))


def test_a_column_named_like_a_function_works_bare(data, engine):
    model = quantreg(
        "y.net ~ C + C(g)", data.rename(columns={"x": "C", "y": "y.net"}), engine=engine
    )
    assert model.exog.shape[1] == 4


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ my x", "backticks, `my x`"),
        ("y ~ incme", "no column 'incme'. Did you mean 'income'"),
        ("y ~ np.log(Income)", "no column 'Income'. Did you mean 'income'"),
        ("yy ~ x", "no column 'yy'"),
        ("y ~ nothing(x)", r"calls nothing\(\)"),
        ("y + x", "response ~ terms"),
        ("y ~ x +", "could not be evaluated"),
        ("y - z ~ x", r"write I\(y - z\)"),
        ("(y**2) ~ x", "For arithmetic"),
        ("C(g) ~ x", "3 columns"),
        ("y ~ x + (0|g)", "is no group term"),
        ("y ~ y + x", "also a term"),
        ("y ~ 0", "no columns"),
        ("g ~ x", "text or categories"),
        ("I(y > 5) ~ x", "binary"),
        ("I(0*y) ~ x", "constant"),
        (
            "y ~ np.log(np.floor(x) - 1)",
            r"np.log\(np.floor\(x\) - 1\) is infinite or undefined in 1\d\d of",
        ),
        ("y ~ huge", "huge is infinite or undefined in 2 of 240 rows"),
        ("y ~ day", "dates"),
        ("y ~ pd.cut(x, [1, 2])", "no level in"),
        ("y ~ data.x", "reads the DataFrame"),
    ],
)
def test_errors_name_the_cause(data, engine, formula, message):
    data = data.assign(
        income=data.x, huge=data.x, day=pd.date_range("2020", periods=240), **{"my x": data.x}
    )
    data.loc[:1, "huge"] = np.inf
    with pytest.raises(BqrssError, match=message):
        quantreg(formula, data, engine=engine)


def test_no_rows(data):
    with pytest.raises(BqrssError, match="no rows"):
        quantreg("y ~ x", data[:0])
    with pytest.raises(BqrssError, match=r"No rows are left.*x \(240\)"):
        quantreg("y ~ x", data.assign(x=np.nan))


def test_the_callers_function_and_values_work_at_fit_and_predict(data, engine):
    def build():
        knots, loose = [1.5, 2.5], data.z.to_numpy()  # noqa: F841

        def twice(values):
            return 2 * values

        return quantreg("y ~ twice(z):x + bs(x, knots=knots) + loose", data, engine=engine)

    res = least_squares_fit(build()).full
    np.testing.assert_allclose(res.predict(data[:5].assign(loose=data.z)), res.fittedvalues[:5])


def test_integer_powers_do_not_overflow(data):
    big = data.assign(k=(data.x * 1e5).astype("int32"))
    np.testing.assert_allclose(
        quantreg("y ~ I(k**4)", big).exog.iloc[:, 1], big.k.astype(float) ** 4
    )


def test_sizes_past_the_limits_are_refused(engine):
    data = frame(3000).assign(id=np.arange(3000), a=np.arange(3000) % 200, b=np.arange(3000) % 199)
    wide = data.join(pd.DataFrame(np.ones((3000, 100))).add_prefix("v"))
    for formula, message in [
        ("y ~ C(id)", "identifier"),
        ("y ~ C(a)*C(b)", r"39,\d\d\d columns.*C\(a\):C\(b\)"),
        ("y ~ (.)**3", "limit is 60,000"),
        ("y ~ " + "*".join(f"v{j}" for j in range(40)), "limit is 60,000"),
    ]:
        with pytest.raises(BqrssError, match=message):
            quantreg(formula, wide, engine=engine)


def test_design_matrices_bring_their_terms(data):
    expected = least_squares_fit(quantreg("y ~ g*x", data, engine="patsy"))
    for y, x in [
        patsy.dmatrices("y ~ g*x", data),
        patsy.dmatrices("y ~ g*x", data, return_type="dataframe"),
        formulaic.model_matrix("y ~ g*x", data),
    ]:
        res = least_squares_fit(bqrss.BayesQuantReg(y, x))
        assert list(res.candidates(0.25).terms) == list(expected.candidates(0.25).terms)
        np.testing.assert_allclose(res.predict(data[:4]), expected.predict(data[:4]))
        np.testing.assert_allclose(res.predict(x[:4]), expected.predict(data[:4]))


def test_plain_arrays(data):
    x = np.column_stack([data.x, np.full(len(data), 2.0), data.z])
    res = least_squares_fit(bqrss.BayesQuantReg(data.y.to_numpy(), x), 0.5).full
    assert list(res.params.index) == ["x1", "const", "x2"]
    np.testing.assert_allclose(
        res.params[0.5], np.linalg.lstsq(x, data.y, rcond=None)[0], atol=0.05
    )
    with pytest.raises(BqrssError, match=r"\(5,\) and \(240, 3\)"):
        bqrss.BayesQuantReg(np.arange(5), x)
    with pytest.raises(BqrssError, match="must hold numbers"):
        bqrss.BayesQuantReg(data.y, data[["x", "g"]])


def test_labelled_arrays_are_paired_by_their_index(data):
    model = bqrss.BayesQuantReg(data.y[::-1], data[["x"]])
    np.testing.assert_array_equal(model.endog, data.y)
    with pytest.raises(BqrssError, match="index of endog"):
        bqrss.BayesQuantReg(data.y.set_axis(data.index + 1), data[["x"]])


def test_expressions_see_text_and_order_as_the_user_gave_them(data, engine):
    years = {"a": 8, "b": 12, "c": 16}
    data["o"] = pd.Categorical(data.g, ["c", "b", "a"], ordered=True)
    model = quantreg("y ~ I(g.map(years)):x + I(o > 'c')", data, engine=engine)
    expected = np.column_stack(
        [np.ones(240), data.g != "c", data.g.map(years).astype(float) * data.x]
    )
    np.testing.assert_allclose(model.exog, expected)
    res = least_squares_fit(model).full
    np.testing.assert_allclose(res.predict(data[:3]), res.fittedvalues[:3])


@pytest.mark.parametrize(
    ("shape", "message"), [((5, 60_002), "limit is 60,000"), ((1300, 50_000), "60,000,000 cells")]
)
def test_too_many_measurements_get_advice_for_genes(shape, message):
    with pytest.raises(BqrssError, match=f"{message}.*vary most.*not choose them by the response"):
        limits.check_size(*shape)
    limits.check_size(1000, 60_001)


def test_multiples_are_found_among_thousands_of_columns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(10, 6000))
    copies = rng.choice(np.arange(3000, 6000), 500, replace=False)
    x[:, copies] = x[:, rng.integers(3000, size=500)] * rng.normal(size=500)
    assert set(np.flatnonzero(~aliasing.independent(x, None))) == set(copies)


def test_the_advice_at_the_limit_suits_the_design(monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 15)
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 20))).add_prefix("x")
    data = data.assign(y=np.arange(30.0), site=list("abc") * 10)
    for formula, advice in [
        ("y ~ .", "gene"),
        ("y ~ . - x1", "gene"),
        ("y ~ x0*x1*x2*site", "fewer interactions"),
    ]:
        with pytest.raises(BqrssError, match=f"limit is 15.*{advice}"):
            quantreg(formula, data)
    with pytest.raises(BqrssError, match="limit is 15"):
        bqrss.BayesQuantReg(data.y, data.iloc[:, :20].to_numpy().tolist())


@pytest.mark.parametrize("terms", [".", ". - x1", ". + x1:x2", "x0*x1*x2*x3*x4"])
def test_a_formula_just_over_the_limit_is_refused_before_an_engine_reads_it(terms, monkeypatch):
    monkeypatch.setattr(limits, "MAX_COLUMNS", 17)
    data = pd.DataFrame(np.eye(20)).add_prefix("x").assign(y=np.arange(20.0))
    read, parsed = [], engines._parsed
    monkeypatch.setattr(engines, "_parsed", lambda by, text: read.append(text) or parsed(by, text))
    with pytest.raises(BqrssError, match="limit is 17"):
        quantreg(f"y ~ {terms}", data)
    assert not any("x" in text for text in read)
    assert gc.isenabled()


@pytest.mark.parametrize(
    "terms", ["0 + a:b:c", "a*b*c", "x:a + z:a", "a/(x + z)", "a + b:c + x:a:b", "0 + x:a + b"]
)
def test_the_limit_counts_the_columns_that_the_engine_makes(terms, engine, monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 3)), columns=["y", "x", "z"])
    data = data.assign(
        **{
            name: rng.choice(list("klmn"[:k]), 300)
            for name, k in zip("abc", (2, 3, 4), strict=True)
        }
    )
    count = patsy.dmatrix(terms, data).shape[1]
    monkeypatch.setattr(limits, "MAX_COLUMNS", count - 1)  # beside an intercept
    assert quantreg(f"y ~ {terms}", data, engine=engine).exog.shape[1] == count
    monkeypatch.setattr(limits, "MAX_COLUMNS", count - 2)
    with pytest.raises(BqrssError, match=rf"about {count} columns.*largest term is \w"):
        quantreg(f"y ~ {terms}", data, engine=engine)


@pytest.mark.parametrize("copies", [0, 3, 30])
def test_copies_of_other_columns_do_not_hide_a_collinear_one(copies):
    x = np.random.default_rng(0).normal(size=(30, 26))
    x = np.column_stack([np.ones(30), x, x[:, 0] + x[:, 1], x[:, [3] * copies]])
    assert list(np.flatnonzero(aliasing.independent(x, 0))) == list(range(27))


def test_a_column_that_only_starts_as_a_constant_is_no_intercept():
    x = np.column_stack([np.arange(300) < 250, np.ones(300)])
    assert aliasing.find_intercept(x) == 1 and aliasing.independent(x, 1).all()
