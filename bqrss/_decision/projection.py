"""The one pass over the rows, which turns draws of the quantiles into their `Moments`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._shared.expansion import Expansion
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .moments import Basis, Moments

_PIECES = 32  # fixed, so that sums do not depend on the number of threads
_NEGLIGIBLE = 1e-4  # a curvature under this share of the posterior's own spread counts as none


class _Sums(NamedTuple):
    """U'Qhat, U'E, Qhat'E and E'E over some of the rows, for each level. Qhat lacks its offset."""

    mean: Array
    deviations: Array
    against_fitted: Array
    squares: Array


@dataclass(frozen=True)
class _Pass:
    """A pass over the rows, which fills in `fitted` as (level, row).

    Let A_k be part k less its mean over the draws, and g = mean(sum_k mix_k A_k). Each row has the
    features F = [U, the parts' means, extra, g, Qhat - offset]. The pass sums A_k W F, the diagonal
    of A_k W A_l', and F' W F.
    """

    x: Array
    basis: Basis
    offsets: Array
    fitted: Array
    runtime: Runtime

    def _block(self, q: Expansion, typical: Array, rows: Any, w: Array) -> list[Array]:
        (levels, count, draws), (parts, extra) = q.mix.shape, q.read(rows)
        share = np.full(draws, 1 / draws)
        known = np.column_stack([*(share @ part for part in parts), extra])
        g = np.zeros((levels, len(w)))
        for k, part in enumerate(parts):
            part -= known[:, k]
            g += q.mix[:, k] @ part / draws
        self.fitted[:, rows] = fitted = typical @ known.T + g
        features = np.hstack([self.basis.rows(self.x, rows), known, g.T, fitted.T - self.offsets])
        root = np.sqrt(w)
        features *= root[:, None]
        products = np.empty((count, draws, features.shape[1]))
        squares = np.zeros((count, count, draws))
        for k, part in enumerate(parts):
            part *= root
            np.matmul(part, features, out=products[k])
            for other in range(k + 1):  # the lower triangle stands for both
                squares[k, other] = (1 + (other < k)) * np.einsum("mi,mi->m", part, parts[other])
        return [products, squares, features.T @ features]

    def sums(self, q: Expansion, weights: Array, rows: Array | None = None) -> _Sums:
        """Return the sums over these rows, or over all."""
        (levels, count, draws), rank = q.mix.shape, len(self.basis.columns)
        typical = np.hstack([q.mix.mean(axis=2), q.shift.mean(axis=1)])
        width, n = rank + typical.shape[1] + 2 * levels, len(self.x if rows is None else rows)
        cuts = (
            row_blocks(n, draws, max(1 << 17, 2 * draws * width)) if count else row_blocks(n, 256)
        )
        blocks = [cut if rows is None else rows[cut] for cut in cuts]
        size = -(-len(blocks) // _PIECES)

        def piece(first: int) -> list[Array]:
            total = self._block(q, typical, blocks[first], weights[blocks[first]])
            for block in blocks[first + 1 : first + size]:
                self.runtime.checkpoint()
                _add(total, self._block(q, typical, block, weights[block]))
            return total

        starts = range(0, len(blocks), size)
        total: list[Array] = []
        with self.runtime.bar("projecting", len(starts)) as bar:
            for found in self.runtime.map(piece, starts):
                total = _add(total, found) if total else found
                bar.update()
        return _Sums(*map(np.array, zip(*_by_level(q, rank, *total), strict=True)))


def _add(totals: list[Array], parts: list[Array]) -> list[Array]:
    for total, part in zip(totals, parts, strict=True):
        total += part
    return totals


def _by_level(
    q: Expansion, rank: int, products: Array, squares: Array, inner: Array
) -> Iterator[tuple[Array, ...]]:
    """Turn the sums of a pass into the fields of `_Sums`, for one level after another."""
    levels, width = len(q.mix), len(inner)
    first_g, first_fitted = width - 2 * levels, width - levels  # places in F, after U and `known`
    for level, mix in enumerate(q.mix):
        # E = sum_k mix_k A_k + varying @ known' - g
        varying = np.hstack([mix.T, q.shift[level]])
        varying -= varying[0].copy()  # so that a constant leaves exactly 0
        varying -= varying.mean(axis=0)
        known, own = slice(rank, first_g), first_g + level
        direct = np.einsum("km,kmf->mf", mix, products)
        against = direct + varying @ inner[known] - inner[own]  # E'WF
        of_parts = np.einsum("km,lm,klm->m", mix, mix, squares)
        direct += against
        total = of_parts + np.einsum("mf,mf->m", direct[:, known], varying) - direct[:, own]  # E'WE
        fitted = first_fitted + level
        yield inner[fitted, :rank], against[:, :rank].copy(), against[:, fitted].copy(), total


def accumulate(x: Array, basis: Basis, q: Expansion, runtime: Runtime) -> list[Moments]:
    """Return the statistics of all the levels of `q`."""
    levels, weights = len(q.mix), basis.weights
    first_row = q.quantiles(slice(0, 1)).mean(axis=(1, 2))
    offsets = np.zeros(levels) if basis.intercept is None else first_row
    fitted = np.empty((levels, len(x)))
    over_rows = _Pass(x, basis, offsets, fitted, runtime)
    if q.shortcut is None:
        sums = over_rows.sums(q, weights)
    else:
        marks, shorter = q.shortcut
        sums = over_rows.sums(shorter(), weights * marks)
        if not marks.all():
            _add(list(sums), list(over_rows.sums(q, weights, np.flatnonzero(~marks))))

    def squared_residuals(rows: slice) -> Array:
        residual = fitted[:, rows] - offsets[:, None] - sums.mean @ basis.rows(x, rows).T
        return residual**2 @ weights[rows]

    found = []
    squares = np.sum(list(runtime.map(squared_residuals, row_blocks(*x.shape))), axis=0)
    for k, (mean, deviations, against, total) in enumerate(zip(*sums, strict=True)):
        rss, cross = float(squares[k]), against - deviations @ mean
        rounding = 1e-18 * (mean @ mean) + 1e-28 * (fitted[k] ** 2 @ weights)
        if rss <= max(rounding, _NEGLIGIBLE * total.mean()):
            rss, cross = 0.0, np.zeros_like(cross)
        found.append(Moments(fitted[k], float(offsets[k]), mean, rss, deviations, cross, total))
    return found
