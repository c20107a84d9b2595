"""The likelihood with a term integrated out, against closed forms and plain sums."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from bqrss._posterior import logspline
from bqrss._sampler.density.blocked import pad
from bqrss._sampler.density.target import CAUCHY, Likelihood, Prior
from bqrss._sampler.grouped import weighing
from bqrss._sampler.grouped.empty_tails import EmptyTails
from bqrss._sampler.grouped.entries import Entries
from bqrss._sampler.grouped.layout import Layout
from bqrss._sampler.grouped.levels import Block
from bqrss._sampler.grouped.marginal import Marginal
from bqrss._sampler.mode import _with_knots
from bqrss._sampler.start import Start
from bqrss._shared.runtime import Runtime

RNG = np.random.default_rng(0)
G, YEAR = RNG.permutation(np.repeat(np.arange(12), np.arange(1, 13))), np.arange(78) % 3
X, Y, V = RNG.normal(size=(3, 78))
Z, KNOTS = np.column_stack([np.ones(78), X, V]), np.array([-1.0, 0.0, 1.5])
THETA = [5.0, -0.3, -3.0]


def block_of(codes, q=1, fixed=False, pin=0.0, worth=None, correlated=True):
    share, pairs = np.bincount(codes) / 78, np.argwhere(np.triu(np.full((q, q), correlated), 1))
    z, slopes = np.stack(list(map(pad, Z.T[:q])), axis=1), np.zeros((len(share) * q, 2))
    worth = np.ones(len(share)) if worth is None else worth
    width, codes = 1e3 if fixed else 0.7, pad(codes).astype(np.int64)
    return Block(codes, z, pairs, False, fixed, width, slopes, share, pin, 1e-6, worth)


def layout_of(term, flexible=False):
    """Return 12 groups of unequal sizes in 3 years. The intercept's prior is N(1, 1 / 100)."""
    columns, w = np.stack(list(map(pad, Z.T[:2])), axis=1), term.weights[G]
    lik = Likelihood(columns, columns, pad(Y), pad(w), w.sum(), 0.0)
    lik = _with_knots(lik, KNOTS)._replace(linear=True, floor=0.01) if flexible else lik
    size = 4 + len(lik.knots)
    prior = Prior(CAUCHY, np.ones(size), np.full(size, 100.0), G[:0], 0, np.ones(2))
    return Layout(Start(lik, prior, np.zeros(size), np.eye(size), blocks=[block_of(YEAR), term]))


def point_of(layout, covariance, shift=0.0):
    coef = [0.4, 0.3, 0.9, 0.2, *THETA][: layout.coef.stop]
    return np.concatenate([coef, [0.2, -0.1, 0.3], layout.entries.of(covariance)]) + shift


def covariance_of(q, size=1.0):
    return size * np.array([[0.5, 0.1, 0.0], [0.1, 0.3, -0.1], [0.0, -0.1, 0.2]])[:q, :q]


@pytest.mark.parametrize(
    ("q", "size", "fixed", "pin"),
    [
        (1, 1, True, 300),
        (1, 1, False, 300),
        (1, 1e-4, False, 0),
        (2, 1, False, 300),
        (3, 1, False, 0),
    ],
)
def test_under_normal_errors_it_is_the_joint_normal_density(q, size, fixed, pin):
    """The pin is one more observation, and here the rows pull hard against it."""
    layout, expected = layout_of(block_of(G, q, fixed, pin)), []
    points = [point_of(layout, covariance_of(q, size), shift) for shift in (0.0, 0.05)]
    with Runtime() as runtime:
        marginal = Marginal.of(layout.start.likelihood, layout, points[0], runtime).finer()
        found = [marginal.at(point).log_likelihood for point in points]
    for point in points:
        rows = (np.eye(12)[G][:, :, None] * Z[:, None, :q]).reshape(78, -1)
        residual = Y - Z[:, :2] @ point[:2] - point[4:7][YEAR]
        noise = np.exp(2 * Z[:, :2] @ point[2:4])
        if pin:
            rows = np.vstack([rows, np.kron(layout.term.share, np.eye(q)[0])])
            residual = np.append(residual, 0 if fixed else 1 - point[0])
            noise = np.append(noise, 1 / pin + (0 if fixed else 1 / 100))
        of_effects = np.kron(np.eye(12), layout.entries.covariance(point[7:]))
        whole = rows @ of_effects @ rows.T + np.diag(noise)
        expected.append(-residual @ np.linalg.solve(whole, residual) - np.linalg.slogdet(whole)[1])
    assert np.diff(found) == pytest.approx(np.diff(expected) / 2, abs=2e-3)


def test_under_flexible_errors_and_weights_it_is_a_plain_sum_over_a_fine_grid():
    worth = np.linspace(0.5, 2, 12)
    layout, expected = layout_of(block_of(G, worth=worth), flexible=True), []
    points = [point_of(layout, covariance_of(1), shift) for shift in (0.0, 0.05)]
    with Runtime() as runtime:
        marginal = Marginal.of(layout.start.likelihood, layout, points[0], runtime).finer()
        found = [marginal.at(point).log_likelihood for point in points]
    u, grid = np.linspace(-6, 6, 1201), np.linspace(-13, 13.5, 20_001)
    for point in points:
        eta, theta = Z[:, :2] @ point[2:4], point[4:7]
        scale = ((eta + np.sqrt(eta**2 + 4 * 0.04**2)) / 2)[:, None]
        e = ((Y - Z[:, :2] @ point[:2] - point[7:10][YEAR])[:, None] - u) / scale
        rows = (logspline.basis(KNOTS, np.arcsinh(e).ravel()) @ theta).reshape(e.shape)
        rows -= logsumexp(logspline.basis(KNOTS, grid) @ theta) + np.log1p(e**2) / 2
        rows -= np.log(scale) + 0.01 / (2 * scale**2)
        prior = stats.norm.logpdf(u, scale=layout.entries.covariance(point[10:])[0] ** 0.5)
        expected.append(worth @ logsumexp(np.eye(12)[G].T @ rows + prior, axis=1))
    assert np.diff(found) == pytest.approx(np.diff(expected), abs=2e-3)


@pytest.mark.parametrize(
    ("q", "fixed", "correlated"), [(1, True, True), (2, False, False), (3, False, True)]
)
def test_its_gradient_is_that_of_its_values(q, fixed, correlated):
    term = block_of(G, q, fixed, 300.0, np.linspace(0.5, 2, 12), correlated)
    layout = layout_of(term, flexible=True)
    centre = point_of(layout, covariance_of(q) * (correlated or np.eye(q)))
    point, steps = centre + 0.05, 1e-6 * np.eye(len(centre))
    with Runtime() as runtime:
        marginal = Marginal.of(layout.start.likelihood, layout, centre, runtime)
        gradient = marginal.gradient(marginal.at(point))
        rises = [marginal.at(point + h).height - marginal.at(point - h).height for h in steps]
    np.testing.assert_allclose(gradient, np.array(rises) / 2e-6, atol=2e-3)


@pytest.mark.parametrize(("q", "correlated"), [(1, True), (2, False), (2, True)])
def test_a_covariance_near_0_is_drawn_as_weighted_draws_of_its_prior_are(q, correlated):
    rng, entries = np.random.default_rng(1), Entries(block_of(G, q, correlated=correlated), 0.5)
    centre, bend = entries.of(0.1 * np.eye(q)), 30 * np.eye(len(entries))

    def summary(covariances):
        sds = np.sqrt(np.einsum("djj->dj", covariances))
        return np.column_stack([sds, np.abs(covariances[:, 0, -1]) / sds[:, 0] / sds[:, -1]])

    axes = np.linalg.qr(rng.normal(size=(50_000, q, q)))[0] if correlated else np.eye(q)
    prior = (axes * (0.7 * rng.standard_cauchy((50_000, 1, q))) ** 2) @ axes.swapaxes(-1, -2)
    weights = np.exp(-15 * ((entries.of(prior) - centre) ** 2).sum(axis=1))
    strides, chain = entries.strides(centre, np.linalg.inv(bend)), [centre + 0.1]
    for _ in range(3000):
        chain.append(entries.drawn(chain[-1], bend @ (centre - chain[-1]), bend, strides, rng))
    found = summary(entries.covariance(np.array(chain)))
    for power in (1, 2):
        expected = np.average(summary(prior) ** power, axis=0, weights=weights)
        np.testing.assert_allclose((found**power).mean(axis=0), expected, rtol=0.08)


def test_an_empty_tail_expects_the_rows_that_its_distribution_function_gives():
    layout = layout_of(block_of(G), flexible=True)
    point = point_of(layout, covariance_of(1))
    assert not EmptyTails.at(layout, point).held.any()
    point[4:7] = 20.0, 20.0, -20.0
    tails = EmptyTails.at(layout, point)
    assert list(np.flatnonzero(tails.held)) == [4]
    point[4] = 0.5
    grid, cdf = logspline.table(KNOTS, point[None, 4:7])
    assert tails.expected_rows(point) == pytest.approx(78 * np.interp(0, grid, cdf[0]), rel=0.01)


def test_weights_carry_normal_draws_to_a_skewed_density_and_refuse_a_much_wider_one():
    rng = np.random.default_rng(0)
    z = rng.normal(size=(4, 4000))
    log_weights = stats.norm.logcdf(2 * z)
    kept = weighing.resampled(z[..., None], log_weights, 2000, rng)
    assert weighing.are_sound(log_weights)
    assert [kept.mean(), kept.var()] == pytest.approx(stats.skewnorm.stats(2), abs=0.02)
    assert not weighing.are_sound(z**2 / 2 * (1 - 1 / 9))
    assert not weighing.are_sound(np.where(z > 3, np.nan, 0))
