"""Taking the instruments, [d ~ z] or | d ~ z, out of a formula."""

from __future__ import annotations

from typing import NamedTuple

from ..._shared.errors import InputError
from . import syntax

USAGE = "'y ~ x + [d ~ z]', or 'y ~ x | d ~ z'"


class Pieces(NamedTuple):
    """The text of a formula's parts. Without instruments, `controls` is its right-hand side."""

    response: str
    controls: str
    endogenous: str = ""
    instruments: str = ""
    fixed: tuple[str, ...] = ()  # the dummies that stand for fixed effects beside instruments

    def joined(self, *parts: str) -> str:
        """Return the controls with further terms, which come last and so leave their coding."""
        return " + ".join([self.controls, *self.fixed, *(f"({part})" for part in parts)])


def _bracketed(right: str) -> tuple[str, list[str]]:
    """Return a right-hand side without its terms in square brackets, and what those hold."""
    main, *after = syntax.cut(right, "|")
    kept, found = list[str](), []
    for summand in syntax.cut(main, "+"):
        first, *removed = syntax.cut(summand, "-")
        if first[:1] + first[-1:] == "[]" and len(syntax.split(first[1:-1])) > 1:
            found.append(first[1:-1])
            summand = " - ".join([kept.pop() if kept else "1", *removed]) if removed else ""
        kept += [summand] if summand else []
    return " | ".join([" + ".join(kept) or "1", *after]), found


def split(text: str) -> Pieces:
    """Return the parts of a formula."""
    response, *rest = syntax.split(text)
    pairs, right = [], rest[0] if rest else ""
    if len(rest) == 2 and len(bars := syntax.cut(right, "|")) > 1:
        right, pairs = " | ".join(bars[:-1]), [f"{bars[-1]} ~ {rest[1]}"]
    elif len(rest) != 1 or not (response and right):
        raise InputError(
            f"The formula must have the form 'response ~ terms', or with instruments {USAGE}; got "
            f"{text!r}."
        )
    if "~" in right and (bracketed := _bracketed(right))[1]:
        right, pairs = bracketed[0], pairs + bracketed[1]
    if not pairs:
        return Pieces(response, right)
    sides = syntax.split(pairs[0])
    if len(pairs) > 1 or len(sides) != 2 or not all([response, *sides]):
        raise InputError(
            "Name all endogenous terms and all instruments in one part, as in "
            f"'y ~ x + [d1 + d2 ~ z1 + z2]'; got {text!r}."
        )
    return Pieces(response, right, sides[0], sides[1])


def two_part_advice(pieces: Pieces) -> str:
    """Return a warning if the fixed effects look like R's list of instruments; else nothing."""
    main, *after = syntax.cut(pieces.controls, "|")
    if len(after) != 1 or pieces.instruments:
        return ""
    before, beyond = (syntax.cut(part, "+") for part in (main, after[0]))
    if not (controls := [term for term in before if term in beyond]):
        return ""
    endogenous, instruments = (
        [t for t in terms if t not in controls] for terms in (before, beyond)
    )
    ours = f"[{' + '.join(endogenous) or 'd'} ~ {' + '.join(instruments) or 'z'}]"
    return (
        f"The part after | names fixed effects, and it repeats the regressor {controls[0]}, as R's "
        f"list of instruments does. For instruments, write '{pieces.response} ~ "
        f"{' + '.join(controls)} + {ours}'."
    )
