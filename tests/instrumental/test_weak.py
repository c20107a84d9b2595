"""Intervals that hold however weak the instruments are, and what is unbounded or withheld."""

import io

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import BqrssError, BqrssWarning
from bqrss._instrumental import trial
from bqrss._instrumental.source import Structural
from bqrss._instrumental.system import System
from support import instruments
from support.designs import instrumented
from support.helpers import DATA, quiet_fit, said
from support.peers import exact_fit

INFINITE = [-np.inf, np.inf]


@pytest.fixture(scope="module")
def one_sided():
    """The first level is withheld, and at the second the effect is unbounded."""
    with pytest.warns(BqrssWarning) as caught:
        res = instruments.one_sided(0).model().fit([0.001, 0.05, 0.5, 0.95], seed=1)
    withheld, unbounded = (str(each.message) for each in caught)
    assert "tau = 0.001 are withheld, since too few rows" in withheld
    assert "do not bound d at tau = 0.05." in unbounded
    return res


def test_the_robust_interval_is_that_of_a_grid_of_exact_regressions():
    sample, effects = instruments.continuous(1, 0.2), np.linspace(0.7, 1.7, 101)
    data, res = sample.data, quiet_fit(sample.model(), 0.5).full
    x = np.column_stack([np.ones(len(data)), data.x])
    z = data.z0 - x @ np.linalg.lstsq(x, data.z0, rcond=None)[0]

    def deviate(effect):
        left = (data.y - effect * data.d).to_numpy()
        return z @ np.sign(left - x @ exact_fit(x, left, 0.5)) / np.linalg.norm(z)

    accepted = effects[np.abs([deviate(each) for each in effects]) < 1.96]
    robust, usual = (res.conf_int(robust=each).loc["d"].to_numpy() for each in (True, False))
    np.testing.assert_allclose(robust, accepted[[0, -1]], atol=0.1 * np.ptp(accepted))
    assert usual[0] - 1e-12 <= robust[0] and robust[1] <= usual[1] + 1e-12  # one end is shared


@pytest.mark.parametrize(("count", "strength"), [(1, 0.0), (3, 5.0), (7, 200.0)])
def test_the_conditional_test_has_the_distribution_of_its_statistic(count, strength):
    rng = np.random.default_rng(0)
    used, surplus = rng.chisquare([[1], [count]], (2, 200_000))

    def ratio(k, j):  # as Moreira writes it
        return (k + j - strength + np.sqrt((k + j + strength) ** 2 - 4 * j * strength)) / 2

    deviate, _ = trial.likelihood_ratio(3.0, 4.0, count, strength)
    share = np.mean(ratio(used, surplus) > ratio(3.0, 4.0))
    assert 2 * stats.norm.sf(deviate) == pytest.approx(share, abs=0.004)


def misses(samples, tau):
    """Count the samples in which d's interval misses, widened and by the normal approximation."""
    found = np.zeros(2, int)
    for sample in samples:
        source = Structural(System.of(sample.model()._design), 1)
        j = np.flatnonzero(source.system.instruments.endogenous)[0]
        draws = (source.coefficients(tau) @ source.system.to_own_units.T)[:, j]
        limits, error = source.limits(tau), abs(draws.mean() - sample.truth([tau])["d"][0])
        if not limits.withheld:
            sd = np.inf if limits.unbounded[j] else draws.std()
            found += error > 1.96 * np.array([sd, source.normal(tau)[1][:, j].std()])
    return found


@pytest.mark.slow
def test_many_weak_instruments_cover_where_the_normal_approximation_does_not():
    widened, normal = misses((instruments.continuous(k, 0.15, 8, 400) for k in range(30)), 0.5)
    assert widened <= 3 < 8 <= normal


def test_the_bias_of_many_short_groups_is_allowed_for(monkeypatch):
    system = System.of(instruments.grouped(0, False, 0.6, 100).model()._design)
    drift = system.drift(0.05)[-1]
    assert drift > Structural(system, 1).normal(0.05)[1][:, -1].std()  # towards the median's effect

    def variance():
        return (Structural(system, 1).coefficients(0.05) @ system.to_own_units[-1]).var()

    with_bias = variance()
    monkeypatch.setattr(System, "drift", lambda *_: 0.0)
    assert with_bias - variance() == pytest.approx(drift**2, rel=0.1)


@pytest.mark.parametrize(
    "sample",
    [
        instruments.continuous(0, 1, 1, 2000),
        instruments.continuous(0, 1, 8, 2000),
        instruments.two_columns(0, 1, 2000),
    ],
    ids=["one", "eight instruments", "two columns"],
)
def test_strong_instruments_cost_little_width(sample):
    res = quiet_fit(sample.model(), [0.25, 0.5, 0.75]).full
    normal = np.transpose(
        [res._fit.posterior.source.normal(tau)[1].std(axis=0) for tau in res.taus]
    )
    ratios = (res.bse / normal).mean(axis=1)
    assert ratios.between(1, 1.25).all()


def test_no_instrument_bounds_neither_the_effect_nor_the_controls_that_follow_it():
    res = quiet_fit(instruments.continuous(0, 0).model(), [0.25, 0.5]).full
    assert np.isinf(res.bse).all(axis=None) and (res.pvalues == 1).all(axis=None)
    assert res.conf_int(robust=True)[0.5].to_numpy().tolist() == [INFINITE]
    assert (res.heterogeneity().prob == 1).all()


def test_two_columns_that_the_instruments_cannot_tell_apart_are_unbounded():
    res = quiet_fit(instruments.two_columns(0, 0).model(), 0.5).full
    assert res.conf_int().loc[["d", "d2"]].to_numpy().tolist() == [INFINITE] * 2
    strong = quiet_fit(instruments.two_columns(0, 1).model(), 0.5).full
    robust = strong.conf_int(robust=True)
    np.testing.assert_allclose(
        robust, strong.conf_int().loc[["d", "d2"]], atol=0.25 * np.diff(robust).min()
    )


def test_one_sided_take_up_bounds_the_controls_and_one_side_of_the_effect(one_sided):
    assert one_sided.first_stage.F.item() > 900
    lower, upper = one_sided.conf_int(robust=True)[0.05].loc["d"]
    assert lower == -np.inf and 1 < upper < 3
    assert (one_sided.bse.loc[["Intercept", "x"], 0.05].between(0.03, 0.1)).all()
    assert (one_sided.conf_int().loc["d", [(0.5, "lower"), (0.95, "lower")]] > 0.5).all()


def test_every_question_agrees_that_an_effect_is_unbounded(one_sided):
    res, estimate = one_sided.full, one_sided.params.loc["d", 0.05]
    level = res.at(0.05)
    rows = [
        one_sided.tidy().query("tau == 0.05 and name == 'd'"),
        res.t_test("d").query("tau == 0.05"),
        res.marginal_effects("d").query("tau == 0.05"),
    ]
    for row in rows:
        values = row[["coef", "sd", "lower", "upper"]].to_numpy()
        np.testing.assert_allclose(values, [[estimate, np.inf, *INFINITE]])
    for ends in (
        res.conf_int(0.5).loc["d", 0.05],
        res.conf_int(hpd=True).loc["d", 0.05],
        res.conf_int(simultaneous=True).loc["d", 0.05],
        res.difference(0.05, 0.5).loc["d", ["lower", "upper"]],
        level.t_test("d + x").conf_int()[0],
    ):
        assert list(ends) == INFINITE
    assert (
        res.pvalues.loc["d", 0.05] == level.wald_test("d").pvalue == level.t_test("d").pvalue == 1
    )
    assert level.t_test("d").effect == estimate
    assert level.cov_params().loc["d", "d"] == np.inf and np.isinf(res.coef_draws(0.05).d).all()
    bands = res.predict_bands({"x": [0, 0], "d": [0, 1]})[0.05].to_numpy()
    assert np.isfinite(bands[0]).all() and list(bands[1]) == INFINITE
    assert np.isnan(res.posterior.quantiles(0.05, [0])).all()
    with pytest.raises(BqrssError, match="a line that the data bound"):
        res.tree(0.05)


def test_a_withheld_level_has_no_numbers(one_sided):
    res = one_sided.full
    for frame in (one_sided.params, one_sided.vi, res.params, res.bse, res.pvalues, res.predict()):
        assert frame[0.001].isna().all() and frame[0.5].notna().all()
    assert res.conf_int(robust=True)[0.001].isna().all(axis=None)
    assert np.isnan(res.wald_test("d").pvalue[0.001]) and np.isnan(res.calibration.share[0.001])
    assert res.calibration.calibrated.isna().tolist() == [True, False, False, False]
    assert one_sided.t_test("x").left_out[0] == ()
    assert one_sided.common_subset().selected.loc["x"].all()
    assert "no estimates at tau = 0.001, since too few rows" in " ".join(str(res.methods()).split())


def test_tests_over_the_levels_rest_on_those_that_are_bounded(one_sided):
    ours, bounded = one_sided.full, one_sided.decide([0.5, 0.95]).full
    pd.testing.assert_frame_equal(*(each.wald_test("d", jointly=True) for each in (ours, bounded)))
    assert ours.heterogeneity().prob["d"] == bounded.heterogeneity().prob["d"] < 1


def test_tables_plots_and_files_show_both(one_sided, tmp_path):
    table = one_sided.full.table(stars=True)
    assert "[-inf, inf]" in table.as_text() and r"$[-\infty, \infty]$" in table.as_latex()
    summary = one_sided.summary()
    for each in (table, summary):
        for text in (each.as_text(), each.as_html(), each.as_latex(), each.as_csv()):
            assert "nan" not in text.lower() and "e+1" not in text
    table.save(tmp_path / "table.xlsx")
    sheet = openpyxl.load_workbook(io.BytesIO((tmp_path / "table.xlsx").read_bytes())).active
    assert {"-inf", "inf"} <= {cell.value for cell in sheet["C"]}
    one_sided.save(tmp_path / "fit.bqrss")
    assert said(bqrss.load(tmp_path / "fit.bqrss")) == said(one_sided)
    plot = one_sided.plot
    for figure, edge in (
        (plot.coefficients("d", simultaneous=True), "get_ylim"),
        (plot.effects("d"), "get_ylim"),
        (plot.forest("d"), "get_xlim"),
    ):
        assert np.abs(getattr(figure.axes[0], edge)()).max() < 2
        assert any(line.get_linestyle() == ":" for line in figure.axes[0].lines)
    assert plot.importance().axes and plot.loss(0.05).axes
    plt.close("all")


def test_clustered_fixed_effects_withhold_the_extremes_and_warn_of_nothing_else():
    with pytest.warns(BqrssWarning, match="tau = 0.01 are withheld.*need 42") as caught:
        res = instruments.grouped(0).model().fit([0.01, 0.05, 0.5], seed=1).full
    assert len(caught) == 1
    assert "40 clusters" in said(res)
    assert res.params[0.01].isna().all() and (res.pvalues.loc["d", [0.05, 0.5]] < 0.01).all()
    # One cluster carries the intercept, whose 25 rows give a median an sd of 0.25.
    assert res.bse.loc["Intercept", 0.5] > 0.2


def test_no_warning_names_the_hidden_dummies_of_the_clusters():
    res = quiet_fit(instruments.grouped(0, cluster="g").model(), 0.5)
    assert "40 clusters" in said(res) and "alone carries" not in said(res)


def test_equations_far_from_any_solution_cost_only_their_own_level():
    data = instrumented("0/1", False, 0.3, 0, rows=3000)
    data["y"] += 20 * data.z1
    res = quiet_fit(bqrss.quantreg("y ~ [d ~ z1]", data), [0.5, 0.9])
    assert res.params[0.9].isna().all() and res.params[0.5].notna().all()
    assert "tau = 0.9 are withheld, since the data reject every line" in said(res)


def test_a_level_without_a_solution_is_withheld_and_the_others_are_not():
    data = instruments.one_sided(0).data
    data["y"] += 20 * data.z * (data.y - data.x - data.d > 1)  # it lifts the upper half alone
    with pytest.warns(BqrssWarning, match="tau = 0.97 are withheld, since the data reject every"):
        res = bqrss.quantreg("y ~ x + [d ~ z]", data).fit([0.45, 0.97], seed=1)
    assert res.params[0.97].isna().all() and res.params[0.45].notna().all()


def test_a_line_along_a_mass_is_withheld_and_one_across_it_warns():
    data = instruments.one_sided(0).data
    data["y"] = (data.y - 0.5).clip(lower=0)
    with pytest.warns(BqrssWarning) as caught:
        res = bqrss.quantreg("y ~ x + [d ~ z]", data).fit([0.1, 0.75], seed=1)
    texts = " ".join(str(each.message) for each in caught)
    assert "tau = 0.1 are withheld, since the line runs along a mass" in texts
    assert "At tau = 0.75 the line crosses 0," in texts
    assert res.params[0.1].isna().all() and res.params[0.75].notna().all()


def test_a_rare_level_is_unbounded_where_none_of_its_rows_lies_beyond():
    data = instruments.continuous(0, 1).data.assign(rare=np.arange(1000) < 8)
    res = quiet_fit(bqrss.quantreg("y ~ x + rare + [d ~ z0]", data), [0.02, 0.5]).full
    assert np.isinf(res.bse).stack().loc[lambda each: each].index.tolist() == [("rare", 0.02)]


def test_a_fit_of_withheld_levels_alone_still_prints():
    res = quiet_fit(instruments.continuous(0, 1, rows=100).model(), [0.01, 0.99])
    assert said(res).count("Withheld, since") == 2 and "withheld" in str(res.table())


def test_a_file_of_an_earlier_version_keeps_its_intervals_until_it_is_decided_anew():
    saved = bqrss.load(DATA / "format_5_instruments.bqrss")
    assert "earlier version" in said(saved) and "widened" not in said(saved)
    anew = saved.decide(saved.taus)
    assert "earlier version" not in said(anew) and "widened" in said(anew)
    pd.testing.assert_frame_equal(anew.full.params, saved.full.params)
    assert (anew.full.bse > saved.full.bse).all(axis=None)
