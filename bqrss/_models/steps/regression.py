"""The regression of the rows' steps on the shrunk columns of the location or the scale."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._design import shape
from ..._design.design import Design
from ..._design.sampling import groups
from ..._design.sampling.group_matrix import Penalty
from ..._sampler.columns import Columns
from ..._shared.constants import MISSED_SD, MOST_GAIN
from ..._shared.numeric import Array
from ..._shared.runtime import Runtime
from .levers import SPANNED, Levers, exact, searched


class Regression(NamedTuple):
    """A weighted regression on the shrunk columns of the location or the scale.

    Its rows are the data's, and then one for the prior of each group's effect.

    Attributes
    ----------
    places, centre : array
        Where those columns are in their matrix, and the point about which their slopes turn.
    u : array of (row, 1 + column)
        The levers of the constant and of the slopes.
    kinds : list of (float, Levers)
        The exact and the searched levers, with the share of each in those.
    doubt : array
        For a slope that the rows say nothing of, the response's sd over its column's; else 0.
    follow : list of array of (effect, 1 + column)
        By how much each factor's effects fall as the coefficients rise.
    fitted : array
        What the draws' mean slopes explain of each row.
    """

    places: Array
    centre: Array
    u: Array
    kinds: list[tuple[float, Levers]]
    doubt: Array
    follow: list[Array]
    fitted: Array

    @classmethod
    def of(
        cls,
        design: Design,
        columns: Columns,
        slopes: Array,
        root: Array,
        held: Collection[str],
        effects: tuple[Sequence[groups.Factor], Sequence[Penalty]],
        runtime: Runtime,
    ) -> Regression:
        """Find the levers, given the roots of the rows' precisions and the held columns' names.

        `effects` has any factors, and the penalties of their effects' priors. `slopes` are the
        draws' means.
        """
        matrix, places = columns.matrix, columns.places[columns.shrunk[columns.intercept :]]
        has_constant = columns.intercept or matrix.constant_coef is not None
        centre = np.average(matrix.x, axis=0, weights=root**2)[places] * has_constant
        x = np.column_stack([np.full(len(root), float(has_constant)), matrix.x[:, places] - centre])
        sds = np.sqrt(np.einsum("ij,ij->j", x, x)[1:] / len(x)).clip(1e-300)
        x, follow = _within(x, root, *effects)
        of_constant = x[:, 0] / (x[:, 0] @ x[:, 0] or 1.0)
        shift = of_constant @ x[:, 1:]  # it is 0 without random effects
        x = x[:, 1:] - np.outer(x[:, 0], shift)
        follow = [np.pad(b[:, 1:] - np.outer(b[:, 0], shift), ((0, 0), (1, 0))) for b in follow]
        fitted, lengths = x @ slopes[places], np.linalg.norm(x, axis=0)
        lengths[lengths <= SPANNED * sds * np.linalg.norm(root)] = np.inf
        x /= lengths

        share, found = shape.exactness(design.free_rows, len(places) and len(matrix.names)), []
        if share > 0:
            found.append((share, exact(x)))
        if share < 1:
            worth = (root**2).sum() ** 2 / (root**4).sum() * design.free_rows / len(root)
            marks = np.array([matrix.names[j] in held for j in places], bool)
            terms = [matrix.terms[j] for j in places]
            found.append((1 - share, searched(x, terms, marks, worth, runtime)))
        u = np.column_stack([of_constant, sum(share * each.u for share, each in found) / lengths])
        doubt = np.any([each.lost for _, each in found], axis=0) * design.response.sd / sds
        centre += shift
        if share < 1:
            centre += (1 - share) * _chance_gaps(columns, places, centre, sds / np.sqrt(worth))
        return cls(places, centre, u, found, doubt, follow, fitted)

    @property
    def searched_share(self) -> float:
        """The share of the levers that allow for some of the columns only."""
        return sum(share for share, each in self.kinds if each.kernel is not None)

    @property
    def rank(self) -> float:
        """The degrees of freedom that the columns take."""
        return sum(share * each.axes.shape[1] for share, each in self.kinds)

    def unexplained(self, z: Array, weights: Array) -> Unexplained:
        """Return what the columns leave of z, which is (draw, row), under the rows' weights."""
        shares = [share for share, _ in self.kinds]
        by_kind = [_unexplained(each, z, self.fitted, weights) for _, each in self.kinds]
        return Unexplained(*(np.average(each, 0, shares) for each in zip(*by_kind, strict=True)))


class Unexplained(NamedTuple):
    """What the columns that all levers allow for leave of z, and its variance.

    The other columns may still make a part of that. `own` estimates the variance without it, and
    `doubt` is the variance of the logarithm of that estimate, beyond what the rows alone give it.
    The draws also fit the share 1 - 1 / `gain` of any new signal by those columns, where no lever
    sees it (Bellec and Zhang, 2022). That share is the draws' own variance over the errors'.
    """

    residuals: Array
    variance: Any
    own: Any
    doubt: Any
    gain: Any


def _unexplained(levers: Levers, z: Array, fitted: Array, weights: Array) -> Unexplained:
    """Estimate that part from how far the response leans towards those columns (Dicker, 2014).

    With far more columns than rows that says little, and a prior about 0 takes over.
    """
    axes, kernel = levers.axes, levers.kernel
    left, rows = z - z @ axes @ axes.T, weights @ (1 - (axes**2).sum(axis=1))
    variance = (left**2).sum() / len(z) / rows
    if kernel is None or not kernel.any():
        return Unexplained(left, variance, variance, 0.0, 1.0)
    response = left.mean(axis=0) + fitted - fitted @ axes @ axes.T
    whole = response @ response / rows
    lean = response @ kernel @ response / (weights @ np.diag(kernel)) / whole - 1
    count = np.count_nonzero(weights) - axes.shape[1]
    spread = count * (kernel**2).sum() / np.trace(kernel) ** 2 - 1  # the eigenvalues' variance
    precision = min(rows, count) * spread / 2 + MISSED_SD**-2
    missed = max(min(rows, count) * lean / 2 / precision, 0)
    gain = 1 / max(1 - left.var(axis=0).sum() / (variance * rows), 1 / MOST_GAIN)
    return Unexplained(left, variance, min(whole * (1 - missed), variance), 1 / precision, gain)


def _chance_gaps(columns: Columns, places: Array, centre: Array, errors: Array) -> Array:
    """Return the way from each centre to the user's origin, if its standard error explains it.

    Those slopes turn about the origin. The intercept would else add up the noise of all of them.
    """
    given, weights = columns.coding.given, columns.coding.weights
    gaps = -centre
    if weights is not None and given.intercept is not None:
        gaps += (given.x[0] * (np.arange(len(given.names)) == given.intercept) @ weights)[places]
    return gaps * (np.abs(gaps) < np.sqrt(2 * np.log(len(places))) * errors)


def _within(
    x: Array, root: Array, factors: Sequence[groups.Factor], penalties: Sequence[Penalty]
) -> tuple[Array, list[Array]]:
    """Return a constant and columns as the regression's rows have them, and their groups' parts."""
    follow = groups.fit(factors, x, root**2, penalties) if factors else []
    if any(factor.fixed for factor in factors):  # the constant is then their mean
        for each in follow:
            each[:, 0] = 0.0
    of_groups = (penalty.rows(each) for each, penalty in zip(follow, penalties, strict=True))
    of_rows = (x - groups.spread_over_rows(factors, follow)) * root[:, None]
    return np.vstack([of_rows, *of_groups]), follow
