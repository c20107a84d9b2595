import gc
import pickle
import tracemalloc

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError, BqrssWarning
from bqrss._posterior.diagnostics import Trace
from support.helpers import brief_fit, frame, quiet_fit, said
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


@pytest.mark.parametrize(
    ("ending", "design", "column"),
    [("", {}, "y"), ("", {"cluster": "k"}, "x"), (" | k", {}, "y")],
)
def test_estimates_and_sds_follow_rubins_rules(ending, design, column):
    copies, formula = noisy(6, column, sd=1.5 if column == "y" else 0.5), f"y ~ x + z + g{ending}"
    joined = quiet_fit(bqrss.quantreg(formula, copies, **design), TAUS).full
    apart = [brief_fit(bqrss.quantreg(formula, each, **design), TAUS).full for each in copies]
    estimates = np.array([each.params for each in apart])
    between = (1 + 1 / 6) * estimates.var(axis=0, ddof=1)
    total = np.mean([each.bse**2 for each in apart], axis=0) + between
    np.testing.assert_array_less(np.abs(joined.params - estimates.mean(axis=0)), 0.12 * total**0.5)
    degrees = 5 * (total / between) ** 2
    np.testing.assert_allclose(joined.bse, (total * degrees / (degrees - 2)) ** 0.5, rtol=0.1)
    np.testing.assert_allclose(joined.missing_information, between / total, atol=0.1)
    assert (between / total).max() > 0.3
    assert joined.diagnostics.converged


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


def test_centres_and_knots_are_those_of_all_copies(tmp_path):
    copies = noisy(3, "z", sd=2.0)
    res = quiet_fit(bqrss.quantreg("y ~ center(z) + bs(x, df=4) + s(z)", copies), TAUS).full
    stacked = pd.concat(copies)
    np.testing.assert_allclose(res.model.exog["center(z)"], copies[0].z - stacked.z.mean())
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
    draws, means = full.coef_draws(0.5), np.array([each.z.mean() for each in data])
    effects = draws["x"].to_numpy()[:, None] + np.outer(draws["x:z"], means)
    variance = effects.var(axis=0, ddof=1).mean() + 1.2 * effects.mean(axis=0).var(ddof=1)
    found = full.marginal_effects("x").iloc[0]
    assert (found.coef, found.sd) == pytest.approx((effects.mean(), variance**0.5))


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
        (lambda d: d.assign(w=2), "weights"),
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
