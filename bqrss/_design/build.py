"""Building a design from a formula and data."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from .._shared.errors import InputError, InputTypeError, warn
from .._shared.numeric import Array
from .._shared.runtime import uncollected
from . import arrays, codes, columns, endogeneity, left_side, raw
from .design import Design, Extras
from .formula import censored_calls, curves, group_terms, instrumented, limits, syntax
from .formula.group_terms import GroupTerm
from .formula.side import Side, read_side
from .matrix.terms import Matrix
from .random_slopes import refuse_removed, with_slopes
from .raw import RawInput
from .response import censoring
from .sampling import lags, order
from .sampling.arrangement import Arrangement
from .sampling.groups import Factor
from .sampling.lags import Panel
from .sampling.rows import ByRow, RowLabels

NO_IMPUTED_INSTRUMENTS = (
    "Instruments cannot be used with imputed values, since a weak instrument's tests do not follow "
    "Rubin's rules. Use the complete rows."
)


@uncollected()
def from_formula(
    text: Any,
    data: Any,
    by_row: ByRow,
    missing: str,
    engine: str,
    namespace: Mapping[str, Any],
    not_in_dot: Sequence[str] = (),
) -> tuple[Design, RawInput]:
    """Return the design that a formula makes of `data`."""
    if not isinstance(text, str):
        raise InputTypeError(
            f"The formula must be text such as 'y ~ x', and comes before the data; got "
            f"{type(text).__name__}. For arrays, use BayesQuantReg(endog, exog)."
        )
    limits.check_depth(text)
    parts = instrumented.split(text)
    if advice := instrumented.two_part_advice(parts):
        warn(advice)  # at once, since such fixed effects often end in an error
    frame = _with_named_levels(columns.as_frame(data), text, namespace)
    known = list(frame.columns)
    response = read_side(f"0 + {parts.response}", engine, known, [], namespace)
    if curves.NAME.search(response.text):
        raise InputError(
            f"The response {parts.response} cannot be a curve. s() belongs after the ~."
        )
    if syntax.outer_symbols(re.sub(r"^\((.*)\)$", r"\1", parts.response)):
        raise InputError(
            f"The response {parts.response} must be one column or one call. For arithmetic, write "
            f"I({parts.response}); a name with spaces or symbols goes in backticks."
        )
    rows = RowLabels.of(frame, by_row)
    right, grouped = group_terms.split(parts.controls, known)
    taken = [*response.variables(known), *rows.names.values(), *group_terms.columns_of(grouped)]
    dot = [name for name in known if name not in (*taken, *not_in_dot)]
    if parts.instruments:
        parts = endogeneity.with_dummies(parts, known)
        terms, *others = endogeneity.sides_of(parts, engine, known, dot, namespace)
    else:
        terms, others = read_side(right, engine, known, dot, namespace), []
    sides = (response, terms, *others)
    arranged = Arrangement(
        _with_loose_columns(frame, text, namespace), rows, [g.columns for g in grouped]
    )
    frame, panels, doubts = _prepared(arranged, sides, namespace)
    for name, column in _factors(frame, sides[1:], grouped).items():
        columns.refuse_single_labels(name, column)
    source = RawInput(frame, rows, missing)
    if missing == "impute":
        if others:
            raise InputError(NO_IMPUTED_INSTRUMENTS)
        source = raw.with_stand_ins(source, terms, taken)
    if set(response.factors()) & {code for side in sides[1:] for code in side.factors(known)}:
        raise InputError(
            f"The response {parts.response} is also a term. Take it off the right-hand side."
        )
    design = _evaluate(text, sides, source, np.ones(len(frame), bool))
    cautions = (*doubts, *design.cautions, *codes.cautions(design, source.holes))
    return replace(design, panels=panels, cautions=cautions), source


def _factors(data: pd.DataFrame, sides: Sequence[Side], grouped: list[GroupTerm]) -> pd.DataFrame:
    """Return the columns whose own values are the levels of a factor, or are groups."""
    known, names = list(data.columns), group_terms.columns_of(grouped)
    others = (data.iloc[:, j] for j, kind in enumerate(data.dtypes) if kind.kind in "OUT")
    texts = {each.name for each in others if infer_dtype(each) in ("string", "categorical")}
    for code in (code for side in sides for code in side.factors(known)):
        if call := re.fullmatch(r"C\((.*?)(,.*)?\)", code):
            names.append(syntax.column_of(call[1]) or "")
        elif (name := syntax.column_of(code)) and name in texts:
            names.append(name)
    return columns.select(data, [name for name in dict.fromkeys(names) if name in data.columns])


def _prepared(
    arranged: Arrangement, sides: Sequence[Side], namespace: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, Panel], list[str]]:
    """Let the sides take what they name from the caller, and add their lags and fills.

    One that an earlier formula made stays as it is. Of the others, the panels that they follow and
    any doubts are returned too.
    """
    data, made, panels, doubts = arranged.data, {}, {}, []
    for side in sides:
        side.capture(namespace, data.columns)
        side.refuse_reading_index(data)
        side.set_apart(data)
        for name, code in side.derived.items():
            if name in data.columns or name in made:
                continue
            panel, dates = (None, None) if "lag" in side.functions else arranged.panel(code)
            if panel:
                periods = None if dates is None else panel.calendar.periods(dates)
                panels[name] = replace(panel, periods=periods)
            made[name] = side.on_all_rows(code, data, lags.function(panel, data, dates)).array
            doubts.append(order.doubt(side, code, arranged))
    return columns.assigned(data, made), panels, list(filter(None, doubts))


def _with_named_levels(
    frame: pd.DataFrame, text: str, namespace: Mapping[str, Any]
) -> pd.DataFrame:
    """Add the levels of the index that a formula names, unless it means the caller's own data."""
    levels = set(frame.index.names)
    named, before_groups = (
        {use.name for use in syntax.uses(part, levels) if not use.called}
        for part in (text, text.split("|")[0])
    )
    own = {name for name in before_groups if name in namespace and not callable(namespace[name])}
    for name in sorted((own & levels) - set(frame.columns)):
        warn(
            f"In the formula, {name} is your own variable, and not the index's level of that name. "
            "To mean the level, pass data.reset_index()."
        )
    return columns.with_index_levels(frame, sorted(named - own))


def _with_loose_columns(
    frame: pd.DataFrame, text: str, namespace: Mapping[str, Any]
) -> pd.DataFrame:
    """Add the caller's own vectors that a formula names, so that they lose the same rows."""
    for use in syntax.uses(text, set(frame.columns)):
        value: Any = None if use.called or use.name in frame.columns else namespace.get(use.name)
        vector = isinstance(value, pd.Series | np.ndarray | list) and np.ndim(value) == 1
        if vector and np.size(value) == len(frame):
            values = columns.aligned(value, frame.index, use.name)
            frame = columns.assigned(frame, {use.name: getattr(values, "array", values)})
    return frame


def _read(data: pd.DataFrame, sides: Sequence[Side], grouped: list[GroupTerm]) -> pd.DataFrame:
    """Return the columns that these parts of formulas name."""
    names = [name for side in sides for name in side.variables(list(data.columns))]
    return columns.select(data, list(dict.fromkeys(names + group_terms.columns_of(grouped))))


def _gaps(given: pd.DataFrame, sides: Sequence[Side]) -> pd.DataFrame:
    """Mark the missing values, under the names that the user knows."""
    return columns.incomplete(given).rename(
        columns={k: v for s in sides for k, v in s.derived.items()}
    )


def _plain_frame(given: pd.DataFrame, sides: Sequence[Side]) -> pd.DataFrame:
    """Give the complete rows the dtypes that the engines read."""
    given = given.reset_index(drop=True)
    known, factors = set(given.columns), [code for side in sides for code in side.factors()]
    as_factor = " ".join(code for code in factors if re.match(r"C\(", code))
    labels = {use.name for use in syntax.uses(as_factor, known) if not use.called}
    labels |= known - {name for side in sides for name in side.variables(known)}  # groups' names
    bare = set(map(syntax.column_of, factors))
    plain = {}
    for name, column in given.items():
        plain[name] = columns.plain(column, labels=name in labels)
        if name in bare:
            columns.refuse_dates(name, column)
        if name in bare or name not in labels:
            columns.refuse_labelled(name, column)
            columns.refuse_disguised(name, plain[name])
    return pd.DataFrame(plain, index=given.index, copy=False)


def _sharing(frame: pd.DataFrame, matrix: Matrix) -> pd.DataFrame:
    """Let columns that the matrix repeats share its memory, which saves a copy of the data."""
    shared: dict[Any, Any] = dict(frame.items())
    for name, values in zip(matrix.names, matrix.x.T, strict=True):
        if name in shared and shared[name].dtype == float and np.array_equal(shared[name], values):
            shared[name] = values
    return pd.DataFrame(shared, index=frame.index, copy=False)


def _evaluate(text: str, sides: tuple[Side, ...], source: RawInput, allowed: Array) -> Design:
    known = list(source.data.columns)
    parts = instrumented.split(text)
    parts = endogeneity.with_dummies(parts, known) if parts.instruments else parts
    grouped = group_terms.split(parts.controls, known)[1]
    refuse_removed(grouped, sides[1], known)
    name, given = parts.response, _read(source.data, sides, grouped)
    gaps, bounds = _gaps(given, sides), None
    cautions = list(filter(None, [instrumented.two_part_advice(parts)]))
    if censored_calls.kind_of(sides[0].text):
        bounds = censoring.without_codes(censoring.evaluate(sides[0], source.data))
        cautions += censoring.blanks(sides[0], source.data, bounds)
        own = given.columns.difference(_read(source.data, sides[1:], grouped).columns)
        given = columns.assigned(given, {each: columns.with_gaps(given[each]) for each in own})
        gaps = _gaps(given.drop(columns=own), sides).assign(**{name: np.isnan(bounds.lower)})
    used, zero_weight = raw.usable(source, gaps, allowed)
    frame = _plain_frame(given if used.all() else given[used], sides)
    weights = source.rows.weights_of(used)
    factors = tuple(Factor.of(term, frame) for term in grouped)
    if bounds is None:
        response = left_side.of_formula(name, sides[0], frame, known, weights)
    else:
        response = left_side.of_bounds(name, bounds[used], weights, factors)
    sides[1].learn(frame, weights, known)
    matrix = Matrix.of(*sides[1].build(frame, known), factors)
    factors = tuple(
        with_slopes(factor, term, sides[1], frame, matrix, weights)
        for factor, term in zip(factors, grouped, strict=True)
    )
    frame = _sharing(frame, matrix)
    if response.binary:
        raise InputError(response.binary)
    design = Design(response, matrix, source.data.index, used, zero_weight, frame, text, sides)
    design = replace(design, groups=factors, factor_levels=sides[1].factor_levels())
    design = replace(design, gaps=raw.counts(source, gaps), cautions=tuple(cautions))
    if parts.instruments:
        design = endogeneity.with_instruments(design, parts, known)
    return raw.with_survey(design, source)


def restrict(design: Design, source: RawInput, allowed: Array) -> Design:
    """Return the design on fewer rows, with levels, knots and centres worked out anew."""
    if not (design.used & ~allowed).any():
        return design
    if design.formula is None:
        return arrays.of_fewer_rows(design, source, allowed & design.used)
    return anew(design, source, allowed & design.used)


def anew(design: Design, source: RawInput, allowed: Array) -> Design:
    """Return the design that the same formula makes of the allowed rows of an input."""
    assert design.formula is not None
    found = _evaluate(design.formula, tuple(map(replace, design.sides)), source, allowed)
    return replace(found, panels=design.panels, cautions=design.cautions, remedy=design.remedy)


def auxiliary(
    design: Design,
    source: RawInput,
    texts: Mapping[str, str],
    namespace: Mapping[str, Any],
    not_in_dot: Sequence[str] = (),
) -> tuple[Design, Extras]:
    """Evaluate further right-hand sides, dropping incomplete rows once for all formulas."""
    if not texts:
        return design, Extras()
    joined = " + ".join(texts.values())
    data = _with_loose_columns(
        _with_named_levels(source.data, joined, namespace), joined, namespace
    )
    known, engine = list(data.columns), design.sides[0].engine if design.sides else "formulaic"
    response = design.sides[0].variables(known) if design.sides else []
    taken = [*response, *source.rows.names.values(), *(c for f in design.groups for c in f.levels)]
    taken += not_in_dot
    sides, grouped, doubts = {}, [], []
    for role, text in texts.items():
        limits.check_depth(text)
        *left, right = syntax.split(text)
        right, own = group_terms.split(right, known)
        if own and (role != "scale" or any(term.fixed or term.parts for term in own)):
            raise InputError(
                f"{role}= cannot have those group terms; got {text!r}. The location's go in the "
                "model's formula, and the scale takes random intercepts, such as 'x + (1|g)'."
            )
        grouped += own
        dot = [name for name in known if name not in (*taken, *group_terms.columns_of(own))]
        sides[role] = read_side(right, engine, known, dot, namespace)
        groups = [*(tuple(factor.levels) for factor in design.groups), *(g.columns for g in own)]
        data, _, found = _prepared(Arrangement(data, source.rows, groups), [sides[role]], namespace)
        doubts += found
        if any(left) or set(sides[role].variables(known)) & set(response):
            raise InputError(f"{role}= takes covariates alone, such as 'x1 + x2'; got {text!r}.")
    given = _read(data, list(sides.values()), grouped)
    gaps = _gaps(given, list(sides.values()))
    design = restrict(design, source, raw.usable(source, gaps, design.used)[0])
    cautions = (*design.cautions, *doubts)
    design = replace(
        design, gaps=design.gaps | raw.counts(source, gaps), cautions=tuple(dict.fromkeys(cautions))
    )
    frame = _plain_frame(given[design.used], list(sides.values()))
    for side in sides.values():
        side.learn(frame, design.weights, known)
    matrices = {
        role: Matrix.of(*side.build(frame, known), design.groups if role == "location" else ())
        for role, side in sides.items()
    }
    added = frame[[name for name in frame.columns if name not in design.frame.columns]]
    extras = Extras(matrices, tuple(Factor.of(term, frame) for term in grouped))
    return replace(design, frame=pd.concat([design.frame, added], axis=1)), extras
