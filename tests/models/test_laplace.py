import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import bqrss
from bqrss import AsymmetricLaplace, quantreg
from support.helpers import quiet_fit

pytestmark = pytest.mark.slow


def test_a_weak_prior_centres_on_quantreg():
    data, taus = bqrss.datasets.load("engel"), [0.05, 0.25, 0.5, 0.75, 0.95]
    res = quiet_fit(
        quantreg("foodexp ~ income", data), taus, posterior=AsymmetricLaplace(prior="weak")
    ).full
    expected = np.transpose(
        [smf.quantreg("foodexp ~ income", data).fit(q=tau).params for tau in taus]
    )
    assert res.diagnostics.converged
    np.testing.assert_array_less(np.abs(res.params - expected) / res.bse, 1)


def test_levels_stand_alone(data):
    model = quantreg("y ~ x + z", data)
    res = quiet_fit(model, [0.01, 0.5], posterior=AsymmetricLaplace(), eps={0.01: 0.25, 0.5: 0.1})
    assert res.family(0.01).prob.min() >= 0.25 and res.options["eps"] == {0.01: 0.25, 0.5: 0.1}
    np.testing.assert_allclose(
        quiet_fit(model, 0.5, posterior=AsymmetricLaplace()).full.params[0.5], res.full.params[0.5]
    )
    with pytest.raises(bqrss.BqrssError, match=r"say nothing about 0\.9"):
        model.fit(0.9, posterior=res.posterior)
    with pytest.warns(bqrss.BqrssWarning, match="separate posterior"):
        res.difference(0.01, 0.5)


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(40, 50))).add_prefix("v")
    data["y"] = 10 * data.v49 + rng.normal(size=40)
    res = quiet_fit(quantreg("y ~ .", data), 0.5, n_best=2, posterior=AsymmetricLaplace(draws=200))
    assert res.params[0.5].abs().idxmax() == "v49"


def test_the_sandwich_gives_the_sampling_spread():
    y = np.random.default_rng(0).random(4000)
    model = quantreg("y ~ 1", pd.DataFrame({"y": y}))
    adjusted, raw = (
        quiet_fit(model, 0.1, posterior=AsymmetricLaplace(sandwich=on)) for on in (True, False)
    )
    assert adjusted.bse.iloc[0, 0] == pytest.approx(np.sqrt(0.1 * 0.9 / 4000), rel=0.3)
    assert adjusted.params.iloc[0, 0] == pytest.approx(raw.params.iloc[0, 0])
    sigma = 0.1 * 0.9 / 2
    assert adjusted.bse.iloc[0, 0] == pytest.approx(
        raw.bse.iloc[0, 0] ** 2 * np.sqrt(0.09 * 4000) / sigma, rel=0.05
    )
