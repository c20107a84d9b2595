"""The shortcut that integrates group effects out, against the chains on all rows."""

import numpy as np
import pandas as pd
import pytest

from bqrss import LLLS, quantreg
from bqrss._sampler.grouped import nodes, shortcut
from support.helpers import quiet_fit, said


@pytest.fixture(autouse=True)
def few_rows_are_many(monkeypatch):
    monkeypatch.setattr("bqrss._models.planning.MANY_ROWS", 1000)


def panel(groups=500):
    """Return a synthetic panel with skewed errors. `flat` has no effects, and `fan` has slopes."""
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(groups), rng.integers(1, 12, groups))
    level, year = rng.uniform(size=groups), rng.integers(6, size=len(g))
    x, d = level[g] + rng.uniform(size=len(g)), rng.integers(2, size=len(g))
    flat = x + 0.5 * d + (1 + 0.5 * x) * rng.chisquare(8, len(g)) / 4
    y = flat + rng.normal(size=groups)[g] + 0.3 * np.sin(year)
    data = pd.DataFrame({"y": y, "flat": flat, "x": x, "d": d, "g": g, "year": year})
    data["fan"], data["w"] = y + rng.normal(size=groups)[g] * x, rng.uniform(0.5, 2, groups)[g]
    return data.assign(rare=(data.index % (len(g) // 40) == 1) * 1, half=g % 2)


def taken(res):
    return "effects integrated out" in " ".join(res._fit.posterior.origin.approximations)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "design", "words"),
    [
        ("y ~ x + rare | g + year", {}, "draws reweighted"),
        ("y ~ x + d + (1|g)", {"sampling_weights": "w"}, "cubic"),
        ("flat ~ x + d + (1|year) + (1|g)", {}, "cubic"),
        ("fan ~ x + (1 + x|g)", {}, "cubic"),
    ],
)
def test_it_agrees_with_the_chains_on_all_rows(formula, design, words):
    model = quantreg(formula, panel(), **design)
    quick, exact = (
        quiet_fit(model, 0.5, posterior=LLLS(approximate=each, discrepancy="none", draws=500)).full
        for each in (True, False)
    )
    assert taken(quick) and not taken(exact)
    assert quick._fit.posterior.origin.approximations[0].startswith(words)
    ours, theirs = quick.diagnostics.table, exact.diagnostics.table
    error = np.sqrt(1 / ours.ess + 1 / np.minimum(theirs.ess, 2000))  # of Monte Carlo, in sds
    assert (np.abs(ours["mean"] - theirs["mean"]) / theirs.sd < 4 * error).all()
    assert (np.abs(ours.sd / theirs.sd - 1) < 4 * error).all()
    ours, theirs = quick.group_effects, exact.group_effects
    assert (ours["sd"] / theirs["sd"]).mean() == pytest.approx(1, abs=0.06)
    for name in ("coef", "lower", "upper"):
        gaps = (ours[name] - theirs[name]) / theirs["sd"]
        assert abs(gaps.mean()) < 0.15 and gaps.std() < 0.2


def spreads_apart(seed, groups=3000):
    """Return a synthetic panel of 4 rows a group, whose spreads are exp(0.7 * normal)."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), 4)
    x, b = rng.normal(size=len(g)), (rng.random(len(g)) < 0.5) * 1
    levels, spreads = rng.normal(size=groups), np.exp(0.7 * rng.normal(size=groups))
    y = levels[g] + x + b + spreads[g] * rng.normal(size=len(g))
    return quantreg("y ~ x + b | g", pd.DataFrame({"y": y, "x": x, "b": b, "g": g}))


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 2], ids=["a saddle", "a long tail"])
def test_it_serves_short_groups_whose_spreads_differ(seed, monkeypatch):
    def exact(*_):
        pytest.fail("the chains ran on all rows, which takes minutes")

    monkeypatch.setattr("bqrss._sampler.grouped.move.GroupedMove.walk", exact)
    res = quiet_fit(spreads_apart(seed), 0.5).full
    assert taken(res) and res.diagnostics.converged
    assert ((res.params - 1) / res.bse).drop("Intercept").abs().max(axis=None) < 3


def test_slow_errors_beside_short_groups_are_not_blamed_on_ties(monkeypatch):
    monkeypatch.setattr("bqrss._notes.collect.slowest", lambda _: "errors 1")
    text = said(quiet_fit(spreads_apart(0, 100), 0.5, posterior=LLLS(draws=20, warmup=10)))
    assert "with (1|g) among the terms of its scale=" in text and "Ties" not in text


@pytest.mark.slow
def test_it_serves_errors_with_a_sharp_edge_and_an_empty_tail_beyond_it(monkeypatch):
    data, found = panel(2000), []
    data["y"] = data.x + data.g % 3 + np.random.default_rng(1).lognormal(0, 1.2, len(data))
    expanded = shortcut.expanded
    monkeypatch.setattr(
        shortcut, "expanded", lambda *given: found.append(expanded(*given)) or found[0]
    )
    res = quiet_fit(quantreg("y ~ x | g", data), 0.1, posterior=LLLS(discrepancy="none")).full
    assert taken(res) and res.diagnostics.converged and found[0][1].tails.held.any()
    assert abs((res.params - 1) / res.bse).loc["x"].max() < 3


@pytest.mark.slow
def test_it_serves_groups_whose_column_is_always_0():
    data = panel().assign(dose=lambda data: data.x * (data.g % 5 > 0))
    data["y"] = data.flat + data.dose * np.random.default_rng(1).normal(size=500)[data.g]
    model = quantreg("y ~ x + d + dose + (0 + dose|g)", data)
    assert taken(quiet_fit(model, 0.5, posterior=LLLS(draws=100, warmup=20)))


@pytest.mark.slow
def test_a_quadrature_that_is_too_rough_fails_the_check(monkeypatch):
    monkeypatch.setattr(nodes, "_RADIUS", 1.5)
    monkeypatch.setattr("bqrss._sampler.grouped.cubic._MOST_NODES", 0)
    model = quantreg("y ~ x + d | g", panel())
    assert not taken(quiet_fit(model, 0.5, posterior=LLLS(draws=30, warmup=10)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("y ~ x | g + year^half", {}),
        ("y ~ x | g + year", {"sampling_weights": "w"}),
        ("y ~ x + (1|year)", {}),
        ("y ~ x + (1|g) + (1 + x|year)", {}),
    ],
    ids=["undetermined effects", "weighted years", "few groups", "further slopes"],
)
def test_it_is_not_tried_where_it_would_be_another_model(formula, design, monkeypatch):
    monkeypatch.setattr(shortcut, "sample", pytest.fail)
    quiet_fit(quantreg(formula, panel(250), **design), 0.5, posterior=LLLS(draws=8, warmup=2))


@pytest.mark.slow
def test_the_exact_chains_move_every_long_group_under_skewed_errors():
    rng, year = np.random.default_rng(0), np.arange(9000) % 9
    x = rng.normal(size=len(year))
    data = pd.DataFrame({"y": x + np.sin(year) + rng.chisquare(2, len(x)), "x": x, "year": year})
    model = LLLS(approximate=False, discrepancy="none", draws=100, warmup=40, chains=2)
    res = quiet_fit(quantreg("y ~ x | year", data), 0.5, posterior=model)
    assert res.diagnostics.table.ess["location sd year"] > 60
