"""Reading s(x) in a formula. It stands for two terms: the line x, and a curve about it.

An engine sees the curve as a call of a function with a name of our own, so that it leaves a user's
own `s` alone, in this process and in one that loads the fit.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from ..._shared.errors import InputError
from ..._shared.numeric import Array, without_rounding
from . import limits, splines, syntax
from .splines import Curve

NAME = re.compile(r"_curve_[0-9a-f]{8}_")
SURFACE = "s(x) + s(z) for a curve in each, or s(x)*s(z) for a surface"


def _line(argument: str) -> str:
    """Return an argument of s() as a term by itself."""
    whole_call = (
        argument.endswith(")") and argument[0] != "(" and not syntax.outer_symbols(argument)
    )
    attribute = re.fullmatch(r"\w+(\.\w+)+", argument)  # a column of such a name has backticks
    is_column = syntax.column_of(argument) and not attribute
    return argument if whole_call or is_column else f"I({argument})"


def _checked(call: str) -> tuple[str, dict[str, str]]:
    """Return the variable of a call of s(), and its options."""
    variables, options = syntax.arguments(call)
    if not variables:
        raise InputError(f"{call} names no variable. Write s(x), s(x, df=6) or s(x, by=g).")
    x, *others = variables
    if others:
        remedy = f"s({x}, df={others[0]})" if others[0].isdigit() else SURFACE
        raise InputError(f"{call} must have one variable. Write {remedy}.")
    for name, value in options.items():
        if name == "k":
            df = int(value) - 1 if value.isdigit() else f"{value} - 1"
            by = f", by={options['by']}" if "by" in options else ""
            raise InputError(
                f"In {call}, k= is R's, and counts the constant. Here, write s({x}, df={df}{by})."
            )
        if name not in ("df", "by"):
            raise InputError(
                f"{call} has {name}=, and s() takes df= and by= alone. Write s({x}), which is a "
                "natural cubic spline like R's bs='cr', smoothed by the prior. For a cyclic one, "
                f"write cc({x}, df=6, constraints='center'), and for random intercepts (1|{x})."
            )
    while x[0] == "(" and x[-1] == ")" and not syntax.outer_symbols(x):
        x = x[1:-1].strip()
    return x, options


def spelled_out(text: str, functions: Collection[str]) -> tuple[str, list[str]]:
    """Return a right-hand side with two terms for each s(), and the code of each by=.

    `functions` has the names that the caller has given to functions, which keep their meaning.
    """
    found = list(syntax.calls(text, {"s", "te", "ti", "t2"} - set(functions)))
    for name, place, inner in found:
        call = text[place]
        if name != "s" and all(
            map(syntax.column_of, syntax.arguments(call)[0])
        ):  # patsy's takes bases
            raise InputError(f"{call} is R's. Here, write {SURFACE}.")
        if name == "s" and inner:
            raise InputError(
                f"{call} stands for two terms, so it cannot go inside a call. Put the transform "
                "inside it, as in s(np.log(x))."
            )
    factors = []
    for call in (place for name, place, _ in reversed(found) if name == "s"):
        x, options = _checked(text[call])
        typed = f"{x}, df={options['df']}" if "df" in options else x
        terms = f"({_line(x)} + _curve_{zlib.crc32(_bare(typed).encode()):08x}_({typed}))"
        if "by" in options:
            factors.append(_line(options["by"]))
            terms = f"({terms}*{factors[-1]})"
        text = text[: call.start] + terms + text[call.stop :]
    return text, factors


def restore(text: str) -> str:
    """Return a text or a label with s in place of our own names."""
    return NAME.sub("s", text) if "_curve_" in text else text


def _bare(code: str) -> str:
    """Return code in one form, whatever its spaces and quotes."""
    return syntax.unquoted(code).replace(" ", "").replace('"', "'")


def short(label: str) -> str:
    """Return a term's name without df=, and with s(x, by=g) as s(x):g."""
    for _, place, inner in reversed(list(syntax.calls(label, ["s"]))):
        variables, options = syntax.arguments(label[place])
        if len(variables) == 1 and not inner:
            by = f":{options['by']}" if "by" in options else ""
            label = f"{label[: place.start]}s({variables[0]}){by}{label[place.stop :]}"
    return label


def lines(terms: Iterable[tuple[str, ...]]) -> dict[str, str]:
    """Return the line of each curve among these terms' factors. Refuse terms that part the two."""
    terms = list(terms)
    factors = {_bare(code): code for term in terms for code in term}
    found = {
        code: factors.get(_bare(_line(syntax.arguments(code)[0][0])), "")
        for code in factors.values()
        if NAME.match(code)
    }
    present = set(map(frozenset, terms))
    for term, curve in [(each, code) for each in terms for code in each if code in found]:
        line, shown = found[curve], restore(curve)
        if line in term:
            raise InputError(
                f"The formula crosses {shown} with its own line, as a power of a sum does. Write "
                f"out the interactions, as in {shown}*z."
            )
        if frozenset(term) - {curve} | {line} not in present:
            raise InputError(
                f"The formula takes the line away from {shown}, which is only a curve about that "
                f"line. Subtract first, as in '. - x + s(x)', or not at all."
            )
        if other := next((code for code in found if found[code] == line and code != curve), None):
            raise InputError(f"{shown} and {restore(other)} are one curve. Give both the same df=.")
    return found


def learn(label: str, values: Any, weights: Array, df: Any = None) -> Curve:
    """Return the curve of the term with this label, given its variable in the fit's rows."""
    if getattr(getattr(values, "dtype", None), "kind", "O") not in "biuf":
        raise InputError(
            f"{label} needs numbers, and got a factor, text or dates. Enter a factor by itself, or "
            "as in s(x, by=g) for a curve at each level, or as (1|g) for random intercepts."
        )
    x = np.asarray(values, float)
    if x.shape != weights.shape:
        raise InputError(f"{label} needs one number for each row; got shape {x.shape}.")
    if bad := int((~np.isfinite(x)).sum()):
        raise InputError(
            f"The variable of {label} is infinite or undefined in {bad} of {len(x)} rows, as from "
            "log(0) or a division by 0. Drop those rows, or use another transform."
        )
    x = without_rounding(x)
    distinct = len(np.unique(x))
    if distinct < splines.FEWEST_VALUES:
        raise InputError(
            f"{label} needs {splines.FEWEST_VALUES} distinct values; got {distinct}. Enter the "
            "variable by itself for a line, or inside C() for an effect of each value."
        )
    if df is None:
        df = splines.default_df(weights.sum(), distinct)
    if not isinstance(df, int | float | np.number) or df not in range(2, distinct):
        raise InputError(
            f"In {label}, df must be a whole number from 2 to {distinct - 1}, since it counts the "
            f"line and the variable has {distinct} distinct values; got {df!r}."
        )
    if df > limits.MAX_CURVE_DF:
        raise InputError(
            f"In {label}, df may be at most {limits.MAX_CURVE_DF}; got {df}. The default suits "
            "most data, and a note says if they want more."
        )
    limits.check_transform(label, len(x), int(df))
    return Curve.of(x, weights, int(df))


def check_by(code: str, values: Any) -> None:
    """Refuse a by= that is no factor."""
    if values.dtype.kind in "iuf" and len(np.unique(values)) > 2:
        raise InputError(
            f"by={code} holds numbers, and must be a factor. Write by=C({code}) for a curve at "
            f"each value, or s(x)*{code} for a slope of {code} that changes with x."
        )
