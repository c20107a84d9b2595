"""A design matrix, with its terms and the columns that were set aside."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..._shared.constants import SHORT_GROUP
from ..._shared.errors import InputError, listing, nearest
from ..._shared.numeric import Array
from ..columns import refuse_infinite
from ..formula import curves
from ..formula.engines import Column
from ..formula.syntax import unquoted
from ..sampling.groups import Factor, Parts
from . import aliasing

_POWER = re.compile(r"I\((.+?) ?\*\* ?([2-9])\)")
_MANY_GROUPS = 30  # dummies


def spelling(label: str) -> str:
    """Return a name in one form, whatever its spaces, quotes and order of factors."""
    return ":".join(sorted(label.replace(" ", "").replace("`", "").replace('"', "'").split(":")))


READINGS = (str, unquoted, spelling)  # of a name, from the strictest


@dataclass(frozen=True)
class Matrix:
    """A design matrix without its aliased columns.

    Attributes
    ----------
    names, terms : tuple of str
        The name of each column, and of its term.
    factors : dict
        The factors of each term.
    built, kept : tuple of str, array of bool
        All the columns that the engine made, and which of them are in `x`.
    relation : array
        The others as combinations of those in `x`; NaN for those in `absorbed`.
    absorbed : tuple of str
        Those of the others that only the fixed effects make redundant.
    relations : tuple of dict
        For each of the others, the term of that column and of each that it follows from, by name.
    curves : dict
        For each factor that is a curve, the factor that is its line.
    """

    x: Array
    names: tuple[str, ...]
    terms: tuple[str, ...]
    factors: dict[str, tuple[str, ...]]
    intercept: int | None
    built: tuple[str, ...]
    kept: Array
    relation: Array
    absorbed: tuple[str, ...] = ()
    relations: tuple[dict[str, str], ...] = ()
    curves: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, x: Array, columns: list[Column], factors: Sequence[Factor] = ()) -> Matrix:
        """Check a matrix of complete rows, and set its aliased columns aside."""
        refuse_infinite(x, [column.term for column in columns])
        built = tuple(column.name for column in columns)
        if len(set(built)) < len(built):
            twice = sorted({name for name in built if built.count(name) > 1})
            raise InputError(f"Several design columns are named {listing(twice)}. Rename them.")
        intercept = aliasing.find_intercept(x) if columns else None
        keep = aliasing.independent(x, intercept) if columns else np.zeros(0, bool)
        if not keep.any():
            raise InputError("The model has no columns. Add a term, or write y ~ 1.")
        within, absorbed = _absorbed(x, keep, intercept, factors)
        keep &= ~absorbed
        relation = aliasing.relation(within, keep, intercept)
        relations = _relations(columns, keep, relation, intercept)
        if within is not x:
            relation = aliasing.relation(x, keep, intercept)
        relation[:, absorbed[~keep]] = np.nan
        chosen = [column for column, kept in zip(columns, keep, strict=True) if kept]
        return cls(
            x if keep.all() else np.ascontiguousarray(x[:, keep]),
            tuple(column.name for column in chosen),
            tuple(column.term for column in chosen),
            {column.term: column.factors for column in chosen},
            None if intercept is None else int(keep[:intercept].sum()),
            built,
            keep,
            relation,
            tuple(name for name, gone in zip(built, absorbed, strict=True) if gone),
            relations,
            {curve: line for column in chosen for curve, line in column.curves.items()},
        )

    @classmethod
    def constant(cls, rows: int) -> Matrix:
        """Return an intercept alone."""
        return cls.of(np.ones((rows, 1)), [Column("Intercept", "Intercept", ())])

    @property
    def aliased(self) -> tuple[str, ...]:
        """The names of the columns that were set aside."""
        return tuple(name for name, kept in zip(self.built, self.kept, strict=True) if not kept)

    @cached_property
    def ranges(self) -> Array:
        """Each column's least and greatest value, as (end, column)."""
        return np.array([self.x.min(axis=0), self.x.max(axis=0)])

    @cached_property
    def constant_coef(self) -> Array | None:
        """The coefficients that make a constant 1 of the columns, if they span it."""
        if self.intercept is None:
            return aliasing.constant_coef(self.x)
        return (np.arange(len(self.names)) == self.intercept) / self.x[0, self.intercept]

    @cached_property
    def groupings(self) -> list[str]:
        """The terms that are dummies for many short groups, such as people in a panel."""
        terms, found = np.array(self.terms), []
        for term, count in Counter(self.terms).items():
            if count >= _MANY_GROUPS and len(self.factors[term]) == 1:
                x = self.x[:, terms == term]
                if x.sum() < SHORT_GROUP * x.shape[1] and ((x == 0) | (x == 1)).all():
                    found.append(term)
        return found

    @cached_property
    def curved(self) -> Array:
        """Mark the columns of the terms that have a curve."""
        return np.array([not self.curves.keys().isdisjoint(self.factors[t]) for t in self.terms])

    def lines_of(self, term: str) -> list[str]:
        """Return the terms that have lines in place of some of a term's curves."""
        own = self.factors[term]
        if self.curves.keys().isdisjoint(own):
            return []
        either = itertools.product(*({factor, self.curves.get(factor, factor)} for factor in own))
        less_curved = set(map(frozenset, either)) - {frozenset(own)}
        return [name for name, each in self.factors.items() if frozenset(each) in less_curved]

    def with_lines(self, marks: Array) -> Array:
        """Return marks over the columns, with the lines of any marked curves added."""
        terms = np.array(self.terms)
        lines = [line for term in set(terms[marks & self.curved]) for line in self.lines_of(term)]
        return marks | np.isin(terms, lines)

    def without(self, terms: Collection[str]) -> Matrix:
        """Return the columns of the other terms, for use on these rows alone."""
        keep = [j for j, term in enumerate(self.terms) if term not in terms]
        names, own = (tuple(labels[j] for j in keep) for labels in (self.names, self.terms))
        intercept = None if self.intercept is None else keep.index(self.intercept)
        return replace(self, x=self.x[:, keep], names=names, terms=own, intercept=intercept)

    def columns_of(self, name: str, what: str) -> list[int]:
        """Return the places of a term's columns, or of one column, in any spelling."""
        without_options = [lambda label: spelling(curves.short(label))] if self.curves else []
        for match in (*READINGS, *without_options):
            for labels in (self.terms, self.names):
                if found := [j for j, label in enumerate(labels) if match(label) == match(name)]:
                    return found
        if name in self.aliased:
            raise InputError(f"{what} names {name!r}, which is aliased and was set aside.")
        raise InputError(
            f"{what} names {name!r}, which is not in the model. "
            + nearest(name, self.terms + self.names)
        )


def _absorbed(
    x: Array, keep: Array, intercept: int | None, factors: Sequence[Factor]
) -> tuple[Array, Array]:
    """Return the columns within any fixed effects, and mark the kept ones that add no direction."""
    absorbed = np.zeros(len(keep), bool)
    if not any(factor.fixed for factor in factors):
        return x, absorbed
    if intercept is None:
        raise InputError(
            "With fixed effects the intercept is their mean. Take out the 0 or the -1."
        )
    left = Parts.of(factors, x, np.ones(len(x))).within
    left[:, left.std(axis=0) < 1e-7 * x.std(axis=0)] = 0.0
    left[:, intercept] = x[:, intercept]
    used_up = sum(len(factor) - 1 for factor in factors if factor.fixed)
    absorbed[keep] = ~aliasing.independent(left[:, keep], int(keep[:intercept].sum()), used_up)
    return left, absorbed


def _relations(
    columns: list[Column], keep: Array, relation: Array, intercept: int | None
) -> tuple[dict[str, str], ...]:
    kept, found = np.flatnonzero(keep), []
    for own, coef in zip(np.flatnonzero(~keep), relation.T, strict=True):
        places = [j for j in (*kept[coef != 0], own) if j != intercept]
        found.append({columns[j].name: columns[j].term for j in places})
    return tuple(found)


def variables_of(factors: tuple[str, ...]) -> tuple[str, ...]:
    """Return a term's factors in order, with x twice for I(x**2)."""
    found: list[str] = []
    for factor in factors:
        power = _POWER.fullmatch(factor)
        found += [power[1].strip("`")] * int(power[2]) if power else [factor]
    return tuple(sorted(found))
