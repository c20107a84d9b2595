import itertools
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bqrss
from bqrss._decision import beam, search
from bqrss._decision.units import Units
from support.helpers import frame, least_squares_fit, quiet_fit


def rss(x, y):
    q = np.linalg.qr(x)[0]
    return ((y - q @ (q.T @ y)) ** 2).sum()


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    count=st.integers(1, 10),
    widest=st.integers(1, 3),
    linked=st.sampled_from([0, 0.2]),
    forcing=st.sampled_from([0, 0.2]),
    nearness=st.sampled_from([1, 1e-2, 1e-3, 1e-6]),
    n_best=st.sampled_from([1, 3, 20]),
)
def test_the_search_equals_brute_force(seed, count, widest, linked, forcing, nearness, n_best):
    rng = np.random.default_rng(seed)
    owner = np.append(
        -1, rng.permutation(np.repeat(np.arange(count), rng.integers(1, widest + 1, count)))
    )
    x = rng.normal(size=(45, len(owner)))
    for _ in range(2):
        a, b = rng.choice(len(owner), 2, replace=False)
        x[:, a] = x[:, b] + nearness * rng.normal(size=45)
    y = x @ (rng.normal(size=len(owner)) * (rng.random(len(owner)) < 0.5)) + rng.normal(size=45)
    needs = np.tril(rng.random((count, count)) < linked, -1)
    for _ in range(count):
        needs |= needs @ needs
    shuffle = rng.permutation(count)
    needs, forced = needs[np.ix_(shuffle, shuffle)], rng.random(count) < forcing
    units = Units.from_marks(
        ("",) * count, owner == np.arange(count)[:, None], needs, forced | needs[forced].any(axis=0)
    )

    def by_size(subsets):
        losses = {}
        for subset in subsets:
            losses.setdefault(subset.sum(), []).append(rss(x[:, np.append(subset, True)[owner]], y))
        return {size: sorted(values)[:n_best] for size, values in losses.items()}

    def allowed(subset):
        return subset[units.forced].all() and not needs[subset][:, ~subset].any()

    expected = by_size(
        filter(allowed, np.array(list(itertools.product([False, True], repeat=count))))
    )
    for listed in (0, search.LISTED):
        with mock.patch.object(search, "LISTED", listed):
            found, _, exact = search.search(x, y, units, n_best, None, None, lambda: None)
        assert exact and all(map(allowed, found)) and len(np.unique(found, axis=0)) == len(found)
        assert by_size(found) == {
            size: pytest.approx(values, rel=1e-7) for size, values in expected.items()
        }
    if nearness > 1e-6 and count <= 7:  # then a beam is wide enough to hold every subset
        scores = np.ones(len(owner))
        found, left = beam.search(x, y, units, n_best, scores, lambda *_: True, lambda: None)
        assert all(map(allowed, found)) and len(np.unique(found, axis=0)) == len(found)
        np.testing.assert_allclose((left**2).sum(1), [rss(x[:, m], y) for m in units.marks(found)])
        assert by_size(found) == {
            size: pytest.approx(values, rel=1e-7) for size, values in expected.items()
        }


def subsets(**options):
    res = least_squares_fit(
        bqrss.quantreg("y ~ g*x + z", frame()), 0.5, safeguards=False, **options
    )
    return set(res.candidates(0.5).terms)


def test_hierarchy_keep_and_columns():
    assert len(subsets()) == 10 and all({"g", "x"} <= set(s) for s in subsets() if "g:x" in s)
    assert len(subsets(hierarchy=False)) == 16
    assert subsets(keep="x:g") == {("g", "x", "g:x"), ("g", "x", "z", "g:x")}
    assert len(subsets(select="columns", hierarchy=False)) == 64
    assert ("g[T.b]", "x", "g[T.b]:x") in subsets(select="columns")
    assert all({"g[T.b]", "x"} <= set(s) for s in subsets(select="columns") if "g[T.b]:x" in s)


def test_a_power_needs_the_lower_powers():
    model = bqrss.quantreg("y ~ x + I(x**2) + I(x**3)", frame())
    terms = least_squares_fit(model, 0.5, safeguards=False).candidates(0.5).terms
    assert set(terms) == {("x", "I(x ** 2)", "I(x ** 3)")[:size] for size in range(4)}


def test_hierarchy_does_not_come_from_colons_in_names():
    data = frame().assign(**{"x:z": lambda d: d.x**2})
    res = least_squares_fit(bqrss.quantreg("y ~ x + z + `x:z`", data), 0.5, safeguards=False)
    assert ("x:z",) in set(res.candidates(0.5).terms)


def test_the_beam_selects_what_the_exact_search_does(monkeypatch):
    model = bqrss.quantreg("y ~ .", bqrss.datasets.simulate(400, 30, het_ratio=0.5, seed=1).data)
    exact = quiet_fit(model, [0.1, 0.9], safeguards=False)
    monkeypatch.setattr(search, "MOST_TERMS", 10)
    found = quiet_fit(model, [0.1, 0.9], posterior=exact.posterior, safeguards=False, eta=30)
    monkeypatch.undo()
    exact = exact.decide([0.1, 0.9], eta=30)
    assert found.selected.equals(exact.selected)
    smallest = found.family(0.9)["size"].min()
    assert set(found.candidates(0.9)["size"]) == {*range(smallest + beam.MARGIN + 1), 29}
    assert exact.exact.all() and not found.exact.any() and "not exact" in str(found.summary())


@pytest.mark.parametrize("guided", [True, False])
def test_the_beam_needs_the_importance_for_columns_that_help_only_together(guided):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(100, 400))
    x[:, 1] = x[:, 0] + 0.01 * rng.normal(size=100)
    y = x[:, 0] - x[:, 1]
    x[:, :2] -= np.outer(y, y @ x[:, :2].mean(axis=1)) / (y @ y)  # neither is of use by itself
    units = Units(("",) * 400, np.arange(400), np.empty((0, 2), int), np.zeros(400, bool))
    importance = np.arange(400.0) * (-1 if guided else 1) + 400
    found, left = beam.search(x, y, units, 50, importance, lambda *_: True, lambda: None)
    assert (np.abs(left[found.sum(axis=1) == 2]).sum(axis=1).min() < 1e-8) == guided


def test_a_spent_budget_is_reported(monkeypatch):
    model = bqrss.quantreg("y ~ .", bqrss.datasets.simulate(200, 30, seed=1).data)
    monkeypatch.setattr(search, "BUDGET", 20_000)
    first, second = least_squares_fit(model), least_squares_fit(model)
    assert not first.exact.any() and first.candidates(0.25).equals(second.candidates(0.25))


def test_the_beam_is_as_wide_where_integers_have_32_bits(monkeypatch):
    rng = np.random.default_rng(0)
    x, none = rng.normal(size=(60, 81)), np.zeros((80, 80), bool)
    units = Units.from_marks(tuple(map(str, range(80))), np.eye(81, dtype=bool)[1:], none, none[0])
    monkeypatch.setattr(beam, "int", np.int32, raising=False)
    found = beam.search(x, x[:, 1], units, 50, np.ones(81), lambda *_: True, lambda: None)[0]
    assert (found.sum(axis=1) == 5).sum() == 51
