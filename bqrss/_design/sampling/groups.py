"""Factors whose levels have effects without being design columns, and least squares on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array, group_sums
from .. import columns
from ..formula.group_terms import GroupTerm

NEW, MISSING = -1, -2  # in place of the code of a new row's group


@dataclass(frozen=True, eq=False)
class Factor:
    """The groups of the rows in a fit.

    Attributes
    ----------
    levels : DataFrame
        A row for each group, with its labels in the columns that make it.
    codes : array of int
        Each row's group.
    """

    levels: pd.DataFrame
    codes: Array
    fixed: bool

    @classmethod
    def of(cls, term: GroupTerm, frame: pd.DataFrame) -> Factor:
        """Return the groups in the complete rows of the data."""
        labels = frame[list(term.columns)]
        codes = labels.groupby(list(term.columns), observed=True).ngroup().to_numpy(np.int64)
        first = np.unique(codes, return_index=True)[1]
        factor = cls(labels.iloc[first].reset_index(drop=True), codes, term.fixed)
        if len(first) in (1, len(frame)):
            cause = "one group" if len(first) == 1 else "a group for each row"
            raise InputError(
                f"{factor.name} has {cause}, so its effects cannot be estimated. Leave it out."
            )
        return factor

    def __len__(self) -> int:
        return len(self.levels)

    @property
    def name(self) -> str:
        """The factor as a formula names it."""
        return ":".join(self.levels.columns)

    @property
    def labels(self) -> list[Any]:
        """Each group's label; for several columns, theirs joined by colons."""
        if self.levels.shape[1] == 1:
            return self.levels.iloc[:, 0].tolist()
        return [":".join(map(str, row)) for row in self.levels.itertuples(index=False)]

    def same_as(self, other: Factor) -> bool:
        """Say whether another factor has the same groups, of the same kind."""
        return self.fixed == other.fixed and np.array_equal(self.codes, other.codes)

    def find(self, new: pd.DataFrame) -> Array:
        """Return the group of each new row, or NEW or MISSING."""
        given = columns.select(new, list(self.levels.columns))
        complete = ~columns.incomplete(given).to_numpy(bool).any(axis=1)
        codes, known, asked = np.full(len(given), MISSING), [], []
        if not complete.any():
            return codes
        for name, column in given[complete].items():
            known.append(self.levels[name].to_numpy(object))
            asked.append(columns.plain(column, labels=True).to_numpy(object))
            if isinstance(known[-1][0], str) != isinstance(asked[-1][0], str):
                odd = next((each for each in column if isinstance(each, str)), asked[-1][0])
                raise InputError(
                    f"The groups in {name!r} had labels such as {known[-1][0]!r} in the fit, and "
                    f"have {odd!r} here. Convert the column to the same type."
                )
        places = {key: code for code, key in enumerate(zip(*known, strict=True))}
        codes[complete] = [places.get(key, NEW) for key in zip(*asked, strict=True)]
        return codes


def holders(outer: Array, inner: Array) -> Array:
    """Return the outer group that holds each inner one whole, or -1, given the rows' codes."""
    found = np.empty(inner.max() + 1, np.int64)
    found[inner] = outer
    found[inner[found[inner] != outer]] = -1
    return found


def spread_over_rows(factors: Sequence[Factor], effects: Sequence[Array]) -> Any:
    """Return the sum of each row's groups' effects, which are (group, ...) for each factor."""
    return sum(each[factor.codes] for factor, each in zip(factors, effects, strict=True))


def fit(
    factors: Sequence[Factor], values: Array, weights: Array, penalties: Sequence[Array] = ()
) -> list[Array]:
    """Return (Z'WZ + penalties)^-1 Z'W values for the groups' dummies Z, as (group, column).

    Conjugate gradients never form Z, so time and memory are linear in rows plus groups.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    counts = [len(factor) for factor in factors]
    ridge = np.concatenate(penalties) if penalties else np.zeros(sum(counts))
    cuts = np.cumsum(counts)[:-1]

    def collect(by_row: Array) -> Array:
        return np.vstack([group_sums(f.codes, weights[:, None] * by_row, len(f)) for f in factors])

    def normal(effects: Array) -> Array:
        by_row = spread_over_rows(factors, np.split(effects, cuts))
        return collect(by_row[:, None])[:, 0] + ridge * effects

    diagonal = collect(np.ones((len(weights), 1)))[:, 0] + ridge
    shape, solved = (len(ridge), len(ridge)), []
    matrix, guess = LinearOperator(shape, normal), LinearOperator(shape, lambda v: v / diagonal)
    for right, column in zip(collect(values).T, values.T, strict=True):
        enough = 1e-11 * np.linalg.norm(collect(np.abs(column)[:, None]))
        solved.append(cg(matrix, right, rtol=0, atol=max(enough, 1e-300), M=guess)[0])
    return np.split(np.transpose(solved), cuts)


@dataclass(frozen=True, eq=False)
class Parts:
    """Columns split into what lies between the groups of the fixed factors, and the rest.

    Attributes
    ----------
    by_group : list of array of (group, column)
        What each of those factors explains of each column, about its mean.
    """

    x: Array
    fixed: list[Factor]
    by_group: list[Array]

    @classmethod
    def of(cls, factors: Sequence[Factor], x: Array, weights: Array) -> Parts:
        """Split the columns by weighted least squares."""
        fixed = [factor for factor in factors if factor.fixed]
        if not fixed:
            return cls(x, [], [])
        centred = np.where(np.ptp(x, axis=0) > 0, x - np.average(x, axis=0, weights=weights), 0)
        return cls(x, fixed, fit(fixed, centred, weights))

    @property
    def between(self) -> Array:
        """Each row's part that its groups explain."""
        return np.asarray(spread_over_rows(self.fixed, self.by_group))

    @property
    def within(self) -> Array:
        """The columns as they would be if all groups had one mean."""
        return self.x - self.between if self.fixed else self.x


def connected(first: Array, second: Array) -> tuple[Array, Array]:
    """Return the connected part of the data that each group is in, given two factors' codes.

    Raising one factor's effects in a part, and lowering the other's, changes no fitted value.
    """
    from scipy.sparse import coo_matrix
    from scipy.sparse.csgraph import connected_components

    count, size = first.max() + 1, first.max() + second.max() + 2
    graph = coo_matrix((np.ones(len(first)), (first, count + second)), (size, size))
    parts = connected_components(graph, directed=False)[1]
    return parts[:count], parts[count:]
