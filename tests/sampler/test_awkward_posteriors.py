"""Small data sets on which a sampler is apt to crawl. The steps are counted, not timed."""

import emcee
import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from helpers import quiet_fit, said

BRIEF = LLLS(draws=750)


@pytest.mark.parametrize("formula", ["y ~ x - 1", "y ~ 0 + g"])
def test_flexible_errors_converge_without_an_intercept(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 400), "g": rng.choice(list("abc"), 400)})
    size = data.x if "x" in formula else data.g.map({"a": 1, "b": 2, "c": 3})
    model = quantreg(formula, data.assign(y=size * rng.lognormal(size=400)))
    res = quiet_fit(model, 0.5, posterior=BRIEF).full
    assert "flexible errors" in said(res) and res.diagnostics.converged
    truth = [1] if "x" in formula else [1, 2, 3]  # the median of the errors is 1
    assert (np.abs(res.params[0.5] - truth) < 3 * res.bse[0.5]).all()
    ratio = res.bse[0.5] / truth * np.sqrt(400 / len(truth) / (np.pi / 2))  # to a sample median's
    assert ratio.between(0.6, 1.5).all()


def test_collinear_columns_take_turns_under_the_horseshoe():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(250, 12))
    x[:, 1:4] = x[:, :1] + 0.03 * x[:, 1:4]
    data = pd.DataFrame(x).add_prefix("x").assign(y=3 * x[:, 0] + rng.standard_t(4, 250))
    res = quiet_fit(quantreg("y ~ .", data), 0.5, posterior=BRIEF)
    assert res.diagnostics.converged and "converge" not in str(res.departures)


def test_dummies_for_short_groups_are_pointed_out_before_sampling(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"nr": np.arange(320) // 8, "x": rng.normal(size=320)})
    model = quantreg("y ~ x + C(nr)", data.assign(y=data.x + data.nr % 3 + rng.normal(size=320)))
    with pytest.warns(bqrss.BqrssWarning, match=r"with \| nr") as caught:
        res = model.fit(0.5, seed=1)
    assert sum("| nr" in str(each.message) for each in caught) == 1
    assert "scale without C(nr)" in said(res) and "| nr" in said(res) and res.diagnostics.converged
    literal = quiet_fit(model, 0.5, safeguards=False, posterior=LLLS(draws=10))
    assert "scale C(nr)[T.1]" in literal.diagnostics.table.index

    monkeypatch.setattr(emcee.EnsembleSampler, "sample", lambda *_, **__: 1 / 0)
    with pytest.warns(bqrss.BqrssWarning, match=r"with \| nr"), pytest.raises(ZeroDivisionError):
        model.fit(0.5)


def test_a_line_that_lacks_its_intercept_is_told_so():
    w, noise = np.random.default_rng(0).normal(size=(2, 400))
    with pytest.warns(bqrss.CalibrationWarning, match="has no intercept"):
        quantreg("y ~ w - 1", {"w": w, "y": 2 * w + noise}).fit(0.9, seed=1)
