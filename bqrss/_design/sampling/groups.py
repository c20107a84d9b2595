"""Factors whose levels have effects without being design columns, and least squares on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from ..._shared.numeric import Array
from .. import columns
from ..formula.group_terms import GroupTerm
from .group_matrix import GroupMatrix, Penalty
from .slopes import RandomSlopes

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
    slopes : RandomSlopes, optional
        The columns that have an effect in each group, unless that is an intercept alone.
    """

    levels: pd.DataFrame
    codes: Array
    fixed: bool
    slopes: RandomSlopes | None = None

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

    @property
    def varying(self) -> tuple[str, ...]:
        """The names of the columns that have an effect in each group."""
        return self.slopes.names if self.slopes else ("Intercept",)

    @property
    def per_group(self) -> int:
        """The number of effects in each group."""
        return len(self.varying)

    @property
    def size(self) -> int:
        """The number of effects in all."""
        return len(self) * self.per_group

    @property
    def has_constant(self) -> bool:
        """Whether each group's first effect is an intercept."""
        return self.slopes is None or self.slopes.has_constant

    @property
    def correlated(self) -> Array:
        """Mark the entries of the covariance of a group's effects that need not be 0."""
        blocks = self.slopes.blocks if self.slopes else np.zeros(1)
        return blocks[:, None] == blocks

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """The places of those above the diagonal."""
        return [(j, k) for j, k in np.argwhere(np.triu(self.correlated, 1)).tolist()]

    @property
    def transform(self) -> Array:
        """What turns a group's effects into those of the columns as the user wrote them."""
        return self.slopes.transform if self.slopes else np.ones((1, 1))

    @cached_property
    def z(self) -> GroupMatrix:
        """Z for the fit's rows."""
        values = self.slopes.values if self.slopes else np.ones((len(self.codes), 1))
        return GroupMatrix(self.codes, values, len(self))

    def z_of(self, codes: Array, x: Array, among: Array | None = None) -> GroupMatrix:
        """Return Z for other rows, given the design's columns or those that `among` marks."""
        values = self.slopes.of_rows(x, among) if self.slopes else np.ones((len(codes), 1))
        return GroupMatrix(codes, values, len(self))

    def following(self, x: Array) -> Factor:
        """Return the factor for another design matrix of the same rows and terms."""
        return replace(self, slopes=self.slopes.following(x)) if self.slopes else self

    def by_group(self, values: Array) -> Array:
        """Return the sums over each group's effects, of values shaped (effect, column)."""
        return values.reshape(len(self), self.per_group, -1).sum(axis=1)

    def same_as(self, other: Factor) -> bool:
        """Say whether another factor has the same groups, of the same kind."""
        kinds = {(each.fixed, each.varying, *each.pairs) for each in (self, other)}
        return len(kinds) == 1 and np.array_equal(self.codes, other.codes)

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
    """Return the sum of the factors' Z u, where each u is shaped (effect, ...)."""
    return sum(factor.z.times(each) for factor, each in zip(factors, effects, strict=True))


def fit(
    factors: Sequence[Factor], values: Array, weights: Array, penalties: Sequence[Penalty] = ()
) -> list[Array]:
    """Return (Z'WZ + penalties)^-1 Z'W values for each factor, as (effect, column).

    Conjugate gradients never form Z, so time and memory are linear in rows plus groups.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    grams = [factor.z.grams(weights) for factor in factors]
    ridges = [each.blocks for each in penalties] or [0 * each for each in grams]
    inverses = [np.linalg.inv(own + ridge) for own, ridge in zip(grams, ridges, strict=True)]
    *cuts, size = np.cumsum([factor.size for factor in factors])

    def by_blocks(blocks: list[Array], effects: Array) -> Array:
        pairs = zip(blocks, np.split(effects, cuts), strict=True)
        return np.concatenate(
            [np.einsum("gjk,gk->gj", b, u.reshape(b.shape[:2])).ravel() for b, u in pairs]
        )

    def collect(by_row: Array) -> Array:
        return np.vstack([factor.z.sums(weights[:, None] * by_row) for factor in factors])

    def normal(effects: Array) -> Array:
        by_row = spread_over_rows(factors, np.split(effects, cuts))
        return collect(by_row[:, None])[:, 0] + by_blocks(ridges, effects)

    matrix = LinearOperator((size, size), normal, dtype=float)
    guess = LinearOperator((size, size), lambda v: by_blocks(inverses, v), dtype=float)
    solved = []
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
