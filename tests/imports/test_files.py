import arviz
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import stats

import bqrss
from bqrss import BqrssError, Draws
from support.helpers import DATA, quiet_fit

FOLDER = DATA / "imports"
MODEL = bqrss.quantreg("weight ~ weeks + gender + habit", pd.read_csv(FOLDER / "data.csv"))
BAMBI, STAN = [-9.595972, 0.391303, 0.132940, -0.455307], [-8.077384, 0.349184, 0.251455, -0.570547]
CHAINS = [FOLDER / "stan_1.csv", FOLDER / "stan_2.csv"]
TABLE = pd.read_csv(FOLDER / "posterior2.csv", sep=";", decimal=",")


def check(draws, expected, chains=2):
    res = quiet_fit(MODEL, 0.1, posterior=draws)
    np.testing.assert_allclose(res.full.params[0.1], expected, atol=1e-5)
    assert res.diagnostics.chains == chains and "R-hat 1." in str(res.summary())


@pytest.fixture
def posterior():
    return xarray.load_dataset(FOLDER / "bambi.nc", group="posterior", engine="h5netcdf")


def test_bambi(posterior):
    check(Draws.from_arviz(FOLDER / "bambi.nc"), BAMBI)
    check(Draws.from_arviz(arviz.from_netcdf(str(FOLDER / "bambi.nc"))), BAMBI)
    check(Draws.from_arviz(posterior.transpose("__obs__", "draw", ...)), BAMBI)
    check(Draws.from_location_scale(posterior.mu.T, posterior.sigma), BAMBI)
    scale = {"Intercept": "sigma_Intercept", "weeks": "sigma_weeks"}
    check(
        Draws.from_arviz(
            posterior, coef=["Intercept", "weeks", "gender", "habit"], log_scale=scale
        ),
        BAMBI,
    )
    if hasattr(xarray, "DataTree"):
        check(Draws.from_arviz(xarray.DataTree.from_dict({"posterior": posterior})), BAMBI)


def test_students_t_is_never_taken_for_the_normal(posterior):
    posterior["nu"] = 4 + 0 * posterior.Intercept
    with pytest.raises(BqrssError, match="df='nu'"):
        Draws.from_arviz(posterior)
    expected = quiet_fit(
        MODEL,
        0.1,
        posterior=Draws.from_location_scale(posterior.mu, posterior.sigma, dist=stats.t(4)),
    )
    check(Draws.from_arviz(posterior, df="nu"), expected.full.params[0.1])


def test_arviz_errors(posterior, tmp_path):
    (tmp_path / "text.nc").write_text("no")
    for source, options, message in [
        (posterior.drop_vars("mu"), {}, "no variable 'mu'. They have: Intercept, weeks.*predict"),
        (posterior, {"loc": "weeks"}, "coef="),
        (posterior, {"group": "posterior_predictive"}, "predictive draws alone"),
        ({"posterior_predictive": posterior}, {}, "predictive draws alone"),
        (
            {"posterior": posterior, "posterior_predictive": posterior.rename(mu="y")},
            {"loc": "y"},
            "predictive draws alone",
        ),
        (tmp_path / "text.nc", {}, "cannot be read"),
        (3, {}, "Expected ArviZ data"),
    ]:
        with pytest.raises(BqrssError, match=message):
            Draws.from_arviz(source, **options)


def test_rstan():
    check(Draws.from_stan_csv(CHAINS, coef="beta", scale="sigma"), STAN)
    names = dict(
        zip(MODEL.exog.columns[::-1], ["beta[4]", "beta.3", "beta[2]", "beta[1]"], strict=True)
    )
    check(Draws.from_stan_csv(str(FOLDER / "stan_*.csv"), coef=names), STAN)


def as_cmdstan(source, target, settings, first=0):
    header, *rows = (line for line in source.read_text().splitlines() if not line.startswith("#"))
    target.write_text(
        "\n".join(
            [
                "# stan_version_major = 2",
                *(f"#     {each}" for each in settings),
                header,
                *rows[first:],
            ]
        )
    )
    return target


@pytest.mark.parametrize(
    ("settings", "first"),
    [
        (
            [
                "method = sample (Default)",
                "num_samples = 200",
                "num_warmup = 300",
                "save_warmup = true",
            ],
            0,
        ),
        (["num_samples = 599", "num_warmup = 898", "save_warmup = 1", "thin = 3"], 0),
        (
            ["num_samples = 200", "num_warmup = 1000 (Default)", "save_warmup = false (Default)"],
            300,
        ),
    ],
)
def test_cmdstan_headers(tmp_path, settings, first):
    check(
        Draws.from_stan_csv(
            [as_cmdstan(path, tmp_path / path.name, settings, first) for path in CHAINS],
            coef="beta",
        ),
        STAN,
    )


def test_stan_errors(tmp_path):
    short = as_cmdstan(
        CHAINS[0],
        tmp_path / "short.csv",
        ["num_samples = 200", "num_warmup = 300", "save_warmup = 1"],
        9,
    )
    for paths, options, message in [
        (short, {"coef": "beta"}, "300 warm-up rows and 200 draws.*491 rows"),
        (
            as_cmdstan(CHAINS[0], tmp_path / "vb.csv", ["method = optimize"]),
            {},
            "method = optimize",
        ),
        (CHAINS, {"coef": "theta"}, "no variable 'theta'. They have: beta, sigma"),
        (CHAINS, {}, "coef="),
        (CHAINS[:1] * 2, {"coef": "beta"}, "each file once"),
        (tmp_path / "none.csv", {}, "cannot be read"),
    ]:
        with pytest.raises(BqrssError, match=message):
            Draws.from_stan_csv(paths, **options)
    with pytest.raises(BqrssError, match="from_stan_csv"):
        Draws.from_csv(CHAINS[0], coef="beta")


def test_tables_written_by_r():
    check(Draws.from_csv(FOLDER / "posterior.csv", coef="beta"), STAN)
    check(Draws.from_csv(FOLDER / "posterior2.csv"), STAN)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "utf-8-sig"},
        {"sep": "\t", "index": True},
        {"sep": "|"},
        {"lineterminator": "\r"},
        {"lineterminator": "\r\n"},
        {"sep": ";", "decimal": ","},
        {"decimal": ","},
        {"quoting": 1},
        {"index": True},
        {"index": True, "index_label": False, "sep": " "},
    ],
    ids=str,
)
def test_however_a_table_was_saved(tmp_path, options):
    TABLE.sort_values(".iteration").iloc[:, ::-1].to_csv(
        tmp_path / "draws.csv", **{"index": False, **options}
    )
    check(Draws.from_csv(tmp_path / "draws.csv"), STAN)


@pytest.mark.parametrize(
    ("suffix", "compression"),
    [
        ("gz", "infer"),
        ("xz", "infer"),
        ("zip", "infer"),
        ("bz2", {"method": "bz2", "compresslevel": 1}),
    ],
)
def test_a_compressed_table(tmp_path, suffix, compression):
    path = tmp_path / f"draws.csv.{suffix}"
    TABLE.to_csv(path, compression=compression)
    check(Draws.from_csv(path), STAN)
    (tmp_path / "draws.csv").write_bytes(path.read_bytes())
    with pytest.raises(BqrssError, match="give its name the suffix"):
        Draws.from_csv(tmp_path / "draws.csv")
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(BqrssError, match="an archive is whole"):
        Draws.from_csv(path)


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_another_encoding_is_asked_for(tmp_path, encoding):
    path = tmp_path / "draws.csv"
    comment = "# Größe\n" if encoding == "cp1252" else ""
    for read, source in [
        (Draws.from_csv, FOLDER / "posterior.csv"),
        (Draws.from_stan_csv, CHAINS[0]),
    ]:
        path.write_text(comment + source.read_text(), encoding=encoding)
        with pytest.raises(BqrssError, match="Pass its encoding="):
            read(path, coef="beta")
        found, clean = (
            quiet_fit(MODEL, 0.1, posterior=draws).full.params
            for draws in (read(path, coef="beta", encoding=encoding), read(source, coef="beta"))
        )
        pd.testing.assert_frame_equal(found, clean)


@pytest.mark.parametrize(
    ("written", "options"),
    [
        ({"sep": ";", "decimal": ","}, {}),
        ({"sep": ";", "decimal": ","}, {"decimal": ","}),
        ({"decimal": ","}, {}),
        ({}, {}),
        ({"index": True, "index_label": False, "sep": " "}, {}),
        ({"index": True, "index_label": False}, {"sep": ","}),
    ],
    ids=str,
)
def test_a_table_of_one_column(tmp_path, written, options):
    column = pd.DataFrame({"Intercept": np.random.default_rng(0).normal(3, 0.1, 200).round(4)})
    column.to_csv(tmp_path / "draws.csv", **{"index": False, **written})
    draws = Draws.from_csv(tmp_path / "draws.csv", tau=0.5, **options)
    model = bqrss.quantreg("weight ~ 1", pd.read_csv(FOLDER / "data.csv"))
    found = quiet_fit(model, 0.5, posterior=draws).full.params.iloc[0, 0]
    assert found == pytest.approx(column.Intercept.mean())


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("Intercept\n3.1\n\n3.2\n3.3\n", 3),
        ("Intercept\n\n3.1\n3.2\n", 2),
        ('Intercept\n3.1\n3.2\n""\n', 4),
        ("Intercept\n\n3.1\n\n\n\n3.2\n\n3.3\n", 5),
    ],
)
def test_an_emptied_cell_of_one_column_is_refused(tmp_path, text, line):
    (tmp_path / "draws.csv").write_text(text)
    with pytest.raises(BqrssError, match=f"line {line}: the cell is empty"):
        Draws.from_csv(tmp_path / "draws.csv", tau=0.5)


@pytest.mark.parametrize("ending", ["\n", "\r\r\n"])
def test_other_empty_lines_are_no_cells(tmp_path, ending):
    lines = ["", "Intercept", *map(str, np.linspace(2, 4, 200)), "", "", ""]
    (tmp_path / "draws.csv").write_bytes(ending.join(lines).encode())
    assert len(Draws.from_csv(tmp_path / "draws.csv", tau=0.5)) == 200


def test_a_separator_that_the_file_does_not_show_is_asked_for(tmp_path):
    table = TABLE.iloc[:, :4].set_axis([f"beta[{k},1]" for k in range(1, 5)], axis=1)
    table.to_csv(tmp_path / "draws.csv", sep=";", decimal=",", index=False)
    with pytest.raises(BqrssError, match="sep="):
        Draws.from_csv(tmp_path / "draws.csv", coef="beta", tau=0.1)
    draws = Draws.from_csv(tmp_path / "draws.csv", coef="beta", tau=0.1, sep=";")
    check(draws, table.mean(), chains=1)


def test_brms_centred_intercept_and_log_sigma(tmp_path):
    table = TABLE.assign(
        Intercept=7.0, Intercept_sigma=1.0, b_sigma_Intercept=np.log(TABLE.sigma), lprior=0, lp__=0
    )
    table.drop(columns="sigma").to_csv(tmp_path / "brms.csv")
    check(Draws.from_csv(tmp_path / "brms.csv"), STAN)
    table.assign(sd_g__Intercept=1.0).to_csv(tmp_path / "brms.csv")
    with pytest.warns(bqrss.BqrssWarning, match="group-level"):
        Draws.from_csv(tmp_path / "brms.csv")


def test_a_table_of_one_quantile_by_name(tmp_path):
    TABLE.iloc[:, :4].set_axis(MODEL.exog.columns, axis=1).to_csv(tmp_path / "q.csv")
    check(Draws.from_csv(tmp_path / "q.csv", tau=0.1), TABLE.iloc[:, :4].mean(), chains=1)


def test_elements_follow_their_indices(tmp_path):
    mu = pd.DataFrame(
        TABLE.iloc[:, :4].to_numpy() @ MODEL.exog.to_numpy().T,
        columns=[f"mu[{i + 1}]" for i in range(80)],
    )
    mu.sort_index(axis=1).assign(sigma=TABLE.sigma).to_csv(tmp_path / "mu.csv")
    check(Draws.from_csv(tmp_path / "mu.csv"), STAN, chains=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda lines: [lines[0].upper(), *lines], "line 3: a second header"),
        (
            lambda lines: [*lines[:9], lines[9].partition(",")[2], *lines[10:]],
            "line 10: expected 8 fields",
        ),
        (
            lambda lines: [*lines[:9], "=1+1," + lines[9].partition(",")[2], *lines[10:]],
            "line 10: column 'b_Intercept'",
        ),
        (
            lambda lines: [lines[0], ",".join("-" * 8), *lines[1:]],
            "line 3: a second header",
        ),
        (lambda lines: ["```csv", *lines, "```"], "line 403: expected 8 fields"),
        (lambda lines: [lines[0].rpartition(",")[0], *lines[1:]], "line 1: expected 8 fields"),
        (lambda lines: [*lines[:9], lines[9].replace(".", ".\0", 1), *lines[10:]], "not text"),
        (lambda lines: [], "no draws"),
        (lambda lines: lines[1:], "header must give"),
        (lambda lines: lines[:1], "no draws"),
        (lambda lines: lines[:-1], "200, 199 draws"),
        (lambda lines: [lines[0].replace("b_weeks", "sigma"), *lines[1:]], "'sigma' twice"),
        (lambda lines: ["b_Intercept;sigma", *["1,234;2,500"] * 30], "decimals or thousands"),
    ],
)
def test_damaged_tables(tmp_path, change, message):
    (tmp_path / "bad.csv").write_text("\n".join(change(TABLE.to_csv(index=False).splitlines())))
    with pytest.raises(BqrssError, match=message):
        Draws.from_csv(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    "above", [["My draws"], ["My draws" + 7 * ","], ["Run 2", "", "Chain 1", "by,me"]]
)
def test_a_title_above_the_header(tmp_path, above):
    (tmp_path / "draws.csv").write_text("\n".join([*above, TABLE.to_csv(index=False)]))
    check(Draws.from_csv(tmp_path / "draws.csv"), STAN)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", [str.upper, str.lower, str.title])
def test_names_in_another_case(tmp_path, case):
    logged = TABLE.assign(b_sigma_Intercept=np.log(TABLE.sigma), Intercept=7.0, lprior=0)
    for table in (TABLE, logged.drop(columns="sigma")):
        table.rename(columns=case).to_csv(tmp_path / "draws.csv", index=False)
        check(Draws.from_csv(tmp_path / "draws.csv"), STAN)


def test_a_name_that_fits_two_columns_but_for_its_case_is_refused():
    data = pd.read_csv(FOLDER / "data.csv").eval("Weeks = weeks**2")
    draws = Draws.from_coefficients(
        {0.5: TABLE.iloc[:, :3].set_axis(["Intercept", "WEEKS", "weeks"], axis=1)}
    )
    with pytest.raises(BqrssError, match="Not in the design: WEEKS"):
        bqrss.quantreg("weight ~ weeks + Weeks", data).fit(posterior=draws)


@pytest.mark.parametrize("name", ["asymmetry", "kappa", "quantile_level"])
def test_draws_of_an_asymmetric_laplace_model_are_not_taken_for_normal_in_silence(name):
    coef = TABLE.iloc[:, :4].to_numpy()
    draws = {"beta": coef, "sigma": TABLE.sigma.to_numpy(), name: np.full(len(coef), 0.33)}
    with pytest.warns(bqrss.BqrssWarning, match=f"'{name}', as those of an asymmetric Laplace"):
        Draws.from_arviz(draws, coef="beta")
