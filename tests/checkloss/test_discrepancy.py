import numpy as np
import pytest
from scipy import stats

import bqrss
from bqrss import LLLS, BayesQuantReg, quantreg
from bqrss._checkloss import discrepancy, sizes, smoothing
from support import populations
from support.helpers import frame, quiet_fit, said
from support.peers import exact_fit

TAUS = [0.05, 0.25, 0.5, 0.75, 0.95]


def sampled(case, n, seed, **options):
    model = BayesQuantReg(*populations.sample(case, n, np.random.default_rng(seed)))
    return quiet_fit(model, TAUS, posterior=LLLS(draws=100, **options)).full


def test_the_smoothed_line_is_the_exact_one_with_the_textbook_sandwich():
    rng, n, tau = np.random.default_rng(0), 20_000, 0.8
    d = rng.random(n) < 0.5
    x, y = np.column_stack([1.0 - d, d]), (1 + 2 * d) * rng.normal(size=n)
    rows = smoothing.LossRows.of(x, y, np.ones(n))
    line = smoothing.fit(rows, tau)
    sds = (
        np.array([1, 3]) * np.sqrt(tau * (1 - tau) / (n / 2)) / stats.norm.pdf(stats.norm.ppf(tau))
    )
    np.testing.assert_allclose(
        np.sqrt(np.diag(line.bread @ line.meat @ line.bread)), sds, rtol=0.15
    )
    np.testing.assert_array_less(np.abs(line.coef - exact_fit(x, y, tau)), 0.3 * sds)


def test_the_draws_follow_the_mixture_of_gaussian_posteriors():
    model = BayesQuantReg(*populations.sample("top_gain", 1000, np.random.default_rng(0)))
    res = quiet_fit(model, 0.5, posterior=LLLS(draws=2000))
    found = res._fit.posterior.source.correction.discrepancy
    known, k = found._on_grid, discrepancy.GRID.index(0.9)
    chance, w, gap = found._chances[1], known.noise.covariance[1], known.gap[1]
    priors = [size**2 * known.prior.covariance for size in found._sizes]
    means = np.array([(prior @ np.linalg.solve(prior + w, gap))[k] for prior in priors])
    variances = [np.linalg.inv(np.linalg.inv(prior) + np.linalg.inv(w))[k, k] for prior in priors]
    draws = found.draws(0.9)[:, 1]
    assert draws.mean() == pytest.approx(chance @ means)
    assert draws.var() == pytest.approx(
        chance @ (variances + means**2) - draws.mean() ** 2, rel=0.1
    )


@pytest.mark.slow
def test_a_gain_of_the_top_30_percent_is_covered_and_without_the_discrepancy_is_not():
    truth = populations.SYNTHETIC["top_gain"](np.array(TAUS))

    def coverage(**options):
        ends = [sampled("top_gain", 1000, s, **options).conf_int().loc["d"] for s in range(12)]
        return np.mean((np.array(ends)[:, ::2] < truth) & (truth < np.array(ends)[:, 1::2]))

    assert coverage() > 0.85 and coverage(discrepancy="none") < 0.7


def test_heterogeneity_finds_that_gain_and_no_other():
    differs = sampled("top_gain", 2000, 0).heterogeneity().differs
    assert list(differs.index[differs]) == ["d", "(all terms)"]


def test_it_applies_to_a_model_of_the_users_own():
    own = sampled("top_gain", 4000, 1, scale="1", link="log")
    assert own.options["posterior"].discrepancy == "linear"
    assert own.params.loc["d", 0.95] == pytest.approx(1.12, abs=0.2)


def test_a_level_does_not_depend_on_the_others_and_its_draws_are_paired(data):
    model = quantreg("y ~ x + z", data)
    alone, among = (
        quiet_fit(model, taus).full for taus in ([0.33], [0.9, 0.331, 0.33, 0.25, 0.2499])
    )
    np.testing.assert_allclose(alone.coef_draws(0.33), among.coef_draws(0.33), atol=1e-9)
    for low, high in ((0.33, 0.331), (0.2499, 0.25)):
        assert (among.difference(low, high).sd < 0.25 * among.bse[low]).all()
        assert (among.difference(low, high).coef.abs() < 0.25 * among.bse[low]).all()


def test_it_fades_where_rows_are_few_and_the_summary_says_so(data):
    model, taus = quantreg("y ~ g*x + z", data), [0.001, 0.02, 0.5]
    res = model.fit(taus, seed=1).full
    assert "0.001 lies beyond what the rows can show" in " ".join(str(res.table()).split())
    correction = res._fit.posterior.source.correction
    np.testing.assert_array_equal(correction.action(0.001)[0], correction.lines.own.at(0.001))
    assert "At tau = 0.02 too few rows" in said(res)
    assert (
        np.abs(np.diff([discrepancy.strength(t, 240, 7) for t in np.arange(1, 500) / 1000])).max()
        < 0.03
    )
    few = quiet_fit(quantreg("y ~ g*x + z", frame(20)), 0.5)
    assert "all intervals rest on the model's shape" in said(few)


def test_the_share_of_columns_that_change_shape_is_learned():
    quiet, loud = (-20 * np.abs(np.log(sizes.values(40) / size)) for size in (0.016, 0.16))
    silent = np.zeros_like(quiet)
    few, many = (sizes.posterior(np.array([silent, *[each] * 39])) for each in (quiet, loud))
    np.testing.assert_allclose(few.sum(axis=1), 1)
    assert few[0, 0] == pytest.approx(1 - 8 / 40, abs=0.01) and many[0, 0] < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("tau", [0.5, 0.9])
def test_a_rare_levels_line_rests_on_the_data_alone(tau):
    rng, n = np.random.default_rng(0), 20_000
    x, y = np.column_stack([np.ones(n), np.arange(n) < 15]), rng.normal(size=n)
    shifts = np.array([[0, 0], [0, -3], [5, 1], [-1, 40]])  # each puts the solver elsewhere
    lines = [smoothing.fit(smoothing.LossRows.of(x, y + x @ b, np.ones(n)), tau) for b in shifts]
    sd = np.sqrt(tau * (1 - tau) / 15) / stats.norm.pdf(stats.norm.ppf(tau))
    coefs = np.array([line.coef for line in lines]) - shifts
    assert np.ptp(coefs[:, 1]) < 0.01 * sd
    assert abs(coefs[0, 1] - exact_fit(x, y, tau)[1]) < sd
    assert 0.4 < np.sqrt((lines[0].bread @ lines[0].meat @ lines[0].bread)[1, 1]) / sd < 2.5


def test_with_few_rows_for_each_column_a_level_beyond_them_is_warned_of():
    with pytest.warns(bqrss.BqrssWarning, match="0.95 lies beyond what the rows can show"):
        quantreg("y ~ x + z", frame(30)).fit(0.95, seed=1)


def test_that_warning_says_so_if_it_counts_dependent_rows_as_fewer():
    repeated = frame(100).assign(k=np.arange(100)).iloc[np.arange(500) // 5]
    text = said(quiet_fit(quantreg("y ~ x", repeated, cluster="k"), 0.99))
    assert "independent ones, of which fewer than 2 are expected past it" in text
    assert "can show: fewer than 2" in said(quiet_fit(quantreg("y ~ x", frame(100)), 0.99))
