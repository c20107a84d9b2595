"""The shortcuts for the dummies of many groups, against the dense arithmetic."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss._design.dummies import Dummies, condensed
from bqrss._instrumental.source import Structural
from bqrss._instrumental.system import System
from bqrss._shared.numeric import gram
from support import instruments
from support.helpers import quiet_fit, said


def panel(groups):
    data = instruments.grouped(0, groups=groups).data
    rng = np.random.default_rng(0)
    return data.assign(t=data.index % 25, w=rng.uniform(0.5, 2, len(data)), v=rng.random(len(data)))


def columns(rng, first):
    """An intercept, a rare 0/1 column, 60 dummies or those but the first, and a large column."""
    own = np.eye(60)[rng.permutation(600) % 60][:, first:]
    return np.column_stack([np.ones(600), rng.random(600) < 0.05, own, rng.normal(50, 1, 600)])


@pytest.mark.parametrize("first", [0, 1])
def test_condensed_rows_have_the_same_sums_of_products(first):
    rng = np.random.default_rng(first)
    x, weights = columns(rng, first), rng.uniform(0.1, 3, 600)
    assert Dummies.of(x).places == slice(2, 62 - first)
    rows, sizes = condensed(x, weights)
    assert len(rows) < 70
    np.testing.assert_allclose(gram(rows, sizes), gram(x, weights), rtol=1e-10, atol=1e-9)


@pytest.mark.parametrize("value", [1.0, 0.5])
def test_columns_that_overlap_or_hold_other_values_are_no_dummies(value):
    x = columns(np.random.default_rng(0), 1)
    x[np.argmax(x[:, 29]), 30] = value
    assert Dummies.of(x) is None


@pytest.mark.parametrize("design", [{}, {"time": "t"}, {"cluster": "t", "sampling_weights": "w"}])
def test_the_shortcuts_change_no_result(design, monkeypatch):
    def fit():
        model = bqrss.quantreg("y ~ x + v | g | d ~ z", panel(56), **design)
        return quiet_fit(model, 0.3)

    quick = fit()
    monkeypatch.setattr(Dummies, "of", lambda x: None)
    monkeypatch.setattr(Structural, "line", lambda *_: None)
    slow = fit()
    for name in ("params", "first_stage", "instrument_tests"):
        pd.testing.assert_frame_equal(getattr(quick, name), getattr(slow, name), atol=1e-7)
    np.testing.assert_allclose(quick.conf_int(robust=True), slow.conf_int(robust=True))
    ratios = quick.full.bse / slow.full.bse
    np.testing.assert_allclose(ratios, 1, atol=0.12)
    assert ratios.mean().item() == pytest.approx(1, abs=0.02)


def test_the_equations_of_many_groups_hold_no_dense_copy_of_the_dummies():
    data = pd.concat([panel(100)] * 4, ignore_index=True)
    data["y"] += np.random.default_rng(1).normal(size=len(data))
    design = bqrss.quantreg("y ~ x | g | d ~ z", data)._design
    System.of(bqrss.quantreg("y ~ x | g | d ~ z", panel(56))._design).solution(0.5)  # imports
    system = System.of(design)
    tracemalloc.start()
    system.solution(0.5)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < design.matrix.x.nbytes
    assert system.rows.x.size <= 4 * len(data) and system.z.size <= 4 * len(data)


def test_a_file_of_many_groups_gives_further_levels(tmp_path):
    res = quiet_fit(instruments.grouped(0, groups=56).model(), 0.5)
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(res)
    pd.testing.assert_frame_equal(loaded.decide(0.3).bse, res.decide(0.3).bse)
