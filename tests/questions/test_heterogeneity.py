"""The tests of equal slopes. `python benchmarks distributions` measures their size and power."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bqrss import quantreg
from bqrss._analysis import score_tests
from bqrss._analysis.score_tests import ScoreTests
from support.designs import LEVELS, growth, treated
from support.helpers import brief_fit, quiet_fit


def test_a_change_of_spread_is_as_plain_as_to_the_ratio_of_variances(monkeypatch):
    data = treated("spreads", 0, rows=1000)
    res = quiet_fit(quantreg("y ~ d + a + b + c", data), LEVELS)
    sds = (data.y - data.a - 0.5 * data.b).groupby(data.d).agg(["std", "size"])
    z = np.log(sds["std"]).diff().iloc[1] / np.sqrt((0.5 / sds["size"]).sum())
    found = res.heterogeneity()
    assert np.sqrt(-2 * np.log(found.prob["d"])) == pytest.approx(z, rel=0.15)
    assert found.differs.tolist() == [True, False, False, False, True]
    monkeypatch.setattr(ScoreTests, "of_scale", lambda *_: None)
    assert res.heterogeneity().prob["d"] > 5 * found.prob["d"]


def test_a_floor_under_the_quantiles_is_not_taken_for_a_change_of_spread():
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=4000)
    y = 0.8 * d + rng.normal(size=4000)
    data = pd.DataFrame({"d": d, "y": y.clip(np.quantile(y, 0.08))})
    assert quiet_fit(quantreg("y ~ d", data), [0.3, 0.6, 0.9]).heterogeneity().prob["d"] > 0.05


def test_a_change_of_shape_that_leaves_the_spread_is_found():
    rng = np.random.default_rng(0)
    d = rng.integers(2, size=2000)
    data = pd.DataFrame({"d": d, "y": np.where(d, 1, -1) * (rng.gamma(8, size=2000) - 8)})
    assert quiet_fit(quantreg("y ~ d", data), LEVELS).heterogeneity().differs["d"]


@pytest.mark.slow
def test_constant_effects_get_uniform_chances_also_of_rare_levels_and_of_clusters():
    rng, g = np.random.default_rng(0), np.arange(3000) // 30
    rare = pd.DataFrame(rng.random((3000, 12)) < 0.005).add_prefix("rare") * 1.0
    shared = pd.DataFrame(rng.normal(size=(100, 12))[g]).add_prefix("shared")
    spreads = np.exp(0.4 * rng.normal(size=100))[g]
    data = rare.join(shared).assign(y=spreads * rng.normal(size=3000))
    clustered, naive = (
        quiet_fit(quantreg("y ~ .", data, cluster=each), LEVELS, n_best=1).heterogeneity()
        for each in (g, None)
    )
    assert (clustered.prob < 0.05).sum() <= 3 and not clustered.differs.any()
    assert (clustered.prob < 0.5).mean() > 0.4
    assert (naive.prob.filter(like="shared") < 0.05).sum() > 3


@pytest.mark.slow
def test_in_short_groups_the_evidence_does_not_rest_on_one_draw_of_their_effects(monkeypatch):
    """One draw's noise passed for evidence, and flagged a constant effect in a fifth of samples."""
    data = growth(20, 4, "skewed", 0.5, np.random.default_rng(0))
    model = quantreg("y ~ time + d + w + (time|g)", data)
    fits = [brief_fit(model, 0.5, seed=seed)._fit for seed in range(8)]

    def spread_over_seeds():
        chances = [ScoreTests(each).of_scale([[1], [2], [3]]) for each in fits]
        return stats.norm.isf(np.array(chances) / 2).std(axis=0).mean()

    pooled = spread_over_seeds()
    monkeypatch.setattr(score_tests, "_DRAWS_OF_EFFECTS", 1)
    assert pooled < 0.7 * spread_over_seeds()
