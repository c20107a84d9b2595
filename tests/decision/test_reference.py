"""The decision analysis against R's leaps and QRSubsets."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bqrss
from support.helpers import DATA, quiet_fit

DESIGN, LOCATION, LOG_SCALE = (
    pd.read_csv(DATA / "selection" / f"{name}.csv")
    for name in ("data", "location_draws", "log_scale_draws")
)
X = DESIGN.rename(columns={"y": "Intercept"}).assign(Intercept=1.0)
LOC, SCALE = LOCATION.to_numpy() @ X.to_numpy().T, np.exp(LOG_SCALE.to_numpy() @ X.to_numpy().T)
PUBLISHED = pd.read_csv(DATA / "selection/candidates.csv")


@pytest.fixture(scope="module")
def fitted():
    draws = bqrss.Draws.from_location_scale(LOC, SCALE)
    model = bqrss.quantreg("y ~ .", DESIGN)
    return quiet_fit(model, [0.05, 0.25, 0.9], posterior=draws, safeguards=False)


def brute_force(tau, size):
    q, rows = LOC + SCALE * stats.norm.ppf(tau), []
    for subset in itertools.combinations(X.columns[1:], size):
        x = X[["Intercept", *subset]].to_numpy()
        line = x @ np.linalg.lstsq(x, q.mean(axis=0), rcond=None)[0]
        prob = np.mean(((q - line) ** 2).sum(axis=1) <= ((q - q.mean(axis=0)) ** 2).sum(axis=1))
        rows.append(
            (tau, " ".join(subset), ((q.mean(axis=0) - line) ** 2).sum(), prob, int(prob >= 0.05))
        )
    return pd.DataFrame(rows, columns=PUBLISHED.columns).nsmallest(50, "rss")


# In one of the 39 lists leaps is wrong, as the first test shows. There brute force stands in.
FAULTY = (PUBLISHED.tau == 0.05) & (PUBLISHED.subset.str.count("x") == 11)
CANDIDATES = pd.concat([PUBLISHED[~FAULTY], brute_force(0.05, 11)])


def family_marks(tau):
    return CANDIDATES.query("tau == @tau and acceptable == 1").subset.str.get_dummies(" ")


def test_leaps_misses_six_better_subsets_in_one_list():
    best, listed = brute_force(0.05, 11).set_index("subset"), PUBLISHED[FAULTY].set_index("subset")
    missed, shared = best.index.difference(listed.index), best.index.intersection(listed.index)
    assert len(missed) == 6 and best.rss[missed].max() < listed.rss.drop(shared).min()
    np.testing.assert_allclose(best.loc[shared], listed.loc[shared], atol=1e-6)


@pytest.mark.parametrize("tau", [0.05, 0.25, 0.9])
def test_candidates_and_family(fitted, tau):
    expected, found = CANDIDATES.query("tau == @tau").set_index("subset"), fitted.candidates(tau)
    assert found.terms[0] == () and not found.acceptable[0]
    found = found[1:].set_index(found.terms[1:].map(" ".join))
    assert set(found.index) == set(expected.index)
    columns = ["rss", "prob", "acceptable"]
    np.testing.assert_allclose(
        found.loc[expected.index, columns].astype(float), expected[columns], atol=1e-6
    )
    assert set(fitted.family(tau).terms.map(" ".join)) == set(
        expected.index[expected.acceptable == 1]
    )


def test_subsets_coefficients_intervals_and_importance(fitted):
    expected, columns = (
        pd.read_csv(DATA / "selection/expected.csv"),
        ["selected", "coef", "lower", "upper", "vi"],
    )
    affected = (expected.tau == 0.05) & (expected.name != "Intercept")
    expected.loc[affected, "vi"] = expected.name[affected].map(family_marks(0.05).mean())
    expected.loc[expected.selected == 0, ["lower", "upper"]] = np.nan  # QRSubsets has [0, 0]
    assert list(fitted.tidy().name) == list(expected.name)
    np.testing.assert_allclose(fitted.tidy()[columns].astype(float), expected[columns], atol=1e-6)


def test_keystones_and_co_importance(fitted):
    marks = family_marks(0.9)
    np.testing.assert_allclose(
        fitted.co_importance(0.9).loc[marks.columns, marks.columns], marks.T @ marks / len(marks)
    )
    assert set(fitted.keystones()[0.9]) == set(marks.columns[marks.mean() > 0.9])


def test_the_search_on_34_columns_equals_leaps():
    data = pd.read_csv(DATA / "search_200x50.csv").iloc[:, :35]
    draws = bqrss.Draws.from_quantiles({0.5: np.tile(data.q, (20, 1))})
    res = quiet_fit(bqrss.quantreg("q ~ .", data), posterior=draws)
    assert res.exact[0.5]
    assert len(res.candidates(0.5)[1:]) == 1619
    assert res.candidates(0.5).rss[1:].sum() == pytest.approx(2076100.79682, abs=1e-4)
