"""Copies as their makers give them, and the formula's terms on each."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import BqrssError
from bqrss._models import chains
from support.helpers import brief_fit, frame, quiet_fit, said

ROWS = 240
NUMBERS = [
    "x",
    "x.rank()",
    "x / x.sum()",
    "x - x.mean()",
    "x / x.std()",
    "x * len(x)",
    "x.cumsum()",
    "x.shift(1)",
    "np.log(x)",
    "x - x.groupby(g).transform('mean')",
]
TERMS = [
    "I({})",
    "center({})",
    "scale({})",
    "s({})",
    "bs({}, df=4)",
    "cr({}, df=3, constraints='center')",
    "pd.qcut({}, 3)",
    "pd.cut({}, 2)",
    "C(({}).rank() > 80)",
]
FORMULAS = ["y ~ {}", "y ~ z + g:{}", "y ~ 0 + z*{}", "y.rank() ~ {} + g"]


def near_equal(count=3):
    """Return copies that differ a little in a third of x."""
    data, rng = frame(ROWS), np.random.default_rng(1)
    changed = 0.01 * (np.arange(ROWS) % 3 == 0)
    return [data.assign(x=data.x + changed * rng.normal(size=ROWS)) for _ in range(count)]


def stacked(name, *, incomplete=True):
    """Return those copies in one long frame, after the incomplete data as number 0."""
    copies = dict(enumerate(near_equal(), 1))
    if incomplete:
        copies = {0: copies[1].assign(x=copies[1].x.mask(copies[1].index % 3 == 0))} | copies
    parts = (each.assign(**{name: k, ".id": np.arange(ROWS)}) for k, each in copies.items())
    return pd.concat(parts, ignore_index=True)


def matrices(model):
    return np.array([each.matrix.x for each in model._design.copies])


@settings(max_examples=20, phases=["explicit", "generate"])
@given(*map(st.sampled_from, (FORMULAS, TERMS, NUMBERS, ["formulaic", "patsy"])), st.integers(2, 5))
@example("y ~ {}", "I({})", "x.rank()", "formulaic", 5)
@example("y ~ {}", "bs({}, df=4)", "x / x.sum()", "patsy", 2)
def test_equal_copies_give_the_plain_fit_with_any_term(formula, term, number, engine, count):
    formula, data = formula.format(term.format(number)), frame(ROWS)
    plain, copies = (bqrss.quantreg(formula, d, engine=engine) for d in (data, [data] * count))
    pd.testing.assert_frame_equal(copies.exog, plain.exog)
    np.testing.assert_allclose(matrices(copies), [plain.exog] * count, atol=1e-12)
    short = bqrss.LLLS(chains=2, draws=20, warmup=5, errors="normal", link="log")
    ours, theirs = (quiet_fit(each, 0.7, posterior=short).tidy() for each in (copies, plain))
    pd.testing.assert_frame_equal(ours, theirs)


@pytest.mark.parametrize("term", ["x.rank()", "I(x / x.sum())", "pd.qcut(x, 3, labels=False)"])
def test_a_term_that_reads_a_whole_column_is_evaluated_on_each_copy(term, engine):
    copies, formula = near_equal(5), f"y ~ {term}"
    apart = [bqrss.quantreg(formula, each, engine=engine).exog for each in copies]
    np.testing.assert_allclose(matrices(bqrss.quantreg(formula, copies, engine=engine)), apart)


def test_a_spline_reaches_the_ends_of_every_copy():
    copies = near_equal()
    copies[1].loc[0, "x"], copies[2].loc[0, "x"] = 0.0, 5.0
    x = matrices(bqrss.quantreg("y ~ bs(x, df=4)", copies))
    np.testing.assert_allclose([x[1, 0, 1:].sum(), x[2, 0, -1]], [0, 1], atol=1e-12)
    np.testing.assert_allclose(x[1, 1], x[0, 1])


@pytest.mark.parametrize("name", [".imp", "_mi_m", "_mj", "Imputation_", "_Imputation_", "imp"])
@pytest.mark.parametrize("incomplete", [True, False])
def test_stacked_copies_are_refused_with_the_line_that_splits_them(name, incomplete):
    long = stacked(name, incomplete=incomplete)
    with pytest.raises(BqrssError, match=rf"Pass data\.groupby\('{name}'\)"):
        bqrss.quantreg("y ~ x", long)
    expected = matrices(bqrss.quantreg("y ~ x", near_equal()))
    np.testing.assert_array_equal(matrices(bqrss.quantreg("y ~ x", long.groupby(name))), expected)


@pytest.mark.parametrize(
    "split",
    [
        lambda long: dict(list(long.groupby(".imp"))),
        lambda long: list(long.groupby(".imp")),
        lambda long: [part.drop(columns=".imp") for _, part in long.groupby(".imp")][1:],
        lambda long: long.sort_values([".id", ".imp"], ignore_index=True).groupby(".imp"),
        lambda long: long.set_index([".imp", ".id"]).groupby(".imp"),
    ],
)
def test_copies_are_read_however_they_were_split(split):
    found, expected = (bqrss.quantreg("y ~ x", d) for d in (split(stacked(".imp")), near_equal()))
    np.testing.assert_array_equal(matrices(found), matrices(expected))


def test_other_data_are_not_taken_for_copies(data):
    halves = np.arange(ROWS) % 2
    for other in (data.assign(imp=halves), data.assign(x_imp=data.x), stacked(".imp")[-ROWS:]):
        assert len(bqrss.quantreg("y ~ x", other).endog) == ROWS
    with pytest.raises(BqrssError, match="rows' labels"):
        bqrss.quantreg("y ~ x", data.groupby(halves))
    shuffled = stacked(".imp", incomplete=False).sample(frac=1, random_state=0)
    with pytest.raises(BqrssError, match=r"rows' \.id"):
        bqrss.quantreg("y ~ x", shuffled.groupby(".imp"))


def test_each_copy_has_its_own_weights():
    data = frame(600)
    data["y"] += 4 * (data.g == "a")  # so that the weights move the line
    copies = [data.assign(w=1.5 + 6 * (data.g == level)) for level in "ac"]
    joined, *apart = (
        brief_fit(bqrss.quantreg("y ~ x", each, sampling_weights="w"), 0.5).full
        for each in (copies, *copies)
    )
    first, second = (each.fittedvalues.mean().item() for each in apart)
    assert first - second > 2
    assert joined.fittedvalues.mean().item() == pytest.approx((first + second) / 2, abs=0.1)
    assert "the weights (" in said(joined)


def test_weights_that_are_whole_in_one_copy_alone_are_sampling_weights(data):
    model = bqrss.quantreg("y ~ x", [data.assign(w=2.0), data.assign(w=2.02)], weights="w")
    assert all(each.survey.weighted for each in model._design.copies)


@pytest.mark.parametrize("lacking", [0, 2])
def test_the_rows_of_a_rare_level_that_a_copy_lacks_are_dropped(lacking):
    copies = [
        each.assign(g=each.g.mask(each.index == k, "d")) for k, each in enumerate(near_equal())
    ]
    copies[lacking] = near_equal()[lacking]
    model = bqrss.quantreg("y ~ x + g", copies)
    assert set(range(ROWS)) - set(model.exog.index) == {0, 1, 2} - {lacking}
    assert list(model.exog) == ["Intercept", "x", "g[T.b]", "g[T.c]"]
    assert "Only some of the copies have g = d" in model._design.cautions[0]


@pytest.mark.parametrize("failing", [0, 1])
def test_if_one_copy_falls_back_on_a_constant_scale_all_do(failing, monkeypatch):
    copies, sample, last = near_equal(2), chains._dense, {}

    def drifting(job, *arguments):
        """Sample, and spoil the chains of that copy unless its scale is constant."""
        found = sample(job, *arguments)
        copy = int(job.design.frame.x.equals(copies[1].x))
        last[copy] = job.scale.matrix.x.shape[1]
        if copy != failing or last[copy] == 1:
            return found
        draws = found.trace.values + 100 * np.arange(len(found.trace.values))[:, None]
        return found._replace(trace=dataclasses.replace(found.trace, values=draws))

    monkeypatch.setattr(chains, "_dense", drifting)
    res = quiet_fit(bqrss.quantreg("y ~ x", copies), 0.5, posterior=bqrss.LLLS(errors="normal"))
    assert last == {0: 1, 1: 1}
    assert "would not converge" in res.departures["scale"]
    assert "scale ~ 1" in said(res)


def test_a_dot_leaves_out_the_numbers_of_the_copies_and_rows():
    copies = stacked(".imp")[["y", "x", "z", ".imp", ".id"]].groupby(".imp")
    assert bqrss.quantreg("y ~ .", copies)._design.matrix.built == ("Intercept", "x", "z")
    assert bqrss.quantreg("y ~ . + `.id`", copies).exog.shape[1] == 4


def test_each_copy_picks_its_own_rows_for_a_population(tmp_path):
    """Two copies that differ in most of x each have the effect 3 where their own x is 1."""
    rng = np.random.default_rng(0)
    copies = [pd.DataFrame(rng.integers(2, size=(400, 2)), columns=["d", "x"]) for _ in range(2)]
    noise = 0.3 * rng.normal(size=400)
    copies = [each.assign(y=3 * each.d * each.x + noise, outside=each.x) for each in copies]
    res = brief_fit(bqrss.quantreg("y ~ d * x", copies), 0.5)
    res.save(tmp_path / "fit")
    for fit, among in (res, "x == 1"), (res, "outside"), (bqrss.load(tmp_path / "fit"), "x"):
        found = fit.population_effects("d", among=among)
        assert found.coef[0] == pytest.approx(3, abs=0.15) and found.sd[0] < 0.15
    assert "population is about" in " ".join(found.as_text().split())
    drawn = res.plot.population_effects("d", among="x == 1").axes[0].lines
    assert any(np.array_equal(line.get_ydata(), found.coef) for line in drawn)
    alike = [copies[0].assign(outside=each.x) for each in copies]
    with pytest.raises(BqrssError, match="other rows in each imputed copy"):
        brief_fit(bqrss.quantreg("y ~ d", alike), 0.5).population_effects("d", among="outside")
