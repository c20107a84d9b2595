"""Geweke's test: drawing data and parameters in turn must leave the prior in place.

Many short, independent runs make the comparison with the prior an exact test.
"""

import functools

import emcee
import numba
import numpy as np
import pytest
from scipy import integrate, stats

from bqrss._models.sampler import hamiltonian, latent, surrogate, sweep, target
from bqrss._models.sampler import move as moves
from bqrss._models.sampler.likelihood import evaluate
from bqrss._models.sampler.run import log_posterior
from bqrss._posterior import logspline

ROWS, RUNS, TURNS, TAU = 16, 900, 4, 0.2
KNOTS, GRID = np.array([-1.0, 0.0, 1.0]), np.linspace(-13, 13, 5201)
PATHS = {
    f"{link} {errors} {prior}": (link == "linear", errors, prior)
    for link in ("log", "linear")
    for errors in ("normal", "joint normal", "spline")
    for prior in ("cauchy", "horseshoe")
} | {"laplace lasso": (False, "laplace", "lasso"), "laplace weak": (False, "laplace", "weak")}


class World:
    """A tiny model, written out independently of the sampler."""

    def __init__(self, linear, errors, prior):
        self.linear, self.errors, self.kind = linear, errors, prior
        self.rng = np.random.default_rng(1)
        self.x = np.vstack([np.ones(ROWS), self.rng.uniform(-1, 1, (2, ROWS))])
        self.z = self.x[: 1 if errors == "laplace" else 3]
        theta = [4.0, 0.0, -4.0] if errors == "spline" else []
        mean = np.array([0, 0, 0, float(linear), *[0] * (len(self.z) - 1), *theta])
        shrunk = np.array({"lasso": [1, 2], "weak": []}.get(prior, [1, 2, 4, 5]), np.int64)
        precision = np.where(np.arange(len(mean)) == 3, 9.0, 1.0)
        code = {"cauchy": target.CAUCHY, "horseshoe": target.HORSESHOE}.get(prior, target.LASSO)
        self.prior = target.Prior(
            code, mean, precision, shrunk, int((shrunk < 3).sum()), np.array([0.7, 0.1])
        )
        self.t = target.Likelihood(
            self.x[None],
            self.z[None],
            np.zeros((1, ROWS)),
            np.ones((1, ROWS)),
            float(ROWS),
            0.0,
            linear,
        )
        if errors == "spline":
            nodes, weights = logspline.quadrature(KNOTS)
            self.t = self.t._replace(
                errors=target.SPLINE,
                knots=KNOTS,
                basis=logspline.basis(KNOTS, nodes),
                quadrature=weights,
            )
        if errors == "laplace":
            self.t = self.t._replace(errors=target.LAPLACE, tau=TAU)

    def parameters(self):
        rng, prior = self.rng, self.prior
        overall = prior.width * (np.abs(rng.standard_cauchy(2)) if self.kind == "horseshoe" else 1)
        local = overall[(prior.shrunk > 3) * 1] * np.abs(rng.standard_cauchy(len(prior.shrunk)))
        if self.kind == "lasso":
            local = 0.7 * np.sqrt(
                rng.exponential(2 / rng.gamma(latent.LASSO_SHAPE, 1 / latent.LASSO_RATE, 2))
            )
        sd = prior.precision**-0.5
        sd[prior.shrunk] = local
        return np.concatenate(
            [
                rng.normal(prior.mean, sd),
                2 * np.log(local),
                2 * np.log(overall)[: 2 * (self.kind == "horseshoe")],
            ]
        )

    def scale(self, coords):
        eta = coords[3 : 3 + len(self.z)] @ self.z
        return (eta + np.hypot(eta, 0.08)) / 2 if self.linear else np.exp(eta.clip(-300, 300))

    def responses(self, coords):
        errors = self.rng.normal(size=ROWS)
        if self.errors == "laplace":
            errors = self.rng.exponential(1 / TAU, ROWS) - self.rng.exponential(1 / (1 - TAU), ROWS)
        if self.errors == "spline":
            height = integrate.cumulative_trapezoid(
                np.interp(GRID, KNOTS, coords[6:9]), GRID, initial=0
            )
            cdf = integrate.cumulative_trapezoid(np.exp(height - height.max()), GRID, initial=0)
            errors = np.sinh(np.interp(self.rng.random(ROWS), cdf / cdf[-1], GRID))
        return coords[:3] @ self.x + self.scale(coords) * errors

    def statistics(self, coords, y):
        errors = (y - coords[:3] @ self.x) / self.scale(coords)
        return [*coords, *np.abs(coords[:6]), np.abs(errors).mean(), errors.mean()]

    def move(self):
        curvature = np.full(
            len(self.prior.mean),
            120.0 if self.errors in ("joint normal", "spline") or self.linear else 25.0,
        )
        curvature[6:] = 2.0
        kind = moves.LaplaceMove if self.errors == "laplace" else moves.LocationScaleMove
        move = kind(
            self.t,
            self.prior,
            np.diag(curvature),
            [self.rng],
            sweeps=2,
            joint=self.errors != "normal",
        )
        move.size = 0.6
        if self.kind == "horseshoe":  # any stand-in is valid, and this one is poor
            move.stand_in = surrogate.Quadratic(
                np.ones(len(curvature)), np.diag(curvature / 30) + 0.5
            )
        return move


def smallest_p_value(world, move):
    forward, alternated, accepted = [], [], []
    for _ in range(RUNS):
        coords = world.parameters()
        forward.append(world.statistics(coords, world.responses(coords)))
        state = emcee.State(world.parameters())
        for _ in range(TURNS):
            world.t.y[0] = world.responses(state.coords[0])
            # A copy, since the move remembers the likelihood of its own states.
            state, _ = move.propose(None, emcee.State(state.coords.copy()))
            accepted.append(move.chance)
        alternated.append(world.statistics(state.coords[0], world.t.y[0]))
    pairs = zip(np.transpose(forward), np.transpose(alternated), strict=True)
    return len(forward[0]) * min(stats.ks_2samp(a, b).pvalue for a, b in pairs), np.mean(accepted)


@pytest.fixture(autouse=True)
def lighter_lasso_tails(monkeypatch):
    """The real prior's draws overflow a float; the conditionals have the same form."""
    for module in (latent, target):
        monkeypatch.setattr(module, "LASSO_SHAPE", 2.0)
        monkeypatch.setattr(module, "LASSO_RATE", 1.5)


@pytest.mark.parametrize("path", PATHS)
def test_the_move_keeps_the_joint_distribution(path):
    world = World(*PATHS[path])
    p_value, acceptance = smallest_p_value(world, world.move())
    assert p_value > 0.001
    assert acceptance > 0.5  # a move that stays put would pass


@functools.cache
def callable_from_python(routine):
    return numba.njit(routine.py_func)


def uncompiled(monkeypatch, wrapper):
    """Run the sweeps' outer loops in Python, so that the Hamiltonian step can be tampered with."""
    for name in ("normal_equations", "draw_location", "draw_variances"):
        monkeypatch.setattr(sweep, name, callable_from_python(getattr(sweep, name)))
    for name in ("_noise", "_jittered"):
        monkeypatch.setattr(sweep, name, getattr(sweep, name).py_func)
    for name in ("sweep", "laplace_sweep"):
        monkeypatch.setattr(moves, name, getattr(sweep, name).py_func)
    step = callable_from_python(hamiltonian.hamiltonian)
    monkeypatch.setattr(sweep, "hamiltonian", functools.partial(wrapper, step))


@pytest.mark.parametrize("path", ["log normal cauchy", "linear spline horseshoe", "laplace lasso"])
@pytest.mark.parametrize("fault", ["scale columns halved", "prior too wide", "momentum too large"])
def test_a_wrong_move_fails(path, fault, monkeypatch):
    world = World(*PATHS[path])
    move = world.move()
    if fault == "scale columns halved":
        move.likelihood = world.t._replace(z=world.t.z * 0.5)
    elif fault == "prior too wide":
        move.prior = world.prior._replace(width=2 * world.prior.width)
    else:
        uncompiled(monkeypatch, lambda step, *a: step(*a[:4], 2 * a[4], *a[5:]))
    assert smallest_p_value(world, move)[0] < 0.001


def test_a_stand_in_that_is_not_corrected_for_fails(monkeypatch):
    world, right = World(*PATHS["log normal horseshoe"]), surrogate.propose
    monkeypatch.setattr(surrogate, "propose", lambda *a: right(*a) - np.inf)
    assert smallest_p_value(world, world.move())[0] < 0.001


@pytest.mark.parametrize("path", PATHS)
def test_the_move_keeps_log_prob_in_step(path):
    world = World(*PATHS[path])
    coords = world.parameters()
    world.t.y[0] = world.responses(coords)
    state, _ = world.move().propose(None, emcee.State(coords))
    np.testing.assert_allclose(state.log_prob, log_posterior(world.t, world.prior, state.coords))


@pytest.mark.parametrize("linear", [False, True])
def test_the_log_posterior_equals_scipys(linear):
    world = World(linear, "normal", "horseshoe")
    points = np.array([world.parameters() for _ in range(5)])
    world.t.y[0] = world.responses(points[0])

    def density(c):
        local, overall = np.exp(c[6:10] / 2), np.exp(c[10:] / 2)
        parts = [
            stats.norm.logpdf(world.t.y[0], c[:3] @ world.x, world.scale(c)),
            stats.norm.logpdf(c[:6], world.prior.mean, [1, *local[:2], 1 / 3, *local[2:]]),
            stats.halfcauchy.logpdf(local, scale=np.repeat(overall, 2)) + np.log(local),
            stats.halfcauchy.logpdf(overall, scale=world.prior.width) + np.log(overall),
        ]
        return np.concatenate(parts).sum()

    assert np.ptp(log_posterior(world.t, world.prior, points) - [density(c) for c in points]) < 1e-8


@pytest.mark.parametrize("path", ["log normal cauchy", "linear spline cauchy", "laplace weak"])
def test_the_gradient_equals_finite_differences(path):
    world = World(*PATHS[path])
    coef = world.parameters()[: len(world.prior.mean)]
    world.t.y[0] = world.responses(coef)
    t, work = world.t._replace(floor=0.1), target.Rows.of(world.t)
    slopes = [
        (evaluate(t, coef + h, 0, work)[1] - evaluate(t, coef - h, 0, work)[1]) / 2e-6
        for h in 1e-6 * np.eye(len(coef))
    ]
    np.testing.assert_allclose(evaluate(t, coef, 0, work).gradient, slopes, rtol=1e-5, atol=1e-5)
