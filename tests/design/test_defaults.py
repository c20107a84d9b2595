"""The dependence that a fit allows for unasked. `python benchmarks defaults` has its coverage."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bqrss
from bqrss import quantreg
from bqrss._design.sampling import neighbours
from bqrss._design.sampling.meat import Meat
from bqrss._design.sampling.survey import Survey
from support import designs
from support.helpers import least_squares_fit, quiet_fit, said

SHORT = bqrss.LLLS(draws=60)
DAYS = pd.date_range("2001", periods=400, name="day")


def sample(kind, **options):
    return designs.unnamed_dependence(kind, np.random.default_rng(0), **options)


def chosen(formula, data, **arguments):
    survey = quantreg(formula, data, **arguments)._design.survey
    return {role: survey.names[role] for role in survey.chosen} if survey else {}


def fitted(formula, data, **arguments):
    return quiet_fit(quantreg(formula, data, **arguments), [0.25, 0.5], posterior=SHORT).full


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("random", "40 clusters (g), since slopes may differ between groups"),
        ("fixed", "40 clusters (g), since slopes may differ between groups"),
        ("series", "degrees of freedom, since neighbouring rows"),
        ("weights", "sampling weights, since the weights are not whole numbers"),
    ],
    ids=lambda each: each[:7],
)
def test_the_default_is_the_fit_with_the_option_and_says_why(kind, reason, tmp_path):
    formula, data, arguments = sample(kind)
    options = {
        "series": {"time": np.arange(len(data))},
        "weights": {"sampling_weights": arguments.get("weights")},
    }
    res = fitted(formula, data, **arguments)
    asked = fitted(formula, data, **options.get(kind, {"cluster": "g"}))
    pd.testing.assert_frame_equal(res.tidy(), asked.tidy())
    assert reason in said(res) and ", since" not in " ".join(str(asked.table()).split())
    assert reason.split("since")[1] in " ".join(res.methods().as_text().split())
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(res)
    pd.testing.assert_frame_equal(loaded.model.fit(**loaded.options).full.bse, res.bse)


def test_a_series_without_dates_shows_none_and_has_one_number_of_degrees_of_freedom():
    res = fitted(*sample("series")[:2])
    degrees = f"{res.at(0.5).f_test('x').df_denom:.0f} degrees of freedom"
    assert f"in the rows' order, with {degrees}" in said(res) and "Dates" not in str(res.table())
    assert f"tails of {degrees}" in " ".join(str(res.methods()).split())


@pytest.mark.filterwarnings("ignore::bqrss.ConvergenceWarning")
def test_clustering_gives_the_sd_of_the_mean_of_the_groups_slopes():
    formula, data, _ = sample("fixed")
    slopes = [np.polyfit(rows.x, rows.y, 1)[0] for _, rows in data.groupby("g")]
    sd, plain = np.std(slopes, ddof=1) / len(slopes) ** 0.5, fitted(formula, data, cluster=False)
    assert fitted(formula, data).bse[0.5]["x"] == pytest.approx(sd, rel=0.25)
    assert plain.bse[0.5]["x"] < 0.75 * sd and "slopes are those of these groups" in said(plain)


@pytest.fixture(scope="module")
def nested():
    rng, row = np.random.default_rng(0), np.arange(1600)
    labels = {"pupil": row // 4, "school": row // 80, "area": row // 400, "year": row % 25}
    return pd.DataFrame(rng.normal(size=(1600, 2)), columns=["x", "y"]).assign(**labels)


@pytest.mark.parametrize(
    ("ending", "arguments", "expected"),
    [
        ("| area", {}, {}),
        ("+ (1|area) + (1|school) + (1|pupil)", {}, {"cluster": "school"}),
        ("| pupil + year", {}, {"cluster": "pupil", "crossed": "year"}),
        ("| school", {"strata": "area"}, {"cluster": "school"}),
        ("| year", {"strata": "area"}, {}),
        ("| school", {"cluster": False}, {}),
        ("| school", {"cluster": "area"}, {}),
        ("| school", {"time": "year"}, {}),
        ("| school", {"time": False}, {"cluster": "school"}),
        ("| school | y2 ~ I(x**3)", {}, {"cluster": "school"}),
    ],
)
def test_the_widest_factors_with_enough_groups_are_the_clusters(
    nested, ending, arguments, expected
):
    data = nested.assign(y2=nested.x**3 + nested.year)
    assert chosen(f"y ~ x {ending}", data, **arguments) == expected


def test_folds_stay_within_fixed_groups(nested):
    scores = quantreg("y ~ x | school", nested).cross_validate
    with pytest.warns(bqrss.BqrssWarning) as caught:
        scores(0.5, folds=2, seed=1, posterior=bqrss.LLLS(draws=20))
    assert not any("new group" in str(each.message) for each in caught)


def test_a_series_follows_the_dates_of_its_index_in_any_order():
    formula, data, _ = sample("series")
    shuffled = data.set_axis(DAYS).sample(frac=1, random_state=0)
    assert chosen(formula, shuffled) == chosen(formula, shuffled.to_period("D")) == {"time": "day"}
    assert quantreg(formula, shuffled)._design.survey.same_as(
        quantreg(formula, shuffled, time="day")._design.survey
    )
    assert not chosen(formula, shuffled.reset_index())
    assert chosen(formula, shuffled.set_axis(shuffled.index.date))
    assert chosen(formula, shuffled.set_axis(shuffled.index.where(shuffled.index != DAYS[7])))
    assert not chosen(formula, data, time=False) and not chosen(formula, data, cluster=False)
    assert bqrss.BayesQuantReg(data.y, data[["x"]])._design.survey.serial


def test_a_series_is_found_beside_outliers_and_copies():
    formula, data, _ = sample("series")
    assert chosen(formula, data.assign(y=data.y.mask(data.index % 97 == 0, 1e6)))
    copies = [data.assign(x=data.x + k * (data.index % 9 == 0) / 10) for k in range(3)]
    assert all(each.survey.serial for each in quantreg(formula, copies)._design.copies)


def test_common_shocks_bring_the_dates_beside_the_units():
    panel = designs.serial_panel(np.random.default_rng(0), effects=True)
    by_unit = panel.set_index(DAYS[panel.date]).sort_values("unit")
    assert chosen("y ~ x + z | unit", by_unit) == {"time": "day", "crossed": "unit"}
    assert set(chosen("y ~ x + z | unit", by_unit.query("date < 20")).values()) == {"day", "unit"}
    assert chosen("y ~ x + z | unit + date", by_unit).keys() == {"cluster", "crossed"}


def test_a_panels_sd_holds_both_its_slopes_and_its_shocks(tmp_path):
    rng, (g, t) = np.random.default_rng(1), np.divmod(np.arange(800), 50)
    x, errors = rng.normal(size=(2, 800))
    slopes, shocks = 1 + rng.normal(size=16), 1.5 * rng.normal(size=50)
    data = pd.DataFrame({"g": g, "x": x, "y": slopes[g] * x + shocks[t] + errors}, DAYS[t])
    res = fitted("y ~ x + (1|g)", data)
    assert res.bse[0.5]["x"] > 0.9 * slopes.std(ddof=1) / 4
    assert "50 dates (day) crossed with 16 clusters (g), with " in said(res)
    res.save(tmp_path / "fit.bqrss")
    loaded = bqrss.load(tmp_path / "fit.bqrss")
    assert said(loaded) == said(res) and "within 16 clusters" in " ".join(
        str(res.methods()).split()
    )
    assert loaded.population_effects("x").sd.gt(0).all() and len(loaded.heterogeneity()) == 2
    assert len(res.model.cross_validate(0.5, folds=2, seed=1, posterior=SHORT)) == 1


@pytest.mark.parametrize("order", [[], ["y"], ["half", "y"], ["x"], ["omitted"]])
def test_independent_rows_stay_so_however_sorted(order):
    rng = np.random.default_rng(0)
    data = designs.series("independent", rng).assign(half=lambda d: d.date % 2)
    data["y"] *= np.exp(data.x / 2)  # a spread that persists is no dependence of the errors
    data["omitted"] = rng.normal(size=len(data))
    data["y"] += data.omitted + (order == ["x"]) * data.x**2
    assert not chosen("y ~ x + z", data.sort_values(order))
    assert not chosen("y ~ x + z", data.sort_values(order).loc[lambda d: d.index.repeat(3)])


def test_a_response_with_a_trend_is_not_taken_for_a_sorted_one():
    x, errors = designs.autoregressive(np.random.default_rng(0), (400, 2), 0.95).T
    x += np.arange(400)
    data = pd.DataFrame({"x": x, "y": x + errors})
    assert (data.y.diff() > 0).mean() > 0.9 and chosen("y ~ x", data)


def test_a_series_that_was_not_asked_for_keeps_a_term_that_plainly_predicts():
    rng = np.random.default_rng(0)
    x, errors = designs.autoregressive(rng, (400, 2), 0.99).T
    data = pd.DataFrame({"x": x, "y": x + errors})
    default, asked = (
        quiet_fit(quantreg("y ~ x", data, time=each), 0.5, posterior=SHORT, eps=0.01)
        for each in (None, data.index)
    )
    assert default.selected[0.5]["x"] and not asked.selected[0.5]["x"]


def test_draws_keep_the_dependence_that_they_were_sampled_with():
    formula, data, _ = sample("series, alike")
    data["z"] = designs.autoregressive(np.random.default_rng(1), (400,), 0.8)
    data["y"] += 2 * data.z
    both, fewer = fitted("y ~ x + z", data), quantreg(formula, data)
    assert chosen(formula, data)
    assert "series" not in said(quiet_fit(fewer, 0.5, posterior=both.posterior))
    assert "Design" not in said(least_squares_fit(fewer))


def test_whole_weights_stay_frequencies_despite_rounding():
    formula, data, _ = sample("weights")
    counts = (data.index % 3 + 1) * 0.1 * 10
    assert (counts % 1).any() and not chosen(formula, data, weights=counts)
    assert not chosen(formula, data, weights=np.where(data.index == 0, np.nan, counts))
    assert chosen(formula, data, weights=counts / counts.to_numpy().sum())


def test_the_cosines_have_the_variance_of_a_persistent_sum():
    dates, rho = 120, 0.75
    totals = designs.autoregressive(np.random.default_rng(0), (dates, 4000), rho)
    survey = Survey(np.arange(dates), np.zeros(dates, np.int64), {"time": ""})
    exact = linalg.toeplitz(rho ** np.arange(dates)).sum()
    assert (survey.centred(totals) ** 2).sum(axis=0).mean() == pytest.approx(exact, rel=0.08)


def test_the_sandwich_covers_a_least_squares_slope_near_a_unit_root():
    rng, dates, errors, variances = np.random.default_rng(0), np.arange(150), [], []
    for _ in range(300):
        x, y = designs.autoregressive(rng, (150, 2), 0.99).T
        columns = np.column_stack([np.full(150, 150**-0.5), (x - x.mean()) / (x.std() * 150**0.5)])
        rho = neighbours.persistence(columns[:, 1:], y, dates, [])
        survey = Survey(dates, np.zeros(150, np.int64), {"time": ""}, persistence=rho)
        meat, coef = Meat(survey, columns), y @ columns
        totals = meat.totals(columns * (y - columns @ coef)[:, None])
        errors.append(coef[1] / stats.t.ppf(0.975, max(meat.degrees, 3)))
        variances.append(totals[:, 1] @ totals[:, 1])
    assert 0.9 < np.mean(np.square(errors) < variances) < 0.99
