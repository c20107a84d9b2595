"""What subsets of columns leave of a target."""

from __future__ import annotations

import numpy as np

from .._shared.numeric import Array, row_blocks


def residuals(x: Array, target: Array, subsets: Array) -> Array:
    """Return the least-squares residual of the target on the columns that each row marks."""
    sizes, rank = subsets.sum(axis=1), len(target)
    left = np.tile(target, (len(subsets), 1))
    left[sizes >= rank] = 0.0
    for size in np.unique(sizes[(sizes > 0) & (sizes < rank)]):
        members = np.flatnonzero(sizes == size)
        for part in row_blocks(len(members), rank * size, 1 << 20):
            places = np.nonzero(subsets[members[part]])[1].reshape(-1, size)
            q = np.linalg.qr(x.T[places].transpose(0, 2, 1))[0]
            left[members[part]] -= (q @ (target @ q)[:, :, None])[:, :, 0]
    return left
