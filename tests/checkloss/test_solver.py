import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bqrss._checkloss import discrepancy, solver
from peers import check_loss, exact_fit


@settings(max_examples=30)
@given(
    st.integers(0, 1000),
    st.sampled_from([30, 3000]),
    st.sampled_from([0.01, 0.3, 0.95]),
    st.booleans(),
)
def test_the_check_loss_solver_equals_linear_programming(seed, n, tau, tied):
    rng = np.random.default_rng(seed)
    x, w = (
        np.column_stack([np.ones(n), rng.lognormal(size=n), rng.random(n) < 0.3]),
        rng.integers(1, 4, n) * 1.0,
    )
    y = rng.poisson(1 + x[:, 2]) * 1.0 if tied else x[:, 1] * rng.standard_t(2, n)
    ours, best = solver.minimise(x, y, w, tau), exact_fit(x * w[:, None], y * w, tau)
    assert w @ check_loss(y - x @ ours, tau) == pytest.approx(
        w @ check_loss(y - x @ best, tau), rel=1e-5
    )


def test_the_discrepancys_noise_is_a_brownian_bridge():
    taus = np.array([0.01, 0.3, 0.5, 0.95])
    paths = np.hstack([discrepancy._bridge(1, tau, (100_000, 1)) for tau in taus])
    expected = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    np.testing.assert_allclose(np.cov(paths.T), expected, rtol=0.03, atol=5e-4)
