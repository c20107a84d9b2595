"""Geweke's test of the move for wide data, as in test_joint_distribution.py."""

import emcee
import numpy as np
import pytest
from scipy import stats

from bqrss._sampler.grouped import levels as group_target
from bqrss._sampler.grouped.levels import Block, Level
from bqrss._sampler.wide import move as wide
from bqrss._sampler.wide import prior as horseshoe
from bqrss._sampler.wide.scale import ScaleColumns
from bqrss._sampler.wide.sweep import Target
from bqrss._sampler.wide.tails import DEGREES
from geweke import ROWS, World

pytestmark = pytest.mark.slow  # the wide sampler has a kernel of its own to compile
P = 5  # an intercept and four shrunk columns, of which the first three are twins
GROUPS = np.arange(ROWS) // 4, np.arange(ROWS) % 2


class WideWorld(World):
    def __init__(self, heavy, grouped=False):
        self.rng = rng = np.random.default_rng(1)
        self.x = np.vstack([np.ones(ROWS), rng.normal(0, 0.5, (P - 1, ROWS))])
        self.x[2:4] = [[0.8], [-0.8]] * self.x[1] + 0.5 * self.x[2:4]
        self.heavy, w, shrunk = heavy, np.ones(ROWS), np.arange(P) > 0
        twins = horseshoe.twins_of(self.x * shrunk[:, None], w)
        self.priors = [
            horseshoe.Horseshoe(*horseshoe.grid(*sizes, 4, 0.2), shrunk, ~shrunk * held, 3, twins)
            for sizes, held in (((0.4, 3.0), 1.0), ((0.15, 0.8), 9.0))
        ]
        self.blocks, columns = [], self.x
        for codes, on_scale in zip(GROUPS[: 2 * grouped], (False, True), strict=False):
            share = np.bincount(codes) / ROWS
            slopes = rng.normal(0, 0.5, (len(share), P)) * (not on_scale)
            rest = share, 0.0, 9.0, np.ones(len(share))
            self.blocks.append(
                Block(codes[None], on_scale, False, 0.1 if on_scale else 0.5, slopes, *rest)
            )
            if not on_scale:
                columns = np.hstack([self.x - slopes[codes].T, slopes.T])
        scale = ScaleColumns.of(self.x, w)
        self.target = Target(columns, np.zeros(ROWS), scale, 0.0, heavy, *self.priors)
        self.t = type("Rows", (), {"y": self.target.y[None]})

    def coefficients(self, prior):
        while True:
            weights = np.exp(prior.log_prior)
            overall = self.rng.choice(len(weights), p=weights / weights.sum())
            chances = np.exp(prior.log_chances[overall])
            sds = np.sqrt(self.rng.choice([*prior.variances, 0], P, p=chances))
            if np.count_nonzero(sds[1:]) <= prior.most:
                return self.rng.normal(0, [prior.precision[0] ** -0.5, *sds[1:]]), overall

    def parameters(self):
        (xi, first), (gamma, second) = map(self.coefficients, self.priors)
        degrees, levels = np.exp(self.rng.uniform(*np.log(DEGREES))), []
        for block in self.blocks:
            sd, mean = block.width * abs(self.rng.standard_cauchy()), self.rng.normal(0, 1 / 3)
            held = self.rng.normal(mean, sd, len(block.share)) + block.slopes @ xi
            levels.append(Level(held, mean, sd**2))
        packed = group_target.pack(levels) if levels else []
        return np.concatenate([xi, gamma, [degrees, first, second], packed])

    def effects(self, coords, which):
        if not self.blocks:
            return 0.0
        level, block = group_target.unpack(self.blocks, coords)[which], self.blocks[which]
        return (level.held - block.slopes @ coords[:P])[block.codes[0]]

    def location(self, coords):
        return coords[:P] @ self.x + self.effects(coords, 0)

    def scale(self, coords):
        return np.exp(np.clip(coords[P : 2 * P] @ self.x + self.effects(coords, 1), -30, 30))

    def law(self, coords):
        nu = coords[2 * P]
        return stats.t(nu, scale=nu / (nu + 1)) if self.heavy else stats.norm()

    def responses(self, coords):
        nu = coords[2 * P]
        errors = (
            self.rng.standard_t(nu, ROWS) * nu / (nu + 1)
            if self.heavy
            else self.rng.normal(size=ROWS)
        )
        return self.location(coords) + self.scale(coords) * errors

    def statistics(self, coords, y):
        errors = (y - self.location(coords)) / self.scale(coords)
        slopes = np.abs(coords[: 2 * P]).reshape(2, P)[:, 1:]
        sizes = *slopes.sum(axis=1), *np.count_nonzero(slopes, axis=1)
        return [*coords, *np.abs(coords[: 2 * P]), *sizes, np.abs(errors).mean(), errors.mean()]

    def move(self, stride=1):
        move = wide.WideMove(self.target, [self.rng], 3, self.blocks, stride)
        move.chance = 1.0
        return move


PATHS = {"normal": (False,), "Student's": (True,), "Student's with groups": (True, True)}


@pytest.mark.parametrize(("path", "stride"), [*((path, 1) for path in PATHS), ("Student's", 2)])
def test_the_move_keeps_the_joint_distribution(path, stride):
    world = WideWorld(*PATHS[path])
    assert (world.priors[0].twins[1] == 2).any()
    assert world.smallest_p_value(world.move(stride), 1200, 3)[0] > 0.001


@pytest.mark.parametrize("fault", ["location too sparse", "scale too sparse", "rows counted twice"])
def test_a_wrong_move_fails(fault):
    world = WideWorld(heavy=True)
    move, role = world.move(), "of_" + fault.split()[0]
    if fault == "rows counted twice":
        move.target = world.target._replace(scale=ScaleColumns.of(world.x, np.full(ROWS, 2.0)))
    else:
        prior = getattr(world.target, role)
        chances = prior.log_chances - (np.arange(prior.log_chances.shape[1]) < len(prior.variances))
        move.target = world.target._replace(**{role: prior._replace(log_chances=chances)})
    assert world.smallest_p_value(move, 1200, 3)[0] < 0.001


@pytest.mark.parametrize("heavy", [False, True])
def test_columns_come_and_go_and_log_prob_equals_scipys(heavy):
    world = WideWorld(heavy)
    state = emcee.State(world.parameters())
    y = world.target.y[:] = world.responses(state.coords[0])
    move, gaps, held = world.move(), [], []
    for _ in range(60):
        state = move.propose(None, state)[0]
        c = state.coords[0]
        scale = world.scale(c)
        total = (world.law(c).logpdf((y - world.location(c)) / scale) - np.log(scale)).sum()
        for prior, coef, overall in zip(
            world.priors, c[: 2 * P].reshape(2, P), c[-2:], strict=True
        ):
            chances = np.exp(prior.log_chances[int(overall)])
            slab = stats.norm.pdf(coef[1:, None], scale=prior.variances**0.5) @ chances[:-1]
            total += np.log(np.where(coef[1:] == 0, chances[-1], slab)).sum()
            total += prior.log_prior[int(overall)] - prior.precision[0] * coef[0] ** 2 / 2
        gaps.append(state.log_prob[0] - total + np.log(c[2 * P]))
        held.append(c[: 2 * P] != 0)
    assert np.ptp(gaps) < 1e-8
    assert np.ptp(np.array(held, int), axis=0).sum() >= 6


def test_the_grid_is_a_half_cauchy():
    variances, log_chances, _ = horseshoe.grid(0.1, 100.0, 50, 0.0)
    chances = np.exp(log_chances)
    np.testing.assert_allclose(chances.sum(axis=1), 1)
    law = stats.halfcauchy(scale=0.1 / np.tan(np.pi / 2 * chances[60, -1]))
    edges = [*np.sqrt(variances[:-1] / 3), 0.1 * 3 ** (len(variances) - 1), np.inf]
    np.testing.assert_allclose(chances[60, :-1], np.diff(law.cdf(edges)), rtol=1e-6)
