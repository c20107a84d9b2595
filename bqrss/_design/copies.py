"""Imputed copies of the data: one design for each, with the same rows and the same columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import InputError, listing
from . import build, columns
from .design import Design, Extras
from .formula import derived
from .matrix.terms import Matrix
from .raw import RawInput
from .sampling.groups import Factor
from .sampling.rows import ByRow

MOST_COPIES = 100


def are_given(data: Any) -> bool:
    """Say whether the data are a list of tables, and not a list of rows."""
    if not isinstance(data, list | tuple) or not data:
        return False
    if isinstance(data[0], Mapping):
        return all(np.ndim(column) == 1 for column in data[0].values())
    return hasattr(data[0], "columns") or hasattr(data[0], "to_pandas")


def _apart(first: Sequence[Any], other: Sequence[Any]) -> str:
    """Name what only one of two lists has."""
    return listing(sorted(map(str, set(first) ^ set(other))), 5) or "their order"


def _of_frames(first: pd.DataFrame, other: pd.DataFrame) -> str:
    """Return how two copies of the data differ, beyond their values; or nothing."""
    if len(first) != len(other):
        return f"its rows: it has {len(other):,}, and not {len(first):,}"
    if not first.index.equals(other.index):
        return f"its rows' labels: {_apart(first.index, other.index)}"
    if set(first.columns) != set(other.columns):
        return f"its columns: {_apart(first.columns, other.columns)}"
    return ""


def _of_designs(first: Design, other: Design) -> str:
    """Return how two copies' designs differ, beyond their values; or nothing."""
    if not np.array_equal(first.used, other.used):
        return f"the rows that are complete: {listing(first.index[first.used != other.used], 5)}"
    if not np.array_equal(first.weights, other.weights):
        return "its weights"
    if first.survey and not first.survey.same_as(other.survey):
        return "its clusters, strata or dates"
    if not all(map(Factor.same_as, first.groups, other.groups)):
        return "its groups"
    for name in {**first.factor_levels, **other.factor_levels}:
        ours, theirs = (each.factor_levels.get(name, ()) for each in (first, other))
        if ours != theirs:
            return f"the levels of {name}: {_apart(ours, theirs)}"
    if first.matrix.names != other.matrix.names:
        return f"the design's columns: {_apart(first.matrix.names, other.matrix.names)}"
    return ""


def _refuse(differences: Sequence[str]) -> None:
    for number, difference in enumerate(differences, 1):
        if difference:
            raise InputError(
                f"Copy {number} differs from the first in {difference}. Copies may differ only in "
                "the values of the response and of the covariates."
            )


def joined(first: Design, copies: Sequence[Design]) -> Design:
    """Return the design that holds all copies, whose columns mean the same in each.

    Centres and the knots of bs() are taken from all their rows, and those of s() from the first's.
    """
    sides = first.sides[0], replace(first.sides[1])
    rows = pd.concat([each.frame for each in copies], ignore_index=True)
    x, described = sides[1].build(rows)
    copies = [
        replace(each, sides=sides, matrix=Matrix.of(own, described, each.groups), copies=())
        for each, own in zip(copies, np.split(x, len(copies)), strict=True)
    ]
    _refuse([_of_designs(copies[0], each) for each in copies])
    differing = sum((each.frame != copies[0].frame for each in copies), start=0)
    counts = (differing > 0).sum().rename(sides[1].restore)  # type: ignore[union-attr]
    imputed = {name: int(count) for name, count in counts.items() if count}
    if set(imputed) & set(sides[0].variables(rows.columns)) and derived.has_stateful(sides[0].text):
        raise InputError(
            f"The response {first.response.name} would have another centre or unit in each copy. "
            "Use fixed numbers, as in I((y - 500) / 100)."
        )
    imputed = first.imputed if first.own_imputer else imputed
    return replace(copies[0], copies=tuple(copies), imputed=imputed, own_imputer=first.own_imputer)


def from_formula(
    text: Any,
    data: Sequence[Any],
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
    frames = [columns.as_frame(each) for each in data]
    _refuse([_of_frames(frames[0], each) for each in frames])
    frames = [each[list(frames[0].columns)] for each in frames]
    designs, sources = zip(
        *(build.from_formula(text, each, by_row, missing, engine, namespace) for each in frames),
        strict=True,
    )
    if designs[0].instruments:
        raise InputError(build.NO_IMPUTED_INSTRUMENTS)
    _refuse([_of_designs(designs[0], each) for each in designs])
    return joined(designs[0], designs), replace(sources[0], copies=tuple(s.data for s in sources))


def auxiliary(
    design: Design, source: RawInput, texts: Mapping[str, str], namespace: Mapping[str, Any]
) -> tuple[Design, list[Extras]]:
    """Evaluate a model's own formulas on each copy. Copies that are all equal count as one."""
    if not design.copies:
        design, extras = build.auxiliary(design, source, texts, namespace)
        return design, [extras]
    found = [
        build.auxiliary(each, replace(source, data=data), texts, namespace)
        for each, data in zip(design.copies, source.copies, strict=True)
    ]
    designs = [each for each, _ in found]
    if all(each.frame.equals(designs[0].frame) for each in designs):
        return designs[0], [found[0][1]]
    if texts:
        _refuse([_of_designs(designs[0], each) for each in designs])
        design = joined(replace(design, sides=designs[0].sides), designs)
    return design, [extras for _, extras in found]
