"""The input as it was given, and which of its rows a design can use."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from . import columns
from .design import Design
from .dummies import Dummies
from .formula.side import Side
from .matrix.coding import Coding
from .sampling import neighbours, survey
from .sampling.groups import holders
from .sampling.rows import RowLabels


@dataclass(frozen=True)
class RawInput:
    """The input as it was given, kept so that a later formula can read other columns.

    Attributes
    ----------
    holes : dict
        Under missing="impute", marks of the rows that lack each column which is to be imputed.
        `data` has stand-ins there.
    copies : tuple of RawInput
        All imputed copies, of which this is the first. They share its clusters and dates.
    """

    data: pd.DataFrame
    rows: RowLabels
    missing: str
    holes: dict[str, Array] = field(default_factory=dict)
    copies: tuple[RawInput, ...] = ()

    def as_copy(self, copy: RawInput) -> RawInput:
        """Return this input with the data and the weights of one of its copies."""
        return replace(self, data=copy.data, rows=replace(self.rows, weights=copy.rows.weights))


def with_stand_ins(source: RawInput, terms: Side, exempt: Sequence[str]) -> RawInput:
    """Fill the holes in the terms' columns with values of other rows, until they are imputed."""
    data, rng, holes, filled = source.data, np.random.default_rng(0), {}, {}
    names = [n for n in terms.variables(list(data.columns)) if n not in (*exempt, *terms.derived)]
    for name, gaps in columns.incomplete(columns.select(data, names)).items():
        lacking = gaps.to_numpy()
        if lacking.any() and not lacking.all():
            donors = np.where(
                lacking, rng.choice(np.flatnonzero(~lacking), len(data)), np.arange(len(data))
            )
            holes[name], filled[name] = lacking, data[name].array[donors]
    return replace(source, data=columns.assigned(data, filled), holes=holes)


def counts(source: RawInput, gaps: pd.DataFrame) -> dict[str, int]:
    """Return how many values each column lacks, if it lacks any."""
    counts = [
        *zip(gaps.columns, gaps.to_numpy(bool).sum(axis=0), strict=True),
        ("weights", np.isnan(source.rows.weights).sum()),
    ]
    return {name: int(count) for name, count in counts if count}


def usable(source: RawInput, gaps: pd.DataFrame, allowed: Array) -> tuple[Array, int]:
    """Return the rows to fit, and how many complete rows had no weight."""
    if len(gaps) == 0:
        raise InputError("The data have no rows. Check any filter that made them.")
    weights = source.rows.weights
    where = listing(f"{name} ({count})" for name, count in counts(source, gaps).items())
    if where and source.missing == "raise":
        raise InputError(f"Values are missing in {where}. Fill them, or pass missing='drop'.")
    complete = ~gaps.to_numpy().any(axis=1) & ~np.isnan(weights)
    used = complete & allowed & (weights != 0)
    if not used.any():
        cause = f"values are missing in {where}" if where else "all weights are 0"
        raise InputError(f"No rows are left to fit: {cause}.")
    return used, int((complete & (weights == 0)).sum())


def with_survey(design: Design, source: RawInput) -> Design:
    """Return the design with the way in which its rows were sampled."""
    names = source.rows.names
    design = replace(design, weights_name=names.get("weights") or names.get("sampling_weights", ""))
    if (found := source.rows.survey(design.used)) is None:
        return replace(design, survey=None)
    if design.instruments and not found.serial:
        # A dummy within one cluster has a single total, so the least design effect is mere noise.
        nested = (
            holders(found.clusters, codes).min() >= 0 for codes in design.group_codes.values()
        )
        if any(nested) and Dummies.of(design.matrix.x):
            return replace(design, survey=replace(found, design_effect=1.0))
    matrix, y = Coding.of(design.matrix, design.response).matrix, design.response.values
    if found.serial:
        groups = list(design.group_codes.values())
        rho = neighbours.persistence(matrix.x, y, found.clusters, groups)
        found = replace(found, persistence=rho)
    effect = survey.design_effect(found, matrix.x, y, design.weights, matrix.intercept)
    return replace(design, survey=replace(found, design_effect=effect))


def source_of(design: Design) -> RawInput:
    """Stand in for the input of a loaded design, with the columns that it holds."""
    frame = design.frame
    if design.formula is None:
        frame = pd.DataFrame(design.matrix.x, columns=list(design.matrix.names))
    data = frame.set_axis(np.flatnonzero(design.used)).reindex(range(len(design.used)))
    rows = RowLabels.behind(
        design.survey, design.expand(design.weights), design.weights_name, design.used
    )
    copies = tuple(map(source_of, design.copies))
    return RawInput(data.set_axis(design.index), rows, "drop", copies=copies)
