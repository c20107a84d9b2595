"""The emcee move for many columns: the errors' tails, the scale, the location and any effects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import emcee
import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..._design.response.bounds import Bounds
from ..._shared.numeric import Array
from ..density.blocked import pad
from ..density.target import Likelihood
from ..grouped.covariance import restore_means
from ..grouped.levels import Block, Level, by_row, pack, unpack
from ..grouped.steps import EffectSteps, Grouped
from .prior import log_density
from .sweep import Errors, LessEffects, Target, WidePoint, sweep

_OFFERED = 25  # of the columns that are in; more would cost more than the rest of a sweep
_BATCH_CELLS = 1_000_000  # rows times columns, times the draws in a batch


def _normal_between(bounds: Bounds, rng: np.random.Generator) -> Array:
    """Draw standard normals between their ends, through the tail in which no digits are lost."""
    sign = np.where(bounds.lower > -bounds.upper, -1.0, 1.0)
    far, near = np.sort([sign * bounds.lower, sign * bounds.upper], axis=0)
    whole = log_ndtr(near)
    inside = -np.expm1(log_ndtr(far) - whole)
    return sign * ndtri_exp(whole + np.log1p(-inside * rng.random(len(near))))


@dataclass
class WideMove(emcee.moves.Move):
    """Sweep over each walker's blocks. Walkers do not interact, so each is a chain of its own.

    The coordinates are those of `WidePoint`, then the responses of any censored rows, and then any
    levels as `pack` has them. `bounds` has what is known of all rows, if any is censored.
    """

    target: Target
    rngs: list[np.random.Generator]
    sweeps: int
    blocks: list[Block]
    stride: int = 1
    bounds: Bounds | None = None
    batch = 1

    def __post_init__(self) -> None:
        self._sizes = np.cumsum([len(self.target.x), len(self.target.scale.z), 1, 2])
        self._places = list(map(slice, [0, *self._sizes], self._sizes))
        self._hidden = np.flatnonzero(~self.bounds.seen if self.bounds else [])
        self._latent = slice(self._sizes[-1], self._sizes[-1] + len(self._hidden))
        if any(len(block.pairs) for block in self.blocks):  # their prior's rows turn with the axes
            self.target = self.target._replace(x=self.target.x.copy())
        if self.blocks:
            w = self.target.scale.w
            self._w, self._ones = pad(w), pad(np.ones(len(w)))[:, None]
            rows = Likelihood(self._ones, self._ones, self._w, self._w, w.sum(), self.target.floor)
            self._rows, self._effects = rows, EffectSteps(rows, self.blocks)

    @property
    def longest_batch(self) -> int:
        """The most draws in one of emcee's steps: few enough that Ctrl-C is quick."""
        return int(np.clip(_BATCH_CELLS // self.target.x.size, 1, 20))

    def _parts(self, coords: Array) -> tuple[WidePoint, list[Level]]:
        point = WidePoint(*(coords[part] for part in self._places))
        return point, unpack(self.blocks, coords) if self.blocks else []

    def _less_effects(self, coords: Array, levels: list[Level]) -> LessEffects:
        n, responses = len(self.target.y), self.target.y.copy()
        responses[self._hidden] = coords[self._latent]
        if not levels:
            return LessEffects(responses, np.zeros(n), np.empty(0))
        shift, stretch = (
            np.resize(by_row(self.blocks, levels, on_scale=each), n).astype(float)
            for each in (False, True)
        )
        y, weights = [responses - shift], [np.empty(0)]
        for block, level in zip(self.blocks, levels, strict=True):
            if not block.on_scale:
                first, (own, columns, precisions) = sum(map(len, y)), level.prior_rows(block)
                if len(block.pairs):
                    self.target.x[:, first : first + len(own)] = columns.T
                y.append(own)
                weights.append(precisions)
        return LessEffects(np.concatenate(y), stretch, np.concatenate(weights))

    def _draw_effects(
        self, xi: Array, y: Array, levels: list[Level], errors: Errors, rng: np.random.Generator
    ) -> None:
        """Take the steps of any model's effects, with each row's location as the only column."""
        n, held = len(self.target.y), np.flatnonzero(xi)
        sharper = np.log((errors.precisions / self.target.scale.w).clip(1e-12)) / 2
        rows = self._rows._replace(
            x=pad(xi[held] @ self.target.x[held, :n])[:, None],
            y=pad(y[:n]),
            stretch=pad(errors.log_scale - sharper),
        )
        blocks = [b._replace(slopes=b.slopes[:, held] @ xi[held, None]) for b in self.blocks]
        self._effects.update(Grouped(rows, np.array([1.0, 0.0]), blocks, levels), rng)

    def _draw_responses(
        self, coords: Array, xi: Array, y: Array, errors: Errors, rng: np.random.Generator
    ) -> None:
        """Draw the censored responses between their ends. Given its precision, each is normal."""
        assert self.bounds is not None
        rows, held = self._hidden, np.flatnonzero(xi)
        mean = coords[self._latent] - y[rows] + (xi[held] @ self.target.x[held])[rows]
        sharpness = errors.precisions[rows] / self.target.scale.w[rows]
        sd = np.exp(errors.log_scale[rows].clip(max=300)) / np.sqrt(sharpness.clip(1e-12))
        coords[self._latent] = mean + sd * _normal_between(
            self.bounds[rows].less(mean).over(sd), rng
        )

    def _walk(self, coords: Array, path: Array, rng: np.random.Generator) -> None:
        """Update one walker's coordinates in place, and fill each row of `path` with a draw."""
        target, (point, levels) = self.target, self._parts(coords)
        at_once = 2 if levels or self.bounds else self.sweeps  # those move after each pair
        given = self._less_effects(coords, levels)
        for draw in path:
            for left in range(self.sweeps, 0, -at_once):
                errors = sweep(target, given, point, min(left, at_once), self.stride, rng)[0]
                if self.bounds:
                    self._draw_responses(coords, point.xi, given.y, errors, rng)
                    given = self._less_effects(coords, levels)
                if levels:
                    restore_means(self.blocks, levels, point.xi, rng)
                    self._draw_effects(point.xi, given.y, levels, errors, rng)
                    coords[self._latent.stop :] = pack(levels)
                    given = self._less_effects(coords, levels)
            draw[:] = coords

    def _log_posterior(self, coords: Array) -> float:
        target, (point, levels) = self.target, self._parts(coords)
        given = self._less_effects(coords, levels)
        log_likelihood = sweep(target, given, point, 0, self.stride, self.rngs[0])[1]
        pairs = zip(self.blocks, levels, strict=True)
        of_effects = sum(level.log_prior(block, point.xi) for block, level in pairs)
        of_location = log_density(target.of_location, point.xi, int(point.overall[0]))
        of_scale = log_density(target.of_scale, point.gamma, int(point.overall[1]))
        return log_likelihood + of_effects + of_location + of_scale - np.log(point.degrees[0])

    def propose(self, model: Any, state: emcee.State) -> tuple[emcee.State, Array]:
        """Return the state after a batch of draws, which are its blobs."""
        coords = state.coords.copy()
        paths = np.empty((len(coords), self.batch, coords.shape[1]))
        for walker, path, rng in zip(coords, paths, self.rngs, strict=True):
            self._walk(walker, path, rng)
        state = emcee.State(coords, log_prob=self.log_prob(coords), blobs=paths)
        return state, np.ones(len(coords), bool)

    def tune(self, state: emcee.State, accepted: Array) -> None:
        """Offer fewer columns in a sweep if many are in. Only warm-up calls this."""
        held = np.count_nonzero(state.coords[0, : self._sizes[0]])
        self.stride = 1 + int(held) // _OFFERED

    def log_prob(self, coords: Array) -> Array:
        """Return the log posterior density of each walker, up to a constant."""
        return np.array([self._log_posterior(each) for each in coords.copy()])

    def record(self, coords: Array) -> tuple[Array, Array]:
        """Return xi, gamma, nu and each factor's sd, and any group effects."""
        if self.blocks:
            return self._effects.record(coords, self._sizes[2])
        return coords[:, : self._sizes[2]], coords[:, :0]
