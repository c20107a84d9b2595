"""Columns that depend on what each term spans, and not on how the formula codes it.

Priors and corrections act column by column. On the user's columns they would change with a
factor's baseline or contrasts, and with the origin of a variable in an interaction. So:

- a factor becomes dummies against a baseline that the data choose, so that a level which stands
  out has a column of its own;
- an interaction or a power becomes the products of those dummies and of centred variables.

A term stays as it is unless its new columns span the same, given its lower-order terms.
"""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..._shared.constants import COMMON_VALUE
from ..._shared.numeric import Array, quantile, row_blocks, row_kinds, standardiser, triangle
from ..response.observed import Response
from . import aliasing
from .terms import Matrix, variables_of

_SPANNED = 1e-6  # the share of a new column's sd that the given ones may miss

_Variables = tuple[str, ...]  # a term's factors in order, with x twice for I(x**2)


@dataclass(frozen=True)
class Coding:
    """The user's columns, and those that a model is fitted on: matrix.x = given.x @ weights.

    `weights` is a sparse array, or None if the two matrices are the same. `products` has the terms
    that have become products of centred variables.
    """

    given: Matrix
    matrix: Matrix
    weights: Any = None
    products: frozenset[str] = frozenset()

    @classmethod
    def as_given(cls, matrix: Matrix) -> Coding:
        """Return the user's own columns."""
        return cls(matrix, matrix)

    @classmethod
    def of(cls, given: Matrix, response: Response, exempt: Collection[str] = ()) -> Coding:
        """Recode all terms but the `exempt` ones."""
        blocks = list(_Recoder(given, response, exempt).blocks())
        if all(block.x is None for block in blocks):
            return cls.as_given(given)
        recoded = (block.term for block in blocks if block.x is not None)
        products = (term for term in recoded if len(variables_of(given.factors.get(term, ()))) > 1)
        return cls(given, _matrix(given, blocks), _weights(given, blocks), frozenset(products))

    def with_sums(self, names: tuple[str, ...], weights: Array) -> Coding:
        """Return the coding with further columns, which are matrix.x @ weights."""
        from scipy import sparse

        old = self.matrix
        own = sparse.eye_array(len(old.names)) if self.weights is None else self.weights
        x = np.hstack([old.x, old.x @ weights])
        matrix = replace(old, x=x, names=old.names + names, terms=old.terms + names)
        return replace(
            self, matrix=matrix, weights=sparse.hstack([own, own @ weights], format="csr")
        )

    def decoded(self, coef: Array) -> Array:
        """Return coefficients, shaped (draw, column), as those of the user's columns."""
        if self.weights is None:
            return coef
        found = np.empty((len(coef), len(self.given.names)))
        for draws in row_blocks(*coef.shape):
            found[draws] = coef[draws] @ self.weights.T
        return found


class _TermColumns(NamedTuple):
    """A term's columns x = given.x[:, places] @ weights. Without x, they are those at `places`."""

    term: str
    places: list[int]
    x: Array | None = None
    weights: Array | None = None


def _baseline(codes: Array, response: Response) -> int:
    """Return the level against which the others are the most likely to be sparse.

    That is the level of the median row, when the levels are sorted by their mean response. Two
    levels have no middle, and differ only in their interactions. The baseline is then the one with
    the more precise mean: the larger, or the one in which less goes on.
    """
    y, weights = response.values, response.weights
    sizes = np.bincount(codes, weights)
    means = np.bincount(codes, weights * y) / sizes
    if len(sizes) == 2:
        squares = np.bincount(codes, weights * (y - means[codes]) ** 2) + response.sd**2
        return int(np.argmin(squares / sizes**2))
    order = np.argsort(means, kind="stable")
    return int(order[quantile(np.arange(len(sizes)), sizes[order], 0.5)])


def _dummies(x: Array, response: Response, levels: int) -> Array | None:
    """Return dummies against the baseline, or None unless x has that many distinct rows."""
    codes = row_kinds(x)
    if codes.max() + 1 != levels:
        return None
    return (codes[:, None] == np.delete(np.arange(levels), _baseline(codes, response))) * 1.0


def _centred(x: Array, weights: Array) -> Array:
    """Return columns less their means, or less a value that many rows share, such as 0 hours."""
    codes = row_kinds(x)
    shares = np.bincount(codes, weights) / weights.sum()
    if shares.max() > COMMON_VALUE:
        return x - x[np.argmax(codes == shares.argmax())]
    return x - np.average(x, axis=0, weights=weights)


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None]).reshape(len(left), -1)


class _Recoder:
    """Finds the new columns of one term after another."""

    def __init__(self, given: Matrix, response: Response, exempt: Collection[str]) -> None:
        self._given, self._response, self._exempt = given, response, exempt
        self._places: dict[str, list[int]] = defaultdict(list)
        for j, term in enumerate(given.terms):
            self._places[term].append(j)
        self._terms = {variables_of(given.factors[term]): term for term in self._places}
        self._main_effect = functools.cache(self._main_effect_of)

        # Without an intercept, the dummies of all of a factor's levels may make the constant.
        self._constant = [] if given.intercept is None else [given.intercept]
        if given.intercept is None and given.constant_coef is not None:
            places = self._places[given.terms[int(np.abs(given.constant_coef).argmax())]]
            cells = _dummies(given.x[:, places], response, len(places)) is not None
            self._constant = places if cells and given.terms[places[0]] not in exempt else []

    def blocks(self) -> Iterator[_TermColumns]:
        """Yield the intercept if it is new, and then each term."""
        given = self._given
        if self._constant and given.intercept is None:
            ones = np.ones((len(given.x), 1))
            yield _TermColumns("Intercept", self._constant, ones, self._constant_weights)
        for term, places in self._places.items():
            variables = variables_of(given.factors[term])
            plain = len(places) == 1 and len(variables) <= 1
            free = self._constant and term not in self._exempt and not plain
            yield (free and self._recoded(term, variables)) or _TermColumns(term, places)

    @functools.cached_property
    def _constant_weights(self) -> Array:
        """The weights that make exactly 1 of the constant's columns, as a column."""
        x = self._given.x[:, self._constant]
        cells = x[np.unique(row_kinds(x), return_index=True)[1]]
        return np.linalg.solve(cells, np.ones((len(cells), 1)))

    def _main_effect_of(self, variable: str) -> Array:
        """Return a factor's dummies, or any other variable's centred columns."""
        places = self._places[self._terms[variable,]]
        x = self._given.x[:, places]
        dummies = _dummies(x, self._response, len(places) + (places != self._constant))
        return _centred(x, self._response.weights) if dummies is None else dummies

    def _columns(self, variables: _Variables) -> Array:
        return functools.reduce(_products, map(self._main_effect, variables))

    def _recoded(self, term: str, variables: _Variables) -> _TermColumns | None:
        """Return a term's new columns, or None if they would be another model."""
        sizes = range(1, len(variables))
        lower = sorted({each for size in sizes for each in itertools.combinations(variables, size)})
        if not all(each in self._terms for each in (*lower, *zip(variables))):
            return None
        below = (j for each in lower for j in self._places[self._terms[each]])
        places = [*below, *self._places[term]]
        ones = np.ones(len(self._given.x))
        old, own = np.column_stack([ones, self._given.x[:, places]]), self._columns(variables)
        if old.shape[1] >= len(old):
            return None

        # An empty cell leaves a product that is 0, or that the others span.
        new = np.column_stack([ones, *map(self._columns, lower), own])
        independent = aliasing.independent(new, 0)
        own = own[:, independent[-own.shape[1] :]]
        weights, rank = _combinations(old, own)
        if weights is None or rank != independent.sum():
            return None
        weights = np.vstack([self._constant_weights * weights[0], weights[1:]])
        return _TermColumns(term, [*self._constant, *places], own, weights)


def _combinations(old: Array, new: Array) -> tuple[Array | None, int]:
    """Return W such that new = old @ W, or None; and the rank of `old`, whose first column is 1."""
    both, ones, count = np.hstack([old, new]), np.ones(len(old)), old.shape[1]
    centre, spread = standardiser(both, ones, 0)
    r = triangle(both, ones, centre, spread) / np.sqrt(len(old))
    standard, _, rank, _ = np.linalg.lstsq(r[:, :count], r[:, count:], rcond=1e-11)
    if np.abs(r[:, :count] @ standard - r[:, count:]).max(initial=0) > _SPANNED:
        return None, int(rank)
    standard[np.abs(standard) < 1e-12] = 0.0  # rounding, so that a slope of 0 stays 0
    weights = standard * spread[count:] / spread[:count, None]
    weights[0] = centre[count:] - centre[:count] @ weights
    return weights, int(rank)


def _matrix(given: Matrix, blocks: list[_TermColumns]) -> Matrix:
    """Return the blocks side by side. Columns of one name are the same in any matrix of a fit."""
    columns, names, terms = [], [], []
    for term, places, x, _ in blocks:
        if x is None:
            columns.append(given.x[:, places])
            names += [given.names[j] for j in places]
        else:
            columns.append(x)
            names += [f"{term}, recoded column {k}" for k in range(x.shape[1])]
        terms += [term] * columns[-1].shape[1]
    intercept = 0 if given.intercept is None else terms.index(given.terms[given.intercept])
    return Matrix(
        x=np.hstack(columns),
        names=tuple(names),
        terms=tuple(terms),
        factors={"Intercept": ()} | given.factors,
        intercept=intercept,
        built=tuple(names),
        kept=np.ones(len(names), bool),
        relation=np.empty((len(names), 0)),
        curves=given.curves,
    )


def _weights(given: Matrix, blocks: list[_TermColumns]) -> Any:
    """Return the blocks' weights as one sparse array of (given column, new column)."""
    from scipy import sparse

    rows, columns, values, count = [], [], [], 0
    for _, places, _, weights in blocks:
        weights = np.eye(len(places)) if weights is None else weights
        row, column = np.nonzero(weights)
        rows.append(np.take(places, row))
        columns.append(count + column)
        values.append(weights[row, column])
        count += weights.shape[1]
    cells = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), cells), shape=(len(given.names), count))
