"""The tiny models of geweke.py with group effects, and for the wide sampler."""

import numpy as np
from scipy import stats

from bqrss._sampler.grouped import levels as group_target
from bqrss._sampler.grouped import move as group_move
from bqrss._sampler.grouped.levels import Block, Level
from bqrss._sampler.wide import move as wide
from bqrss._sampler.wide import prior as horseshoe
from bqrss._sampler.wide.scale import ScaleColumns
from bqrss._sampler.wide.sweep import Target
from bqrss._sampler.wide.tails import DEGREES
from bqrss._shared.runtime import Runtime
from support.geweke import ROWS, World

CLASS, YEAR = np.arange(ROWS) // 4, np.arange(ROWS) % 2
COLUMNS = np.vstack([np.ones(ROWS), np.random.default_rng(2).normal(0.5, 1, (2, ROWS))])
# Each factor's groups, whether it acts on the scale, whether it is fixed, and its q.
FACTORS = {
    "random": [(CLASS, False, False, 1)],
    "two fixed": [(CLASS, False, True, 1), (YEAR, False, True, 1)],
    "nested": [(CLASS // 2, False, False, 1), (CLASS, False, False, 1)],
    "random and scale": [(CLASS, False, False, 1), (YEAR, True, False, 1)],
    "nested slopes": [(CLASS // 2, False, False, 2), (CLASS, False, False, 3)],
    "slopes": [(CLASS, False, False, 2)],
}


def block_of(codes, on_scale, fixed, q, slopes, pin):
    """Return a factor whose effects may all be correlated."""
    share, pairs = np.bincount(codes) / ROWS, np.argwhere(np.triu(np.ones((q, q)), 1))
    if pin:
        slopes[::q] -= share @ slopes[::q]
    width, prior = 0.1 if on_scale else 0.5, (share, pin, 9.0, np.ones(len(share)))
    z = COLUMNS[None, :q].copy()
    return Block(
        codes[None], z, np.ascontiguousarray(pairs), on_scale, fixed, width, slopes, *prior
    )


def dense_z(block):
    """Return Z with all its zeros."""
    dummies = np.eye(len(block.share))[block.codes[0]]
    return (dummies[:, :, None] * block.z[0].T[:, None]).reshape(ROWS, -1)


def level_from_prior(block, xi, rng):
    q = block.per_group
    while True:
        sds = block.width * (np.ones(1) if block.fixed else abs(rng.standard_cauchy(q)))
        axes = stats.special_ortho_group.rvs(q, random_state=rng) if q > 1 else np.eye(1)
        mean = 0.0 if block.fixed else rng.normal(0, 1 / 3)
        u = rng.normal(0, sds, (len(block.share), q)) @ axes.T
        u[:, 0] += mean
        if not block.pin or rng.random() < np.exp(-block.pin * (block.share @ u[:, 0]) ** 2 / 2):
            return Level(u.ravel() + block.slopes @ xi, mean, sds**2, axes)


def of_levels(blocks, coords):
    """Return the other coordinates, and statistics of the levels that ignore an axis' sign."""
    levels, found = group_target.unpack(blocks, coords), []
    for level in levels:
        covariance = (level.axes * level.variance) @ level.axes.T
        found += [level.mean, *covariance[np.triu_indices(len(covariance))], *level.held]
    return [*coords[: len(coords) - len(group_target.pack(levels))], *found]


class GroupedWorld(World):
    def __init__(self, factors, linear, errors, prior):
        super().__init__(linear, errors, prior)
        self.blocks, self.columns = [], self.x.copy()
        for codes, on_scale, fixed, q in FACTORS[factors]:
            slopes = self.rng.normal(0, 0.5, (q * (codes.max() + 1), 3)) * (not on_scale)
            self.blocks.append(block_of(codes, on_scale, fixed, q, slopes, 40.0 * (not on_scale)))
            self.columns -= (dense_z(self.blocks[-1]) @ slopes).T
        self.t = self.t._replace(x=self.columns[None])

    def parameters(self):
        plain = super().parameters()
        levels = [level_from_prior(block, plain[:3], self.rng) for block in self.blocks]
        return np.append(plain, group_target.pack(levels))

    def effects(self, coords, on_scale):
        pairs = zip(self.blocks, group_target.unpack(self.blocks, coords), strict=True)
        return sum(
            dense_z(block) @ (level.held - block.slopes @ coords[:3])
            for block, level in pairs
            if block.on_scale == on_scale
        )

    def location(self, coords):
        return super().location(coords) + self.effects(coords, False)

    def scale(self, coords):
        return super().scale(coords) * np.exp(np.clip(self.effects(coords, True), -30, 30))

    def statistics(self, coords, y):
        sizes = (
            np.abs(self.effects(coords, False)).mean(),
            np.abs(self.effects(coords, True)).mean(),
        )
        pinned, standard = 0.0, []
        for block, level in zip(self.blocks, group_target.unpack(self.blocks, coords), strict=True):
            pinned += block.pin * (block.share @ level.held[:: block.per_group]) ** 2
            deviations = level.deviations(block, coords[:3])
            standard.append((deviations @ level.precision * deviations).sum())
        plain = [*of_levels(self.blocks, coords), *super().statistics(coords, y)[len(coords) :]]
        return [*np.round(plain, 12), *sizes, pinned, *standard]

    def move(self):
        plain, joint = super().move(), self.errors != "normal"
        metric = plain._pace.metric
        move = group_move.GroupedMove(self.t, self.prior, metric, [self.rng], 1, joint, self.blocks)
        move.size = plain.size
        return move


P = 5  # an intercept and four shrunk columns, of which the first three are twins
GROUPS = np.arange(ROWS) // 4, np.arange(ROWS) % 2


class WideWorld(World):
    def __init__(self, heavy, grouped=False, q=1):
        self.rng = rng = np.random.default_rng(1)
        self.x = np.vstack([np.ones(ROWS), rng.normal(0, 0.5, (P - 1, ROWS))])
        self.x[2:4] = [[0.8], [-0.8]] * self.x[1] + 0.5 * self.x[2:4]
        self.heavy, w, shrunk = heavy, np.ones(ROWS), np.arange(P) > 0
        twins = horseshoe.twins_of(self.x * shrunk[:, None], w, Runtime())
        self.priors = [
            horseshoe.Horseshoe(*horseshoe.grid(*sizes, 4, 0.2), shrunk, ~shrunk * held, 3, twins)
            for sizes, held in (((0.4, 3.0), 1.0), ((0.15, 0.8), 9.0))
        ]
        self.blocks, columns = [], self.x
        for codes, on_scale in zip(GROUPS[: 2 * grouped], (False, True), strict=False):
            own = 1 if on_scale else q
            slopes = rng.normal(0, 0.5, (own * (codes.max() + 1), P)) * (not on_scale)
            self.blocks.append(block_of(codes, on_scale, False, own, slopes, 0.0))
            if not on_scale:
                columns = np.hstack([self.x - (dense_z(self.blocks[-1]) @ slopes).T, slopes.T])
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
        degrees = np.exp(self.rng.uniform(*np.log(DEGREES)))
        levels = [level_from_prior(block, xi, self.rng) for block in self.blocks]
        packed = group_target.pack(levels) if levels else []
        return np.concatenate([xi, gamma, [degrees, first, second], packed])

    def effects(self, coords, which):
        if not self.blocks:
            return 0.0
        level, block = group_target.unpack(self.blocks, coords)[which], self.blocks[which]
        return dense_z(block) @ (level.held - block.slopes @ coords[:P])

    def location(self, coords):
        return coords[:P] @ self.x + self.effects(coords, 0)

    def scale(self, coords):
        return np.exp(np.clip(coords[P : 2 * P] @ self.x + self.effects(coords, 1), -30, 30))

    def error_distribution(self, coords):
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
        own = of_levels(self.blocks, coords) if self.blocks else coords
        return [*own, *np.abs(coords[: 2 * P]), *sizes, np.abs(errors).mean(), errors.mean()]

    def move(self, stride=1):
        move = wide.WideMove(self.target, [self.rng], 3, self.blocks, stride)
        move.chance = 1.0
        return move
