import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError, BqrssWarning
from bqrss._imputation import chain, outcome
from bqrss._shared.runtime import Runtime
from support.designs import COVARIATES, with_covariate, with_holes, with_relation
from support.helpers import frame, quiet_fit, said
from support.peers import exact_fit

pytestmark = pytest.mark.slow


def completed(formula, data, count=5, **design):
    model = bqrss.quantreg(formula, data, missing="impute", **design)
    source = chain.impute(model._design, model._source, count, 0, Runtime())[1]
    return [each.data for each in source.copies]


def gap(formula, whole, copies, tau=0.9):
    """Return the copies' mean check-loss estimates, less those of the whole data."""

    def estimate(data):
        x = bqrss.quantreg(formula, data).exog
        return pd.Series(exact_fit(x.to_numpy(), data.y.to_numpy(), tau), x.columns)

    return sum(map(estimate, copies)) / len(copies) - estimate(whole)


@pytest.mark.parametrize("kind", COVARIATES)
def test_the_effect_on_the_spread_is_kept_and_without_the_scale_is_not(kind, monkeypatch):
    rng = np.random.default_rng(0)
    whole, truth = with_covariate(kind, 6000, rng)
    data, size = with_holes(whole, "y", ["x"], rng), truth[-1, -1]
    assert abs(gap("y ~ z + x", whole, completed("y ~ z + x", data)).iloc[-1]) < 0.08 * size
    monkeypatch.setattr(outcome.Outcome, "_scale", lambda _, x: np.ones(len(x)))
    assert gap("y ~ z + x", whole, completed("y ~ z + x", data)).iloc[-1] < -0.12 * size


def test_interactions_transforms_and_curves_are_kept(engine):
    rng = np.random.default_rng(0)
    whole = pd.DataFrame(
        {"x": rng.normal(size=3000), "v": rng.lognormal(size=3000), "d": rng.integers(2, size=3000)}
    )
    whole["y"] = whole.x**2 + 2 * whole.d * np.log(whole.v) + rng.normal(size=3000)
    data = with_holes(whole, "y", ["x", "v", "d"], rng)
    copies = completed("y ~ s(x) + d*np.log(v)", data, engine=engine)
    assert gap("y ~ I(x**2) + d*np.log(v)", whole, copies, 0.5).abs().max() < 0.08
    for copy in copies:
        np.testing.assert_array_equal(copy.where(data.notna()), data)
        assert copy.v.min() > 0


@pytest.mark.parametrize("ending", [" + (1|k)", " | k"])
def test_what_groups_share_is_kept(ending):
    rng, k = np.random.default_rng(0), np.arange(2000) // 8
    x = 2 * rng.normal(size=250)[k] + rng.normal(size=2000)
    whole = pd.DataFrame(
        {"x": x, "k": k, "y": x + 3 * rng.normal(size=250)[k] + rng.normal(size=2000)}
    )
    copies = completed(f"y ~ x{ending}", with_holes(whole, "y", ["x"], rng))

    def within(data):
        left = data - data.groupby("k").transform("mean")
        return left.x.std(), np.polyfit(left.x, left.y, 1)[0]

    np.testing.assert_allclose(np.mean(list(map(within, copies)), axis=0), within(whole), atol=0.06)


@pytest.mark.parametrize("dtype", ["category", "string", object, "boolean", "Int64", "float32"])
def test_a_column_of_any_dtype_is_imputed(dtype):
    data = frame().set_axis([f"row {k // 2}" for k in range(240)])
    values = data.g if dtype in ("category", "string", object) else data.g == "b"
    data["g"] = values.astype(dtype).mask(np.arange(240) % 5 == 0)
    copy = completed("y ~ x + C(g)", data, 2)[1]
    assert copy.g.notna().all()
    assert (copy.g.to_numpy() == values.to_numpy())[::5].mean() > 0.5


def test_a_fit_says_what_it_imputed_and_drops_rows_without_a_response(data):
    data.loc[:29, "x"], data.loc[25:34, "y"] = np.nan, np.nan
    model = bqrss.quantreg("y ~ np.log(x) + g", data, missing="impute", copies=4)
    res = quiet_fit(model, [0.3, 0.7])
    assert (res.nobs, model.exog["np.log(x)"].isna().sum()) == (230, 25)
    assert "Imputed: x (25), in 4 copies; assumed missing at random" in said(res)
    assert "(25 of x) were imputed 4 times" in res.methods().as_text()
    assert data.x.isna().sum() == 30
    for again in (
        quiet_fit(model, [0.3, 0.7]),
        quiet_fit(res.model, **res.options),
        res.decide([0.3, 0.7]),
    ):
        pd.testing.assert_frame_equal(again.tidy(), res.tidy())
    with pytest.raises(BqrssError, match=r"res\.model"):
        model.fit(0.5, posterior=res.posterior)


def test_dropping_many_rows_names_the_option(data):
    data.loc[:100, "x"] = np.nan
    with pytest.warns(BqrssWarning, match="missing='impute'"):
        bqrss.quantreg("y ~ x", data).fit(0.5, seed=1)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("censored(y, upper=10) ~ x", {}, "not censored"),
        ("y ~ x + C(k)*g", {}, "5 rows for each"),
        ("y ~ level + (1|k)", {}, "constant within each k"),
        ("y ~ level", {"cluster": "k"}, "constant within each k"),
        ("y ~ x", {"copies": 1}, "at least 2"),
        ("y ~ x", {"copies": 5, "missing": "drop"}, "Give that too"),
    ],
)
def test_what_cannot_be_imputed_is_refused(data, formula, options, message):
    data["k"] = np.arange(240) // 12
    data["level"] = np.sqrt(data.k)
    data.loc[::7, ["x", "level"]] = np.nan
    with pytest.raises(BqrssError, match=message):
        bqrss.quantreg(formula, data, **{"missing": "impute", **options})


@pytest.mark.parametrize(
    ("kind", "by"), [("curve", "w"), ("interaction", "y"), ("spread", "w")], ids=str
)
def test_a_covariate_follows_the_others_without_such_terms_in_the_formula(kind, by):
    whole, data = with_relation(kind, by, 4000, np.random.default_rng(0))
    copies, holes = completed("y ~ x + w + v", data, 3), data.x.isna()
    for tau in (0.1, 0.9):
        assert gap("y ~ x + w + v", whole, copies, tau).abs().max() < 0.07

    def moments(rows):
        return np.mean(
            [rows.x * rows.w**2, rows.x * rows.w * rows.v, rows.x.abs() * rows.w], axis=1
        )

    found = np.mean([moments(each[holes]) for each in copies], axis=0)
    np.testing.assert_allclose(found, moments(whole[holes]), rtol=0.05, atol=0.05)


def test_a_level_follows_a_curve_in_another_covariate():
    rng = np.random.default_rng(0)
    w = rng.normal(size=1000)
    whole = pd.DataFrame({"y": w + rng.normal(size=1000), "w": w})
    whole["g"] = np.where(np.abs(w) + 0.2 * rng.normal(size=1000) > 0.7, "outer", "inner")
    data = with_holes(whole, "y", ["g"], rng)
    assert (completed("y ~ g + w", data, 2)[1].g == whole.g)[data.g.isna()].mean() > 0.75


@pytest.mark.parametrize(
    ("term", "beyond"), [("x", True), ("bs(x, df=4)", False), ("pd.cut(x, [-9, 0, {}])", False)]
)
def test_values_beyond_the_known_ones_are_imputed_if_the_formula_takes_them(term, beyond):
    w, own, error = np.random.default_rng(0).normal(size=(3, 600))
    x = w + 0.3 * own
    data = pd.DataFrame({"y": x + 0.2 * error, "x": np.where(w < 1.8, x, np.nan), "w": w})
    formula = f"y ~ w + {term.format(data.x.max())}"
    assert (completed(formula, data, 2)[1].x.max() > data.x.max()) == beyond


def test_counts_and_shares_stay_within_their_bounds():
    rng = np.random.default_rng(0)
    whole = pd.DataFrame({"count": rng.poisson(3, 600), "share": rng.beta(2, 0.7, 600)})
    whole["y"] = whole["count"] + 5 * whole.share + rng.normal(size=600)
    copy = completed("y ~ count + share", with_holes(whole, "y", ["count", "share"], rng), 2)[1]
    assert copy["count"].isin(range(30)).all() and copy.share.between(0, 1).all()


def test_a_level_that_only_dropped_rows_have_is_not_imputed(data):
    data.loc[:39, ["g", "y"]] = "d", np.nan
    data.loc[40:79, "g"] = np.nan
    res = quiet_fit(bqrss.quantreg("y ~ g + x", data, missing="impute", copies=2), 0.5)
    assert list(res.params.index) == ["Intercept", "g[T.b]", "g[T.c]", "x"]
    assert "Baseline: g = a." in said(res)
