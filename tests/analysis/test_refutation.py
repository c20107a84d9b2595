import numpy as np
import pandas as pd
import pytest

from bqrss import quantreg
from bqrss._analysis import refutation
from support.helpers import quiet_fit, said


def leaves(seed):
    mixing = [[0.7, 0.7, 0.9], [0.2, -0.2, 0], [0, 0, 0.6]]  # like sizes of leaves, and their logs
    logs = np.random.default_rng(seed).normal(size=(140, 3)) @ mixing
    model = quantreg("y ~ .", pd.DataFrame(np.hstack([logs, np.exp(logs)]), columns=list("abcABy")))
    return quiet_fit(model, [0.75, 0.95])


@pytest.mark.parametrize("seed", [0, 3])
def test_far_out_rows_excuse_no_poor_subset(seed):
    res = leaves(seed)
    assert (res.calibration.check_loss / res.full.calibration.check_loss).max() < 1.5


def test_a_subset_that_the_data_refute_is_not_selected(monkeypatch):
    # The poor subsets have probabilities near 0.05, so that eps would leave it to the draws.
    alone = {0.75: 0.029, 0.95: 0.03}  # with one eps for each, the levels are selected alone
    res = leaves(3).decide([0.75, 0.95], eps=alone)
    assert "left out of the family" in said(res)
    assert (res.candidates(0.95).eval("prob >= 0.03 and not acceptable")).any()
    monkeypatch.setattr(refutation, "judge", lambda *_: lambda _: False)
    plain = res.decide([0.75, 0.95], eps=alone)
    assert (plain.calibration.check_loss / plain.full.calibration.check_loss).max() > 1.8


def test_the_beam_goes_on_past_subsets_that_are_refuted(monkeypatch):
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 17))).add_prefix("x")
    res = quiet_fit(quantreg("y ~ .", x.eval("y = 3 * x0 + x16").drop(columns="x16")), 0.5)
    monkeypatch.setattr("bqrss._decision.search.MOST_TERMS", 0)
    monkeypatch.setattr(refutation, "judge", lambda *_: lambda columns: columns.sum() < 15)
    assert res.decide(0.5).selected.sum().item() == 15
