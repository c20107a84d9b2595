"""More columns than rows, from the formula to the tables."""

import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import LLLS, Draws, quantreg
from bqrss._design.formula import syntax
from bqrss._models import planning
from support.helpers import quiet_fit, said
from support.wide_cases import SHIFTING, synthetic

pytestmark = pytest.mark.slow  # the wide sampler has a kernel of its own to compile
QUICK = {"draws": 200, "chains": 2}


@pytest.fixture(scope="module")
def model():
    return quantreg("y ~ .", synthetic(150, 300))


@pytest.fixture(scope="module")
def res(model):
    return quiet_fit(model, [0.5, 0.95])


def error(predicted, new, tau):
    truth = new[SHIFTING].sum(axis=1) + 0.7 * stats.norm.ppf(tau) * new.x1
    return np.sqrt(np.mean((predicted - truth) ** 2))


def test_the_shifting_columns_are_selected_and_the_spreading_one_in_the_tail(res):
    assert set(res.family(0.5).terms[0]) == set(SHIFTING)
    assert set(res.family(0.95).terms[0]) == {*SHIFTING, "x1"}
    assert res.diagnostics.converged and not res.exact.any()
    assert (res.vi.loc[SHIFTING] == 1).all(axis=None) and res.vi.median().max() < 0.05
    assert set(res.common_subset().selected.all(axis=1).loc[lambda s: s].index) == {
        "Intercept", "x1", *SHIFTING
    }  # fmt: skip


def test_every_rows_quantile_has_converged(res):
    for values in res.posterior.quantiles(0.95).reshape(2, 2, 500, -1):  # each prior's chains
        between, within = values.mean(axis=1).var(axis=0, ddof=1), values.var(axis=1).mean(axis=0)
        assert np.sqrt(1 + between / within).max() < 1.02


def test_all_terms_predict_by_the_posteriors_own_line(res, model):
    new = synthetic(500, 300, seed=1)
    for tau in res.taus:
        line = model.exog @ res.full.shrunk_params[tau]
        np.testing.assert_allclose(line, res.posterior.quantiles(tau).mean(axis=0), atol=1e-8)
        np.testing.assert_allclose(line, res.full.fittedvalues[tau], atol=1e-8)
        assert error(res.full.predict(new)[tau], new, tau) < 0.15


@pytest.mark.parametrize("linear", [True, False])
def test_no_useless_column_looks_certain(linear, monkeypatch):
    if not linear:
        plan = planning.of_llls
        monkeypatch.setattr(
            planning, "of_llls", lambda *a: replace(plan(*a), linear_quantiles=False)
        )
    data = synthetic(200, 80)
    data["y"] += 0.2 * np.exp(data.x40) * np.random.default_rng(0).normal(size=200)
    model = LLLS(prior="horseshoe", link="log", **QUICK)
    res = quiet_fit(quantreg("y ~ .", data), 0.95, posterior=model)
    tidy = res.tidy().set_index("name").drop(["Intercept", "x1", "x40", *SHIFTING])
    assert (((tidy.full_lower > 0) | (tidy.full_upper < 0)).sum() <= 1) == linear


def test_imported_quantiles_get_a_line_that_predicts(res, model):
    draws = Draws.from_quantiles({0.5: res.posterior.quantiles(0.5)})
    imported, new = quiet_fit(model, posterior=draws).full, synthetic(500, 300, seed=1)
    own = error(res.full.predict(new)[0.5], new, 0.5)
    assert error(imported.predict(new)[0.5], new, 0.5) < 1.1 * own
    least_norm = np.linalg.pinv(model.exog) @ res.full.fittedvalues[0.5]
    assert error(least_norm[0] + new.iloc[:, 1:] @ least_norm[1:], new, 0.5) > 5 * own


def test_tables_and_plots_list_what_matters_and_count_the_rest(res):
    assert len(res.tidy()) == 2 * 301
    for each in (res, res.full):
        for text in (str(each.summary()), str(each.table())):
            assert len(text.splitlines()) < 120 and all(f"{name} " in text for name in SHIFTING)
    listed = sum(line.startswith(("x", "Intercept")) for line in str(res.table()).splitlines())
    assert f"Columns not listed: {301 - listed}." in str(res.table())
    assert "x200 " in str(res.project("x200").table())
    titles = [axis.get_title() for axis in res.plot.coefficients().axes]
    assert len(titles) == 12 and {"x1", *SHIFTING} <= set(titles)
    assert res.plot.importance().axes[0].get_title() == "30 of 300 terms"
    assert all(plot().axes for plot in (res.plot.qq, res.plot.h_evidence, res.plot.trace))


def test_a_fit_is_saved_small_and_can_be_repeated(res, model, tmp_path):
    res.save(tmp_path / "wide.bqrss")
    again = bqrss.load(tmp_path / "wide.bqrss")
    with zipfile.ZipFile(tmp_path / "wide.bqrss") as file:
        undeflated = sum(each.file_size for each in file.infolist())
    size = (tmp_path / "wide.bqrss").stat().st_size
    assert size < min(undeflated - 4e6, 35e6)  # the horseshoe's zeros take next to no room
    assert said(again) == said(res)
    pd.testing.assert_frame_equal(again.decide(0.1).tidy(), res.decide(0.1).tidy())
    pd.testing.assert_frame_equal(model.fit(**res.options).tidy(), res.tidy())


def test_with_three_rows_a_column_the_flat_chains_do_not_blur_the_selection():
    res = quiet_fit(quantreg("y ~ .", synthetic(400, 100)), [0.5, 0.9])
    assert res.options["posterior"].prior == "separate" and res.diagnostics.converged
    assert set(res.family(0.5).terms[0]) == set(SHIFTING)
    assert set(res.family(0.9).terms[0]) == {*SHIFTING, "x1"}
    assert res.full.bse.loc["x50", 0.5] > 0.005


def test_repeated_rows_do_not_make_the_later_columns_aliased():
    data = synthetic(40, 90).assign(twin=lambda d: -2 * d.x80)
    assert len(quantreg("y ~ .", pd.concat([data, data[:5]])).exog.columns) == 91


def test_weights_count_as_repeated_rows():
    data = synthetic(150, 200).assign(w=1 + (np.arange(150) % 4 == 0))
    weighted = quiet_fit(quantreg("y ~ .", data, weights="w"), 0.75).full
    repeated = quiet_fit(quantreg("y ~ . - w", data.loc[data.index.repeat(data.w)]), 0.75).full
    gap = (weighted.params - repeated.params).abs() / repeated.bse
    assert gap.loc[SHIFTING].max(axis=None) < 0.6


@pytest.mark.parametrize("engine", ["formulaic", "patsy"])
def test_brackets_around_runs_of_names_change_no_column(engine, monkeypatch):
    data = synthetic(30, 250)
    names = list(data.columns[1:])
    text = f"y ~ x9:x7 + {' + '.join(names[:130])} - x3 + {' + '.join(names[130:])}:x1 - 1"
    assert syntax.in_runs(text).count("(") == 2
    bracketed = quantreg(text, data, engine=engine).exog
    monkeypatch.setattr(syntax, "in_runs", str)
    pd.testing.assert_frame_equal(bracketed, quantreg(text, data, engine=engine).exog)


def test_past_2000_columns_other_samplers_are_refused_at_once():
    x = np.random.default_rng(0).normal(size=(10, 2001))
    model = bqrss.BayesQuantReg(x[:, 0] + x[:, 1], x)
    with pytest.raises(ValueError, match="needs the horseshoe"):
        model.fit(safeguards=False)
    with pytest.raises(ValueError, match="at most 2,000 columns"):
        model.fit(posterior=bqrss.AsymmetricLaplace())


def test_marginal_effects_of_plain_columns_are_their_slopes(res):
    found = res.full.marginal_effects().query("tau == 0.5")
    np.testing.assert_allclose(found.coef, res.full.params[0.5][1:], atol=1e-12)
    assert len(res.plot.effects().axes) == 12


def test_dummies_in_place_of_an_intercept_carry_the_quantiles_shift():
    data = synthetic(120, 150).assign(g=np.arange(120) % 2)
    res = quiet_fit(quantreg("y ~ 0 + C(g) + . - g", data), 0.9, posterior=LLLS(**QUICK))
    np.testing.assert_allclose(
        res.full.fittedvalues[0.9], res.posterior.quantiles(0.9).mean(axis=0)
    )


def test_flat_chains_without_a_warm_up_still_find_the_spread():
    res = quiet_fit(quantreg("y ~ .", synthetic(300, 70)), 0.9, posterior=LLLS(warmup=0, **QUICK))
    assert res.full.coef_draws(0.9)["x1"][-100:].mean() > 0.5


def test_one_wild_response_moves_nothing():
    data = synthetic(100, 120)
    data.loc[3, "y"] = 1e6
    res = quiet_fit(quantreg("y ~ .", data), 0.5, posterior=LLLS(**QUICK))
    assert set(res.family(0.5).terms[0]) == set(SHIFTING)
    np.testing.assert_allclose(res.params.loc[SHIFTING, 0.5], 1, atol=0.15)


def test_fewer_draws_are_kept_of_very_many_columns(model, res, monkeypatch):
    monkeypatch.setattr("bqrss._sampler.run._MOST_KEPT", 300 * 602)
    fewer = quiet_fit(model, [0.5, 0.95])
    assert fewer.diagnostics.draws == 1200 and "1,200 draws are kept" in said(fewer)
    assert fewer.selected.equals(res.selected) and "draws are kept" not in said(res)
