"""Reading a delimited text file of numbers, however a program or a spreadsheet saved it."""

from __future__ import annotations

import codecs
import contextlib
import csv
import importlib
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

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PACKED = {b"\x1f\x8b": "gzip", b"BZh9": "bz2", b"\xfd7zXZ": "lzma"}
# A comment starts with #. A spreadsheet's error, such as #DIV/0!, does too, but is a cell of a row.
_COMMENT = re.compile(r"""[" ]*#(?!\S*[!?]"?([,;\t|]|$)|[^\s,;]+"?[,;\t|]"?[-+]?\d)""")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # 1,234: a decimal comma, or thousands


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


def _text(path: Any, encoding: str | None) -> str:
    if not isinstance(path, str | os.PathLike):
        raise InputTypeError(f"Expected the path of a file; got {type(path).__name__}.")
    try:
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    for mark, module in _PACKED.items():
        if raw.startswith(mark):
            try:
                raw = importlib.import_module(module).decompress(raw)
            except Exception as error:  # each module has errors of its own
                raise InputError(
                    f"{path} is a damaged {module} file ({error}). Copy it again."
                ) from None
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    try:
        text = raw.decode(encoding or marked)
    except (UnicodeDecodeError, LookupError):
        text = "\0"
    if "\0" in text:
        raise InputError(
            f"{path} is not text in {encoding or 'UTF-8'}. Save it as a UTF-8 CSV file, or pass "
            "its encoding=, such as 'cp1252' or 'utf-16-le'."
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _split(lines: list[str], delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _delimiter(lines: list[str]) -> str:
    """Choose the delimiter that cuts the header and a middle row most alike."""
    middle = lines[len(lines) // 2]

    def merit(delimiter: str) -> tuple[bool, bool, int]:
        head, row = (len(next(_split([line], delimiter))) for line in (lines[0], middle))
        return head > 1 and row - head in (0, 1), row > 1, row

    return max(("\t", ";", ",", "|", " "), key=merit)


def _decimal(path: Any, rows: list[list[str]]) -> str:
    commas = [cell.strip() for row in rows for cell in row if re.search(r"\d,\d", cell)]
    if commas and all(_GROUPED.fullmatch(cell) for cell in commas):
        raise InputError(
            f"{path}: the comma in {commas[0]!r} may mark decimals or thousands. Pass decimal=',' "
            "if it marks decimals; otherwise save the file without thousands separators."
        )
    return "," if commas else "."


def _title_lines(lines: list[str]) -> int:
    """Return how many lines stand above the header, if none of them could be a header itself."""

    def is_draw(line: str) -> bool:
        cells = re.findall(r'[^\s,;|"]+', line)
        return 2 * sum(bool(re.match(r"[-+−]?\.?\d", cell)) for cell in cells) > len(cells)

    header = next((k for k, line in enumerate(lines[1:20]) if is_draw(line)), 0)
    if not header:
        return 0
    rows = _split(lines[: header + 2], _delimiter(lines[header:]))
    *above, names, numbers = (sum(bool(cell.strip()) for cell in row) for row in rows)
    return header if numbers - 1 <= names and max(above) < min(names, max(numbers - 1, 2)) else 0


def _refuse_more_headers(path: Any, rows: list[list[str]], places: list[int]) -> None:
    """Refuse a first row that has none of the numbers that later rows have."""
    numbers = [sum(bool(re.match(r"\s*[-+−]?[.,]?\d", cell)) for cell in row) for row in rows]
    if numbers[0] == 0 and max(numbers) > 1:
        first = places[1 + next(k for k, count in enumerate(numbers) if count)]
        raise InputError(
            f"{path} has more than one row of text before its first draw, in line {first}: a "
            "second header, or units. Keep only the one row that names the columns."
        )


def _layout(path: Any, lines: list[str], places: list[int]) -> tuple[str, list[str]]:
    """Return the delimiter and the columns' names, checking that every row fits them."""
    try:
        delimiter = _delimiter(lines)
        header = [name.strip() for name in next(_split(lines[:1], delimiter))]
        widths = [len(row) for row in _split(lines[1:], delimiter)]
    except csv.Error as error:
        raise InputError(f"{path} is not a CSV file: {error}.") from None
    width = Counter(widths).most_common(1)[0][0]
    if width == len(header) + 1:
        unnamed_last = lines[1].endswith(delimiter)
        header = [*header, ""] if unnamed_last else ["", *header]
    for at, found in zip(places, [len(header), *widths], strict=False):
        if found != width or len(widths) != len(lines) - 1:
            raise InputError(
                f"{path}, line {at}: expected {width} fields separated by {delimiter!r}, got "
                f"{found}. The file must hold one header and complete rows, with no notes."
            )
    _refuse_more_headers(path, list(_split(lines[1:20], delimiter)), places)
    for name, times in Counter(header).items():
        if name and (times > 1 or re.fullmatch(r"[-+]?\d*[.,]\d+(e[-+]?\d+)?", name)):
            got = f"{name!r} twice" if times > 1 else repr(name)
            raise InputError(
                f"{path}, line {places[0]}: the header must give each column a name of its own; "
                f"got {got}."
            )
    return delimiter, header


def read(path: Any, decimal: str | None = None, encoding: str | None = None) -> Sheet:
    """Read a header and its rows. A column of row names, as R writes, is called ''."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ','; got {decimal!r}.")
    numbered = dict(enumerate(re.split("\r\n|\r|\n", _text(path, encoding)), 1))
    comments = {at: line for at, line in numbered.items() if _COMMENT.match(line)}
    kept = {
        at: line.strip(" ")
        for at, line in numbered.items()
        if at not in comments and line.strip(' \t,;"') and not re.fullmatch("sep=.", line)
    }
    places, lines = list(kept), list(kept.values())
    if len(lines) < 2:
        raise InputError(f"{path} must have a header and a row for each draw; it has no draws.")
    with contextlib.suppress(csv.Error, ValueError):  # `_layout` says what is wrong
        title = _title_lines(lines)
        places, lines = places[title:], lines[title:]
    delimiter, header = _layout(path, lines, places)
    decimal = decimal or _decimal(path, list(_split(lines[1:200], delimiter)))
    cells = pd.read_csv(
        io.StringIO("\n".join(lines[1:])),
        sep=delimiter,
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
