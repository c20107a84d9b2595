import inspect
import re
from pathlib import Path

import maketables
import numpy as np
import pandas as pd
import pytest
import statsmodels
import statsmodels.api as sm
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col

import bqrss
from support.helpers import frame, quiet_fit


def engel_study(fit):
    """Make the calls of statsmodels' example of quantile regression, given what fits one level."""
    assert "income" in str(fit(0.5).summary())
    rows = []
    for q in np.arange(0.05, 0.96, 0.1):
        res = fit(q)
        ends = res.conf_int().loc["income"].tolist()
        rows.append([q, res.params["Intercept"], res.params["income"], *ends])
    return pd.DataFrame(rows, columns=["q", "a", "b", "lb", "ub"])


def test_statsmodels_engel_example_runs():
    data = sm.datasets.engel.load_pandas().data
    theirs = engel_study(lambda q: smf.quantreg("foodexp ~ income", data).fit(q=q))
    model = bqrss.quantreg("foodexp ~ income", data)
    ours = engel_study(lambda q: model.fit(q=q, seed=1).full.at(q))
    assert theirs.b.between(ours.lb, ours.ub).all()


def test_the_shapes_are_statsmodels(data):
    data.loc[3, "x"] = np.nan
    formula = "y ~ g + x + z"
    ours = quiet_fit(bqrss.quantreg(formula, data), [0.25, 0.5]).full.at(0.5)
    theirs = smf.quantreg(formula, data).fit(q=0.5)
    for name in ("params", "bse", "tvalues", "pvalues", "fittedvalues", "resid"):
        pd.testing.assert_index_equal(getattr(ours, name).index, getattr(theirs, name).index)
    for name in ("q", "nobs", "df_model", "df_resid", "prsquared"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), abs=0.01)
    pd.testing.assert_frame_equal(ours.conf_int(), theirs.conf_int(), atol=0.2)
    pd.testing.assert_frame_equal(ours.cov_params(), theirs.cov_params(), atol=0.03)
    pd.testing.assert_series_equal(ours.predict(data[4:9]), theirs.predict(data[4:9]), atol=0.2)
    a, b = ours.t_test("x = 3, z"), theirs.t_test("x = 3, z")
    for name in ("effect", "sd"):
        np.testing.assert_allclose(getattr(a, name), getattr(b, name), atol=0.08)
    np.testing.assert_allclose(a.conf_int(), b.conf_int(), atol=0.15)
    assert list(a.summary_frame()) == list(b.summary_frame())
    np.testing.assert_allclose(a.tvalue, b.tvalue, atol=0.7)
    assert float(ours.t_test("z").pvalue) == pytest.approx(ours.pvalues["z"])
    assert ours.f_test("z").fvalue == pytest.approx(ours.tvalues["z"] ** 2)
    assert ours.wald_test("g").pvalue == pytest.approx(
        ours.wald_test_terms().pvalue["g"], abs=0, rel=1e-6
    )


@pytest.mark.parametrize("ending", ["", " | k"])
def test_a_level_is_that_column_of_the_frames(ending):
    data = frame().assign(k=np.arange(240) // 12)
    res = quiet_fit(
        bqrss.quantreg(f"y ~ x + z{ending}", data), [0.2, 0.8], eps={0.2: 0.05, 0.8: 0.1}
    )
    for name in ("params", "bse", "selected", "vi", "stability", "fittedvalues", "resid"):
        np.testing.assert_array_equal(getattr(res.at(0.8), name), getattr(res, name)[0.8])
    assert str(res.at(0.8).summary()).split("\n\n")[1] == str(res.summary()).split("\n\n")[2]


def test_summary_col_takes_levels(res):
    text = str(summary_col([res.full.at(0.1), res.full.at(0.9)], stars=True))
    assert f"{res.full.params.loc['x', 0.1]:.4f}***" in text
    assert f"({res.full.bse.loc['z', 0.9]:.4f})" in text
    with pytest.raises(bqrss.BqrssError, match=r"res\.full\.at\(0.1\)"):
        summary_col([res.at(0.1)])


def test_the_manual_gives_the_levels_of_our_stars_and_of_summary_cols(res):
    manual = (Path(__file__).parents[1] / "docs" / "migrating.md").read_text("utf-8")
    stated = re.search(r"Our stars mark p < (\S+), (\S+) and (\S+), as", manual).groups()
    theirs = re.findall(r"p<(\.\d+)", str(summary_col([res.full.at(0.5)], stars=True)))
    assert list(map(float, stated)) == list(map(float, theirs))
    assert str(res.full.table(stars=True)) == str(res.full.table(stars=list(map(float, stated))))


def test_the_manual_gives_the_arguments_that_other_programs_need():
    manual = (Path(__file__).parents[1] / "docs" / "migrating.md").read_text("utf-8")
    since = re.search(r"`fixed_effects=`, from version (\d+)\.(\d+)", manual).groups()
    has_it = tuple(map(int, statsmodels.__version__.split(".")[:2])) >= tuple(map(int, since))
    assert ("fixed_effects" in inspect.signature(summary_col).parameters) == has_it
    assert 'crq(Surv(t, e) ~ x, method = "Portnoy")' in manual  # its default wants Curv()


def test_summary_col_shows_fixed_effects_as_the_manual_says(res):
    fixed = quiet_fit(bqrss.quantreg("y ~ x | g", frame()), 0.5).full
    info = {"g FE": lambda fit: "Yes" if "g" in fit.fixed_effects else "No"}
    cells = summary_col([res.full.at(0.5), fixed.at(0.5)], info_dict=info).tables[0]
    assert cells.loc["g FE"].tolist() == ["No", "Yes"]


def test_maketables_takes_levels(res):
    fixed = quiet_fit(bqrss.quantreg("y ~ x + z | g", frame()), 0.5).full
    table = maketables.ETable([res.at(0.9), fixed.at(0.5)], coef_fmt="b:.3f* \n (se:.3f)")
    cells = table.df.droplevel(0)
    assert cells.loc["x"].tolist() == [
        f"{res.params.loc['x', 0.9]:.3f} \n ({res.bse.loc['x', 0.9]:.3f})",
        f"{fixed.params.loc['x', 0.5]:.3f}*** \n ({fixed.bse.loc['x', 0.5]:.3f})",
    ]
    assert cells.loc["z"].iloc[0] == ""
    assert cells.loc["Observations"].tolist() == ["600", "240"]
    selected = maketables.ETable([fixed.decide(0.5).common_subset().at(0.5)]).df.droplevel(0)
    assert selected.loc[["g", "Quantile"]].iloc[:, 0].tolist() == ["x", "0.5"]
    assert "tabular" in table.make(type="tex")


def test_maketables_shows_the_fixed_effects_with_all_terms_too():
    res = quiet_fit(bqrss.quantreg("y ~ x | g", frame()), 0.5)
    full = res.full.at(0.5)
    cells = maketables.ETable([res.at(0.5), full], coef_fmt="b:.3f* ci90l:.3f").df
    assert cells.loc[[("fe", "g"), ("stats", "Quantile")]].to_numpy().tolist() == [
        ["x", "x"],
        ["0.5", "0.5"],
    ]
    lower = full.conf_int(0.1).loc["x", 0]
    assert cells.droplevel(0).loc["x"].iloc[1] == f"{full.params['x']:.3f}*** {lower:.3f}"


def test_a_level_gives_its_p_values_whoever_asks(res):
    caller = {"__name__": "maketables.extractors", "level": res.full.at(0.5)}
    pd.testing.assert_series_equal(eval("level.pvalues", caller), res.full.at(0.5).pvalues)


def test_a_name_of_one_level_points_to_at(res):
    with pytest.raises(AttributeError, match=r"res\.at\("):
        _ = res.q


def test_the_frames_are_plain(res):
    for found, labels in ((res.params, pd.Index), (res.conf_int(), pd.MultiIndex)):
        assert (type(found), type(found.columns)) == (pd.DataFrame, labels)
        assert "get_loc" not in vars(found.columns)
    assert type(res.keystones()) is dict
