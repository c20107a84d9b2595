import numpy as np


def test_hpd_intervals_are_the_shortest(res):
    values = np.sort(res.coef_draws(0.9)["x"])
    inside = int(np.ceil(0.8 * len(values)))
    lower, upper = res.conf_int(0.2, hpd=True).loc["x", 0.9]
    assert upper - lower == min(
        values[i + inside - 1] - values[i] for i in range(len(values) - inside + 1)
    )
