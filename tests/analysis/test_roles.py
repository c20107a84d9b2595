"""The joint selection: the roles, the subsets that follow from them, and how they are shown."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import Draws, quantreg
from bqrss._analysis import averages, joint, score_tests, selection, summaries
from support.designs import planted_roles
from support.helpers import frame, least_squares_fit, quiet_fit, said

TAUS = [0.05, 0.25, 0.5, 0.75, 0.95]


@pytest.fixture(scope="module")
def planted():
    return quiet_fit(quantreg("y ~ .", planted_roles(1, n=3000)), TAUS)


@pytest.fixture(scope="module")
def smoking():
    """Smoking costs 0.5 at every age and weight, which are far from 0."""
    rng = np.random.default_rng(6)
    data = pd.DataFrame(rng.normal([30, 60, 0], [5, 8, 1], (600, 3)), columns=list("abc"))
    data["m"], data["useless"] = rng.integers(2, size=(2, 600))
    return data.assign(y=0.1 * data.a + 0.05 * data.b - 0.5 * data.m + rng.normal(size=600))


def of_known_posterior(location, scale, sd=0.02, **options):
    """Fit draws whose slopes of a, b and c in the location and in the scale are as given."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (200, 3)), columns=list("abc"))
    x = np.column_stack([np.ones(200), data])
    noise = rng.normal(size=(2, 1000, 4))
    noise = sd * (noise - noise.mean(axis=1, keepdims=True)) / noise.std(axis=1, keepdims=True)
    loc, sigma = ([0, *location] + noise[0]) @ x.T, ([1, *scale] + noise[1] / 2) @ x.T
    model = quantreg("y ~ .", data.assign(y=loc[0] + sigma[0] * rng.normal(size=200)))
    return quiet_fit(model, TAUS, posterior=Draws.from_location_scale(loc, sigma), **options)


def test_the_planted_roles_are_found(planted):
    roles = planted.roles
    assert roles.role[["shift", "spread"]].tolist() == ["shifts", "spreads"]
    assert roles.loc["tail", "shape"] and not roles.loc["tail", "location"]
    assert (roles.role.filter(like="u") == "none").all()
    assert planted.selected.loc["shift"].all()
    assert not planted.selected.filter(like="u", axis=0).any(axis=None)
    assert planted.selected.loc["spread", [0.05, 0.95]].all() and planted.selected.loc["tail", 0.95]


def test_a_change_of_shape_needs_the_score_tests(monkeypatch):
    res = quiet_fit(quantreg("y ~ .", planted_roles(17, "skewed")), 0.95)
    assert res.roles.loc["tail", "shape"] and res.selected.loc["tail", 0.95]
    monkeypatch.setattr(score_tests, "apply_to", lambda _: False)
    assert not res.decide(0.95).selected.loc["tail", 0.95]


def test_nothing_rests_on_which_levels_were_asked_for(planted):
    other = planted.decide([0.33, 0.95])
    pd.testing.assert_frame_equal(other.roles, planted.roles)
    pd.testing.assert_series_equal(other.selected[0.95], planted.selected[0.95])
    pd.testing.assert_series_equal(other.stability[0.95], planted.stability[0.95])


def test_a_term_that_does_not_vary_has_one_answer_at_all_levels(planted):
    constant = planted.roles.query("not spread and not shape").index
    for found in (planted.selected, planted.vi, planted.stability):
        assert (found.loc[constant].nunique(axis=1) == 1).all()
    for tau in TAUS:
        chosen = planted.selected[tau][1:]
        assert set(planted.family(tau).terms[0]) == set(chosen.index[chosen])
    assert planted.common_subset().selected[0.5].equals(planted.selected.any(axis=1))


def test_a_modest_shift_is_in_at_all_levels_where_the_papers_rule_has_it_in_the_middle():
    alone = of_known_posterior([1, 0.075, 0], [0, 0, 0], safeguards=False, anchor="linear")
    assert alone.selected.loc["b"].tolist() == [False, True, True, True, False]
    together = of_known_posterior([1, 0.075, 0], [0, 0, 0])
    assert together.selected.loc["b"].all()
    assert together.roles.equals(alone.roles)  # which are worked out when they are asked for


@pytest.mark.parametrize(("t", "selected"), [(2.0, False), (2.9, True)])
def test_a_shift_enters_by_a_test_at_two_percent(t, selected):
    res = of_known_posterior([1, 0.02 * t, 0], [0, 0, 0])
    assert res.selected.loc["b"].tolist() == [selected] * 5
    if selected:  # another sample's t is this one's, and N(0, 1) more
        expected = stats.norm.cdf(t - stats.norm.isf(0.01))
        assert res.stability.loc["b", 0.5] == pytest.approx(expected, abs=0.02)
        assert not of_known_posterior([1, 0.02 * t, 0], [0, 0, 0], eta=5).selected.loc["b"].any()


def test_a_varying_term_leaves_where_its_effect_crosses_0():
    res = of_known_posterior([1, 0.2 * stats.norm.ppf(0.75), 0], [0, 0.2, 0.2])
    assert res.roles.role.tolist() == ["shifts", "shifts and spreads", "spreads"]
    assert res.selected.loc["b"].tolist() == [True, False, True, True, True]
    assert res.selected.loc["c"].tolist() == [True, True, False, True, True]


@pytest.mark.parametrize(("sd", "role"), [(0.02, "none"), (0.2, "undetermined")])
def test_no_role_is_claimed_only_if_the_data_rule_one_out(sd, role):
    assert of_known_posterior([2, 0, 0], [0, 0, 0], sd).roles.role["c"] == role


def test_equal_slopes_at_all_levels_have_no_spread_from_rounding():
    roles = least_squares_fit(quantreg("y ~ g*x + z", frame())).roles
    assert not roles[["spread", "shape"]].any(axis=None)
    assert roles.location.tolist() == [True, True, False, False]


def test_twins_that_no_test_finds_are_not_both_left_out():
    data = frame().assign(twin=lambda d: d.x + 1e-3 * d.z)
    res = least_squares_fit(quantreg("y ~ x + twin + g", data))
    assert (res.full.pvalues.loc[["x", "twin"]] > 0.05).all(axis=None)
    assert (res.selected.loc[["x", "twin"]].sum() == 1).all()
    assert (res.roles.role[["x", "twin"]] == "undetermined").all()


def test_the_noise_of_many_unshrunk_columns_brings_none_in(monkeypatch):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (200, 30))).add_prefix("x")
    estimate = stats.norm.ppf((np.arange(30) + 0.5) / 30)  # as noise alone gives
    slopes = 0.01 * (estimate + rng.normal(size=(400, 30)))
    draws = Draws.from_location_scale(np.zeros((400, 200)), 1 + slopes @ data.to_numpy().T)
    res = quiet_fit(quantreg("y ~ .", data.assign(y=rng.normal(size=200))), 0.9, posterior=draws)
    assert res.selected[1:].sum().item() <= 1
    monkeypatch.setattr(joint, "_is_noise", lambda *_: False)
    assert res.decide(0.9).selected[1:].sum().item() >= 4


def test_a_heavy_tail_gives_no_role_from_a_few_rows(monkeypatch):
    rng = np.random.default_rng(3)
    data = pd.DataFrame(rng.normal(size=(1000, 4)), columns=list("abcd"))
    data["t"] = rng.integers(2, size=1000)
    res = quiet_fit(quantreg("y ~ .", data.assign(y=0.5 * data.a + rng.standard_t(2, 1000))))
    assert not res.selected[2:].any(axis=None)
    monkeypatch.setattr(selection, "_fixed_levels", lambda _: list(res.taus))
    assert res.decide(0.99).selected[2:].any(axis=None)


def test_a_factor_in_place_of_the_intercept_does_not_get_the_errors_spread():
    roles = least_squares_fit(quantreg("y ~ 0 + g + x", frame())).roles
    assert roles.role.tolist() == ["shifts", "shifts"]


def test_an_exact_fit_gives_no_role_to_rounding():
    roles = quiet_fit(quantreg("y ~ x + z", frame().eval("y = 2 * x")), 0.5).roles
    assert roles.role["x"] == "shifts" and not roles.loc["z", ["location", "spread", "shape"]].any()


def test_a_margin_leaves_a_large_effect_stable():
    res = of_known_posterior([1, 0, 0], [0, 0, 0.4], eta=1)
    assert res.roles.stability["c"] > 0.9 and res.stability.loc["c", 0.95] > 0.95


def test_single_quantiles_have_no_roles():
    model = quantreg("y ~ x", frame())
    draws = Draws.from_quantiles({0.5: model.endog.to_numpy() + np.linspace(-1, 1, 50)[:, None]})
    with pytest.raises(bqrss.BqrssError, match="need draws of a location and a scale"):
        quiet_fit(model, posterior=draws).roles  # noqa: B018


def test_each_summary_is_blind_to_those_before_it():
    taus = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
    typical = stats.gamma(2).ppf(taus)
    weights = summaries.contrasts(taus, typical, typical)
    assert (weights[:, 0] > 0).all() and weights[:, 0].sum() == pytest.approx(1)
    np.testing.assert_allclose(weights[:, 1:].sum(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(typical @ weights[:, 2:], 0, atol=1e-12)
    assert typical @ weights[:, 1] > 0


def test_the_averages_are_those_of_least_squares_without_the_interactions():
    data = frame()
    res = least_squares_fit(quantreg("y ~ g*x", data), 0.5)
    analysis, without = res._fit.analysis, res.project(["g", "x"])
    marks = without.selected[0.5].to_numpy()
    for matrix in (
        averages.for_subset(analysis.basis, analysis.units, marks),
        averages.for_each(analysis.basis, analysis.units),
    ):
        found = res.full.params[0.5].to_numpy() @ matrix
        np.testing.assert_allclose(found[marks][1:], without.params[0.5][marks][1:])


def test_no_coding_changes_the_roles(smoking):
    recoded = smoking.assign(a=smoking.a - 30, b=smoking.b / 8, m=1 - smoking.m)
    first, second = (
        least_squares_fit(quantreg("y ~ m*(a + b)", each)) for each in (smoking, recoded)
    )
    assert first.roles.role.equals(second.roles.role) and first.roles.role["m"] == "shifts"


def test_useless_interactions_give_their_term_no_importance(smoking):
    model = quantreg("y ~ useless*(a + b + m)", smoking)
    assert least_squares_fit(model, 0.5, safeguards=False).vi.loc["useless", 0.5] > 0.85
    res = least_squares_fit(model, 0.5)
    assert res.vi.loc["useless", 0.5] < 0.6 and res.keystones()[0.5] == ("a", "b", "m")


def test_the_summary_and_the_plots_put_like_beside_like(smoking):
    res = least_squares_fit(quantreg("y ~ m*(a + b)", smoking), 0.5)
    own, raw = res.params.loc["m", 0.5], res.full.params.loc["m", 0.5]
    assert abs(own - raw) > 0.3 and not res.selected.loc["m:a", 0.5]
    cells = [line.split() for line in str(res.summary()).splitlines() if line.startswith("m ")][1]
    assert cells[1] == f"{own:.3f}" and cells[8] == f"{own:.3f}a"
    assert "averaged over the interactions" in said(res)
    for figure in (res.plot.coefficients("m"), res.plot.roles("m")):
        assert figure.axes[0].lines[1].get_ydata() == pytest.approx(own, abs=1e-3)
    assert res.full.plot.coefficients("m").axes[0].lines[1].get_ydata() == pytest.approx(raw)


def test_the_candidates_of_a_level_keep_the_hierarchy():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(-1, 1, (1500, 3)), columns=list("abc"))
    data["y"] = data.b + (1 + 0.4 * data.a) * rng.normal(size=1500)
    res = quiet_fit(quantreg("y ~ a*(b + c)", data), [0.1, 0.5])
    assert res.selected.loc["a"].tolist() == [True, False]
    for tau, other in itertools.product(res.taus, "bc"):
        found = res.candidates(tau)
        assert found.terms.is_unique and found["size"].is_monotonic_increasing
        assert all({"a", other} <= set(each) for each in found.terms if f"a:{other}" in each)
        assert 0.8 < found.stability.sum() <= 1


def test_the_roles_are_shown(planted):
    _, roles, first, *_ = str(planted.summary(rename={"shift": "S"})).split("\n\n")
    assert roles.startswith("Roles") and first.startswith("tau = 0.05")
    assert ["S", "yes", "no", "no", "shifts"] in [line.split()[:5] for line in roles.splitlines()]
    assert str(planted.summary().tables[1]).lstrip().startswith("tau = 0.05")
    table = bqrss.compare([planted, planted.full], 0.5, roles=True, keep="spread").as_frame()
    assert table.iloc[0].tolist()[-2:] == ["spreads", "spreads"]
    assert "location, spread and shape" in " ".join(planted.methods().as_text().split())
    assert planted.plot.roles("spread").axes[0].get_title() == "spread\nspreads"


@pytest.mark.parametrize(("t", "is_close"), [(2.4, True), (5, False)])
def test_a_close_call_is_marked_in_the_table_and_the_summary(t, is_close):
    res = of_known_posterior([1, 0.02 * t, 0], [0, 0, 0])
    for report in (res.table(), res.summary()):
        assert ("the other way: b." in " ".join(str(report).split())) == is_close
