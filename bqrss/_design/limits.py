"""The largest designs that are accepted, checked before the memory is taken."""

from __future__ import annotations

from .._errors import InputError

MAX_COLUMNS = 2_000
MAX_CELLS = 500_000_000


def check_size(rows: int, columns: int, cause: str = "") -> None:
    """Refuse a design with too many columns or cells."""
    if columns > MAX_COLUMNS:
        raise InputError(
            f"The design would have about {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            f"{cause}Use fewer interactions, or merge the levels of large factors."
        )
    if rows * columns > MAX_CELLS:
        raise InputError(
            f"The design would have {rows:,} rows by {columns:,} columns, and the limit is "
            f"{MAX_CELLS:,} cells. {cause}Use fewer terms or a sample of the rows."
        )


def check_levels(factor: str, levels: int, rows: int) -> None:
    """Refuse a factor that is an identifier."""
    if levels > MAX_COLUMNS or (levels > 20 and levels > 0.9 * rows):
        raise InputError(
            f"The factor {factor!r} has {levels:,} levels in {rows:,} rows, so it looks like an "
            f"identifier (a design may have {MAX_COLUMNS:,} columns). Leave it out of the "
            "formula, merge its levels, or convert it to numbers."
        )
