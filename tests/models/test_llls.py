import emcee
import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from bqrss._sampler import run
from support.helpers import DATA, assert_same_within_monte_carlo, frame, quiet_fit


@pytest.mark.slow
@pytest.mark.parametrize("safeguards", [False, True])
def test_the_full_action_agrees_with_nuts(safeguards):
    expected = pd.read_csv(DATA / "posterior/full_action.csv")
    model = quantreg("y ~ .", pd.read_csv(DATA / "posterior/data.csv"))
    paper = {"posterior": LLLS(link="log", prior="cauchy", discrepancy="none"), "loss": "uniform"}
    options = paper if safeguards else {"safeguards": False}
    found = quiet_fit(model, expected.tau.unique(), **options).full.tidy()
    assert (np.abs(found.coef - expected["mean"]) / expected.sd).max() < 0.25
    np.testing.assert_allclose(found.sd, expected.sd, rtol=0.15)


@pytest.mark.parametrize("size", [(500, 20), (200, 50)])
def test_default_fits_converge_on_the_papers_design(size):
    res = quiet_fit(quantreg("y ~ .", bqrss.datasets.simulate(*size, seed=2).data), 0.9)
    assert res.diagnostics.rhat_max <= 1.01 and res.diagnostics.ess_min >= 400 and res.exact.all()


@pytest.mark.slow
def test_as_many_columns_as_rows_is_finite_and_honest():
    model = quantreg("y ~ .", bqrss.datasets.simulate(100, 100, seed=2).data)
    with pytest.warns(bqrss.ConvergenceWarning, match="have not converged"):
        res = model.fit(0.9, seed=1, posterior=LLLS(draws=100))
    assert np.isfinite(res.full.params).all(axis=None) and np.isfinite(res.params).all(axis=None)


@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_a_near_exact_fit_recovers_its_noise(data, noise):
    errors = noise * np.random.default_rng(1).normal(size=len(data))
    res = quiet_fit(quantreg("y ~ z + x", data.assign(y=data.z + errors)), [0.1587, 0.8413]).full
    assert res.predict().diff(axis=1).iloc[:, 1].mean() / 2 == pytest.approx(errors.std(), rel=0.1)


def test_a_seed_fixes_the_result_whatever_the_threads_and_the_global_state(monkeypatch):
    model, found = quantreg("y ~ g*x + z", frame(8000)), []
    for threads in (1, 3):
        monkeypatch.setenv("BQRSS_NUM_THREADS", str(threads))
        np.random.seed(threads)
        found.append(
            quiet_fit(model, 0.9, seed=np.random.default_rng(5), posterior=LLLS(draws=30)).tidy()
        )
        assert np.random.random() == np.random.RandomState(threads).random()
    pd.testing.assert_frame_equal(*found, check_exact=True)
    assert not found[0].equals(quiet_fit(model, 0.9, seed=6, posterior=LLLS(draws=30)).tidy())


def test_the_run_extends_itself_and_warns_at_its_cap(data, monkeypatch):
    steps, sample = [], emcee.EnsembleSampler.sample

    def counted(self, state, iterations, **options):
        steps.append(iterations)
        return sample(self, state, iterations=iterations, **options)

    monkeypatch.setattr(emcee.EnsembleSampler, "sample", counted)
    monkeypatch.setattr(run, "DRAWS", 20)
    with pytest.warns(bqrss.ConvergenceWarning, match="more draws"):
        res = quantreg("y ~ x", data).fit(0.5, seed=1)
    assert len(res.posterior) == 80 and sum(steps[1:]) >= 16 * 20


@pytest.mark.slow
def test_emcees_own_moves_sample_the_same_posterior(data):
    model, options = quantreg("y ~ x", data), {"safeguards": False}
    with pytest.warns(bqrss.ConvergenceWarning, match="walkers interact"):
        stock = model.fit(
            0.9,
            seed=1,
            posterior=LLLS(moves=emcee.moves.DEMove(), draws=2500, warmup=500),
            **options,
        )
    assert_same_within_monte_carlo(quiet_fit(model, 0.9, **options), stock)


def test_a_constant_scale_gives_least_squares_slopes(data):
    model = quantreg("y ~ x + g", data)
    posterior = LLLS(scale="1", errors="normal", prior="cauchy", discrepancy="none")
    res = quiet_fit(model, [0.1, 0.9], posterior=posterior).full
    np.testing.assert_allclose(res.params[0.1][1:], res.params[0.9][1:], atol=1e-9)
    np.testing.assert_allclose(
        res.params[0.1][1:], np.linalg.lstsq(model.exog, data.y, rcond=None)[0][1:], atol=0.03
    )
    assert not res.heterogeneity()["differs"].any()


def test_the_horseshoe_shrinks_noise_harder():
    world = bqrss.datasets.simulate(300, 24, het_ratio=0.5, seed=3)
    model, errors = quantreg("y ~ .", world.data), {}
    for prior in ("cauchy", "horseshoe"):
        res = quiet_fit(model, 0.99, posterior=LLLS(prior=prior))
        errors[prior] = ((res.full.params[0.99] - world.coefficients(0.99)) ** 2).sum()
    assert errors["horseshoe"] < 0.6 * errors["cauchy"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "posterior",
    [
        LLLS(),
        LLLS(errors="flexible", link="linear", discrepancy="linear"),
        bqrss.AsymmetricLaplace(),
    ],
)
def test_integer_weights_agree_with_repeated_rows(data, posterior):
    counts = np.arange(len(data)) % 4
    weighted = quiet_fit(
        quantreg("y ~ x + g", data, weights=counts), [0.2, 0.9], posterior=posterior
    )
    repeated = quiet_fit(
        quantreg("y ~ x + g", data.loc[data.index.repeat(counts)]), [0.2, 0.9], posterior=posterior
    )
    assert_same_within_monte_carlo(weighted, repeated)


def test_progress_bars(data, capsys):
    quiet_fit(quantreg("y ~ x", data), 0.5)
    assert capsys.readouterr().err == ""
    quiet_fit(quantreg("y ~ x", data), 0.5, progress=True)
    assert "sampling" in capsys.readouterr().err
