"""Imported draws of coefficients, and their pairing with a design's columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._design.design import Design
from .._posterior.fields import Field, Linear
from .._shared.errors import InputError, listing, warn
from .._shared.numeric import Array
from . import spellings


@dataclass(frozen=True)
class Coefficients(Field):
    """Draws of the coefficients of a design's columns.

    Attributes
    ----------
    labels : tuple of str
        The name of each column of `values`.
    ordered : bool
        Whether the user gave them in the design's order, so that names need not match.
    link : str
        "log" for a log scale, whose formula may leave columns out.
    """

    name: str
    values: Array
    labels: tuple[str, ...]
    ordered: bool = False
    link: str = "identity"

    def __len__(self) -> int:
        return len(self.values)

    def block(self, rows: slice | Array) -> Array:
        """Refuse, since coefficients have no rows until they meet a design."""
        raise InputError("Coefficient draws need a design. Fit with them, and use res.posterior.")

    def bind(self, design: Design) -> Linear:
        """Pair the coefficients with the design's columns, never by a guess."""
        matrix = design.matrix
        if not np.isfinite(self.values).all():
            draw, column = np.argwhere(~np.isfinite(self.values))[0]
            raise InputError(
                f"{self.name} must be finite, but {self.labels[column]} is "
                f"{self.values[draw, column]} in draw {draw}."
            )
        wanted = matrix.built if len(self.labels) == len(matrix.built) else matrix.names
        slopes = np.zeros((len(self), len(wanted)))
        slopes[:, self._places(wanted, design)] = self.values
        if len(wanted) > len(matrix.names):
            slopes = slopes[:, matrix.kept] + slopes[:, ~matrix.kept] @ matrix.relation.T
        return Linear(matrix.x, np.zeros(slopes.shape[1]), slopes, np.zeros(len(self)), self.link)

    def _places(self, wanted: Sequence[str], design: Design) -> list[int]:
        places = spellings.places(self.labels, wanted, design)
        found = [place for place in places if place is not None]
        complete = len(places) == len(wanted)
        if len(set(found)) == len(places) and (complete or self.link == "log"):
            return found
        if self.ordered and not complete:
            raise InputError(
                f"{self.name} must have a row for each draw and {len(wanted)} columns "
                f"({listing(wanted)}); got shape {self.values.shape}."
            )
        if self.ordered and all(place in (j, None) for j, place in enumerate(places)):
            _warn_if_reordered(self.name, design)
            return list(range(len(wanted)))
        lacking = [name for j, name in enumerate(wanted) if j not in found]
        extra = [label for label, place in zip(self.labels, places, strict=True) if place is None]
        raise InputError(
            f"{self.name} must have one column for each design column ({listing(wanted)}). "
            f"Missing: {listing(lacking) or 'none'}. Not in the design: "
            f"{listing(extra) or 'none'}. Rename the draws' columns to match, and check that "
            "factors have the same baselines and splines the same bases."
        )


def _warn_if_reordered(name: str, design: Design) -> None:
    """Warn if the design's terms or levels are not in the order that R and Stan users expect."""
    for factor, theirs in spellings.ordered_otherwise(design):
        warn(
            f"{name} is paired with the design by position, and R would order the levels of "
            f"{factor} otherwise: {listing(theirs)}. If the draws come from R, make {factor} a "
            f"Categorical in that order. The design has {listing(design.matrix.names)}."
        )
    text = design.sides[1].text if design.sides else ""
    mains = [term for term, factors in design.matrix.factors.items() if len(factors) == 1]
    found = [re.search(rf"(?<![\w(]){re.escape(term)}(?!\w)", text) for term in mains]
    starts = [match.start() for match in found if match]
    if starts != sorted(starts):
        warn(
            f"{name} is paired with the design by position, and the design's order is not the "
            f"formula's: {listing(design.matrix.names)}. Pair them by name if that is not theirs."
        )
