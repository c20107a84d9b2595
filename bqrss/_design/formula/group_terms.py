"""Taking the group terms, such as (1|school) and | person + year, out of a formula."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from ..._shared.errors import InputError, nearest
from . import syntax


class GroupTerm(NamedTuple):
    """The columns whose combinations are the groups, and whether their effects are fixed."""

    columns: tuple[str, ...]
    fixed: bool


def _column(text: str, known: Collection[str]) -> str:
    name = re.sub(r"^(?:C|factor|as\.factor)\((.*)\)$", r"\1", text, flags=re.DOTALL).strip()
    name = name if (column := syntax.column_of(name)) is None else column
    if name not in known:
        raise InputError(
            f"Groups must be named by columns of the data, and {text!r} is none. "
            + nearest(name, known)
        )
    return name


def _terms(text: str, known: Collection[str], fixed: bool) -> list[GroupTerm]:
    """Read a sum of factors, in which a:b or a^b crosses and a/b is a + a:b."""
    found = []
    for summand in syntax.cut(text, "+"):
        columns: tuple[str, ...] = ()
        for level in syntax.cut(summand, "/"):
            columns += tuple(_column(part, known) for part in syntax.cut(level, ":", "^"))
            found.append(GroupTerm(columns, fixed))
    return found


def _random(summand: str, known: Collection[str]) -> list[GroupTerm]:
    """Read (1|g); return nothing for any other term."""
    bracketed = summand.startswith("(") and summand.endswith(")")
    parts = (
        syntax.cut(summand[1:-1], "|") if bracketed and not syntax.outer_symbols(summand) else []
    )
    if len(parts) < 2:
        return []
    if parts[0] != "1" or len(parts) > 2:
        raise InputError(
            f"{summand} has random slopes, and bqrss has random intercepts alone. Write "
            f"(1|{parts[-1]}), and add cluster= if slopes differ between groups."
        )
    return _terms(parts[1], known, fixed=False)


def split(text: str, known: Collection[str]) -> tuple[str, list[GroupTerm]]:
    """Return a right-hand side without its group terms, and those terms."""
    if "|" not in text:
        return text, []
    main, *after = syntax.cut(text, "|")
    if len(after) > 1 or not all([main, *after]):
        raise InputError(
            f"A formula may have one part after '|', which names fixed effects, as in "
            f"'y ~ x | person + year'; got {text!r}. Random intercepts are written + (1|g)."
        )
    terms, kept = [], []
    for summand in syntax.cut(main, "+"):
        first, *removed = syntax.cut(summand, "-")
        found = _random(first, known)
        terms += found
        if not found:
            kept.append(summand)
        elif removed:  # they are taken from all that came before
            kept.append(" - ".join([kept.pop() if kept else "1", *removed]))
    terms += _terms(after[0], known, fixed=True) if after else []
    names = [frozenset(term.columns) for term in terms]
    if twice := [term for term, name in zip(terms, names, strict=True) if names.count(name) > 1]:
        raise InputError(f"The groups {':'.join(twice[0].columns)} are named twice. Keep one.")
    return " + ".join(filter(None, kept)) or "1", terms


def columns_of(terms: list[GroupTerm]) -> list[str]:
    """Return the columns that these terms read."""
    return list(dict.fromkeys(name for term in terms for name in term.columns))
