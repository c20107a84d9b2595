"""No name of a column changes a number, under either engine."""

import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import quantreg
from support.helpers import frame, least_squares_fit

NAMES = [
    *[
        "0",
        "1",
        "2",
        "-1",
        "1.0",
        "1e3",
        "007",
        "",
        " ",
        " x",
        "a b",
        "a  b",
        "two\nlines",
        "tab\t",
    ],
    *["class", "lambda", "True", "None", "in", "self", "np", "pd", "C", "I", "Q", "center", "bs"],
    *[
        "Intercept",
        "const",
        ".",
        "~",
        "|",
        "+",
        "-",
        "*",
        ":",
        "a:b",
        "a+b",
        "(1|g)",
        "x**2",
        "%in%",
    ],
    *[
        "(",
        ")",
        "[0]",
        "{a}",
        "a.b",
        "a'b",
        'a"b',
        "a`b",
        "`a`",
        "a\\b",
        "#",
        "a,b",
        "Q('a')",
        "C(a)",
    ],
    *["é", "e\u0301", "µg", "μg", "ﬁ", "x²", "收入", "कीमत", "دخل", "Ω", "😀", "_column_61_"],
]
ROLES = ["y", "x", "z", "g", "u", "v"]
DATA = frame(120).assign(u=lambda d: d.z**2, v=lambda d: np.cos(9 * d.x))


def quoted(name, backticks):
    return f"`{name}`" if backticks and "`" not in name else f"Q({name!r})"


@functools.cache
def numbers(names, engine, backticks):
    """Return what a fit says, in an order that no name decides."""
    data = DATA.set_axis(names, axis=1)
    spelled = {role: quoted(name, backticks) for role, name in zip(ROLES, names, strict=True)}
    formula = "{y} ~ . + {x}:{z} + np.log({x}) + center({z}):C({g})".format(**spelled)
    res = least_squares_fit(quantreg(formula, data, engine=engine), 0.25, n_best=2)
    assert res.params.index.is_unique and res.summary().as_text()
    coef = res.full.params[0.25].to_numpy()
    effects = res.full.marginal_effects(names[1]).coef
    return np.concatenate([np.sort(coef), res.predict(data[:5]).to_numpy().ravel(), effects])


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.lists(st.sampled_from(NAMES) | st.text(max_size=4), min_size=6, max_size=6, unique=True),
    st.sampled_from(["formulaic", "patsy"]),
    st.booleans(),
)
@example(["0", "1", "Intercept", "np", "C", "self"], "formulaic", True)
@example(["y", "a", "b", "g", "a:b", "g[T.b]"], "formulaic", True)
@example(["y", "µg", "μg", "कीमत", "a`b", "two\nlines"], "patsy", True)
def test_renamed_columns_give_the_same_numbers(names, engine, backticks):
    found = [numbers(tuple(own), engine, backticks) for own in (ROLES, names)]
    np.testing.assert_allclose(*found, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("first", range(0, len(NAMES), 16))
def test_every_name_is_a_term_of_the_dot_and_survives_a_file(first, engine, tmp_path):
    names = NAMES[first : first + 16]
    x = np.random.default_rng(0).normal(size=(100, len(names) + 1))
    data = pd.DataFrame(x, columns=["y", *names])
    res = least_squares_fit(quantreg("y ~ .", data, engine=engine), n_best=1).full
    np.testing.assert_array_equal(res.model.exog.iloc[:, 1:], x[:, 1:])
    res.save(tmp_path / "fit.bqrss")
    np.testing.assert_allclose(bqrss.load(tmp_path / "fit.bqrss").predict(data), res.fittedvalues)


def test_the_columns_of_a_bare_array_keep_their_numbers():
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 4))).rename(columns={3: "y"})
    assert list(quantreg("y ~ .", data).exog) == ["Intercept", "0", "1", "2"]


@pytest.mark.parametrize("name", ["1", "a|b", "a`b", "self", "कीमत"])
def test_any_name_can_be_that_of_groups_or_of_a_lag(name, engine):
    data = frame(60).assign(k=np.arange(60) // 6)
    for formula, column in (("y ~ x + (1|{})", "k"), ("y ~ x | {}", "k"), ("y ~ lag({})", "z")):
        plain = quantreg(formula.format(column), data, engine=engine)
        renamed = data.rename(columns={column: name})
        other = quantreg(formula.format(quoted(name, True)), renamed, engine=engine)
        np.testing.assert_array_equal(other.exog, plain.exog)
        assert len(other._design.groups) == (column == "k")


def test_a_number_in_a_contrast_is_never_silently_a_column():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(100, 4)), columns=[0, 1, 2, "a"])
    res = least_squares_fit(bqrss.BayesQuantReg(x @ [5, 2, 0, 1] + np.sin(range(100)), x), 0.5).full
    coef = res.params[0.5]
    for text in ("2 = 0", "a = 0", "a + 2"):
        with pytest.raises(bqrss.BqrssError, match="may be a number or the column"):
            res.t_test(text)
    found = res.t_test(["2", "`2` = 0.00", "2*a", "1 - 0", "Q('1') = 1.0"]).coef
    expected = [coef["2"], coef["2"], 2 * coef["a"], coef["1"] - coef["0"], coef["1"] - 1]
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("name", ["x ", "my x", "class", 1])
def test_a_term_answers_to_its_columns_own_name(name, engine):
    data = frame()[["y", "x", "z"]].rename(columns={"z": name})
    res = least_squares_fit(quantreg("y ~ .", data, engine=engine), keep=[name])
    assert res.selected.all(axis=None)
    assert res.project([name]).selected[0.25].tolist() == [True, False, True]
