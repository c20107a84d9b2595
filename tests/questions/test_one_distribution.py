"""`cdf`, `simulate`, `prediction_interval` and `population_effects` describe the same rows."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, special

from bqrss import LLLS, BqrssError, BqrssWarning, quantreg
from support.helpers import DATA, brief_fit, frame, least_squares_fit, quiet_fit
from support.public_data import dataset

pytestmark = pytest.mark.slow
QUICK = {"posterior": LLLS(draws=250, chains=2), "n_best": 1}
DESIGNS = {
    "plain": ("", {}),
    "time": ("", {"time": "t"}),
    "cluster": ("", {"cluster": "g"}),
    "weights": ("", {"weights": "w"}),
    "survey": ("", {"sampling_weights": "w", "strata": "half"}),
    "random": (" + (1|g)", {}),
    "fixed": (" | g", {"time": "t"}),
}


def series(seed=0, rows=200):
    rng, t = np.random.default_rng(seed), np.arange(rows)
    x, e = signal.lfilter([0.6], [1, -0.8], rng.normal(size=(2, rows)))
    data = {"x": x, "y": x + e, "t": t, "g": t // 10, "half": t % 2, "w": rng.uniform(0.5, 2, rows)}
    return pd.DataFrame(data)


@pytest.mark.parametrize("design", DESIGNS)
def test_simulate_agrees_with_cdf_and_with_the_intervals(design):
    ending, arguments = DESIGNS[design]
    data = series()
    res = quiet_fit(quantreg(f"y ~ x{ending}", data, **arguments), 0.5, **QUICK).full
    new = data[::20]
    values = res.simulate(new, 3000, seed=0)
    rows = new.loc[new.index.repeat(3000)].reset_index(drop=True)
    centiles = res.cdf(rows, y=values.to_numpy().ravel())["prob"]
    for level, margin in (0.05, 0.008), (0.5, 0.02), (0.95, 0.008):
        assert np.mean(centiles <= level) == pytest.approx(level, abs=margin)
    bounds = res.prediction_interval(new, 0.9)
    inside = values.ge(bounds.lower, axis=0) & values.le(bounds.upper, axis=0)
    assert inside.mean(axis=None) == pytest.approx(0.9, abs=0.012)


@pytest.mark.parametrize(("rows", "columns", "errors"), [(80, 1, np.positive), (200, 3, np.exp)])
def test_they_agree_in_each_tail_where_a_series_leaves_much_doubt(rows, columns, errors):
    shocks = np.random.default_rng(1).normal(size=(columns + 1, rows))
    e, *x = signal.lfilter([0.19**0.5], [1, -0.9], shocks)
    data = pd.DataFrame(np.transpose(x)).add_prefix("x").assign(y=x[0] + errors(e))
    res = quiet_fit(quantreg("y ~ .", data, time=np.arange(rows)), 0.5).full
    new = data[:2].assign(x0=[-3, 3])
    values = res.simulate(new, 6000, seed=0).to_numpy()
    repeated = new.loc[new.index.repeat(6000)].reset_index(drop=True)
    centiles = res.cdf(repeated, y=values.ravel())["prob"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(np.mean([centiles <= 0.05, centiles > 0.95], 2), 0.05, atol=0.01)
    bounds = res.prediction_interval(new, 0.9).to_numpy()
    tails = np.mean([values < bounds[:, :1], values > bounds[:, 1:]], 2)
    np.testing.assert_allclose(tails, 0.05, atol=0.012)


@pytest.mark.parametrize("seed", [0, 1])
def test_simulated_spending_has_the_datas_mean_and_tail(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=1000)
    y = np.exp(1 + 0.3 * x + rng.normal(size=1000)) * (rng.random(1000) > 0.4)
    values = quiet_fit(quantreg("y ~ x", {"y": y, "x": x}), 0.5).simulate(size=200, seed=0)
    assert values.mean(axis=None) == pytest.approx(y.mean(), rel=0.12)
    assert values.max(axis=None) < 30 * y.max()


def test_tenths_are_as_whole_numbers(data):
    whole = data.assign(y=data.y.round())
    tenths = whole.assign(y=whole.y / 10)
    a, b = (least_squares_fit(quantreg("y ~ x + g", each)) for each in (whole, tenths))
    assert (a.simulate(size=5, seed=0) / 10).equals(b.simulate(size=5, seed=0))
    assert (a.prediction_interval() / 10).equals(b.prediction_interval())


def test_values_on_another_scale_bring_a_warning(data):
    res = least_squares_fit(quantreg("np.log(y) ~ x", data))
    for slip in (lambda: res.cdf(data, y=20), lambda: res.evaluate(data, y=data.y)):
        with pytest.warns(BqrssWarning, match=r"on the scale of np\.log\(y\)"):
            slip()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.cdf(data, y=2.0), res.evaluate(data, y=np.log(data.y))


def test_a_group_may_be_a_level_of_the_index():
    data = series()
    indexed = data.set_index(["g", "t"])
    res = quiet_fit(quantreg("y ~ x + (1|g)", indexed), 0.5, **QUICK)
    np.testing.assert_array_equal(res.simulate(indexed, seed=0), res.simulate(data, seed=0))


@pytest.mark.parametrize("role", ["weights", "sampling_weights"])
def test_new_rows_keep_their_weights(role):
    data = frame(400).assign(w=lambda d: np.where(d.x > 2.5, 9.0, 1.0))
    res = quiet_fit(quantreg("y ~ x", data, **{role: "w"}), 0.5, **QUICK)
    ordered = data.sort_values("x")
    for new in (ordered, ordered.reset_index(drop=True), data[::-1]):
        assert res.population_effects(new=new).coef[0] == pytest.approx(0, abs=0.03)
    for new in (ordered, ordered.reset_index(drop=True)):
        with pytest.raises(BqrssError, match="the column 'w'"):
            res.population_effects(new=new.drop(columns="w"))
    assert res.population_effects(new=data.drop(columns="w")).coef[0] == 0


def test_a_change_that_fixed_effects_absorb_has_no_effect_to_give():
    data = series().assign(d=lambda d: d.g % 2)
    res = quiet_fit(quantreg("y ~ x + d | g", data), 0.5, **QUICK)
    with pytest.warns(BqrssWarning, match="absorb"):
        assert res.population_effects(new=data.assign(d=1)).coef.isna().all()
    assert res.population_effects(new=data.assign(x=data.x + 1)).coef[0] > 0.3


def test_an_effect_inside_a_mass_is_0():
    res = quiet_fit(quantreg("re78 ~ train", pd.read_csv(DATA / "jtrain2.csv")), [0.1, 0.75])
    inside, above = res.population_effects("train").coef
    assert inside == 0 and above > 1


def test_an_effect_on_counts_is_whole_and_within_its_interval():
    data = dataset("AER", "NMES1988")
    res = brief_fit(quantreg("visits ~ insurance + chronic + school", data), [0.1, 0.25, 0.5, 0.75])
    found = res.population_effects("insurance")
    assert found.coef.between(found.lower, found.upper).all() and (found.coef % 1 == 0).all()


@pytest.mark.parametrize("response", ["bracket(low, high)", "Surv(time, event)"])
def test_censored_rows_give_the_effect_on_the_uncensored_response(response):
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    y, limit = 1.5 * x + rng.normal(size=1500), 1.5 * x + rng.normal(0.3, 1, 1500)
    low = 2 * np.floor(y / 2)
    data = {"x": x, "low": low, "high": low + 2, "time": np.minimum(y, limit), "event": y <= limit}
    res = quiet_fit(quantreg(f"{response} ~ x", data), [0.1, 0.3, 0.5, 0.7], **QUICK)
    found = res.population_effects("x")
    np.testing.assert_array_less(np.abs(found.coef - 1.5), np.minimum(3 * found.sd, 0.2))


def test_the_evidence_of_heterogeneity_explains_its_probability(res):
    from scipy.stats import norm

    found = res.heterogeneity().query("prob > 0")
    np.testing.assert_allclose(2 * norm.sf(found.z), found.prob)


def test_cdf_inverts_the_interval_far_out_on_a_term_that_is_not_selected():
    data = frame().assign(y=lambda d: d.y + 0.25 * d.z)
    res = least_squares_fit(quantreg("y ~ x + g + z", data), eta=500)
    new = data[:2].assign(z=[-3, 3])
    assert not res.selected.loc["z"].any() and (res.full.tvalues.loc["z"] > 2).all()
    for each in (res, res.project("x")):
        ends = each.prediction_interval(new, 0.9)
        found = [each.cdf(new, y=ends[end]).prob for end in ends]
        np.testing.assert_allclose(found, [[0.05, 0.05], [0.95, 0.95]], atol=0.001)


def test_prediction_intervals_cover_among_many_small_slopes():
    covered = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(2110, 200))).add_prefix("x")
        data["y"] = data @ (1.2 / np.arange(1, 201) ** 0.75) + rng.normal(size=2110)
        res = brief_fit(quantreg("y ~ .", data[:110]), [0.05, 0.5, 0.95], seed=seed)
        ends = res.prediction_interval(data[110:])
        covered.append(data.y[110:].between(ends.lower, ends.upper).mean())
    assert 0.88 <= np.mean(covered) <= 0.93


def test_brackets_around_a_short_tail_leave_the_inner_lines_where_they_were():
    gaps = []
    for seed in range(100, 120):
        rng = np.random.default_rng(seed)
        d, x, ranks = rng.integers(2, size=1200), rng.normal(size=1200), rng.random(1200)
        y = x + np.where(d, np.log(ranks) + 1, special.ndtri(ranks))
        data = pd.DataFrame({"y": y, "d": d, "x": x, "low": np.floor(2 * y) / 2})
        bracketed, seen = (
            brief_fit(quantreg(f"{left} ~ d + x", data), [0.25, 0.5], seed=seed).full
            for left in ("bracket(low, low + 0.5)", "y")
        )
        gaps.append((bracketed.params - seen.params).loc["d"] / bracketed.bse.loc["d"])
    assert np.abs(np.mean(gaps, axis=0)).max() < 0.4
