"""Groups, clusters and weights, used together. All data are synthetic."""

import json

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, BqrssError, BqrssWarning, quantreg
from support.helpers import DATA, quiet_fit, said

pytestmark = pytest.mark.slow

GAP = 2.563  # between the quantiles 0.1 and 0.9 of N(0, 1)
TAUS = [0.1, 0.5, 0.9]


def fit(formula, data, tau=TAUS, seed=1, draws=150, chains=2, **design):
    model = quantreg(formula, data, **design)
    return quiet_fit(model, tau, seed=seed, posterior=LLLS(draws=draws, chains=chains)).full


def gap(res):
    return (res.fittedvalues[0.9] - res.fittedvalues[0.1]).mean()


def sd_of_effects(res, factor="id"):
    return res.diagnostics.table.loc[f"location sd {factor}", "mean"]


def people(count, rows, sd=1.0, spread=1.0, seed=0):
    """Return a panel with a log-normal weight for each person, unrelated to anything."""
    rng, who = np.random.default_rng(seed), np.repeat(np.arange(count), rows)
    effect, weight = sd * rng.normal(size=count), rng.lognormal(0, spread, count)
    data = pd.DataFrame({"id": who, "t": np.tile(np.arange(rows), count), "u": effect[who]})
    data["x"], data["w"] = rng.normal(size=len(who)), weight[who]
    return data.assign(y=data.x + data.u + rng.normal(size=len(who)))


def states(seed=0):
    data = people(300, 8, 0.3, seed=seed).assign(state=lambda d: d.id // 10)
    data["y"] += np.random.default_rng([seed, 1]).normal(size=30)[data.state]
    return data.assign(treat=data.state % 2, did=data.state % 2 * (data.t >= 4))


def test_a_states_treatment_has_the_sd_of_the_states_means():
    data = states()
    free, tied = (fit("y ~ treat + x + (1|id)", data, cluster=c) for c in (None, "state"))
    means = (data.y - data.x).groupby(data.state).mean()
    expected = np.sqrt(means.groupby(means.index % 2).var().sum() / 15)
    np.testing.assert_allclose(tied.bse.loc["treat"], expected, rtol=0.2)
    assert free.bse.loc["treat"].max() < 0.5 * expected
    assert sd_of_effects(tied) == sd_of_effects(free)


def test_a_difference_in_differences_keeps_its_gap_under_clusters():
    assert gap(fit("y ~ did + x | id", states(), cluster="state")) == pytest.approx(GAP, rel=0.06)


@pytest.mark.parametrize("by", ["person", "row"])
def test_unrelated_weights_with_short_fixed_groups(by):
    data = people(300, 3, sd=2, spread=0.75)
    if by == "row":
        data["w"] = np.random.default_rng(1).lognormal(0, 0.75, len(data))
    res = fit("y ~ x | id", data, sampling_weights="w", cluster="id")
    assert gap(res) == pytest.approx(GAP, rel=0.1)


def test_unrelated_weights_with_random_effects():
    res = fit("y ~ x + (1|id)", people(600, 4), sampling_weights="w")
    assert gap(res) == pytest.approx(GAP, rel=0.06)
    assert sd_of_effects(res) == pytest.approx(1, abs=0.15)


def test_weights_undo_a_selection_of_groups_on_their_effects():
    data = people(3000, 6).assign(z=lambda d: d.id % 2)
    chance = np.where((data.z == 1) & (data.u > 0), 0.4, 0.08)
    chosen = np.random.default_rng(1).random(3000)[data.id] < chance
    data = data.assign(w=1 / chance)[chosen]
    plain, res = (
        fit(f"y ~ z + x{groups}", data, 0.5, sampling_weights="w", cluster="id")
        for groups in ("", " + (1|id)")
    )
    assert res.params.loc["z", 0.5] == pytest.approx(plain.params.loc["z", 0.5], abs=0.08)
    assert res.bse.loc["z", 0.5] == pytest.approx(plain.bse.loc["z", 0.5], rel=0.25)
    assert fit("y ~ z + x + (1|id)", data, 0.5).params.loc["z", 0.5] > 0.35


def test_the_line_of_short_groups_does_not_rest_on_the_seed():
    data = people(300, 3)
    fits = [fit("y ~ x | id", data, 0.1, seed, draws=250, chains=4) for seed in range(5)]
    spans = np.ptp([res.params[0.1] for res in fits], axis=0)
    np.testing.assert_array_less(spans / fits[0].bse[0.1], 0.5)


def test_a_few_groups_far_apart_leave_the_gap_alone():
    res = fit("y ~ x + (1|id)", people(8, 150, sd=5))  # the doubt about their mean is large
    assert gap(res) == pytest.approx(GAP, rel=0.06) and res.calibration.calibrated.all()


def test_combinations_without_an_answer_say_so():
    with pytest.warns(BqrssWarning) as caught:
        quantreg("y ~ x + (1|state) | id", states()[:800]).fit(0.5, posterior=LLLS(draws=20))
    assert any(
        "of id absorb the random intercepts of state" in str(each.message) for each in caught
    )
    chain = people(20, 2).assign(firm=(np.arange(40) + 1) // 2)
    with pytest.raises(BqrssError, match="fit every row exactly"):
        quantreg("y ~ x | id + firm", chain).fit()


def test_an_absorbed_variable_has_no_marginal_effect():
    data = people(60, 4).assign(treat=lambda d: d.id % 2, post=lambda d: d.t // 2)
    for formula, absorbed in [
        ("y ~ treat*post + x | id + t", ["treat", "post"]),
        ("y ~ treat:post + x | id + t", ["treat", "post"]),
        ("y ~ x*treat | id", ["treat"]),
    ]:
        with pytest.warns(BqrssWarning, match=f"fixed effects absorb {absorbed[0]}"):
            found = fit(formula, data, 0.5, draws=20).marginal_effects()
        assert sorted(found.name[found.coef.isna()]) == sorted(absorbed)
        assert "absorb" in found.as_text() and "left out" not in found.as_text()


@pytest.mark.parametrize("groups", ["| id", "+ (1|id)"])
def test_a_tree_and_a_curve_follow_a_variable_that_varies_between_groups(groups):
    data = people(100, 6)
    rng = np.random.default_rng(1)
    data["a"] = 2 * rng.normal(size=100)[data.id] + 0.3 * rng.normal(size=600)
    data["y"] += 2 * data.a
    res = fit(f"y ~ a + x {groups}", data, 0.5)
    truth = 2 * data.a + data.x
    assert np.corrcoef(res.tree(0.5, leaves=8).predict().fit, truth)[0, 1] ** 2 > 0.8
    line = res.model.exog @ res.params[0.5]
    np.testing.assert_allclose(res.additive(0.5).predict().fit, line, atol=0.01)


@pytest.mark.parametrize(
    ("formula", "known"),
    [("y ~ x + (1|id)", False), ("y ~ x + (1|id)", True), ("y ~ x | id", True)],
)
def test_prediction_intervals_cover_new_and_short_groups(formula, known):
    data = people(400, 12, sd=2)
    res = fit(formula, data[data.t < 2], [0.05, 0.95])
    new = data[data.t >= 2] if known else people(2000, 1, sd=2, seed=1).assign(id=-1)
    ends = res.prediction_interval(new, 0.9)
    assert new.y.between(ends.lower, ends.upper).mean() == pytest.approx(0.9, abs=0.03)


def test_one_rule_for_all_labels():
    data = people(40, 4)
    mixed = pd.Series([str(i) if t % 2 else i for i, t in zip(data.id, data.t, strict=True)])
    for labels in (mixed, mixed.astype("category")):
        res = fit("y ~ x | id", data.assign(id=labels), 0.5, draws=20, cluster="id")
        assert "40 clusters" in said(res) and "40 of id" in said(res)


def test_levels_of_the_index_are_groups_clusters_and_terms():
    data = people(40, 4)
    indexed = data.set_index(["id", "t"])
    plain, res = (fit("y ~ x + t | id", d, 0.5, draws=20, cluster="id") for d in (data, indexed))
    pd.testing.assert_frame_equal(res.tidy(), plain.tidy())
    np.testing.assert_allclose(res.predict(indexed[:6]), plain.fittedvalues[:6])
    assert bqrss.BayesQuantReg(indexed.y, indexed[["x"]], cluster="id").exog.shape == (160, 1)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("y ~ 0 + x + t + (1|id) - t", ["x"]),
        ("y ~ x - 1 + t + (1|id) - t", ["x"]),
        ("y ~ (1|id) - 1 + x", ["x"]),
        ("y ~ x + t + (1|id) - t", ["Intercept", "x"]),
    ],
)
def test_a_term_removed_after_a_random_one(formula, names, engine):
    assert list(quantreg(formula, people(20, 3), engine=engine).exog) == names


def test_two_sets_of_workers_and_firms_that_share_nothing():
    data, rng = people(80, 5), np.random.default_rng(1)
    data["firm"] = rng.integers(6, size=400) + 6 * (data.id >= 40)
    data["y"] += rng.normal(size=12)[data.firm]
    res = fit("y ~ x | id + firm", data, 0.5, draws=None, chains=4)
    assert res.diagnostics.converged and "fall into 2 sets that share no group" in said(res)


def test_effects_that_are_not_identified_converge_and_are_named():
    data = people(90, 5).assign(region=lambda d: d.id % 3, trade=lambda d: d.id % 2)
    data["y"] += data.region * data.t
    for groups in ("id + region^t", "id + region^t + trade^t"):
        res = fit(f"y ~ x | {groups}", data, 0.5, draws=None, chains=4)
        assert res.diagnostics.converged and "id and region:t are not identified" in said(res)
        assert res.group_effects.sd.max() < 1 and res.resid[0.5].std() < 1
    with pytest.raises(BqrssError, match="not identified"):
        res.predict(data.assign(region=0))


DESIGNS, FROM_R = pd.read_csv(DATA / "designs.csv"), json.loads((DATA / "designs.json").read_text())
MODELS = {"default": LLLS(draws=250), "laplace": bqrss.AsymmetricLaplace(prior="weak", draws=250)}


def test_a_stratified_cluster_sample_agrees_with_survey():
    design = {"sampling_weights": "w", "cluster": "psu", "strata": "stratum"}
    res = fit("y ~ treat + x", DESIGNS, 0.5, draws=250, **design)
    np.testing.assert_allclose(res.bse[0.5], FROM_R["stratified_clusters"], rtol=0.2)


@pytest.mark.parametrize("name", MODELS)
def test_a_subpopulation_agrees_with_survey(name):
    weights = DESIGNS.w * DESIGNS.inside
    models = [
        quantreg("z ~ 1", data, sampling_weights=weights, strata="stratum")
        for data in (DESIGNS, DESIGNS[weights > 0])
    ]
    marked, cut = (quiet_fit(each, 0.5, posterior=MODELS[name]).bse[0.5].item() for each in models)
    assert marked == pytest.approx(FROM_R["subpopulation"][0], rel=0.2) and cut < 0.85 * marked


@pytest.mark.parametrize(("groups", "cluster"), [("(1|person)", "psu"), ("(1|psu/person)", None)])
def test_a_nested_design_agrees_with_lme4(groups, cluster):
    res = fit(f"y ~ treat + x + {groups}", DESIGNS, 0.5, draws=250, cluster=cluster)
    # lme4 estimates a mean. Within people, a median's sd is sqrt(pi / 2) times as large.
    expected = np.array(FROM_R["nested"]) * [1, 1, np.sqrt(np.pi / 2)]
    np.testing.assert_allclose(res.bse[0.5], expected, rtol=0.2)


@pytest.mark.parametrize("groups", ["+ (1|id)", "| id"])
def test_every_method_is_right_under_group_effects(groups, tmp_path):
    data = people(150, 8, sd=2).assign(d=lambda d: d.t % 2, z=lambda d: np.sin(7.0 * d.index))
    data["y"] += data.d * (data.y - data.x - data.u)  # d doubles the spread
    train, test = data[data.t < 6], data[data.t >= 6]
    res = quiet_fit(quantreg(f"y ~ x + d + z {groups}", train), TAUS, posterior=LLLS(draws=200))
    full, z = res.full, np.array([-GAP / 2, 0, GAP / 2])
    truth = test.x.to_numpy()[:, None] + test.u.to_numpy()[:, None] + np.outer(1 + test.d, z)

    assert (np.abs(full.params[1:] - np.array([1 + 0 * z, z, 0 * z])) < 3 * full.bse[1:]).all(
        axis=None
    )
    assert res.selected[0.9].tolist() == [True, True, True, False] and res.vi.loc["x"].min() == 1
    assert res.roles.location[["x", "d"]].tolist() == [True, False] and res.roles.spread["d"]
    assert full.difference(0.1, 0.9).coef["d"] == pytest.approx(GAP, rel=0.25)
    assert full.heterogeneity().differs[["x", "d"]].tolist() == [False, True]
    np.testing.assert_allclose(full.marginal_effects("x").coef, full.params.loc["x"])
    assert res.project("x").params.loc["x", 0.5] == pytest.approx(1, abs=0.15)
    quartile = res.decide(0.75).full.conf_int(0.01).loc["d", 0.75]
    assert quartile.lower < 0.674 < quartile.upper
    assert res.keystones()[0.9] == ("x", "d") and res.co_importance(0.9).loc["x", "d"] == 1
    assert res.common_subset().selected[0.5].tolist() == [True, True, True, False]

    bands = full.predict_bands(test).to_numpy()
    assert np.mean((bands[:, ::2] < truth) & (truth < bands[:, 1::2])) > 0.9
    assert (full.predict(test) - truth).std().max() < 0.65
    np.testing.assert_allclose(full.evaluate(test).coverage, TAUS, atol=0.07)
    np.testing.assert_allclose(full.resid + full.fittedvalues, np.tile(train[["y"]], 3))
    assert full.calibration.calibrated.all() and (full.noncrossing() == 1).all()
    assert 0.3 < full.prsquared.min() < full.prsquared.max() < 0.65
    assert np.corrcoef(res.group_effects.coef, train.groupby("id").u.first())[0, 1] > 0.9
    np.testing.assert_allclose(
        full.t_test("x = d").coef, full.params.loc["x"] - full.params.loc["d"]
    )
    np.testing.assert_allclose(np.diag(full.cov_params(0.5)), full.bse[0.5] ** 2)
    assert res.to_arviz()["posterior"].sizes["chain"] == 4
