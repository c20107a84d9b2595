import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError, BqrssWarning
from bqrss._design.formula import inverse
from bqrss._questions.validation import folds_of
from support.designs import two_way_panel
from support.helpers import BRIEF, frame, quiet_fit

pytestmark = pytest.mark.slow
TAUS = [0.25, 0.75]


def test_it_equals_a_loop_on_the_responses_own_scale():
    data = frame(300).assign(fold=np.arange(300) % 3, w=np.arange(300) % 2 + 1)
    data.loc[5, "z"] = np.nan
    formula, used = "np.log(y + 1) ~ s(x) + z + g", data.dropna()
    found = bqrss.quantreg(formula, data, weights="w").cross_validate(
        TAUS, folds="fold", seed=4, eps=0.2
    )
    fits = {
        k: quiet_fit(
            bqrss.quantreg(formula, used[used.fold != k], weights="w"), TAUS, seed=4, eps=0.2
        )
        for k in range(3)
    }
    for kind, view in (("", lambda res: res.full), ("subset_", lambda res: res)):
        logs = pd.concat(view(res).predict(used[used.fold == k]) for k, res in fits.items())
        residuals = np.expm1(logs).rsub(used.y, axis=0).loc[used.index.repeat(used.w)]
        losses = residuals * (np.array(TAUS) - (residuals < 0))
        np.testing.assert_allclose(found[f"{kind}check_loss"], losses.mean())
        np.testing.assert_allclose(found[f"{kind}se"], losses.sem(ddof=0))
        np.testing.assert_allclose(found[f"{kind}coverage"], (residuals <= 0).mean())
    assert (found.nobs.tolist(), found.scale.tolist()) == ([299] * 2, ["y"] * 2)


def test_it_prefers_the_true_formula():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 3, 400), "z": rng.normal(size=400)})
    data["y"] = np.exp(data.x + 0.3 * rng.normal(size=400))
    losses = {
        formula: bqrss.quantreg(formula, data)
        .cross_validate(TAUS, folds=3, seed=1, posterior=bqrss.LLLS(**BRIEF))
        .check_loss.sum()
        for formula in ("np.log(y) ~ x", "y ~ x", "np.log(y) ~ z")
    }
    assert sorted(losses, key=losses.get) == list(losses)


def test_arrays_give_what_the_formula_gives(data):
    model = bqrss.quantreg("y ~ x + z", data)
    ours, theirs = (
        each.cross_validate(0.5, folds=2, seed=1)
        for each in (model, bqrss.BayesQuantReg(model.endog, model.exog))
    )
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize(
    ("code", "within"),
    [
        ("np.log(y)", "y"),
        ("I(100 * np.log10(1 + y) - 2)", "y"),
        ("np.sqrt(y / 1000)", "y"),
        ("I(y ** (1 / 3))", "y"),
        ("np.arcsinh(y)", "y"),
        ("np.log(y / z)", "y / z"),
        ("I(1 / y)", "1 / y"),
        ("I(-2 * y)", "-2 * y"),
        ("I(3 - y)", "3 - y"),
    ],
)
def test_only_increasing_operations_are_undone(code, within):
    names = {"np": np, "I": lambda v: v, "y": np.array([0.5, 2, 30]), "z": np.array([3, 1, 2])}
    undo, left = inverse.of(code)
    assert left == within
    np.testing.assert_allclose(undo(eval(code, names)), eval(within, names))


def folds(formula, **design):
    data = two_way_panel(0)
    return data, folds_of(bqrss.quantreg(formula, data, **design)._design, data, 5, 0)


@pytest.mark.parametrize(
    ("formula", "design", "whole"),
    [
        ("y ~ x", {"cluster": "firm"}, ["firm"]),
        ("y ~ x | year", {"cluster": "firm"}, ["firm"]),
        ("y ~ x + (1|firm)", {}, ["firm"]),
        ("y ~ x | firm", {"time": "year"}, ["year"]),
        ("y ~ x", {"cluster": ["firm", "year"]}, ["firm", "year"]),
    ],
)
def test_no_fold_is_fitted_to_a_unit_that_it_holds_out(formula, design, whole):
    data, found = folds(formula, **design)
    for k in range(5):
        held, fitted = data[found.held_out(k)], data[found.fitted(k)]
        assert len(held) >= 48
        assert not any(held[name].isin(fitted[name]).any() for name in whole)
        assert "time" not in design or np.ptp(held.year) == 5


def test_fixed_groups_are_split_and_that_is_said():
    with pytest.warns(BqrssWarning, match="from within the groups"):
        data, found = folds("y ~ x | firm", cluster="firm")
    assert (pd.crosstab(data.firm, found.first) == 6).all(axis=None)


def test_clusters_widen_the_standard_error():
    data = two_way_panel(0, shared=0.0)
    data["y"] *= 1 + data.firm % 5
    plain, clustered = (
        bqrss.quantreg("y ~ x", data, cluster=cluster).cross_validate(
            0.5, folds=data.firm % 2, seed=1
        )
        for cluster in (None, "firm")
    )
    assert clustered.se.item() > 2 * plain.se.item()


def test_a_level_that_one_row_has_is_not_scored(data):
    data.loc[7, "g"] = "d"
    with pytest.warns(BqrssWarning, match="1 of the 240 held-out rows"):
        found = bqrss.quantreg("y ~ x + g", data).cross_validate(0.5, folds=2, seed=1)
    assert found.nobs.item() == 239


def test_a_response_that_cannot_be_undone_is_named(data):
    with pytest.warns(BqrssWarning, match="on the scale of 1 / y"):
        bqrss.quantreg("I(1 / y) ~ x", data).cross_validate(0.5, folds=2, seed=1)


def test_progress_counts_the_folds(data, capsys):
    bqrss.quantreg("y ~ x", data).cross_validate(0.5, folds=2, seed=1, progress=True)
    assert "folds" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"folds": 1}, "at least 2"),
        ({"folds": 500}, "240 rows"),
        ({"folds": "fold"}, "names no column"),
        ({"folds": np.zeros(240)}, "one of 2 to"),
        ({"epz": 0.1}, "Did you mean 'eps'"),
        ({"posterior": bqrss.Draws.from_location_scale(np.ones((50, 240)), 1.0)}, "every row"),
    ],
)
def test_bad_input_is_refused_before_sampling(data, arguments, message, no_sampling):
    with pytest.raises(BqrssError, match=message):
        bqrss.quantreg("y ~ x", data).cross_validate(0.5, **arguments)
