"""Inputs on which one more column, or one row less, once changed the answer without a word."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from bqrss._models import chains
from bqrss._models.steps import mass
from bqrss._sampler import run
from support import held_out
from support.helpers import BRIEF, brief_fit, quiet_fit, said
from support.truths import Case, World

pytestmark = pytest.mark.slow
PAIRS = json.loads(held_out.PAIRS.read_text("utf-8"))


def normal(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    return rng, pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")


def fit(model, tau, **options):
    return quiet_fit(model, tau, n_best=5, posterior=LLLS(**options))


def significant(res, useless):
    tidy = res.full.tidy().query("name in @useless")
    return ((tidy.lower > 0) | (tidy.upper < 0)).mean()


@pytest.mark.parametrize(("useless", "scale"), [(58, None), (59, None), (59, "income")])
def test_engels_slope_rises_beside_useless_columns(useless, scale):
    data = bqrss.datasets.load("engel").join(normal(235, useless)[1])
    res = fit(quantreg("foodexp ~ .", data), [0.1, 0.9], scale=scale, **BRIEF).full
    np.testing.assert_allclose(res.params.loc["income"], [0.42, 0.69], atol=0.05)


@pytest.mark.parametrize("rows", [122, 123])
def test_forty_real_slopes_are_as_good_as_least_squares(rows):
    rng, x = normal(rows, 40)
    slopes = rng.choice([-1.0, 1.0], 40)
    model = quantreg("y ~ .", x.assign(y=x @ slopes + rng.normal(size=rows)))
    least_squares = np.linalg.lstsq(model.exog, model.endog, rcond=None)[0]
    res = brief_fit(model, 0.5, n_best=1).full
    ours, theirs = (np.std(coef[1:] - slopes) for coef in (res.params[0.5], least_squares))
    assert ours < 1.15 * theirs


def test_more_real_slopes_than_the_rows_can_support_bring_a_warning():
    rng, x = normal(60, 200)
    data = x.assign(y=x.iloc[:, :24] @ 0.6 ** np.arange(24) + 1e-6 * rng.normal(size=60))
    with pytest.warns(bqrss.BqrssWarning, match="as many columns as the rows can support"):
        quantreg("y ~ .", data).fit(0.5, posterior=LLLS(draws=100), n_best=1, seed=1)


def test_a_strong_covariate_of_the_clusters_is_not_taken_for_dependence():
    rng, x = normal(300, 100)
    g = np.arange(300) // 15
    x["x0"] = rng.normal(size=20)[g]
    data = x.assign(y=5 * x.x0 + 0.5 * x.iloc[:, 1:6].sum(axis=1) + rng.normal(size=300), g=g)
    res = fit(quantreg("y ~ .", data, cluster="g"), 0.5, **BRIEF).full
    np.testing.assert_allclose(res.params[0.5][2:7], 0.5, atol=0.2)


@pytest.mark.parametrize(
    ("start", "options"),
    [
        ("0 + g", {}),
        ("g", {"location": "g + I(x1**2) + {terms}"}),
        ("g", {"scale": "x0 + outside"}),
    ],
)
def test_no_way_of_writing_the_model_makes_useless_columns_significant(start, options):
    rng, x = normal(150, 78)
    data = x.assign(g=rng.choice(["a", "b"], 150), outside=rng.normal(size=150))
    spread = np.exp(0.5 * data.x0 + 0.3 * data.outside)
    data["y"] = 3 + (data.g == "b") + data.x1 + data.x1**2 + spread * rng.normal(size=150)
    terms = " + ".join(x)
    options = {role: text.format(terms=terms) for role, text in options.items()}
    for prior in ("pooled", "horseshoe"):
        model = quantreg(f"y ~ {start} + {terms}", data)
        res = fit(model, [0.1, 0.9], prior=prior, **options, **BRIEF)
        assert significant(res, list(x)[2:]) <= (0.05 if prior == "pooled" else 0.1)


def test_a_focus_follows_skewed_errors():
    taus, errors, covered = np.array([0.05, 0.5, 0.95]), [], []
    for seed in range(4):
        rng, x = normal(300, 99, seed)
        d = rng.integers(2, size=300)
        data = x.assign(d=d, y=x.x0 + x.x1 + (1 + d) * rng.exponential(size=300))
        row = fit(quantreg("y ~ .", data), taus, focus="d", **BRIEF).tidy().query("name == 'd'")
        truth = -np.log(1 - taus)
        errors.append(row.coef - truth)
        covered.append((row.lower < truth) & (truth < row.upper))
    assert abs(np.mean(errors, axis=0)[0]) < 0.2 and np.mean(covered) > 0.8


def test_heterogeneity_finds_the_one_column_in_400_that_spreads():
    rng, x = normal(300, 399)
    data = x.assign(y=x.x1 + np.exp(0.35 * x.x0) * rng.normal(size=300))
    found = fit(quantreg("y ~ .", data), [0.1, 0.5, 0.9]).heterogeneity()
    assert list(found.index[found.differs]) == ["x0", "(all terms)"]


def test_made_up_frequencies_do_not_bring_useless_columns_in():
    rng, x = normal(160, 69)
    data = x.assign(y=x.x0 + x.x1 + rng.normal(size=160), w=rng.uniform(1, 3, 160).round())
    res = fit(quantreg("y ~ .", data, weights="w"), 0.5)
    assert res.diagnostics.converged and res.family(0.5).terms[0] == ("x0", "x1")
    assert "divides all rows' weights by 2" in said(res)


def test_a_constant_scale_in_place_of_one_that_fails_still_gives_a_fit(monkeypatch):
    """As on wooldridge/hprice2 with all pairs of terms."""
    rng, x = normal(250, 66)
    monkeypatch.setattr("bqrss._posterior.diagnostics.ESS_LIMIT", 1e9)
    monkeypatch.setattr("bqrss._sampler.run.ESS_LIMIT", 1e9)
    monkeypatch.setattr("bqrss._sampler.run.DRAWS", 50)
    monkeypatch.setattr("bqrss._design.shape.check_loss_weight", lambda *_: 1.0)
    settled, converged = [], chains.converged
    monkeypatch.setattr(
        chains, "converged", lambda *a: settled.append(converged(*a)) or settled[-1]
    )
    data = x.assign(y=x.x0 + rng.normal(size=250))
    fit(quantreg("y ~ .", data), 0.5)
    assert settled[0].job.model.scale == "1"
    monkeypatch.setattr(chains, "converged", lambda *_: settled[0])
    assert fit(quantreg("y ~ .", data), 0.5).params.loc["x0", 0.5] == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["Mroz", "Fatality", "ezunem", "hprice2"])
def test_all_pairs_of_terms_predict_as_well_as_the_main_effects(name):
    key, formula = next(each for each in PAIRS.items() if each[0].endswith(name))
    found = held_out.of_all_pairs(key, formula)
    is_warned = name == "hprice2" and not found["converged"]  # as at most seeds; it then has 1.16
    assert found["all terms"] < (1.2 if is_warned else 1.15)


def test_chains_that_keep_to_different_columns_are_joined_and_say_so(monkeypatch):
    rounds, powers = run.rounds, []

    def stuck_at_first(ready, *rest):
        powers.append(ready.teams[0][0].move.target.scale.w[0])
        for chain, trace in rounds(ready, *rest):
            apart = np.arange(len(trace.values))[:, None] // 500 * (len(powers) == 1)
            yield chain, replace(trace, values=trace.values + 10 * apart)

    monkeypatch.setattr(run, "rounds", stuck_at_first)
    rng, x = normal(60, 80)
    res = fit(quantreg("y ~ .", x.assign(y=2 * x.x0 + rng.normal(size=60))), 0.5)
    assert powers == [1, 0.65] and res.diagnostics.converged
    assert "to the power 0.65" in said(res) and res.family(0.5).terms[0] == ("x0",)


@pytest.mark.parametrize("sought", [True, False])
def test_a_line_in_a_mass_at_0_is_moved_there_with_few_rows(sought, monkeypatch):
    if not sought:
        monkeypatch.setattr(mass, "found", lambda *_: None)
    rng, x = normal(150, 79)
    y = (4 + 2 * x.x0 + rng.normal(size=150)).clip(0) * (rng.random(150) > 0.3)
    res = brief_fit(quantreg("y ~ .", x.assign(y=y)), 0.1)
    assert (res.full.fittedvalues[0.1].abs().max() < 0.1) == sought
    assert ("stands in its place" in said(res)) == sought
    assert ("withheld" in said(res)) != sought


def test_an_interaction_of_a_found_column_keeps_its_doubt():
    world = World(Case((120, 200), model="interactions"), seed=0)
    data = world.sample()
    data["y"] -= 0.5 * data.d * data.x1
    model = bqrss.quantreg(f"y ~ {world.terms()} + x2:x3", data)
    sds = quiet_fit(model, 0.5, posterior=LLLS(prior="pooled")).full.bse[0.5]
    assert sds["d:x1"] > 0.1 > sds["x2:x3"]  # least squares on the true columns has 0.18


def test_rows_that_are_written_twice_count_as_those_of_weight_2():
    rng, x = normal(30, 41)
    data = x.assign(y=x.x0 + 2 * x.x1 + rng.normal(size=30))
    twice, weighted = (
        quiet_fit(model, 0.5, posterior=LLLS(focus="x0"))
        for model in (
            quantreg("y ~ .", pd.concat([data, data])),
            quantreg("y ~ .", data, weights=np.full(30, 2)),
        )
    )
    assert twice.bse.loc["x0", 0.5] == pytest.approx(weighted.bse.loc["x0", 0.5], rel=0.3)
    assert "divides all rows' weights by 2" in said(twice)
    assert "inadequate" not in said(weighted)
