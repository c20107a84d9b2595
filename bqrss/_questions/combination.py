"""Reading a linear combination of coefficients from text, or from an array."""

from __future__ import annotations

import ast
import contextlib
import itertools
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._design import columns
from .._design.formula.syntax import unquoted
from .._design.matrix.terms import Matrix, spelling
from .._shared.errors import InputError, listing, nearest
from .._shared.numeric import Array

_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")


class _NumberOrName(Exception):
    """A number in the text is also the name of a column."""


def parse(text: str, names: Sequence[str]) -> Array:
    """Return the weight of each name, and last the constant, in text such as "2*a - b = 1".

    The text is parsed and never evaluated. Where columns are named by numbers, it must have only
    one reading.
    """
    try:
        return _parse(text, names, numbers=None)
    except _NumberOrName as clash:
        readings = []
        for numbers in (True, False):
            with contextlib.suppress(InputError):
                readings.append(_parse(text, names, numbers=numbers))
        if len(readings) == 1 and "=" not in text:
            return readings[0]
        raise InputError(
            f"In {text!r}, {clash} may be a number or the column of that name. Write columns in "
            f"backticks and numbers in another form, as in '`{clash}` = 0.00'."
        ) from None


def _spellings(names: Sequence[str]) -> tuple[dict[str, int], str]:
    """Return the place of each way to write a name, and a pattern that finds those."""
    places = {":".join(reversed(name.split(":"))): j for j, name in enumerate(names)}
    places |= {unquoted(name): j for j, name in enumerate(names) if unquoted(name).isidentifier()}
    places |= {f"Q({unquoted(name)!r})": j for j, name in enumerate(names)}
    places |= {name: j for j, name in enumerate(names)}
    places.pop("", None)
    longest_first = "|".join(map(re.escape, sorted(places, key=len, reverse=True)))
    return places, rf"`({longest_first})`|(?<![\w.:])({longest_first})(?![\w.:\[])"


def _several(text: str, names: Sequence[str]) -> list[str]:
    """Cut a text at the commas outside its names, and a = b = c into a = b and b = c."""
    masked = re.sub(_spellings(names)[1], lambda match: "_" * len(match[0]), text)
    found = []
    for part in re.finditer(r"[^,]+", masked):
        bracketed = re.fullmatch(r"\s*\(([^()]*=[^()]*)\)\s*", part[0])
        start, stop = part.span()
        if bracketed:
            start, stop = start + bracketed.start(1), start + bracketed.end(1)
        sides = [
            text[start:stop][slice(*s.span())] for s in re.finditer("[^=]+", masked[start:stop])
        ]
        chain = ["=".join(pair) for pair in itertools.pairwise(sides)]
        found += chain if len(chain) > 1 else [text[start:stop]]
    return [each.strip() for each in found] if len(found) > 1 else found or [text]


def _parse(text: str, names: Sequence[str], *, numbers: bool | None) -> Array:
    """Parse the text, taking a number that is also a name for a number, a name, or a clash."""
    places, pattern = _spellings(names)

    def code(match: re.Match[str]) -> str:
        is_number = _NUMBER.fullmatch(match[0]) and match[0] != text.strip()
        if is_number and numbers is None:
            raise _NumberOrName(match[0])
        return match[0] if is_number and numbers else f" _{places[match[1] or match[2]]}_ "

    coded = re.sub(pattern, code, text)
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
        "and part several by commas."
    )


def _spelled(weights: Array, names: Sequence[str]) -> str:
    terms = [
        f"{'-' if w < 0 else '+'} {name if abs(w) == 1 else f'{abs(w):g}*{name}'}"
        for w, name in zip(weights, names, strict=False)
        if w
    ]
    text = " ".join(terms).removeprefix("+ ")
    return f"{text} = {-weights[-1]:g}" if weights[-1] else text


def _rows(given: Any, names: Sequence[str]) -> Array:
    """Return contrasts as (combination, column), matched by name if they have names."""
    if isinstance(given, pd.Series) and given.index.inferred_type == "string":
        given = given.to_frame().T
    if not columns.has_names(given):
        return np.atleast_2d(columns.numbers(given, "combinations"))
    frame = columns.as_frame(given, "combinations")
    for name in frame.columns.difference(names):
        raise InputError(
            f"combinations names {name!r}, which is not a column. {nearest(name, names)}"
        )
    return columns.numbers(frame.reindex(columns=list(names), fill_value=0), "combinations")


def read(given: Any, names: Sequence[str]) -> tuple[list[str], Array]:
    """Return a label for each combination, and their weights as (name or constant, combination)."""
    texts = [given] if isinstance(given, str) else given
    if isinstance(texts, Iterable) and not columns.has_names(given):
        texts = list(texts)
        if not texts:
            raise InputError("Give at least one combination, such as 'x1 + x2'.")
        if all(isinstance(text, str) for text in texts):
            texts = [each for text in texts for each in _several(text, names)]
            return texts, np.column_stack([parse(text, names) for text in texts])
    paired = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    rows, value = (
        (_rows(given[0], names), np.ravel(given[1]))
        if paired
        else (_rows(given, names), np.zeros(1))
    )
    usable = rows.shape[1:] == (len(names),) and np.isfinite(rows).all() and rows.any(axis=1).all()
    if not usable or len(value) not in (1, len(rows)):
        raise InputError(
            f"A contrast needs a finite weight for each of the {len(names)} columns "
            f"({listing(names)}), not all 0, and at most one value; got shape {rows.shape}."
        )
    weights = np.column_stack([rows, -np.resize(value, len(rows))])
    return [_spelled(row, names) for row in weights], weights.T


def restrictions(given: Any, matrix: Matrix) -> Array:
    """Return those weights, where a term's name also stands for each of its columns."""
    texts = [given] if isinstance(given, str) else given
    if not (isinstance(texts, list | tuple) and texts and all(isinstance(t, str) for t in texts)):
        return read(given, matrix.names)[1]
    unit = np.eye(len(matrix.names) + 1)
    terms = np.array(list(map(spelling, matrix.terms)))
    found = []
    for text in (each for whole in texts for each in _several(whole, matrix.names + matrix.terms)):
        term = spelling(re.sub(r"=\s*0\s*$", "", text))
        if term in terms and term not in map(spelling, matrix.names):
            found += list(unit[:-1][terms == term])
        else:
            found.append(parse(text, matrix.names))
    return np.column_stack(found)


def draws(coef: Array, inside: Array, weights: Array) -> Array:
    """Return draws of the combinations; NaN for one that has none of the marked columns."""
    return np.where(weights[:-1][inside].any(axis=0), coef @ weights[:-1] + weights[-1], np.nan)
