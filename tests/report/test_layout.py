import inspect
import pydoc
import re
import shutil
import subprocess

import docx
import numpy as np
import openpyxl
import pandas as pd
import pytest

import bqrss
from bqrss import BqrssError
from support.helpers import frame, least_squares_fit, quiet_fit


@pytest.fixture(scope="module")
def fits():
    data = frame(400).assign(k=np.arange(400) // 20, t=np.arange(400) % 20)
    data["y"] += 0.09 * data.z
    formulas = ["y ~ x", "y ~ x + z + g", "y ~ x + z + g | k", "y ~ x + z + g | k + t"]
    return [quiet_fit(bqrss.quantreg(each, data), 0.5).full for each in formulas]


@pytest.fixture(scope="module")
def table(fits):
    rows = {"Controls": [False, True, True, True], "=1+1": "@x\x07", "Mean": 7.5}
    return bqrss.compare(
        fits, keep=["x", "z"], stars=True, show="sd", rows=rows, stats=["effects", "nobs"]
    )


def test_four_specifications_take_one_call(table, fits):
    cells = table.as_frame()
    assert list(cells.index) == [
        *("x", "", "z", "", "Controls", "=1+1", "Mean"),
        *("k fixed effects", "t fixed effects", "Rows"),
    ]
    assert cells.loc["Controls"].tolist() == ["no", "yes", "yes", "yes"]
    assert cells.loc["t fixed effects"].tolist() == ["no", "no", "no", "yes"]
    assert cells.loc["x"].tolist() == [f"{res.params.loc['x', 0.5]:.3f}***" for res in fits]
    assert "Not shown: Intercept, g." in " ".join(table.as_text().split())


@pytest.mark.parametrize(("factor", "stars"), [(1.01, "*"), (0.99, "")])
def test_a_star_follows_the_p_value(fits, factor, stars):
    threshold = factor * fits[1].pvalues.loc["z", 0.5]
    cell = fits[1].table(stars=[threshold, 1e-30]).as_frame().loc["z"].item()
    assert cell.lstrip("-0123456789.") == stars


def test_a_curve_has_the_stars_of_its_columns_test(data):
    data["y"] += np.cos(2 * data.z)
    full = quiet_fit(bqrss.quantreg("y ~ s(x) + s(z) + g", data), 0.5).full
    cells = full.table(stars=0.01).as_frame().iloc[:, 0]
    assert (cells["s(z)"].count("*"), cells["s(x)"].count("*")) == (1, 0)


@pytest.mark.parametrize(
    ("options", "names"),
    [
        ({"keep": ["z", "g"]}, ["z", "g[T.b]", "g[T.c]"]),
        ({"keep": "x"}, ["x"]),
        ({"keep": "x:g"}, ["g[T.b]:x", "g[T.c]:x"]),
        ({"keep": "g[T.b]*"}, ["g[T.b]", "g[T.b]:x"]),
        ({"keep": "^g", "drop": "*:*"}, ["g[T.b]", "g[T.c]"]),
        ({"drop": [re.compile("g"), "Intercept"]}, ["x", "z"]),
    ],
)
def test_keep_and_drop(res, options, names):
    assert list(res.full.table(show="none", stats=False, **options).as_frame().index) == names


def test_only_a_selected_subset_counts_the_acceptable_ones(res):
    assert "Acceptable subsets" in res.table().as_text()
    assert "Acceptable subsets" not in res.full.table().as_text()


def test_baselines_and_readable_labels(data, engine):
    data["k"] = np.arange(240) % 3
    formula = "y ~ C(g, Treatment('b'))*np.log(x) + I(z**2) + C(k)"
    full = least_squares_fit(bqrss.quantreg(formula, data, engine=engine)).full
    table = full.table(readable=True, rename={"g": "Group"}, show="none", stats=False)
    assert set(table.as_frame().index) == {
        *("Intercept", "Group: a", "Group: c", "log(x)", "z²", "k: 1", "k: 2"),
        *("Group: a × log(x)", "Group: c × log(x)"),
    }
    assert "Baselines: Group = b; k = 0." in " ".join(table.as_text().split())
    assert "Baseline" not in full.table(keep="I(z**2)").as_text()


def test_latex_is_code_only_where_it_is_asked_for(res):
    rename = {"x": bqrss.Latex(r"$\beta_x$", "beta"), "z": "$z$"}
    table = res.full.table(rename=rename, readable=True)
    assert r"g: b × $\beta_x$ &" in table.as_latex()
    assert r"\$z\$ &" in table.as_latex()
    assert "g: b × beta" in table.as_frame().index
    assert table._repr_latex_() == table.as_latex()


def test_effects_take_the_same_options(res):
    for effects in (res.full.marginal_effects(), res.full.population_effects()):
        table = effects.table(
            2,
            keep=["x", "g"],
            stars=True,
            show="sd",
            rows={"Sample": "all"},
            stats=True,
            readable=True,
        )
        cells = table.as_frame()
        assert [name for name in cells.index if name] == ["x", "g: b", "g: c", "Sample", "Rows"]
        assert cells.loc["x"].tolist() == [f"{v:.2f}***" for v in effects.coef[effects.name == "x"]]
    with pytest.raises(BqrssError, match=r"res\.full"):
        res.marginal_effects().table(stars=True)


@pytest.mark.parametrize(
    ("entry", "count", "lacks"),
    [
        (lambda res: res.table, 16, "fits"),
        (lambda res: bqrss.compare, 17, "ax"),
        (lambda res: res.summary, 4, "stars"),
        (lambda res: res.at(0.5).summary, 4, "stars"),
        (lambda res: res.marginal_effects("x").table, 10, "hpd"),
    ],
)
def test_each_entry_shows_its_options_and_refuses_others(res, entry, count, lacks):
    function = entry(res)
    shown = pydoc.render_doc(function)
    assert len(inspect.signature(function).parameters) == count
    assert "rename : dict" in shown and "They are text, unless" in shown
    assert f"{lacks} :" not in shown
    with pytest.raises(BqrssError, match="Did you mean 'rename'"):
        function(renmae={})
    with pytest.raises(BqrssError, match=f"no argument '{lacks}'"):
        function(**{lacks: True})


def test_excel_gets_numbers_as_numbers_and_text_as_text(table, fits, tmp_path):
    table.save(tmp_path / "t.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "t.xlsx").active.iter_rows())
    named = {row[0].value: at for at, row in enumerate(rows)}
    coef, sd = (rows[named["x"] + k][1:] for k in range(2))
    assert [cell.value for cell in coef] == pytest.approx([r.params.loc["x", 0.5] for r in fits])
    assert [cell.value for cell in sd] == pytest.approx([r.bse.loc["x", 0.5] for r in fits])
    assert (coef[0].number_format, sd[0].number_format) == ('0.000"***"', '"("0.000")"')
    assert [rows[named[name]][1].value for name in ("Rows", "Mean", "=1+1")] == [400, 7.5, "@x "]
    assert all(cell.data_type != "f" for row in rows for cell in row)

    fits[0].table().save(tmp_path / "intervals.xlsx")
    read = pd.read_excel(tmp_path / "intervals.xlsx", header=1, index_col=0).iloc[3:6, 0]
    assert read.tolist() == pytest.approx(
        [fits[0].params.loc["x", 0.5], *fits[0].conf_int().loc["x"]]
    )


def test_word_has_the_cells_as_shown(table, tmp_path):
    table.save(tmp_path / "t.docx", caption="Table 1")
    read = docx.Document(str(tmp_path / "t.docx"))
    rows = [[cell.text for cell in row.cells] for row in read.tables[0].rows]
    assert rows[:2] == [["", "(1)", "(2)", "(3)", "(4)"], ["", *["τ = 0.5"] * 4]]
    assert rows[2:] == table.as_frame().replace("@x\x07", "@x ").reset_index().to_numpy().tolist()
    assert read.paragraphs[0].text == "Table 1"
    assert "*** p < 0.01" in read.paragraphs[1].text


@pytest.mark.parametrize(
    ("ending", "method"), [("tex", "latex"), ("HTML", "html"), ("md", "markdown"), ("csv", "csv")]
)
def test_the_ending_names_the_format(table, ending, method, tmp_path):
    table.save(tmp_path / f"t.{ending}")
    assert getattr(table, f"as_{method}")().strip() in (tmp_path / f"t.{ending}").read_text("utf-8")


def test_a_csv_file_has_its_caption_first_and_as_text(table, tmp_path):
    table.save(tmp_path / "t.csv", caption="=Wages, 1980")
    first, rest = (tmp_path / "t.csv").read_text("utf-8").split("\n", 1)
    assert (first, rest) == ('"\'=Wages, 1980",,,,', table.as_csv())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
@pytest.mark.parametrize("unit", [1, 100])
def test_seven_levels_with_sds_are_one_table_that_fits(table, unit, tmp_path):
    data = frame().assign(y=lambda d: -unit * d.y).rename(columns={"x": "years_of_schooling"})
    full = least_squares_fit(bqrss.quantreg("y ~ g*years_of_schooling", data), None).full
    seven = full.table(show="sd", stars=True, digits=3 if unit == 1 else 1).as_latex()
    assert seven.count(r"\begin{tabular}") == 1
    parts = [seven, table.as_latex(caption="Four"), full.methods().as_latex()]
    (tmp_path / "t.tex").write_text(
        "\n".join(
            [
                r"\documentclass{article}\usepackage{booktabs}\begin{document}",
                *parts,
                r"\end{document}",
            ]
        ),
        encoding="utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "t.tex"]
    assert "Overfull" not in subprocess.check_output(
        command, cwd=tmp_path, text=True, errors="replace"
    )


def with_long_headings(count, taus):
    full = least_squares_fit(bqrss.quantreg("y ~ g*x", frame()), taus).full
    heading = "[{}] Firm & year fixed effects, clustered by firm, in 50% of the sample"
    return bqrss.compare({heading.format(k): full for k in range(count)}, show="sd")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_long_headings_break_into_lines_so_that_each_panel_fits(tmp_path):
    parts = [
        with_long_headings(*shape).as_latex() for shape in [(4, 0.5), (3, [0.1, 0.9]), (2, None)]
    ]
    assert parts[0].count(r"\toprule") == 1
    start, end = r"\documentclass{article}\usepackage{booktabs}\begin{document}", r"\end{document}"
    (tmp_path / "t.tex").write_text("\n".join([start, *parts, end]), encoding="utf-8")
    command = ["pdflatex", "-halt-on-error", "t.tex"]
    assert b"Overfull" not in subprocess.check_output(command, cwd=tmp_path)


def test_long_headings_leave_word_its_size_of_type(tmp_path):
    with_long_headings(6, 0.5).save(tmp_path / "t.docx")
    cell = docx.Document(tmp_path / "t.docx").tables[0].rows[2].cells[1]
    assert cell.paragraphs[0].runs[0].font.size.pt == 9


def test_word_has_100_columns_in_panels_that_fit_the_page(res, tmp_path):
    table = bqrss.compare([res.full] * 50, [0.1, 0.9], keep="x", stats="nobs")
    table.save(tmp_path / "t.docx")
    read, columns = docx.Document(tmp_path / "t.docx"), []
    page, cells = read.sections[0], table.as_frame()
    for panel in read.tables:
        names, *own = zip(*([cell.text for cell in row.cells] for row in panel.rows), strict=True)
        columns += own
        assert names == ("", "", "x", "", "Rows")
        assert panel.cell(2, 1).paragraphs[0].runs[0].font.size.pt == 9
        width = sum(column.width for column in panel.columns)
        assert width <= page.page_width - page.left_margin - page.right_margin
    assert columns == [(fit, tau.replace("tau", "τ"), *own) for (fit, tau), own in cells.items()]
    assert sum("Posterior means" in each.text for each in read.paragraphs) == 1


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res: res.table(stars=True), r"res\.full"),
        (lambda res: res.full.table(stars=[5]), "write 0.05"),
        (lambda res: res.table(keep="w"), "matches no term"),
        (lambda res: res.table(keep="x", drop="x"), "nothing to show"),
        (lambda res: res.table(rows={"a": [1, 2]}), "2 values"),
        (lambda res: res.table(rows={"a": {"(1)": 2}}), "no fit or tau"),
        (lambda res: res.table(stats="r2"), "one of"),
        (lambda res: res.table().save("t.pdf"), "'.docx'"),
        (lambda res: res.plot.forest(along="x"), "no factor"),
        (lambda res: res.plot.forest(along="g"), "keep="),
    ],
)
def test_bad_options(res, ask, message):
    with pytest.raises(BqrssError, match=message):
        ask(res)


def test_the_forest_has_the_estimates_and_their_intervals(res):
    axis = res.full.plot.forest(keep=["z", "x"]).axes[0]
    assert [label.get_text() for label in axis.get_yticklabels()] == ["z", "x"]
    line = next(each for each in axis.lines if each.get_label().endswith("0.9"))
    np.testing.assert_allclose(line.get_xdata(), res.full.params.loc[["x", "z"], 0.9])
    np.testing.assert_allclose(np.round(line.get_ydata()), [1, 0])
    ends = np.array(axis.collections[-1].get_segments())[:, :, 0]
    np.testing.assert_allclose(ends, res.full.conf_int().loc[["x", "z"], 0.9])


def test_an_event_study_runs_along_x_in_the_factors_order(data):
    data["k"] = np.arange(240) % 4 * 5 - 10
    full = least_squares_fit(bqrss.quantreg("y ~ x + C(k, Treatment(-5))", data), 0.5).full
    axis = full.plot.forest(along="k").axes[0]
    assert [label.get_text() for label in axis.get_xticklabels()] == ["-10", "-5", "0", "5"]
    lines = {each.get_label(): each.get_xydata() for each in axis.lines}
    np.testing.assert_allclose(lines["Baseline"], [[1, 0]])
    expected = np.column_stack([[0, 2, 3], full.params.filter(like="k,", axis=0)])
    np.testing.assert_allclose(lines[r"$\tau$ = 0.5"], expected)


def test_a_period_without_treated_rows_is_no_baseline(data):
    data["k"], data["d"] = np.arange(240) % 4, np.arange(240) // 120
    model = bqrss.quantreg("y ~ C(k)*d", data[(data.k != 2) | (data.d == 0)])
    axis = least_squares_fit(model, 0.5).full.plot.forest("C(k):d", along="k").axes[0]
    baseline = next(each for each in axis.lines if each.get_label() == "Baseline")
    assert baseline.get_xdata().tolist() == [0]
    assert "No rows" in [each.get_text() for each in axis.get_legend().get_texts()]


def test_fits_that_differ_in_their_response_or_baseline_say_which_has_which(data):
    models = bqrss.quantreg("y ~ g", data), bqrss.quantreg("x ~ g", data[data.g != "a"])
    fits = [least_squares_fit(model, 0.5).full for model in models]
    rows = {"N": 1234567.0, "Mean": 5.16594}
    table = bqrss.compare(fits, rename={"g": "Group", "y": "Wage"}, rows=rows, digits=2)
    assert "Group = a in (1); Group = b in (2)." in " ".join(table.as_text().split())
    cells = table.as_frame().loc[["Response", "N", "Mean"]].to_numpy().tolist()
    assert cells == [["Wage", "x"], ["1234567"] * 2, ["5.17"] * 2]


def test_variables_of_two_fits_with_one_label_share_a_row(data):
    data = data.assign(x2=2 * data.x, h=data.g)
    fits = [
        least_squares_fit(bqrss.quantreg(formula, data), 0.5).full
        for formula in ("y ~ x + g + z", "y ~ x2 + h + z")
    ]

    def cells(**rename):
        return bqrss.compare(fits, rename=rename, show="none", stats=False).as_frame()

    shared = cells(x="Dose", x2="Dose", g="Arm", h="Arm")
    assert list(shared.index) == ["Intercept", "Dose", "Arm[T.b]", "Arm[T.c]", "z"]
    slopes = fits[0].params.loc["x", 0.5], fits[1].params.loc["x2", 0.5]
    assert shared.loc["Dose"].tolist() == [f"{each:.3f}" for each in slopes]
    assert list(cells(x="Dose", z="Dose").index).count("Dose") == 2  # or one would be lost
