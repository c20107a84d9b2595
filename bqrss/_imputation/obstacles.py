"""What the imputer cannot do. It refuses such data, and no warning advises it for them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._design import build, raw
from .._design.design import Design
from .._design.formula import derived, syntax
from .._design.raw import RawInput
from .._shared.errors import InputError, listing
from .._shared.numeric import Array
from . import blanks, bonds
from .variables import MOST_LEVELS, Variable, groupings, holes_of, is_factor, variables_of

FEWEST_ROWS = 5  # for each column; with fewer, the imputer's regressions would need shrinking
MANY_DROPPED = 0.2  # the share of the rows past which the count in the header is too quiet
_WORTH_KEEPING = 0.1  # of the dropped rows, for imputing to be advised
_LEAST_FREE = 0.05  # of a bond; with less, the longest chain keeps over 5% of its start
_FEW_SHARED = 0.01  # the share of the rows in which such a start may stay
# A fit that drops rows searches for obstacles only if that is quick. The work is counted as the
# incomplete columns times the design's cells, and as if there were at least so many rows.
_MOST_WORK, _LEAST_ROWS = 2e7, 50_000
_BY_OTHERS = "impute with another program and pass its copies."


def refuse(design: Design, source: RawInput) -> None:
    """Refuse data whose holes cannot be filled."""
    if obstacle := next(_obstacles(design, source), ""):
        raise InputError(f"{obstacle} With missing='drop' the complete rows are fitted.")


def remedy(design: Design, source: RawInput) -> str:
    """Return what imputing would do for the dropped rows, if they are many."""
    rows = len(design.used) - design.zero_weight
    if design.nobs >= (1 - MANY_DROPPED) * rows or design.instruments:
        return ""
    known, (response, terms) = list(source.data.columns), design.sides
    exempt = [*response.variables(known), *source.rows.names.values()]
    exempt += [name for factor in design.groups for name in factor.levels]
    filled = raw.with_stand_ins(source, terms, exempt)
    if filled.holes and not source.holes and (advice := _advice(design, filled, rows)):
        return advice
    needed = [name for name in response.variables(known) if name in design.gaps]
    if needed == [design.response.name]:
        return "The response is never imputed."
    if needed:
        return (
            f"The response {design.response.name} needs {listing(needed)}, and a response is never "
            "imputed."
        )
    return "A weight, a group's label or a lag is never imputed." if source.holes else ""


def _advice(design: Design, filled: RawInput, rows: int) -> str:
    """Advise imputing or say what stands in its way, if it could keep enough of the rows."""
    columns = len(design.matrix.names)
    if rows < FEWEST_ROWS * columns:
        return ""
    try:
        whole = build.anew(design, filled, np.ones(len(design.used), bool))
    except InputError:  # the further rows hold something that the formula cannot take
        return ""
    if (gained := whole.nobs - design.nobs) < _WORTH_KEEPING * (rows - design.nobs):
        return ""
    quick = len(filled.holes) * columns * max(rows, _LEAST_ROWS) <= _MOST_WORK
    advice = f"missing='impute' {'would' if quick else 'may'} keep {gained:,} of them."
    return next(_obstacles(whole, filled, search=quick), advice)


def _obstacles(design: Design, source: RawInput, *, search: bool = True) -> Iterator[str]:
    """Yield each cause with its remedy. A later check may count on the earlier ones.

    Without `search`, those are left out that take a regression for each column.
    """
    if not (holes := holes_of(design, source)):
        return
    yield from blanks.skipped(design, holes)
    if design.response.bounds:
        yield f"The imputer needs a response that is not censored, so {_BY_OTHERS}"
    for name, rows in holes.items():
        yield from _unsuited(design, name, rows)
    if not search:
        return
    variables = variables_of(design, source, np.random.default_rng(0))
    for each in variables:
        for term in _reading_other_rows(design, each):
            yield (
                f"{term} depends on other rows than its own, so {each.name} cannot be imputed "
                "through it. Write it with center(), scale() or fixed numbers, as in "
                f"pd.cut(x, [0, 10, 20]), or {_BY_OTHERS}"
            )
    yield from _bound(design, variables)


def _unsuited(design: Design, name: str, rows: Array) -> Iterator[str]:
    """Name a column that no regression of the imputer's suits."""
    seen, count = design.frame[name][~design.frame.index.isin(rows)], len(design.matrix.names)
    if len(seen) < FEWEST_ROWS * count:
        yield (
            f"To be imputed, {name} must be known in {FEWEST_ROWS} rows for each of the "
            f"{count:,} columns; it is in {len(seen):,}. Use fewer columns, or {_BY_OTHERS}"
        )
    if seen.nunique() == 1:
        yield f"{name} is either {seen.iloc[0]} or blank. If a blank means something, fill that in."
    if is_factor(design, name) and seen.nunique() > MOST_LEVELS:
        yield (
            f"{name} has {seen.nunique():,} levels, and the imputer takes at most {MOST_LEVELS}. "
            f"Join rare levels, or {_BY_OTHERS}"
        )
    for group, codes in groupings(design).items():
        by_group = seen.groupby(np.delete(codes, rows), observed=True)
        if by_group.nunique().max() == 1 and (by_group.size() - 1).sum() >= len(seen) / 4:
            yield (
                f"{name} is constant within each {group}, and the imputer would give its rows "
                f"different values. Fill it from the other rows of its {group}, or {_BY_OTHERS}"
            )


def _reading_other_rows(design: Design, variable: Variable) -> Iterator[str]:
    """Yield the terms whose value in a row rests on other rows, since candidates are judged alone.

    A lag is no such term: it is of the known values, and a row that lacks it is dropped.
    """
    side, matrix = design.sides[1], design.matrix
    for name, code in side.derived.items():
        reads = {use.name for use in syntax.uses(code, set(design.frame.columns))}
        if variable.name in reads and not derived.is_local(code):
            yield side.restore(name)

    frame = design.frame[sorted(variable.beside)]
    order = np.flatnonzero(variable.known)[np.argsort(variable.codes[variable.known])]
    for term in dict.fromkeys(np.array(matrix.terms)[variable.columns]):
        own, built = np.array(matrix.terms) == term, matrix.kept.copy()
        built[matrix.kept] = own
        whole = matrix.x[:, own]
        try:
            for rows in (order[: len(order) // 2], order[-1:]):
                alone = side.apply(frame.iloc[rows].reset_index(drop=True), built)
                if not np.allclose(alone, whole[rows], atol=1e-9 * np.abs(whole).max()):
                    yield term
        except InputError:  # its levels have changed
            yield term


def _bound(design: Design, variables: list[Variable]) -> Iterator[str]:
    """Name a column that was made of others, or that others with its holes all but determine."""
    found = list(bonds.of(design, variables[::-1]))  # a column comes after those that made it
    for bond in found:
        if bond.free == 0:
            others = sorted(design.sides[1].restore(b.other) for b in found if b.name == bond.name)
            cause = f"is a function of {listing(others)}"
        elif bond.free < _LEAST_FREE and bond.rows >= _FEW_SHARED * design.nobs:
            others = [bond.other]
            cause = f"is all but determined by {bond.other}, and {bond.rows:,} rows lack both"
        else:
            continue
        first, *further = others
        example = f"I({first} * {further[0]})" if further else f"I({first}**2) or np.log({first})"
        yield (
            f"{bond.name} {cause}, so it cannot be imputed by itself. Leave {bond.name} out, or "
            f"let the formula make it, as in {example}. Give dummies as one factor."
        )
