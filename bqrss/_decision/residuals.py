"""What subsets of columns leave of a target."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._shared.numeric import Array, row_blocks


def _spans(x: Array, subsets: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the places of some subsets, and their orthonormal bases as (subset, row, column)."""
    sizes, rank = subsets.sum(axis=1), len(x)
    for size in np.unique(sizes[sizes > 0]):
        members = np.flatnonzero(sizes == size)
        for part in row_blocks(len(members), rank * size, 1 << 20):
            places = np.nonzero(subsets[members[part]])[1].reshape(-1, size)
            yield members[part], np.linalg.qr(x.T[places].transpose(0, 2, 1))[0]


def residuals(x: Array, target: Array, subsets: Array) -> Array:
    """Return the least-squares residual of the target on the columns that each row marks."""
    spans_all = subsets.sum(axis=1, keepdims=True) >= len(target)
    left = np.where(spans_all, 0.0, target)
    for members, q in _spans(x, subsets & ~spans_all):
        left[members] -= (q @ (target @ q)[:, :, None])[:, :, 0]
    return left


def least_residuals(x: Array, targets: Array, subsets: Array) -> tuple[Array, Array]:
    """Return the subset that fits each row of `targets` best, and the residual that it leaves."""
    best, most = np.zeros(len(targets), np.int64), np.full(len(targets), -1.0)
    left = targets.copy()
    for members, q in _spans(x, subsets):
        coordinates = targets @ q  # (subset, target, column)
        explained = np.einsum("stj,stj->st", coordinates, coordinates)
        leaders = np.where(explained.max(axis=0) > most, explained.argmax(axis=0), -1)
        for leader in np.unique(leaders[leaders >= 0]):
            won = leaders == leader
            best[won], most[won] = members[leader], explained[leader, won]
            left[won] = targets[won] - coordinates[leader, won] @ q[leader].T
    return best, left
