"""The columns of a location or of a scale, in the sampler's units."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from .._design.matrix import aliasing
from .._design.matrix.coding import Coding
from .._design.matrix.terms import Matrix
from .._design.shape import unshrunk
from .._posterior.fields import Linear
from .._shared.constants import FEW, RARE_LEVEL
from .._shared.numeric import Array, aligned_zeros, moments, row_blocks
from .density.blocked import width

PROPENSITY = "propensity of "  # starts the name of a column that `focus` has added


@dataclass(frozen=True)
class Columns:
    """A standardised matrix: its intercept, if any, and then (x[:, places] - centre) / spread.

    `rare` marks some of `places`. `focus`, `propensities` and `unseen` mark coefficients, which are
    never shrunk. The last are those that censored rows alone speak of, such as a level without an
    event. The likelihood of such a slope rises for ever, so a firm prior must hold it.
    """

    coding: Coding
    intercept: bool
    places: Array
    centre: Array
    spread: Array
    rare: Array
    focus: Array
    propensities: Array
    unseen: Array

    @classmethod
    def of(
        cls,
        coding: Coding,
        weights: Array,
        focus: Collection[str],
        closed: Array,
        *,
        intercept: bool,
    ) -> Columns:
        """Scale numeric columns to sd 0.5 as in the paper, and binary or sparse ones to range 1.

        `closed` marks the rows whose responses have two finite ends.
        """
        matrix, x = coding.matrix, coding.matrix.x
        places = np.array([j for j in range(x.shape[1]) if j != matrix.intercept], np.int64)
        if intercept and matrix.intercept is None:
            places = places[aliasing.independent(np.column_stack([np.ones(len(x)), x]), 0)[1:]]
        centre, sd = moments(x, weights, centred=intercept)
        low, high = x.min(axis=0), x.max(axis=0)
        at_low, at_high, at_zero = (
            sum(weights[rows] @ (x[rows] == value) for rows in row_blocks(*x.shape))
            for value in (low, high, 0.0)
        )
        total = weights.sum()
        rare = total - np.max([at_low, at_high, at_zero], axis=0) < RARE_LEVEL
        binary = np.isclose(at_low + at_high, total, rtol=1e-12) & intercept
        spread = np.where(binary | rare, high - low, 2 * sd)
        terms = np.array(matrix.terms)
        for term in [term for term, count in Counter(matrix.terms).items() if count > 1]:
            if 0 < weights @ ~x[:, terms == term].any(axis=1) < RARE_LEVEL:  # a rare baseline level
                rare[terms == term] = True
        names = [""] * intercept + [matrix.names[j] for j in places]
        propensities = {PROPENSITY + name for name in focus}
        of_focus, of_propensities = (
            np.array([name in each for name in names], bool) for each in (focus, propensities)
        )
        unseen = np.zeros(x.shape[1], bool)
        if FEW * x.shape[1] <= closed.sum() < len(x):
            unseen = ~aliasing.independent(x[closed], aliasing.find_intercept(x))
        unseen = np.pad(unseen[places], (int(intercept), 0))
        centre, spread, rare = centre[places], spread[places], rare[places]
        return cls(
            coding, intercept, places, centre, spread, rare, of_focus, of_propensities, unseen
        )

    @property
    def matrix(self) -> Matrix:
        """The columns before they are standardised."""
        return self.coding.matrix

    @property
    def shrunk(self) -> Array:
        """Mark the coefficients that a prior may shrink."""
        return ~(self.focus | self.propensities | self.unseen) & (
            np.arange(self.size) >= self.intercept
        )

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.intercept + len(self.places)

    @property
    def names(self) -> list[str]:
        """The coefficients' names."""
        slopes = [self.matrix.names[j] for j in self.places]
        return ["Intercept", *slopes] if self.intercept else slopes

    def with_smaller_products(self, rows: float) -> Columns:
        """Return the columns with products down to half the size, where the rows are few.

        That is their size if each variable is standardised before it is multiplied (Gelman, 2008).
        A prior then expects less of an interaction than of a main effect.
        """
        is_product = np.isin(np.array(self.matrix.terms)[self.places], list(self.coding.products))
        size = np.where(is_product, unshrunk(rows, self.size), 1.0)
        return replace(self, spread=self.spread / size)

    def among(self, marks: Array) -> Columns:
        """Return those of the matrix's marked columns, and all that are never shrunk."""
        kept = marks[self.places] | ~self.shrunk[self.intercept :]
        with_intercept = np.append(np.ones(int(self.intercept), bool), kept)
        by_place = "places", "centre", "spread", "rare"
        fields = {name: getattr(self, name)[kept] for name in by_place}
        fields |= {
            name: getattr(self, name)[with_intercept]
            for name in ("focus", "propensities", "unseen")
        }
        return replace(self, **fields)

    def blocks(self, rows: Array) -> Array:
        """Return these rows as (block, column, row)."""
        size = width(len(rows))
        padding = -len(rows) % size
        by_block = np.pad(rows, (0, padding)).reshape(-1, size)
        out = aligned_zeros((len(by_block), self.size, size))
        out[:, : self.intercept] = 1.0
        for some in row_blocks(len(out), self.size * size, 1 << 15):
            part = self.matrix.x[by_block[some]].swapaxes(1, 2)[:, self.places]
            out[some, self.intercept :] = (part - self.centre[:, None]) / self.spread[:, None]
        out[-1, :, size - padding :] = 0.0
        return out

    def field(self, coef: Array, shift: float, unit: float, link: str) -> Linear:
        """Return the draws of unit * link(columns @ coef) + shift for each row."""
        x = self.matrix.x
        slopes, centre = np.zeros((len(coef), x.shape[1])), np.zeros(x.shape[1])
        slopes[:, self.places] = coef[:, self.intercept :]
        spread = np.ones(x.shape[1])
        spread[self.places] = self.spread
        slopes *= (1.0 if link == "log" else unit) / spread
        centre[self.places] = self.centre
        offset = coef[:, 0] if self.intercept else np.zeros(len(coef))
        if link == "identity":
            return Linear(x, centre, slopes, offset * unit + shift)
        if link == "log":
            return Linear(x, centre, slopes, offset + np.log(unit), link)
        return Linear(x, centre, slopes, offset * unit, link, unit)

    def coefficients(self, field: Linear) -> dict[str, Array]:
        """Return draws of a field's coefficients of the user's columns, by name."""
        given, field = self.coding.given, field.decoded(self.coding)
        places, intercept = list(self.places), self.intercept
        if given is not self.matrix:
            places = [j for j in range(len(given.names)) if j != given.intercept]
            intercept &= given.intercept is not None or self.matrix.intercept is None
        found = {"Intercept": field.offset - field.slopes @ field.centre} if intercept else {}
        return found | {given.names[j]: field.slopes[:, j] for j in places}
