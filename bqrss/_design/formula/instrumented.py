"""Taking the instruments, [d ~ z] or | d ~ z, out of a formula."""

from __future__ import annotations

import re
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


def _pair(text: str) -> str:
    """Return our spelling of (d ~ z) or of Stata's (d = z), or nothing if the text is neither."""
    if text[:1] + text[-1:] not in ("()", "[]") or syntax.outer_symbols(text):
        return ""
    sides = syntax.cut(text[1:-1], "~", "=")
    if len(sides) != 2 or not all(sides) or sides[0][-1] in "<>!":
        return ""
    return f"[{_as_sum(sides[0])} ~ {_as_sum(sides[1])}]"


def _as_sum(terms: str) -> str:
    """Put a + between terms that Stata parts by spaces, and lfe by bars."""
    return " + ".join(re.sub(r"(?<=\w) +(?=\w)", " + ", part) for part in syntax.cut(terms, "|"))


def _of_stata(response: str, right: str) -> str:
    """Return the error for instruments in round brackets or with an =; else nothing."""
    main, *after = syntax.cut(right, "|")
    summands = syntax.cut(main, "+")
    for k, summand in enumerate(summands):
        found = re.fullmatch(r"([\w ]+ )?([(\[].*)", summand)
        if not found or not (pair := _pair(found[2])) or len(syntax.cut(found[2][1:-1], ",")) > 1:
            continue
        if found[2][0] == "(" or len(syntax.split(found[2][1:-1])) == 1:
            summands[k] = f"{_as_sum(found[1])} + {pair}" if found[1] else pair
            ours = " | ".join([" + ".join(summands), *after])
            return f"Instruments go in square brackets, with a ~. Write '{response} ~ {ours}'."
    return ""


def _of_r(response: str, right: str) -> str:
    """Return the error for the parts of lfe's formulas or of ivreg's; else nothing."""
    main, *after = syntax.cut(right, "|")
    if len(after) == 1 and re.match(r"\. *-", after[0]):
        return f"That is ivreg's short list of instruments. Here, write {USAGE}."
    if len(after) < 2 or not all(after):
        return ""
    if after[1] == "0" or _pair(after[1]):
        ours = " + ".join(filter(None, [main, _pair(after[1])]))
        ours += "" if after[0] == "0" else f" | {after[0]}"
        names = [name for part in after[2:] if part != "0" for name in syntax.cut(part, "+")]
        clusters = f", with cluster={names if len(names) > 1 else names[0]!r}" if names else ""
        return f"Those are the parts of lfe's formula. Here, write '{response} ~ {ours}'{clusters}."
    if len(after) == 2:
        return (
            "A formula may have one part after '|', which names fixed effects: "
            f"'{response} ~ {main} | {' + '.join(after)}'. For instruments, as in the three parts "
            f"of ivreg, write '{response} ~ {main} + [{after[0]} ~ {after[1]}]'."
        )
    return ""


def split(text: str) -> Pieces:
    """Return the parts of a formula."""
    response, *rest = syntax.split(text)
    if len(rest) == 1 and (advice := _of_stata(response, rest[0]) or _of_r(response, rest[0])):
        raise InputError(advice)
    pairs, right = [], rest[0] if rest else ""
    if len(rest) == 2 and len(bars := syntax.cut(right, "|")) > 1:
        main, *fixed, endogenous = bars
        right = " | ".join([main] if fixed == ["0"] else [main, *fixed])  # fixest's 0 for none
        pairs = [f"{endogenous} ~ {rest[1]}"]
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
