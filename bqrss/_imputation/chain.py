"""Imputing each covariate in turn (Bartlett, Seaman, White and Carpenter, 2015).

A missing value's candidates come from its regression on the other covariates. One is kept by the
likelihood of the row's response under a location-scale model, with the candidate put through the
formula. So the copies keep a covariate's effect on the spread, and its interactions and curves.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from .._design import columns, copies
from .._design.design import Design
from .._design.formula import syntax
from .._design.new_rows import replay
from .._design.raw import RawInput
from .._shared.errors import InputError
from .._shared.numeric import Array, row_blocks
from .._shared.runtime import Runtime
from .covariates import Ordered, Unordered
from .fitting import bootstrap_weights
from .outcome import Outcome

FEWEST_ROWS = 5  # for each column; with fewer, the imputer's regressions would need shrinking
_MOST_LEVELS = 30
_LEFT_OVER = 0.05  # the most that a copy may keep of the one before, as a correlation
_MOST_ROUNDS = 20  # between copies; three times as many come before the first
_BY_OTHERS = "Impute with another program and pass a list of copies, or use missing='drop'."


def _groupings(design: Design) -> dict[str, Array]:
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


def _is_factor(design: Design, name: str) -> bool:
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


def check(design: Design, source: RawInput) -> None:
    """Refuse what the imputer cannot do."""
    holes, count = holes_of(design, source), len(design.matrix.names)
    if holes and design.response.bounds:
        raise InputError(f"missing='impute' needs a response that is not censored. {_BY_OTHERS}")
    for name, rows in holes.items():
        seen = design.frame[name].drop(index=rows)
        if len(seen) < FEWEST_ROWS * count:
            raise InputError(
                f"To be imputed, {name} must be known in {FEWEST_ROWS} rows for each of the "
                f"{count:,} columns; it is in {len(seen):,}. {_BY_OTHERS}"
            )
        if _is_factor(design, name) and seen.nunique() > _MOST_LEVELS:
            raise InputError(
                f"{name} has {seen.nunique():,} levels, and missing='impute' takes at most "
                f"{_MOST_LEVELS}. Join rare levels. {_BY_OTHERS}"
            )
        for group, codes in _groupings(design).items():
            by_group = seen.groupby(np.delete(codes, rows), observed=True)
            if by_group.nunique().max() == 1 and (by_group.size() - 1).sum() >= len(seen) / 4:
                raise InputError(
                    f"{name} is constant within each {group}, and missing='impute' would give its "
                    f"rows different values. Fill it from the other rows of its {group}. "
                    + _BY_OTHERS
                )


class _Variable:
    """A column with holes. `codes` has each row's present value, as a place in `values`."""

    def __init__(self, design: Design, name: str, rows: Array, rng: np.random.Generator) -> None:
        seen = design.frame[name].drop(index=rows)
        known, self.values = pd.factorize(seen, sort=True)
        self.name, self.rows = name, rows
        self.codes = np.empty(design.nobs, np.int64)
        self.codes[seen.index], self.codes[rows] = known, rng.choice(known, len(rows))
        self.donors = seen.index.to_numpy()[np.unique(known, return_index=True)[1]]

        reads = replay.variables_by_column(design, design.sides[1])
        self.built = _reading(design, name)
        self.columns = self.built[design.matrix.kept]
        self.beside = {other for each in reads if name in each for other in each}
        groupings = list(_groupings(design).values())
        self.model: Ordered | Unordered = Unordered(len(self.values), groupings)
        if not _is_factor(design, name) and len(self.values) != 2:
            numbers = pd.to_numeric(pd.Series(self.values)).to_numpy(float)
            self.model = Ordered(numbers, groupings, rng)


class _Chain:
    """The completed data, and the models that redraw their holes."""

    def __init__(self, design: Design, holes: dict[str, Array], rng: np.random.Generator) -> None:
        self._design, self._rng, self._x = design, rng, design.matrix.x.copy()
        self.variables = [_Variable(design, name, rows, rng) for name, rows in holes.items()]
        self._outcome = Outcome(design, rng)
        for each in self.variables:
            self._x[each.rows] = self._rows_with(each, each.rows, each.codes[each.rows])

    def _rows_with(self, variable: _Variable, rows: Array, codes: Array) -> Array:
        """Return these rows of the design, if the variable had these values."""
        sources = dict.fromkeys(variable.beside, rows)
        for each in self.variables:
            if each.name in sources:
                sources[each.name] = each.donors[codes if each is variable else each.codes[rows]]
        frame = {
            n: self._design.frame[n].iloc[own].reset_index(drop=True) for n, own in sources.items()
        }
        x = self._x[rows]
        if variable.built.any():
            x[:, variable.columns] = self._design.sides[1].apply(
                pd.DataFrame(frame), variable.built
            )
        return x

    def advance(self) -> None:
        """Draw all parameters, and then each column's missing values."""
        weights = bootstrap_weights(self._design, self._rng)
        self._outcome.draw(self._x, weights)
        for each in self.variables:
            others = self._x[:, ~each.columns]
            codes, log_weights = each.model.candidates(each.codes, others, weights, each.rows)
            for part in row_blocks(len(codes), codes.shape[1] * self._x.shape[1], 1 << 22):
                own, rows = codes[part], each.rows[part].repeat(codes.shape[1])
                x = self._rows_with(each, rows, own.ravel())
                possible = np.isfinite(x).all(axis=1)  # log(a - b) may have no value
                fit = np.where(
                    possible, self._outcome.log_likelihood(np.nan_to_num(x), rows), -np.inf
                )
                noisy = (
                    log_weights[part] + fit.reshape(own.shape) + self._rng.gumbel(size=own.shape)
                )
                kept = np.arange(len(own)) * own.shape[1] + noisy.argmax(axis=1)
                each.codes[rows[kept]], self._x[rows[kept]] = own.ravel()[kept], x[kept]

    def completed(self, frame: pd.DataFrame, places: Array) -> pd.DataFrame:
        """Return a frame with the present values, given the places of the used rows in it."""
        filled = {}
        for each in self.variables:
            donors = np.arange(len(frame))
            donors[places[each.rows]] = places[each.donors[each.codes[each.rows]]]
            filled[each.name] = frame[each.name].iloc[donors].set_axis(frame.index)
        return columns.assigned(frame, filled)


def _rounds_apart(holes: dict[str, Array], rows: int) -> int:
    """Return the rounds between copies. Each keeps about the share of incomplete rows."""
    incomplete = len(np.unique(np.concatenate(list(holes.values())))) / rows
    return min(
        max(math.ceil(math.log(_LEFT_OVER) / math.log(min(incomplete, 0.99))), 2), _MOST_ROUNDS
    )


def impute(
    design: Design, source: RawInput, count: int, seed: int, runtime: Runtime
) -> tuple[Design, RawInput]:
    """Return the design and the input of this many completed copies."""
    holes = holes_of(design, source)
    chain = _Chain(design, holes, np.random.default_rng([seed, 6]))
    apart, designs, data = _rounds_apart(holes, design.nobs), [], []
    with runtime.bar("imputing", (count + 2) * apart) as bar:
        for number in range(-2, count):
            for _ in range(apart):
                chain.advance()
                bar.update()
            if number >= 0:
                frame = chain.completed(design.frame, np.arange(design.nobs))
                designs.append(replace(design, frame=frame))
                data.append(chain.completed(source.data, np.flatnonzero(design.used)))
    imputed = {name: len(rows) for name, rows in holes.items()}
    design = copies.joined(replace(design, imputed=imputed, own_imputer=True), designs)
    design = replace(design, factor_levels=design.sides[1].factor_levels())
    return design, replace(source, data=data[0], missing="drop", holes={}, copies=tuple(data))
