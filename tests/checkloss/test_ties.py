import numpy as np
import pandas as pd
import pytest

from bqrss import LLLS, quantreg
from support.helpers import DATA, quiet_fit


def bootstrap_sd(first, second, tau):
    rng = np.random.default_rng(0)
    a, b = (np.quantile(rng.choice(y, (2000, len(y))), tau, axis=1) for y in (first, second))
    return (a - b).std()


def test_a_quartile_at_the_edge_of_the_zeros_has_the_bootstraps_sd():
    data = pd.read_csv(DATA / "jtrain2.csv")
    res = quiet_fit(quantreg("re78 ~ train", data), 0.25)
    expected = bootstrap_sd(*(arm.to_numpy() for _, arm in data.groupby("train").re78), 0.25)
    assert res.full.bse.loc["train", 0.25] == pytest.approx(expected, rel=0.2)
    assert res.full.conf_int().loc["train", (0.25, "lower")] < 0


def test_a_group_of_zeros_leaves_the_others_their_own_sds():
    rng = np.random.default_rng(0)
    y = rng.normal(5, 1, 600) * (np.arange(600) >= 160)
    data = pd.DataFrame({"y": y, "g": np.repeat(["a", "b", "c"], 200)})
    res = quiet_fit(quantreg("y ~ g", data), [0.1, 0.5]).full
    np.testing.assert_allclose(res.bse[1:].mean(), [0.121, 0.089], rtol=0.25)
    ends = res.conf_int().loc["Intercept"].to_numpy()
    assert (ends[::2] < 0).all() and (ends[1::2] > 0).all() and np.abs(ends).max() < 0.05


def test_a_top_code_holds_the_line_and_its_slopes_cover_0():
    rng = np.random.default_rng(1)
    x = rng.uniform(size=600)
    res = quiet_fit(quantreg("y ~ x", {"x": x, "y": np.minimum(x + rng.normal(size=600), 1)}), 0.95)
    assert res.full.params[0.95].tolist() == pytest.approx([1, 0], abs=1e-3)
    assert res.full.conf_int().loc["x"].prod() < 0 and not res.selected.loc["x", 0.95]


def test_counts_at_the_edge_of_a_value_get_an_interval_that_spans_the_jump():
    y = np.repeat([0, 1, 2, 3], [150, 51, 120, 79])
    res = quiet_fit(quantreg("y ~ 1", {"y": y}), [0.5, 0.65])
    lower, upper = res.conf_int().loc["Intercept", 0.5]
    assert 0.3 < lower < 1 and 2 < upper < 2.7
    assert res.bse[0.65].item() < 0.05 and res.params[0.65].item() == pytest.approx(2, abs=0.01)


def test_two_lines_in_one_mass_get_one_share_that_names_the_ties():
    rng = np.random.default_rng(2)
    y = rng.lognormal(size=400) * (np.arange(400) >= 280)
    res = quiet_fit(quantreg("y ~ x", {"y": y, "x": rng.normal(size=400)}), [0.25, 0.5, 0.9])
    np.testing.assert_allclose(res.calibration[["share", "tied"]][:2], 0.7)
    assert res.calibration.tied[0.9] == 0 and res.calibration.calibrated.all()
    assert "tied on it" in str(res.table()) and "through tied responses" in str(res.summary())


def test_a_location_of_the_formulas_own_terms_keeps_the_bootstrap():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=400)})
    data["y"] = np.maximum(0.4 * data.x + rng.normal(size=400), 0)
    default, spelled_out = (
        quiet_fit(quantreg("y ~ x", data), 0.35, posterior=LLLS(location=each, draws=100)).full
        for each in (None, "x")
    )
    np.testing.assert_allclose(spelled_out.bse, default.bse, rtol=1e-6)
