"""The bound that holds the full action to the check-loss line."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bqrss import LLLS, quantreg
from bqrss._checkloss import contraction
from support.helpers import frame, quiet_fit
from support.peers import bootstrap_sds, check_loss, exact_fit


@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_the_true_line_keeps_within_the_allowance(tau):
    rng, excess = np.random.default_rng(0), []
    for _ in range(150):
        x, y = np.column_stack([np.ones(200), rng.normal(size=(200, 2))]), rng.normal(size=200)
        least = check_loss(y - x @ exact_fit(x, y, tau), tau).sum()
        excess.append(check_loss(y - stats.norm.ppf(tau), tau).sum() / least - 1)
    share = np.array(excess) / contraction.loss_bound(tau, 200, 3)
    assert np.mean(share < 1) > 0.96
    assert share.mean() == pytest.approx(3 / stats.chi2.ppf(0.99, 3), rel=0.2)


@pytest.fixture(scope="module")
def lines():
    res = quiet_fit(quantreg("y ~ x + z", frame(400)), 0.5, posterior=LLLS(draws=250))
    return res._fit.posterior.source.correction.lines


def sds(lines, draws):
    """Return the draws' sds on their own axes, in those of the check-loss line at the median."""
    white = np.linalg.solve(lines.root(0.5) / 2, draws.T)
    return np.sqrt(np.linalg.eigvalsh(np.cov(white)))


def test_a_model_that_agrees_with_the_data_is_left_alone(lines):
    held, kept = contraction.applied(lines, lines.own.at(0.5), 0.5)
    np.testing.assert_allclose(held, lines.own.at(0.5))
    assert kept == 1


def test_a_model_that_is_far_off_gives_way_to_the_line_and_its_uncertainty(lines):
    held, kept = contraction.applied(lines, lines.own.at(0.5) + 50, 0.5)
    least = lines.loss(exact_fit(lines.basis, lines.y, 0.5), 0.5)
    assert lines.loss(held.mean(axis=0), 0.5) < 1.002 * least * (
        1 + contraction.loss_bound(0.5, 400, 3)
    )
    np.testing.assert_allclose(sds(lines, held), 1, atol=0.1)
    assert kept < 0.01


def test_a_fit_of_curved_data_stays_near_the_least_loss(monkeypatch):
    rng = np.random.default_rng(0)  # like a series that grows
    t = np.linspace(0, 1, 80)
    data = pd.DataFrame({"t": t, "y": np.exp(6 * t) + 0.1 * rng.normal(size=80)})
    model, x = quantreg("y ~ t", data, time=False), np.column_stack([np.ones(80), t])

    def ratio(tau=0.01):
        res = quiet_fit(model, tau, posterior=LLLS(errors="normal", scale="1"))
        lines = res.full.params[tau], exact_fit(x, data.y.to_numpy(), tau)
        ours, least = (check_loss(data.y - x @ np.asarray(b), tau).sum() for b in lines)
        return ours / least

    assert ratio() < 1 + contraction.loss_bound(0.01, 80, 2)
    monkeypatch.setattr(contraction, "reaches", lambda *_: False)
    assert ratio() > 1 + 1.5 * contraction.loss_bound(0.01, 80, 2)


def test_a_spread_far_beyond_the_lines_is_cut_on_that_axis_alone(lines):
    draws = lines.own.at(0.5)
    wild = draws + np.outer(np.random.default_rng(0).normal(size=len(draws)), [0, 50, 0])
    before, after = sds(lines, draws), sds(lines, contraction.applied(lines, wild, 0.5)[0])
    assert sds(lines, wild)[-1] > 100 and 1 < after[-1] < 1.7
    assert before.min() * 0.9 < after[0] < before.max()


@pytest.fixture(scope="module")
def far_out():
    """The spread grows with x as a log link has it, but not as far as one row at x = 40."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    y = np.exp(0.5 * x) * rng.normal(size=1500)
    return quantreg("y ~ x", pd.DataFrame({"x": np.append(x, 40), "y": np.append(y, 3)}))


@pytest.mark.parametrize("bounded", [True, False])
def test_a_scale_that_explodes_does_not_take_the_sds_with_it(far_out, bounded, monkeypatch):
    if not bounded:
        monkeypatch.setattr(contraction, "_within_variance_bound", lambda _, action, tau: action)
    res = quiet_fit(far_out, 0.5, posterior=LLLS(link="log", errors="flexible"))
    x, y = far_out.exog.to_numpy(), far_out.endog.to_numpy()
    peer = bootstrap_sds(x, y, 0.5, np.random.default_rng(0), refits=30)[1]
    assert (res.full.bse.loc["x", 0.5] < 3 * peer) == bounded


def test_auto_refuses_a_log_link_that_explodes(far_out):
    res = quiet_fit(far_out, 0.5, posterior=LLLS(draws=50))
    assert res.options["posterior"].link == "linear" and "explodes" in res.departures["link"]
    near = quantreg("y ~ x", far_out.exog.assign(y=far_out.endog)[:-1])
    assert quiet_fit(near, 0.5, posterior=LLLS(draws=50)).options["posterior"].link == "log"
