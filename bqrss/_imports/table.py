"""Tables with a row for each draw, as R's posterior and brms write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._design.columns import as_frame, has_names
from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from . import delimited
from .variables import Variables

# beta[1], Stan's beta.1, make.names' beta.1., and the same with more indices
_ELEMENT = re.compile(r"(.+?)(?:\[(\d+(?:, ?\d+)*)\]|\.(\d+(?:\.\d+)*)\.?)")
_CHAINS = (".chain", "chain__", "chain")
_BOOKKEEPING = {"", ".chain", ".iteration", ".draw", "chain", "iteration", "draw", "lprior"}


def _element(name: str) -> tuple[str, tuple[int, ...]]:
    """Return the variable that a column belongs to, and its indices."""
    match = None if name.lower().startswith("b_") else _ELEMENT.fullmatch(name)
    if match is None:
        return name, ()
    return match[1], tuple(map(int, re.split("[.,]", match[2] or match[3])))


def variables(
    label: str, header: Iterable[str], column: Callable[[str], Array], chains: int
) -> Variables:
    """Gather the columns that are elements of one vector, in the order of their indices."""
    header = [
        name for name in header if name.lower() not in _BOOKKEEPING and not name.endswith("__")
    ]
    groups: dict[str, dict[tuple[int, ...], str]] = {}
    for name in header:
        groups.setdefault(_element(name)[0], {})[_element(name)[1]] = name

    def fetch(name: str) -> tuple[Array, None]:
        variable, indices = _element(name)
        if own := name if name in header else groups.get(variable, {}).get(indices):
            return column(own)[:, None], None
        if name not in groups:
            raise InputError(f"The draws have no column {name!r}. They have: {listing(header)}.")
        places = sorted(groups[name])
        varying = [each for each in zip(*places, strict=False) if len(set(each)) > 1]
        if len(varying) > 1:
            raise InputError(f"{name!r} is a matrix. Name its elements, such as '{name}[1,1]'.")
        if varying and list(varying[0]) != list(range(min(varying[0][0], 1), varying[0][-1] + 1)):
            raise InputError(f"Elements of {name!r} are missing: it has {listing(varying[0])}.")
        return np.column_stack([column(groups[name][place]) for place in places]), None

    owners = {name: _element(name)[0] for name in header}
    return Variables(label, list(groups), fetch, chains, columns=owners)


def read(path: Any, sep: str | None, decimal: str | None, encoding: str | None) -> Variables:
    """Return a table's variables, chain after chain."""
    if has_names(path):
        cells = as_frame(path)
        sheet = delimited.Sheet("The table", cells, np.arange(len(cells)) + 1, {}, ".")
    else:
        sheet = delimited.read(path, sep, decimal, encoding)
    if any("stan_version" in line for line in sheet.comments.values()):
        raise InputError(f"{path} was written by Stan and may hold warm-up. Use from_stan_csv.")
    if "" in sheet.cells:
        numeric = pd.to_numeric(sheet.cells[""], errors="coerce").notna().to_numpy()
        if numeric.mean() > 0.9:
            sheet.numbers("")  # a row named "Total" among numbered ones is not a draw
    by_lower = {name.lower(): name for name in sheet.cells}
    named = next((by_lower[name] for name in _CHAINS if name in by_lower), None)
    chain = sheet.numbers(named) if named else np.zeros(len(sheet.cells))
    lengths = np.unique(chain, return_counts=True)[1]
    if len(set(lengths)) > 1:
        raise InputError(
            f"{sheet.path}: the chains must be equally long, but have {listing(lengths)} draws. "
            "Nothing is trimmed for you."
        )
    order = np.argsort(chain, kind="stable")
    return variables("a table", sheet.cells, lambda name: sheet.numbers(name)[order], len(lengths))
