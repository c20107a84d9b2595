"""Finding the parts of a formula that must see every row: lags, differences, windows and fills.

They are evaluated before incomplete rows are dropped, and then stand in the formula as columns.
Everything around them, stateful transforms included, sees the rows that are used.
"""

from __future__ import annotations

import ast
import numbers
import re
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._shared.errors import InputError
from . import syntax

_FILLS = {"fillna", "nan_to_num", "combine_first", "isna", "isnull", "notna", "notnull", "isnan"}
_LAGS = {"lag", "shift", "diff", "pct_change", "ffill", "rolling"}
_RUNNING = {"bfill", "interpolate", "roll", "cumsum", "cumprod", "cummax", "cummin", "cumcount"}
_REALIGNING = {"droplevel"}  # it follows a window within groups, and so must stay with it
_WINDOWS = {"rolling", "expanding", "ewm", "groupby"}  # the call after one of these has the values
STATEFUL = {"center", "scale", "standardize", "bs", "cr", "cs", "cc", "te", "poly", "C"}


def lag(values: Any, offset: int = 1, *, by: Any = None, time: Any = None) -> pd.Series:
    """Return the values of `offset` rows earlier, which is the lag where no dates are known."""
    return pd.Series(values).shift(whole(offset))


def unmoved(values: Any, *_: Any, **__: Any) -> pd.Series:
    """Stand in for lag(), to show what the code around it does."""
    return pd.Series(values)


def whole(offset: Any) -> int:
    """Return the number of periods of a lag."""
    if not isinstance(offset, numbers.Real) or offset % 1:
        raise InputError(
            "lag() takes one whole number of periods, as in lag(x, 2), or lag(x, -1) for a lead; "
            f"got {repr(offset) if np.isscalar(offset) else type(offset).__name__}. Write a term "
            "for each lag, and name a unit as in lag(x, by=firm)."
        )
    return int(offset)  # type: ignore[call-overload]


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


def has_lag(code: str, besides: Collection[str] = ()) -> bool:
    """Say whether a part reads the rows just before, by other functions than those named."""
    return any(_name(node) in _LAGS.difference(besides) for node in _calls(code))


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


def within(code: str, units: Sequence[str]) -> str:
    """Return a part as it is written within the units of a panel, in the order of the rows."""
    if found := re.fullmatch(r"lag\((\w+)(?:,\s*(-?\d+))?(?:,\s*(?:by|time)=[^()]*)?\)", code):
        code = f"{found[1]}.shift({found[2] or 1})"
    found = re.fullmatch(r"(\w+)\.((?:\w+\([^()]*\))(?:\.\w+\(\))?)", code)
    name, call = found.groups() if found and "groupby" not in code else ("x", "shift(1)")
    return f"{name}.groupby({_listed(units)}).{call}" if units else f"{name}.{call}"


def as_lag(code: str, units: Sequence[str], time: str) -> str:
    """Return a part as a lag() that names these units and dates, or else an example of one."""
    named = f", by={_listed(units)}" * bool(units) + f", time={_listed([time])}" * bool(time)
    if found := re.fullmatch(r"(\w+)\.diff\(\)", code):
        return f"I({found[1]} - lag({found[1]}{named}))"
    if found := re.fullmatch(r"(\w+)\.shift\((-?\d*)\)", code):
        code = f"lag({found[1]}, {found[2] or 1})"
    if not any(place == slice(0, len(code)) for _, place, _ in syntax.calls(code, ["lag"])):
        return f"lag(x{named})"
    lagged, options = syntax.arguments(code)
    lagged += [options["offset"]] if "offset" in options else []
    return f"lag({', '.join(lagged)}{named})"


def _listed(names: Sequence[str]) -> str:
    spelled = [name if name.isidentifier() else f"`{name}`" for name in names]
    return spelled[0] if len(spelled) == 1 else f"[{', '.join(spelled)}]"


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
