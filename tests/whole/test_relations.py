"""Five relations that hold under every combination of group effects and design."""

import functools

import numpy as np
import pandas as pd
import pytest

from bqrss import LLLS, quantreg
from support.helpers import quiet_fit

pytestmark = pytest.mark.slow

GROUPS = ["", "+ (1|id)", "| id"]
WEIGHTS = {
    None: {},
    "counts": {"weights": "count"},
    "sampling": {"sampling_weights": "w"},
    "strata": {"sampling_weights": "w", "strata": "region"},
}
DESIGNS = [(None, None), ("id", None), ("state", None), *((None, w) for w in WEIGHTS if w)]
every_design = pytest.mark.parametrize(("cluster", "weights"), DESIGNS)
every_group_term = pytest.mark.parametrize("groups", GROUPS)


def panel():
    """Return 40 synthetic states of 5 people with 4 rows. Their weights are unrelated to all."""
    rng, who = np.random.default_rng(0), np.repeat(np.arange(200), 4)
    data = pd.DataFrame({"id": who, "state": who // 5, "later": np.arange(800) % 4 // 2})
    data["region"], data["period"] = data.state // 10, 2 * data.state + data.later
    data["x"], data["d"] = rng.normal(size=800), data.state % 2 * data.later
    data["w"], data["count"] = rng.lognormal(0, 0.6, 200)[who], rng.integers(1, 3, 200)[who]
    shared = 0.7 * rng.normal(size=200)[who] + 0.7 * rng.normal(size=80)[data.period]
    return data.assign(y=data.x + shared + rng.normal(size=800))


def with_single_rows(data):
    rng, more = np.random.default_rng(1), data.sample(900, replace=True, random_state=0)
    x = rng.normal(2, 2, 900)
    return pd.concat(
        [data, more.assign(id=1000 + np.arange(900), x=x, y=-3 * x)], ignore_index=True
    )


DATA = {
    "plain": panel(),
    "single rows": with_single_rows(panel()),
    "repeated": panel().loc[lambda d: d.index.repeat(d["count"])],
}


def fit(groups, cluster=None, weights=None, data="plain", seed=1, chains=4):
    return _shared_fit(groups, cluster, weights, data, seed, chains)


@functools.cache
def _shared_fit(groups, cluster, weights, data, seed, chains):
    model = quantreg(f"y ~ x + d {groups}", DATA[data], cluster=cluster, **WEIGHTS[weights])
    posterior = LLLS(draws=200, chains=chains, errors="normal", link="linear")
    return quiet_fit(model, [0.1, 0.9], seed=seed, posterior=posterior).full


def assert_alike(a, b, sds, share):
    """Compare the coefficients in sds, and the spread of the lines and of the effects by ratio."""
    np.testing.assert_array_less(np.abs(a.params - b.params) / np.maximum(a.bse, b.bse), sds)
    gaps = [[1, 0, 0.25] @ (res.params[0.9] - res.params[0.1]) for res in (a, b)]
    np.testing.assert_allclose(*gaps, rtol=share)
    of_effects = [res.diagnostics.table["mean"].filter(like="location sd") for res in (a, b)]
    np.testing.assert_allclose(*of_effects, rtol=max(share, 0.06))  # 3 Monte Carlo errors


@every_group_term
@every_design
def test_clusters_and_the_seed_move_an_estimate_by_monte_carlo_error(groups, cluster, weights):
    other = fit(groups, None if cluster else "state", weights, seed=2)
    assert_alike(fit(groups, cluster, weights), other, 0.4, 0.03)


@every_group_term
@every_design
def test_unrelated_weights_leave_it_alone(groups, cluster, weights):
    if weights == "counts":  # they are no weights of selection, but say that rows were repeated
        assert_alike(fit(groups, None, weights), fit(groups, data="repeated"), 0.5, 0.03)
    else:
        assert_alike(
            fit(groups, cluster, weights or "sampling"), fit(groups, cluster, None), 2.5, 0.08
        )


@every_design
def test_groups_of_one_row_add_nothing_under_fixed_effects(cluster, weights):
    without, beside = fit("| id", cluster, weights), fit("| id", cluster, weights, "single rows")
    assert_alike(without, beside, 0.4, 0.03)
    np.testing.assert_allclose(without.bse, beside.bse, rtol=0.2)


@every_group_term
@pytest.mark.parametrize("weights", WEIGHTS)
def test_a_clusters_covariate_has_about_the_sd_of_a_random_intercept(groups, weights):
    of_cluster = "+ (1|period) " + (groups or "+ (1|id)")
    copies = "id" if weights == "counts" else None  # these counts repeat a person's rows
    clustered = fit(groups, "state", weights, seed=2)
    modelled = fit(of_cluster, copies, weights, chains=1)
    assert clustered.bse.loc["d"].mean() == pytest.approx(modelled.bse.loc["d"].mean(), rel=0.3)
