"""The largest designs that are accepted, checked before the memory is taken."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Collection, Sized
from typing import Any

import numpy as np

from ..._shared.errors import InputError
from . import syntax

MAX_COLUMNS = 60_000  # beside an intercept
MANY_COLUMNS = 10_000  # no one transform may make more, and a design of more must have few rows
MAX_CURVE_DF = 200  # of s(); learning its columns takes the cube of that
MAX_LEVELS = 2_000  # a factor with more is an identifier, or belongs after a |
MAX_CELLS = 500_000_000  # 4 GB of floats
MAX_WIDE_CELLS = 60_000_000  # with many columns the fit holds some 25 copies of the matrix
MAX_DEPTH = 50  # of brackets; far deeper ones exhaust the parsers' stack
MAX_PRODUCTS = 1_000_000  # an engine forms every ordered product of a power's terms
_SIZES = "df", "degree", "levels"  # the arguments that count columns, as a spline's bounds do not
_SIZES_BY_POSITION = {"bs": 3}  # df, knots and degree; any other transform has one, after its data

_REMEDIES = (
    "Use fewer interactions or knots, or merge the levels of large factors. If each column is a "
    "measurement, as of a gene, keep those that vary most, or one of each correlated group. Do not "
    "choose them by the response, which makes intervals too narrow."
)


def check_size(rows: int, columns: int, cause: str = "") -> None:
    """Refuse a design with too many columns or cells. `cause` says what makes the columns."""
    remedy = f"{cause} {_REMEDIES}".strip()
    if columns > MAX_COLUMNS + 1:
        raise InputError(
            f"The design would have about {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            + remedy
        )
    if columns > MANY_COLUMNS + 1 and rows * (columns - 1) > MAX_WIDE_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows by {columns:,} columns, and past "
            f"{MANY_COLUMNS:,} columns the limit is {MAX_WIDE_CELLS:,} cells. {remedy}"
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows by {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. Use a sample of the rows, or fewer columns. {remedy}"
        )


def check_design(
    rows: int,
    terms: list[tuple[str, ...]],
    widths: dict[str, int],
    coded: Collection[str],
    restore: Callable[[str], str],
) -> None:
    """Refuse terms that would make too many columns. A `coded` factor's width is its levels.

    `restore` gives a term the user's own names.
    """
    spans = {term: math.prod(widths[code] for code in term) for term in terms}
    largest = max(spans, key=lambda term: (spans[term], len(term)), default=())
    cause = f"The largest term is {restore(':'.join(largest)).replace('`', '')}."
    check_size(rows, spans.get(largest, 0), cause)  # first, since its parts may be as many

    # A term spans each choice of its coded factors, with one level less of each. An engine makes
    # the columns of such a part once, in whichever term first needs them.
    parts = set()
    for term in terms:
        choices = ([(), (code,)] if code in coded else [(code,)] for code in term)
        parts |= {frozenset(itertools.chain(*chosen)) for chosen in itertools.product(*choices)}
    count = sum(math.prod(widths[code] - (code in coded) for code in part) for part in parts)
    check_size(rows, count, cause)


def check_transform(label: str, rows: int, columns: int) -> None:
    """Refuse a spline or a coding with too many columns. Making one takes their square in cells."""
    if columns > MANY_COLUMNS + 1:
        raise InputError(
            f"{label} asks for about {columns:,} columns, and the limit is {MANY_COLUMNS:,} for "
            "one term. Use fewer knots or levels."
        )
    check_size(rows, columns, f"{label} asks for them.")


def check_levels(factor: str, levels: int, rows: int) -> None:
    """Refuse a factor that is an identifier."""
    if levels > MAX_LEVELS or (levels > 20 and levels > 0.9 * rows):
        raise InputError(
            f"The factor {factor!r} has {levels:,} levels in {rows:,} rows, so it looks like an "
            f"identifier (a factor may have {MAX_LEVELS:,}). Leave it out of the "
            "formula, merge its levels, or convert it to numbers."
        )


def check_depth(text: str) -> None:
    """Refuse brackets that nest too deeply to be parsed."""
    if (depth := syntax.depth(text)) > MAX_DEPTH:
        raise InputError(
            f"The formula's brackets nest {depth:,} deep, and the limit is {MAX_DEPTH}. Write it "
            "with fewer, or make the inner parts columns."
        )


def check_terms(text: str) -> None:
    """Refuse a right-hand side that would expand beyond the limit, or take too long to.

    A term that is written twice counts twice, since an engine takes a minute to tell.
    """
    check_depth(text)
    found = syntax.expand(text)
    most = max([found.terms, *(power.terms for power in found.powers)])
    pairs = "A term that arises twice is counted twice, so for all pairs write (a + b)**2."
    check_size(1, most, pairs)
    for power in found.powers:
        if power.exponent * math.log(max(power.terms, 2)) > math.log(MAX_PRODUCTS):
            raise InputError(
                f"The power {power.exponent} of {power.terms} terms has over {MAX_PRODUCTS:,} "
                "products, which is the limit. Use a lower one, or write a*b*c for all "
                "interactions. For a variable's own power, write I(x**2)."
            )


def size_checked(name: str, transform: Callable[..., Any], rows: int) -> Callable[..., Any]:
    """Return a transform that first checks how many columns its arguments ask for."""

    def checked(*args: Any, **options: Any) -> Any:
        given = [*args[1 : 1 + _SIZES_BY_POSITION.get(name, 1)], *map(options.get, _SIZES)]
        sizes = [value for value in given if isinstance(value, int | np.integer)]
        sizes += [
            len(v) for k, v in options.items() if k in ("knots", "levels") and isinstance(v, Sized)
        ]
        if name == "te":
            sizes.append(math.prod(np.size(each) // rows for each in args))
        check_transform(f"{name}()", rows, int(max(sizes, default=1)))
        return transform(*args, **options)

    return checked
