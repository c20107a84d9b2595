"""The columns that have holes, and their places in the design."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._design import columns
from .._design.design import Design
from .._design.formula import syntax
from .._design.new_rows import replay
from .._design.raw import RawInput
from .._shared.errors import InputError
from .._shared.numeric import Array
from .support import Support

MOST_LEVELS = 30


def groupings(design: Design) -> dict[str, Array]:
    """Return the codes of the groups, clusters or dates whose rows may be alike."""
    found = {factor.name: factor.codes for factor in design.groups}
    if (survey := design.survey) and survey.clustered:
        for role, way in zip(("cluster", "crossed"), survey.ways, strict=False):
            alone = way.occupied == design.nobs
            if not (alone or any(np.array_equal(way.clusters, each) for each in found.values())):
                found[survey.names.get(role) or ("date" if survey.serial else "cluster")] = (
                    way.clusters
                )
    return found


def is_factor(design: Design, name: str) -> bool:
    """Say whether a variable's values are labels."""
    wrapped = (syntax.arguments(code)[0] for code in design.factor_levels if code.startswith("C("))
    labels = any(syntax.column_of(arguments[0]) == name for arguments in wrapped if arguments)
    return labels or design.frame[name].dtype.kind not in "iufMm"


def holes_of(design: Design, source: RawInput) -> dict[str, Array]:
    """Return the places, among the rows used, of each column's missing values."""
    places = {name: np.flatnonzero(marks[design.used]) for name, marks in source.holes.items()}
    return {name: rows for name, rows in places.items() if len(rows)}


def with_holes(design: Design, source: RawInput) -> Array:
    """Return a copy of the design matrix, with NaN in the cells that rest on missing values."""
    x = design.matrix.x.copy()
    for name, rows in holes_of(design, source).items():
        x[np.ix_(rows, _reading(design, name)[design.matrix.kept])] = np.nan
    return x


def _reading(design: Design, name: str) -> Array:
    """Mark, among all columns that were built, the kept ones that read a variable."""
    reads = replay.variables_by_column(design, design.sides[1])
    return np.array([name in each for each in reads]) & design.matrix.kept


def _as_columns(values: pd.Series, factor: bool) -> Array:
    """Return a variable as a number, or as the dummies of its first levels."""
    if not factor:
        return pd.to_numeric(values).to_numpy(float)[:, None]
    codes, levels = pd.factorize(values, sort=True)
    return (codes[:, None] == np.arange(min(len(levels), MOST_LEVELS))).astype(float)


class Variable:
    """A column with holes.

    Attributes
    ----------
    rows, known : array
        The places of its holes, and marks of the other rows.
    values, donors : Series, array
        The values that it may take, in order, and a row that has each of the known ones.
    support : Support, optional
        Those values as numbers, unless they are levels or just two.
    codes : array of int
        Each row's present value, as a place in `values`.
    built, columns : array of bool
        The design's columns that read it, among all that were built and among those kept.
    beside : set of str
        The variables that those columns read.
    reads : list of set
        The variables behind each column of `others`.
    """

    def __init__(self, design: Design, name: str, rows: Array, rng: np.random.Generator) -> None:
        column = design.frame[name]
        self.name, self.rows, self.known = name, rows, ~column.index.isin(rows)

        reads = replay.variables_by_column(design, design.sides[1])
        self.built = _reading(design, name)
        self.columns = self.built[design.matrix.kept]
        self.beside = {other for each in reads if name in each for other in each}
        self.reads = [set(reads[j]) for j in np.flatnonzero(design.matrix.kept & ~self.built)]
        entangled = sorted(self.beside.difference([name], *self.reads))
        self._factors = {other: is_factor(design, other) for other in entangled}
        self._entangled = {n: _as_columns(design.frame[n], f) for n, f in self._factors.items()}
        self.reads += [{other} for other, own in self._entangled.items() for _ in own.T]

        codes = pd.factorize(column[self.known], sort=True)[0]
        self.donors = np.flatnonzero(self.known)[np.unique(codes, return_index=True)[1]]
        self.values, self.support = column.iloc[self.donors], None
        if not is_factor(design, name) and len(self.values) > 2:
            self.support = Support(_as_columns(self.values, False)[:, 0], {})
            if column.dtype.kind == "f":
                known = column.to_numpy()[self.known]
                self.support = Support.of(known, lambda grid: self._allows(design, grid))
                self.values = pd.Series(self.support.values)
                codes = np.searchsorted(self.support.values, known)
        self.codes = np.empty(design.nobs, np.int64)
        self.codes[self.known], self.codes[rows] = codes, rng.choice(codes, len(rows))

    def _allows(self, design: Design, values: Array) -> bool:
        """Say whether the formula takes these values. Beyond their ends bs() and pd.cut do not."""
        rows = design.frame[sorted({self.name, *self.beside})].iloc[
            np.resize(self.rows, len(values))
        ]
        rows = columns.assigned(rows.reset_index(drop=True), {self.name: values})
        try:
            if self.built.any():
                design.sides[1].apply(rows, self.built)
        except InputError:
            return False
        return True

    def at(self, codes: Array) -> pd.Series:
        """Return the values that these codes stand for."""
        return self.values.iloc[codes].reset_index(drop=True)

    def others(self, x: Array, variables: Sequence[Variable]) -> Array:
        """Return what predicts it: the other columns, and variables such as w in I(x / w) alone."""
        present = self._entangled | {
            each.name: _as_columns(each.at(each.codes), self._factors[each.name])
            for each in variables
            if each.name in self._entangled
        }
        return np.hstack([x[:, ~self.columns], *present.values()])

    def filled(self, given: pd.Series, places: Array) -> pd.Series:
        """Return the input's column with the present values, given the used rows' places in it."""
        holes, codes = places[self.rows], self.codes[self.rows]
        if self.support and self.support.tails:
            values = pd.to_numeric(given, errors="coerce").to_numpy(float, True, np.nan)
            values[holes] = self.support.values[codes]
            return pd.Series(values, given.index)
        donors = np.arange(len(given))
        donors[holes] = places[self.donors[codes]]
        return given.iloc[donors].set_axis(given.index)


def variables_of(design: Design, source: RawInput, rng: np.random.Generator) -> list[Variable]:
    """Return the columns with holes, each filled at random from its known values."""
    return [Variable(design, name, rows, rng) for name, rows in holes_of(design, source).items()]
