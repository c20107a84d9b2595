import numpy as np
import pytest

import bqrss
from support.helpers import frame, quiet_fit

DATA = frame(1500).assign(
    y=lambda d: (
        3 * np.sin(3 * d.x) + (d.g == "b") + 0.5 * np.random.default_rng(5).normal(size=1500)
    )
)
TRUTH = 3 * np.sin(3 * DATA.x) + (DATA.g == "b") + 0.5 * 1.2816
MODEL = bqrss.quantreg("y ~ x + g", DATA)


@pytest.fixture(scope="module")
def curved():
    return quiet_fit(MODEL, 0.9, posterior=bqrss.LLLS(location="bs(x, df=8) + g"))


def test_the_summary_calls_lines_inadequate(curved):
    assert "res.additive(tau)" in str(curved.summary())
    with pytest.warns(bqrss.CalibrationWarning, match=r"Linear actions are inadequate.*Try s\(x\)"):
        MODEL.fit(0.9, seed=1)


def test_the_additive_action_recovers_the_curve(curved):
    action = curved.additive(0.9, df=8)
    predicted = action.predict(DATA)
    assert np.sqrt(np.mean((predicted.fit - TRUTH) ** 2)) < 0.08
    assert TRUTH.between(predicted.lower, predicted.upper).mean() > 0.8
    assert action.prob > 0.05 and action.linear_prob == 0
    curve = action.curve("x")
    np.testing.assert_allclose(
        curve.effect, 3 * (np.sin(3 * curve.index) - np.sin(3 * DATA.x).mean()), atol=0.25
    )
    assert "Effect of x" in str(action) and "(linear action: 0.000)" in str(action)
    assert action.predict({"x": [np.nan, 9.0], "g": ["a", "a"]}).fit.isna().tolist() == [
        True,
        False,
    ]


def test_the_tree_action_is_the_mean_in_each_leaf(curved):
    action = curved.tree(0.9, leaves=5)
    quantiles, leaves = curved.posterior.quantiles(0.9), action.leaves()
    table = MODEL.exog.rename(columns={"g[T.b]": "b", "g[T.c]": "c"})
    assert len(leaves) == 5 and leaves.rows.sum() == 1500
    for rule, leaf in leaves.iterrows():
        inside = table.eval(rule.replace("g[T.b]", "b").replace("g[T.c]", "c")).to_numpy()
        draws = np.average(
            quantiles[:, inside], axis=1, weights=curved._fit.analysis.basis.weights[inside]
        )
        assert [leaf.fit, leaf.lower] == pytest.approx([draws.mean(), np.quantile(draws, 0.025)])
        np.testing.assert_allclose(action.predict(DATA[inside]).fit, leaf.fit)
        assert rule in str(action)
