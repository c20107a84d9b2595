"""A lagged response beside its units' effects."""

import numpy as np
import pytest

import bqrss
from bqrss._analysis import dynamics
from support.designs import dynamic_panel
from support.helpers import brief_fit, said

pytestmark = pytest.mark.filterwarnings("ignore::bqrss.BqrssWarning")
LAG = "lag(y, by=unit, time=t)"


def fit(periods, effects="| unit"):
    data = dynamic_panel(np.random.default_rng(0), 200, periods, 0.5)
    return brief_fit(bqrss.quantreg(f"y ~ {LAG} + x {effects}", data), [0.25, 0.5])


def error_in_sds(res):
    return ((res.full.params.loc[LAG] - 0.5) / res.full.bse.loc[LAG]).abs()


@pytest.mark.parametrize("effects", ["| unit", "| unit + t", "+ (1|unit)"])
def test_the_interval_allows_for_the_bias_and_no_more(effects):
    res = fit(5, effects)
    assert error_in_sds(res).between(0.5, 1.96).all()
    assert (res.full.bse.loc["x"] < 0.12).all() and "jackknife" in res.methods().as_text()


def test_it_would_miss_otherwise_and_a_file_keeps_the_dates(tmp_path, monkeypatch):
    res = fit(5)
    res.save(tmp_path / "fit")
    again = bqrss.load(tmp_path / "fit").decide(0.5, progress=False)
    np.testing.assert_allclose(again.full.bse[0.5], res.full.bse[0.5], rtol=0.05)
    monkeypatch.setattr(dynamics, "bias", lambda *_: None)
    assert (error_in_sds(res.decide(0.5, progress=False)) > 3).all()


def test_units_of_three_rows_are_withheld():
    res = fit(3)
    assert res.full.params.isna().all(axis=None) and "under 4 rows a unit" in said(res)
