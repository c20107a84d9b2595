"""Imputed copies of the data: one design for each, with the same rows and the same columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from . import build, stacks
from .design import Design, Extras
from .formula import derived
from .matrix.terms import Matrix
from .raw import RawInput
from .sampling.groups import Factor
from .sampling.rows import ByRow

MOST_COPIES = 100
_RARE = 0.02  # the share of the rows that may be dropped for levels which some copies lack


def _apart(first: Sequence[Any], other: Sequence[Any]) -> str:
    """Name what only one of two lists has."""
    return listing(sorted(map(str, set(first) ^ set(other))), 5) or "their order"


def _of_frames(first: pd.DataFrame, other: pd.DataFrame) -> str:
    """Return how two copies of the data differ, beyond their values; or nothing."""
    if len(first) != len(other):
        return f"its rows: it has {len(other):,}, and not {len(first):,}"
    if set(first.columns) != set(other.columns):
        return f"its columns: {_apart(first.columns, other.columns)}"
    if not (first.index.equals(other.index) or stacks.were_stacked(first, other)):
        return f"its rows' labels: {_apart(first.index, other.index)}"
    for name in first.columns.intersection(stacks.ROW_LABELS):
        if not np.array_equal(first[name], other[name]):
            return f"its rows' {name}: {_apart(first[name], other[name])}"
    return ""


def _of_rows(first: Design, other: Design) -> str:
    """Return how two copies' rows differ, beyond their values; or nothing."""
    if not np.array_equal(first.used, other.used):
        return f"the rows that are complete: {listing(first.index[first.used != other.used], 5)}"
    if first.survey and not first.survey.same_as(other.survey):
        return "its clusters, strata or dates"
    return "" if all(map(Factor.same_as, first.groups, other.groups)) else "its groups"


def _of_columns(first: Design, other: Design) -> str:
    """Return how two copies' columns differ, beyond their values; or nothing."""
    for name in {**first.factor_levels, **other.factor_levels}:
        ours, theirs = (each.factor_levels.get(name, ()) for each in (first, other))
        if ours != theirs:
            hint = " (give it labels=, or fixed edges)" if "cut(" in name else ""
            return f"the levels of {name}{hint}: {_apart(ours, theirs)}"
    if first.matrix.names != other.matrix.names:
        return f"the design's columns: {_apart(first.matrix.names, other.matrix.names)}"
    return ""


def _refuse(differences: Sequence[str]) -> None:
    for number, difference in enumerate(differences, 1):
        if difference:
            raise InputError(
                f"Copy {number} differs from the first in {difference}. Copies may differ only in "
                "the values of the response, of the covariates and of the weights."
            )


def _lacked(copies: Sequence[Design]) -> dict[str, Array]:
    """Mark the rows that have each level, or else each column, which some copy lacks."""
    found: dict[str, Any] = {}
    for copy in copies:
        for name, levels in copy.factor_levels.items():
            shared = set(levels).intersection(*(c.factor_levels.get(name, ()) for c in copies))
            for level in (each for each in levels if each not in shared):
                rows = copy.sides[1].levels_by_row(copy.frame)[name] == level
                found[f"{name} = {level}"] = found.get(f"{name} = {level}", False) | rows
    if found:
        return found
    shared = set.intersection(*(set(each.matrix.names) for each in copies))
    for copy in copies:
        for name, column in zip(copy.matrix.names, copy.matrix.x.T, strict=True):
            if name not in shared:
                found[name] = found.get(name, False) | (column != 0)
    return found


def _without_rare(copies: Sequence[Design], sources: Sequence[RawInput]) -> Sequence[Design]:
    """Drop the few rows of a level that some copy lacks, and so can say nothing of."""
    lacked = _lacked(copies)
    rows = np.any([*lacked.values()], axis=0)
    if not 0 < rows.mean() <= _RARE:
        return copies
    caution = (
        f"Only some of the copies have {listing(lacked)}, so no such effect can be estimated. The "
        f"rows that have it in any copy were dropped ({rows.sum():,}). To keep them, join that "
        "level to another."
    )
    allowed = copies[0].expand(rows) == 0
    return [
        build.anew(replace(each, cautions=(*each.cautions, caution)), source, allowed)
        for each, source in zip(copies, sources, strict=True)
    ]


def _to_learn_from(copies: Sequence[Design]) -> Array:
    """Return the first copy's rows among all, and any others that a spline must reach out to."""
    rows = set(range(copies[0].nobs))
    for by_copy in zip(*(copies[0].sides[1].in_splines(c.frame) for c in copies), strict=True):
        values = np.concatenate(by_copy)
        rows |= {int(values.argmin()), int(values.argmax())}
    return np.array(sorted(rows), np.int64)


def _joined(copies: Sequence[Design]) -> Design:
    """Return the design that holds all copies, whose columns mean the same in each.

    The first copy gives the centres and the knots. Each is then put through the formula by itself,
    since a term such as x.rank() reads a whole column.
    """
    _refuse([_of_rows(copies[0], each) or _of_columns(copies[0], each) for each in copies])
    first = replace(copies[0], copies=tuple(copies), learnt_from=_to_learn_from(copies))
    sides = first.sides[0], replace(first.sides[1])
    described = sides[1].build(first.all_rows)[1]
    matrices = (sides[1].apply(each.frame, np.ones(len(described), bool)) for each in copies)
    copies = [
        replace(
            each, sides=sides, matrix=Matrix.of(np.ascontiguousarray(x), described, each.groups)
        )
        for each, x in zip(copies, matrices, strict=True)
    ]
    _refuse([_of_columns(copies[0], each) for each in copies])
    copies = [
        replace(each, groups=tuple(factor.following(each.matrix.x) for factor in first.groups))
        for each in copies
    ]
    differing = sum((each.frame != copies[0].frame for each in copies), start=0)
    counts = (differing > 0).sum().rename(sides[1].restore)  # type: ignore[union-attr]
    imputed = {name: int(count) for name, count in counts.items() if count}
    if set(imputed) & set(sides[0].variables(first.frame)) and derived.has_stateful(sides[0].text):
        raise InputError(
            f"The response {first.response.name} would have another centre or unit in each copy. "
            "Use fixed numbers, as in I((y - 500) / 100)."
        )
    if reweighted := np.any([each.weights != first.weights for each in copies], axis=0).sum():
        imputed["the weights"] = int(reweighted)
    return replace(copies[0], copies=tuple(copies), imputed=imputed, learnt_from=first.learnt_from)


def of_designs(designs: Sequence[Design], sources: Sequence[RawInput]) -> tuple[Design, RawInput]:
    """Return the design and the input of all copies, given those that each has by itself."""
    _refuse([_of_rows(designs[0], each) for each in designs])
    return _joined(_without_rare(designs, sources)), replace(sources[0], copies=tuple(sources))


def from_formula(
    text: Any,
    data: Sequence[pd.DataFrame],
    by_row: ByRow,
    missing: str,
    engine: str,
    namespace: Mapping[str, Any],
) -> tuple[Design, RawInput]:
    """Return the design that a formula makes of the user's copies."""
    if missing == "impute":
        raise InputError("These data are imputed copies already. Leave missing= out.")
    if not 2 <= len(data) <= MOST_COPIES:
        raise InputError(
            f"A list of copies must have from 2 to {MOST_COPIES}; got {len(data):,}. One copy "
            "cannot show the doubt about the imputed values."
        )
    _refuse([_of_frames(data[0], each) for each in data])
    frames = [each[list(data[0].columns)].set_axis(data[0].index) for each in data]

    def read(by_row: ByRow) -> list[tuple[Design, RawInput]]:
        arguments = by_row, missing, engine, namespace, stacks.bookkeeping(frames[0])
        return [build.from_formula(text, frame, *arguments) for frame in frames]

    found = read(by_row)
    if len({source.rows.sampled for _, source in found}) > 1:  # some weights are whole by chance
        found = read(by_row._replace(weights=None, sampling_weights=by_row.weights))
    if found[0][0].instruments:
        raise InputError(build.NO_IMPUTED_INSTRUMENTS)
    return of_designs(*zip(*found, strict=True))


def auxiliary(
    design: Design, source: RawInput, texts: Mapping[str, str], namespace: Mapping[str, Any]
) -> tuple[Design, list[Extras]]:
    """Evaluate a model's own formulas on each copy. Copies that are all equal count as one."""
    if not design.copies:
        design, extras = build.auxiliary(design, source, texts, namespace)
        return design, [extras]
    not_in_dot = [] if design.own_imputer else stacks.bookkeeping(source.data)
    found = [
        build.auxiliary(each, source.as_copy(own), texts, namespace, not_in_dot)
        for each, own in zip(design.copies, source.copies, strict=True)
    ]
    designs, first = [each for each, _ in found], found[0][0]
    if all(e.frame.equals(first.frame) and (e.weights == first.weights).all() for e in designs):
        return first, [found[0][1]]
    if texts:
        own = {"imputed": design.imputed, "own_imputer": True} if design.own_imputer else {}
        design = replace(_joined(designs), **own)  # type: ignore[arg-type]
    return design, [extras for _, extras in found]
