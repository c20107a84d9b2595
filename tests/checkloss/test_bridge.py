import numpy as np

from bqrss._checkloss.bridge import Bridge


def test_the_paths_have_a_bridges_covariance_at_and_between_the_knots():
    taus, paths = np.array([0.01, 0.25, 0.3, 0.4, 0.5, 0.95]), Bridge([1], [0.25, 0.5], (100_000,))
    expected = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    np.testing.assert_allclose(np.cov([paths.at(t) for t in taus]), expected, rtol=0.03, atol=5e-4)
