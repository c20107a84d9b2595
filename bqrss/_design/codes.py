"""Finding a repeated value that stands apart from the rest of its column, as -9 does among ages."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping

import numpy as np

from .._shared.errors import listing
from .._shared.numeric import Array
from .design import Design
from .formula import syntax

_FEWEST_ROWS = 3  # that make a value a repeated one
_MOST_CODES = 12  # at one end of a column: -1 to -9, and a few such as -99
_NEAREST = 10  # values, whose spacing shows how the rest of the column ends
_WIDER = 3  # a gap sets values apart if it is this many times the widest of those spacings
_USUAL = re.compile(r"-?(9+[5-9]|9+\.9+|7+|8+|9)")  # the codes that survey files use
_OPENING = "A repeated value stands apart from the rest of its column"


def _as_written(value: float) -> str:
    """Return a value without the digits that a file in single precision adds, as to -99.9."""
    return f"{value:.15g}" if value == round(value) else f"{value:.7g}"


def _stand_apart(ordered: Array, times: Array, count: int) -> bool:
    """Say whether the last `count` of a column's values stand apart, given how often each occurs.

    Those that files use as codes need only a gap, and none if they alone are negative. Any other
    must lie further from the rest than those span. It must also occur more often than they do,
    since a panel repeats every unit's value.
    """
    outer, rest = ordered[-count:], ordered[:-count]
    gap, varied = np.abs(outer - rest[-1]).min(), len(rest) >= _NEAREST
    usual = all(_USUAL.fullmatch(_as_written(value)) for value in outer)
    negative = outer.max() < 0 <= rest[-1] and (outer == outer.round()).all()
    if usual and negative and varied:
        return True
    if gap < _WIDER * np.abs(np.diff(rest[-_NEAREST:])).max():
        return False
    far = count == 1 and varied and gap > abs(rest[-1] - rest[0])
    return bool(usual or negative or (far and times[-1] > 2 * np.median(times[-_NEAREST:])))


def apart(values: Array) -> Array:
    """Mark the rows of the repeated values that stand apart, at either end of a column."""
    distinct, counts = np.unique(values, return_counts=True)
    found: list[float] = []
    for step in (1, -1):
        ordered, times = distinct[::step], counts[::step]
        outermost = times[-_MOST_CODES:].tolist()
        for k in range(min(_MOST_CODES, len(ordered) - 2), 0, -1):
            if max(outermost[-k:]) >= _FEWEST_ROWS and _stand_apart(ordered, times, k):
                found += list(ordered[-k:])
                break
    return np.isin(values, found) if found else np.zeros(len(values), bool)


def _numbers(design: Design) -> Iterator[tuple[str, Array, bool]]:
    """Yield the columns that a fit takes for numbers, and whether the response reads them.

    A censored response has its own codes.
    """
    if not design.sides:
        yield design.response.name, design.response.values, True
        for name, values in zip(design.matrix.names, design.matrix.x.T, strict=True):
            yield name, values, False
        return
    known = dict(design.frame.items())
    for side in design.sides[bool(design.response.bounds) :]:
        code = " + ".join(each for each in side.factors() if not each.startswith("C("))
        for name in dict.fromkeys(use.name for use in syntax.uses(code, known) if not use.called):
            if name in known and known[name].dtype.kind in "if":
                yield side.restore(name), known[name].to_numpy(float), side is design.sides[0]


def _have_own_column(x: Array, marks: Array) -> bool:
    """Say whether a column has one value in the marked rows, and another in all the others."""
    inside, outside = x[marks.argmax()], x[marks.argmin()]
    differ = np.flatnonzero(inside != outside)
    return any(np.array_equal(x[:, j], np.where(marks, inside[j], outside[j])) for j in differ)


def cautions(design: Design, holes: Mapping[str, Array]) -> tuple[str, ...]:
    """Return a warning that names those values, if there are any. `holes` hold stand-ins."""
    found = {}
    for name, values, of_response in _numbers(design):
        seen = values[~holes[name][design.used]] if name in holes else values
        marks = apart(seen)
        if of_response:  # the model expects a mass at 0
            marks &= seen != 0
        if not marks.any():
            continue
        codes, rest = np.unique(seen[marks]), seen[~marks]
        if len(rest) and not _have_own_column(design.matrix.x, np.isin(values, codes)):
            found[name] = (
                f"{name} is {' or '.join(map(_as_written, codes))} in {marks.sum():,} "
                f"rows, and otherwise from {rest.min():g} to {rest.max():g}"
            )
    if not found:
        return ()
    return (
        f"{_OPENING}: {listing(found.values(), 6)}. The fit takes it for a number. If it is a code "
        "for a missing value, replace it by NaN.",
    )


def were_found(design: Design) -> bool:
    """Say whether a design has that warning."""
    return any(text.startswith(_OPENING) for text in design.cautions)
