import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from bqrss import BqrssError, Draws, quantreg
from support.helpers import frame, quiet_fit

RNG = np.random.default_rng(0)
MODEL = quantreg("y ~ x + g", frame(50))
BETA = pd.DataFrame(RNG.normal([1, 3, 2, 0], 0.1, (200, 4)), columns=MODEL.exog.columns)
LOC, SIGMA = BETA.to_numpy() @ MODEL.exog.to_numpy().T, RNG.gamma(50, 0.02, 200)


def full(draws, tau=0.9, model=MODEL):
    return quiet_fit(model, tau, posterior=draws).full.params[tau]


def test_all_constructors_agree():
    shift = SIGMA * stats.norm.ppf(0.9)
    shifted = BETA.assign(Intercept=BETA.Intercept + shift)
    for draws in [
        Draws.from_location_scale(LOC, SIGMA),
        Draws.from_location_scale(pd.DataFrame(LOC), np.tile(SIGMA[:, None], 50).tolist()),
        Draws.from_location_scale(LOC.reshape(4, 50, 50), SIGMA.reshape(4, 50)),
        Draws.from_quantiles({0.9: LOC + shift[:, None]}),
        Draws.from_coefficients({0.9: shifted.iloc[:, ::-1]}),
        Draws.from_coefficients({0.9: shifted.to_numpy()}),
        Draws.from_function(lambda tau: LOC + SIGMA[:, None] * stats.norm.ppf(tau)),
    ]:
        np.testing.assert_allclose(full(draws), shifted.mean())


def test_shape_parameters_for_each_draw():
    nu = np.random.default_rng(1).uniform(2, 9, 200)
    expected = BETA.Intercept.mean() + np.mean(SIGMA * stats.t.ppf(0.9, nu))
    for dist in (stats.t(nu), stats.t(df=nu[:, None])):
        assert full(Draws.from_location_scale(LOC, SIGMA, dist=dist)).iloc[0] == pytest.approx(
            expected
        )


def test_chains_are_kept():
    apart = LOC + np.repeat([0, 1], 100)[:, None]
    with pytest.warns(bqrss.ConvergenceWarning):
        res = MODEL.fit(0.5, posterior=Draws.from_location_scale(apart, SIGMA, chains=2))
    assert res.diagnostics.rhat_max > 1.5 and "200 in 2 chains" in str(res.summary())


def test_draws_may_cover_the_rows_before_or_after_dropping():
    data, loc = frame(50), LOC.copy()
    data.loc[7, "x"] = loc[:, 7] = np.nan
    for values in (loc, np.delete(loc, 7, axis=1)):
        np.testing.assert_allclose(
            full(Draws.from_location_scale(values, SIGMA), 0.5, quantreg("y ~ x + g", data)),
            BETA.mean(),
        )


def test_coefficients_of_aliased_columns_still_count():
    model = quantreg("y ~ x + g + I(2*x)", frame(50))
    draws = Draws.from_coefficients({0.5: BETA.assign(**{"I(2 * x)": 0.5})})
    assert full(draws, 0.5, model)["x"] == pytest.approx(BETA.x.mean() + 1)


def test_memory_mapped_draws_are_not_copied(tmp_path):
    data = frame(20_000)
    mapped = np.lib.format.open_memmap(tmp_path / "loc.npy", "w+", np.float32, (1000, 20_000))
    mapped[:] = np.random.default_rng(1).normal(3, 0.1, (1000, 1)) * data.x.to_numpy()
    model = quantreg("y ~ x", data)
    full(Draws.from_location_scale(LOC, SIGMA))
    tracemalloc.start()
    slope = full(
        Draws.from_location_scale(np.load(tmp_path / "loc.npy", mmap_mode="r"), 1.0), model=model
    )["x"]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert slope == pytest.approx(3, abs=0.02) and peak < mapped.nbytes / 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: Draws.from_location_scale(LOC.T, 1.0),
            r"each of the 50 rows.*\(50, 200\).*transposed",
        ),
        (
            lambda: Draws.from_location_scale(LOC[:, :49], SIGMA),
            r"each of the 50 rows.*\(200, 49\)",
        ),
        (
            lambda: Draws.from_location_scale(LOC, np.r_[SIGMA, SIGMA]),
            "location has 200, the scale has 400.*burn-in",
        ),
        (lambda: Draws.from_location_scale(LOC, -SIGMA), "finite and positive, but is -"),
        (
            lambda: Draws.from_location_scale(np.where(LOC > 9, np.nan, LOC), SIGMA),
            "is nan in draw 0",
        ),
        (lambda: Draws.from_location_scale(LOC[:5], SIGMA[:5]), "too few draws: got 5"),
        (lambda: Draws.from_location_scale(LOC[0], 1.0), r"got shape \(50,\)"),
        (lambda: Draws.from_location_scale(LOC, SIGMA, chains=3), "3 chains of equal length"),
        (lambda: Draws.from_location_scale(LOC, SIGMA, dist=stats.t), r"t\(df\)"),
        (lambda: Draws.from_location_scale(LOC, SIGMA, dist=stats.t(np.ones(7))), "got 7 values"),
        (lambda: Draws.from_location_scale(LOC, SIGMA, dist=stats.t(-1)), "no finite"),
        (lambda: Draws.from_location_scale(LOC, SIGMA, dist="t"), "SciPy distribution"),
        (lambda: Draws.from_quantiles({0.5: LOC}), r"say nothing about 0\.9"),
        (lambda: Draws.from_quantiles({90: LOC}), r"write 0\.9"),
        (lambda: Draws.from_quantiles(LOC), "Posterior predictive draws alone"),
        (lambda: LOC, "Posterior predictive draws alone"),
        (
            lambda: Draws.from_coefficients({0.9: BETA.rename(columns={"x": "w"})}),
            "Missing: x. Not in the design: w",
        ),
        (lambda: Draws.from_coefficients({0.9: BETA.to_numpy()[:, :3]}), "4 columns"),
        (lambda: Draws.from_function(lambda tau: LOC[:, :9]), r"f\(0.9\) must have"),
    ],
)
def test_bad_draws(make, message):
    with pytest.raises(BqrssError, match=message):
        full(make())


def test_spline_columns_are_never_paired_by_a_guess():
    ours, theirs = (
        quantreg("y ~ bs(x, df=3)", frame(50), engine=name) for name in ("formulaic", "patsy")
    )
    with pytest.raises(BqrssError, match="splines the same bases"):
        full(Draws.from_coefficients({0.9: BETA.set_axis(theirs.exog.columns, axis=1)}), model=ours)


def test_pairing_by_position_warns_if_the_engine_reordered_the_terms():
    with pytest.warns(bqrss.BqrssWarning, match="by position"):
        quantreg("y ~ x + g", frame(50), engine="patsy").fit(
            posterior=Draws.from_coefficients({0.5: BETA.to_numpy()})
        )


def test_predictive_draws_passed_as_quantiles_are_recognised():
    with pytest.warns(bqrss.BqrssWarning, match="Posterior predictive draws alone"):
        MODEL.fit(
            posterior=Draws.from_quantiles(
                {0.5: LOC + 0.9 * np.random.default_rng(1).normal(size=LOC.shape)}
            )
        )


def test_a_built_in_posterior_refuses_other_data(res):
    with pytest.raises(BqrssError, match="fitted to other data"):
        quantreg("y ~ x", frame(600, seed=1)).fit(0.5, posterior=res.posterior)
    smaller = quiet_fit(quantreg("y ~ x + g", frame(600)), 0.9, posterior=res.posterior).full
    np.testing.assert_allclose(
        smaller.params[0.9].sort_index(), res.project(["x", "g"]).params[0.9][:4].sort_index()
    )


def test_a_reused_posterior_knows_what_it_never_saw(res):
    with pytest.warns(bqrss.BqrssWarning, match=r"sampled without I\(z \*\* 2\)"):
        quantreg("y ~ g + x + I(z**2)", frame(600)).fit(0.5, posterior=res.posterior)
    with pytest.raises(BqrssError, match="600 weights are not"):
        quantreg("y ~ x", frame(600), weights=np.full(600, 2)).fit(0.5, posterior=res.posterior)
