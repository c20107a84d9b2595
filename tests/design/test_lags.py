"""lag() within units and in the order of time, against pandas on a completed and sorted grid."""

import pickle

import numpy as np
import pandas as pd
import pytest

import bqrss
from bqrss import LLLS, BqrssError, quantreg
from bqrss._notes.series import lagged_response
from support.helpers import DATA, least_squares_fit, quiet_fit, said

QUICK = {"posterior": LLLS(draws=40), "n_best": 1}


def panel(units=6, dates=30, kept=0.85, shuffled=True):
    """Return a synthetic panel that lacks some rows, some values of x, and all of the date 7."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"firm": np.arange(units).repeat(dates), "t": np.tile(np.arange(dates), units)}
    )
    data["y"], data["x"] = rng.normal(size=(2, len(data)))
    data = data.assign(x=data.x.mask(rng.random(len(data)) < 0.05))
    data = data[(rng.random(len(data)) < kept) & (data.t != 7)]
    return data.sample(frac=1, random_state=0) if shuffled else data


def shifted(data, name="x", offset=1):
    grid = pd.MultiIndex.from_product([data.firm.unique(), range(data.t.max() + 1)])
    whole = data.set_index(["firm", "t"])[name].reindex(grid).sort_index()
    lagged = whole.groupby(level=0).shift(offset)
    return lagged[pd.MultiIndex.from_frame(data[["firm", "t"]])].set_axis(data.index)


def check(model, expected):
    """Assert that the last column has these values, in these rows and no others."""
    pd.testing.assert_series_equal(model.exog.iloc[:, -1], expected.dropna(), check_names=False)


@pytest.mark.parametrize("offset", [1, 2, 0, -1])
@pytest.mark.parametrize("ending", ["| firm", "+ (1|firm)", "| t + firm", "| firm + sector^t"])
def test_lags_in_an_unsorted_panel_with_gaps(offset, ending, engine):
    data = panel().eval("sector = firm // 3")
    model = quantreg(f"y ~ lag(x, {offset}) {ending}", data, time="t", engine=engine)
    check(model, shifted(data, offset=offset))
    assert not model._design.cautions


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("lag(lag(x))", lambda d: shifted(d.assign(x=shifted(d)))),
        ("I(x - lag(x))", lambda d: d.x - shifted(d)),
        ("lag(np.where(y > 0, y, 0))", lambda d: shifted(d.assign(x=d.y.clip(0)))),
        ("lag(x).fillna(0)", lambda d: shifted(d).fillna(0)),
        ("center(lag(x, offset=2))", lambda d: (lag := shifted(d, offset=2)) - lag.mean()),
        ("[x ~ lag(x)]", lambda d: d.x.where(shifted(d).notna())),
    ],
)
def test_lags_within_other_code(term, expected):
    data = panel()
    check(
        quantreg(f"y ~ {term}", data.set_index("firm"), time="t"),
        expected(data).set_axis(data.firm),
    )


def test_a_lag_reads_rows_that_the_fit_drops():
    data = panel().eval("w = 1.0 * (t % 5 > 0)")
    holed = data.assign(y=data.y.mask(data.t == 3), firm=data.firm.mask(data.index == 40))
    model = quantreg("y ~ lag(x) | firm", holed, time="t", weights="w")
    check(model, shifted(data.drop(40)).where((data.t != 3) & (data.w > 0)))


DATES = {
    "years": lambda t: 1990 + 2 * t,
    "fractions": lambda t: (1990 + t / 12).astype(np.float32),
    "yyyymm": lambda t: 100 * (1990 + t // 12) + t % 12 + 1,
    "yyyymmdd": lambda t: DATES["days"](t).strftime("%Y%m%d").astype(int),
    "text of quarters": lambda t: [f"{1990 + k // 4}Q{k % 4 + 1}" for k in t],
    "text of months": lambda t: DATES["month ends"](t).strftime("%Y-%m"),
    "text of days": lambda t: DATES["days"](t).strftime("%Y-%m-%d"),
    "periods": lambda t: pd.period_range("1990", periods=30, freq="Q")[t],
    "month ends": lambda t: pd.date_range("1990", periods=30, freq=pd.offsets.BMonthEnd())[t],
    "year starts": lambda t: pd.date_range("1990", periods=30, freq=pd.offsets.YearBegin())[t],
    "days": lambda t: pd.date_range("2020-03-15", periods=30, tz="Europe/Rome")[t],
    "date objects": lambda t: DATES["days"](t).date,
    "weeks": lambda t: pd.date_range("2020", periods=30, freq="7D")[t],
    "hours": lambda t: pd.date_range(
        "2020-10-24 12:00", periods=30, freq="60min", tz="Europe/Rome"
    )[t],
    "durations": lambda t: pd.to_timedelta(t, "min"),
    "categories": lambda t: pd.Categorical.from_codes(t, [f"w{k}" for k in range(30)], True),
}


@pytest.mark.parametrize("kind", DATES)
def test_a_gap_is_a_gap_in_dates_of_any_type(kind, tmp_path):
    data = panel()
    data["when"] = DATES[kind](data.t.to_numpy())
    model = quantreg("y ~ lag(x, by=firm)", data, time="when")
    check(model, shifted(data))
    least_squares_fit(model, 0.5).save(tmp_path / "fit")
    res = bqrss.load(tmp_path / "fit").full
    intercept, slope = res.params[0.5]
    for new in (data[data.t > 20], data[data.t % 2 == 0]):
        np.testing.assert_allclose(res.predict(new)[0.5], intercept + slope * shifted(new))


@pytest.mark.parametrize(
    "dates",
    [pd.bdate_range("2020", periods=41).delete(12), pd.Index(np.cumsum([2, 3, 5, 2] * 10))],
    ids=["trading days", "uneven waves"],
)
def test_uneven_dates_are_a_period_each(dates):
    data = panel(1, 41, kept=1, shuffled=False).assign(when=dates)
    model = quantreg("y ~ lag(y)", data[::-1], time="when")
    check(model, data.y.shift(1)[::-1])
    predicted = least_squares_fit(model, 0.5).full.predict(data.iloc[[3, 4, 6]])[0.5]
    assert predicted.notna().tolist() == [False, True, False]


def test_the_index_gives_the_dates_and_the_units():
    data = panel()
    data["when"] = DATES["periods"](data.t.to_numpy())
    for index, design in [(["when", "firm"], {}), ("when", {"cluster": "firm"})]:
        indexed = data.set_index(index)
        check(quantreg("y ~ lag(x)", indexed, **design), shifted(data).set_axis(indexed.index))
    one = data[data.firm == 0].set_index("when").rename_axis(None)
    model = quantreg("y ~ lag(x)", one)
    check(model, shifted(one))
    res = least_squares_fit(model).full
    np.testing.assert_allclose(res.predict(one[::-1]), res.fittedvalues[::-1])


@pytest.mark.parametrize("ending", ["", "| firm + t"])
def test_a_sorted_panel_shows_its_dates_and_an_unsorted_one_is_asked_for_them(ending):
    data = panel(shuffled=False)
    for cluster in ("firm", data.firm, ["firm", "t"]):
        check(quantreg(f"y ~ lag(x) {ending}", data, cluster=cluster), shifted(data))
    for other in (panel(), data[::-1], data.sort_values("t")):
        with pytest.raises(BqrssError, match=r"as in lag\(x, by=firm, time=t\)"):
            quantreg(f"y ~ lag(x) {ending}", other, cluster="firm")
        model = quantreg(f"y ~ lag(x, by=firm, time=t) {ending}", other, cluster="firm")
        check(model, shifted(other))


@pytest.mark.parametrize("kind", [pd.Timestamp, str])
def test_the_row_above_is_refused_where_dates_show_that_it_is_not_the_period_before(kind):
    data = panel(kept=1, shuffled=False)
    data["date"] = (pd.Timestamp("2020") + pd.to_timedelta(data.pop("t"), "D")).map(kind)
    one = data.query("firm == 0")
    check(quantreg("y ~ lag(x)", one), one.x.shift(1))
    with pytest.raises(BqrssError, match=r"not in the order of date\. Write lag\(x, time=date\)"):
        quantreg("y ~ lag(x)", one[::-1])
    for rows in (data, data[::-1], data.sort_values("date")):
        with pytest.raises(BqrssError, match=r"Write lag\(x, by=firm, time=date\)"):
            quantreg("y ~ lag(x)", rows)


def test_the_summary_says_what_a_lag_followed_and_why_it_dropped_rows():
    data = panel().fillna(0)
    text = said(least_squares_fit(quantreg("y ~ lag(x, 8, by=firm, time=t)", data)))
    assert "Lags: within firm, by t" in text
    assert "each unit's first rows" in text and "impute" not in text
    plain = quantreg("y ~ lag(x)", data[["x", "y"]])
    assert "Lags: by the rows' order" in said(least_squares_fit(plain))


def test_seasons_are_not_taken_for_units():
    data = panel(1, 60, kept=1, shuffled=False).eval("season = t % 4").eval("year = t // 4")
    check(quantreg("y ~ lag(x) | season", data, time="t"), shifted(data))
    with pytest.raises(BqrssError, match="needs each row's unit and date"):
        quantreg("y ~ lag(x) | season", data.drop(columns="t"))


def test_several_columns_name_a_unit(engine):
    data = panel().eval("a = firm // 2").assign(**{"b c": lambda d: d.firm % 2})
    for formula in ("lag(x) | a^`b c`", "lag(x, by=[a, `b c`]) | a", "lag(x, by=['a', 'b c'])"):
        check(quantreg(f"y ~ {formula}", data, time="t", engine=engine), shifted(data))


@pytest.mark.parametrize(
    ("formula", "time", "message"),
    [
        ("lag(x)", "t", r"more than once\. .*lag\(x, by=firm\)"),
        ("lag(x, 2) | sector", "t", r"groups of sector.*lag\(x, 2, by=firm\)"),
        ("lag(x) | firm + seat", "t", r"lag\(x, by=firm\) or lag\(x, by=seat\)"),
        ("lag(x, by=sector)", "t", "occurs twice for sector"),
        ("lag(x, by=frim)", "t", "frim is none"),
        ("lag(x, [1, 2]) | firm", "t", "one whole number"),
        ("lag(x, 0.5) | firm", "t", "one whole number"),
        ("lag(lag(x, by=firm))", "t", "the same by="),
        ("lag(x) | firm", "visit", r"shortest distance.*x\.groupby\(firm\)\.shift\(1\)"),
        ("lag(x) | firm", "moment", "one series or the visits of several units"),
    ],
)
def test_what_is_ambiguous_is_refused(formula, time, message):
    data = panel().eval("sector = firm // 3").eval("seat = (firm + t) % 6")
    data = data.assign(visit=10 * data.t + data.firm % 2, moment=data.t + data.y / 10)
    with pytest.raises(BqrssError, match=message):
        quantreg(f"y ~ {formula}", data, time=time)


def test_new_rows_of_a_saved_panel(tmp_path, engine):
    data = panel()
    model = quantreg("I(y - lag(y)) ~ lag(x) + (1|firm)", data, time="t", engine=engine)
    made = data.assign(y=data.y - shifted(data, "y"), x=shifted(data))
    res = quiet_fit(model, 0.5, **QUICK).full
    plain = quiet_fit(quantreg("y ~ x + (1|firm)", made, time="t"), 0.5, **QUICK).full
    res.save(tmp_path / "fit")
    later = {"t": data.t + 100, "firm": data.firm + 3}
    for each in (res, bqrss.load(tmp_path / "fit"), pickle.loads(pickle.dumps(res))):
        np.testing.assert_allclose(
            each.predict(data.assign(**later)[::-1]), plain.predict(made.assign(**later)[::-1])
        )
    np.testing.assert_allclose(res.evaluate(data).check_loss, plain.evaluate(made).check_loss)
    for new, message in [
        (data.drop(columns="t"), "no column 't'"),
        (data.drop(columns="firm"), "column 'firm'"),
        (pd.concat([data, data]), "occurs twice"),
        (data.assign(t=data.t / 2), "between the periods"),
        (data.assign(t=pd.to_datetime(data.t, unit="D")), "numbers in the fit"),
    ]:
        with pytest.raises(BqrssError, match=message):
            res.predict(new)


def test_new_rows_need_no_dates_if_the_fit_was_one_plain_series():
    data = panel(1, 70, kept=1, shuffled=False).query("t > 7")
    res = least_squares_fit(quantreg("y ~ lag(y)", data, time=data.t.to_numpy())).full
    np.testing.assert_allclose(res.predict(data[["y"]]), res.fittedvalues)
    res = least_squares_fit(quantreg("y ~ lag(y)", data[::-1], time=data.t.to_numpy()[::-1])).full
    with pytest.raises(BqrssError, match="name of a column as time="):
        res.predict(data)


def test_folds_and_the_scale_have_the_lags_of_all_rows(tmp_path):
    data = panel()
    model = quantreg("y ~ lag(x, by=firm)", data, time="t")
    plain = quantreg("y ~ x", data.assign(x=shifted(data), z=shifted(data, "y")), time="t")
    quiet_fit(model, 0.5, **QUICK).save(tmp_path / "fit")
    with pytest.warns(bqrss.BqrssWarning):
        expected, *found = (
            each.cross_validate(0.5, folds=2, seed=1, **QUICK).check_loss
            for each in (plain, model, bqrss.load(tmp_path / "fit").model)
        )
    np.testing.assert_allclose(found, [expected] * 2)
    ours, theirs = (
        quiet_fit(each, 0.5, posterior=LLLS(scale=scale, draws=40)).full.params
        for each, scale in [(model, "lag(y, by=firm)"), (plain, "z")]
    )
    np.testing.assert_allclose(ours, theirs)
    with pytest.raises(BqrssError, match="a saved fit does not keep"):
        bqrss.load(tmp_path / "fit").model.fit(posterior=LLLS(scale="lag(y)"))


def test_a_file_of_format_5_keeps_its_lags_by_row():
    """The file has y ~ lag(x) with time="t", on the rows of `panel()`."""
    data, res = panel(), bqrss.load(DATA / "lags_in_format_5.bqrss").full
    intercept, slope = res.params[0.5]
    with pytest.warns(bqrss.BqrssWarning, match="in the order given"):
        predicted = res.predict(data)[0.5]
    np.testing.assert_allclose(predicted, intercept + slope * data.x.shift(1))
    np.testing.assert_allclose(predicted, res.fittedvalues[0.5])


def test_a_lag_of_the_users_own_is_theirs_and_leaves_a_saved_one_alone(tmp_path):
    data = panel()
    least_squares_fit(quantreg("y ~ lag(x, by=firm)", data, time="t")).save(tmp_path / "fit")

    def lag(values):
        return 2 * values

    check(quantreg("y ~ lag(x) | firm", data, time="t"), 2 * data.x)
    res = bqrss.load(tmp_path / "fit").full
    np.testing.assert_allclose(res.predict(data), res.fittedvalues)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ lag(y) | firm", "with 5 rows a unit, by about 0.20 if it is 0 and 0.30 if"),
        ("np.exp(y) ~ lag(np.exp(y)) | t + firm", "too low beside the fixed effects of firm"),
        ("y ~ y.groupby(firm).shift(1) | firm", "Nickell"),
        ("y ~ lag(y) + (1|firm)", "too high"),
        ("y ~ lag(y, by=firm) | t", None),
        ("np.exp(y) ~ lag(np.exp(x)) | firm", None),
        ("I(y - lag(y, by=firm)) ~ lag(x, by=firm) | firm", None),
    ],
)
def test_a_lagged_response_beside_its_units_effects_warns(formula, expected):
    model = quantreg(formula, panel(40, 6, kept=1, shuffled=False), time="t")
    found = [note.text for note in lagged_response(model._design)]
    assert expected in found[0] if expected else not found


def test_nickells_bias_is_told_by_the_fit_unless_the_panel_is_long():
    short = quantreg("y ~ lag(y) | firm", panel(20, 6, kept=1), time="t")
    assert "Nickell" in said(quiet_fit(short, 0.5, **QUICK))
    assert not lagged_response(quantreg("y ~ lag(y) | firm", panel(4, 100), time="t")._design)
