"""Sufficient statistics of the draws, so that the draws-by-rows matrix never has to exist.

Let U be an orthonormal basis of the weighted design, Qhat the posterior mean of the quantiles and
E = Q - Qhat. Every action and every loss follows from U'Qhat, the residual r of Qhat, and for each
draw U'E, r'E and E'E.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._expansion import Expansion
from .._numeric import Array, row_blocks, standardiser, triangle
from .._runtime import Runtime

_PIECES = 32  # fixed, so that sums do not depend on the number of threads
_STRAIGHT = 1e-4  # a curvature under this share of the posterior's own spread counts as none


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


def _sum_rows(
    x: Array, basis: Basis, q: Expansion, runtime: Runtime
) -> tuple[list[Array], Array, Array]:
    """Make the pass over the rows. Return its sums, Qhat, and each level's offset.

    Let A_k be part k less its mean over the draws, and g = mean(sum_k mix_k A_k). Each row has the
    features F = [U, the parts' means, extra, g, Qhat - offset]. The sums are A_k W F, the diagonal
    of A_k W A_l', and F' W F.
    """
    (levels, count, draws), n = q.mix.shape, len(x)
    share, fitted = np.full(draws, 1 / draws), np.empty((levels, n))
    typical = np.hstack([q.mix.mean(axis=2), q.shift.mean(axis=1)])
    first_row = q.quantiles(slice(0, 1)).mean(axis=(1, 2))
    offsets = np.zeros(levels) if basis.intercept is None else first_row
    width = len(basis.columns) + typical.shape[1] + 2 * levels
    blocks = list(row_blocks(n, draws, max(1 << 17, 2 * draws * width)))
    size = -(-len(blocks) // _PIECES)

    def zeros() -> list[Array]:
        return [
            np.zeros((count, draws, width)),
            np.zeros((count, count, draws)),
            np.zeros((width, width)),
        ]

    def piece(first: int) -> list[Array]:
        products, squares, inner = zeros()
        for rows in blocks[first : first + size]:
            if runtime.stopped.is_set():
                break
            (parts, extra), w = q.read(rows), basis.weights[rows]
            known, g = np.column_stack([*(share @ part for part in parts), extra]), 0.0
            for k, part in enumerate(parts):
                part -= known[:, k]
                g = g + q.mix[:, k] @ part / draws
            fitted[:, rows] = typical @ known.T + g
            features = np.hstack(
                [basis.rows(x, rows), known, np.transpose(g), fitted[:, rows].T - offsets]
            )
            weighted = features * w[:, None]
            inner += features.T @ weighted
            for k, part in enumerate(parts):
                products[k] += part @ weighted
                squares[k, k] += (part * part) @ w
                for other in range(k):  # the lower triangle stands for both
                    squares[k, other] += 2 * ((part * parts[other]) @ w)
        return [products, squares, inner]

    sums, starts = zeros(), range(0, len(blocks), size)
    with runtime.bar("projecting", len(starts)) as bar:
        for found in runtime.map(piece, starts):
            sums = [total + part for total, part in zip(sums, found, strict=True)]
            bar.update()
    return sums, fitted, offsets


def accumulate(x: Array, basis: Basis, q: Expansion, runtime: Runtime) -> list[Moments]:
    """Return the statistics of all the levels of `q`."""
    (products, squares, inner), fitted, offsets = _sum_rows(x, basis, q, runtime)
    levels, rank, found = len(fitted), len(basis.columns), []
    means, rss = inner[-levels:, :rank], np.zeros(levels)
    for rows in row_blocks(*x.shape):
        residual = fitted[:, rows] - offsets[:, None] - means @ basis.rows(x, rows).T
        rss += residual**2 @ basis.weights[rows]
    for k, mix in enumerate(q.mix):
        # E = sum_k mix_k A_k + rest @ F'
        varying, rest = np.hstack([mix.T, q.shift[k]]), np.zeros(products.shape[1:])
        rest[:, rank : -2 * levels] = np.where(
            np.ptp(varying, axis=0) > 0, varying - varying.mean(axis=0), 0
        )
        rest[:, k - 2 * levels] = -1.0
        direct = np.einsum("km,kmf->mf", mix, products)
        against = direct + rest @ inner
        total = np.einsum("km,lm,klm->m", mix, mix, squares) + ((direct + against) * rest).sum(
            axis=1
        )
        deviations = against[:, :rank].copy()
        cross = against[:, k - levels] - deviations @ means[k]
        rounding = 1e-18 * (means[k] @ means[k]) + 1e-28 * (fitted[k] ** 2 @ basis.weights)
        if rss[k] <= max(rounding, _STRAIGHT * total.mean()):
            rss[k], cross = 0.0, np.zeros_like(cross)
        found.append(
            Moments(
                fitted[k],
                float(offsets[k]),
                means[k].copy(),
                float(rss[k]),
                deviations,
                cross,
                total,
            )
        )
    return found
