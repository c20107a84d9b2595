"""A subset's action at enough levels to stand for all of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._decision.actions import left_out, posterior_action
from .._design.response.observed import Response
from .._shared.numeric import Array
from .._shared.runtime import Runtime
from .analysis import Analysis
from .offsets import Offsets
from .projection import statistics

# The levels at which every fit has check-loss lines, and eight between them.
KNOTS = (
    *(0.01, 0.025, 0.05, 0.1, 0.175, 0.25, 0.33, 0.415, 0.5),
    *(0.585, 0.67, 0.75, 0.825, 0.9, 0.95, 0.975, 0.99),
)
_EDGE = 0.01  # to each side of a mass; between two of KNOTS, its share could be off by 0.08
_CELLS, _FEWEST_DRAWS = 10_000_000, 200  # with very many columns, only some draws are kept
_REMEMBERED = 2  # subsets for each fit: all terms, and the latest other one


def _knots(response: Response) -> list[float]:
    """Return KNOTS, and one on each side of each edge of a mass of ties."""
    if response.mass is None:
        return list(KNOTS)
    _, below, share = response.mass
    around = np.add.outer([below, below + share], [-_EDGE, _EDGE]).round(3).ravel()
    apart = np.abs(np.subtract.outer(around, KNOTS)).min(axis=1) > _EDGE / 2
    return [*KNOTS, *around[apart & (around > KNOTS[0]) & (around < KNOTS[-1])].tolist()]


@dataclass(frozen=True)
class KnotLines:
    """Draws of an action at the knots.

    Attributes
    ----------
    levels : tuple of float
        The knots, or the only levels that the draws speak of.
    columns : array of bool
        The subset.
    draws : array of int
        Which of the posterior's draws are kept.
    coef : array of (knot, draw, column of the subset)
    left_out : array of (knot,)
        The mean square over the rows, and the draws, of what the subset misses of the full action.
    """

    levels: tuple[float, ...]
    columns: Array
    draws: Array
    coef: Array
    left_out: Array
    offsets: Offsets

    @classmethod
    def of(cls, analysis: Analysis, columns: Array) -> KnotLines:
        """Return the lines of the marked columns, which later questions then share."""
        known, key = analysis.remembered.setdefault("knots", {}), columns.tobytes()
        if key not in known:
            if len(known) == _REMEMBERED:
                known.popitem()
            with Runtime() as runtime:
                known[key] = cls._found(analysis, columns, runtime)
        return known[key]

    @classmethod
    def _found(cls, analysis: Analysis, columns: Array, runtime: Runtime) -> KnotLines:
        posterior, basis = analysis.draws, analysis.basis
        levels = tuple(sorted(posterior.taus or _knots(analysis.design.response)))
        count = max(_CELLS // (len(levels) * max(columns.sum(), 1)), _FEWEST_DRAWS)
        some = np.arange(0, len(posterior), -(-len(posterior) // count))
        coef, missed = np.empty((len(levels), len(some), columns.sum())), []
        posterior.source.prepare(levels, runtime)
        by_level, between = statistics(analysis.design, posterior.source, basis, levels, runtime)
        for kept, moments in zip(coef, by_level, strict=True):
            every = posterior_action(basis, moments, columns)
            every = every if columns.all() else every[:, columns]
            kept[:] = every[some] + every.mean(axis=0) - every[some].mean(axis=0)
            missed.append(left_out(basis, moments, columns))
        options = replace(analysis.options, taus=levels)
        offsets = Offsets(replace(analysis, options=options, between=between))
        return cls(levels, columns, some, coef, np.array(missed), offsets)

    @cached_property
    def mean(self) -> Array:
        """The optimal actions, as (knot, column of the subset)."""
        return self.coef.mean(axis=1)

    @cached_property
    def roots(self) -> Array:
        """For each knot R, with as few rows as may be, such that R'R is the covariance."""
        deviations = (self.coef - self.mean[:, None]) / np.sqrt(len(self.draws) - 1)
        if len(self.draws) <= self.mean.shape[1]:
            return deviations
        return np.asarray(np.linalg.qr(deviations, "r"))

    def padded(self, coef: Array) -> Array:
        """Return coefficients of the subset with a 0 for each other column."""
        whole = np.zeros((*coef.shape[:-1], len(self.columns)))
        whole[..., self.columns] = coef
        return whole
