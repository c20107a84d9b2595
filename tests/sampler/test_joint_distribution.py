"""Every path of the sampler, under the test of geweke.py."""

import functools

import emcee
import numpy as np
import pytest
from scipy import stats

from bqrss._sampler.dense import hamiltonian, sweep
from bqrss._sampler.dense import move as moves
from bqrss._sampler.density import target
from bqrss._sampler.density.likelihood import evaluate
from bqrss._sampler.laplace import move as laplace
from bqrss._sampler.mode import Mode
from bqrss._sampler.start import log_posterior
from support.geweke import World

PATHS = {
    f"{link} {errors} {prior}": (link == "linear", errors, prior)
    for link in ("log", "linear")
    for errors in ("normal", "joint normal", "spline")
    for prior in ("cauchy", "horseshoe")
} | {"laplace lasso": (False, "laplace", "lasso"), "laplace weak": (False, "laplace", "weak")}


@pytest.fixture(autouse=True)
def lighter_lasso_tails(monkeypatch):
    """The real prior's draws overflow a float; the conditionals have the same form."""
    for module in (laplace, target):
        monkeypatch.setattr(module, "LASSO_SHAPE", 2.0)
        monkeypatch.setattr(module, "LASSO_RATE", 1.5)


@pytest.mark.slow
@pytest.mark.parametrize("path", PATHS)
def test_the_move_keeps_the_joint_distribution(path):
    world = World(*PATHS[path])
    p_value, acceptance = world.smallest_p_value(world.move())
    assert p_value > 0.001
    assert acceptance > 0.5  # a move that stays put would pass


def uncompiled(monkeypatch, wrapper):
    """Run the sweeps' outer loops in Python, so that the Hamiltonian step can be tampered with."""
    monkeypatch.setattr(moves, "sweep", sweep.sweep.py_func)
    monkeypatch.setattr(sweep, "hamiltonian", functools.partial(wrapper, hamiltonian.hamiltonian))


@pytest.mark.slow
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
    assert world.smallest_p_value(move, runs=900 + 900 * ("laplace" in path))[0] < 0.001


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
    t, work = world.t._replace(floor=0.1), target.Workspace.of(world.t)
    slopes = [
        (evaluate(t, coef + h, 0, work)[1] - evaluate(t, coef - h, 0, work)[1]) / 2e-6
        for h in 1e-6 * np.eye(len(coef))
    ]
    np.testing.assert_allclose(evaluate(t, coef, 0, work).gradient, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("path", ["log normal cauchy", "linear spline cauchy"])
def test_the_rows_scores_sum_to_the_kernels_gradient(path):
    world = World(*PATHS[path])
    coef = world.parameters()[: len(world.prior.mean)]
    world.t.y[0] = world.responses(coef)
    by_location, by_scale = Mode(world.t, coef, 0.0).scores()
    gradient = evaluate(world.t, coef, 0, target.Workspace.of(world.t)).gradient
    np.testing.assert_allclose([*world.x @ by_location[0], *world.z @ by_scale[0]], gradient[:6])
