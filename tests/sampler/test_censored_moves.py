"""Geweke's test of each sampler on censored rows, and their likelihood against SciPy's."""

import emcee
import numpy as np
import pytest
from scipy import integrate, stats

from bqrss._design.response.bounds import Bounds
from bqrss._sampler.density import target
from bqrss._sampler.density.likelihood import evaluate
from bqrss._sampler.wide import move as wide
from support.geweke import GRID, KNOTS, PLAINLY_WRONG, ROWS, World, compared
from support.worlds import GroupedWorld, P, WideWorld

pytestmark = pytest.mark.slow
KIND = np.arange(ROWS) % 4


def ends_of(y):
    """Censor a quarter of the rows on the right, on the left and in brackets, and see the rest."""
    right, left, bracket = (KIND == 0) & (y > -0.2), (KIND == 1) & (y < 0.3), KIND == 2
    lower = np.select([right, left, bracket], [-0.2, -np.inf, np.floor(y)], y)
    return lower, np.select([right, left, bracket], [np.inf, 0.3, np.floor(y) + 1], y)


class Censored:
    """A world whose sampler is told the ends alone. With `blind`, it takes limits for values."""

    blind = False

    def censored(self):
        self.t = self.t._replace(bounds=target.Hidden(*np.zeros((3, 1, ROWS))))
        return self

    def observe(self, coords):
        ends = Bounds(*ends_of(self.responses(coords)))
        self.t.y[0], hidden = ends.marks, self.t.bounds
        hidden.seen[0] = ends.seen | self.blind
        hidden.lower[0], hidden.upper[0] = ends.lower - ends.marks, ends.upper - ends.marks

    def statistics(self, coords, y):
        """Return those of the marks, which the sampler's own rows already are."""
        own = np.shares_memory(y, self.t.y)
        return super().statistics(coords, y if own else Bounds(*ends_of(y)).marks)


class Dense(Censored, World):
    pass


class Grouped(Censored, GroupedWorld):
    pass


@pytest.mark.parametrize("path", [(False, "joint normal", "cauchy"), (True, "spline", "horseshoe")])
def test_the_dense_move_keeps_the_joint_distribution(path):
    world = Dense(*path).censored()
    smallest, acceptance = world.smallest_p_value(world.move())
    assert smallest > 0.001 and acceptance > 0.5


def test_a_move_that_takes_limits_for_values_fails():
    world = Dense(False, "joint normal", "cauchy").censored()
    world.blind = True
    assert world.smallest_p_value(world.move())[0] < 0.001


def test_the_grouped_move_keeps_it():
    world = Grouped("random and scale", True, "spline", "horseshoe").censored()
    smallest, acceptance = world.smallest_p_value(world.move(), 500, 3)
    assert smallest > 0.001 and acceptance > 0.4


@pytest.mark.parametrize("wrong", [False, True])
def test_the_wide_move_keeps_it_and_one_with_narrow_responses_does_not(wrong, monkeypatch):
    world, found = WideWorld(heavy=True, grouped=True), ([], [])
    if wrong:
        right = wide._normal_between
        monkeypatch.setattr(
            wide, "_normal_between", lambda ends, rng: right(ends.over(0.3), rng) * 0.3
        )
    for run in range(1000):
        if run in (250, 500) and compared(*found) < PLAINLY_WRONG:
            break
        coords = world.parameters()
        found[0].append(world.statistics(coords, world.responses(coords)))
        coords = world.parameters()
        for _ in range(2):
            y = world.responses(coords)
            ends = Bounds(*ends_of(y))
            hidden, cut = ~ends.seen, 2 * P + 3
            world.target.y[:] = ends.marks
            move = wide.WideMove(world.target, [world.rng], 4, world.blocks, bounds=ends)
            state = emcee.State(np.insert(coords, cut, y[hidden]))
            latent = slice(cut, cut + hidden.sum())
            moved = move.propose(None, state)[0].coords[0]
            y[hidden], coords = moved[latent], np.delete(moved, latent)
        found[1].append(world.statistics(coords, y))
    assert (compared(*found) < 0.001) == wrong


@pytest.mark.parametrize("errors", ["joint normal", "spline"])
def test_the_likelihood_and_its_gradient(errors):
    world = Dense(False, errors, "weak").censored()
    coef = world.prior.mean + np.random.default_rng(0).normal(0, 0.4, len(world.prior.mean))
    world.observe(coef)
    t, work = world.t, target.Workspace.of(world.t)
    lower, upper = (
        (t.y[0] + end[0] - world.location(coef)) / world.scale(coef) for end in t.bounds[1:]
    )
    pdf, cdf = stats.norm.pdf, stats.norm.cdf
    if errors == "spline":
        heights = np.exp(
            integrate.cumulative_trapezoid(np.interp(GRID, KNOTS, coef[6:]), GRID, initial=0)
        )
        masses = integrate.cumulative_trapezoid(heights, GRID, initial=0)

        def pdf(e):
            return np.interp(np.arcsinh(e), GRID, heights) / masses[-1] / np.hypot(1, e)

        def cdf(e):
            return np.interp(np.arcsinh(e), GRID, masses) / masses[-1]

    chances = np.where(lower == upper, pdf(lower) / world.scale(coef), cdf(upper) - cdf(lower))
    point = evaluate(t, coef, 0, work)
    assert point.log_likelihood == pytest.approx(
        np.log(chances).sum(), abs=0.05 if errors == "spline" else 1e-9
    )
    t = t._replace(floor=0.1)
    slopes = [
        (evaluate(t, coef + h, 0, work)[1] - evaluate(t, coef - h, 0, work)[1]) / 2e-6
        for h in 1e-6 * np.eye(len(coef))
    ]
    np.testing.assert_allclose(evaluate(t, coef, 0, work).gradient, slopes, atol=1e-4)
