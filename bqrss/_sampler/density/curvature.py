"""The log likelihood at many points at once, and its curvature from those."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from ..._shared.numeric import Array, row_blocks
from ..._shared.runtime import Runtime
from .blocked import part_of
from .likelihood import evaluate
from .target import SPLINE, Likelihood, Prior, Workspace

_CACHED = 1 << 17  # numbers in a part of the rows, which stays in the cache for all the points


def evaluations(
    lik: Likelihood, points: Array, runtime: Runtime | None = None, first: int = 0
) -> tuple[Array, Array]:
    """Return the log likelihood at each row of `points`, and its gradient by point[first:]."""

    def part(blocks: slice) -> Array:
        own = part_of(lik, blocks)
        if blocks.start:  # the terms that belong to no row are counted with the first part
            own = own._replace(total=0.0, added_score=lik.added_score[:0])
        rows = Workspace.of(lik)
        found = [evaluate(own, point, first, rows) for point in np.ascontiguousarray(points)]
        _, values, gradients = zip(*found, strict=True)
        return np.column_stack([values, np.array(gradients)[:, first:]])

    parts = row_blocks(len(lik.y), lik.x[0].size, _CACHED)
    with np.errstate(invalid="ignore"):
        total = np.sum(list((runtime.map if runtime else map)(part, parts)), axis=0)
    return total[:, 0], total[:, 1:]


def log_likelihoods(lik: Likelihood, points: Array, runtime: Runtime | None = None) -> Array:
    """Return the log likelihood alone at each row of `points`."""
    return evaluations(lik, points, runtime, first=points.shape[1])[0]


def firm(curvature: Array) -> Array:
    """Return a curvature whose diagonal outweighs its rounding, so that it can be factorised."""
    return curvature * (1 + 1e-12 * len(curvature) * np.eye(len(curvature)))


def axes_of(precision: Array) -> Array:
    """Return steps of one sd, as rows A with A'A = precision^-1."""
    return solve_triangular(np.linalg.cholesky(precision), np.eye(len(precision)), lower=True)


def from_falls(falls: Array, axes: Array) -> Array | None:
    """Return a positive curvature, given how the gradient falls along each axis, if finitely."""
    whitened = falls @ axes.T
    if not np.isfinite(whitened).all():
        return None
    values, vectors = np.linalg.eigh((whitened + whitened.T) / 2)
    root = solve_triangular(axes, vectors, lower=True) * np.sqrt(np.abs(values).clip(0.02, 1e4))
    return firm(root @ root.T)


def curvature(lik: Likelihood, prior: Prior, coef: Array, guess: Array, runtime: Runtime) -> Array:
    """Return the likelihood's curvature over about one posterior sd on each side of `coef`."""
    for _ in range(2 if lik.errors == SPLINE else 1):  # a first round finds out how wide that is
        axes = axes_of(guess + np.diag(prior.precision))
        behind, ahead = np.split(evaluations(lik, coef + np.vstack([-axes, axes]), runtime)[1], 2)
        if (found := from_falls((behind - ahead) / 2, axes)) is None:
            break
        guess = found
    return guess
