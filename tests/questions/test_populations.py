"""Population effects and decompositions. Closed-form draws stand in for a sampler."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bqrss
from bqrss import BqrssError, BqrssWarning, Draws, quantreg
from bqrss._questions.mixture import Population
from bqrss._questions.scenarios import Study
from support.designs import confounded, confounded_response, self_selected
from support.helpers import brief_fit, least_squares_fit, quiet_fit
from support.peers import reweighted_effects, rif_shares
from support.public_data import dataset

TAUS = [0.1, 0.5, 0.9]
ADDITIVE = "y ~ t + s + x + u + r + v"


@pytest.fixture(scope="module")
def exact():
    data = self_selected("shifts", 400, np.random.default_rng(0))[0]
    return least_squares_fit(quantreg("y ~ d + a + b", data), TAUS).full, data


@pytest.fixture(scope="module")
def normal():
    """Two groups with their own means of a and b, shares of f's levels, and slope of a."""
    rng, d = np.random.default_rng(0), np.arange(6000) % 2
    a, b, e = rng.normal(size=(3, 6000)) + np.outer([0.5, -0.3, 0], d)
    f = np.array(list("pqr"))[(3 * rng.random(6000) ** (1 + d)).astype(int)]
    data = pd.DataFrame({"d": d, "a": a + 1, "b": b, "f": f})
    data["y"] = 0.3 * d + (1 + 0.5 * d) * data.a + b + e
    return least_squares_fit(quantreg("y ~ d + a + b + f", data), TAUS).full, data


def wide(table, column="coef"):
    return table.pivot(index="tau", columns="name", values=column)


def mixture_quantile(location, scale, weights, tau):
    def excess(q):
        return np.average(stats.norm.cdf(q, location, scale), weights=weights) - tau

    return optimize.brentq(excess, -50, 50)


def test_a_mixtures_quantile_and_its_doubts_equal_brute_force():
    rng = np.random.default_rng(0)
    d, v = rng.integers(2, size=300), rng.lognormal(0, 0.5, 300)
    coef = rng.normal(1, 0.05, (300, 4))
    law = (coef[:, :1] * d + coef[:, 1:2]) * v, coef[:, 2:3] + coef[:, 3:] * d
    model = quantreg("y ~ d * v", {"d": d, "v": v, "y": rng.normal(law[0][0], law[1][0])})
    study = Study(quiet_fit(model, 0.9, posterior=Draws.from_location_scale(*law))._fit, "")
    found = Population(study.members).quantiles(np.ones(300), [0.9])

    draws = [mixture_quantile(*each, None, 0.9) for each in zip(*law, strict=True)]
    assert found.centre[0] == pytest.approx(np.mean(draws), abs=0.02)
    assert found.deviations.std() == pytest.approx(np.std(draws), rel=0.05)
    typical, change = [each.mean(axis=0) for each in law], 0.01 * v
    moved = np.diff([mixture_quantile(*typical, 1 + k * change, 0.9) for k in (0, 1)])
    assert change @ found.influence == pytest.approx(moved, rel=0.05)


def test_a_rows_influence_on_a_reweighted_quantile_is_its_derivative(exact):
    """That includes what it does through the weights of the others."""
    res, data = exact
    draws = Draws.from_location_scale(res.posterior.quantiles(0.5), 1.0)

    def quantiles(weights):
        model = quantreg("y ~ d + a + b", data, sampling_weights=weights)
        study = Study(quiet_fit(model, 0.5, posterior=draws)._fit, "")
        treated = study.at_level(np.ones(400, bool), model.exog.assign(d=1).to_numpy())
        treated = treated._replace(tilt=treated.tilt._replace(leverage=np.zeros(1)))
        values, influence, _ = study.responses.smoothed(treated.reweighted, np.array(TAUS), 0.3)
        return values, treated.influence(influence)

    values, influence = quantiles(np.ones(400))
    for change in (data.a * data.d, data.a * (1 - data.d), np.sin(data.y)):
        step = 0.01 * (change - change.mean()).to_numpy()
        moved = quantiles(1 + step)[0] - values
        np.testing.assert_allclose(step @ influence, moved, atol=0.12 * np.abs(moved).max())


@pytest.mark.slow
@pytest.mark.parametrize(("additive", "level", "amount"), [(False, "t", "s"), (True, "u", "r")])
def test_effects_are_right_if_the_weights_are_or_the_formula_is(additive, level, amount):
    everyone = confounded(additive, "plain", np.random.default_rng(0), 400_000)
    data = everyone[:12_000]
    res = least_squares_fit(quantreg(ADDITIVE, data), TAUS).full

    def truth(rows=slice(None), **changes):
        return np.quantile(confounded_response(everyone.assign(**changes), additive)[rows], TAUS)

    def shifted(step):
        return truth(**{amount: everyone[amount] + step})

    treated = everyone[level] == 1
    between = truth(treated, **{level: 0})
    parts = res.decompose(level)
    for found, expected in (
        (res.population_effects(level), truth(**{level: 1}) - truth(**{level: 0})),
        (res.population_effects(amount), (shifted(0.1) - shifted(-0.1)) / 0.2),
        (res.population_effects(level, among=data[level] == 1), truth(treated) - between),
        (
            res.population_effects(new=data.eval(f"{amount} = {amount} + 0.3")),
            shifted(0.3) - truth(),
        ),
        (parts[parts.name == "composition"], between - truth(~treated)),
    ):
        np.testing.assert_array_less(np.abs(found.coef - expected), 3.3 * found.sd)
        assert (found.sd < 0.1).all()  # where the wrong formula is off by up to 0.8


def test_each_level_of_a_factor_has_its_own_weights():
    rng = np.random.default_rng(0)
    x, e = rng.normal(size=(2, 6000))
    f = np.argmax(np.outer(x, [0, 0.6, -0.6]) + rng.gumbel(size=(6000, 3)), axis=1)
    slopes = np.array([1, 2, 0.3])
    res = least_squares_fit(quantreg("y ~ C(f) + x", {"y": slopes[f] * x + e, "x": x, "f": f}), 0.9)
    found, quantiles = res.population_effects("f"), stats.norm.ppf(0.9) * np.hypot(slopes, 1)
    np.testing.assert_array_less(np.abs(found.coef - (quantiles[1:] - quantiles[0])), 3 * found.sd)
    assert (found.sd < 0.1).all()


@pytest.mark.slow
def test_the_401k_effects_are_those_of_inverse_probability_weights():
    data, others = dataset("wooldridge", "k401ksubs"), ["inc", "age", "fsize", "marr"]
    model = quantreg("nettfa ~ e401k + " + " + ".join(others), data)
    res = brief_fit(model, [0.25, 0.5, 0.75, 0.9], n_best=1)
    curved = data[[*others, "incsq", "agesq"]]
    expected = reweighted_effects(curved, data.e401k, data.nettfa, res.taus)
    errors = [0.085, 0.26, 1.1, 3.2]  # of those, from 200 resamples
    np.testing.assert_array_less(np.abs(res.population_effects("e401k").coef - expected), errors)


def test_engels_effects_are_near_the_published_ones():
    """From the vignette of R's Counterfactual (Chen, Chernozhukov, Fernández-Val and Melly)."""
    published = [55.2, 48.1, 38.9, 27.2, 16.6, 5.9, -5.8, -30.6, -78.3]
    errors = [5.3, 4.9, 4.8, 4.3, 3.9, 4.2, 5.3, 9.2, 14.4]
    data = bqrss.datasets.load("engel")
    independent = quantreg("foodexp ~ income", data, time=False)  # as those errors take the rows
    res = quiet_fit(independent, np.arange(1, 10) / 10)
    new = data.assign(income=0.75 * data.income + 0.25 * data.income.mean())
    found = res.population_effects(new=new)
    np.testing.assert_array_less(np.abs(found.coef - published), 2 * np.array(errors))
    assert (found.sd / errors).between(0.75, 1.6).all()  # theirs trust the formula
    another_sample = res.population_effects(new=new.set_axis(new.index + 1000))
    assert (another_sample.sd > 1.3 * found.sd).all()


@pytest.mark.parametrize("role", ["weights", "sampling_weights"])
def test_the_total_is_the_observed_gap_and_the_parts_add_up(exact, role):
    data = exact[1].assign(w=1 + 2 * (exact[1].a > 0))
    res = least_squares_fit(quantreg("y ~ d + a + b", data, **{role: "w"}), TAUS)
    parts, turned = (wide(res.decompose("d", reference=each)) for each in (None, 1))
    first, second = (
        np.quantile(rows.y.repeat(rows.w), TAUS, method="inverted_cdf")
        for _, rows in data.groupby("d")
    )
    np.testing.assert_allclose(parts.total, second - first)
    np.testing.assert_allclose(parts.total, parts.composition + parts.structure)
    np.testing.assert_allclose(turned.total, -parts.total)
    assert "d = 0 less d = 1" in res.decompose("d", reference=1).as_latex()


def test_weights_and_clusters_reach_the_rows_noise(exact):
    res, data = exact
    draws = res.posterior.quantiles(0.5)

    def composition(rows, **options):
        model = quantreg("y ~ d + a + b", data.iloc[rows].reset_index(), **options)
        imported = Draws.from_location_scale(draws[:, rows], 1.0)
        return quiet_fit(model, 0.5, posterior=imported).decompose("d").iloc[1]

    once, four = np.arange(400), np.repeat(np.arange(400), 4)
    plain, repeated = composition(once), composition(four, time=False)
    assert repeated.sd < 0.8 * plain.sd
    assert composition(once, weights=np.full(400, 4)).sd == pytest.approx(repeated.sd, rel=0.05)
    assert composition(four, cluster="index").sd == pytest.approx(plain.sd, rel=0.1)
    heavy = 1 + 3 * ((data.a > 0) & (data.d == 1)).to_numpy()
    weighted = composition(once, sampling_weights=heavy).coef
    assert weighted == pytest.approx(composition(np.repeat(once, heavy)).coef, abs=0.01)


def test_the_terms_shares_have_their_closed_form_in_a_normal_case(normal):
    """A normal quantile's influence has the mean's slopes, and the sd adds to the intercept."""
    table = normal[0].decompose("d", detail=True)
    parts, sds = wide(table), wide(table, "sd")
    spread = stats.norm.ppf(TAUS) * (np.sqrt(1.5**2 + 2) - np.sqrt(3))
    expected = {
        "composition: a": 0.5,
        "composition: b": -0.3,
        "composition: f": 0,
        "composition: remainder": 0,
        "structure: a": 0.5 * 1.5,
        "structure: b": 0,
        "structure: f": 0,
        "structure: Intercept": 0.3 + spread,
    }
    assert set(parts) == {"total", "composition", "structure", *expected}
    for name, value in expected.items():
        np.testing.assert_array_less(np.abs(parts[name] - value), 3 * sds[name], err_msg=name)
    assert (sds["composition: a"] < 0.06).all() and (sds["structure: a"] < 0.25).all()
    for kind in ("composition", "structure"):
        np.testing.assert_allclose(parts.filter(like=f"{kind}:").sum(axis=1), parts[kind])


def test_the_terms_shares_are_those_of_a_regression_of_influence_functions():
    data = dataset("wooldridge", "k401ksubs").query("fsize == 1")
    res = least_squares_fit(quantreg("np.log(inc) ~ male + age + e401k + pira", data), TAUS)
    table = res.decompose("male", detail=True)
    columns = data[["age", "e401k", "pira"]]
    for name, expected in rif_shares(columns, data.male, np.log(data.inc), TAUS).items():
        np.testing.assert_array_less(np.abs(wide(table)[name] - expected), wide(table, "sd")[name])


@pytest.mark.parametrize("terms", ["a + {}", "a * {}", "{} / a"])
def test_no_share_depends_on_a_factors_baseline(normal, terms):
    data, found = normal[1][:1000], []
    for factor in ("C(f)", "C(f, Treatment('r'))"):
        res = least_squares_fit(quantreg("y ~ d + b + " + terms.format(factor), data), 0.5)
        found.append(res.decompose("d", detail=True)[["coef", "sd"]])
    assert np.isfinite(found[0]).all(axis=None)
    np.testing.assert_allclose(*found, atol=0.003)


def test_terms_are_joined_under_a_label(normal):
    apart = wide(normal[0].decompose("d", detail=True))
    joined = wide(normal[0].decompose("d", detail={"Both": ["a", "b"]}))
    assert "structure: a" not in joined and "structure: f" in joined
    np.testing.assert_allclose(
        joined["structure: Both"], apart["structure: a"] + apart["structure: b"]
    )


def test_shares_that_the_rows_cannot_tell_are_withheld(normal):
    data = normal[1][:1500].query("d == 0 or f != 'r'")
    res = least_squares_fit(quantreg("y ~ d + a + f", data), 0.5)
    with pytest.warns(BqrssWarning, match="lack one of its levels"):
        parts = wide(res.decompose("d", detail=True)).iloc[0]
    assert parts[parts.isna()].index.tolist() == ["structure: f"]
    assert parts.filter(like="structure:").sum() == pytest.approx(parts.structure)
    few = least_squares_fit(quantreg("y ~ d + a + b + f", normal[1][:22]), 0.5)
    with pytest.warns(BqrssWarning, match="too few (comparable )?rows"):
        assert np.isnan(wide(few.decompose("d", detail=True))["composition: terms"]).all()


def test_without_overlap_all_but_the_total_is_withheld(exact, recwarn):
    res, data = exact
    res.decompose("d"), res.population_effects()
    assert not recwarn
    apart = least_squares_fit(quantreg("y ~ d + a", data.eval("a = a + 3 * d")), 0.5)
    with pytest.warns(BqrssWarning, match="hardly overlap"):
        assert apart.decompose("d").coef.isna().tolist() == [False, True, True]
    with pytest.warns(BqrssWarning, match="hardly overlap"):
        assert apart.population_effects("d").coef.isna().all()
    with pytest.warns(BqrssWarning, match="hardly overlap"):
        assert res.population_effects(new=data.eval("a = a + 4")).coef.isna().all()


def test_with_few_rows_beyond_a_quantile_the_interval_still_holds_the_observed_gap():
    rng, d = np.random.default_rng(0), np.arange(400) % 2
    y = (1 + 3 * d) * rng.normal(size=400)
    res = least_squares_fit(quantreg("y ~ d", {"y": y, "d": d}), 0.99)
    with pytest.warns(BqrssWarning, match="it alone gives the estimates of d"):
        found = res.population_effects("d").iloc[0]
    assert found.coef == pytest.approx(res.full.params.loc["d"].item(), abs=0.02)
    assert found.upper > 3 * stats.norm.ppf(0.99)


def test_among_heaps_an_estimate_is_inside_its_interval(exact):
    res = least_squares_fit(quantreg("y ~ d + a + b", exact[1].round({"y": 0})), TAUS)
    table = pd.concat([res.decompose("d"), res.population_effects("d")])
    assert (table.coef % 1 == 0).all()
    assert ((table.lower < table.coef) & (table.coef < table.upper)).all()


def test_among_heaps_a_remainder_has_the_doubt_of_its_part():
    rng, d = np.random.default_rng(0), np.arange(1500) % 2
    x = rng.normal(0.5 * d)
    data = {"y": rng.poisson(np.exp(0.5 + 0.5 * d + 0.3 * x)), "d": d, "x": x}
    table = least_squares_fit(quantreg("y ~ d + x", data), [0.5, 0.9]).decompose("d", detail=True)
    table = table.assign(width=table.upper - table.lower)
    for each in (wide(table, "sd"), wide(table, "width")):
        assert (each["composition: remainder"] >= each["composition"]).all()
        assert (each["structure: Intercept"] >= each["structure"]).all()


def test_rows_may_be_picked_by_a_covariate_that_also_parts_the_responses(exact):
    data = exact[1].eval("y = y + 100 * d")
    res = least_squares_fit(quantreg("I(y - b) ~ d + a + b", data), 0.5)
    for among in (data.d == 1, "b > 0"):
        assert res.population_effects("a", among=among).coef.notna().all()


def test_among_the_treated_without_their_like_the_advice_is_another(exact):
    data = exact[1].assign(tr=np.arange(400) % 2, t=np.arange(400) // 100).eval("d = tr * (t > 1)")
    res = least_squares_fit(quantreg("y ~ d + a + tr + C(t)", data, time=False), 0.5).full
    with pytest.warns(BqrssWarning, match="difference in differences. Take its marginal effect"):
        assert res.population_effects("d", among="d == 1").coef.isna().all()
    assert res.marginal_effects("d").coef.notna().all()


def test_a_slope_within_a_mass_is_0(exact):
    data = exact[1].assign(y=exact[1].y.clip(exact[1].y.quantile(0.18)))
    found = least_squares_fit(quantreg("y ~ a + b", data), TAUS).population_effects("a")
    assert found.coef[0] == 0 and found.lower[0] <= 0 and found.lower[1] > 0.5


@pytest.mark.slow
@pytest.mark.parametrize("groups", ["+ (1|g)", "| g"])
def test_group_effects_belong_to_the_population(groups, tmp_path):
    rng, g = np.random.default_rng(0), np.arange(900) // 6
    data = pd.DataFrame({"d": rng.integers(2, size=900), "g": g})
    effects = 2 * rng.normal(size=150)[g]
    data["y"] = effects + (1 + data.d) * rng.normal(size=900)
    brief_fit(quantreg(f"y ~ d {groups}", data), 0.9).save(tmp_path / "fit.bqrss")
    res = bqrss.load(tmp_path / "fit.bqrss")
    truth = np.diff([mixture_quantile(effects, scale, None, 0.9) for scale in (1, 2)]).item()
    found = res.population_effects("d").iloc[0]
    assert abs(found.coef - truth) < 0.25 < res.full.params.loc["d", 0.9] - found.coef
    assert found.lower < truth < found.upper
    again = data.assign(y=effects + (1 + data.d) * rng.normal(size=900))
    assert res.cdf(again).z.std() == pytest.approx(1, abs=0.08)
    if groups != "| g":
        drawn = res.simulate({"d": 0, "g": [-1, -1, -2]}, 1000, seed=0).T
        np.testing.assert_allclose(drawn.corr()[0], [1, 0.8, 0], atol=0.1)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res, data: res.decompose("a"), "two levels, and 'a' has 400"),
        (lambda res, data: res.decompose("d", reference=2), "one of 0, 1"),
        (lambda res, data: res.project("a").decompose("d"), "left out"),
        (lambda res, data: res.decompose("d", detail="a"), "True, False or a dict"),
        (lambda res, data: res.decompose("d", detail={"A": "e"}), "'e'"),
        (lambda res, data: res.decompose("d", detail={"A": "a", "B": "a"}), "two labels"),
        (lambda res, data: res.decompose("d", detail={"remainder": "a"}), "another label"),
        (lambda res, data: res.population_effects("d", new=data), "not both"),
        (lambda res, data: res.population_effects("d", among=data.a), "True or False"),
        (lambda res, data: res.population_effects("d", among="e > 1"), "among must be a mask"),
        (lambda res, data: res.population_effects("d", among="y < 1 and a > 0"), "it reads y"),
        (lambda res, data: res.population_effects("d", among=data.y < 1), "range of the response"),
        (lambda res, data: res.plot.population_effects(among=data.y.abs() > 1), "a range of"),
        (lambda res, data: res.population_effects(new=data.assign(a=np.nan)), "lacks values"),
    ],
)
def test_bad_questions(exact, ask, message):
    with pytest.raises(BqrssError, match=message):
        ask(*exact)


def test_the_plots_draw_the_numbers(exact):
    res, _ = exact
    parts = res.decompose("d", detail=True)
    by_term = res.plot.decompose("d", detail=True)
    for axis, table in (
        (res.plot.population_effects("d").axes[0], res.population_effects("d")),
        (by_term.axes[0], parts.query("name == 'total'")),
        (by_term.axes[1], parts.query("name == 'composition: a'")),
    ):
        line = next(
            line for line in axis.lines if line.get_marker() == "o" and len(line.get_xdata())
        )
        np.testing.assert_allclose(line.get_ydata(), table.coef)


def test_the_paragraph_cites_what_was_done(exact):
    res, _ = exact
    plain, detailed = (
        res.decompose("d", detail=each).methods().as_text() for each in (False, True)
    )
    assert "Lemieux, T." in detailed and "Lemieux" not in plain and "Firpo, S. (2007)" in plain
    treated = res.population_effects("d", among="d == 1").methods().as_text()
    assert f"{exact[1].d.sum()} of the 400 rows" in " ".join(treated.split())
