"""Fits with s(): what they select, and their tables, notes and plots."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import quantreg
from support.helpers import alone, least_squares_fit, quiet_fit, said


def curved(rows=800, seed=0):
    """Return synthetic data: a has a curve, b a line, c a curve in the spread, and d nothing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.uniform(-1, 1, (rows, 4)), columns=list("abcd"))
    noise = (0.4 + 1.5 * data.c**2) * rng.normal(size=rows)
    return data.assign(y=np.sin(np.pi * data.a) + data.b + noise, g=rng.choice(["u", "v"], rows))


@pytest.fixture(scope="module")
def fit():
    return quantreg("y ~ s(a) + s(b) + s(c) + s(d)", curved()).fit([0.5, 0.9], seed=1)


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def test_each_level_finds_nothing_a_line_or_a_curve(fit):
    assert fit.roles.role[["s(a)", "b", "s(c)"]].tolist() == ["shifts", "shifts", "spreads"]
    assert alone(fit).family(0.5).terms[0] == ("a", "s(a)", "b")
    assert fit.family(0.9).terms[0] == ("a", "s(a)", "b", "c", "s(c)")
    assert "want more" not in said(fit)


def test_slopes_and_centiles_go_through_the_curve(fit):
    slopes = fit.marginal_effects("a", at={"a": [0, 0.75]}).query("tau == 0.5")
    truth = np.pi * np.cos(np.pi * np.array([0, 0.75]))
    np.testing.assert_array_less(np.abs(slopes.coef - truth), 3 * slopes.sd)
    assert slopes.sd.max() < 1
    assert stats.kstest(fit.cdf(curved(500, seed=1)).prob, "uniform").pvalue > 0.01


def test_it_goes_on_straight_beyond_the_data(fit):
    beyond = fit.predict(pd.DataFrame({"a": [1, 2, 3, 4], "b": 0, "c": 0}))
    np.testing.assert_allclose(beyond.diff().diff().dropna(), 0, atol=1e-9)


def test_a_table_has_one_row_for_a_curve_with_its_size(fit):
    rows = {line.split(",")[0]: line.split(",") for line in fit.full.table().as_csv().splitlines()}
    assert "s(a)[0]" in fit.tidy().name.tolist() and "s(a)[0]" not in said(fit) + str(fit.table())
    own = fit.model.exog.filter(like="s(a)")
    size = np.sqrt(np.mean((own @ fit.full.params.loc[own.columns, 0.5]) ** 2))
    assert float(rows["s(a)"][1]) == pytest.approx(size, abs=1e-3)
    assert size == pytest.approx(np.sqrt(1 / 2 - 3 / np.pi**2), abs=0.08)  # sin, less its line
    assert "s(a) with 9 df" in said(fit) and "Age" in str(fit.table(rename={"s(a)": "Age"}))


def test_the_size_of_no_curve_may_be_zero(fit):
    lines = str(fit.full.table()).splitlines()
    below = {line.split()[0]: after for line, after in itertools.pairwise(lines)}
    assert below["s(d)"].count("[0.000,") == 2 and "[0.000," not in below["s(a)"]


def test_a_note_asks_for_more_degrees_of_freedom_until_they_suffice():
    data = curved(1500).assign(y=lambda rows: rows.y + 2 * np.sin(12 * rows.d))
    stiff, supple = (
        said(least_squares_fit(quantreg(f"y ~ s(a) + b + s(d, df={df})", data), 0.5))
        for df in (6, 24)
    )
    assert "Try s(d, df=12);" in stiff and "want more" not in supple


def test_the_note_on_inadequate_lines_names_the_curve():
    data = curved().assign(**{"a z": lambda rows: rows.a})
    with pytest.warns(bqrss.CalibrationWarning, match=r"inadequate.*Try s\(`a z`\) in"):
        quantreg("y ~ b + `a z` + d", data.assign(y=data.y + 4 * data.a**2)).fit(0.5, seed=1)


def test_the_plot_has_each_selected_curve_with_the_fits_own_bands(fit):
    fit = fit.decide(fit.taus, eps={0.5: 0.04, 0.9: 0.05})  # so that the median has no curve in c
    axes = fit.plot.curves().axes
    assert [axis.get_xlabel() for axis in axes] == ["a", "c"]
    median, upper = axes[1].lines[:2]
    new = {**curved()[list("abd")].quantile(0.5, interpolation="lower"), "c": upper.get_xdata()}
    np.testing.assert_allclose(upper.get_ydata(), fit.predict(new)[0.9])
    band = axes[1].collections[1].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(fit.predict_bands(new)[0.9, "upper"].max())
    assert (median.get_linestyle(), upper.get_linestyle()) == ("--", "-")
    assert len(fit.plot.coefficients().axes) == 4
    with pytest.raises(bqrss.BqrssError, match=r"plot\.curves"):
        fit.plot.coefficients("s(a)")


def test_a_centile_chart_has_a_panel_for_each_level_and_the_right_shares_under_its_lines():
    data = curved().assign(y=lambda rows: rows.y - rows.b + 2 * (rows.g == "v") * rows.a**2)
    res = quiet_fit(quantreg("y ~ s(a, by=g)", data), 0.5)
    assert "s(a):g" in res.family(0.5).terms[0]
    axes = res.plot.centiles("a", [0.1, 0.5, 0.75]).axes
    for axis, (level, own) in zip(axes, data.groupby("g"), strict=True):
        points, *lines = axis.lines
        shares = [np.mean(own.y < np.interp(own.a, *line.get_data())) for line in lines]
        assert axis.get_title() == f"g = {level}" and len(points.get_xdata()) == len(own)
        np.testing.assert_allclose(shares, [0.1, 0.5, 0.75], atol=0.04)


def test_plots_say_what_they_lack(res):
    with pytest.raises(bqrss.BqrssError, match=r"no s\(\)"):
        res.plot.curves()
    with pytest.raises(bqrss.BqrssError, match="not a numeric variable"):
        res.plot.centiles("g")
