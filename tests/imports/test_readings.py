"""Names of imported coefficients that allow another reading than ours."""

import numpy as np
import pandas as pd
import pytest

from bqrss import BqrssWarning, Draws, quantreg

pytestmark = pytest.mark.filterwarnings("error:.*these results are wrong")
RNG = np.random.default_rng(0)
F, X, E = np.arange(300) % 3, RNG.uniform(0, 2, 300), RNG.normal(size=300)


def fit(formula, y, **coefficients):
    table = pd.DataFrame({name: RNG.normal(b, 0.01, 100) for name, b in coefficients.items()})
    model = quantreg(formula, {"y": y, "f": F, "x": X})
    return model.fit(0.5, posterior=Draws.from_csv(table))


def test_contr_sum_is_told_from_the_dummies_of_0_1_2():
    given = {
        "b_Intercept": 1,
        "b_x": 2,
        "b_f1": 1,
        "b_f2": -3,
        "b_f1:x": 0.5,
        "b_f2:x": 0,
        "sigma": 1,
    }
    fit("y ~ C(f)*x", 1 + 2 * X + np.take([0, 1, -3], F) + 0.5 * X * (F == 1) + E, **given)
    as_sums = 1 + 2 * X + np.take([1, -3, 2], F) + X * np.take([0.5, 0, -0.5], F) + E
    with pytest.raises(BqrssWarning, match=r"f has R's contr\.sum"):
        fit("y ~ C(f)*x", as_sums, **given)


@pytest.mark.parametrize("link", ["identity", "softplus"])
def test_b_sigma_under_another_link_is_told_from_the_log(link):
    given, eta = {"b_Intercept": 0, "b_x": 1, "b_sigma_Intercept": 0.2, "b_sigma_x": 1}, 0.2 + X
    fit("y ~ x", X + np.exp(eta) * E, **given)
    with pytest.raises(BqrssWarning, match=f"fit the {link} link"):
        fit("y ~ x", X + (eta if link == "identity" else np.logaddexp(0, eta)) * E, **given)
