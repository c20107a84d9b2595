import csv
import io
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import bqrss
from support.helpers import frame, least_squares_fit

LEVELS = ["!", "<5", "=1+1", "<script>a&b</script>", "$x^2$ \\end{tabular} ~#|", "é β 年"]


@pytest.fixture(scope="module")
def awkward():
    data = frame().rename(columns={"y": "y_1", "x": "50%", "z": "=cmd"}).assign(g=LEVELS * 40)
    return least_squares_fit(
        bqrss.quantreg("y_1 ~ `50%`*g + `=cmd`", data), [0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99]
    )


def unmarked(text):
    return text.replace("†", "")


def reports(res):
    return [
        res.summary(),
        res.full.table(vi=True),
        bqrss.compare({"<a>_1": res, "=b": res.full}, [0.25, 0.5]),
    ]


def test_the_summary(res):
    summary = res.summary()
    text = str(summary)
    assert isinstance(summary, Summary) and len(summary.tables) == 4
    assert all(
        part in text
        for part in [
            "600 used, 0 dropped",
            "LL-LS",
            "2,000 in 4 chains",
            "R-hat",
            "Selected: y ~ g + x",
        ]
    )
    row = res.tidy().iloc[0]
    lines = [line.split() for line in unmarked(str(summary.tables[1])).splitlines()]
    assert [
        "Intercept",
        *(f"{row[key]:.3f}" for key in ("coef", "sd", "lower", "upper")),
        "yes",
        f"{row.vi:.2f}",
        f"{row.stability:.2f}",
        *(f"{row[key]:.3f}" for key in ("full_coef", "full_lower", "full_upper")),
    ] in lines
    out = next(line for line in lines if line[:1] == ["z"])
    assert out[1:7] == ["--", "--", "--", "--", "no", f"{res.vi.loc['z', 0.1]:.2f}"]
    full = [res.full.params.loc["z", 0.1], *res.full.conf_int().loc["z", 0.1]]
    np.testing.assert_allclose(list(map(float, out[8:])), full, atol=5e-4)


def test_the_selected_formula_can_be_fitted():
    data = frame().rename(columns={"x": "my x"})
    text = str(least_squares_fit(bqrss.quantreg("y ~ `my x` + g + z", data), 0.5).summary())
    formula = next(
        line for line in text.splitlines() if line.startswith("Selected: ")
    ).removeprefix("Selected: ")
    assert bqrss.quantreg(formula, data).exog.shape[1] == 4


def test_table_options(res):
    table = res.table(digits=2, alpha=0.1, hpd=True, rename={"g": "Group", "x": "Dose"})
    rows = list(csv.reader(io.StringIO(unmarked(table.as_csv()))))
    at = [row[0] for row in rows].index("Dose")
    assert rows[at][1:] == [f"{value:.2f}" for value in res.params.loc["x"]]
    assert rows[at + 1][1] == "[{:.2f}, {:.2f}]".format(*res.conf_int(0.1, hpd=True).loc["x", 0.1])
    assert "Group[T.b]" in [row[0] for row in rows] and "90% HPD" in rows[-2][0]
    assert f"({res.bse.loc['x', 0.5]:.3f})" in res.table(0.5, show="sd").as_markdown()
    with pytest.raises(bqrss.BqrssError, match="not in the model"):
        res.table(rename={"w": "W"})


def test_fits_with_different_terms_are_compared(res):
    other = least_squares_fit(bqrss.quantreg("y ~ np.log(x)", frame()), 0.5)
    rows = {
        row[0]: row[1:]
        for row in csv.reader(io.StringIO(unmarked(bqrss.compare([res, other], 0.5).as_csv())))
    }
    assert rows["x"] == [f"{res.params.loc['x', 0.5]:.3f}", ""] and rows["np.log(x)"][0] == ""
    assert rows["Rows"] == ["600", "240"]


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1e-2, 1e5, 1e12])
def test_extreme_coefficients_stay_readable(unit):
    res = least_squares_fit(bqrss.quantreg("y ~ x", frame().assign(y=lambda d: d.y * unit)), 0.5)
    for report in (res.summary().tables[1], res.table()):
        shown = next(line.split()[1] for line in str(report).splitlines() if line.startswith("x "))
        assert (
            float(shown) == pytest.approx(res.params.loc["x", 0.5], rel=0.02) and len(shown) <= 10
        )


def test_text_stays_text_in_html(awkward):
    for html in [*(report.as_html() for report in reports(awkward)), awkward._repr_html_()]:
        parser, text, tags = HTMLParser(), [], set()
        parser.handle_data, parser.handle_starttag = (
            text.append,
            lambda tag, _, tags=tags: tags.add(tag),
        )
        parser.feed(html)
        assert tags <= {"table", "caption", "tr", "td", "th", "p", "br", "span"}
        assert all(f"g[T.{level}]" in "".join(text) for level in LEVELS[1:])


def test_text_stays_text_in_csv_and_markdown(awkward):
    for report in reports(awkward):
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert "'=cmd" in cells and not any(cell.startswith(("=", "+", "@")) for cell in cells)
        assert "<script>" not in report.as_markdown()
    lines = [line for line in awkward.table().as_markdown().splitlines() if line.startswith("|")]
    assert {line.replace("\\|", "").count("|") for line in lines} == {9}


def test_latex_is_escaped(awkward):
    latex = awkward.table().as_latex(caption="50% of y_1", label="tab:a")
    assert all(
        part in latex
        for part in [r"\toprule", r"50\%", r"y\_1", "$<$5", r"\textbackslash{}end\{tabular\}"]
    )


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles_and_fits_the_page(awkward, tmp_path):
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 31))).add_prefix(
        "a_rather_long_name_of_a_variable_"
    )
    long = least_squares_fit(bqrss.quantreg(f"I(1e9*{wide.columns[0]}) ~ .", wide), n_best=1).full
    parts = [
        *(report.as_latex() for report in reports(awkward)),
        long.table().as_latex(caption="50%", label="t"),
    ]
    source = "\n".join(
        [r"\documentclass{article}\usepackage{booktabs}\begin{document}", *parts, r"\end{document}"]
    )
    (tmp_path / "t.tex").write_text(source, encoding="utf-8")
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "t.tex"],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        errors="replace",
    )
    assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout and "too large" not in run.stdout


def test_a_summarys_text_is_that_of_its_statsmodels_tables(res):
    summary = res.summary()
    for table in summary.tables:
        lines = [line.strip() for line in table.as_text().splitlines()]
        assert "\n".join(lines) in "\n".join(map(str.strip, summary.as_text().splitlines()))
