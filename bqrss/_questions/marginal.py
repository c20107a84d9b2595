"""Average marginal effects: each is a fixed combination of the coefficients, taken draw by draw."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._analysis.fit import Fit
from .._analysis.intervals import describe
from .._design import columns
from .._design.new_rows.covariates import Covariates, NoSlope
from .._shared.arguments import names as as_names
from .._shared.arguments import one_or_many
from .._shared.errors import InputError, InputTypeError, listing, nearest
from .._shared.numeric import Array

MEASURES = ["coef", "sd", "lower", "upper"]
ABSORBED = "absorbed"  # in place of a reason, which then names all such effects at once
FLAT = (
    "No term changes with a small change of {} in the rows in question, as when it enters by a "
    "step alone, so there is no slope. Compare two predictions."
)
_MOST_GROUPS = 100  # a variable with more values was surely meant for at=


class Answer(NamedTuple):
    """Effects with a row for each level and name, why any cannot be had, and any warnings.

    `draws` has a column for each row. `shares` is the missing information of any imputed copies,
    and effects `among_ties` take few values. `noise` is any variance that the draws lack, and
    `pulls` is how far the estimates were moved from where the intervals and tests are centred.
    """

    table: pd.DataFrame
    reasons: Array
    doubts: list[str]
    draws: Array
    among_ties: Array | bool = False
    shares: Array | float = 0.0
    noise: Array | float = 0.0
    pulls: Array | float = 0.0


class EffectsQuery(NamedTuple):
    """The arguments of `marginal_effects`, and the model's input for `by` to read."""

    variable: Any
    by: Any
    at: Any
    data: pd.DataFrame


def _groups(res: Fit, request: EffectsQuery, known: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Return the levels of `by` in their order, and each row's place among them."""
    names, rows = [] if request.by is None else list(as_names("by", request.by)), res.design.nobs
    if not names:
        return pd.DataFrame(index=[0]), np.zeros(rows, np.int64)
    found, data = {}, columns.with_index_levels(request.data, names)
    for name in names:
        if name not in known and name not in data:
            raise InputError(f"by names no column: {name!r}. {nearest(name, {*known, *data})}")
        values = (
            known[name] if name in known else columns.select(data, [name])[name][res.design.used]
        )
        found[name] = values.reset_index(drop=True)
    labels = pd.DataFrame(found)
    if columns.incomplete(labels).any(axis=None):
        raise InputError(f"by has missing values in {listing(names)}. Give those rows a level.")
    codes = labels.groupby(names, observed=True).ngroup().to_numpy(np.int64)
    first = np.unique(codes, return_index=True)[1]
    if len(first) > _MOST_GROUPS:
        raise InputError(
            f"by makes {len(first):,} groups, and the limit is {_MOST_GROUPS}. For a numeric "
            f"variable, choose values: at={{{names[0]!r}: [a, b]}}."
        )
    return labels.iloc[first].reset_index(drop=True), codes


def _settings(variables: Covariates, at: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each combination of the values in `at`: by column, and those that label the rows."""
    if at is not None and not isinstance(at, Mapping):
        raise InputTypeError(f"at must be a dict from variables to values; got {at!r}.")
    choices = {name: one_or_many(values) for name, values in (at or {}).items()}
    if not all(choices.values()) or any(pd.isna(values).any() for values in choices.values()):
        raise InputError(f"at must give each variable one value or more, none missing; got {at!r}.")
    for values in itertools.product(*choices.values()):
        chosen = dict(zip(choices, values, strict=True))
        yield (
            {variables.column(name, "at"): value for name, value in chosen.items()},
            {name: value for name, value in chosen.items() if np.ndim((at or {})[name])},
        )


class _Effects(NamedTuple):
    """Effects: their labels, their weights on the columns, and which of those they involve.

    `reasons` says why an effect cannot be had, and is empty for those that can.
    """

    labels: pd.DataFrame
    weights: Array
    involved: Array
    reasons: Array


def _changes(variables: Covariates, name: str, at: dict[str, Any], width: int, alone: bool) -> Any:
    """Yield a label, each row's change in the design, and any reason why there is none."""
    try:
        yield from ((label, change, "") for label, change, _ in variables.changes(name, at))
    except NoSlope as error:
        if alone:
            raise
        yield name, np.zeros((len(variables.frame), width)), str(error)


def _combinations(res: Fit, request: EffectsQuery) -> _Effects:
    variables = Covariates(res.design, np.any(res.subsets, axis=0))
    names = (
        variables.columns if request.variable is None else as_names("variable", request.variable)
    )
    if not names:
        raise InputError("There is no variable to take the effect of. Add a term to the formula.")
    (levels, codes), w = _groups(res, request, variables.frame), res.design.weights
    if both := [name for name in levels if name in (request.at or {})]:
        raise InputError(
            f"{both[0]} is in both by and at. A list of values in at gives a row each."
        )
    found, totals, width = [], np.bincount(codes, w), len(res.matrix.names)
    alone = request.variable is not None and len(names) == 1
    for name, (at, shown) in itertools.product(names, _settings(variables, request.at)):
        if clash := {"tau", "name", *MEASURES} & {*levels, *shown}:
            raise InputError(f"The result has its own column {min(clash)!r}. Rename that variable.")
        for label, change, reason in _changes(variables, name, at, width, alone):
            labels = columns.assigned(levels, shown)
            labels.insert(0, "name", label)
            used = np.flatnonzero(change.any(axis=0))
            mean, moves = np.zeros((2, len(levels), change.shape[1]))
            for j in used:
                mean[:, j] = np.bincount(codes, change[:, j] * w) / totals
                moves[:, j] = np.bincount(codes, change[:, j] != 0)
            reasons = np.full(len(levels), reason, object)
            if not variables.is_left_out(name):
                reasons[~moves.any(axis=1)] = reason or FLAT.format(name)
            reasons[moves[:, width:].any(axis=1) | variables.is_of_groups(name)] = ABSORBED
            found.append((labels, mean[:, :width], moves[:, :width] > 0, reasons))
    labels, *arrays = zip(*found, strict=True)
    return _Effects(pd.concat(labels, ignore_index=True), *map(np.concatenate, arrays))


def effects(res: Fit, request: EffectsQuery, alpha: float) -> Answer:
    """Return the effects at each level, and for each the reason why it cannot be had, if any.

    Those are NaN, as are effects of whose columns the subset has none.
    """
    labels, weights, involved, reasons = _combinations(res, request)
    parts, by_level = [], []
    for tau, draws in res.draws.items():
        marks = res.marks(tau)
        estimated = np.zeros(len(labels), bool) if marks is None else involved[:, marks].any(axis=1)
        values = np.where(estimated & (reasons == ""), draws @ weights.T, np.nan)
        part = labels.join(describe(values, alpha, estimates=weights @ res.lines[tau])[MEASURES])
        part.insert(0, "tau", tau)
        parts.append(part)
        by_level.append(values)
    table = pd.concat(parts, ignore_index=True)
    return Answer(table, np.tile(reasons, len(parts)), [], np.hstack(by_level))
