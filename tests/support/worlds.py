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
# Each factor's groups, whether it acts on the scale, and whether it is fixed.
FACTORS = {
    "random": [(CLASS, False, False)],
    "two fixed": [(CLASS, False, True), (YEAR, False, True)],
    "nested": [(CLASS // 2, False, False), (CLASS, False, False)],
    "random and scale": [(CLASS, False, False), (YEAR, True, False)],
}


class GroupedWorld(World):
    def __init__(self, factors, linear, errors, prior):
        super().__init__(linear, errors, prior)
        self.blocks, self.columns = [], self.x.copy()
        for codes, on_scale, fixed in FACTORS[factors]:
            share = np.bincount(codes) / ROWS
            slopes = self.rng.normal(0, 0.5, (len(share), 3)) * (not on_scale)
            slopes -= share @ slopes
            width, pin = (0.1, 0.0) if on_scale else (0.5, 40.0)
            prior = share, pin, 9.0, np.ones(len(share))
            self.blocks.append(Block(codes[None], on_scale, fixed, width, slopes, *prior))
            self.columns -= slopes[codes].T
        self.t = self.t._replace(x=self.columns[None])

    def parameters(self):
        plain, rng, levels = super().parameters(), self.rng, []
        for block in self.blocks:
            while True:
                sd = block.width * (1 if block.fixed else abs(rng.standard_cauchy()))
                mean = 0.0 if block.fixed else rng.normal(0, 1 / 3)
                u = rng.normal(mean, sd, len(block.share))
                if rng.random() < np.exp(-block.pin * (block.share @ u) ** 2 / 2):
                    break
            levels.append(Level(u + block.slopes @ plain[:3], mean, sd**2))
        return np.append(plain, group_target.pack(levels))

    def effects(self, coords, on_scale):
        pairs = zip(self.blocks, group_target.unpack(self.blocks, coords), strict=True)
        return sum(
            (level.held - block.slopes @ coords[:3])[block.codes[0]]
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
        pairs = zip(self.blocks, group_target.unpack(self.blocks, coords), strict=True)
        pinned = sum(block.pin * (block.share @ level.held) ** 2 for block, level in pairs)
        return [*np.round(super().statistics(coords, y), 12), *sizes, pinned]

    def move(self):
        plain, joint = super().move(), self.errors != "normal"
        metric = plain._pace.metric
        move = group_move.GroupedMove(self.t, self.prior, metric, [self.rng], 1, joint, self.blocks)
        move.size = plain.size
        return move


P = 5  # an intercept and four shrunk columns, of which the first three are twins
GROUPS = np.arange(ROWS) // 4, np.arange(ROWS) % 2


class WideWorld(World):
    def __init__(self, heavy, grouped=False):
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
        return [*coords, *np.abs(coords[: 2 * P]), *sizes, np.abs(errors).mean(), errors.mean()]

    def move(self, stride=1):
        move = wide.WideMove(self.target, [self.rng], 3, self.blocks, stride)
        move.chance = 1.0
        return move
