"""Undoing a response's transform, where its code shows that it is increasing in one column."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

import numpy as np

from ..._shared.numeric import Array

Inverse = Callable[[Array], Array]

_OF_FUNCTIONS: dict[str, Inverse] = {
    "I": lambda v: v,
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda v: 10.0**v,
    "sqrt": lambda v: v.clip(0) ** 2,
    "cbrt": lambda v: v**3,
    "arcsinh": np.sinh,
    "asinh": np.sinh,
    "logit": lambda v: 1 / (1 + np.exp(-v)),
}


def _number(node: ast.expr) -> float | None:
    match node:
        case ast.Constant(value=int() | float() as number):
            return float(number)
        case ast.BinOp(left=left, op=ast.Div(), right=right):
            top, bottom = _number(left), _number(right)
            return top / bottom if top is not None and bottom else None
    return None


def _outermost(node: ast.expr) -> tuple[Inverse, ast.expr] | None:
    """Return the inverse of the last operation, if that is increasing, and what it acts on."""
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(attr=name), args=[inner], keywords=[]):
            return (_OF_FUNCTIONS[name], inner) if name in _OF_FUNCTIONS else None
        case ast.BinOp(left=inner, op=op, right=other):
            if isinstance(op, ast.Add | ast.Mult) and _number(other) is None:
                inner, other = other, inner
            if c := _number(other):
                inverses: dict[type, Inverse] = {
                    ast.Add: lambda v: v - c,
                    ast.Sub: lambda v: v + c,
                    ast.Mult: lambda v: v / c,
                    ast.Div: lambda v: v * c,
                    ast.Pow: lambda v: v.clip(0) ** (1 / c),
                }
                return (inverses[type(op)], inner) if type(op) in inverses else None
    return None


def of(code: str) -> tuple[Inverse, str]:
    """Return what undoes the increasing operations around some code, and the code within them.

    A quantile passes through such an operation, so np.log(y + 1) gives those of y, and
    np.log(y / pop) those of y / pop.
    """
    quoted = re.findall(r"`[^`]*`", code)
    for at, name in enumerate(quoted):
        code = code.replace(name, f"_quoted_{at}_")
    try:
        node, steps = ast.parse(code.strip(), mode="eval").body, []
    except SyntaxError:
        return lambda values: values, code
    while found := _outermost(node):
        steps.append(found[0])
        node = found[1]

    def inverse(values: Array) -> Array:
        with np.errstate(over="ignore"):
            for step in steps:
                values = step(values)
        return values

    return inverse, re.sub(r"_quoted_(\d+)_", lambda m: quoted[int(m[1])], ast.unparse(node))
