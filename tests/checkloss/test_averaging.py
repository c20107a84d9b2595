"""Averaging with the check-loss line. `python benchmarks roles` has the coverage that it gives."""

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, quantreg
from bqrss._checkloss.averaging import share_kept
from bqrss._shared.constants import FARTHEST
from support.designs import ROLE_ERRORS, TAIL_STRETCH, planted_roles
from support.helpers import quiet_fit

LAW = ROLE_ERRORS["skewed"]


def fitted(seed, n=1000, **options):
    model = quantreg("y ~ .", planted_roles(seed, "skewed", n))
    return quiet_fit(model, 0.95, posterior=LLLS(chains=2, draws=300, **options), n_best=1)


def correction_of(res):
    return res._fit.posterior.source.correction


@pytest.fixture(scope="module")
def res():
    return fitted(0)


def test_an_effect_in_one_tail_keeps_its_size():
    truth = TAIL_STRETCH * (LAW.ppf(0.95) - LAW.ppf(0.7))
    fits = [fitted(seed).full for seed in range(10)]
    lower, upper = np.transpose([each.conf_int().loc["tail"] for each in fits])
    assert np.mean([each.params.loc["tail", 0.95] for each in fits]) > 0.78 * truth
    assert ((lower < truth) & (truth < upper)).sum() >= 9 and (lower > 0).sum() >= 8


def test_the_distance_that_is_kept_is_bounded_and_a_plain_one_vanishes():
    distance = np.linspace(0, 10, 1001)
    kept = share_kept(distance**2) * distance
    assert kept.max() == pytest.approx(FARTHEST) and kept[distance > 3 * FARTHEST].max() < 0.03
    np.testing.assert_allclose(kept[distance < FARTHEST], distance[distance < FARTHEST])


def test_the_draws_have_the_moments_of_the_mixture(res):
    correction, tau = correction_of(res), 0.95
    before = correction.model.at(tau) + correction.discrepancy.draws(tau)
    after = correction._averaging.applied(before, tau, 1.0)
    k, line = correction._averaging.kept(tau), correction.lines.line(tau).coef
    distance, own = before.mean(axis=0) - line, before.var(axis=0)
    of_line = np.maximum(np.diag(correction.lines.covariances(tau)[0]), own)
    assert k.min() < 0.5 and k.max() == 1
    np.testing.assert_allclose(after.mean(axis=0), line + k * distance)
    mixture = k * own + (1 - k) * of_line + k * (1 - k) * distance**2
    np.testing.assert_allclose(after.var(axis=0), mixture, rtol=0.2)


def test_near_levels_stay_paired_and_a_file_gives_the_same_further_level(res, tmp_path):
    near = res.decide([0.93, 0.9301]).full
    assert (near.difference(0.93, 0.9301).sd < 0.25 * near.bse[0.93]).all()
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss").decide(0.93).full
    pd.testing.assert_series_equal(loaded.params[0.93], near.params[0.93])


def test_shrunk_lines_are_left_alone(res):
    assert correction_of(res)._averages
    assert not res._fit.posterior.selecting.source.correction._averages
    assert not correction_of(fitted(0, prior="horseshoe"))._averages
    assert not correction_of(fitted(0, n=80))._averages
