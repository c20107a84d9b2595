"""The instruments of a design, and the checks that they can identify its endogenous columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from ..._shared.errors import InputError, listing
from ..._shared.numeric import Array
from ..columns import refuse_infinite
from ..formula.engines import Column
from . import aliasing
from .terms import Matrix

_FEWEST_ROWS = 10  # for each control and instrument; with fewer, the first stage fits the errors
_LONG_GROUP = 20  # rows; with fewer, an effect for each group and level biases the slopes


@dataclass(frozen=True)
class Instruments:
    """The instruments that are not controls.

    Attributes
    ----------
    z, names : array, tuple of str
        Their columns.
    endogenous : array of bool
        The design's columns that they stand in for.
    fixed : tuple of str
        The design's terms that are dummies for fixed effects.
    """

    z: Array
    names: tuple[str, ...]
    endogenous: Array
    fixed: tuple[str, ...]

    @classmethod
    def of(
        cls,
        matrix: Matrix,
        built: tuple[Array, Sequence[Column]],
        controls: Collection[str],
        fixed: Sequence[str],
    ) -> Instruments:
        """Return them, given the columns of controls and instruments, and the controls' terms."""
        x, described = built
        places = [j for j, column in enumerate(described) if column.term not in controls]
        z, names = x[:, places], [described[j].name for j in places]
        refuse_infinite(z, names)
        endogenous = ~np.isin(matrix.terms, list(controls))
        exogenous = matrix.x[:, ~endogenous]
        if len(z) < _FEWEST_ROWS * (count := exogenous.shape[1] + len(names)):
            raise InputError(
                f"Instruments need {_FEWEST_ROWS} rows for each of the {count:,} controls and "
                f"instruments; got {len(z):,}. Use fewer of those."
            )
        intercept = (
            None if matrix.intercept is None else int((~endogenous[: matrix.intercept]).sum())
        )
        adds = aliasing.independent(np.hstack([exogenous, z]), intercept)[exogenous.shape[1] :]
        if not adds.all():
            raise InputError(
                "The controls and the other instruments determine "
                f"{listing(np.array(names)[~adds])}, so that instrument adds nothing. Leave it "
                "out, or the controls that it follows from."
            )
        if len(names) < endogenous.sum():
            raise InputError(
                f"There are too few instruments: {len(names)} ({listing(names)}) for the "
                f"{endogenous.sum()} endogenous columns "
                f"{listing(np.array(matrix.names)[endogenous])}. Each needs one that is no "
                "control; for an interaction d:x, add z:x."
            )
        return cls(z, tuple(names), endogenous, tuple(fixed))

    def in_every_subset(self, matrix: Matrix) -> Array:
        """Mark the endogenous columns, and those of the fixed effects."""
        return self.endogenous | np.isin(matrix.terms, self.fixed)


def check_groups(name: str, sizes: Array) -> None:
    """Refuse fixed effects of short groups, given each group's number of rows."""
    if sizes[sizes < _LONG_GROUP].sum() > 0.1 * sizes.sum():
        raise InputError(
            f"With instruments, fixed effects need groups of {_LONG_GROUP} rows or more, since "
            f"each has an effect at every level; a typical group of {name} has "
            f"{np.median(sizes):.0f}. Use wider groups, or the groups' means of the controls and "
            "instruments with cluster=."
        )
