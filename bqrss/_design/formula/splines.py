"""The columns of a curve: a natural cubic spline, less its line, from smoothest to roughest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._shared.numeric import Array, gram

FEWEST_VALUES = 4  # three are a factor's levels, with nothing between them to smooth
_MOST_DF = 20  # a census, or its frequency weights, would only slow the fit with more


@dataclass(frozen=True, eq=False)
class Curve:
    """Functions that are cubic between the knots, and straight beyond the outer ones.

    Over the rows that made them they have mean 0 and variance 1, and are uncorrelated with the line
    and with each other. Each is the smoothest that the earlier ones leave (Demmler and Reinsch,
    1975). A smooth truth then needs the first few alone, and a sparse prior drops the wiggles.

    Attributes
    ----------
    heights : array of (knot, function)
        The functions' values at the knots, which determine them.
    """

    knots: Array
    heights: Array

    @classmethod
    def of(cls, x: Array, weights: Array, df: int) -> Curve:
        """Return the df - 1 functions that a spline of `df` degrees of freedom adds to a line."""
        from scipy.linalg import eigh, null_space

        values, places = np.unique(x, return_inverse=True)
        shares = np.bincount(places, weights) / weights.sum()
        knots = _knots(values, shares, df + 1)
        cardinal = cls(knots, np.eye(len(knots)))
        products = gram(cardinal(values), shares)
        line = np.column_stack([np.ones(len(knots)), (knots - knots[0]) / np.ptp(knots)])
        nonlinear = null_space(line.T @ products)
        _, axes = eigh(
            nonlinear.T @ cardinal.roughness() @ nonlinear, nonlinear.T @ products @ nonlinear
        )
        heights = nonlinear @ axes
        return cls(knots, heights * np.where(heights[-1] < 0, -1, 1))

    def __call__(self, x: Any, **_: Any) -> Array:
        """Return the functions at x, as (row, function). A formula also passes its df=."""
        x, spline = np.asarray(x, float).ravel(), self._spline()
        inside = x.clip(self.knots[0], self.knots[-1])
        return spline(inside) + (x - inside)[:, None] * spline(inside, 1)

    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.knots, self.heights, bc_type="natural")

    def roughness(self) -> Array:
        """Return the integrals of f'' g'', with each gap between knots stretched to length 1.

        On x's own scale, the first functions of a skewed x would all describe its sparse tail.
        """
        curvatures, gaps = self._spline()(self.knots, 2), np.diff(self.knots)[:, None]
        left, right = curvatures[:-1] * gaps**2, curvatures[1:] * gaps**2
        middle, change = (left + right) / 2, right - left
        return middle.T @ middle + change.T @ change / 12


def default_df(rows: float, values: int) -> int:
    """Return degrees of freedom that suit so many rows, with so many distinct values.

    They grow with the ninth root of the rows, as those of a cubic spline of least error do: 7 at 60
    rows, 9 at 600, and 16 at 100,000. The prior shrinks what is spare, and a note asks for more.
    """
    return max(min(round(4.4 * rows ** (1 / 9)), 2 * values // 3, _MOST_DF), 3)


def _knots(values: Array, shares: Array, count: int) -> Array:
    """Return `count` of the distinct values, the ends included, with like shares between them.

    A value that many rows have takes one knot, and the others share the rest.
    """
    shares = np.minimum(shares, 1 / count)
    ranks = np.cumsum(shares) - shares / 2
    wanted = np.linspace(ranks[0], ranks[-1], count)
    places = np.interp(wanted, ranks, np.arange(len(values))).round().astype(np.int64)
    steps = np.arange(count)  # each knot lies past the last, and leaves room for those to come
    return values[np.maximum.accumulate(places - steps).clip(0, len(values) - count) + steps]
