"""Small data sets on which a sampler is apt to crawl. The steps are counted, not timed."""

import numpy as np
import pandas as pd
import pytest

from bqrss import LLLS, quantreg
from support.helpers import quiet_fit, said

pytestmark = pytest.mark.slow
BRIEF = LLLS(draws=750)


@pytest.mark.parametrize("formula", ["y ~ x - 1", "y ~ 0 + g"])
def test_flexible_errors_converge_without_an_intercept(formula):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.uniform(0, 10, 400), "g": rng.choice(list("abc"), 400)})
    size = data.x if "x" in formula else data.g.map({"a": 1, "b": 2, "c": 3})
    model = quantreg(formula, data.assign(y=size * rng.lognormal(size=400)))
    res = quiet_fit(model, 0.5, posterior=BRIEF).full
    assert "flexible errors" in said(res) and res.diagnostics.converged
    truth = [1] if "x" in formula else [1, 2, 3]  # the median of the errors is 1
    assert (np.abs(res.params[0.5] - truth) < 3 * res.bse[0.5]).all()
    ratio = res.bse[0.5] / truth * np.sqrt(400 / len(truth) / (np.pi / 2))  # to a sample median's
    assert ratio.between(0.6, 1.5).all()


def test_collinear_columns_take_turns_under_the_horseshoe():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(250, 12))
    x[:, 1:4] = x[:, :1] + 0.03 * x[:, 1:4]
    data = pd.DataFrame(x).add_prefix("x").assign(y=3 * x[:, 0] + rng.standard_t(4, 250))
    res = quiet_fit(quantreg("y ~ .", data), 0.5, posterior=BRIEF)
    assert res.diagnostics.converged and "converge" not in str(res.departures)
