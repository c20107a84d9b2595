"""Awkward data give a fit that is near plain quantile regression, or one of our own errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import bqrss
from bqrss import LLLS, quantreg
from bqrss._sampler.run import Ensemble
from support.helpers import quiet_fit, said
from support.peers import check_loss, exact_fit

pytestmark = pytest.mark.slow
TAUS = [0.05, 0.5, 0.95]


def mean_loss(residual, tau):
    return check_loss(residual, tau).mean()


def exact_line(x, y, tau):
    size = np.abs(x).max(axis=0)
    return exact_fit(x / size, y / y.std(), tau) * y.std() / size


def excess_loss(res, tau):
    """Return the check loss of the results' line over the least, on the rows of the fit."""
    x, y = res.model.exog.to_numpy(), res.model.endog.to_numpy()
    least = mean_loss(y - x @ exact_line(x, y, tau), tau)
    slack = 1e-6 * y.std()
    return (mean_loss(y - x @ res.params[tau].to_numpy(), tau) + slack) / (least + slack)


def magnitudes(rng):
    """Like national accounts, with totals, sums per head and growth rates in one column."""
    kind = rng.choice(["total", "per head", "growth"], 240)
    size = pd.Series(kind).map({"total": 1e10, "per head": 3e3, "growth": 3.0})
    x = size * rng.lognormal(0, 2, 240)
    return pd.DataFrame({"y": x * rng.lognormal(-0.7, 0.4, 240), "x": x, "kind": kind})


def one_of_the_columns(rng):
    """Like the price of the chosen option beside the prices of all."""
    prices = pd.DataFrame(rng.lognormal(4, 1, (300, 3)), columns=list("abc"))
    chosen = rng.choice(3, 300, p=[0.7, 0.2, 0.1])
    return prices.assign(y=prices.to_numpy()[np.arange(300), chosen])


def mostly_zeros(rng):
    x, z = rng.normal(size=(2, 400))
    return pd.DataFrame({"y": (rng.random(400) < 0.05) * rng.lognormal(x), "x": x, "z": z})


def rounded_sum(rng):
    """Like a total beside its rounded parts."""
    parts = pd.DataFrame(rng.lognormal(8, 1, (300, 4)), columns=list("abcd"))
    return parts.round(2).assign(y=parts[["a", "b", "c"]].sum(axis=1).round(2))


def exact_but_for_one_row(rng):
    data = pd.DataFrame(rng.integers(6, 60, (200, 3)), columns=["age", "school", "z"])
    return data.assign(y=data.age - data.school - 6 + 4 * (data.index == 7))


def exact(rng):
    data = pd.DataFrame(rng.normal(size=(100, 2)), columns=["x", "z"])
    return data.assign(y=1 + 2 * data.x)


KINDS = [magnitudes, one_of_the_columns, mostly_zeros, rounded_sum, exact_but_for_one_row, exact]


@pytest.mark.parametrize("kind", KINDS)
def test_a_collapsing_scale_gives_a_converged_fit_near_the_least_loss(kind):
    res = quiet_fit(quantreg("y ~ .", kind(np.random.default_rng(0))), TAUS)
    assert res.diagnostics.converged
    assert np.isfinite(res.full.conf_int().to_numpy()).all()
    assert max(excess_loss(res.full, tau) for tau in TAUS) < 1.5


def test_far_out_rows_do_not_make_every_subset_acceptable():
    rng = np.random.default_rng(1)  # like enzymes before and after a treatment
    before = rng.lognormal(0, 0.5, (400, 3))
    before[:4] *= [[25, 1, 1], [1, 30, 1], [1, 1, 40], [12, 12, 1]]
    spread = np.exp(0.6 * np.minimum(before, 4).sum(axis=1) - 3)
    data = pd.DataFrame(before, columns=list("abc"))
    data["y"] = 3 * data.a + spread * rng.normal(size=400)
    res = quiet_fit(quantreg("y ~ .", data), TAUS, posterior=LLLS(link="log"))
    assert res.selected.loc["a"].all()
    assert max(excess_loss(res, tau) for tau in TAUS) < 1.4


def test_a_mass_at_zero_predicts_as_well_as_the_check_loss():
    rng = np.random.default_rng(0)  # like card balances, which are all but linear above 0
    x = rng.lognormal(0, 0.5, (4300, 6))
    y = np.maximum(3 * x[:, 0] - x[:, 1] - 0.7 + 0.05 * rng.normal(size=4300), 0)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    res = quiet_fit(quantreg("y ~ .", data[:300]), None).full
    x, ratios = np.column_stack([np.ones(4300), x]), []
    for tau, coef in res.params.items():
        lines = coef.to_numpy(), exact_line(x[:300], y[:300], tau)
        ours, theirs = (mean_loss(y[300:] - x[300:] @ line, tau) for line in lines)
        ratios.append(ours / theirs)
    assert 0.15 < np.mean(y == 0) < 0.3 and np.mean(ratios) < 1.1


@pytest.fixture
def steps(monkeypatch):
    """The number of draws that each stretch of a run walks through, for each of 4 chains."""
    taken, walk = [], Ensemble._walk

    def counted(self, count, tune):
        taken.append(count * self.walkers / 4)
        return walk(self, count, tune)

    monkeypatch.setattr(Ensemble, "_walk", counted)
    return taken


def test_a_hopeless_run_stops_early_and_says_why(steps):
    model = quantreg("y ~ .", one_of_the_columns(np.random.default_rng(0)))
    chosen = LLLS(errors="flexible", scale="a + b + c")
    with pytest.warns(bqrss.BqrssWarning) as caught:
        res = model.fit(0.5, posterior=chosen, seed=1)
    assert not res.diagnostics.converged and sum(steps) < 2000
    assert any("slowest parameter" in str(each.message) for each in caught)
    assert res.options["posterior"].errors == "flexible"  # what was asked for is never swapped


def test_a_simpler_model_is_named_and_can_be_asked_for():
    model = quantreg("y ~ .", one_of_the_columns(np.random.default_rng(0)))
    res = quiet_fit(model, 0.5)
    assert "would not converge" in res.departures["errors"]
    assert "The model has errors='normal', since" in said(res)
    pd.testing.assert_frame_equal(quiet_fit(model, **res.options).tidy(), res.tidy())


COLUMNS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(0, 4, n),
    "heavy": lambda rng, n: rng.standard_cauchy(n),
    "rare": lambda rng, n: 1.0 * (np.arange(n) < rng.integers(1, 4)),
    "counts": lambda rng, n: 1.0 * rng.poisson(0.4, n),
    "year": lambda rng, n: 1e6 + rng.integers(5, size=n),
    "tiny": lambda rng, n: 1e-12 * rng.random(n),
    "one far out": lambda rng, n: np.append(rng.random(n - 1), 1e9),
}
RESPONSES = {
    "as it is": lambda y: y,
    "rounded": lambda y: np.round(y),
    "censored": lambda y: np.maximum(y, np.quantile(y, 0.9)),
    "exponential": lambda y: np.exp(8 * y.clip(-4, 4)),
    "huge": lambda y: 1e30 * y,
}


def awkward(seed, rows, columns, noise, size, response):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({f"x{j}": COLUMNS[name](rng, rows) for j, name in enumerate(columns)})
    signal = (data - data.mean()) / data.std().clip(lower=1e-300) @ rng.normal(size=len(columns))
    return data.assign(y=RESPONSES[response](signal + size * COLUMNS[noise](rng, rows)))


@settings(max_examples=15, phases=[Phase.generate])
@given(
    st.builds(
        awkward,
        st.integers(0, 1000),
        st.sampled_from([8, 25, 120]),
        st.lists(st.sampled_from(list(COLUMNS)), min_size=1, max_size=4),
        st.sampled_from(list(COLUMNS)),
        st.sampled_from([1, 1e-4, 0]),
        st.sampled_from(list(RESPONSES)),
    )
)
def test_any_data_give_finite_numbers_or_our_own_error(data):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            res = quiet_fit(quantreg("y ~ .", data), TAUS)
        except bqrss.BqrssError:
            return
        table = res.tidy().filter(regex="^full_|^coef$")
        assert np.isfinite(table.to_numpy(float)).all() and "nan" not in said(res).split()
