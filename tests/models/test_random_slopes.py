import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import LLLS, BqrssError, quantreg
from support.designs import growth
from support.helpers import BRIEF, DATA, brief_fit, quiet_fit, said
from support.public_data import dataset

pytestmark = pytest.mark.slow
PLAIN = {"scale": "1", "errors": "normal", "discrepancy": "none"}
STUDIES = {
    "sleepstudy": ("lme4", "Reaction ~ Days + (Days|Subject)"),
    "Orthodont": ("nlme", "distance ~ age + (age|Subject)"),
}


def study(groups=40, visits=10, slope_sd=0.6, seed=0):
    data = growth(groups, visits, "normal", slope_sd, np.random.default_rng(seed))
    return data.assign(f=np.resize(list("abc"), len(data)), school=data.g // 4, h=data.index % 7)


@pytest.fixture(scope="module")
def res():
    model = quantreg("y ~ time + d + w + (1 + time|g)", study(), cluster=False)
    return quiet_fit(model, [0.1, 0.5], posterior=LLLS(draws=400, **PLAIN))


@pytest.mark.parametrize("name", STUDIES)
def test_it_agrees_with_nuts_and_lme4(name):
    package, formula = STUDIES[name]
    model = quantreg(formula, dataset(package, name), cluster=False)
    res = quiet_fit(model, 0.5, posterior=LLLS(draws=1500, **PLAIN))
    ours = pd.concat([res.full.tidy(), res.variance_components]).set_index("name")
    nuts, lme4 = (
        pd.read_csv(DATA / "slopes" / file, index_col=[0, 1]).loc[name].reindex(ours.index)
        for file in ("nuts.csv", "lme4.csv")
    )
    np.testing.assert_array_less(np.abs(ours.coef - nuts.coef) / nuts.sd, 0.12)
    np.testing.assert_allclose(ours.sd, nuts.sd, rtol=0.1)
    # lme4 takes the covariance for known, and gives its mode.
    np.testing.assert_array_less(np.abs(ours.coef - lme4.coef) / ours.sd, 0.6)
    np.testing.assert_allclose(ours.sd[:2], 1.1 * lme4.sd[:2], rtol=0.1)


def test_the_sleep_studys_slopes_fan_out_with_intercepts_alone():
    data, fans = dataset("lme4", "sleepstudy"), []
    for term in ("(1|Subject)", "(Days|Subject)"):
        res = quiet_fit(quantreg(f"Reaction ~ Days + {term}", data), [0.1, 0.9])
        fans.append(res.full.params.loc["Days"].diff().iloc[1])
    assert fans[0] > 4 and abs(fans[1]) < 1.5
    assert res.roles.role["Days"] == "shifts"


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("(time|g)", "g: sd(Intercept), sd(time), corr(Intercept, time)"),
        ("(0 + time|g)", "g: sd(time)"),
        ("(time - 1|g)", "g: sd(time)"),
        ("(1 + time||g)", "g: sd(Intercept), sd(time)"),
        ("(0 + time|g) + (1|g)", "g: sd(Intercept), sd(time)"),
        ("(1|g) + (0 + time + w|g)", "g: sd(Intercept), sd(time), sd(w), corr(time, w)"),
        ("(f||g)", "g: sd(Intercept), sd(f[T.b]), sd(f[T.c])"),
        ("(0 + f||g)", "g: sd(f[a]), sd(f[b]), sd(f[c])"),
        ("(0 + np.abs(w)|g) + (1|h)", "g: sd(np.abs(w)); h: sd(Intercept)"),
        ("(0 + w|school/g)", "school: sd(w); school:g: sd(w)"),
        ("(0 + w|g) | h", "g: sd(w)"),
    ],
)
def test_lme4s_spellings(terms, expected, engine):
    res = brief_fit(quantreg(f"y ~ time + {terms}", study(), engine=engine), 0.5)
    found = res.variance_components.groupby("group", sort=False).name.agg(", ".join)
    assert "; ".join(found.index + ": " + found) == expected
    assert abs(res.full.params.loc["time", 0.5] - 1) < 0.4
    selected = res.summary().as_csv().split("Selected: ")[1].splitlines()[0].strip('",')
    assert quantreg(selected, study(), engine=engine)._design.groups[0].varying == (
        res._fit.design.groups[0].varying
    )


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ time + (1|g) + (time|g)", "is named twice or follows from the others"),
        ("y ~ time + (d|g)", "needs a column that varies within the groups of g"),
        ("y ~ time + (s(time)|g)", "A curve cannot vary between groups"),
        ("y ~ time + (C(h) + f|g)", "the limit is 8"),
        ("y ~ time + (C(h) + w|g)", "cannot be told from the errors"),
        ("y ~ time + (time|g) | g", "both random slopes and fixed effects"),
        ("y ~ time + (0 + d|h) | g", "aliased or absorbed"),
        ("y ~ np.log(time) + (time|g)", "Add its term outside the brackets"),
        ("y ~ time + (np.log(time)|g)", "Add its term outside the brackets"),
        ("y ~ time + (.|g)", "List the terms"),
        ("y ~ time + (tme|g)", "tme"),
        ("y ~ time + (time|g) + [w ~ h]", "For random effects use cluster="),
    ],
)
def test_what_cannot_be_fitted_is_refused_at_once(formula, message):
    with pytest.raises(BqrssError, match=message):
        quantreg(formula, study(visits=8))


@pytest.mark.parametrize(
    ("posterior", "message"),
    [
        (LLLS(scale="w + (w|g)"), "the scale takes random intercepts"),
        (LLLS(location="w"), "location= lacks time"),
        (bqrss.AsymmetricLaplace(), "has no group effects"),
    ],
)
def test_other_models_that_cannot_have_them_say_so(posterior, message):
    with pytest.raises(BqrssError, match=message):
        quiet_fit(quantreg("y ~ time + w + (time|g)", study()), 0.5, posterior=posterior)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("time + I(time**2) + (time|g)", "poly(time, 2) + (time|g)"),
        ("time + (time|g)", "I(365 * time + 1e6) + (I(365 * time + 1e6)|g)"),
        ("(f|g)", "(0 + f|g)"),
        ("time * C(d) + (time|g)", "d + time:C(d) + (time|g)"),
    ],
)
def test_no_unit_origin_or_coding_changes_the_fit(first, second):
    posterior = LLLS(draws=500, **PLAIN)
    a, b = (
        quiet_fit(quantreg(f"y ~ w + {terms}", study(12), cluster=False), 0.5, posterior=posterior)
        for terms in (first, second)
    )
    widths = [each.full.predict_bands()[0.5].diff(axis=1).upper for each in (a, b)]
    assert ((a.full.predict() - b.full.predict())[0.5].abs() / widths[0]).max() < 0.06
    np.testing.assert_allclose(widths[0].mean(), widths[1].mean(), rtol=0.04)


def test_the_chains_mix_where_the_lines_fan_out_from_a_common_start():
    """Intercepts and slopes at the mean time are then all but perfectly correlated."""
    data = study(50, slope_sd=6.0)
    data["y"] -= 0.7 * data.intercept
    model = quantreg("y ~ time + d + w + (time|g)", data, cluster=False)
    res = quiet_fit(model, 0.5, posterior=LLLS(draws=300, **PLAIN))
    assert res.diagnostics.table.ess["location time"] > 300
    np.testing.assert_allclose(res.full.bse.loc["time"], data.slope.std() / 50**0.5, rtol=0.15)


def test_each_groups_effects_are_the_blups_and_predict_adds_them(res):
    data, coef = study(), res.full.params[0.5]
    s0, s1, r = res.variance_components.coef
    covariance = np.array([[s0**2, r * s0 * s1], [r * s0 * s1, s1**2]])
    residuals = data.y - res.model.exog @ coef
    effects = res.group_effects.pivot(index="level", columns="name", values="coef")
    for g, rows in data.groupby("g"):
        z = np.column_stack([np.ones(len(rows)), rows.time])
        blup = np.linalg.solve(z.T @ z + np.linalg.inv(covariance), z.T @ residuals[rows.index])
        np.testing.assert_allclose(effects.loc[g], blup, atol=0.12)
    new = pd.DataFrame({"g": [3, 3, 99], "time": [0.0, 5.0, 5.0], "d": 0, "w": 0.0})
    added = np.append(effects.Intercept[3] + effects.time[3] * new.time[:2], 0)
    expected = coef.Intercept + coef.time * new.time + added
    np.testing.assert_allclose(res.full.predict(new)[0.5], expected, atol=1e-4)


def test_a_new_groups_intervals_span_the_spread_of_the_slopes(res):
    s0, s1, r = res.variance_components.coef
    new = pd.DataFrame({"g": "new", "time": [0.0, 3.0, 8.0], "d": 0, "w": 0.0}).assign(g=99)
    sds = np.sqrt(s0**2 + 2 * r * s0 * s1 * new.time + s1**2 * new.time**2)
    bands = res.full.predict_bands(new)[0.5]
    np.testing.assert_allclose((bands.upper - bands.lower) / 3.92, 1.04 * sds, rtol=0.08)
    ends = res.prediction_interval(new)
    np.testing.assert_allclose((ends.upper - ends.lower) / 3.29, 1.03 * np.hypot(sds, 1), rtol=0.08)
    drawn = res.simulate(new, 3000, seed=1)
    shared = s0**2 + r * s0 * s1 * 11 + s1**2 * 24
    np.testing.assert_allclose(np.cov(drawn)[1, 2], 1.08 * shared, rtol=0.15)


def test_centiles_of_further_rows_are_uniform(res):
    data = study()
    further = data.location + np.random.default_rng(1).normal(size=len(data))
    assert stats.kstest(res.cdf(data, further).prob, "uniform").pvalue > 0.01


def test_a_shift_moves_each_row_by_its_groups_own_slope():
    """Slopes of sd 0.6 spread the population, so its upper quantiles gain more than its lower."""
    data = study(groups=300, visits=6)
    res = brief_fit(quantreg("y ~ time + d + w + (time|g)", data), [0.1, 0.9])
    errors = np.random.default_rng(1).normal(size=(200, len(data)))
    up, down = (
        np.quantile((data.location + by * data.slope).to_numpy() + errors, res.taus)
        for by in (0.05, -0.05)
    )
    found = res.population_effects("time")
    assert np.ptp(up - down) / 0.1 > 0.7
    np.testing.assert_array_less(np.abs(found.coef - (up - down) / 0.1), 3 * found.sd)
    assert found.coef.diff().iloc[1] > 0.5


def test_a_term_with_a_random_slope_is_in_every_subset():
    data = study().assign(useless=np.random.default_rng(1).normal(size=400))
    res = brief_fit(quantreg("y ~ time + (1 + useless|g)", data), [0.1, 0.5])
    assert res.selected.loc["useless"].all() and (res.vi.loc["useless"] == 1).all()
    assert res.project("time").selected.loc["useless"].all()


def test_hausmans_test_is_of_the_slopes_that_do_not_vary():
    data = study(150, 6)
    for related, warns in (("w", True), ("time", False)):
        shifted = data.assign(**{related: data[related] + data.intercept})
        shifted["y"] += {"w": 0.5, "time": data.slope}[related] * data.intercept
        res = brief_fit(quantreg("y ~ time + w + (time||g)", shifted), 0.5)
        assert ("related to the covariates" in said(res)) == warns


def test_a_lag_may_have_a_random_slope():
    data = study().assign(visit=np.arange(400) % 10)
    data["before"] = data.groupby("g").w.shift()
    a, b = (
        brief_fit(quantreg(f"y ~ time + ({x}|g)", data, cluster="g"), 0.5).variance_components
        for x in ("lag(w, by=g, time=visit)", "before")
    )
    np.testing.assert_allclose(a.coef, b.coef, atol=0.03)


def test_an_imputed_covariate_keeps_its_random_slope():
    data = study(60)
    whole = brief_fit(quantreg("y ~ time + d + w + (time|g)", data), 0.5)
    holes = data.assign(time=data.time.mask(np.random.default_rng(1).random(len(data)) < 0.25))
    model = quantreg("y ~ time + d + w + (time|g)", holes, missing="impute", copies=4)
    found, expected = brief_fit(model, 0.5).variance_components, whole.variance_components
    np.testing.assert_array_less(np.abs(found.coef - expected.coef), 1.2 * expected.sd)


def test_wide_data_find_them_too():
    rng, data = np.random.default_rng(1), study(30, 8)
    noise = pd.DataFrame(rng.normal(size=(len(data), 60))).add_prefix("x")
    formula = f"y ~ time + d + w + {' + '.join(noise)} + (time|g)"
    res = quiet_fit(quantreg(formula, data.join(noise)), 0.5, posterior=LLLS(**BRIEF))
    few = brief_fit(quantreg("y ~ time + d + w + (time|g)", data), 0.5)
    assert res._fit.posterior.origin.plan.wide
    found, expected = res.variance_components, few.variance_components
    np.testing.assert_array_less(np.abs(found.coef - expected.coef), expected.sd)
    assert 0.8 < res.full.bse.loc["time", 0.5] / few.full.bse.loc["time", 0.5] < 1.5


def test_the_summary_the_tables_and_the_methods_have_the_components(res):
    sd = res.variance_components.set_index("name").loc["sd(time)"]
    line = next(each for each in str(res.summary()).splitlines() if each.startswith("g: sd(time)"))
    assert line.split()[2:] == [f"{sd[key]:.3f}" for key in ("coef", "sd", "lower", "upper")]
    assert res.full.table().as_frame().loc["g: sd(time)"].tolist() == [f"{sd.coef:.2f}"] * 2
    assert f"sd(time) = {sd.coef:.2f} [{sd.lower:.2f}, {sd.upper:.2f}] for g" in str(res.methods())
    assert len(res.summary().tables) == 3
    assert "g: sd(Years)" in res.table(rename={"time": "Years"}).as_frame().index


def test_the_plot_has_each_groups_own_line(res):
    figure, data = res.full.plot.lines("time", by="g"), study()
    own = [line for line in figure.axes[1].lines if len(line.get_xdata()) == 25]
    rows = data[data.g == 7]
    new = pd.DataFrame({"time": own[7].get_xdata(), "g": 7, "d": 1})
    expected = res.full.predict(new.assign(w=rows.w.quantile(0.5, "lower")))[0.5]
    assert len(figure.axes) == 2 and len(own) == 40
    np.testing.assert_allclose(own[7].get_ydata(), expected)
    assert [each.get_title() for each in res.plot.lines("time", by="d").axes] == ["d = 0", "d = 1"]
    plt.close("all")
