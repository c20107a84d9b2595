"""Survey files as they come: codes for missing values, labelled numbers and merged cells."""

import warnings

import numpy as np
import pandas as pd
import pytest
from pandas.io.stata import StataMissingValue

from bqrss import LLLS, BayesQuantReg, BqrssError, BqrssWarning, quantreg
from support.helpers import BRIEF, least_squares_fit, said


def survey(rows=600, **codes):
    """Return synthetic answers, with each column's codes in every 20th row."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "age": rng.integers(18, 80, rows),
            "agree": rng.integers(1, 6, rows),
            "income": rng.lognormal(9, 1, rows).round() * (rng.random(rows) > 0.1),
        }
    )
    data["y"] = 0.5 * data.age + rng.normal(size=rows)
    for name, values in codes.items():
        data.loc[::20, name] = np.resize(values, rows // 20)
    return data


def summary_of(formula, data, **options):
    return said(least_squares_fit(quantreg(formula, data, **options), 0.5))


@pytest.mark.parametrize(
    ("terms", "name", "codes"),
    [
        ("age", "age", [-9]),
        ("age", "age", [99]),
        ("age", "age", [-1]),
        ("age", "age", [255]),
        ("age", "age", [-5, -4, -3, -2, -1]),
        ("age", "age", list(range(-9, 0))),
        ("age", "age", [95, 96, 97, 98, 99]),
        ("s(age)", "age", [97, 98, 99]),
        ("np.abs(age)", "age", [-9, 99]),
        ("agree", "agree", [8, 9]),
        ("income", "income", [-9]),
        ("income", "income", [9999999]),
        ("income", "income", [999999999]),
        ("age", "y", [-99]),
    ],
)
def test_a_code_is_named_with_its_count(terms, name, codes):
    text = summary_of(f"y ~ {terms}", survey(**{name: codes}))
    assert f"{name} is {' or '.join(map(str, codes))} in 30 rows, and otherwise from" in text


def test_a_code_in_single_precision_is_named_as_it_was_written():
    assert "y is -99.9 in 30 rows" in summary_of("y ~ age", survey(y=[-99.9]).astype("float32"))


def test_a_matrix_is_checked_too_and_stand_ins_are_not_counted():
    data = survey(age=[99])
    model = BayesQuantReg(data.y, data[["age"]].assign(const=1))
    assert "age is 99 in 30 rows, and otherwise from 18 to 79" in said(least_squares_fit(model))
    holed = data.assign(age=data.age.mask(data.index % 4 == 1))
    assert (
        "age is 99 in 30 rows" in quantreg("y ~ age", holed, missing="impute")._design.cautions[0]
    )


def test_a_code_warns_and_brings_no_advice_to_fit_a_curve():
    with pytest.warns(BqrssWarning) as caught:
        res = quantreg("y ~ age", survey(age=[-99])).fit(0.9, posterior=LLLS(**BRIEF), seed=1)
    assert "age is -99 in 30 rows" in str(caught[0].message)
    assert "First check the repeated value" in said(res) and "s(age)" not in said(res)


@pytest.mark.parametrize(
    ("formula", "codes"),
    [
        ("y ~ age + agree + income", {}),
        ("y ~ I(agree**3) + age", {"age": [80]}),
        ("y ~ C(agree)", {"agree": [9]}),
        ("y ~ age + I(age == 99)", {"age": [99]}),
        ("censored(y, upper=99) ~ age", {"y": [99]}),
    ],
)
def test_other_repeated_values_bring_no_warning(formula, codes):
    assert not quantreg(formula, survey(**codes))._design.cautions


def test_zeros_are_a_code_among_heights_but_a_mass_of_the_response():
    data = survey().assign(v=lambda d: (150 + d.y).mask(d.index % 20 == 0, 0))
    assert "v is 0 in 30 rows" in quantreg("y ~ v", data)._design.cautions[0]
    for model in quantreg("np.log1p(v) ~ age", data), BayesQuantReg(data.v, data[["age"]]):
        assert not model._design.cautions


def test_a_large_unit_of_a_panel_is_no_code():
    sizes = np.random.default_rng(0).lognormal(size=(100, 30))
    data = pd.DataFrame(sizes.T.repeat(8, axis=0)).add_prefix("v")
    assert not quantreg("v0 ~ .", data)._design.cautions


@pytest.fixture
def labelled(tmp_path):
    labels = {"age": {-9: "refused"}, "agree": {1: "not at all", 5: "fully"}}
    survey(age=[-9]).to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pd.read_stata(tmp_path / "a.dta")


@pytest.mark.parametrize("formula", ["y ~ age", "y ~ np.log(age)", "age ~ y", "y ~ ."])
def test_a_number_with_a_labelled_value_is_refused_by_that_label(labelled, formula):
    for data in (labelled, labelled[labelled.age != "refused"]):
        with pytest.raises(BqrssError, match=r"'age' holds numbers.*'refused'.*pd\.to_numeric"):
            quantreg(formula, data)


def test_that_advice_runs_and_a_short_scale_stays_a_factor(labelled):
    mended = labelled.assign(age=pd.to_numeric(labelled["age"], errors="coerce"))
    assert quantreg("y ~ age + agree", mended).exog.shape == (570, 6)
    assert quantreg("y ~ C(age)", labelled).exog.shape[1] == labelled.age.nunique()


def test_statas_missing_values_are_missing(tmp_path):
    data = survey().astype(float).assign(w=2.0, g=np.arange(600.0) // 20)
    data.loc[3, "age"] = data.loc[5, "y"] = data.loc[7, "w"] = data.loc[3, "g"] = np.nan
    data.to_stata(tmp_path / "a.dta", write_index=False)
    marked = pd.read_stata(tmp_path / "a.dta", convert_missing=True)
    for build in (
        lambda d: quantreg("y ~ age + age.shift(1) | g", d, weights="w"),
        lambda d: quantreg("y ~ age", d, weights=d.w, cluster=d.g),
        lambda d: BayesQuantReg(d.y, d[["age", "agree"]]),
    ):
        pd.testing.assert_frame_equal(build(marked).exog, build(data).exog)
    res = least_squares_fit(quantreg("y ~ age", marked))
    pd.testing.assert_frame_equal(res.predict(marked), res.predict(data))
    assert isinstance(marked.age[3], StataMissingValue)


def test_a_cell_that_holds_a_list_is_refused():
    with pytest.raises(BqrssError, match="Each cell of tags must be one number or one label"):
        quantreg("y ~ tags", survey().assign(tags=[["a", "b"]] * 600))


@pytest.mark.parametrize("terms", ["age | g", "age + (1|g)", "age + g", "age + C(g, Sum)"])
@pytest.mark.parametrize("blank", [None, ""])
def test_labels_in_merged_cells_are_counted_and_the_advice_runs(terms, blank):
    data = survey().assign(g=[blank if row % 40 else f"school {row}" for row in range(600)])
    for missing in ("drop", "impute"):
        with pytest.raises(BqrssError, match="'g' is blank in 585 of the 600 rows") as error:
            quantreg(f"y ~ {terms}", data, missing=missing)
    filled = eval(str(error.value).partition("blanks with ")[2].rstrip("."))
    assert len(quantreg(f"y ~ {terms}", data.assign(g=filled)).endog) == 600


def test_a_number_with_blanks_is_no_such_label():
    data = survey().assign(v=lambda d: d.y.shift(1).astype(object))
    assert len(quantreg("age ~ v + C(v > 20)", data).endog) == 599
