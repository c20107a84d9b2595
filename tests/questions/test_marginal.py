import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary2 import summary_col

import bqrss
from bqrss import BqrssError, Draws, quantreg
from support.helpers import DATA, least_squares_fit, quiet_fit, said
from support.peers import exact_fit


def check(effects, draws):
    expected = [draws.mean(), draws.std(), *draws.quantile([0.025, 0.975])]
    np.testing.assert_allclose(
        effects[["coef", "sd", "lower", "upper"]].squeeze(), expected, rtol=1e-6
    )


@pytest.fixture(params=["fresh", "loaded"])
def fit(request, engine, tmp_path):
    def fitted(formula, data, **options):
        res = least_squares_fit(quantreg(formula, data, engine=engine, **options), 0.5).full
        res.save(tmp_path / "fit.bqrss")
        return res if request.param == "fresh" else bqrss.load(tmp_path / "fit.bqrss")

    return fitted


def test_an_interaction_a_square_and_a_log(data, fit):
    data["w"] = np.arange(240) % 3 + 1
    res = fit("y ~ g*z + I(z**2) + np.log(x)", data, weights="w")
    b = res.coef_draws(0.5)

    def mean(values, rows=slice(None)):
        return np.average(values[rows], weights=data.w[rows])

    square, shares = b["I(z ** 2)"], [mean(data.g == level) for level in "bc"]
    overall = b.z + 2 * square * mean(data.z) + b[["g[T.b]:z", "g[T.c]:z"]] @ shares
    check(res.marginal_effects("z"), overall)
    check(res.marginal_effects("x"), b["np.log(x)"] * mean(1 / data.x))
    by = res.marginal_effects("z", by="g")
    assert list(by) == ["tau", "name", "g", "coef", "sd", "lower", "upper"] and list(by.g) == list(
        "abc"
    )
    check(by[1:2], b.z + b["g[T.b]:z"] + 2 * square * mean(data.z, data.g == "b"))
    check(res.marginal_effects("z", at={"g": "a", "z": [0, 5]})[1:], b.z + 10 * square)
    contrasts = res.marginal_effects("g", at={"z": 2})
    assert list(contrasts.name) == ["g[T.b]", "g[T.c]"]
    check(contrasts[1:], b["g[T.c]"] + 2 * b["g[T.c]:z"])
    assert list(res.marginal_effects().name.sort_values()) == ["g[T.b]", "g[T.c]", "x", "z"]


def test_a_spline_equals_differences_of_predictions(data, fit):
    res = fit("y ~ bs(x, df=5)*z", data)
    low, high = (
        data.assign(x=(data.x + h).clip(data.x.min(), data.x.max())) for h in (-1e-4, 1e-4)
    )
    slope = (res.predict(high) - res.predict(low))[0.5] / (high.x - low.x)
    assert res.marginal_effects("x").coef.item() == pytest.approx(slope.mean(), rel=1e-4)


def test_zero_one_variables_integer_factors_and_baselines(data, fit):
    data = data.assign(d=(data.z > 0) * 1, flag=data.x > 2, k=np.arange(240) % 3)
    res = fit("y ~ I((d + x)**2) + flag + C(k, Treatment(2))", data)
    for name, (low, high) in {"d": (0, 1), "flag": (False, True), "k": (2, 0)}.items():
        change = res.predict(data.assign(**{name: high})) - res.predict(data.assign(**{name: low}))
        assert res.marginal_effects(name).coef[0] == pytest.approx(change[0.5].mean())


def test_effects_follow_the_subset_and_a_variable_left_out_is_no_zero(res):
    assert (
        res.marginal_effects("z").coef.isna().all()
        and res.full.marginal_effects("z").coef.notna().all()
    )
    np.testing.assert_allclose(
        res.project("z").marginal_effects("z").coef, res.project("z").params.loc["z"]
    )
    effects = res.marginal_effects(by="g")
    assert "z, g = b -- -- --" in " ".join(effects.as_text().split())
    assert f"{effects.coef[effects.name == 'x'].iloc[0]:.3f}" in effects.as_latex()
    assert all(
        "x, g = a" in text for text in (effects.as_html(), effects.as_markdown(), effects.as_csv())
    )


def test_by_a_column_outside_the_formula_and_arrays(data):
    data.loc[0, "x"] = np.nan
    res = least_squares_fit(quantreg("y ~ x + I(x**2)", data), 0.5).full
    b = res.params[0.5]
    np.testing.assert_allclose(
        res.marginal_effects("x", by="g").coef, b.x + 2 * b.iloc[2] * data.groupby("g").x.mean()
    )
    plain = least_squares_fit(bqrss.BayesQuantReg(data.y, data[["x", "z"]]), 0.5).full
    np.testing.assert_allclose(plain.marginal_effects().coef, plain.params[0.5])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"variable": "X"}, "Did you mean 'x'"),
        ({"by": "G"}, "Did you mean 'g'"),
        ({"by": "x"}, "choose values"),
        ({"at": {"q": 1}}, "at names 'q'"),
        ({"at": {"g": "d"}}, "did not see"),
        ({"at": {"x": np.nan}}, "none missing"),
        ({"by": "g", "at": {"g": "a"}}, "both by and at"),
        ({"variable": "k"}, "jumps"),
    ],
)
def test_bad_requests(data, arguments, message):
    res = least_squares_fit(
        quantreg("y ~ x + g + I(1.0*(k >= 2))", data.assign(k=np.arange(240) % 4))
    )
    with pytest.raises(BqrssError, match=message):
        res.full.marginal_effects(**{"variable": "x", **arguments})


def test_the_plots_draw_the_numbers(res):
    axis = res.full.plot.effects("x", by="g").axes[0]
    line = next(line for line in axis.lines if line.get_label() == "g = b")
    np.testing.assert_allclose(
        line.get_ydata(), res.full.marginal_effects("x", by="g").query("g == 'b'").coef
    )
    axis = res.full.plot.coefficients("x", simultaneous=True).axes[0]
    line = next(line for line in axis.lines if line.get_label() == "Simultaneous band")
    np.testing.assert_allclose(
        np.ravel(line.get_ydata()), res.full.conf_int(simultaneous=True).loc["x"][::2]
    )
    plt.close("all")


def test_a_simultaneous_band_holds_its_share_of_whole_curves(res):
    draws = np.array([res.full.coef_draws(tau) for tau in res.taus])
    ends = res.full.conf_int(0.2, simultaneous=True).to_numpy().T[:, None]
    inside = ((ends[::2] <= draws) & (draws <= ends[1::2])).all(axis=0).mean(axis=0)
    np.testing.assert_allclose(inside, 0.8, atol=0.005)
    assert res.conf_int(simultaneous=True).loc["z"].isna().all()


def test_the_pseudo_r_squared_is_statas():
    model = quantreg("price ~ weight + length + foreign", pd.read_csv(DATA / "auto.csv"))
    line = exact_fit(model.exog.to_numpy(), model.endog.to_numpy(), 0.5)
    res = quiet_fit(model, posterior=Draws.from_coefficients({0.5: np.tile(line, (20, 1))})).full
    assert res.prsquared[0.5] == pytest.approx(0.2347, abs=5e-5)
    assert "Pseudo R-squared: 0.2347" in said(res) and "0.235" in str(res.table(prsquared=True))


def test_covariances_and_contrast_arrays(res):
    full, names = res.full, list(res.params.index)
    r = np.zeros((2, len(names)))
    r[0, names.index("x")], r[1, [names.index("x"), names.index("z")]] = 1, (2, -1)
    texts = full.t_test(["x = 3", "2*x - z"])
    pd.testing.assert_frame_equal(full.t_test((r, [3, 0])), texts)
    pd.testing.assert_frame_equal(
        full.t_test({"z": -1, "x": 2}).iloc[:, :6], full.t_test("2*x - z").iloc[:, :6]
    )
    np.testing.assert_allclose(
        np.diag(r @ full.cov_params(0.9).to_numpy() @ r.T) ** 0.5, texts.sd[-2:]
    )
    with pytest.raises(BqrssError, match="each of the 7 columns"):
        full.t_test([1, 0])
    with pytest.raises(BqrssError, match="Name one of the levels"):
        full.cov_params()


def test_statsmodels_names_say_what_to_use(res):
    for name, advice in {
        "pvalues": "res.full.pvalues",
        "tvalues": "res.full.tvalues",
        "get_prediction": "predict_bands",
    }.items():
        with pytest.raises(AttributeError, match=advice):
            getattr(res, name)
    with pytest.raises(AttributeError, match=r"res\.full"):
        summary_col([res])
    assert not hasattr(res, "nothing")


@pytest.mark.parametrize(
    ("term", "reason"),
    [("I(k >= 2)", "jumps"), ("np.sqrt(k)", "root at 0"), ("I(k > 1.5)", "by a step alone")],
)
def test_a_variable_without_a_slope_gets_its_reason_and_the_others_their_effects(
    data, term, reason
):
    res = least_squares_fit(quantreg(f"y ~ x + {term}", data.assign(k=np.arange(240) % 4))).full
    with pytest.warns(UserWarning, match=reason):
        found = res.marginal_effects()
    np.testing.assert_allclose(found.query("name == 'x'").coef, res.params.loc["x"])
    assert found.query("name == 'k'").coef.isna().all()
    text = " ".join(found.as_text().split())
    assert reason in text and "left out" not in text
