"""The bound that holds the full action to the check-loss line."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bqrss import LLLS, quantreg
from bqrss._checkloss import contraction
from common.peers import check_loss, exact_fit
from helpers import frame, quiet_fit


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
    return res._view.posterior.source.correction.lines


def sds(lines, draws):
    """Return the draws' sds on their own axes, in those of the check-loss line at the median."""
    white = np.linalg.solve(lines.root(0.5) / 2, draws.T)
    return np.sqrt(np.linalg.eigvalsh(np.cov(white)))


def test_a_model_that_agrees_with_the_data_is_left_alone(lines):
    held, kept = contraction.applied(lines, lines.model(0.5), 0.5)
    np.testing.assert_allclose(held, lines.model(0.5))
    assert kept == 1


def test_a_model_that_is_far_off_gives_way_to_the_line_and_its_uncertainty(lines):
    held, kept = contraction.applied(lines, lines.model(0.5) + 50, 0.5)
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
    model, x = quantreg("y ~ t", data), np.column_stack([np.ones(80), t])

    def ratio(tau=0.01):
        res = quiet_fit(model, tau, posterior=LLLS(errors="normal", scale="1"))
        lines = res.full.params[tau], exact_fit(x, data.y.to_numpy(), tau)
        ours, least = (check_loss(data.y - x @ np.asarray(b), tau).sum() for b in lines)
        return ours / least

    assert ratio() < 1 + contraction.loss_bound(0.01, 80, 2)
    monkeypatch.setattr(contraction, "reaches", lambda *_: False)
    assert ratio() > 1 + 2 * contraction.loss_bound(0.01, 80, 2)
