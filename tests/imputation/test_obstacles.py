"""What the imputer refuses, and what the warning of dropped rows then advises."""

import re

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError
from bqrss._notes import collect
from support.designs import with_holes

ROWS = 600
ADVICE = "missing='impute'"


@pytest.fixture
def ages():
    """Synthetic data in which a third of the ages are missing."""
    rng = np.random.default_rng(0)
    age, w, g = rng.uniform(18, 80, ROWS), rng.normal(size=ROWS), rng.choice(list("abc"), ROWS)
    whole = pd.DataFrame({"y": age / 20 + w + rng.normal(size=ROWS), "age": age, "w": w, "g": g})
    return with_holes(whole, "y", ["age"], rng)


def warning(formula, data, **options):
    notes = collect.of_input(bqrss.quantreg(formula, data, **options)._design)
    return next(note.text for note in notes if "dropped as incomplete" in note.text)


def assert_refused_and_not_advised(formula, data, message):
    with pytest.raises(BqrssError, match=message):
        bqrss.quantreg(formula, data, missing="impute")
    text = warning(formula, data)
    assert re.search(message, text) and ADVICE not in text


@pytest.mark.parametrize(
    "term",
    [
        "I(age - age.mean())",
        "age.rank()",
        "I(age / age.max())",
        "I(age > age.median())",
        "I(age - age.groupby(g).transform('mean'))",
        "age + age.groupby(g).transform('mean')",
        "pd.qcut(age, 3)",
        "pd.cut(age, 3)",
    ],
)
def test_a_term_that_reads_other_rows_is_refused(ages, term):
    message = r"depends on other rows than its own, so age .* center\(\)"
    assert_refused_and_not_advised(f"y ~ {term} + w", ages, message)


@pytest.mark.parametrize(
    "term", ["center(age)", "pd.cut(age, [0, 40, 90])", "age + w.rank()", "age + I(age**2)"]
)
def test_imputing_is_advised_where_it_keeps_the_rows(ages, term):
    assert f"{ADVICE} would keep {ages.age.isna().sum()} of them" in warning(f"y ~ {term}", ages)
    assert len(bqrss.quantreg(f"y ~ {term}", ages, missing="impute").endog) == ROWS


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: d.age**2, r"made is a function of age, .* I\(age\*\*2\)"),
        (lambda d: d.age * d.w, r"made is a function of age, w, .* I\(age \* w\)"),
        (lambda d: 12 * d.age, "made is a function of age"),
        (lambda d: np.log(d.age), "made is .* age"),
        (lambda d: (d.age**2 / 100).round(1), "made is all but determined by age"),
        (lambda d: pd.cut(d.age, [0, 30, 50, 90]), "made is all but determined by age"),
    ],
)
def test_a_column_made_of_others_is_refused(ages, make, message):
    assert_refused_and_not_advised("y ~ age + w + made", ages.assign(made=make(ages)), message)


def test_dummies_of_one_factor_are_refused(ages):
    data = ages.join(pd.get_dummies(ages.g, dtype=float).mask(ages.age.isna(), axis=0))
    assert_refused_and_not_advised("y ~ a + b + c", data, "function of a, b, .* one factor")


def test_columns_that_are_only_correlated_are_imputed(ages):
    data = ages.assign(near=ages.age + 10 * np.random.default_rng(1).normal(size=ROWS))
    assert len(bqrss.quantreg("y ~ age + near", data, missing="impute").endog) == ROWS


@pytest.mark.parametrize(
    ("formula", "skips", "where"),
    [
        ("y ~ smoker + cigs + w", lambda d: d.smoker == 0, "the 400 rows where smoker is 0"),
        ("y ~ smoker + cigs", lambda d: (d.smoker == 0) & (d.index > 2), "398 of the 400 rows"),
        ("y ~ g + cigs", lambda d: d.g == "a", "where g is a"),
        ("y ~ cigs | g", lambda d: d.g == "a", "where g is a"),
        ("y ~ w + cigs", lambda d: d.w < 0, "where w is under 0.0"),
        ("y.clip(lower=2) ~ cigs", lambda d: d.y <= 2, r"where y.clip\(lower=2\) is 2"),
    ],
)
def test_a_skipped_question_is_refused(ages, formula, skips, where):
    data = ages.assign(smoker=(ages.index % 3 == 0).astype(int))
    cigs = pd.Series(np.random.default_rng(1).poisson(10, ROWS)).mask(skips(data))
    message = f"No value of cigs is known in .*{where}"
    assert_refused_and_not_advised(formula, data.assign(cigs=cigs), message)


def test_small_groups_that_chance_left_blank_are_imputed(ages):
    data = ages.assign(k=np.arange(ROWS) // 3)
    assert (data.groupby("k").age.count() == 0).any()
    assert len(bqrss.quantreg("y ~ age | k", data, missing="impute").endog) == ROWS


@pytest.mark.parametrize("missing", ["drop", "impute"])
@pytest.mark.parametrize(
    ("formula", "reason"),
    [
        ("I(y - age) ~ age + w", "I(y - age) needs age, and a response is never imputed"),
        ("age ~ w", "The response is never imputed"),
    ],
)
def test_rows_that_lack_the_response_are_said_to(ages, formula, reason, missing):
    text = warning(formula, ages, missing=missing)
    assert reason in text and ADVICE not in text


def test_imputing_is_not_advised_for_rows_that_also_lack_the_response(ages):
    assert ADVICE not in warning("y ~ age", ages.assign(y=ages.y.mask(ages.age.isna())))
