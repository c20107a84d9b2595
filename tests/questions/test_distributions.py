"""Centiles and simulation. Closed-form draws stand in for a sampler where they can."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bqrss import BqrssError, Draws, quantreg
from support.designs import LEVELS, self_selected, treated
from support.helpers import frame, least_squares_fit, quiet_fit


@pytest.fixture(scope="module")
def exact():
    """A normal regression, whose posterior predictive law is Student's."""
    data = self_selected("shifts", 400, np.random.default_rng(0))[0]
    return least_squares_fit(quantreg("y ~ d + a + b", data), LEVELS).full, data


def students_law(res, new):
    x, y = res.model.exog.to_numpy(), res.model.endog.to_numpy()
    coef, squares = np.linalg.lstsq(x, y, rcond=None)[:2]
    degrees, at = len(y) - x.shape[1], new.assign(Intercept=1.0)[res.model.exog.columns].to_numpy()
    leverage = np.einsum("ij,jk,ik->i", at, np.linalg.inv(x.T @ x), at)
    return stats.t(degrees, at @ coef, np.sqrt(squares / degrees * (1 + leverage)))


def test_centiles_and_intervals_are_students():
    data = frame(30)
    res = least_squares_fit(quantreg("y ~ x + z", data)).full
    new = pd.DataFrame({"x": [2.0, 2, 6, 12], "z": 0.0, "y": [5.0, 10, 22, 30]})
    law, found = students_law(res, new), res.cdf(new)
    np.testing.assert_allclose(found.prob, law.cdf(new.y), atol=0.015)
    np.testing.assert_allclose(found.z, stats.norm.ppf(found.prob))
    assert (found.lower < found.prob).all() and (found.prob < found.upper).all()
    ends = res.prediction_interval(new, 0.9).to_numpy().T
    np.testing.assert_allclose(law.cdf(ends), [[0.05] * 4, [0.95] * 4], atol=0.015)


def test_the_interval_of_a_centile_is_that_of_the_draws(exact):
    res, data = exact
    low, high = (res.posterior.quantiles(tau, slice(5)) for tau in (0.5, stats.norm.cdf(1)))
    draws = stats.norm.cdf(data.y[:5].to_numpy(), low, high - low)
    found = res.cdf()[:5]
    np.testing.assert_allclose(
        found[["lower", "upper"]].T, np.quantile(draws, [0.025, 0.975], 0), atol=0.015
    )


def test_simulated_responses_have_that_law_and_share_a_draw():
    res = least_squares_fit(quantreg("y ~ x + z", frame(30))).full
    new = pd.DataFrame({"x": [2.0, 20, 20, np.nan], "z": 0.0}, list("abcd"))
    drawn = res.simulate(new, 3000, seed=1)
    assert drawn.shape == (4, 3000) and drawn.loc["d"].isna().all()
    assert drawn.equals(res.simulate(new, 3000, seed=1))
    assert stats.kstest(students_law(res, new[:1]).cdf(drawn.loc["a"]), "uniform").pvalue > 0.001
    assert drawn.T.corr().loc["b", "c"] > 0.8  # far out, the doubt about the slope is most of it


def test_y_is_a_number_an_array_or_the_rows_own(exact):
    res, data = exact
    new = data[:4].assign(y=[1.0, 1.0, np.nan, 1.0], a=[0, np.nan, 0, 0])
    assert res.cdf(new).prob.isna().tolist() == [False, True, True, False]
    for y in (1, np.ones(4), new.y.fillna(1)[::-1]):
        pd.testing.assert_frame_equal(res.cdf(new, y).iloc[[0, 3]], res.cdf(new).iloc[[0, 3]])
    assert res.cdf(new[:1], np.inf).prob.item() == 1 and res.cdf(new[:0]).shape == (0, 4)
    with pytest.raises(BqrssError, match="each of the 4 rows"):
        res.cdf(new, [1, 2])


def test_a_subsets_centiles_include_what_it_leaves_out(exact):
    new = self_selected("shifts", 4000, np.random.default_rng(1))[0]
    short = exact[0].project(["d", "b"])
    assert short.cdf(new[["y", "d", "b"]]).z.std() == pytest.approx(1, abs=0.07)
    ends = short.prediction_interval(new)
    assert new.y.between(ends.lower, ends.upper).mean() == pytest.approx(0.9, abs=0.03)
    assert short.simulate(size=50, seed=0).std().mean() == pytest.approx(exact[1].y.std(), rel=0.04)


def test_a_mass_at_zero_and_whole_numbers_stay_so():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"d": rng.integers(2, size=600)})
    zeros = data.assign(y=(rng.random(600) > 0.4) * rng.lognormal(data.d, 0.5))
    res = quiet_fit(quantreg("y ~ d", zeros), [0.2, 0.8])
    drawn = res.simulate(size=50, seed=0).to_numpy()
    assert drawn.min() == 0 and (drawn == 0).mean() == pytest.approx(
        (zeros.y == 0).mean(), abs=0.03
    )
    np.testing.assert_allclose(res.cdf({"d": [0, 0]}, [-0.01, 0]).prob, [0, 0.4], atol=0.08)
    assert res.population_effects("d").coef[0] == 0 and res.prediction_interval().lower.max() == 0

    res = quiet_fit(quantreg("y ~ d", data.assign(y=rng.poisson(3 + data.d))), 0.5)
    assert (res.simulate(seed=0) % 1 == 0).all(axis=None)
    found = res.cdf({"d": [0] * 4}, [1, 3, 3.9, 5]).prob
    np.testing.assert_allclose(found, stats.poisson(3).cdf([1, 3, 3, 5]), atol=0.07)


def test_a_simulation_needs_a_size(exact):
    with pytest.raises(BqrssError, match="at least 1"):
        exact[0].simulate(size=0)


def test_draws_of_a_few_levels_say_why_not_and_a_function_serves(exact):
    res, _ = exact
    by_level = Draws.from_quantiles({tau: res.posterior.quantiles(tau) for tau in (0.1, 0.9)})
    few = quiet_fit(res.model, posterior=by_level).full
    for question in (few.cdf, few.simulate, few.population_effects, lambda: few.decompose("d")):
        with pytest.raises(BqrssError, match=r"whole distribution.* only the levels 0\.1, 0\.9"):
            question()
    np.testing.assert_allclose(
        *(r.prediction_interval(coverage=0.8) for r in (few, res)), atol=0.03
    )
    function = quiet_fit(res.model, 0.5, posterior=Draws.from_function(res.posterior.quantiles))
    np.testing.assert_allclose(function.cdf(), res.cdf(), atol=1e-6)


@pytest.mark.slow
def test_no_question_holds_draws_by_rows():
    res = quiet_fit(quantreg("y ~ d + a", treated("spreads", 0, rows=30_000)), LEVELS)
    tracemalloc.start()
    res.cdf(), res.simulate(), res.population_effects("d"), res.prediction_interval()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.4 * 8 * len(res.posterior) * 30_000
