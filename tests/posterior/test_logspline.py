import numpy as np
import pytest
from scipy import integrate

from bqrss._posterior import logspline

KNOTS, GRID = np.array([-1.0, 0.0, 1.0]), np.linspace(-13, 13, 5201)


def test_the_splines_quantiles_equal_direct_integration():
    theta = np.array([[6.0, -1.0, -2.0], [2.0, 1.0, -9.0]])
    grid, table = logspline.table(KNOTS, theta)
    for k, slopes in enumerate(theta):
        height = integrate.cumulative_trapezoid(np.interp(GRID, KNOTS, slopes), GRID, initial=0)
        cdf = integrate.cumulative_trapezoid(np.exp(height - height.max()), GRID, initial=0)
        for tau in (0.001, 0.1, 0.5, 0.99):
            expected = np.sinh(np.interp(tau, cdf / cdf[-1], GRID))
            assert logspline.ppf(grid, table, tau)[k] == pytest.approx(expected, rel=5e-3, abs=1e-3)
