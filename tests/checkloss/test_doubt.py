"""The doubt about a shape that no rows show. `python benchmarks limits` has its coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bqrss
from bqrss import LLLS, quantreg
from bqrss._checkloss.correction import Correction
from support.censoring import ERRORS
from support.helpers import quiet_fit

SHORT = {"posterior": LLLS(chains=2, draws=150), "n_best": 1}


def sample(rows, treated, seed, error=ERRORS["shape"]):
    rng = np.random.default_rng(seed)
    d, x = rng.permutation(rows) < treated, rng.normal(size=rows)
    return pd.DataFrame({"d": d * 1, "x": x, "y": x + error(d, rng.random(rows))})


def with_and_without(monkeypatch, model, taus):
    res = quiet_fit(model, taus, **SHORT)
    with monkeypatch.context() as patch:
        patch.setattr(Correction, "doubts", lambda *_: None)
        return res, res.decide(taus)


def covers(res, tau):
    lower, upper = res.full.conf_int()[tau].loc["d"]
    return lower < ERRORS["shape"](1, tau) - ERRORS["shape"](0, tau) < upper


@pytest.mark.parametrize(
    ("rows", "treated", "tau"), [(100, 50, 0.01), (600, 30, 0.99)], ids=["few rows", "rare level"]
)
def test_a_tail_that_no_row_shows_is_covered(rows, treated, tau, monkeypatch):
    models = (quantreg("y ~ d + x", sample(rows, treated, seed)) for seed in range(8))
    pairs = [with_and_without(monkeypatch, model, tau) for model in models]
    widened, plain = np.sum([[covers(res, tau) for res in pair] for pair in pairs], axis=0)
    assert widened >= 7 and plain <= 5


@pytest.mark.parametrize(
    ("error", "least", "most"),
    [(ERRORS["shape"], 1.15, 2), (lambda _, u: special.ndtri(u), 0.99, 1.05)],
    ids=["a change of shape", "none"],
)
def test_a_few_rows_show_a_tail_unless_their_column_changes_the_shape(
    error, least, most, monkeypatch
):
    models = (quantreg("y ~ d + x", sample(1000, 200, seed, error)) for seed in range(4))
    pairs = [with_and_without(monkeypatch, model, 0.99) for model in models]
    ratios = [(res.full.bse / plain.full.bse).loc["d", 0.99] for res, plain in pairs]
    assert least < np.median(ratios) < most


def test_short_groups_widen_most_the_column_that_changes_the_shape(monkeypatch):
    data = sample(1200, 600, 0).assign(g=np.arange(1200) // 4)
    res, plain = with_and_without(monkeypatch, quantreg("y ~ d + x | g", data), 0.5)
    ratios = (res.full.bse / plain.full.bse)[0.5]
    assert covers(res, 0.5) and 1.5 < ratios["d"] < 4 and ratios["x"] < 1.3


def test_it_leaves_the_estimates_the_selection_and_the_levels_that_rows_show(monkeypatch, tmp_path):
    model = quantreg("y ~ d + x", sample(200, 100, 0))
    res, plain = with_and_without(monkeypatch, model, [0.005, 0.25, 0.5])
    pd.testing.assert_frame_equal(res.params, plain.params)
    pd.testing.assert_frame_equal(res.full.bse[[0.25, 0.5]], plain.full.bse[[0.25, 0.5]])
    np.testing.assert_allclose(res.full.coef_draws(0.005).mean(), res.full.params[0.005])
    res.save(tmp_path / "fit.bqrss")
    pd.testing.assert_frame_equal(bqrss.load(tmp_path / "fit.bqrss").tidy(), res.tidy())


def test_beyond_the_rows_it_is_the_variance_of_a_logistic_sample_quantile(monkeypatch):
    data, tau = sample(200, 0, 0, lambda _, u: special.ndtri(u)), 0.001
    res, plain = with_and_without(monkeypatch, quantreg("y ~ 1", data), tau)
    density = tau * (1 - tau) * np.pi / 3**0.5 / data.y.std()
    added = res.bse.iloc[0, 0] ** 2 - plain.bse.iloc[0, 0] ** 2
    assert added == pytest.approx(tau * (1 - tau) / (200 * density**2), rel=0.15)
