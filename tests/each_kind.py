"""One fit of each kind, for `python run.py oldest`."""

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, AsymmetricLaplace, Draws, quantreg
from bqrss.sklearn import BayesQuantileRegressor
from support.helpers import DATA, frame, quiet_fit
from support.wide_cases import synthetic

ROWS = frame(400).assign(id=np.arange(400) // 4, w=np.arange(400) % 3 + 1)
NOISE = {f"u{j}": column for j, column in enumerate(np.random.default_rng(1).normal(size=(8, 400)))}
DAYS = pd.date_range("2000", periods=len(ROWS)).strftime("%Y-%m-%d")
KINDS = {
    "default": ("y ~ g*x + bs(z, df=4)", {}, None),
    "search": ("y ~ . - id - w", {"engine": "patsy"}, LLLS(focus="z")),
    "groups": ("y ~ x + (1|id) | g", {"cluster": "id", "sampling_weights": "w"}, None),
    "censored": ("censored(y, upper=10) ~ x + s(z) + g", {"time": DAYS}, None),
    "laplace": ("y ~ x + g", {"weights": "w"}, AsymmetricLaplace()),
}


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_printed_plotted_and_saved(kind, tmp_path):
    formula, options, posterior = KINDS[kind]
    data = ROWS.assign(**NOISE)
    res = quiet_fit(quantreg(formula, data, **options), [0.25, 0.5], posterior=posterior)
    assert res.full.marginal_effects("x").coef[1] == pytest.approx(3, abs=0.3)
    assert res.plot.coefficients().axes and "tabular" in res.table().as_latex()
    res.save(tmp_path / "fit.bqrss")
    again = bqrss.load(tmp_path / "fit.bqrss")
    assert str(again.summary()) == str(res.summary())
    np.testing.assert_allclose(again.predict(data[:5]), res.predict()[:5])
    assert res.to_arviz()["posterior"]["coef"].shape[:2] == (4, 500)


def test_many_rows():
    res = quiet_fit(quantreg("y ~ x + g", frame(12_000)), 0.5)
    assert "quadratic" in str(res.summary()) and res.params[0.5]["x"] == pytest.approx(3, abs=0.1)


def test_wide_data():
    res = quiet_fit(quantreg("y ~ .", synthetic(80, 120)), 0.5)
    assert res.family(0.5).terms[0] == ("x6", "x12", "x15", "x20")


def test_imported_draws():
    model = quantreg("weight ~ weeks + gender + habit", pd.read_csv(DATA / "imports/data.csv"))
    res = quiet_fit(model, 0.1, posterior=Draws.from_arviz(DATA / "imports/bambi.nc"))
    assert res.full.params[0.1]["weeks"] == pytest.approx(0.391303, abs=1e-5)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn():
    fit = BayesQuantileRegressor(random_state=0).fit(ROWS[["x", "z"]], ROWS.y)
    assert fit.get_support().tolist() == [True, False] and len(fit.results_.tree(0.5).leaves()) > 1


def test_copies_instruments_and_office_files(tmp_path):
    data = frame()
    holed = data.assign(z=data.z.mask(data.index < 40), g=data.g.mask(data.index > 220))
    models = [
        bqrss.quantreg("y ~ x + z + g", holed, missing="impute", copies=2),
        bqrss.quantreg(
            "y ~ z + g + [x ~ w]",
            data.assign(w=np.log(data.x)),
            cluster=[data.index % 20, data.index // 12],
        ),
    ]
    fits = [quiet_fit(model, [0.3, 0.7]).full for model in models]
    for res in fits:
        assert res.at(0.3).params["x"] == pytest.approx(2.8, abs=0.4)
        assert res.wald_test("g", jointly=True).pvalue.item() < 0.001
        assert "stab." in str(res.summary()) and res.plot.forest().axes
    for name in ("t.docx", "t.xlsx"):
        bqrss.compare(fits, stars=True, readable=True).save(tmp_path / name)
        assert (tmp_path / name).read_bytes().startswith(b"PK")
    assert bqrss.quantreg("y ~ x", data).cross_validate(0.5, folds=2, seed=1).nobs.item() == 240
