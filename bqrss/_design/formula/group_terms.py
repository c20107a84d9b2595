"""Taking the group terms, such as (1 + x|school) and | person + year, out of a formula."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from ..._shared.errors import InputError, nearest
from . import syntax


class Varying(NamedTuple):
    """What stands before a bar, as in (1 + x|g), and whether that is a single bar."""

    text: str
    correlated: bool


_INTERCEPT = Varying("1", True)


class GroupTerm(NamedTuple):
    """The columns whose combinations are the groups, and whether their effects are fixed.

    `parts` has what varies between the groups, unless that is the intercept alone. The effects of
    different parts are independent.
    """

    columns: tuple[str, ...]
    fixed: bool
    parts: tuple[Varying, ...] = ()


def _named(text: str) -> str:
    """Return the column that a factor stands for, without any C() or quotes."""
    name = re.sub(r"^(?:C|factor|as\.factor)\((.*)\)$", r"\1", text, flags=re.DOTALL).strip()
    return name if (column := syntax.column_of(name)) is None else column


def _column(text: str, known: Collection[str]) -> str:
    if (name := _named(text)) not in known:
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
    """Read (1|g), (1 + x|g) or (1 + x||g); return nothing for any other term."""
    bracketed = summand.startswith("(") and summand.endswith(")")
    parts = (
        syntax.cut(summand[1:-1], "|") if bracketed and not syntax.outer_symbols(summand) else []
    )
    if len(parts) < 2:
        return []
    left, *between, right = parts
    if between not in ([], [""]) or not (left and right) or left in ("0", "-1"):
        raise InputError(
            f"{summand} is no group term. Write (1|g) for random intercepts, (1 + x|g) for slopes "
            "too, or (1 + x||g) for slopes that are independent of the intercepts."
        )
    varying = () if left == "1" else (Varying(left, not between),)
    return [term._replace(parts=varying) for term in _terms(right, known, fixed=False)]


def _variables(text: str, known: Collection[str]) -> set[str]:
    return {use.name for use in syntax.uses(text, known) if not use.called} - {"np", "pd"}


def _mean_slopes(terms: list[GroupTerm], others: str, known: Collection[str]) -> list[str]:
    """Return the terms with random slopes that have a variable which the other terms lack."""
    found, named = [], _variables(others, known)
    for text in dict.fromkeys(part.text for term in terms for part in term.parts):
        for summand in syntax.cut(text, "+"):
            first, *removed = syntax.cut(summand, "-")
            removed = [each for each in removed if each not in ("0", "1")]
            if removed or first == ".":
                raise InputError(f"List the terms that have random slopes, with +; got {text!r}.")
            found += [first] if _variables(first, known) - named else []
    return found


def _merged(terms: list[GroupTerm]) -> list[GroupTerm]:
    """Join the random terms of each factor, as in (1|g) + (0 + x|g)."""
    found: dict[frozenset[str], GroupTerm] = {}
    for term in terms:
        if (earlier := found.setdefault(frozenset(term.columns), term)) is term:
            continue
        name = ":".join(term.columns)
        if earlier.parts and term.fixed:
            raise InputError(
                f"{name} cannot have both random slopes and fixed effects. Give it random "
                f"intercepts too, as in (1 + x|{name}), or keep | {name} alone, whose intervals "
                "allow for slopes that differ."
            )
        if not (earlier.parts or term.parts):
            raise InputError(f"The groups {name} are named twice. Keep one.")
        parts = (*(earlier.parts or [_INTERCEPT]), *(term.parts or [_INTERCEPT]))
        found[frozenset(term.columns)] = earlier._replace(parts=parts)
    return list(found.values())


def _refuse_absorbed(terms: list[GroupTerm]) -> None:
    """Refuse a random slope of a column that also names fixed effects."""
    fixed = {term.columns[0] for term in terms if term.fixed and len(term.columns) == 1}
    for term in terms:
        for summand in (each for part in term.parts for each in syntax.cut(part.text, "+")):
            if (name := _named(summand)) in fixed:
                raise InputError(
                    f"{name} has a random slope in the groups of {':'.join(term.columns)}, so it "
                    f"needs a mean slope, which the fixed effects of {name} would absorb. Take "
                    f"{name} out of the part after |. To keep an effect for each of its values, "
                    f"add C({name}) to the other terms."
                )


def split(text: str, known: Collection[str]) -> tuple[str, list[GroupTerm]]:
    """Return a right-hand side without its group terms, and those terms.

    A variable with a random slope is added to it if it is not there, and so gets a mean slope.
    """
    if "|" not in text:
        return text, []
    main, *after = syntax.cut(text, "|")
    if len(after) > 1 or not all([main, *after]):
        raise InputError(
            f"A formula may have one part after '|', which names fixed effects, as in "
            f"'y ~ x | person + year'; got {text!r}. Random effects go in brackets, as + (1|g)."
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
    kept += _mean_slopes(terms, " + ".join(kept), known)
    terms += _terms(after[0], known, fixed=True) if after else []
    _refuse_absorbed(terms := _merged(terms))
    return " + ".join(filter(None, kept)) or "1", terms


def columns_of(terms: list[GroupTerm]) -> list[str]:
    """Return the columns that these terms read."""
    return list(dict.fromkeys(name for term in terms for name in term.columns))
