"""Average marginal effects: each is a fixed combination of the coefficients, taken draw by draw."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._arguments import names as as_names
from .._arguments import one_or_many
from .._design import columns
from .._design.variables import Variables
from .._errors import InputError, InputTypeError, listing, nearest
from .._numeric import Array, group_sums
from .actions import Actions
from .intervals import describe

MEASURES = ["coef", "sd", "lower", "upper"]
_MOST_GROUPS = 100


class Request(NamedTuple):
    """The arguments of `marginal_effects`, and the model's input for `by` to read."""

    variable: Any
    by: Any
    at: Any
    data: pd.DataFrame


def _groups(res: Actions, request: Request, known: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Return the levels of `by` in their order, and each row's place among them."""
    names, rows = [] if request.by is None else list(as_names("by", request.by)), len(res.design.y)
    if not names:
        return pd.DataFrame(index=[0]), np.zeros(rows, int)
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
    codes = labels.groupby(names, observed=True).ngroup().to_numpy(int)
    first = np.unique(codes, return_index=True)[1]
    if len(first) > _MOST_GROUPS:
        raise InputError(
            f"by makes {len(first):,} groups, and the limit is {_MOST_GROUPS}. For a numeric "
            f"variable, choose values: at={{{names[0]!r}: [a, b]}}."
        )
    return labels.iloc[first].reset_index(drop=True), codes


def _settings(variables: Variables, at: Any) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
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


def _combinations(res: Actions, request: Request) -> tuple[pd.DataFrame, Array, Array, Array]:
    """Return the effects' labels, their weights on the columns, and which of those they involve.

    The last value marks the effects of which the fixed effects take up a part.
    """
    variables = Variables(res.design)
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
    found, totals, width = [], np.bincount(codes, w)[:, None], len(res.matrix.names)
    for name in names:
        for at, shown in _settings(variables, request.at):
            for label, change in variables.changes(name, at):
                if clash := {"tau", "name", *MEASURES} & {*levels, *shown}:
                    raise InputError(
                        f"The result has its own column {min(clash)!r}. Rename that variable."
                    )
                labels = levels.assign(**shown)
                labels.insert(0, "name", label)
                mean = group_sums(codes, change * w[:, None], len(levels)) / totals
                moves = group_sums(codes, change != 0, len(levels)) > 0
                absorbed = moves[:, width:].any(axis=1) | variables.is_of_groups(name)
                found.append((labels, mean[:, :width], moves[:, :width], absorbed))
    labels, *arrays = zip(*found, strict=True)
    weights, involved, absorbed = map(np.concatenate, arrays)
    return pd.concat(labels, ignore_index=True), weights, involved, absorbed


def effects(res: Actions, request: Request, alpha: float) -> tuple[pd.DataFrame, Array]:
    """Return the effects at each level, and which of them the fixed effects absorb.

    Those are NaN, as are effects of whose columns the subset has none.
    """
    labels, weights, involved, absorbed = _combinations(res, request)
    parts = []
    for tau, draws in res.draws.items():
        marks = res.marks(tau)
        estimated = np.zeros(len(labels), bool) if marks is None else involved[:, marks].any(axis=1)
        part = labels.join(
            describe(np.where(estimated & ~absorbed, draws @ weights.T, np.nan), alpha)[MEASURES]
        )
        part.insert(0, "tau", tau)
        parts.append(part)
    return pd.concat(parts, ignore_index=True), np.tile(absorbed, len(parts))
