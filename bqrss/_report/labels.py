"""What tables and plots call the design's columns, and which of them the user wants."""

from __future__ import annotations

import contextlib
import fnmatch
import re
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from .._design.design import Design
from .._design.formula.syntax import unquoted
from .._design.matrix.terms import READINGS
from .._shared.arguments import one_or_many
from .._shared.errors import InputError, InputTypeError, listing, nearest
from . import escape
from .markup import Latex

_WRAPPED = re.compile(r"(?:C|I)\((.*)\)", re.DOTALL)
_POWERS = {"2": "²", "3": "³"}


def text_of(label: Any) -> str:
    """Return a user's label as a cell."""
    return label if isinstance(label, Latex) else str(label)


def joined(*parts: str) -> str:
    """Join the parts of a label, of which some may be LaTeX."""
    if not any(isinstance(part, Latex) for part in parts):
        return "".join(parts)
    return Latex("".join(map(escape.latex, parts)), "".join(parts))


def parts(name: str, factors: Sequence[str]) -> list[tuple[str, str | None]]:
    """Return each factor of a column with its level, if it has one."""
    pattern = ":".join(rf"`?{re.escape(each)}`?(?:\[(?:T\.)?(.*)\])?" for each in factors)
    found = re.fullmatch(pattern, name, re.DOTALL) if factors else None
    return list(zip(factors, found.groups(), strict=True)) if found else [(name, None)]


def variable_of(factor: str) -> str:
    """Return a factor's code without C() and its contrasts, I(), quotes and "np."."""
    if found := _WRAPPED.fullmatch(factor):
        inner = found[1]
        factor = re.split(r",(?![^(]*\))", inner)[0] if factor.startswith("C") else inner
    factor = re.sub(r" ?\*\* ?([23])\b(?!\.)", lambda power: _POWERS[power[1]], factor)
    return re.sub(r"\bnp\.", "", unquoted(factor))


def _readable(name: str, factors: Sequence[str], rename: Mapping[Any, Any]) -> str:
    """Return a label such as "race: Black × log(income)", with any new names of its variables."""
    pieces: list[str] = []
    for factor, level in parts(name, factors):
        variable = variable_of(factor)
        label = rename.get(factor, rename.get(variable, variable))
        pieces += [" × ", text_of(label), "" if level is None else f": {level}"]
    return joined(*pieces[1:])


def labels(
    designs: Sequence[Design], tidy: pd.DataFrame, rename: Any, readable: bool = False
) -> dict[str, str]:
    """Return the label of each row of `tidy`, given new names for columns or for terms."""
    terms = dict(zip(tidy["name"].tolist(), tidy["term"].tolist(), strict=True))
    if rename is None and not readable:
        return {name: name for name in terms}
    rename = {} if rename is None else rename
    if not isinstance(rename, Mapping):
        raise InputTypeError(f"rename must be a dict from old names to new; got {rename!r}.")
    factors = {term: own for design in designs for term, own in design.matrix.factors.items()}
    known = {*terms, *terms.values(), *(design.response.name for design in designs)}
    if readable:
        own = (factor for term in terms.values() for factor in factors.get(term, (term,)))
        known |= {name for factor in own for name in (factor, variable_of(factor))}
    for old in rename.keys() - known:
        raise InputError(
            f"rename has {old!r}, which is not in the model. {nearest(str(old), terms)}"
        )

    def label(name: str, term: str) -> str:
        own = factors.get(term, (term,))
        if name in rename:
            return text_of(rename[name])
        if readable and (len(own) == 1 or term not in rename):
            return _readable(name, own, rename)
        if term not in rename:
            return name
        if list(terms.values()).count(term) == 1:
            return text_of(rename[term])
        level = name.removeprefix(term) if name.startswith(term) else f" ({name})"
        return joined(text_of(rename[term]), level)

    return {name: label(name, term) for name, term in terms.items()}


def _baselines(design: Design, shown: set[str], rename: Mapping[Any, Any]) -> Iterator[str]:
    own = zip(design.matrix.names, design.matrix.terms, strict=True)
    contrasts = {
        name: dict(parts(name, design.matrix.factors[t])) for name, t in own if "[T." in name
    }
    for factor, levels in design.factor_levels.items():
        coded = {name: each.get(factor) for name, each in contrasts.items()}
        coded = {name: level for name, level in coded.items() if f"[T.{level}]" in name}
        if shown & coded.keys() and (left := [x for x in levels if x not in coded.values()]):
            variable = variable_of(factor)
            yield f"{rename.get(factor, rename.get(variable, variable))} = {listing(left, 4)}"


def baselines(designs: Mapping[str, Design], shown: Collection[str], rename: Any) -> list[str]:
    """Return a sentence, if one is needed, with the levels that the columns shown are against.

    Where the fits differ in a factor's baseline, each is named.
    """
    owners: dict[str, list[str]] = {}
    for name, design in designs.items():
        for text in _baselines(design, set(shown), rename or {}):
            owners.setdefault(text, []).append(name)
    factors = Counter(text.partition(" = ")[0] for text in owners)
    found = [
        f"{text} in {', '.join(names)}" if factors[text.partition(" = ")[0]] > 1 else text
        for text, names in owners.items()
    ]
    return [f"Baseline{'s' * (len(found) > 1)}: {'; '.join(found)}."] if found else []


def _matching(option: str, given: Any, terms: Mapping[str, str]) -> list[str]:
    """Return the columns of a term, a column, a pattern with * and ?, or a regular expression."""
    if not isinstance(given, str | re.Pattern):
        raise InputTypeError(f"{option} takes names or patterns, or a list of them; got {given!r}.")
    if isinstance(given, str):
        for read in (*READINGS, variable_of):
            if found := [n for n, term in terms.items() if read(given) in (read(n), read(term))]:
                return found
        wildcards = given.replace("[", "[[]")
        if found := [name for name in terms if fnmatch.fnmatchcase(name, wildcards)]:
            return found
    with contextlib.suppress(re.error):
        if found := [name for name in terms if re.search(given, name)]:
            return found
    raise InputError(
        f"{option} has {given!r}, which matches no term or column. {nearest(str(given), terms)}"
    )


def picked(tidy: pd.DataFrame, keep: Any, drop: Any) -> list[str]:
    """Return the names that are kept, in the order asked for, less those that are dropped."""
    terms = dict(zip(tidy["name"], tidy["term"], strict=True))

    def matches(option: str, given: Any) -> list[str]:
        return [name for each in one_or_many(given) for name in _matching(option, each, terms)]

    dropped = set() if drop is None else set(matches("drop", drop))
    kept = terms if keep is None else dict.fromkeys(matches("keep", keep))
    if not (names := [name for name in kept if name not in dropped]):
        raise InputError("keep and drop leave nothing to show. Keep more, or drop fewer.")
    return names


def not_shown(tidy: pd.DataFrame, names: Collection[str]) -> list[str]:
    """Return a sentence on what `picked` left out, if anything."""
    hidden = ~tidy["name"].isin(names)
    whole = hidden.groupby(tidy["term"]).transform("all")
    left = dict.fromkeys(tidy["term"].where(whole, tidy["name"])[hidden])
    return [f"Not shown: {listing(left, 8)}."] if left else []
