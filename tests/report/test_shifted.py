import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from support.designs import four_columns
from support.helpers import frame, least_squares_fit

MEASURES = ["coef", "sd", "lower", "upper"]


def fit(correlation, seed=0):
    data = four_columns(np.random.default_rng(seed), correlation)
    return least_squares_fit(bqrss.quantreg("y ~ .", data), 0.5)


def test_tidy_has_the_all_terms_columns_last(res):
    tidy, full = res.tidy(0.1, hpd=True), res.full.tidy(0.1, hpd=True)
    assert list(tidy)[-6:] == [*(f"full_{key}" for key in MEASURES), "shifted", "stability"]
    np.testing.assert_array_equal(tidy.iloc[:, -6:-2], full[MEASURES])
    assert not full.shifted.any() and not tidy.shifted[~tidy.selected].any()


@pytest.mark.parametrize("correlation", [0.0, 0.1, 0.4, 0.8])
def test_the_mark_follows_the_normal_chance_of_covering(correlation):
    for seed in range(5):
        row = fit(correlation, seed).project("x0").tidy().set_index("name").loc["x0"]
        ends = stats.norm(row.full_coef, row.full_sd).cdf([row.lower, row.upper])
        assert row.shifted == (np.ptp(ends) < 0.85) or abs(np.ptp(ends) - 0.85) < 0.04
        assert row.shifted or correlation < 0.4


def test_the_mark_and_its_legend_are_in_every_format():
    marked = fit(0.8).project("x0")
    number = f"{marked.params.loc['x0', 0.5]:.3f}"
    for report in (marked.summary(), marked.table(), bqrss.compare([marked, marked.full])):
        for text in (report.as_text(), report.as_html(), report.as_markdown(), report.as_csv()):
            assert f"{number}†" in text and text.count("† Shifted") == 1
        assert number + r"{}^\dagger" in report.as_latex() and "†" not in report.as_latex()
    assert "†" not in f"{marked.full.summary()}{marked.full.table()}"


@pytest.mark.parametrize("unit", [1e-9, 1e-4, 1, -300, 1e4, -1e6])
def test_the_summary_fits_100_characters(unit):
    data = frame().rename(columns={"x": "years_of_experience", "g": "region_of_birth"})
    model = bqrss.quantreg("y ~ years_of_experience*region_of_birth", data.assign(y=data.y * unit))
    lines = str(least_squares_fit(model).summary()).splitlines()
    assert max(map(len, lines)) <= 100
    assert "years_of_experience:region_of_birth[T.c]" in "".join(
        line.split()[0] for line in lines if line.strip()
    )


def test_a_mark_does_not_depend_on_the_level_of_the_intervals():
    res = fit(0.8).project("x0")
    pd.testing.assert_series_equal(res.tidy().shifted, res.tidy(0.5, hpd=True).shifted)
