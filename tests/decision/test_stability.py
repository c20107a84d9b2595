import itertools

import numpy as np
import pandas as pd
import pytest

import bqrss
from support.designs import fading_effects
from support.helpers import least_squares_fit, quiet_fit


def modest(rows=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(rows, 4)), columns=list("abcd"))
    data["b"] += 0.5 * data.a
    return data.assign(
        y=data.a + 0.25 * data.b + 0.2 * data.c + 0.15 * data.d + rng.normal(size=rows)
    )


def test_the_shares_equal_brute_force():
    res = least_squares_fit(bqrss.quantreg("y ~ a + b + c + d", modest()), 0.5, safeguards=False)
    x, draws = res.model.exog, res.full.coef_draws(0.5).to_numpy()
    errors = (draws - draws.mean(axis=0)) @ x.to_numpy().T

    def choice(estimate):
        for size in range(5):
            left = {}
            for terms in itertools.combinations("abcd", size):
                own = x[["Intercept", *terms]].to_numpy()
                left[terms] = estimate - own @ np.linalg.lstsq(own, estimate, rcond=None)[0]
            best = min(left, key=lambda terms: left[terms] @ left[terms])
            nearer = ((errors + left[best]) ** 2).sum(axis=1) <= (errors**2).sum(axis=1) + 1e-9
            if nearer.mean() >= 0.05:
                return best

    assert (np.abs(draws.mean(axis=0)) > draws.std(axis=0))[1:].all()  # so none is taken for noise
    chosen = [choice(x.to_numpy() @ draw) for draw in draws[::2]]
    candidates = res.candidates(0.5)
    shares = [chosen.count(terms) / len(chosen) for terms in candidates.terms]
    np.testing.assert_allclose(candidates.stability, shares, atol=1e-12)
    of_terms = [np.mean([term in terms for terms in chosen]) for term in "abcd"]
    np.testing.assert_allclose(res.stability[0.5], [1, *of_terms], atol=1e-12)
    assert 0.1 < of_terms[1] < 0.99


def test_a_useless_term_has_half_the_importance_and_no_stability(res):
    assert res.vi.loc["z"].min() > 0.3
    assert res.stability.loc["z"].max() < 0.1
    assert (res.stability.loc[["Intercept", "x"]] == 1).all(axis=None)


def test_it_stands_in_tidy_and_in_the_summary(res):
    tidy = res.tidy().pivot(index="name", columns="tau", values="stability")
    np.testing.assert_array_equal(tidy.loc[res.stability.index], res.stability)
    first_level = str(res.summary().tables[1]).splitlines()
    line = next(each for each in first_level if each.startswith("z "))
    assert line.split()[6:8] == [f"{each.loc['z', 0.1]:.2f}" for each in (res.vi, res.stability)]


@pytest.mark.parametrize("options", [{"keep": "d"}, {"posterior": bqrss.LLLS(focus="d")}])
def test_a_term_in_every_subset_is_always_selected(options):
    res = quiet_fit(bqrss.quantreg("y ~ a + b + c + d", modest()), 0.5, **options)
    assert res.stability.loc["d", 0.5] == 1
    assert all("d" in terms for terms in res.candidates(0.5).terms)


def test_many_useless_columns_stay_unstable():
    formula, data = "y ~ .", fading_effects(300, 40)
    res = quiet_fit(bqrss.quantreg(formula, data), 0.5)
    assert res.stability[5:].mean(axis=None) < 0.1
    assert res.stability.loc["x0", 0.5] > 0.95
