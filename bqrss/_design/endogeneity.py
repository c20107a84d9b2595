"""The sides and the instruments of a formula that has endogenous terms."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from .._shared.errors import InputError, listing
from .design import Design
from .formula import derived, group_terms, syntax
from .formula.instrumented import Pieces
from .formula.side import Side, read_side
from .matrix import instruments
from .matrix.instruments import Instruments


def with_dummies(pieces: Pieces, known: list[str]) -> Pieces:
    """Return the parts with dummies for any fixed effects, which differ from level to level."""
    controls, grouped = group_terms.split(pieces.controls, known)
    if not all(term.fixed and len(term.columns) == 1 for term in grouped):
        raise InputError(
            "Instruments go with fixed effects of single columns, as in 'y ~ x | g | d ~ z'. For "
            "random effects use cluster=, and join crossed labels into one column first."
        )
    names = group_terms.columns_of(grouped)
    fixed = (f"C({name if name.isidentifier() else f'`{name}`'})" for name in names)
    return pieces._replace(controls=controls, fixed=tuple(fixed))


def _variables_by_term(side: Side, known: list[str]) -> list[set[str]]:
    """Return the names that each term reads. formulaic cannot parse the chained calls of a lag."""
    text, lags = derived.extract(side.text, lambda _: False)
    terms = replace(side, text=text, derived=lags).terms(known)
    codes = (derived.restore(" + ".join(term), lags) for term in terms)
    return [{use.name for use in syntax.uses(code, known) if not use.called} for code in codes]


def sides_of(
    pieces: Pieces, engine: str, known: list[str], dot: list[str], namespace: Mapping[str, Any]
) -> tuple[Side, ...]:
    """Return the regressors, the controls with the instruments, and the controls alone."""
    named = " + ".join([pieces.endogenous, pieces.instruments, *pieces.fixed])
    dot = [name for name in dot if name not in {use.name for use in syntax.uses(named, known)}]
    texts = pieces.joined(pieces.endogenous), pieces.joined(pieces.instruments), pieces.joined()
    sides = tuple(read_side(text, engine, known, dot, namespace) for text in texts)
    own, others, controls = (
        _variables_by_term(side, known)
        for side in (
            read_side(pieces.endogenous, engine, known, [], namespace),
            read_side(pieces.instruments, engine, known, [], namespace),
            sides[2],
        )
    )
    endogenous = {name for each in own if len(each) == 1 for name in each}.difference(*others)
    if both := endogenous & set(known) & set().union(*controls):
        raise InputError(
            f"{listing(sorted(both))} is endogenous, and a control reads it too. Put every term "
            "that has it with the endogenous ones, as in 'y ~ x + [d + d:x ~ z + z:x]'."
        )
    return sides


def _refuse_own_instruments(sides: Sequence[Side], known: Sequence[str]) -> None:
    """Refuse an endogenous term whose variables are all instruments. A lag is another variable."""
    regressors, instrumenting, controls = ({*map(frozenset, s.terms(known))} for s in sides)

    def read(codes: Iterable[str]) -> set[str]:
        uses = syntax.uses(" + ".join(codes), known)
        return {use.name for use in uses if not use.called and use.name in known}

    by_factor = (read([code]) for term in instrumenting - controls for code in term)
    exogenous = {name for each in by_factor if len(each) == 1 for name in each}
    if own := sorted(
        ":".join(sorted(t)) for t in regressors - controls if set() < read(t) <= exogenous
    ):
        raise InputError(
            f"{syntax.unquoted(sides[0].restore(own[0]))} would be its own instrument, and so be "
            "taken for exogenous. If it is endogenous, leave it out of the instruments. If it is "
            "not, put it with the controls, as x is in 'y ~ x + [d ~ z]'."
        )


def with_instruments(design: Design, pieces: Pieces, known: Sequence[str]) -> Design:
    """Return the design with its instruments."""
    if design.response.bounds:
        raise InputError("Instruments cannot be used with a censored response. Leave one out.")
    _refuse_own_instruments(design.sides[1:], known)
    for code in pieces.fixed:
        name = syntax.unquoted(code[2:-1])
        instruments.check_groups(name, design.frame.groupby(name, observed=True).size().to_numpy())
    for side in design.sides[2:]:
        side.learn(design.frame, design.weights, known)
    controls = {column.term for column in design.sides[3].build(design.frame, known)[1]}
    built, matrix = design.sides[2].build(design.frame, known), design.matrix
    lost = [
        name for each in matrix.relations for name, term in each.items() if term not in controls
    ]
    if lost or not (set(matrix.terms) - controls):
        raise InputError(
            f"The endogenous column {(lost or [pieces.endogenous])[0]} is constant, or follows "
            "from the other terms, so its effect cannot be told from theirs. Leave those out."
        )
    dummies = {syntax.unquoted(code) for code in pieces.fixed}
    fixed = [term for term in dict.fromkeys(matrix.terms) if syntax.unquoted(term) in dummies]
    return replace(design, instruments=Instruments.of(matrix, built, controls, fixed))
