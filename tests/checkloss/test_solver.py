import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bqrss._checkloss import solver
from support.peers import check_loss, exact_fit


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


@pytest.mark.parametrize("reach", [100, 0.5, 0.01])  # all rows are free, some, or too few
def test_many_weightings_at_once_equal_linear_programming(reach):
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200)])
    y, weights = np.maximum(x[:, 1] + rng.normal(size=200), 0), rng.exponential(size=(5, 200))
    y -= x @ exact_fit(x, y, 0.4)
    expected = [exact_fit(x * w[:, None], y * w, 0.4) for w in weights]
    found = solver.from_nearby(x, y, weights, 0.4, np.abs(y) / reach)
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_the_upper_tail_of_skewed_errors():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        x = np.column_stack([np.ones(400), rng.lognormal(size=(400, 4))])
        y = rng.lognormal(0, 3, 400)
        ours, best = solver.minimise(x, y, np.ones(400), 0.99), exact_fit(x, y, 0.99)
        assert check_loss(y - x @ ours, 0.99).sum() == pytest.approx(
            check_loss(y - x @ best, 0.99).sum(), rel=1e-5
        )
