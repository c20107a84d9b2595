"""A curve as one thing: its size, and the rows along which to draw it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import LEAST_COVERAGE
from .._analysis.pooling import within_copies
from .._analysis.unbounded import is_known, is_unbounded
from .._design.design import Design
from .._design.formula import syntax
from .._design.new_rows import newdata
from .._shared.errors import InputError, nearest
from .._shared.numeric import Array, gram, matrix_power

_FEW_VALUES = 50  # a variable with no more is drawn at those alone


def _sizes(res: Fit, term: str, tau: float, alpha: float) -> dict[str, Any]:
    """Return a curve's cells of `tidy`. Its size is its root mean square, in the rows that have it.

    The true curve is within r of the estimate with probability 1 - alpha, and so its size is within
    r of the estimate's. The draws' own sizes would exclude 0 even where there is no curve.
    """
    own = np.array(res.matrix.terms) == term
    x = res.matrix.x[:, own]
    weights = res.design.weights * x.any(axis=1)
    root = matrix_power(gram(x, weights / weights.sum()), 0.5)

    def size(coef: Array) -> Array:
        return np.linalg.norm(coef @ root, axis=-1)

    def cells(line: Array, draws: Array) -> dict[str, Any]:
        estimate, errors = size(line), size(draws - line)
        if is_unbounded(errors):
            return {"coef": estimate, "sd": np.inf, "lower": 0.0, "upper": np.inf}
        reach = np.quantile(errors, 1 - alpha)
        if pooling := res.pooling:  # the reach within copies grows as a coefficient's would
            within = size(within_copies(draws, pooling.copies))
            kept = np.mean(within**2) / np.mean(errors**2) if errors.any() else 1.0
            growth = pooling.reach(1 - kept, alpha) / pooling.reach(0.0, alpha) / np.sqrt(kept)
            reach = growth * np.quantile(within, 1 - alpha)
        return {
            "coef": estimate,
            "sd": np.sqrt(np.mean(errors**2)),
            "lower": np.maximum(estimate - reach, 0),
            "upper": estimate + reach,
        }

    line, draws, full = res.lines[tau][own], res.draws[tau][:, own], res.full_draws[tau][:, own]
    held = np.mean(size(full - line) <= np.quantile(size(draws - line), 0.95))
    with_all = cells(res.full_lines[tau][own], full)
    return {
        **cells(line, draws),
        **{f"full_{key}": value for key, value in with_all.items()},
        "shifted": bool(draws.any() and is_known(full).all() and held < LEAST_COVERAGE),
    }


def as_rows(res: Fit, tidy: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """Return a fit's `tidy` with one row for each curve, in place of its columns'."""
    tidy = tidy.assign(curve=np.tile(res.matrix.curved, len(res.taus)))
    if not res.matrix.curved.any():
        return tidy
    tidy = tidy[~(tidy["curve"] & tidy.duplicated(["tau", "term"]))].reset_index(drop=True)
    for at, tau, term in tidy.loc[tidy["curve"], ["tau", "term"]].itertuples():
        for key, value in {"name": term, **_sizes(res, term, tau, alpha)}.items():
            tidy.loc[at, key] = value
    return tidy


class Transect(NamedTuple):
    """A variable's values with their rows of the design; the data's rows there, and their own."""

    label: str
    values: Array
    x: Array
    rows: Array
    observed: Array


class DataVariables:
    """The variables that a design's terms read; for arrays, its columns."""

    def __init__(self, design: Design) -> None:
        self._design, matrix = design, design.matrix
        if design.formula is None:
            self.frame = pd.DataFrame(matrix.x, columns=list(matrix.names))
            self._own = {name: name for name in matrix.names}
        else:
            side = design.sides[1]
            self._own = {side.restore(name): name for name in side.variables(design.frame.columns)}
            self.frame = design.frame[list(self._own.values())].set_axis(list(self._own), axis=1)
        self.numeric = [name for name in self.frame if self.frame[name].dtype.kind in "fi"]

    def check(self, name: Any, *, numeric: bool) -> None:
        """Refuse a name that is none of these."""
        known, kind = (self.numeric, "numeric ") if numeric else (list(self.frame), "")
        if name not in known:
            raise InputError(
                f"{name!r} is not a {kind}variable of the model. {nearest(str(name), known)}"
            )

    def _read_by(self, factor: str) -> list[str]:
        """Return the variables in a factor. A lag or a fill is one of its own."""
        if factor in self._own:
            return [factor]
        derived = [name for name, own in self._own.items() if name != own and name in factor]
        for name in derived:
            factor = factor.replace(name, "")
        uses = (use.name for use in syntax.uses(factor, self._own) if not use.called)
        return derived + [name for name in uses if name in self._own]

    def curved(self, columns: Array) -> list[str]:
        """Return the variables inside the curves that have any of the marked columns."""
        matrix = self._design.matrix
        factors = (f for j in np.flatnonzero(columns) for f in matrix.factors[matrix.terms[j]])
        found = [name for f in factors if f in matrix.curves for name in self._read_by(f)]
        return [
            name
            for name in dict.fromkeys(found)
            if name in self.numeric or not self._is_mixed(name)
        ]

    def _line_of(self, name: str) -> str:
        """Return the line of the first curve that reads a variable."""
        curves = self._design.matrix.curves
        return next(line for curve, line in curves.items() if name in self._read_by(curve))

    def _is_mixed(self, name: str) -> bool:
        """Say whether a curve's variable shares it with others."""
        return len(set(self._read_by(self._line_of(name)))) > 1

    def partners(self, name: str) -> list[str]:
        """Return the factors and 0/1 variables at whose levels a variable has its own curves."""
        matrix, found = self._design.matrix, []
        for factors in matrix.factors.values():
            if any(f in matrix.curves and name in self._read_by(f) for f in factors):
                found += [(f, each) for f in factors for each in self._read_by(f) if each != name]
        return list(
            dict.fromkeys(
                each
                for factor, each in found
                if factor.startswith("C(")
                or each not in self.numeric
                or self.frame[each].nunique() == 2
            )
        )

    def cells(self, names: list[str]) -> list[dict[str, Any]]:
        """Return each combination of these variables' values that the data have."""
        if not names:
            return [{}]
        found = self.frame[names].drop_duplicates().sort_values(names)
        return [dict(zip(names, row, strict=True)) for row in found.itertuples(index=False)]

    def inside(self, cell: Mapping[str, Any]) -> Array:
        """Mark the rows of a cell."""
        marks = np.ones(len(self.frame), bool)
        for name, value in cell.items():
            marks &= (self.frame[name] == value).to_numpy()
        return marks

    def along(self, name: str, cell: Mapping[str, Any]) -> Transect:
        """Return the path of a variable over its range in a cell, with the others typical there."""
        inside = self.inside(cell)
        frame = self.frame[inside]
        if name not in self.numeric:  # as a date in s(date.dt.month), which is drawn by the month
            matrix, label = self._design.matrix, self._line_of(name)
            observed = matrix.x[inside, matrix.terms.index(label)]
            values, first = np.unique(observed, return_index=True)
            x = self._typical_but(frame, name, frame[name].array[first])
            return Transect(label, values, x, np.flatnonzero(inside), observed)
        values = np.unique(frame[name])
        if len(values) > _FEW_VALUES:  # the quantiles follow a turn where the values crowd
            shares = np.linspace(0, 1, 100)
            even = np.linspace(values[0], values[-1], 100)
            values = np.union1d(even, np.quantile(values, shares, method="nearest"))
        x = self._typical_but(frame, name, values)
        return Transect(name, values, x, np.flatnonzero(inside), frame[name].to_numpy())

    def along_each(
        self, name: str, codes: Array, groups: Array, points: int
    ) -> tuple[Array, Array]:
        """Return a variable's path in some groups as (group, point), and the design's rows."""
        frames = self.frame.groupby(codes)
        own = [frames.get_group(group) for group in groups]
        values = np.array([np.linspace(each[name].min(), each[name].max(), points) for each in own])
        typical = pd.DataFrame(map(self._typical, own))
        new = typical.loc[typical.index.repeat(points)].assign(**{name: values.ravel()})
        return values, self._rows_of(new)

    def _typical(self, frame: pd.DataFrame) -> dict[Any, Any]:
        return {
            name: column.quantile(0.5, "lower") if name in self.numeric else column.mode().iloc[0]
            for name, column in frame.items()
        }

    def _typical_but(self, frame: pd.DataFrame, name: str, values: Any) -> Array:
        """Return the design's rows at these values of one variable, with the others typical."""
        return self._rows_of(pd.DataFrame({**self._typical(frame), name: values}))

    def _rows_of(self, new: pd.DataFrame) -> Array:
        new = new.rename(columns=self._own)
        return newdata.covariates(self._design, new).x if self._design.formula else new.to_numpy()
