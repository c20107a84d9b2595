"""Which fixed effects to report, where the data determine only their sums.

In a part of the data that shares no group with the rest, one factor's effects can rise and
another's fall without changing a fitted value. The chains wander along those directions, which
harms nothing else. The draws that are kept have them projected out.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..._shared.numeric import Array
from .levels import Block, Overlap

_FIRST = 1e-6  # the weight of the first fixed factor in that projection, so that it takes the rest


class Convention:
    """Makes the later factors' effects as small as the fitted values allow."""

    def __init__(self, blocks: list[Block], overlaps: list[Overlap]) -> None:
        self._starts = np.cumsum([0, *(len(block.slopes) for block in blocks)])
        trades = [self._trades(each) for each in overlaps if each.parts[0].max() > 0]
        self._free = sparse.hstack(trades).tocsr() if trades else None
        if self._free is not None:
            first = overlaps[0].places[0]
            shares = [b.share.repeat(b.per_group) for b in blocks]
            shares[first] *= _FIRST
            self._weighted = (self._free.T @ sparse.diags(np.concatenate(shares))).tocsr()
            inner = self._weighted @ self._free
            ridge = sparse.diags(1e-12 * inner.diagonal())  # trades of several pairs may coincide
            self._solve = splu((inner + ridge).tocsc()).solve

    def _trades(self, overlap: Overlap) -> sparse.coo_matrix:
        """Return a column for each part, with 1 for one factor's groups and -1 for the other's."""
        rows = [np.arange(self._starts[k], self._starts[k + 1]) for k in overlap.places]
        signs = np.repeat([1.0, -1.0], [len(each) for each in rows])
        places = np.concatenate(rows), np.concatenate(overlap.parts)
        return sparse.coo_matrix((signs, places), (self._starts[-1], overlap.parts[0].max() + 1))

    def apply(self, effects: list[Array]) -> list[Array]:
        """Return each factor's effects under the convention."""
        if self._free is None:
            return effects
        joined = np.concatenate(effects)
        joined -= self._free @ self._solve(self._weighted @ joined)
        return np.split(joined, self._starts[1:-1])
