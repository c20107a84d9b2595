"""Reading a delimited text file of numbers, with its comments and its row names."""

from __future__ import annotations

import contextlib
import csv
import io
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._shared.errors import InputError, InputTypeError
from .._shared.numeric import Array

# A comment starts with #. A spreadsheet's error, such as #DIV/0!, does too, but is a cell of a row.
_COMMENT = re.compile(r"""[" ]*#(?!\S*[!?]"?([,;\t|]|$)|[^\s,;]+"?[,;\t|]"?[-+]?\d)""")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # 1,234: a decimal comma, or thousands
_FRACTION = re.compile(r"[-+−]?\d*[.,]\d+([eE][-+]?\d+)?")
_SEPARATORS = ("\t", ";", ",", "|", " ")


@dataclass(frozen=True)
class Sheet:
    """A file's cells, with the line number of each row and its comments by line number."""

    path: str
    cells: pd.DataFrame
    lines: Array
    comments: dict[int, str]
    decimal: str

    def numbers(self, name: str) -> Array:
        """Return a column as floats, or name the first cell that is not a number."""
        column = self.cells[name]
        if column.dtype.kind in "fiu":
            return column.to_numpy(float)
        text = column.astype(str).str.strip().str.replace("−", "-")
        if self.decimal == ",":
            text = text.str.replace(".", "?", regex=False).str.replace(",", ".")
        values = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
        if np.isnan(values).any():
            row = int(np.isnan(values).argmax())
            raise InputError(
                f"{self.path}, line {self.lines[row]}: column {name!r} must hold a number with "
                f"{self.decimal!r} as its decimal mark, but has {column.iloc[row]!r}. Correct the "
                "cell, or write the draws again."
            )
        return values


def _lines(path: Any, encoding: str | None) -> list[str]:
    """Return a file's lines. pandas opens it, unpacks it by its suffix, and decodes it."""
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"Expected the path of a file; got {type(path).__name__}.")
    try:
        # No text holds the null character, so each line comes as one cell.
        text = pd.read_csv(
            Path(path).absolute(),  # a file, and never a URL
            encoding=encoding,
            sep="\0",
            names=["line"],
            dtype=str,
            quoting=csv.QUOTE_NONE,
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (UnicodeError, LookupError, pd.errors.ParserError):
        text = None
    except Exception as error:  # each kind of archive has errors of its own
        raise InputError(
            f"{path} cannot be read: {getattr(error, 'strerror', None) or error}. Check the path, "
            "and that an archive is whole, holds one file and has the suffix of its kind."
        ) from None
    if text is None or (len(text) and not isinstance(text.index, pd.RangeIndex)):
        raise InputError(
            f"{path} is not text in {encoding or 'UTF-8'}. Pass its encoding=, such as 'utf-16' or "
            "'cp1252'. If it is compressed, give its name the suffix, such as .gz or .zip."
        )
    return [line.strip("\ufeff\x1a") for line in text["line"]]


def _split(lines: list[str], sep: str) -> Any:
    return csv.reader(lines, delimiter=sep, skipinitialspace=True)


def _separator(lines: list[str]) -> str:
    """Return the separator of a header and its rows, or raise `csv.Error`."""
    header, *rows = lines[:50]
    alone = [bool(re.fullmatch(r'"?[-+−]?\d*[.,]?\d+([eE][-+]?\d+)?"?', row)) for row in rows]
    if 2 * sum(alone) > len(rows) and len(next(_split([header], ","))) == 1:
        return ";"  # one column, in which a comma can only belong to the number
    sample = re.sub(" +", " ", "\n".join([header, *rows]))
    return csv.Sniffer().sniff(sample, "".join(_SEPARATORS)).delimiter


def _decimal(path: Any, rows: list[list[str]]) -> str:
    commas = [cell.strip() for row in rows for cell in row if re.search(r"\d,\d", cell)]
    if commas and all(_GROUPED.fullmatch(cell) for cell in commas):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} may mark decimals or thousands. Pass decimal=',' "
            "if it marks decimals; otherwise save the file without thousands separators."
        )
    return "," if commas else "."


def _title_lines(lines: list[str], sep: str | None) -> int:
    """Return how many lines stand above the header, if none of them could be a header itself."""

    def is_draw(line: str) -> bool:
        cells = re.findall(r'[^\s,;|"]+', line)
        return 2 * sum(bool(re.match(r"[-+−]?\.?\d", cell)) for cell in cells) > len(cells)

    header = next((k for k, line in enumerate(lines[1:20]) if is_draw(line)), 0)
    if not header:
        return 0
    rows = _split(lines[: header + 2], sep or _separator(lines[header:]))
    *above, names, numbers = (sum(bool(cell.strip()) for cell in row) for row in rows)
    return header if numbers - 1 <= names and max(above) < min(names, max(numbers - 1, 2)) else 0


def _refuse_more_headers(path: Any, rows: list[list[str]], places: list[int]) -> None:
    """Refuse a first row that has none of the numbers that later rows have."""
    numbers = [sum(bool(re.match(r"\s*[-+−]?[.,]?\d", cell)) for cell in row) for row in rows]
    if numbers[0] == 0 and max(numbers) >= min(2, len(rows[0])):
        first = places[1 + next(k for k, count in enumerate(numbers) if count)]
        raise InputError(
            f"{path} has more than one row of text before its first draw, in line {first}: a "
            "second header, a title, units or a draw without numbers. Keep only the one row that "
            "names the columns."
        )


def _refuse_emptied(path: Any, lines: dict[int, str], places: list[int]) -> None:
    """Refuse a gap in a single column, where an empty cell is an empty line.

    Empty lines at the end are none, and nor are those of a file that is double-spaced.
    """
    empty = [at for at, line in lines.items() if at > places[0] and not line.strip(' \t,;"')]
    spacing = np.diff(places).min() - 1
    follows = np.array(places)[np.searchsorted(places, empty) - 1]
    for at, last in zip(empty, follows, strict=True):
        if '"' in lines[at] or (at < places[-1] and at - last > spacing):
            raise InputError(
                f"{path}, line {at}: the cell is empty, so a draw is missing. Write the draws "
                "again, or delete the line if it never held one."
            )


def _are_row_names(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and not any(map(_FRACTION.fullmatch, cells))


def _header(path: Any, lines: list[str], places: list[int], sep: str) -> list[str]:
    """Return the columns' names, checking that every row fits them."""
    header = [name.strip() for name in next(_split(lines[:1], sep))]
    firsts, widths = zip(*((row[0], len(row)) for row in _split(lines[1:], sep)), strict=True)
    width: int = Counter(widths).most_common(1)[0][0]
    if width == len(header) + 1:
        if lines[1].endswith(sep):
            header = [*header, ""]
        elif _are_row_names(list(firsts)):  # R's write.table gives them no header
            header = ["", *header]
    for at, found in zip(places, [len(header), *widths], strict=False):
        if found != width or len(widths) != len(lines) - 1:
            raise InputError(
                f"{path}, line {at}: expected {width} fields separated by {sep!r}, got {found}. "
                "The file must hold one header and complete rows, with no notes. If it has "
                "another separator, pass sep=."
            )
    _refuse_more_headers(path, list(_split(lines[1:20], sep)), places)
    if any(re.search(r"\[\d+$", name) for name in header):
        raise InputError(
            f"{path}, line {places[0]}: the separator {sep!r} cuts a name such as 'beta[1,2]' in "
            "two. Pass the file's own separator as sep=, or save the names in quotes."
        )
    for name, times in Counter(header).items():
        if name and (times > 1 or _FRACTION.fullmatch(name)):
            got = f"{name!r} twice" if times > 1 else repr(name)
            raise InputError(
                f"{path}, line {places[0]}: the header must give each column a name of its own; "
                f"got {got}. If the separator is not {sep!r}, pass sep=."
            )
    return header


def read(path: Any, sep: str | None, decimal: str | None, encoding: str | None) -> Sheet:
    """Read a header and its rows. A column of row names, as R writes, is called ''."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
    if sep not in (None, *_SEPARATORS):
        raise InputError(f"sep must be one of {', '.join(map(repr, _SEPARATORS))}; got {sep!r}.")
    numbered = dict(enumerate(_lines(path, encoding), 1))
    comments = {at: line for at, line in numbered.items() if _COMMENT.match(line)}
    kept = {
        at: line.strip(" ")
        for at, line in numbered.items()
        if at not in comments and line.strip(' \t,;"') and not re.fullmatch("sep=.", line)
    }
    places, lines = list(kept), list(kept.values())
    if len(lines) < 2:
        raise InputError(f"{path} must have a header and a row for each draw; it has no draws.")
    with contextlib.suppress(csv.Error, ValueError):  # what follows says what is wrong
        title = _title_lines(lines, sep)
        places, lines = places[title:], lines[title:]
    try:
        sep = sep or _separator(lines)
        header = _header(path, lines, places, sep)
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be cut into columns ({error}). It must hold one header and rows of "
            "equal length, with no notes. Pass its separator as sep=, such as ',' or ';'."
        ) from None
    if len(header) == 1:
        _refuse_emptied(path, numbered, places)
    decimal = decimal or _decimal(path, list(_split(lines[1:200], sep)))
    cells = pd.read_csv(
        io.StringIO("\n".join(lines[1:])),
        sep=sep,
        header=None,
        decimal=decimal,
        skipinitialspace=True,
        na_filter=False,
        low_memory=False,
    ).set_axis(header, axis=1)
    return Sheet(
        str(path),
        cells.loc[:, ~cells.columns.duplicated()],
        np.array(places[1:]),
        comments,
        decimal,
    )
