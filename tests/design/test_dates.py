"""time=: how dates are read, and the totals that they give."""

import datetime

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import acf

import bqrss
from bqrss import quantreg
from bqrss._design.sampling import dates

DAYS = pd.to_datetime(["2020-10-02", "1999-12-31", "2020-09-11", "2020-10-02"])
SPELLINGS = {
    "numbers": [2020.75, -3, 2020.5, 2020.75],
    "nullable": pd.array([10, 1, 9, 10], "Int64"),
    "datetimes": DAYS,
    "zoned": DAYS.tz_localize("UTC"),
    "dates": list(DAYS.date),
    "periods": DAYS.to_period("M"),
    "durations": DAYS - DAYS[0],
    "ISO text": DAYS.strftime("%Y-%m-%d"),
    "slashes": ["2020/10/2", "1999/12/31", "2020/9/11", "2020/10/2"],
    "quarters": ["2020Q4", "1999Q4", "2020Q3", "2020Q4"],
    "months": ["2020m10", "1999m12", "2020m9", "2020m10"],
    "years as text": ["10", "1", "9", "10"],
    "ordered": pd.Categorical(["Oct", "Jan", "Sep", "Oct"], ["Jan", "Sep", "Oct"], ordered=True),
    "unordered": pd.Categorical([10, 1, 9, 10], [10, 9, 1]),
}


@pytest.mark.parametrize("values", SPELLINGS.values(), ids=SPELLINGS)
def test_dates_of_any_kind_are_put_in_order(values):
    assert dates.ranks(values).tolist() == [2, 0, 1, 2]


@pytest.mark.parametrize(
    ("time", "message"),
    [
        (["01/02/2020", "02/01/2020"] * 120, "day or the month first"),
        (["Jan 2020", "Feb 2020"] * 120, "pd.to_datetime"),
        ([datetime.date(2020, 1, 1), 3] * 120, "all of one kind"),
        ([np.nan, *range(239)], "no date in 1 of"),
        ([pd.NaT, *pd.date_range("2000", periods=239)], "no date in 1 of"),
        ([2020] * 240, "one date"),
        (["year", "month"], "Join a year and a month"),
        ("when", "names no column"),
    ],
)
def test_bad_dates_are_refused(data, time, message):
    with pytest.raises(bqrss.BqrssError, match=message):
        quantreg("y ~ x", data, time=time)


@pytest.mark.parametrize("other", ["cluster", "strata"])
def test_another_design_beside_it_is_refused_with_which_to_keep(data, other):
    with pytest.raises(bqrss.BqrssError, match=f"keep time=.*keep {other}="):
        quantreg("y ~ x", data, time=data.index, **{other: "g"})


def test_the_totals_are_cosine_sums_over_the_dates_in_order(data):
    rng = np.random.default_rng(0)
    data["when"] = rng.permutation(np.arange(240) // 2) ** 2
    scores, survey = rng.normal(size=(240, 3)), quantreg("y ~ x", data, time="when")._design.survey
    by_date = pd.DataFrame(scores).groupby(data.when).sum().to_numpy()
    expected = [
        np.sqrt(2 / 9) * sum(np.cos(np.pi * j * (t + 0.5) / 120) * by_date[t] for t in range(120))
        for j in range(1, 10)
    ]
    rho = np.array([max(acf(each, nlags=1)[1], 0) for each in by_date.T])
    at = np.exp(1j * np.pi * np.arange(1, 10)[:, None] / 120)
    expected *= np.abs(1 - rho * at) / (1 - rho)  # the root of an AR(1) spectrum's fall from 0
    np.testing.assert_allclose(survey.centred(survey.totals(scores)), expected, atol=1e-10)


def test_a_column_a_level_and_an_array_are_the_same(data):
    data["when"] = pd.period_range("1960", periods=240, freq="Q")[::-1]
    models = [
        quantreg("y ~ .", data, time="when"),
        quantreg("y ~ .", data.set_index(["when", data.index]), time="when"),
        bqrss.BayesQuantReg(data.y, data[["x"]], time=data.when),
    ]
    assert all(model._design.survey.clusters.tolist() == list(range(240))[::-1] for model in models)
    assert not any("when" in name for name in models[0].exog)
