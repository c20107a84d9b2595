"""A beam search, for designs that are too large for the exact one.

The best subsets of one size are each tried with every further unit, and the best of those make the
next size. The search stops some sizes past the smallest acceptable one. Larger subsets could
not change the selection. They would raise the VI of useless terms, which is near 0 here and about a
half in an exact search.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._shared.numeric import Array
from .units import Units

MARGIN = 10  # sizes on each side of the smallest acceptable one, in which all subsets are kept
_NARROWEST, _WIDEST = 50, 200  # subsets of each size
_JUDGED = 5  # the best of each size, which decide where the search stops
_SPANNED = 1e-6  # a column with under this share of its length left adds no direction


@dataclass
class _Beam:
    """Some subsets of one size. Every array is indexed by the subset first.

    Attributes
    ----------
    members, keys : array of bool, array of int
        The units, and a sum of random numbers that tells equal subsets.
    axes, used : array of (subset, axis, coordinate), array of int
        Orthonormal axes that span its columns, and how many there are.
    residuals : array of (subset, coordinate)
        What it leaves of the target.
    grams : list of array of (subset, unit, column, column)
        For the units of each width, X'X of what it leaves of their columns.
    """

    members: Array
    keys: Array
    axes: Array
    used: Array
    residuals: Array
    grams: list[Array]

    def rows(self, places: Array) -> _Beam:
        """Return copies of some subsets."""
        plain = {name: each[places] for name, each in vars(self).items() if name != "grams"}
        return _Beam(**plain, grams=[gram[places] for gram in self.grams])


class _Search:
    """The columns of length 1 that the forced ones leave, and their units grouped by width."""

    def __init__(self, x: Array, target: Array, units: Units) -> None:
        forced = np.linalg.qr(x[:, units.marks(units.forced)])[0]
        x = x / np.linalg.norm(x, axis=0).clip(1e-300)
        self.x, self.units, self.widths = x - forced @ (forced.T @ x), units, units.widths
        self.codes = np.random.default_rng(0).integers(2**48, size=len(self.widths))
        self.order = np.argsort(units.owner, kind="stable")
        self.starts = np.searchsorted(units.owner[self.order], np.arange(len(self.widths)))
        self.groups, grams = [], []
        for width in np.unique(self.widths[~units.forced]):
            own = np.flatnonzero((self.widths == width) & ~units.forced)
            columns = self.order[self.starts[own, None] + np.arange(width)]
            self.groups.append((own, columns))
            grams.append(np.einsum("iua,iub->uab", self.x[:, columns], self.x[:, columns])[None])
        zero, residual = np.zeros(1, np.int64), target - forced @ (forced.T @ target)
        axes = np.zeros((1, 0, len(x)))
        self.first = _Beam(units.forced[None], zero, axes, zero, residual[None], grams)

    def losses(self, beam: _Beam) -> Array:
        """Return the RSS of each subset with each further unit, or infinity if it cannot enter."""
        scores, gains = beam.residuals @ self.x, np.full(beam.members.shape, -np.inf)
        for (own, columns), gram in zip(self.groups, beam.grams, strict=True):
            score, left = scores[:, columns], np.einsum("suaa->sua", gram)
            if columns.shape[1] == 1:
                coef = score / left.clip(_SPANNED**2)
            else:
                ridge = _SPANNED**2 * np.eye(columns.shape[1])
                coef = np.linalg.solve(gram + ridge, score[..., None])[..., 0]
            gains[:, own] = np.where(left.min(axis=2) > _SPANNED**2, (score * coef).sum(2), -np.inf)
        gains[beam.members | self.units.lacking(beam.members)] = -np.inf
        return (beam.residuals**2).sum(axis=1)[:, None] - gains

    def grown(self, beam: _Beam, added: Array) -> _Beam:
        """Add a unit to each subset; return those in which all of its columns add a direction."""
        every, widths = np.arange(len(added)), self.widths[added]
        beam.members[every, added] = True
        beam.keys += self.codes[added]
        room = max((beam.used + widths).max() - beam.axes.shape[1], 0)
        beam.axes, sound = np.pad(beam.axes, ((0, 0), (0, room), (0, 0))), np.ones(len(added), bool)
        for place in range(widths.max()):
            live = place < widths
            axis = self.x.T[self.order[self.starts[added] + place * live]] * live[:, None]
            for _ in range(2):  # a second pass restores the orthogonality that the first loses
                axis -= ((beam.axes @ axis[:, :, None]).swapaxes(1, 2) @ beam.axes)[:, 0]
            length = np.linalg.norm(axis, axis=1)
            sound &= ~live | (length > _SPANNED)
            axis /= length.clip(_SPANNED)[:, None]
            beam.axes[every[live], beam.used[live]] = axis[live]
            beam.used += live
            beam.residuals -= axis * (axis * beam.residuals).sum(axis=1)[:, None]
            along = axis @ self.x
            for (_, columns), gram in zip(self.groups, beam.grams, strict=True):
                gram -= along[:, columns, None] * along[:, columns][:, :, None]
        return beam if sound.all() else beam.rows(np.flatnonzero(sound))

    def next_size(self, beam: _Beam, width: int, importance: Array) -> _Beam | None:
        """Return the best distinct subsets with one more unit, or None if there is none.

        The first subset takes the most important unit, whatever its gain. So columns that help
        only together, which no single step would choose, are found too.
        """
        losses = self.losses(beam)
        if np.isfinite(losses[0]).any():
            losses[0, np.where(np.isfinite(losses[0]), importance, -1).argmax()] = -np.inf
        flat = losses.ravel()
        routes = min(len(losses), beam.used.max() + 1)  # by which one subset can be reached
        count = min(width * routes, len(flat))
        best = np.argpartition(flat, count - 1)[:count]
        best = best[np.lexsort((best, flat[best]))]
        best = best[flat[best] < np.inf]
        parents, added = np.divmod(best, losses.shape[1])
        keys = beam.keys[parents] + self.codes[added]
        first_routes = np.unique(keys, return_index=True)[1]
        kept = np.sort(first_routes)[:width]
        if not len(kept):
            return None
        found = self.grown(beam.rows(parents[kept]), added[kept])
        return found if len(found.keys) else None


def search(
    x: Array,
    target: Array,
    units: Units,
    n_best: int,
    importance: Array,
    accepts: Callable[[Array, Array], bool],
    checkpoint: Callable[[], None],
) -> tuple[Array, Array]:
    """Return good subsets as marks over the units, and what each leaves of the target.

    `importance` scores each column. `accepts` takes subsets and their shortfalls, and says whether
    any is acceptable.
    """
    problem, width = _Search(x, target, units), min(max(n_best, _NARROWEST), _WIDEST) + 1
    scores = units.largest(importance)
    np.maximum.at(scores, units.needs[:, 1], scores[units.needs[:, 0]])
    beam: _Beam | None = problem.first
    by_size, smallest = [], None
    while beam is not None:
        order = np.argsort((beam.residuals**2).sum(axis=1), kind="stable")
        by_size.append((beam.members[order], beam.residuals[order]))
        if smallest is None and accepts(*(part[:_JUDGED] for part in by_size[-1])):
            smallest = len(by_size) - 1
        if smallest is not None and len(by_size) > smallest + MARGIN:
            break
        checkpoint()
        beam = problem.next_size(beam, width, scores)
    first_whole = (len(by_size) if smallest is None else smallest) - MARGIN
    counts = [None if size >= first_whole else 1 for size in range(len(by_size))]
    subsets, left = (
        np.vstack([each[:count] for each, count in zip(parts, counts, strict=True)])
        for parts in zip(*by_size, strict=True)
    )
    return subsets, left
