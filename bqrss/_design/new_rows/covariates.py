"""The variables behind a design, and how its columns change with each of them."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError, nearest
from ..._shared.numeric import Array
from .. import columns
from ..design import Design
from ..formula import syntax
from . import newdata, replay

_STEP = 1e-5  # of a finite difference, in sds of the variable


class NoSlope(InputError):
    """A variable has no average marginal effect."""


class Covariates:
    """The columns of the data that a design's terms read; for arrays, the design's own columns.

    `wanted` marks the design's columns to evaluate, by default all. The others count as 0.

    Attributes
    ----------
    columns : dict
        Each variable's column in `frame`, by the name that the user knows. A lag or a fill is a
        variable of its own.
    """

    def __init__(self, design: Design, wanted: Array | None = None) -> None:
        self._design, matrix = design, design.matrix
        self._absorbed = np.isin(matrix.built, matrix.absorbed)
        self._wanted = self._absorbed.copy()
        self._wanted[matrix.kept] = True if wanted is None else wanted
        if design.formula is None:
            crossed = any(len(factors) > 1 for factors in matrix.factors.values())
            called = any(re.match(r"[\w.]+\(", term) for term in matrix.terms)
            if crossed or called or matrix.names != matrix.terms:
                raise InputError(
                    "A ready-made matrix does not say how its columns follow from the variables. "
                    "Fit with bqrss.quantreg(formula, data)."
                )
            self.frame = pd.DataFrame(matrix.x, columns=list(matrix.names))
            self.columns = {n: n for j, n in enumerate(matrix.names) if j != matrix.intercept}
        else:
            side, self.frame = design.sides[1], design.frame
            self.columns = {side.restore(name): name for name in side.variables(self.frame.columns)}

    @cached_property
    def _alone(self) -> set[str]:
        """The numeric variables that are a column of the design, and enter no other."""
        design = self._design
        if design.formula is None:
            return set(self.columns)
        codes = " + ".join(code for term in design.sides[1].terms() for code in term)
        uses = Counter(use.name for use in syntax.uses(codes, set(self.frame.columns)))
        once = (name for name in design.matrix.names if uses[name] == 1 and name in self.frame)
        names = set(design.matrix.names)
        own = (name for name in once if f"Q({name!r})" not in names)  # else it is another term's
        return {name for name in own if self.frame[name].dtype.kind == "f"}

    @cached_property
    def _reads(self) -> list[list[str]]:
        design = self._design
        if design.formula is None:
            return [[name] for name in design.matrix.built]
        return replay.variables_by_column(design, design.sides[1])

    def _reading(self, name: str) -> Array:
        column = self.column(name, "variable")
        return np.array([column in each for each in self._reads])

    def reading(self, name: str) -> Array:
        """Mark the design's columns that read a variable."""
        return self._reading(name)[self._design.matrix.kept]

    def is_left_out(self, name: str) -> bool:
        """Say whether a variable enters only columns that are not wanted."""
        everything = self._wanted[self._design.matrix.kept].all()
        return not everything and not (self._reading(name) & self._wanted).any()

    def column(self, name: Any, what: str) -> str:
        """Return the column of a variable that an argument names."""
        if not isinstance(name, str) or name not in self.columns:
            raise InputError(
                f"{what} names {name!r}, which is not a variable of the model. "
                + nearest(str(name), self.columns)
            )
        return self.columns[name]

    def _matrix(self, frame: pd.DataFrame, values: Mapping[str, Any]) -> Array:
        """Return the design's columns, and then those that the fixed effects absorb."""
        frame, matrix = columns.assigned(frame, values), self._design.matrix
        if self._design.formula is None:
            return frame.to_numpy(float)
        x = newdata.built_columns(self._design, frame, self._wanted[None]).x
        return np.hstack([x[:, matrix.kept], x[:, self._absorbed]])

    def matrix_at(self, values: Mapping[str, Any]) -> Array:
        """Return the design's columns if some variables had these values in every row."""
        return self._matrix(self.frame, values)[:, : len(self._design.matrix.names)]

    def is_of_groups(self, name: str) -> bool:
        """Say whether a variable is constant within the groups of some fixed factor."""
        values = self.frame[self.column(name, "variable")]
        fixed = (factor for factor in self._design.groups if factor.fixed)
        return any(values.groupby(factor.codes).nunique().max() == 1 for factor in fixed)

    def levels(self, column: str) -> list[Any] | None:
        """Return a factor's levels with its baseline first, or None for any other variable."""
        values, design = self.frame[column], self._design
        codes = (
            [code for code in design.sides[1].factors() if code.startswith("C(")]
            if design.sides
            else []
        )
        if values.dtype.kind != "O" and not _bare_in(codes, column):
            return None
        levels = pd.Categorical(values).categories.tolist()
        own = [name for name in design.matrix.built if column in name]
        coded = [any(f"[T.{level}]" in name for name in own) for level in levels]
        baseline = levels[coded.index(False)] if coded.count(False) == 1 else levels[0]
        return [baseline, *(level for level in levels if level != baseline)]

    def values(self, name: str) -> list[Any] | None:
        """Return the levels of a factor or of a 0/1 variable, or None for any other."""
        column = self.column(name, "variable")
        return self.levels(column) or ([0, 1] if self.frame[column].isin([0, 1]).all() else None)

    def changes(
        self, name: str, at: Mapping[str, Any]
    ) -> Iterator[tuple[str, Array, Array | None]]:
        """Yield a label, each row's change in the design, and for a contrast where that starts."""
        column, matrix = self.column(name, "variable"), self._design.matrix
        if column in self._alone and not at:  # a wide design's formula is slow to evaluate
            change = np.zeros((len(self.frame), len(matrix.names) + len(matrix.absorbed)))
            change[:, matrix.names.index(column)] = 1.0
            start = None
            if self.values(name):
                start = np.pad(matrix.x, ((0, 0), (0, len(matrix.absorbed)))) * (1 - change)
            yield name, change, start
            return
        frame, values = columns.assigned(self.frame, at), self.frame[column]
        if (levels := self.levels(column)) is not None:
            base = self._matrix(frame, {column: levels[0]})
            for level in levels[1:]:
                yield f"{name}[T.{level}]", self._matrix(frame, {column: level}) - base, base
        elif values.dtype.kind in "Mm":
            raise NoSlope(f"{name} holds dates, which have no slope. Convert it to numbers.")
        elif values.isin([0, 1]).all():
            base = self._matrix(frame, {column: 0})
            yield name, self._matrix(frame, {column: 1}) - base, base
        else:
            slope, wider = (self._slope(frame, column, step) for step in (_STEP, 3 * _STEP))
            if not np.allclose(
                slope.mean(0), wider.mean(0), rtol=0, atol=0.02 * np.abs(wider).mean(0)
            ):
                raise NoSlope(
                    f"A term jumps, or rises as steeply as a root at 0, at values of {name} that "
                    "occur in the data, so there is no slope. Make that term a column of its own, "
                    "or compare two predictions."
                )
            yield name, slope, None

    def _slope(self, frame: pd.DataFrame, column: str, share: float) -> Array:
        fitted, values = self.frame[column].to_numpy(float), frame[column].to_numpy(float)
        size = fitted.std() or 1.0
        if (
            fitted.min() > 0 and values.min() > 0
        ):  # as under a log, whose curvature is sharpest near 0
            size = np.minimum(size, values)
        low, high = values - share * size, values + share * size
        try:
            bounds = [self._matrix(frame, {column: end}) for end in (low, high)]
        except InputError:  # a spline, or a root, ends where the data do
            low, high = (
                end.clip(min(fitted.min(), values.min()), max(fitted.max(), values.max()))
                for end in (low, high)
            )
            bounds = [self._matrix(frame, {column: end}) for end in (low, high)]
        return (bounds[1] - bounds[0]) / (high - low)[:, None]


def _bare_in(codes: list[str], column: str) -> bool:
    """Say whether a column is by itself the first argument of one of these calls of C()."""
    for code in codes:
        first, *rest = itertools.islice(syntax.TOKEN.finditer(code), 2, 4)
        if syntax.column_of(first[0]) == column and rest[0][0] in ",)":
            return True
    return False
