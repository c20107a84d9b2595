"""Sufficient statistics of the draws, so that the draws-by-rows matrix never has to exist.

Let U be an orthonormal basis of the weighted design, Qhat the posterior mean of the quantiles and
E = Q - Qhat. Every action and every loss follows from U'Qhat, the residual r of Qhat, and for each
draw U'E, r'E and E'E.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._numeric import Array, row_blocks, standardiser, triangle
from .._runtime import Runtime

_PIECES = 32  # fixed, so that sums do not depend on the number of threads


@dataclass(frozen=True)
class Basis:
    """U = sqrt(weights) * (x - centre) / spread @ transform, and the columns' coordinates in it."""

    weights: Array
    intercept: int | None
    centre: Array
    spread: Array
    transform: Array
    columns: Array

    @classmethod
    def of(cls, x: Array, weights: Array, intercept: int | None) -> Basis:
        """Return the basis of a design, which may have more columns than rows."""
        centre, spread = standardiser(x, weights, intercept)
        _, values, vectors = np.linalg.svd(
            triangle(x, weights, centre, spread), full_matrices=False
        )
        rank = int((values > 1e-11 * values[0]).sum())
        values, vectors = values[:rank], vectors[:rank]
        return cls(
            weights, intercept, centre, spread, vectors.T / values, values[:, None] * vectors
        )

    def rows(self, x: Array, rows: slice) -> Array:
        """Return these rows of U, before their weighting."""
        return (x[rows] - self.centre) / self.spread @ self.transform

    @property
    def full_rank(self) -> bool:
        """Whether the full action is unique."""
        return self.columns.shape[0] == self.columns.shape[1]


@dataclass(frozen=True)
class Moments:
    """The statistics of one level.

    Attributes
    ----------
    fitted : array
        Qhat for each row.
    offset : float
        What was taken from Qhat, to keep digits, before the statistics below.
    mean, rss : array, float
        U'Qhat and r'r.
    deviations, cross, squares : array
        U'E, r'E and E'E, for each draw.
    """

    fitted: Array
    offset: float
    mean: Array
    rss: float
    deviations: Array
    cross: Array
    squares: Array


def accumulate(
    x: Array,
    basis: Basis,
    read: Callable[[Any], Iterator[Array]],
    shape: tuple[int, int],
    runtime: Runtime,
) -> list[Moments]:
    """Return the statistics of all levels from one pass over the rows.

    `read(rows)` yields a (draw, row) array for each level, and `shape` is (levels, draws).
    """
    (levels, draws), n, rank = shape, len(x), len(basis.columns)
    share, fitted = np.full(draws, 1 / draws), np.empty((levels, n))
    offsets = np.array([share @ q[:, 0] for q in read(slice(0, 1))]) * (basis.intercept is not None)
    blocks = list(row_blocks(n, draws, max(1 << 17, 2 * draws * rank)))
    size = -(-len(blocks) // _PIECES)

    def piece(first: int) -> tuple[Array, Array]:
        products, squares = np.zeros((levels, draws, rank + 1)), np.zeros((levels, draws))
        for rows in blocks[first : first + size]:
            if runtime.stopped.is_set():
                break
            w = basis.weights[rows]
            against = np.column_stack([basis.rows(x, rows) * w[:, None], w])
            for k, q in enumerate(read(rows)):
                fitted[k, rows] = share @ q
                q -= fitted[k, rows]
                against[:, -1] = w * (fitted[k, rows] - offsets[k])
                products[k] += q @ against
                q *= q
                squares[k] += q @ w
        return products, squares

    products, squares = np.zeros((levels, draws, rank + 1)), np.zeros((levels, draws))
    starts = range(0, len(blocks), size)
    with runtime.bar("projecting", len(starts)) as bar:
        for part in runtime.map(piece, starts):
            products += part[0]
            squares += part[1]
            bar.update()
    centred, blocks = fitted - offsets[:, None], list(row_blocks(*x.shape))
    means = sum((centred[:, b] * basis.weights[b]) @ basis.rows(x, b) for b in blocks) + np.zeros(
        (levels, rank)
    )
    rss = sum(
        (centred[:, b] - means @ basis.rows(x, b).T) ** 2 @ basis.weights[b] for b in blocks
    ) + np.zeros(levels)
    found = []
    for k in range(levels):
        deviations, cross = products[k, :, :-1], products[k, :, -1] - products[k, :, :-1] @ means[k]
        if rss[k] <= 1e-18 * (means[k] @ means[k]) + 1e-28 * (fitted[k] ** 2 @ basis.weights):
            rss[k], cross = 0.0, np.zeros(draws)  # linear up to rounding
        found.append(
            Moments(
                fitted[k], float(offsets[k]), means[k], float(rss[k]), deviations, cross, squares[k]
            )
        )
    return found
