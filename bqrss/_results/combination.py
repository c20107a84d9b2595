"""Reading a linear combination of coefficients from text."""

from __future__ import annotations

import ast
import re
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, nearest
from .._numeric import Array


def parse(text: str, names: Sequence[str]) -> Array:
    """Return the weight of each name, and last the constant, in text such as "2*a - b = 1".

    The text is parsed and never evaluated.
    """
    places = {":".join(reversed(name.split(":"))): j for j, name in enumerate(names)}
    places |= {name: j for j, name in enumerate(names)}
    longest_first = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    pattern = rf"`({longest_first})`|(?<![\w.:])({longest_first})(?![\w.:\[])"
    coded = re.sub(pattern, lambda match: f" _{places[match[1] or match[2]]}_ ", text)
    stray = re.search(r"(?<![\w.])[^\W\d][^\s+*/=-]*", re.sub(r"_\d+_", " ", coded))
    if stray:
        raise InputError(
            f"{text!r} names {stray[0]!r}, which is not a column. {nearest(stray[0], names)}"
        )
    unit = np.eye(len(names) + 1)

    def value(node: ast.expr) -> Array:
        match node:
            case ast.Name(id=code):
                return unit[int(code.strip("_"))]
            case ast.Constant(value=int() | float() as number):
                return number * unit[-1]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                return value(operand) * (-1 if isinstance(sign, ast.USub) else 1)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() as sign, right=right):
                return value(left) + value(right) * (-1 if isinstance(sign, ast.Sub) else 1)
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as sign, right=right):
                a, b = value(left), value(right)
                if not b[:-1].any() and (b[-1] or isinstance(sign, ast.Mult)):
                    return a * b[-1] if isinstance(sign, ast.Mult) else a / b[-1]
                if not a[:-1].any() and isinstance(sign, ast.Mult):
                    return b * a[-1]
        raise SyntaxError

    try:
        left, equals, right = coded.partition("=")
        weights = value(ast.parse(f"({left}) - ({right if equals else 0})", mode="eval").body)
        if weights[:-1].any():
            return weights
    except (SyntaxError, IndexError):
        pass
    raise InputError(
        f"{text!r} is not a linear combination of columns. Write one such as 'a + 2*b' or 'a = b', "
        "and give several as a list."
    )
