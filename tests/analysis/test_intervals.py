import numpy as np

from bqrss._analysis.intervals import interval


def test_hpd_intervals_are_the_shortest(res):
    values = np.sort(res.coef_draws(0.9)["x"])
    inside = int(np.ceil(0.8 * len(values)))
    lower, upper = res.conf_int(0.2, hpd=True).loc["x", 0.9]
    assert upper - lower == min(
        values[i + inside - 1] - values[i] for i in range(len(values) - inside + 1)
    )


def test_equal_tailed_intervals_are_numpys_quantiles():
    draws = np.random.default_rng(0).standard_t(2, (333, 4))
    draws[5, 3] = np.nan
    for each in (draws, draws[:, 0], draws.reshape(333, 2, 2)):
        np.testing.assert_allclose(interval(each, 0.1), np.quantile(each, [0.05, 0.95], axis=0))
