"""Users' own lags and running totals against units and dates, and dependence that is left over."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import LLLS, BqrssWarning, quantreg
from bqrss._notes.collect import of_input
from support.helpers import quiet_fit

QUICK = {"posterior": LLLS(draws=100), "seed": 1, "n_best": 1}


def panel(units=6, dates=60):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"firm": np.arange(units).repeat(dates), "t": np.tile(np.arange(dates), units)}
    )
    return data.assign(x=rng.normal(size=len(data)), y=rng.normal(size=len(data)))


def cautions(formula, data, **design):
    return " ".join(note.text for note in of_input(quantreg(formula, data, **design)._design))


def warnings_of(model, tau=0.5):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BqrssWarning)
        model.fit(tau, **QUICK)
    return " ".join(str(each.message) for each in caught)


def previous(values):
    return np.append(np.nan, np.asarray(values)[:-1])


def previous_within(values, units):
    return values.groupby(units).shift(1)


@pytest.mark.parametrize(
    "part", ["y.shift(1)", "x.cumsum()", "x.rolling(2).mean()", "previous(x)", "lag(x.diff())"]
)
@pytest.mark.parametrize(
    ("ending", "design"), [("| firm", {}), ("| firm + t", {"time": "t"}), ("", {"cluster": "firm"})]
)
def test_a_part_that_crosses_firms_is_refused(part, ending, design):
    with pytest.raises(bqrss.BqrssError, match="crosses from one firm"):
        quantreg(f"y ~ {part} {ending}", panel(), **design)


def test_the_spellings_of_that_refusal_work():
    data = panel().set_index(["firm", "t"])
    with pytest.raises(bqrss.BqrssError) as refusal:
        quantreg("y ~ x.diff()", data)
    for spelling in ("I(x - lag(x, by=firm))", "x.groupby(firm).diff()"):
        assert spelling in str(refusal.value) and not cautions(f"y ~ {spelling}", data)
        found = quantreg(f"y ~ {spelling}", data).exog.iloc[:, 1]
        np.testing.assert_allclose(found, data.x.groupby("firm").diff().dropna())


def test_so_is_one_over_shared_dates_or_within_wider_groups():
    data = panel().eval("sector = firm // 2")
    with pytest.raises(bqrss.BqrssError, match="crosses from one firm"):
        quantreg("y ~ y.shift(1)", data, time="t")
    with pytest.raises(bqrss.BqrssError, match="crosses from one firm"):
        quantreg("y ~ y.groupby(sector).shift(1) | firm", data, time="t")


@pytest.mark.parametrize("ending", ["", "| firm"])
def test_a_function_that_keeps_to_the_units_is_not_refused(ending):
    data = panel()
    exog = quantreg(f"y ~ previous_within(y, firm) {ending}", data, time="t").exog
    np.testing.assert_allclose(exog.iloc[:, -1], previous_within(data.y, data.firm).dropna())


def test_a_random_part_is_not_taken_to_cross_them():
    assert len(quantreg("y ~ jittered(x) | firm", panel(), time="t").exog) == 360


def test_a_part_that_may_cross_groups_warns():
    said = warnings_of(quantreg("y ~ y.shift(1) + x | firm", panel().drop(columns="t")))
    assert "crosses from one firm" in said and "y.groupby(firm).shift(1)" in said


def test_one_series_brings_no_warning():
    data = panel(units=1).assign(month=np.arange(60) % 12)
    assert not cautions("y ~ y.shift(1)", data)
    assert not cautions("y ~ y.shift(1) | month", data, time="t")
    assert not cautions(
        "y ~ x.groupby(month).transform('mean') + x.fillna(0)", data[::-1], time="t"
    )


@pytest.mark.parametrize("indexed", [False, True])
@pytest.mark.parametrize("kind", [int, float, "datetime64[s]", str, "category"])
def test_a_panel_sorted_by_unit_alone_is_checked_against_a_column_like_dates(indexed, kind):
    data, formula = panel().eval("t = t + 1900").astype({"t": kind}), "y ~ y.groupby(firm).shift(1)"
    data = data.set_index("t") if indexed else data
    shuffled = data.sample(frac=1, random_state=0).sort_values("firm")
    order = "order of time." if indexed and kind == "datetime64[s]" else "order of t."
    assert order in cautions(formula, shuffled)
    assert order in cautions(formula, shuffled.assign(turn=np.arange(len(data)) % 60))
    backwards = np.arange(len(data))[::-1] % 60
    assert not cautions(formula, data.assign(turn=backwards, lists=[[]] * len(data), word="a"))


PARTS = [
    "y.groupby(firm).shift(1)",
    "x.groupby(firm).cumsum()",
    "x.groupby(firm).transform(lambda s: s.ewm(span=3).mean())",
]


@pytest.mark.parametrize("part", PARTS)
def test_parts_within_units_are_checked_against_the_dates(part):
    data, formula = panel(), f"y ~ {part}"
    for wrong in (data.sample(frac=1, random_state=0), data[::-1]):
        assert "not the order of time" in warnings_of(quantreg(formula, wrong, time="t"))
    assert not cautions(formula, data.sort_values(["t", "firm"]), time="t")
    assert "not together" in cautions(formula, data.sample(frac=1, random_state=0))


@settings(max_examples=30)
@given(
    order=st.permutations(range(24)),
    part=st.sampled_from([*PARTS, "lag(y)", "x.cumsum()", "x.ewm(span=3).mean()", "I(x**2)"]),
    time=st.sampled_from([None, "t"]),
)
def test_shuffled_rows_give_the_same_columns_a_warning_or_an_error(order, part, time):
    data = panel(units=3, dates=8)
    formula, shuffled = f"y ~ {part} + (1|firm)", data.iloc[order]
    if time is None and "groupby" in part and (np.diff(shuffled.firm) != 0).sum() == 2:
        return  # without dates, nothing shows the order within a unit
    try:
        plain, other = (quantreg(formula, each, time=time) for each in (data, shuffled))
    except bqrss.BqrssError as error:
        assert "groupby" not in part and "groupby(firm)" in str(error)
        assert part != "lag(y)" or time is None
        return
    same = other.exog.sort_index().round(12).equals(plain.exog.round(12))
    assert same or other._design.cautions


@pytest.mark.parametrize("persistence", [1.0, 0.7])
def test_random_walks_warn_and_a_fading_series_does_not(persistence):
    from scipy.signal import lfilter

    found = []
    for seed in range(4):
        x, y = lfilter([1], [1, -persistence], np.random.default_rng(seed).normal(size=(2, 300)))
        model = quantreg("y ~ x", {"x": x, "y": y, "t": np.arange(300)}, time="t")
        found.append("do not fade" in warnings_of(model))
    assert found == [persistence == 1] * 4


def test_the_warning_of_a_lag_is_saved(tmp_path):
    model = quantreg("y ~ y.shift(1)", panel().drop(columns="t"), cluster="firm")
    quiet_fit(model, 0.5, **QUICK).save(tmp_path / "f")
    assert "crosses from one firm" in " ".join(str(bqrss.load(tmp_path / "f").table()).split())


def firm_mean(column):
    return column.groupby(level=0).transform("mean")


def jittered(column):
    return column + np.random.default_rng().normal(size=len(column))


@pytest.mark.parametrize(
    "part",
    [
        "x.groupby(level=0).transform('mean')",
        "x.groupby(x.index.get_level_values(0)).shift(1)",
        "center(firm_mean(x))",
        "I(x * (x.index.get_level_values(-1) > 2))",
    ],
)
def test_a_part_that_reads_the_index_is_refused_since_it_would_get_positions(part, engine):
    with pytest.raises(bqrss.BqrssError, match=r"reads the index.*x\.groupby\(firm\)"):
        bqrss.quantreg(f"y ~ {part}", panel().set_index(["firm", "t"]), engine=engine)


@pytest.mark.parametrize(
    "part", ["jittered(x)", "np.exp(x)", "pd.Series(x.to_numpy(), index=x.index)", "C(firm)"]
)
def test_other_parts_work_under_any_index(part):
    data = panel().sample(frac=1, random_state=0).set_index("t")
    assert len(bqrss.quantreg(f"y ~ {part}", data).exog) == len(data)


@pytest.mark.parametrize("ending", ["", ".droplevel(0)", ".reset_index(level=0, drop=True)"])
def test_a_window_within_the_units_of_an_index_is_fitted_and_predicted(ending):
    data = panel().set_index(["firm", "t"]).sort_index(level="t")
    expected = data.x.groupby("firm").transform(lambda each: each.rolling(2).mean())
    model = bqrss.quantreg(f"y ~ x.groupby(firm).rolling(2).mean(){ending}", data, time="t")
    np.testing.assert_allclose(model.exog.iloc[:, 1], expected.dropna())
    res = model.fit(0.5, posterior=bqrss.LLLS(draws=20), seed=1).full
    intercept, slope = res.params[0.5]
    np.testing.assert_allclose(res.predict(data)[0.5], intercept + slope * expected)


def test_a_variable_that_hides_a_level_of_the_index_warns():
    data, t = panel().set_index(["firm", "t"]), 0.5
    with pytest.warns(bqrss.BqrssWarning, match="t is your own variable"):
        np.testing.assert_allclose(bqrss.quantreg("y ~ I(x * t)", data).exog.iloc[:, 1], t * data.x)


def test_lags_within_units_serve_as_controls_and_instruments():
    data = panel().assign(d=lambda rows: rows.x.cumsum())
    formula = "y ~ y.groupby(firm).shift(1) + [d.groupby(firm).diff() ~ x.groupby(firm).shift(1)]"
    exog = bqrss.quantreg(formula, data, time="t").exog
    np.testing.assert_allclose(exog.iloc[:, 2], data.d.groupby(data.firm).diff().dropna())
