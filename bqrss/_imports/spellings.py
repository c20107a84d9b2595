"""The names that R, brms, rstanarm and bambi give to a design's columns.

A name is listed only where the other program's column is sure to hold the same numbers as ours.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence

import pandas as pd

from .._design.design import Design
from .._design.formula import syntax

# brms's rename() removes the first characters from R's names, and spells out the others.
_BRMS = str.maketrans(
    {**dict.fromkeys(" ()[],\"'?"), "+": "P", "-": "M", "*": "MU", "/": "D", "^": "E", "=": "EQ"}
)
_SAME_IN_R = {"I", "log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos"}
_MOST_FACTORS = 4  # in an interaction whose factors are tried in every order


def _squeezed(name: str) -> str:
    return re.sub(r"[\s`]", "", name)


def _parts(column: str) -> list[tuple[str, str | None]]:
    """Split a column's name into each factor's code and level."""
    found = []
    for part in re.findall(r"(?:\[.*?\](?=:|$)|\(.*?\)|`.*?`|[^:])+", column):
        match = re.fullmatch(r"(.*?\)|[^\[(]*)\[(?:T\.)?(.*)\]", part)
        found.append((match[1], match[2]) if match else (part, None))
    return found


def _in_r(code: str, level: str | None, design: Design) -> list[str]:
    """Return the ways in which R's model.matrix may name one factor's column."""
    code = re.sub(r"""Q\(['"](.*?)['"]\)""", r"\1", code)
    column = design.frame.get(code)
    if column is not None and column.dtype.kind == "b" and level is None:
        level = "True"
    levels = {None: [""], "True": ["True", "TRUE"], "False": ["False", "FALSE"]}.get(level)
    levels = levels or [str(level), re.sub(r"^(\d+)\.0$", r"\1", str(level))]
    bare = re.sub(r"\bnp\.", "", code).replace("**", "^")
    called = {use.name for use in syntax.uses(bare, ()) if use.called}
    # R learns centres and polynomials before it drops rows, and patsy's sd divides by n.
    same_rows = design.used.all() and design.sides and design.sides[1].engine == "formulaic"
    if match := re.fullmatch(r"C\(([^,()]+)(,.*[Tt]reatment.*)?\)", code):
        codes = [match[1], f"factor({match[1]})", f"as.factor({match[1]})"]
    elif column is not None or called <= _SAME_IN_R:
        codes = [bare]
    elif same_rows and re.fullmatch(r"scale\([^,()]+\)|poly\([^,()]+, \d+\)", code):
        codes = [code]
    else:
        codes = []
    return [each + name for each in codes for name in levels]


def _spellings(column: str, design: Design) -> Iterator[str]:
    if column == "Intercept":
        yield from ("(Intercept)", "X.Intercept.")
    parts = _parts(column)
    for order in itertools.permutations(parts) if len(parts) <= _MOST_FACTORS else [parts]:
        if levels := [level for _, level in order if level is not None]:
            if not any(re.match(r"(bs|cr|cs|cc|te|poly)\(", code) for code, _ in order):
                yield f"{':'.join(code for code, _ in order)}[{','.join(levels)}]"  # bambi's
        else:
            yield ":".join(code for code, _ in order)
        for names in itertools.product(*(_in_r(code, level, design) for code, level in order)):
            name = ":".join(names)
            yield from (name, name.translate(_BRMS), re.sub(r"[^\w.]", ".", name))  # make.names


def places(labels: Sequence[str], columns: Sequence[str], design: Design) -> list[int | None]:
    """Return the column that each label names, or None if it names none or might name two."""
    known: dict[str, set[int]] = {}
    in_any_case: dict[str, set[int]] = {}
    for j, column in enumerate(columns):
        in_any_case.setdefault(_squeezed(column).casefold(), set()).add(j)
        for name in map(_squeezed, _spellings(column, design)):
            known.setdefault(name, set()).add(j)
            in_any_case.setdefault(name.casefold(), set()).add(j)

    def find(label: str) -> int | None:
        inner = re.sub(r"^[^\[]*\[(.*)\]$", r"\1", label)  # a coordinate: beta[age] names age
        for name in (label, inner):
            if name in columns:
                return columns.index(name)
            if len(found := known.get(_squeezed(name), ())) == 1:
                return min(found)
        found = in_any_case.get(_squeezed(label).casefold(), ())
        return min(found) if len(found) == 1 else None

    return [find(label) for label in labels]


def _collated(level: str) -> tuple:
    """Return a key that sorts as R does in most locales: by letter first, and by case last."""
    return [(char.isalpha(), char.isalnum(), char.casefold()) for char in level], level.swapcase()


def ordered_otherwise(design: Design) -> Iterator[tuple[str, list[str]]]:
    """Yield each factor whose levels R would put in another order than ours, with R's order."""
    for name in design.sides[1].variables(design.frame.columns) if design.sides else []:
        column = design.frame[name]
        if column.dtype.kind != "O":
            continue
        ours = [str(level) for level in pd.Categorical(column).categories]
        numeric = pd.to_numeric(pd.Series(ours), errors="coerce").notna().all()
        if (theirs := sorted(ours, key=float if numeric else _collated)) != ours:  # type: ignore[arg-type]
            yield name, theirs
