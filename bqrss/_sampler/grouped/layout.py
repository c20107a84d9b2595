"""Which term is integrated out, and where the other parameters stand in a point.

A point has the coefficients, the other factors' effects, and the term's `Entries`. Unlike a walker
of the exact chains, it holds those effects as they are, and its likelihood has the design's own
columns. If the term is random, its m is a part of the intercept.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.linalg import block_diag

from ..._shared.numeric import Array
from ..density.target import Prior
from ..start import Start
from .entries import Entries


class Layout:
    """The term with the most effects, the other factors, and the slices of a point.

    Attributes
    ----------
    place : int
        The term's place among the blocks.
    spans : list of slice
        Where each of the others has its effects. Together they are `effects`.
    """

    def __init__(self, start: Start) -> None:
        self.start, size = start, len(start.coef)
        self.place = int(np.argmax([len(block.slopes) for block in start.blocks]))
        self.others = list(start.blocks)
        self.term = self.others.pop(self.place)
        noise = self.term.weights.sum() / start.likelihood.total  # a typical residual is 1
        self.entries = Entries(self.term, noise)

        ends = list(itertools.accumulate((len(b.slopes) for b in self.others), initial=size))
        self.spans = list(itertools.starmap(slice, itertools.pairwise(ends)))
        self.coef, self.theta = slice(size), slice(size - len(start.likelihood.knots), size)
        self.effects = slice(size, ends[-1])
        self.covariance = slice(ends[-1], ends[-1] + len(self.entries))
        self.size = self.covariance.stop

    @property
    def first_sds(self) -> Array:
        """The sds of the other factors' effects, as the first fit found them."""
        return np.delete([level.variance[0] ** 0.5 for level in self.start.levels], self.place)

    def first(self) -> tuple[Array, Array]:
        """Return the first fit's point, and a guess of the likelihood's curvature there."""
        start, levels = self.start, list(self.start.levels)
        entries = self.entries.of(np.diag(levels.pop(self.place).variance))
        xi, pairs = start.coef[: start.likelihood.x.shape[1]], zip(self.others, levels, strict=True)
        effects = [level.held - block.slopes @ xi for block, level in pairs]
        rows = [np.diag(start.likelihood.total * block.share) for block in self.others]
        curvature = block_diag(start.metric, *rows, self.entries.information(entries))
        return np.concatenate([start.coef, *effects, entries]), curvature

    def effects_precision(self, sds: Array) -> Array:
        """Return the prior precision of the other factors' effects, with each m integrated out."""
        found = np.zeros((self.size, self.size))
        for block, span, sd in zip(self.others, self.spans, sds, strict=True):
            count = len(block.share)
            own = (np.eye(count) - 1 / (count + block.mean_precision * sd**2)) / sd**2
            found[span, span] = own + block.pin * np.outer(block.share, block.share)
        return found

    # In the exact chains the intercept has a normal prior, the pin holds m + share'u near 0, and m
    # is free. So the intercept with m is free, and its sum with share'u has both those variances.

    @property
    def holds_intercept(self) -> bool:
        """Whether the pin acts on the intercept too, in place of its own prior."""
        return bool(self.term.pin and not self.term.fixed)

    @property
    def pin_variance(self) -> float:
        """The prior variance of what is `pinned`."""
        if not self.term.pin:
            return np.inf
        return 1 / self.term.pin + self.holds_intercept / self.start.prior.precision[0]

    def pinned(self, points: Array, mean_effect: Array | float) -> Array:
        """Return what the pin holds near 0, given share'u."""
        return mean_effect + self.holds_intercept * (points[..., 0] - self.start.prior.mean[0])

    def extended(self, prior: Prior, size: int) -> Prior:
        """Return a prior of the coefficients as one of `size` coordinates, flat in the others."""
        further = (0, size - len(prior.mean))
        mean, precision = np.pad(prior.mean, further), np.pad(prior.precision, further)
        if self.holds_intercept:
            precision[0] = self.term.mean_precision
        return prior._replace(mean=mean, precision=precision)
