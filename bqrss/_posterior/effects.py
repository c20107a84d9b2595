"""Draws of the effects of groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._design.sampling.groups import Factor
from .._shared.numeric import Array


@dataclass(frozen=True, eq=False)
class Effects:
    """One factor's effects on the location, or on the log of the scale.

    Attributes
    ----------
    draws : array of (draw, group)
        About a typical group, whose effect is 0. In single precision, since groups may be many.
    sd : array
        Draws of their sd: that of their distribution if they are random, else among them.
    """

    factor: Factor
    on_scale: bool
    draws: Array
    sd: Array

    @property
    def name(self) -> str:
        """The factor's name, marked if it acts on the scale."""
        return f"scale: {self.factor.name}" if self.on_scale else self.factor.name


def total(effects: tuple[Effects, ...], rows: slice | Array, *, on_scale: bool) -> Array:
    """Return the sum of these rows' effects on the location or on the log scale, as (draw, row)."""
    parts = (e.draws[:, e.factor.codes[rows]] for e in effects if e.on_scale == on_scale)
    return sum(parts, np.zeros((1, 1)))
