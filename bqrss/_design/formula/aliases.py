"""Plain identifiers in place of the names of columns that an engine might misread.

An engine takes `1` for the intercept, and Python takes two spellings of a letter for one. So no
quoted name reaches either. An alias spells out the bytes of what it stands for, and needs no table.
"""

from __future__ import annotations

import functools
import re
from collections import defaultdict

from . import syntax
from .engines import Column

_ALIAS = r"_column_([0-9a-f]+)_"
_RESERVED = re.compile(rf"Intercept|{_ALIAS}")  # plain names that mean something else here
_IN_CODE = re.compile(f"`?{_ALIAS}`?")
_AS_A_FACTOR = re.compile(rf"(?<![^:]){_ALIAS}(?![^:\[])")


def _alias(token: re.Match[str], *, as_typed: bool) -> str | None:
    if token["quoted"]:
        spelled = f"Q({token['literal'] if as_typed else repr(syntax.column_of(token[0]))})"
    elif token["ticked"] is not None or _RESERVED.fullmatch(token[0]):
        spelled = token[0]
    else:
        return None
    return f"_column_{spelled.encode(errors='surrogatepass').hex()}_"


def _spelled(alias: re.Match[str]) -> str:
    return bytes.fromhex(alias[1]).decode(errors="surrogatepass")


@functools.lru_cache(maxsize=8)
def hide(code: str, *, as_typed: bool = True) -> str:
    """Return code with aliases. Unless `as_typed`, Q("a") will come back as Q('a')."""
    return syntax.TOKEN.sub(lambda token: _alias(token, as_typed=as_typed) or token[0], code)


def show(code: str) -> str:
    """Return code with the quoted names again."""
    return _IN_CODE.sub(_spelled, code)


def _label(name: str) -> str:
    """Return an engine's name of a column or a factor, in which a whole factor has no backticks."""
    parts = _AS_A_FACTOR.split(name)
    parts[::2] = map(show, parts[::2])
    parts[1::2] = (show(f"_column_{part}_").strip("`") for part in parts[1::2])
    return "".join(parts)


def column_of(name: str) -> str:
    """Return the column that a name in hidden code stands for."""
    return str(syntax.column_of(show(name))) if re.fullmatch(_ALIAS, name) else name


def labelled(described: list[Column]) -> list[Column]:
    """Return an engine's columns under the user's names.

    A column of the data that has the name of another term or column, such as "a:b", goes in Q().
    """

    def shown(column: Column) -> Column:
        term = _label(column.term).replace("`", "")
        return Column(_label(column.name), term, tuple(map(_label, column.factors)))

    found = list(map(shown, described))
    owners = defaultdict(set)
    for hidden, (name, term, *_) in zip(described, found, strict=True):
        owners[name].add(hidden.term)
        owners[term].add(hidden.term)
    for j, (hidden, (name, term, *_)) in enumerate(zip(described, found, strict=True)):
        column = column_of(hidden.term)
        if column != hidden.term and len(owners[name] | owners[term]) > 1:
            quoted = f"Q({column!r})"
            found[j] = Column(quoted + name.removeprefix(term), quoted, (quoted,))
    return found
