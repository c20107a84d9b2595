"""Centiles, simulation and populations. Closed-form draws stand in for a sampler where they can."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bqrss
from bqrss import BqrssError, BqrssWarning, Draws, quantreg
from support.designs import LEVELS, self_selected, treated
from support.helpers import brief_fit, frame, least_squares_fit, quiet_fit


@pytest.fixture(scope="module")
def exact():
    """A normal regression, whose posterior predictive law is Student's."""
    data = self_selected("shifts", 400, np.random.default_rng(0))[0]
    return least_squares_fit(quantreg("y ~ d + a + b", data), LEVELS).full, data


def students_law(res, new):
    x, y = res.model.exog.to_numpy(), res.model.endog.to_numpy()
    coef, squares = np.linalg.lstsq(x, y, rcond=None)[:2]
    degrees, at = len(y) - x.shape[1], new.assign(Intercept=1.0)[res.model.exog.columns].to_numpy()
    leverage = np.einsum("ij,jk,ik->i", at, np.linalg.inv(x.T @ x), at)
    return stats.t(degrees, at @ coef, np.sqrt(squares / degrees * (1 + leverage)))


def test_centiles_and_intervals_are_students():
    data = frame(30)
    res = least_squares_fit(quantreg("y ~ x + z", data)).full
    new = pd.DataFrame({"x": [2.0, 2, 6, 12], "z": 0.0, "y": [5.0, 10, 22, 30]})
    law, found = students_law(res, new), res.cdf(new)
    np.testing.assert_allclose(found.prob, law.cdf(new.y), atol=0.015)
    np.testing.assert_allclose(found.z, stats.norm.ppf(found.prob))
    assert (found.lower < found.prob).all() and (found.prob < found.upper).all()
    ends = res.prediction_interval(new, 0.9).to_numpy().T
    np.testing.assert_allclose(law.cdf(ends), [[0.05] * 4, [0.95] * 4], atol=0.015)


def test_the_interval_of_a_centile_is_that_of_the_draws(exact):
    res, data = exact
    low, high = (res.posterior.quantiles(tau, slice(5)) for tau in (0.5, stats.norm.cdf(1)))
    draws = stats.norm.cdf(data.y[:5].to_numpy(), low, high - low)
    found = res.cdf()[:5]
    np.testing.assert_allclose(
        found[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], 0), atol=0.015
    )


def test_simulated_responses_have_that_law_and_share_a_draw():
    res = least_squares_fit(quantreg("y ~ x + z", frame(30))).full
    new = pd.DataFrame({"x": [2.0, 20, 20, np.nan], "z": 0.0}, list("abcd"))
    drawn = res.simulate(new, 3000, seed=1)
    assert drawn.shape == (4, 3000) and drawn.loc["d"].isna().all()
    assert drawn.equals(res.simulate(new, 3000, seed=1))
    assert stats.kstest(students_law(res, new[:1]).cdf(drawn.loc["a"]), "uniform").pvalue > 0.001
    assert drawn.T.corr().loc["b", "c"] > 0.8  # far out, the doubt about the slope is most of it


def test_y_is_a_number_an_array_or_the_rows_own(exact):
    res, data = exact
    new = data[:4].assign(y=[1.0, 1.0, np.nan, 1.0], a=[0, np.nan, 0, 0])
    assert res.cdf(new).prob.isna().tolist() == [False, True, True, False]
    for y in (1, np.ones(4), new.y.fillna(1)[::-1]):
        pd.testing.assert_frame_equal(res.cdf(new, y).iloc[[0, 3]], res.cdf(new).iloc[[0, 3]])
    assert res.cdf(new[:1], np.inf).prob.item() == 1 and res.cdf(new[:0]).shape == (0, 4)
    with pytest.raises(BqrssError, match="each of the 4 rows"):
        res.cdf(new, [1, 2])


def test_a_subsets_centiles_include_what_it_leaves_out(exact):
    new = self_selected("shifts", 4000, np.random.default_rng(1))[0]
    short = exact[0].project(["d", "b"])
    assert short.cdf(new[["y", "d", "b"]]).z.std() == pytest.approx(1, abs=0.07)
    ends = short.prediction_interval(new)
    assert new.y.between(ends.lower, ends.upper).mean() == pytest.approx(0.9, abs=0.03)
    assert short.simulate(size=50, seed=0).std().mean() == pytest.approx(exact[1].y.std(), rel=0.04)


def mixture_quantile(location, scale, weights, tau):
    def excess(q):
        return np.average(stats.norm.cdf(q, location, scale), weights=weights) - tau

    return optimize.brentq(excess, -50, 50)


@pytest.mark.slow
def test_population_effects_equal_brute_force_under_random_weights_of_the_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(2, size=300), "v": rng.lognormal(0, 0.5, 300)})
    data["y"] = data.d * data.v + data.v + (1 + data.d) * rng.normal(size=300)
    coef = rng.normal([1, 1, 1, 1], 0.05, (600, 4))

    def law(d, v):
        return (coef[:, :1] * d + coef[:, 1:2]) * v, coef[:, 2:3] + coef[:, 3:] * d + 0 * v

    d, v = data.d.to_numpy(), data.v.to_numpy()
    res = quiet_fit(
        quantreg("y ~ d * v", data), 0.9, posterior=Draws.from_location_scale(*law(d, v))
    )
    weights = rng.exponential(size=(600, 300))

    def quantiles(d, v, rows=True):
        return np.array(
            [mixture_quantile(*m, 0.9) for m in zip(*law(d, v), weights * rows, strict=True)]
        )

    between = quantiles(0, v, d == 1)
    expected = [
        quantiles(1, v) - quantiles(0, v),
        (quantiles(d, v + 0.01) - quantiles(d, v - 0.01)) / 0.02,
        quantiles(1, v, d == 1) - between,
        between - quantiles(0, v, d == 0),
    ]
    parts = res.decompose("d").set_index("name")
    among = res.population_effects("d", among="d == 1")
    found = pd.concat([res.population_effects(), among, parts.loc[["composition"]]])
    sds = np.std(expected, axis=1)
    np.testing.assert_array_less(np.abs(found.coef - np.mean(expected, axis=1)), 0.25 * sds)
    np.testing.assert_allclose(found.sd, sds, rtol=0.12)
    assert parts.coef["structure"] == pytest.approx(among.coef.item(), abs=0.01)


def test_the_parts_add_up_and_the_reference_turns_the_gap(exact):
    res, _ = exact
    parts, turned = (
        res.decompose("d", reference=r).pivot(index="tau", columns="name", values="coef")
        for r in (None, 1)
    )
    np.testing.assert_allclose(parts.total, parts.composition + parts.structure)
    np.testing.assert_allclose(turned.total, -parts.total, atol=0.01)
    np.testing.assert_allclose(parts.structure, res.params.loc["d"], atol=0.005)
    assert "d = 0 less d = 1" in res.decompose("d", reference=1).as_latex()


def test_engels_effects_are_within_a_standard_error_of_the_published_ones():
    """From the vignette of R's Counterfactual (Chen, Chernozhukov, Fernández-Val and Melly)."""
    published = [55.2, 48.1, 38.9, 27.2, 16.6, 5.9, -5.8, -30.6, -78.3]
    errors = [5.3, 4.9, 4.8, 4.3, 3.9, 4.2, 5.3, 9.2, 14.4]
    data = bqrss.datasets.load("engel")
    independent = quantreg("foodexp ~ income", data, time=False)  # as those errors take the rows
    res = quiet_fit(independent, np.arange(1, 10) / 10)
    new = data.assign(income=0.75 * data.income + 0.25 * data.income.mean())
    found = res.population_effects(new=new)
    np.testing.assert_array_less(np.abs(found.coef - published), errors)
    np.testing.assert_allclose(found.sd, errors, rtol=0.25)
    another_sample = res.population_effects(new=new.set_axis(new.index + 1000))
    assert (another_sample.sd > 1.5 * found.sd).all()


def test_weights_and_clusters_reach_the_rows_noise(exact):
    res, data = exact
    draws = res.posterior.quantiles(0.5)

    def composition(rows, **options):
        model = quantreg("y ~ d + a + b", data.iloc[rows].reset_index(), **options)
        imported = Draws.from_location_scale(draws[:, rows], 1.0)
        return quiet_fit(model, 0.5, posterior=imported).decompose("d").iloc[1]

    once, four = np.arange(400), np.repeat(np.arange(400), 4)
    plain, repeated = composition(once), composition(four)
    assert repeated.sd < 0.8 * plain.sd
    assert composition(once, weights=np.full(400, 4)).sd == pytest.approx(repeated.sd, rel=0.05)
    assert composition(four, cluster="index").sd == pytest.approx(plain.sd, rel=0.1)
    heavy = 1 + 3 * ((data.a > 0) & (data.d == 1)).to_numpy()
    weighted = composition(once, sampling_weights=heavy).coef
    assert weighted == pytest.approx(composition(np.repeat(once, heavy)).coef, abs=0.01)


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
    assert abs(found.coef - truth) < 2.5 * found.sd < res.full.params.loc["d", 0.9] - truth
    again = data.assign(y=effects + (1 + data.d) * rng.normal(size=900))
    assert res.cdf(again).z.std() == pytest.approx(1, abs=0.08)
    if groups != "| g":
        drawn = res.simulate({"d": 0, "g": [-1, -1, -2]}, 1000, seed=0).T
        np.testing.assert_allclose(drawn.corr()[0], [1, 0.8, 0], atol=0.1)


def test_a_mass_at_zero_and_whole_numbers_stay_so():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(2, size=600)})
    zeros = data.assign(y=(rng.random(600) > 0.4) * rng.lognormal(data.d, 0.5))
    res = quiet_fit(quantreg("y ~ d", zeros), [0.2, 0.8])
    drawn = res.simulate(size=50, seed=0).to_numpy()
    assert drawn.min() == 0 and (drawn == 0).mean() == pytest.approx(
        (zeros.y == 0).mean(), abs=0.03
    )
    np.testing.assert_allclose(res.cdf({"d": [0, 0]}, [-0.01, 0]).prob, [0, 0.4], atol=0.08)
    assert res.population_effects("d").coef[0] == 0 and res.prediction_interval().lower.max() == 0

    res = quiet_fit(quantreg("y ~ d", data.assign(y=rng.poisson(3 + data.d))), 0.5)
    assert (res.simulate(seed=0) % 1 == 0).all(axis=None)
    found = res.cdf({"d": [0] * 4}, [1, 3, 3.9, 5]).prob
    np.testing.assert_allclose(found, stats.poisson(3).cdf([1, 3, 3, 5]), atol=0.07)


def test_poor_overlap_and_a_poor_fit_are_warned_of(exact, recwarn):
    res, data = exact
    res.decompose("d"), res.population_effects()
    assert not recwarn
    apart = least_squares_fit(quantreg("y ~ d + a", data.eval("a = a + 3 * d")))
    for question in (apart.decompose, apart.population_effects):
        with pytest.warns(BqrssWarning, match="hardly overlap"):
            question("d")
    skewed = least_squares_fit(quantreg("np.exp(y) ~ d + a", data))
    with pytest.warns(BqrssWarning, match="miss the observed ones"):
        skewed.population_effects("a")


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res, data: res.decompose("a"), "two levels, and 'a' has 400"),
        (lambda res, data: res.decompose("d", reference=2), "one of 0, 1"),
        (lambda res, data: res.project("a").decompose("d"), "left out"),
        (lambda res, data: res.population_effects("d", new=data), "not both"),
        (lambda res, data: res.population_effects("d", among=data.a), "True or False"),
        (lambda res, data: res.population_effects("d", among="e > 1"), "among must be a mask"),
        (lambda res, data: res.population_effects(new=data.assign(a=np.nan)), "lacks values"),
        (lambda res, data: res.simulate(size=0), "at least 1"),
    ],
)
def test_bad_questions(exact, ask, message):
    with pytest.raises(BqrssError, match=message):
        ask(*exact)


def test_draws_of_a_few_levels_say_why_not_and_a_function_serves(exact):
    res, _ = exact
    by_level = Draws.from_quantiles({tau: res.posterior.quantiles(tau) for tau in (0.1, 0.9)})
    few = quiet_fit(res.model, posterior=by_level).full
    for question in (few.cdf, few.simulate, few.population_effects, lambda: few.decompose("d")):
        with pytest.raises(BqrssError, match=r"whole distribution.* only the levels 0\.1, 0\.9"):
            question()
    np.testing.assert_allclose(
        *(r.prediction_interval(coverage=0.8) for r in (few, res)), atol=0.03
    )
    function = quiet_fit(res.model, 0.5, posterior=Draws.from_function(res.posterior.quantiles))
    np.testing.assert_allclose(function.cdf(), res.cdf(), atol=1e-6)


@pytest.mark.slow
def test_no_question_holds_draws_by_rows():
    res = quiet_fit(quantreg("y ~ d + a", treated("spreads", 0, rows=30_000)), LEVELS)
    tracemalloc.start()
    res.cdf(), res.simulate(), res.population_effects("d"), res.prediction_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * len(res.posterior) * 30_000


def test_the_plots_draw_the_numbers(exact):
    res, _ = exact
    for figure, table in (
        (res.plot.population_effects("d"), res.population_effects("d")),
        (res.plot.decompose("d"), res.decompose("d").query("name == 'total'")),
    ):
        line = next(line for line in figure.axes[0].lines if line.get_marker() == "o")
        np.testing.assert_allclose(line.get_ydata(), table.coef)
