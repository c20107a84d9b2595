"""Finding the parts of a formula that must see every row: lags, differences, windows and fills.

They are evaluated before incomplete rows are dropped, and then stand in the formula as columns.
Everything around them, stateful transforms included, sees the rows that are used.
"""

from __future__ import annotations

import ast
import re
import zlib
from collections.abc import Callable, Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from . import syntax

_FILLS = {"fillna", "nan_to_num", "combine_first", "isna", "isnull", "notna", "notnull", "isnan"}
_LAGS = {"lag", "shift", "diff", "pct_change", "ffill", "rolling"}
_RUNNING = {"bfill", "interpolate", "roll", "cumsum", "cumprod", "cummax", "cummin", "cumcount"}
_REALIGNING = {"droplevel"}  # it follows a window within groups, and so must stay with it
_WINDOWS = {"rolling", "expanding", "ewm", "groupby"}  # the call after one of these has the values
STATEFUL = {"center", "scale", "standardize", "bs", "cr", "cs", "cc", "te", "poly", "C"}


def lag(values: Any, offset: int = 1) -> pd.Series:
    """Return the values of `offset` rows earlier."""
    return pd.Series(values).shift(offset)


def _name(node: ast.AST) -> str:
    """Return the name of the function or method that a node calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return ""
    return str(getattr(node.func, "attr", getattr(node.func, "id", "")))


def _receiver(node: ast.Call) -> str:
    return _name(node.func.value) if isinstance(node.func, ast.Attribute) else ""


def _calls(text: str) -> Iterator[ast.Call]:
    """Yield a formula's calls, each before those inside it."""
    try:
        tree = ast.parse(syntax.as_python(text), mode="eval")
    except (SyntaxError, RecursionError):  # the engine says what is wrong
        return iter(())
    return (node for node in ast.walk(tree) if isinstance(node, ast.Call))


def extract(text: str, follows_order: Callable[[str], bool]) -> tuple[str, dict[str, str]]:
    """Return the text with a name in place of each such part, and the code behind each name.

    `follows_order` judges the calls that are not known by their names.
    """
    spans: list[tuple[int, int]] = []
    for node in _calls(text):
        start, end = node.col_offset, node.end_col_offset or 0
        if any(a <= start and end <= b for a, b in spans) or _name(node) in _WINDOWS | STATEFUL:
            continue
        known = (
            _name(node) in _FILLS | _LAGS | _RUNNING | _REALIGNING or _receiver(node) in _WINDOWS
        )
        if known or follows_order(text[start:end]):
            spans.append((start, end))
    found = {}
    for start, end in sorted(spans, reverse=True):
        name = f"_rows_{zlib.crc32(text[start:end].encode()):08x}_"
        text, found[name] = text[:start] + name + text[end:], text[start:end]
    return text, found


def has_stateful(code: str) -> bool:
    """Say whether a part holds a transform that learns from the rows."""
    return any(isinstance(n.func, ast.Name) and _name(n) in STATEFUL for n in _calls(code))


def has_lag(code: str) -> bool:
    """Say whether a part reads the rows just before."""
    return any(_name(node) in _LAGS for node in _calls(code))


def group_keys(code: str, known: Collection[str]) -> list[str]:
    """Return those of the known columns by which a part groups the rows."""
    calls = (node for node in _calls(code) if _name(node) == "groupby")
    keys = " ".join(code[(node.func.end_col_offset or 0) : node.end_col_offset] for node in calls)
    names = (use.name for use in syntax.uses(keys, known) if not use.called)
    return [name for name in dict.fromkeys(names) if name in known]


def plain_calls(text: str) -> list[str]:
    """Return the code of each call that learns nothing from the rows."""
    codes = (text[node.col_offset : node.end_col_offset] for node in _calls(text))
    return [code for code in dict.fromkeys(codes) if not has_stateful(code)]


def within(code: str, unit: str) -> str:
    """Return a part as it is written within the units of a panel."""
    unit = unit if unit.isidentifier() else f"`{unit}`"
    if found := re.fullmatch(r"lag\((\w+)(?:,\s*(\d+))?\)", code):
        return f"{found[1]}.groupby({unit}).shift({found[2] or 1})"
    if found := re.fullmatch(r"(\w+)\.(\w+\([^()]*\))", code):
        return f"{found[1]}.groupby({unit}).{found[2]}"
    return f"x.groupby({unit}).shift(1)"


def is_local(code: str) -> bool:
    """Say whether a row's value rests on that row and a few before it, as it must in new data."""
    return all(
        _name(node) in _FILLS | _LAGS | _REALIGNING | {"groupby", "Q", "I"}
        or _receiver(node) == "rolling"
        or isinstance(getattr(np, _name(node), None), np.ufunc)
        for node in _calls(code)
    )


def hide(code: str, derived: dict[str, str]) -> str:
    """Put the names of some parts in their places."""
    for name, part in derived.items():
        code = code.replace(part, name)
    return code


def restore(text: str, derived: dict[str, str]) -> str:
    """Put the code back in place of its name, spaced as the engines space it."""
    for name, code in derived.items():
        plain = "`" not in code and not re.search(r"[^\x00-\x7f]", code)
        text = text.replace(name, ast.unparse(ast.parse(code)) if plain else code)
    return text
