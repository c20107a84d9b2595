import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import bqrss
from bqrss import LLLS, BqrssError, BqrssWarning, quantreg
from bqrss._checkloss.clusters import Clusters, Scores
from bqrss._checkloss.smoothing import Line
from bqrss._design.sampling.survey import Survey
from support.helpers import DATA, frame, least_squares_fit, quiet_fit, said

pytestmark = pytest.mark.slow
HSB = bqrss.datasets.load("hsb")
BOOTSTRAP = json.loads((DATA / "dependence.json").read_text())["hsb_clustered"]
FORMULA, TAUS = BOOTSTRAP["formula"], BOOTSTRAP["tau"]


@pytest.fixture(scope="module")
def schools():
    return quantreg(FORMULA, HSB, cluster="School").fit(TAUS, seed=1)


def clustered(count=60, seed=0):
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(count), 20)
    data = pd.DataFrame({"g": g, "d": g % 2, "x": rng.normal(size=len(g))})
    return data.assign(y=data.x + rng.normal(size=count)[g] + rng.normal(size=len(g)))


def test_the_sds_are_those_of_a_bootstrap_by_school(schools):
    assert np.abs(schools.full.bse.to_numpy().T / BOOTSTRAP["sd"] - 1).mean() < 0.15


def test_the_design_is_shown_and_saved(schools, tmp_path):
    assert "Design: 160 clusters (School)" in said(schools)
    assert "Clusters 160 160 160" in " ".join(str(schools.table()).split())
    schools.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(schools)
    pd.testing.assert_frame_equal(loaded.decide(0.4).tidy(), schools.decide(0.4).tidy())


@pytest.mark.parametrize(
    "options",
    [{}, {"safeguards": False}, {"posterior": bqrss.AsymmetricLaplace(draws=200)}],
    ids=["default", "paper", "laplace"],
)
def test_a_treatment_of_whole_clusters_has_the_sd_of_their_means(options):
    data = clustered()
    res = quiet_fit(quantreg("y ~ d + x", data, cluster="g"), 0.5, **options)
    means = (data.y - data.x).groupby(data.g).mean()
    assert res.full.bse.loc["d", 0.5] == pytest.approx(means.std() * (4 / 60) ** 0.5, rel=0.35)
    assert not res.selected.loc["d", 0.5]


def test_the_design_reaches_bands_contrasts_and_calibration():
    data = clustered()
    data["y"] *= np.random.default_rng(1).lognormal(0, 0.6, 60)[data.g]
    free, tied = (
        quiet_fit(quantreg("y ~ d", data, cluster=c), [0.1, 0.9]).full for c in (False, "g")
    )

    def widths(res):
        band, check = res.predict_bands({"d": 1})[0.9], res.calibration.loc[0.9]
        return [
            *(band.upper - band.lower),
            res.difference(0.1, 0.9).sd["d"],
            check.upper - check.lower,
        ]

    np.testing.assert_array_less(1.5 * np.array(widths(free)), widths(tied))


def test_one_cluster_a_row_and_five_copies_of_each_row_change_little():
    data = HSB.sample(800, random_state=0).reset_index(drop=True)
    copies, plain = data.loc[data.index.repeat(5)], quiet_fit(quantreg(FORMULA, data), TAUS)
    for rows in (data, copies):
        res = quiet_fit(quantreg(FORMULA, rows, cluster=rows.index), TAUS)
        np.testing.assert_allclose(res.full.bse, plain.full.bse, rtol=0.15)
        assert res.departures.keys() == plain.departures.keys()


def test_sampling_weights_have_no_unit_and_undo_the_selection():
    rng = np.random.default_rng(0)
    y = rng.normal(size=6000)
    chance = np.where(y > 0, 0.8, 0.2)
    data = pd.DataFrame({"y": y, "w": 1 / chance})[rng.random(6000) < chance]
    small, large = (
        quiet_fit(quantreg("y ~ 1", data, sampling_weights=data.w * unit), 0.5)
        for unit in (1e-5, 977.3)
    )
    pd.testing.assert_frame_equal(small.tidy(), large.tidy(), check_exact=True)
    sd = np.sqrt((data.w**2).sum() / 4) / data.w.sum() * np.sqrt(2 * np.pi)
    assert small.bse.iloc[0, 0] == pytest.approx(sd, rel=0.25)
    assert abs(small.params.iloc[0, 0]) < 3 * sd and "sampling weights" in said(small)


def test_strata_that_differ_narrow_the_intervals():
    rng, s = np.random.default_rng(0), np.arange(2000) % 4
    data = pd.DataFrame({"y": 1.5 * s + rng.normal(size=2000), "s": s})
    plain, stratified = (
        quiet_fit(quantreg("y ~ 1", data, strata=each), 0.5) for each in (None, "s")
    )
    assert 0.55 < stratified.bse.iloc[0, 0] / plain.bse.iloc[0, 0] < 0.85


def test_the_variance_of_a_total_equals_statsmodels_and_the_textbooks():
    data = clustered(12)
    deviations = (data.y - data.y.mean()).to_numpy()[:, None]
    one = Survey(data.g.to_numpy(), np.zeros(12, int), {})
    peer = sm.OLS(data.y, np.ones(240)).fit(cov_type="cluster", cov_kwds={"groups": data.g})
    assert np.linalg.norm(one.centred(one.totals(deviations))) / 240 == pytest.approx(
        peer.bse.item()
    )
    pairs = Survey(np.arange(5), np.array([0, 0, 1, 1, 2]), {})
    totals = pairs.centred(np.array([[1.0], [4], [2], [7], [3]]))
    assert (totals**2).sum() == pytest.approx((4 - 1) ** 2 + (7 - 2) ** 2 + 3**2)


def test_few_treated_clusters_get_welchs_variance_and_students_tails():
    """Without the leverage correction, or without the tails, the interval is a seventh shorter."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(12), 50)
    x = np.column_stack([g < 3, g >= 3]) * 1.0
    y = np.array([-3, 0.5, 3, *rng.normal(0, 3, 9)])[g] + rng.normal(size=600)
    bread = np.linalg.inv(x.T @ x)
    residual = y - x @ bread @ x.T @ y
    meat = (x.T * residual**2) @ x
    independent = rng.multivariate_normal([0, 0], bread @ meat @ bread, 50_000)
    design = Clusters(x, np.ones(600), Survey(g, np.zeros(12, int), {}))
    line = Line(np.zeros(2), bread, meat, residual < 0, tied=False)
    draws = design.widen(independent, line, [Scores(x * residual[:, None])], seed=0)

    means = np.bincount(g, y) / 50
    welch = means[:3].var(ddof=1) / 3 + means[3:].var(ddof=1) / 9
    degrees = 2**2 / (1 / 3 + 1 / 9) * 11 / 12  # the clusters' leverages are 1/3 and 1/9
    half = np.quantile(np.abs(draws @ [1, -1]), 0.95)
    assert half == pytest.approx(stats.t.ppf(0.975, degrees) * np.sqrt(welch), rel=0.03)


def widened(x, y, g):
    """Return draws of least squares' errors with the clusters' spread, and the sds without it."""
    bread = np.linalg.inv(x.T @ x)
    residual = y - x @ bread @ x.T @ y
    meat = (x.T * residual**2) @ x
    covariance = bread @ meat @ bread
    independent = np.random.default_rng(0).multivariate_normal(
        np.zeros(len(meat)), covariance, 8000
    )
    design = Clusters(x, np.ones(len(y)), Survey(g, np.zeros(g.max() + 1, int), {"cluster": "g"}))
    line = Line(np.zeros(len(meat)), bread, meat, residual < 0, tied=False)
    scores = [Scores(x * residual[:, None])]
    return design.widen(independent, line, scores, seed=0), np.sqrt(np.diag(covariance))


def test_two_treated_clusters_are_covered_and_the_other_columns_pay_nothing():
    rng, g, covers, widths = np.random.default_rng(0), np.repeat(np.arange(30), 15), [], []
    for _ in range(100):
        x = np.column_stack([np.ones(450), g < 2, rng.normal(size=450)])
        y = 0.7 * rng.normal(size=30)[g] + rng.normal(size=450)
        draws, sds = widened(x, y, g)
        half = np.quantile(np.abs(draws), 0.95, axis=0)
        covers.append(abs(np.linalg.lstsq(x, y, rcond=None)[0][1]) < half[1])
        widths.append(half[2] / (1.96 * sds[2]))
    assert np.mean(covers) > 0.92 and np.mean(widths) < 1.2


def test_many_columns_on_idle_clusters_keep_their_width():
    rng = np.random.default_rng(0)
    draws, sds = widened(rng.normal(size=(800, 20)), rng.normal(size=800), np.arange(800) // 20)
    assert 0.95 < np.mean(np.quantile(np.abs(draws), 0.95, axis=0) / (1.96 * sds)) < 1.12


def test_labels_are_nested_in_strata_and_a_lonely_cluster_is_named():
    data = clustered(41).assign(s=lambda d: d.g // 2, psu=lambda d: d.g % 2 + 1)
    res = quiet_fit(quantreg("y ~ . - g - d", data, strata="s", cluster="psu"), 0.5)
    assert list(res.params.index) == ["Intercept", "x"]
    assert "41 clusters (psu), 21 strata (s)" in said(res) and "1 of the 21 strata" in said(res)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign(g=d.g // 10), r"too few clusters \(6\)"),
        (lambda d: d.assign(g=d.g.clip(25)), "One cluster dominates, with 43%"),
    ],
)
def test_doubtful_designs_are_warned_of(change, message):
    with pytest.warns(BqrssWarning, match=message):
        quantreg("y ~ d + x", change(clustered()), cluster="g").fit(
            0.5, seed=1, posterior=LLLS(draws=300)
        )


def test_the_rows_of_one_treated_cluster_may_move_as_one():
    data = clustered().assign(d=lambda each: each.g == 0)
    res = quantreg("y ~ d + x", data, cluster="g").fit(0.5, seed=1, posterior=LLLS(draws=300)).full
    # Its estimate errs by the cluster's shock, of sd 1. One row's median would have an sd of 1.8.
    assert 1 < res.bse[0.5]["d"] < 2.5 and res.bse[0.5]["x"] < 0.08
    assert "One cluster alone carries d." in said(res)


def test_the_groups_own_slopes_keep_the_sds_of_independent_rows():
    default, plain = (
        quiet_fit(quantreg("y ~ x:C(g) | g", clustered(16), cluster=each), 0.5).full
        for each in (None, False)
    )
    assert 0.95 < (default.bse / plain.bse).iloc[1:].median().item() < 1.25
    assert "alone carries" not in said(default)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cluster": ["a", None] * 120}, "no label in 120 of the 240"),
        ({"strata": ["a", " "] * 120}, "strata has no label"),
        ({"cluster": np.ones(240)}, "one cluster"),
        ({"cluster": "G"}, "Did you mean 'g'"),
        ({"cluster": ["g", "z", "x"]}, "one or two columns"),
        ({"cluster": ["g", "z"], "strata": "g"}, "cannot be nested within strata"),
        ({"cluster": np.ones(7)}, "each of the 240 rows"),
        ({"sampling_weights": "z"}, "negative"),
        ({"sampling_weights": "x", "weights": "x"}, "not both"),
        ({"weights": np.full(240, 2), "strata": "g"}, "goes with sampling_weights"),
    ],
)
def test_bad_designs(options, message):
    with pytest.raises(BqrssError, match=message):
        quantreg("y ~ x", frame(), **options)


def test_imported_draws_are_not_altered_and_a_posterior_keeps_its_design():
    data = clustered()
    free, tied = (
        least_squares_fit(bqrss.BayesQuantReg(data.y, data[["d", "x"]], cluster=c))
        for c in (None, data.g)
    )
    pd.testing.assert_frame_equal(free.tidy(), tied.tidy())
    assert "their own model's" in said(tied)
    plain = quiet_fit(quantreg("y ~ x", data), 0.5, posterior=LLLS(draws=20))
    with pytest.raises(BqrssError, match="other clusters or strata"):
        quantreg("y ~ x", data, cluster="g").fit(0.5, posterior=plain.posterior)
