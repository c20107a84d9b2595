"""Real output of brms, rstanarm and rstan, and the forms that other programs hand over."""

import gzip
import warnings

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray

from bqrss import BqrssError, BqrssWarning, CalibrationWarning, Draws, quantreg
from support.helpers import DATA, quiet_fit, said

FOLDER = DATA / "r_draws"
ROWS = pd.read_csv(FOLDER / "data.csv")
TERMS = pd.read_csv(FOLDER / "rstanarm_terms.csv", index_col=0)
FORMULA = "y ~ np.log(x) + I(z**2) + poly(o, 2) + C(k) + flag + age + x*g"
pytestmark = pytest.mark.filterwarnings("error:The import does not use")


def fitted(formula, draws, tau=0.5, **options):
    return quiet_fit(quantreg(formula, ROWS, **options), tau, posterior=draws).full


def test_brms_quantile_regression_is_read_at_its_own_level():
    path = FOLDER / "brms_asym_laplace.csv"
    res = quiet_fit(quantreg("y ~ x + g", ROWS), posterior=Draws.from_csv(path)).full
    assert res.taus == (0.1,) and res.params.iloc[0, 0] == pytest.approx(8.20, abs=0.005)
    with pytest.raises(BqrssError, match=r"of the 0\.1 quantile"):
        Draws.from_csv(path, tau=0.5)


@pytest.mark.parametrize("name", ["alpha", "sdgp_gpx", "bsp_mok"])
def test_parameters_that_are_not_used_are_named(name):
    table = pd.read_csv(FOLDER / "brms_asym_laplace.csv", index_col=0)
    with pytest.warns(BqrssWarning, match=f"does not use these parameters: {name}"):
        Draws.from_csv(table.assign(**{name: np.random.default_rng(0).normal(size=500)}))


def test_parameters_that_follow_from_those_used_are_accounted_for():
    assert len(Draws.from_arviz(DATA / "imports/bambi.nc")) == 300


def test_rstanarms_names_are_matched():
    res = fitted(FORMULA, Draws.from_csv(FOLDER / "rstanarm_terms.csv"))
    same = {
        "np.log(x)": "log(x)",
        "poly(o, 2)[2]": "poly(o, 2)2",
        "flag": "flagTrue",
        "x:g[T.c]": "gc:x",
    }
    np.testing.assert_allclose(res.params[0.5][list(same)], TERMS[list(same.values())].mean())
    assert res.calibration.calibrated.all()


def test_brms_names_are_matched():
    """These are what brms 2.18's own rename() makes of rstanarm's."""
    names = "Intercept logx IzE2 polyo21 polyo22 factork2 factork3 flagTRUE age25M34 age35P"
    names += " gb gc x x:gb x:gc"
    table = TERMS.set_axis([*(f"b_{name}" for name in names.split()), *TERMS.columns[15:]], axis=1)
    pd.testing.assert_frame_equal(
        *(fitted(FORMULA, Draws.from_csv(t)).params for t in (table, TERMS))
    )


def test_a_scaled_column_is_matched_only_where_it_is_rs():
    table = pd.DataFrame({"b_Intercept": TERMS.x, "b_scalex": TERMS.gb, "sigma": 1.0})
    assert fitted("y ~ scale(x)", Draws.from_csv(table)).params.iloc[1, 0] == pytest.approx(
        TERMS.gb.mean()
    )
    with pytest.raises(BqrssError, match="Not in the design: scalex"):
        fitted("y ~ scale(x)", Draws.from_csv(table), engine="patsy")


@pytest.mark.parametrize("name", ["x.1", "Sepal.Length"])
@pytest.mark.parametrize("prefix", ["", "b_"])
def test_a_dot_in_a_name(engine, name, prefix):
    table = pd.DataFrame({f"{prefix}Intercept": TERMS.x, prefix + name: TERMS.gb, "sigma": 1.0})
    model = quantreg(f"y ~ {name}", ROWS.rename(columns={"x": name}), engine=engine)
    res = quiet_fit(model, 0.5, posterior=Draws.from_csv(table)).full
    assert res.params.iloc[1, 0] == pytest.approx(TERMS.gb.mean())


def test_pairing_by_position_warns_where_r_orders_the_levels_otherwise():
    draws = Draws.from_stan_csv(FOLDER / "rstan_race.csv", coef=["alpha", "beta"], scale="aux")
    data = ROWS.assign(yr=ROWS.y + 0.5 * (ROWS.race == "Hispanic"))
    with pytest.warns(BqrssWarning, match="race otherwise: black, Hispanic, white"):
        quantreg("yr ~ x + race", data).fit(0.5, posterior=draws)
    data["race"] = pd.Categorical(data.race, ["black", "Hispanic", "white"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = quantreg("yr ~ x + race", data).fit(0.5, posterior=draws)
    assert res.full.params.loc["race[T.Hispanic]", 0.5] == pytest.approx(0.48, abs=0.01)


def test_cmdstanpys_chains():
    table = TERMS.rename(columns={".chain": "chain__", ".iteration": "iter__", ".draw": "draw__"})
    table["chain__"] = np.repeat([1, 2], 50)
    table["gb"] += table["chain__"]
    assert fitted(FORMULA, Draws.from_csv(table)).diagnostics.chains == 2


def test_a_misfit_is_traced_to_group_terms():
    with pytest.warns(BqrssWarning, match=r"site:s0.*posterior_linpred"):
        draws = Draws.from_csv(FOLDER / "rstanarm_lmer.csv", coef=["(Intercept)", "x", "gb", "gc"])
    with pytest.warns(CalibrationWarning, match="have group terms"):
        quantreg("ys ~ x + g", ROWS).fit(0.1, posterior=draws)


@pytest.mark.parametrize(
    ("formula", "table", "cause"),
    [
        ("ypos ~ x", FOLDER / "rstanarm_log_link.csv", "a log link"),
        (FORMULA.replace("y ~", "yo ~"), TERMS, "suggests an offset"),
        (
            FORMULA.replace("y ~", "I(3*y) ~"),
            (3 * TERMS.iloc[:, :16]).eval("sigma = sigma**-2"),
            "a precision",
        ),
        (
            FORMULA.replace("y ~", "I(3*y) ~"),
            (3 * TERMS.iloc[:, :16]).eval("sigma = sigma**2"),
            "a variance",
        ),
    ],
    ids=["link", "offset", "precision", "variance"],
)
def test_a_misfit_is_traced_to_its_cause(formula, table, cause):
    assert cause in said(fitted(formula, Draws.from_csv(table), 0.1))


def test_the_mean_of_an_asymmetric_laplace_is_recognised():
    table, model = pd.read_csv(FOLDER / "brms_asym_laplace.csv"), quantreg("y ~ x + g", ROWS)
    mean = (
        table.iloc[:, 1:5].to_numpy() @ model.exog.to_numpy().T
        + table[["sigma"]].to_numpy() * 0.8 / 0.09
    )
    assert "posterior_linpred" in said(
        quiet_fit(model, posterior=Draws.from_quantiles({0.1: mean}))
    )


BETA = np.random.default_rng(0).normal([10, 2, 1, 0], 0.1, (2, 50, 4))


def check(draws, chains):
    res = fitted("y ~ x + g", draws)
    np.testing.assert_allclose(res.params[0.5], BETA.mean(axis=(0, 1)))
    assert res.diagnostics.chains == chains


def test_bambis_factors_arvizs_extract_and_dicts():
    dims = ["chain", "draw"]
    variables = {
        "Intercept": (dims, BETA[..., 0]),
        "x": (dims, BETA[..., 1]),
        "sigma": (dims, BETA[..., 2]),
    }
    variables["g"] = ([*dims, "g_dim"], BETA[..., [3, 2]])
    posterior = xarray.Dataset(variables, {"g_dim": ["c", "b"], "chain": [0, 1], "draw": range(50)})
    for source in (posterior, arviz.extract(posterior)):
        check(Draws.from_arviz(source, coef=["g", "x", "Intercept"]), 2)
    check(Draws.from_arviz({"beta": BETA, "sigma": BETA[..., 2]}, coef="beta"), 2)
    check(Draws.from_arviz({"beta": BETA.reshape(100, 4), "sigma": np.ones(100)}, coef="beta"), 1)


@pytest.mark.parametrize("pattern", ["z.1.{}", "z[1,{}]"])
@pytest.mark.parametrize("method", ["variational", "generate_quantities"])
def test_stans_matrices_other_methods_and_gzip(tmp_path, pattern, method):
    table = pd.DataFrame(BETA.reshape(100, 4), columns=[pattern.format(j) for j in range(1, 5)])
    if method == "variational":  # its first row is the mean, and no draw
        table = pd.concat([0 * table[:1], table])
    text = f"# stan_version_major = 2\n# method = {method}\n" + table.assign(sigma=1).to_csv(
        index=False
    )
    (tmp_path / "out.csv.gz").write_bytes(gzip.compress(text.encode()))
    for coef in ("z", [f"z[1,{j}]" for j in range(1, 5)], [f"z.1.{j}" for j in range(1, 5)]):
        check(Draws.from_stan_csv(tmp_path / "out.csv.gz", coef=coef), 1)


@pytest.mark.parametrize("cell", ["#DIV/0!", "#N/A", "#####"])
def test_a_spreadsheets_error_is_no_comment(tmp_path, cell):
    lines = TERMS.to_csv(index=False).splitlines()
    lines[7] = cell + lines[7][lines[7].index(",") :]
    (tmp_path / "draws.csv").write_text("\n".join(["# a comment, with 1 comma", *lines]))
    with pytest.raises(BqrssError, match=f"line 9.*{cell}"):
        Draws.from_csv(tmp_path / "draws.csv")
