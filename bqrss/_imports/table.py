"""Tables with a row for each draw, as R's posterior and brms write them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, listing
from .._numeric import Array
from . import delimited
from .variables import Variables

_ELEMENT = re.compile(
    r"(.+?)(?:\[(\d+)\]|\.(\d+)\.?)"
)  # beta[1], Stan's beta.1, make.names' beta.1.
_BOOKKEEPING = {"", ".chain", ".iteration", ".draw", "chain", "iteration", "draw", "lprior"}


def variables(
    label: str, header: Iterable[str], column: Callable[[str], Array], chains: int
) -> Variables:
    """Gather the columns that are elements of one vector, in the order of their indices."""
    header = [
        name for name in header if name.lower() not in _BOOKKEEPING and not name.endswith("__")
    ]
    groups: dict[str, dict[int, str]] = {}
    for name in header:
        match = None if name.startswith("b_") else _ELEMENT.fullmatch(name)
        groups.setdefault(match[1] if match else name, {})[
            int(match[2] or match[3]) if match else -1
        ] = name

    def fetch(name: str) -> tuple[Array, None]:
        match = _ELEMENT.fullmatch(name)
        if name in header:
            return column(name)[:, None], None
        if name not in groups:
            element = groups.get(match[1], {}).get(int(match[2] or match[3])) if match else None
            if element is None:
                raise InputError(
                    f"The draws have no column {name!r}. They have: {listing(header)}."
                )
            return column(element)[:, None], None
        indices = sorted(groups[name])
        if indices != list(range(min(indices[0], 1), indices[-1] + 1)):
            raise InputError(f"Elements of {name!r} are missing: it has {listing(indices)}.")
        return np.column_stack([column(groups[name][index]) for index in indices]), None

    return Variables(label, list(groups), fetch, chains)


def read(path: Any, decimal: str | None, encoding: str | None) -> Variables:
    """Return a table's variables, chain after chain."""
    sheet = delimited.read(path, decimal, encoding)
    if any("stan_version" in line for line in sheet.comments.values()):
        raise InputError(f"{path} was written by Stan and may hold warm-up. Use from_stan_csv.")
    if "" in sheet.cells:
        numeric = pd.to_numeric(sheet.cells[""], errors="coerce").notna().to_numpy()
        if numeric.mean() > 0.9:
            sheet.numbers("")  # a row named "Total" among numbered ones is not a draw
    by_lower = {name.lower(): name for name in sheet.cells}
    named = by_lower.get(".chain") or by_lower.get("chain")
    chain = sheet.numbers(named) if named else np.zeros(len(sheet.cells))
    lengths = np.unique(chain, return_counts=True)[1]
    if len(set(lengths)) > 1:
        raise InputError(
            f"{path}: the chains must be equally long, but have {listing(lengths)} draws. Nothing "
            "is trimmed for you."
        )
    order = np.argsort(chain, kind="stable")
    return variables("a table", sheet.cells, lambda name: sheet.numbers(name)[order], len(lengths))
