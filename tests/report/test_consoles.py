"""Tables on narrow consoles and with awkward numbers, and advice that fits the cause."""

import io

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from support.designs import four_columns
from support.helpers import DATA, least_squares_fit, quiet_fit, said
from support.public_data import dataset


@pytest.mark.parametrize("encoding", ["cp437", "cp936"])
def test_a_dagger_prints_on_any_console(encoding, monkeypatch):
    res = least_squares_fit(quantreg("y ~ .", four_columns(np.random.default_rng(0), 0.9)))
    res = res.project("x0")
    assert "†" in res.table().as_text()
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr("sys.stdout", console)
    print(res.table(), res.summary(), flush=True)
    assert console.buffer.getvalue().count(b"+ Shifted") == 2


def test_a_level_in_a_mass_adds_no_decimals():
    res = quiet_fit(quantreg("re78 ~ train", pd.read_csv(DATA / "jtrain2.csv")), [0.1, 0.75])
    row = next(
        line for line in str(res.full.table(digits=2)).splitlines() if line.startswith("train")
    )
    assert row.split()[1] == "0.00"


def test_a_name_with_an_underscore_first_has_its_legend(data):
    res = least_squares_fit(quantreg("y ~ x*_g", data.rename(columns={"g": "_g"}))).full
    assert len(res.plot.effects("x", by="_g").legends[0].get_texts()) == 3


@pytest.mark.slow
def test_a_subset_that_alone_fails_is_named_as_the_cause():
    model = quantreg(
        "Reaction ~ Days + (1|Subject)", dataset("lme4", "sleepstudy"), cluster="Subject"
    )
    res = quiet_fit(model, [0.05, 0.95]).project([])
    assert not res.calibration.calibrated.all()
    assert "terms that the selection left out" in said(res) and "log response" not in said(res)


def test_a_response_that_is_a_log_is_not_advised_another():
    data = bqrss.datasets.load("boys")
    for response, advised in ("hgt", True), ("np.log(hgt)", False):
        text = said(quiet_fit(quantreg(f"{response} ~ age", data), 0.5, posterior=LLLS(draws=50)))
        assert "inadequate" in text and ("log response" in text) == advised
