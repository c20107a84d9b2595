import functools
import gc
import pickle
import tracemalloc
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import BqrssError, BqrssWarning
from bqrss._posterior.diagnostics import Trace
from support.helpers import frame, quiet_fit, said
from support.saving import changed_by_saving

pytestmark = pytest.mark.slow
TAUS = [0.2, 0.8]


def noisy(count, column="y", sd=0.6, rows=400):
    """Return copies that differ in half of one column."""
    data, rng = frame(rows).assign(k=np.arange(rows) // 10), np.random.default_rng(1)
    changed = sd * (np.arange(rows) % 2)
    return [
        data.assign(**{column: data[column] + changed * rng.normal(size=rows)})
        for _ in range(count)
    ]


def by_rubin(estimates, sds, complete):
    """Return the mean, sd, share, t distribution and p-value, as mice's pool() has them.

    A fit's sd holds Student's tails of `complete` degrees of freedom, unlike a standard error.
    """
    m, mean, within = len(estimates), np.mean(estimates, 0), np.mean(np.square(sds), 0)
    between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
    total = within * (complete - 2) / complete + between
    old = (m - 1) * (total / between) ** 2
    observed = (complete + 1) / (complete + 3) * complete * (1 - between / total)
    law = stats.t(old * observed / (old + observed), mean, total**0.5)
    return SimpleNamespace(
        mean=mean,
        sd=(within + between) ** 0.5,
        share=between / (within + between),
        law=law,
        pvalue=2 * np.minimum(law.cdf(0), law.sf(0)),
    )


def own_draws(res, tau):
    """Return each copy's draws as (copy, draw, column), with their means back in place."""
    m = len(res.model._design.copies)
    draws = np.array(np.split(res.coef_draws(tau).to_numpy(), m))
    gaps = draws.mean(axis=1, keepdims=True) - draws.mean(axis=(0, 1))
    return draws - gaps + gaps * np.sqrt((m - 1) / (m + 1))


def of_draws(by_copy, complete):
    return by_rubin(by_copy.mean(axis=1), by_copy.std(axis=1), complete)


@pytest.mark.parametrize(
    ("count", "ending", "design", "column"),
    [
        (2, "", {}, "x"),
        (5, "", {}, "x"),
        (20, "", {}, "x"),
        (5, "", {"cluster": "k"}, "x"),
        (5, " | k", {}, "y"),
    ],
)
def test_estimates_and_tests_follow_rubins_rules_over_separate_fits(count, ending, design, column):
    copies = noisy(count, column, sd=1.5 if column == "y" else 0.5)
    formula = f"y ~ x + z + g{ending}"
    joined = quiet_fit(bqrss.quantreg(formula, copies, **design), TAUS).full
    apart = [quiet_fit(bqrss.quantreg(formula, each, **design), TAUS).full for each in copies]
    complete = apart[0].at(0.2).f_test("x").df_denom
    rubin = by_rubin([each.params for each in apart], [each.bse for each in apart], complete)
    np.testing.assert_array_less(np.abs(joined.params - rubin.mean), 0.12 * rubin.sd)
    np.testing.assert_allclose(joined.bse, rubin.sd, rtol=0.1)
    np.testing.assert_allclose(joined.missing_information, rubin.share, atol=0.1)
    widths = np.diff(joined.conf_int())[:, ::2] / np.diff(rubin.law.interval(0.95), axis=0)[0]
    np.testing.assert_allclose(widths, 1, atol=0.1)
    np.testing.assert_allclose(joined.pvalues, rubin.pvalue, rtol=0.15, atol=0.002)
    residuals = [
        [each.y - joined.predict(each)[0.2], each.y - each.y.quantile(0.2)] for each in copies
    ]
    own, constant = np.mean((0.2 - np.less(residuals, 0)) * residuals, axis=2).T
    assert joined.prsquared[0.2] == pytest.approx(np.mean(1 - own / constant), abs=1e-3)
    if ending:
        effects = [each.group_effects for each in apart]
        expected = by_rubin([e.coef for e in effects], [e.sd for e in effects], complete).sd
        assert np.mean(joined.group_effects.sd / expected) == pytest.approx(1, abs=0.03)
    assert rubin.share.max() > 0.25 and joined.diagnostics.converged


@pytest.fixture(scope="module", params=[(2, None), (5, None), (5, "few")], ids=str)
def pooled(request):
    count, cluster = request.param
    copies = [each.assign(few=each.k % 12) for each in noisy(count, sd=2.5)]
    full = quiet_fit(bqrss.quantreg("y ~ x + z + g", copies, cluster=cluster), TAUS).full
    complete = full.at(0.2).df_resid
    assert 9 < complete <= 11 if cluster else complete == 395
    return full, complete, {tau: own_draws(full, tau) for tau in TAUS}


def test_every_view_of_a_coefficient_has_its_own_degrees_of_freedom(pooled):
    full, complete, draws = pooled
    same = functools.partial(np.testing.assert_allclose, rtol=5e-3)
    rubin, level, unit = of_draws(draws[0.8], complete), full.at(0.8), np.eye(5)
    ends = np.transpose(rubin.law.interval(0.9))
    assert np.ptp(np.log(rubin.law.args[0])) > 0.3
    same(level.bse, rubin.sd)
    tested = full.t_test(unit, 0.1).query("tau == 0.8")
    same(tested.prob_positive, rubin.law.sf(0), atol=1e-5)
    for found in (
        full.conf_int(0.1)[0.8],
        level.conf_int(0.1, hpd=True),
        level.t_test(unit).conf_int(0.1),
        tested[["lower", "upper"]],
        full.tidy(0.1).query("tau == 0.8")[["lower", "upper"]],
    ):
        same(np.asarray(found) - rubin.mean[:, None], ends - rubin.mean[:, None])
    assert "HPD" not in f"{full.table(hpd=True)}{level.summary(hpd=True)}"
    same(level.pvalues, rubin.pvalue, atol=1e-5)
    same([level.f_test(row).df_denom for row in unit], rubin.law.args[0])
    for found in (level.t_test(unit).pvalue, [level.f_test(row).pvalue for row in unit]):
        np.testing.assert_allclose(found, level.pvalues, rtol=1e-6)
    pvalue, effect = level.pvalues["z"], full.marginal_effects("z")
    assert np.abs(level.conf_int(pvalue).loc["z"]).min() < 1e-6
    same(effect.loc[1, ["lower", "upper"]].astype(float), level.conf_int().loc["z"], rtol=1e-6)
    for table in (functools.partial(full.table, keep="z"), effect.table):
        stars = [str(table(stars=[pvalue * each], notes=False)).count("*") for each in (0.99, 1.01)]
        assert stars[1] == stars[0] + 1


def test_contrasts_have_their_own_degrees_of_freedom(pooled):
    full, complete, draws = pooled
    row = pd.DataFrame({"x": [2.0], "z": [1.0], "g": ["b"]})
    weights = pd.Series({"Intercept": 1, "x": 2, "z": 1, "g[T.b]": 1, "g[T.c]": 0})
    predicted = draws[0.8] @ weights[full.params.index].to_numpy()[:, None]
    for found, by_copy in [
        (full.difference(0.2, 0.8)[["lower", "upper"]], draws[0.8] - draws[0.2]),
        (full.predict_bands(row)[0.8], predicted),
    ]:
        ends = of_draws(by_copy, complete).law.interval(0.95)
        np.testing.assert_allclose(np.diff(found)[:, 0], ends[1] - ends[0], rtol=5e-3)
    each, band = (np.diff(full.conf_int(simultaneous=s))[:, ::2] for s in (False, True))
    assert (band >= each).all() and (band > 1.05 * each).any() and (band < 2.1 * each).all()


def test_heterogeneity_at_two_levels_is_the_test_of_the_difference(pooled):
    full, complete, draws = pooled
    pvalues = pd.Series(of_draws(draws[0.8] - draws[0.2], complete).pvalue, full.params.index)
    np.testing.assert_allclose(
        full.heterogeneity().prob[["x", "z"]], pvalues[["x", "z"]], atol=0.04
    )


def test_a_joint_test_is_that_of_li_raghunathan_and_rubin(pooled):
    """The formulas are those of mitml's D1.

    With clusters, Hotelling's factor for 3 restrictions cancels that of the draws' tails.
    """
    full, complete, draws = pooled
    draws, left = draws[0.8][:, :, 2:], complete if complete > 100 else complete - 2
    m, means = len(draws), draws.mean(axis=1)
    within = np.mean([np.cov(each.T, ddof=0) for each in draws], axis=0)
    r = (1 + 1 / m) * np.trace(np.linalg.solve(within, np.cov(means.T))) / 3
    gap, t = 2 * np.sqrt(np.diag(within)) * [1, 1, -0.2], 3 * (m - 1)
    d1 = gap @ np.linalg.solve(within, gap) / (1 + r) / 3
    old = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2 if t > 4 else t * 2 / 3 * (1 + 1 / r) ** 2
    degrees = 1 / (1 / old + (left + 3) / (left + 1) / left * (1 + r))
    found = full.at(0.8).f_test((np.eye(5)[2:], means.mean(axis=0) - gap))
    assert r > 0.2
    assert (found.fvalue, found.df_denom) == pytest.approx((d1, degrees), rel=0.01)
    assert found.pvalue == pytest.approx(stats.f.sf(d1, 3, degrees), rel=0.03)
    of_terms = full.wald_test_terms().xs("g", level="term")
    pd.testing.assert_frame_equal(full.wald_test("g"), of_terms)
    assert 0 < full.wald_test("z, g", jointly=True).pvalue.item() < 1


def test_a_subset_is_the_projection_under_the_mean_gram_matrix():
    copies = noisy(3, "z", sd=2.0)
    copies = [each.assign(y=each.y + copies[0].z, z=each.z + each.x) for each in copies]
    res = quiet_fit(bqrss.quantreg("y ~ x + z", copies), 0.5, loss="uniform")
    x = np.column_stack([np.ones(1200), pd.concat(copies)[["x", "z"]]])
    expected = np.linalg.lstsq(x[:, :2], x @ res.full.params[0.5], rcond=None)[0]
    np.testing.assert_allclose(res.project("x").params[0.5], [*expected, 0], atol=1e-9)


def test_equal_copies_give_the_plain_fit(data):
    plain = bqrss.quantreg("y ~ x + g", data).fit(TAUS, seed=1)
    copies = bqrss.quantreg("y ~ x + g", [data.assign(z=k) for k in range(5)]).fit(TAUS, seed=1)
    pd.testing.assert_frame_equal(copies.tidy(), plain.tidy())
    assert not copies.missing_information.any(axis=None)


def test_chains_are_compared_within_their_copy():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(10, 4, 50)) + 5 * np.arange(10)[:, None, None]

    def converged(draws):
        return Trace(("a",), draws.reshape(-1, 1), 40, copies=10).diagnostics.converged

    assert converged(draws)
    assert not converged(draws + 2 * rng.normal(size=(10, 4, 1)))
    assert not converged(draws + np.linspace(0, 1, 50))


def test_centres_and_knots_are_those_of_the_first_copy(tmp_path):
    copies = noisy(3, "z", sd=2.0)
    res = quiet_fit(bqrss.quantreg("y ~ center(z) + bs(x, df=4) + s(z)", copies), TAUS).full
    centred = [each.matrix.x[:, 1] for each in res.model._design.copies]
    np.testing.assert_allclose(centred, [each.z - copies[0].z.mean() for each in copies])
    res.save(tmp_path / "fit.bqrss")
    mean = sum(bqrss.load(tmp_path / "fit.bqrss").predict(each) for each in copies) / 3
    pd.testing.assert_frame_equal(res.fittedvalues, mean)


@pytest.mark.parametrize("ending", ["", " + (1|k)"])
def test_every_question_and_plot_works_also_after_loading(ending, tmp_path):
    copies = [each.rename(columns={"x": "x1", "z": "v"}) for each in noisy(3, "z")]
    copies = [each.assign(d=(each.g == "b").astype(int)) for each in copies]
    weights = None if ending else 1 + np.arange(400) % 2
    model = bqrss.quantreg(f"y ~ x1 + v + d{ending}", copies, sampling_weights=weights)
    res = quiet_fit(model, [0.1, 0.5, 0.9], posterior=bqrss.LLLS(draws=40, warmup=20))
    assert not list(changed_by_saving(res, copies[1][:20]))
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    for again in (loaded.model.fit(**loaded.options), pickle.loads(pickle.dumps(res))):
        pd.testing.assert_frame_equal(again.tidy(), res.tidy())
    plot = loaded.plot
    for draw in (
        plot.coefficients,
        plot.forest,
        plot.importance,
        plot.effects,
        plot.qq,
        plot.trace,
        plot.h_evidence,
        plot.population_effects,
    ):
        assert draw().axes
    assert plot.lines("v").axes and plot.loss(0.5).axes and plot.decompose("d").axes
    plt.close("all")
    line = loaded.full.predict(copies[1][:50])[0.5]
    assert np.corrcoef(loaded.additive(0.5).predict(copies[1][:50]).iloc[:, 0], line)[0, 1] > 0.98
    assert loaded.to_arviz().posterior["coef"].shape[0] == 12
    assert "Imputed: v (200), in 3 copies; assumed missing at random" in said(loaded)
    assert "missing at random" in loaded.methods().as_text()


def test_an_average_over_the_rows_counts_their_doubt():
    copies = [each.assign(z=each.z + k) for k, each in enumerate(noisy(5, sd=0.0))]
    data = [each.assign(y=copies[0].y + copies[0].x * copies[0].z) for each in copies]
    full = quiet_fit(bqrss.quantreg("y ~ x*z + g", data), 0.5).full
    draws = own_draws(full, 0.5)[:, :, full.params.index.get_indexer(["x", "x:z"])]
    effects = np.array([own @ [1, each.z.mean()] for own, each in zip(draws, data, strict=True)])
    rubin, found = of_draws(effects, 394), full.marginal_effects("x").iloc[0]
    expected = rubin.mean, rubin.sd, *rubin.law.interval(0.95)
    assert (found.coef, found.sd, found.lower, found.upper) == pytest.approx(expected, rel=1e-3)


def test_a_further_copy_holds_little_but_its_data_and_its_draws():
    def held(count):
        copies = [each.assign(y=np.exp(each.y / 3)) for each in noisy(count, "x")]
        tracemalloc.start()
        posterior = bqrss.LLLS(draws=60, warmup=10)
        res = quiet_fit(bqrss.quantreg("y ~ x + g", copies), TAUS, posterior=posterior)
        res.cdf(), gc.collect()
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        return size

    _, few, many = map(held, (2, 2, 6))
    assert (many - few) / 4 < 0.6e6  # the table of its errors' distribution alone has 1.4 MB


def test_too_few_copies_warn():
    with pytest.warns(BqrssWarning, match="Make [1-9]0 copies"):
        bqrss.quantreg("y ~ x + z + g", noisy(3, sd=5.0)).fit(0.5, seed=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d[1:], "rows: it has 399"),
        (lambda d: d[::-1], "labels: their order"),
        (lambda d: d.assign(extra=1), "columns: extra"),
        (lambda d: d.assign(x=d.x.mask(d.index == 7)), "complete: 7"),
        (lambda d: d.assign(g=d.g.replace("c", "d")), "levels of g: c, d"),
        (lambda d: d.assign(z=d.x), "design's columns: z"),
        (lambda d: d.assign(k=d.index % 40), "clusters"),
        (lambda d: d.assign(w=d.index.to_numpy().clip(0, 1)), "complete: 0"),
    ],
)
def test_copies_that_differ_are_refused_by_name(change, message):
    first = noisy(1)[0].assign(w=1)
    with pytest.raises(BqrssError, match=f"Copy 3 differs.*{message}"):
        bqrss.quantreg("y ~ x + z + g", [first, first, change(first)], cluster="k", weights="w")


def test_what_cannot_work_is_refused(res, no_sampling):
    model = bqrss.quantreg("y ~ g*x + z", noisy(2, rows=600))
    with pytest.raises(BqrssError, match="no imputed copies"):
        model.fit(0.5, posterior=res.posterior)
    with pytest.raises(BqrssError, match="cannot be held out"):
        model.cross_validate(0.5)
    with pytest.raises(BqrssError, match="another centre"):
        bqrss.quantreg("scale(y) ~ x", noisy(2))
    with pytest.raises(BqrssError, match="from 2 to 100"):
        bqrss.quantreg("y ~ x", noisy(1))
