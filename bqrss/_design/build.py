"""Building a design from a formula and data, or from arrays."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import InputError, InputTypeError, listing, warn
from .._shared.numeric import Array
from .._shared.runtime import uncollected
from . import columns, endogeneity, left_side
from .design import Design, Extras
from .formula import censored_calls, curves, engines, group_terms, instrumented, limits, syntax
from .formula.engines import Column
from .formula.group_terms import GroupTerm
from .formula.side import Side, read_side
from .matrix import aliasing
from .matrix.coding import Coding
from .matrix.terms import Matrix
from .response import censoring
from .sampling import order, survey
from .sampling.groups import Factor
from .sampling.rows import ByRow, RowLabels

NO_IMPUTED_INSTRUMENTS = (
    "Instruments cannot be used with imputed values, since a weak instrument's tests do not follow "
    "Rubin's rules. Use the complete rows."
)


@dataclass(frozen=True)
class RawInput:
    """The input as it was given, kept so that a later formula can read other columns.

    Attributes
    ----------
    holes : dict
        Under missing="impute", marks of the rows that lack each column which is to be imputed.
        `data` has stand-ins there.
    copies : tuple of DataFrame
        All imputed copies, of which `data` is the first.
    """

    data: pd.DataFrame
    rows: RowLabels
    missing: str
    holes: dict[str, Array] = field(default_factory=dict)
    copies: tuple[pd.DataFrame, ...] = ()


@uncollected()
def from_formula(
    text: Any,
    data: Any,
    by_row: ByRow,
    missing: str,
    engine: str,
    namespace: Mapping[str, Any],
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
    dot = [name for name in known if name not in taken]
    if parts.instruments:
        parts = endogeneity.with_dummies(parts, known)
        terms, *others = endogeneity.sides_of(parts, engine, known, dot, namespace)
    else:
        terms, others = read_side(right, engine, known, dot, namespace), []
    sides = (response, terms, *others)
    frame = _prepared(_with_loose_columns(frame, text, namespace), sides, namespace)
    source = RawInput(frame, rows, missing)
    if missing == "impute":
        if others:
            raise InputError(NO_IMPUTED_INSTRUMENTS)
        source = _with_stand_ins(source, terms, taken)
    if set(response.factors()) & {code for side in sides[1:] for code in side.factors(known)}:
        raise InputError(
            f"The response {parts.response} is also a term. Take it off the right-hand side."
        )
    return _evaluate(text, sides, source, np.ones(len(frame), bool)), source


def _with_stand_ins(source: RawInput, terms: Side, exempt: Sequence[str]) -> RawInput:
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


def _prepared(
    data: pd.DataFrame, sides: Sequence[Side], namespace: Mapping[str, Any]
) -> pd.DataFrame:
    """Let the sides take what they name from the caller, and add their lags and fills."""
    for side in sides:
        side.capture(namespace, data.columns)
        side.set_apart(data)
        data = side.with_derived(data, side.derived)
    return data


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


def _counts(source: RawInput, gaps: pd.DataFrame) -> dict[str, int]:
    """Return how many values each column lacks, if it lacks any."""
    counts = [*gaps.sum().items(), ("weights", np.isnan(source.rows.weights).sum())]
    return {name: int(count) for name, count in counts if count}


def _usable(source: RawInput, gaps: pd.DataFrame, allowed: Array) -> tuple[Array, int]:
    """Return the rows to fit, and how many complete rows had no weight."""
    if len(gaps) == 0:
        raise InputError("The data have no rows. Check any filter that made them.")
    weights = source.rows.weights
    where = listing(f"{name} ({count})" for name, count in _counts(source, gaps).items())
    if where and source.missing == "raise":
        raise InputError(f"Values are missing in {where}. Fill them, or pass missing='drop'.")
    complete = ~gaps.to_numpy().any(axis=1) & ~np.isnan(weights)
    used = complete & allowed & (weights != 0)
    if not used.any():
        cause = f"values are missing in {where}" if where else "all weights are 0"
        raise InputError(f"No rows are left to fit: {cause}.")
    if (total := weights[used].sum()) < 3 <= used.sum() and not source.rows.sampled:
        raise InputError(
            f"The weights sum to {total:g}, and a weight counts observations. If they are "
            "relative, pass them as sampling_weights=."
        )
    return used, int((complete & (weights == 0)).sum())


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
    known, codes = set(given.columns), [code for side in sides for code in side.factors()]
    as_factor = " ".join(code for code in codes if re.match(r"C\(", code))
    labels = {use.name for use in syntax.uses(as_factor, known) if not use.called}
    labels |= known - {name for side in sides for name in side.variables(known)}  # groups' names
    bare = set(map(syntax.column_of, codes))
    plain = {}
    for name, column in given.items():
        plain[name] = columns.plain(column, labels=name in labels)
        if name in bare:
            columns.refuse_dates(name, column)
        if name in bare or name not in labels:
            columns.refuse_disguised(name, plain[name])
    return pd.DataFrame(plain, index=given.index, copy=False)


def _sharing(frame: pd.DataFrame, matrix: Matrix) -> pd.DataFrame:
    """Let columns that the matrix repeats share its memory, which saves a copy of the data."""
    shared: dict[Any, Any] = dict(frame.items())
    for name, values in zip(matrix.names, matrix.x.T, strict=True):
        if name in shared and shared[name].dtype == float and np.array_equal(shared[name], values):
            shared[name] = values
    return pd.DataFrame(shared, index=frame.index, copy=False)


def _with_survey(design: Design, source: RawInput) -> Design:
    """Return the design with the way in which its rows were sampled."""
    names = source.rows.names
    design = replace(design, weights_name=names.get("weights") or names.get("sampling_weights", ""))
    if (found := source.rows.survey(design.used)) is None:
        return design
    matrix, y = Coding.of(design.matrix, design.response).matrix, design.response.values
    effect = survey.design_effect(found, matrix.x, y, design.weights, matrix.intercept)
    return replace(design, survey=replace(found, design_effect=effect))


def _evaluate(text: str, sides: tuple[Side, ...], source: RawInput, allowed: Array) -> Design:
    known = list(source.data.columns)
    parts = instrumented.split(text)
    parts = endogeneity.with_dummies(parts, known) if parts.instruments else parts
    grouped = group_terms.split(parts.controls, known)[1]
    name, given = parts.response, _read(source.data, sides, grouped)
    gaps, bounds = _gaps(given, sides), None
    cautions = list(order.doubts(sides, source.data, source.rows, group_terms.columns_of(grouped)))
    cautions += filter(None, [instrumented.two_part_advice(parts)])
    if censored_calls.kind_of(sides[0].text):
        bounds = censoring.without_codes(censoring.evaluate(sides[0], source.data))
        cautions += censoring.blanks(sides[0], source.data, bounds)
        own = given.columns.difference(_read(source.data, sides[1:], grouped).columns)
        given = columns.assigned(given, {each: columns.with_gaps(given[each]) for each in own})
        gaps = _gaps(given.drop(columns=own), sides).assign(**{name: np.isnan(bounds.lower)})
    used, zero_weight = _usable(source, gaps, allowed)
    frame = _plain_frame(given if used.all() else given[used], sides)
    weights = source.rows.weights_of(used)
    factors = tuple(Factor.of(term, frame) for term in grouped)
    if bounds is None:
        response = left_side.of_formula(name, sides[0], frame, known, weights)
    else:
        response = left_side.of_bounds(name, bounds[used], weights, factors)
    sides[1].learn(frame, weights, known)
    matrix = Matrix.of(*sides[1].build(frame, known), factors)
    frame = _sharing(frame, matrix)
    if response.binary:
        raise InputError(response.binary)
    design = Design(response, matrix, source.data.index, used, zero_weight, frame, text, sides)
    design = replace(design, groups=factors, factor_levels=sides[1].factor_levels())
    design = replace(design, gaps=_counts(source, gaps), cautions=tuple(cautions))
    if parts.instruments:
        design = endogeneity.with_instruments(design, parts, known)
    return _with_survey(design, source)


def from_arrays(endog: Any, exog: Any, by_row: ByRow, missing: str) -> tuple[Design, RawInput]:
    """Return the design of a response and a ready-made matrix."""
    if isinstance(endog, str):
        raise InputTypeError("endog must hold numbers. For a formula, use bqrss.quantreg().")
    carried = engines.carried(exog)
    described = carried[0].describe(carried[1]) if carried else None
    exog = getattr(exog, "__wrapped__", exog)
    labelled = [part for part in (exog, endog) if isinstance(part, pd.Series | pd.DataFrame)]
    indexed = isinstance(endog, pd.Series | pd.DataFrame)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame()
    elif columns.has_names(exog) or hasattr(exog, "to_pandas"):
        exog = columns.as_frame(exog, "exog")
    endog = columns.as_frame(endog, "endog") if columns.has_names(endog) else endog
    if hasattr(exog, "shape") and len(exog.shape) == 2:
        limits.check_size(*exog.shape)
    x, y = columns.numbers(exog, "exog"), columns.numbers(endog, "endog")
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or y.shape not in ((len(x),), (len(x), 1)):
        raise InputError(
            f"endog must have one value for each row of exog; got shapes {y.shape} and {x.shape}."
        )
    limits.check_size(*x.shape)  # nested lists had no shape
    index = labelled[0].index if labelled else pd.RangeIndex(len(x))
    y = y.ravel()
    if indexed:
        y = columns.numbers(columns.aligned(endog, index, "endog"), "endog").ravel()
    described = described or [Column(name, name, (name,)) for name in _column_names(exog, x)]
    data = pd.DataFrame(x, index, [column.name for column in described], copy=False)
    source = RawInput(data, RowLabels.of(data, by_row), missing)
    name = _response_name(endog)
    gaps = pd.concat(
        [pd.Series(np.isnan(y), name=name), data.isna().set_axis(range(len(y)))], axis=1
    )
    used, zero_weight = _usable(source, gaps, np.ones(len(y), bool))
    matrix = Matrix.of(x if used.all() else x[used], described)
    frame = pd.DataFrame(index=pd.RangeIndex(int(used.sum())))
    response = left_side.of_values(name, y[used], source.rows.weights_of(used))
    design = Design(response, matrix, index, used, zero_weight, frame)
    return _with_survey(
        replace(design, gaps=_counts(source, gaps), carried=carried), source
    ), source


def _column_names(exog: Any, x: Array) -> list[str]:
    if isinstance(exog, pd.DataFrame):
        return [str(name) for name in exog.columns]
    complete = x[np.isfinite(x).all(axis=1)]
    intercept = aliasing.find_intercept(complete) if complete.size else None
    names = [f"x{j + 1}" for j in range(x.shape[1] - (intercept is not None))]
    return names if intercept is None else [*names[:intercept], "const", *names[intercept:]]


def _response_name(endog: Any) -> str:
    if hasattr(endog, "design_info"):
        return str(endog.design_info.column_names[0])
    name = endog.columns[0] if hasattr(endog, "columns") else getattr(endog, "name", None)
    return "y" if name is None else str(name)


def _of_fewer_rows(design: Design, source: RawInput, used: Array) -> Design:
    """Return the design of a ready-made matrix on some of its rows."""
    matrix, kept = design.matrix, used[design.used]
    described = [
        Column(n, t, matrix.factors[t]) for n, t in zip(matrix.names, matrix.terms, strict=True)
    ]
    values, weights = design.response.values[kept], source.rows.weights_of(used)
    fewer = replace(
        design,
        response=left_side.of_values(design.response.name, values, weights),
        matrix=Matrix.of(matrix.x[kept], described),
        used=used,
        frame=design.frame[kept].reset_index(drop=True),
    )
    return _with_survey(fewer, source)


def restrict(design: Design, source: RawInput, allowed: Array) -> Design:
    """Return the design on fewer rows, with levels, knots and centres worked out anew."""
    if not (design.used & ~allowed).any():
        return design
    if design.formula is None:
        return _of_fewer_rows(design, source, allowed & design.used)
    sides = tuple(replace(side) for side in design.sides)
    return _evaluate(design.formula, sides, source, allowed & design.used)


def auxiliary(
    design: Design, source: RawInput, texts: Mapping[str, str], namespace: Mapping[str, Any]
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
    sides, grouped = {}, []
    for role, text in texts.items():
        limits.check_depth(text)
        *left, right = syntax.split(text)
        right, own = group_terms.split(right, known)
        if own and (role != "scale" or any(term.fixed for term in own)):
            raise InputError(
                f"{role}= cannot have those group terms; got {text!r}. The location's go in the "
                "model's formula, and the scale takes random ones, such as 'x + (1|g)'."
            )
        grouped += own
        dot = [name for name in known if name not in (*taken, *group_terms.columns_of(own))]
        sides[role] = read_side(right, engine, known, dot, namespace)
        data = _prepared(data, [sides[role]], namespace)
        if any(left) or set(sides[role].variables(known)) & set(response):
            raise InputError(f"{role}= takes covariates alone, such as 'x1 + x2'; got {text!r}.")
    given = _read(data, list(sides.values()), grouped)
    gaps = _gaps(given, list(sides.values()))
    design = restrict(design, source, _usable(source, gaps, design.used)[0])
    units = [name for factor in design.groups for name in factor.levels]
    cautions = (*design.cautions, *order.doubts(list(sides.values()), data, source.rows, units))
    design = replace(
        design, gaps=design.gaps | _counts(source, gaps), cautions=tuple(dict.fromkeys(cautions))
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


def source_of(design: Design) -> RawInput:
    """Stand in for the input of a loaded design, with the columns that it holds."""
    frame = design.frame
    if design.formula is None:
        frame = pd.DataFrame(design.matrix.x, columns=list(design.matrix.names))
    data = frame.set_axis(np.flatnonzero(design.used)).reindex(range(len(design.used)))
    rows = RowLabels.behind(
        design.survey, design.expand(design.weights), design.weights_name, design.used
    )
    copies = tuple(source_of(each).data for each in design.copies)
    return RawInput(data.set_axis(design.index), rows, "drop", copies=copies)
