"""Finding the columns of a term such as (1 + x|g) among the design's, and checking them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from .formula import curves
from .formula.engines import Column
from .formula.group_terms import GroupTerm
from .formula.side import Side
from .matrix.terms import Matrix
from .sampling.groups import Factor
from .sampling.slopes import RandomSlopes

MOST_COLUMNS = 8  # a sweep passes over the rows once for each entry of their covariance
_ROUNDING = 1e-7


def refuse_removed(terms: list[GroupTerm], side: Side, known: list[str]) -> None:
    """Refuse a random slope of a column that the formula takes out of its other terms."""
    for term in terms:
        read = (
            name for part in term.parts for name in side.part(part.text, known).variables(known)
        )
        for name in read:
            if name not in side.variables(known):
                shown = side.restore(name)
                raise InputError(
                    f"{shown} has a random slope in the groups of {':'.join(term.columns)}, so it "
                    f"needs a mean slope, but the formula removes it. Take out the - {shown}, or "
                    "else that random slope."
                )


def with_slopes(
    factor: Factor, term: GroupTerm, side: Side, frame: pd.DataFrame, matrix: Matrix, weights: Array
) -> Factor:
    """Return a factor with the columns that its term names. `side` has made `matrix` of `frame`."""
    if not term.parts:
        return factor
    known = list(frame.columns)
    parts = [side.part(part.text, known) for part in term.parts]
    z, columns, blocks = _evaluated(term, parts, frame)
    names, shares = tuple(column.name for column in columns), weights / weights.sum()
    _check_size(factor, names)
    _check_rank(factor, names, z, shares)
    transform = np.zeros((len(names), len(names)))
    for own in (blocks == label for label in np.unique(blocks)):
        transform[np.ix_(own, own)] = _orthonormal(z[:, own], shares)
    for marks in _candidates(parts, side, known):
        if found := _among_design(z @ transform, matrix, np.array(marks)[matrix.kept]):
            slopes = RandomSlopes(names, blocks, *found, transform, z).following(matrix.x)
            factor = replace(factor, slopes=slopes)
            _check_variation(factor, shares)
            return factor
    raise InputError(
        f"Each column that varies between the groups of {factor.name} ({listing(names)}) needs a "
        "mean slope. Add its term outside the brackets too. If that is aliased or absorbed, take "
        "out its random slope or the terms that determine it."
    )


def _candidates(parts: list[Side], side: Side, known: list[str]) -> Iterator[list[bool]]:
    """Mark the columns made of the term's variables alone, and then all that read any of those."""
    variables = {name for part in parts for name in part.variables(known)}
    reads = side.reads(known)
    yield [variables.issuperset(each) for each in reads]
    yield [not variables.isdisjoint(each) for each in reads]


def _evaluated(
    term: GroupTerm, parts: list[Side], frame: pd.DataFrame
) -> tuple[Array, list[Column], Array]:
    """Return the user's columns, with any intercept first, and the label of each one's block."""
    built: list[tuple[Array, list[Column]]] = []
    for part, own in zip(term.parts, parts, strict=True):
        if curves.NAME.search(own.text):
            raise InputError(
                f"A curve cannot vary between groups; got {part.text!r}. Let its line vary, as in "
                "s(x) + (1 + x|g), or a few columns, as in (1 + x + I(x**2)|g)."
            )
        z, columns = own.build(frame)
        built += (
            [(z, columns)] if part.correlated else zip(z.T, ([c] for c in columns), strict=True)
        )
    built.sort(key=lambda block: bool(block[1][0].factors))
    blocks = np.repeat(np.arange(len(built)), [len(columns) for _, columns in built])
    return np.column_stack([z for z, _ in built]), [c for _, own in built for c in own], blocks


def _orthonormal(z: Array, shares: Array) -> Array:
    """Return T such that z T is orthonormal under these shares, with any constant first."""
    root, q = np.sqrt(shares), z.shape[1]
    sizes = np.linalg.norm(z * root[:, None], axis=0)
    constant = np.linalg.lstsq(z / sizes, np.ones(len(z)), rcond=None)[0] / sizes
    start = np.eye(q)
    if np.allclose(z @ constant, 1, rtol=0, atol=1e-9):
        others = np.delete(start, np.abs(constant * sizes).argmax(), axis=1)
        start = np.column_stack([constant, others])
    triangle = np.linalg.qr(z @ start * root[:, None], mode="r")
    triangle *= np.sign(np.diag(triangle))[:, None]
    return start @ np.linalg.inv(triangle)


def _among_design(z: Array, matrix: Matrix, marks: Array) -> tuple[Array, Array] | None:
    """Return the places and weights of marked columns that make z with a constant, if any do."""
    own = np.flatnonzero(marks & (np.arange(len(marks)) != matrix.intercept))
    centre, spread = matrix.x[:, own].mean(axis=0), matrix.x[:, own].std(axis=0).clip(1e-300)
    x, mean = (matrix.x[:, own] - centre) / spread, z.mean(axis=0)
    coef = np.linalg.lstsq(x, z - mean, rcond=_ROUNDING)[0]
    if np.abs(z - mean - x @ coef).max() > 1e3 * _ROUNDING:
        return None
    coef[np.abs(coef) < _ROUNDING] = 0.0
    used, coef = coef.any(axis=1), coef / spread[:, None]
    constant = np.where(coef.any(axis=0), mean - centre @ coef, 1.0)
    return own[used], np.vstack([constant, coef[used]])


def _check_size(factor: Factor, names: tuple[str, ...]) -> None:
    if not 0 < len(names) <= MOST_COLUMNS:
        raise InputError(
            f"{len(names):,} columns vary between the groups of {factor.name}, and the limit is "
            f"{MOST_COLUMNS}. For a factor f of many levels, write (1|{factor.name}/f)."
        )
    if len(factor) * len(names) >= len(factor.codes):
        raise InputError(
            f"The {len(factor):,} groups of {factor.name} would have {len(names)} effects each, "
            f"and there are {len(factor.codes):,} rows, so those cannot be told from the errors. "
            f"Let fewer columns vary, as in (1|{factor.name})."
        )


def _check_rank(factor: Factor, names: tuple[str, ...], z: Array, shares: Array) -> None:
    varies = np.ptp(z, axis=0) > 0
    if not varies.all():  # beside a constant, a far origin must not pass for collinearity
        z = z - varies * (shares @ z)
    unit = z / np.linalg.norm(z, axis=0).clip(1e-300)
    if np.linalg.matrix_rank(unit, _ROUNDING) < len(names):
        raise InputError(
            f"Of the columns that vary between the groups of {factor.name} ({listing(names)}), one "
            "is constant, is named twice or follows from the others. Name each once, in one term "
            "such as (1 + x|g), or (1 + x||g) for independent effects."
        )


def _check_variation(factor: Factor, shares: Array) -> None:
    """Refuse a slope beside the intercepts whose column is constant within every group."""
    beside = np.flatnonzero(factor.correlated[0])[1:]
    if not (factor.has_constant and len(beside)):
        return
    grams = factor.z.grams(shares)
    within = (grams - grams[:, :, :1] * grams[:, :1] / grams[:, :1, :1]).sum(axis=0)
    if np.linalg.eigvalsh(within[np.ix_(beside, beside)])[0] < _ROUNDING:
        names = listing([name for name in factor.varying if name != "Intercept"])
        raise InputError(
            f"A random slope needs a column that varies within the groups of {factor.name}, and "
            f"not all of these do: {names}. Keep a group's own covariates outside the brackets."
        )
