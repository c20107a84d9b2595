import emcee
import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from support.helpers import least_squares_fit, said


def test_dummies_for_short_groups_are_pointed_out_before_sampling(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"nr": np.arange(320) // 8, "x": rng.normal(size=320)})
    model = quantreg("y ~ x + C(nr)", data.assign(y=data.x + data.nr % 3 + rng.normal(size=320)))
    with pytest.warns(bqrss.BqrssWarning, match=r"with \| nr") as caught:
        res = model.fit(0.5, seed=1)
    assert sum("| nr" in str(each.message) for each in caught) == 1
    assert "| nr" in said(res) and res.diagnostics.converged

    monkeypatch.setattr(emcee.EnsembleSampler, "sample", lambda *_, **__: 1 / 0)
    with pytest.warns(bqrss.BqrssWarning, match=r"with \| nr"), pytest.raises(ZeroDivisionError):
        model.fit(0.5)


def test_a_line_that_lacks_its_intercept_is_told_so():
    w, noise = np.random.default_rng(0).normal(size=(2, 400))
    with pytest.warns(bqrss.CalibrationWarning, match="has no intercept"):
        quantreg("y ~ w - 1", {"w": w, "y": 2 * w + noise}).fit(0.9, seed=1)


def test_a_close_selection_by_the_papers_rule_is_noted(res):
    res = res.model.fit(0.5, posterior=res.posterior, safeguards=False, anchor="linear")
    prob = res.candidates(0.5).set_index("terms").prob[[("g", "x")]].item()
    assert "close call" in str(res.decide(0.5, eps=prob - 0.001).summary())
    assert "close call" not in str(res.decide(0.5, eps=prob / 2).summary())


def test_a_large_share_of_dropped_rows_is_warned_of_before_sampling(data, monkeypatch):
    def with_gaps(count):
        return data.assign(z=data.z.mask(data.index < count), x=data.x.mask(data.index == 0))

    assert "were dropped" not in said(least_squares_fit(quantreg("y ~ x + z", with_gaps(48))))
    assert "were dropped" in said(least_squares_fit(quantreg("y ~ x + z", with_gaps(49))))
    monkeypatch.setattr(emcee.EnsembleSampler, "sample", lambda *_, **__: 1 / 0)
    gaps, words = with_gaps(120), r"120 of the 240 rows \(50%\).* z \(120\), x \(1\)"
    for model, posterior in (
        (quantreg("y ~ x + z", gaps), None),
        (quantreg("y ~ x", gaps), LLLS(scale="z")),
        (bqrss.BayesQuantReg(gaps.y, gaps[["x", "z"]]), None),
    ):
        with pytest.warns(bqrss.BqrssWarning, match=words), pytest.raises(ZeroDivisionError):
            model.fit(0.5, posterior=posterior)
