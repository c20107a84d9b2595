"""Reading a formula's text: the names that it uses, and the spelling that an engine needs."""

from __future__ import annotations

import ast
import itertools
import keyword
import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

TOKEN = re.compile(
    r"""(?P<quoted>(?<![\w.])Q\(\s*(?P<literal>'(?:\\.|[^'\\\n])*'|"(?:\\.|[^"\\\n])*")\s*\))
      | (?P<string>'[^']*'|"[^"]*")
      | `(?P<ticked>[^`]*)`
      | (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
      | (?P<attribute>(?<=[)\]])\.[\w.]+)
      | (?P<name>[^\W\d](?:[\w.]|[^\x00-\x7f\s])*)  # with the marks that many scripts have
      | (?P<symbol>\*\*|%in%|\S)""",
    re.VERBOSE,
)
_PLAIN = re.compile(r"""\s*([^\W\d]\w*|`[^`]*`|Q\('[^']*'\))\s*""")
_KEYWORD = re.compile(r"([\w.]+)\s*=(?!=)\s*(.*)", re.DOTALL)
_RUN = 100  # names in a bracket: the root of the most columns, which makes the copying least


class Use(NamedTuple):
    """One use of a name: a `called` one is a function or a module."""

    name: str
    called: bool = False


def _use(token: re.Match[str], columns: Collection[str]) -> Use | None:
    if token["quoted"]:
        return Use(ast.literal_eval(token["literal"]))
    if token["ticked"] is not None:
        return Use(token["ticked"])
    name, rest = token["name"], token.string[token.end() : token.end() + 40].lstrip()
    if not name or re.match("=(?!=)", rest):
        return None
    if rest.startswith("(") and "." not in name:
        return Use(name, called=True)
    if name in columns:
        return Use(name)
    head, *attributes = name.split(".")
    of_module = head in ("np", "pd") and attributes and not hasattr(pd.Series, attributes[0])
    return Use(head, called=bool(of_module and head in columns))


def column_of(code: str) -> str | None:
    """Return the column that some code names, if that is all that it does."""
    token = TOKEN.match(code)
    use = token and token.end() == len(code) and _use(token, [code])
    return use.name if use else None


def unquoted(label: str) -> str:
    """Return a label with each name that stands in backticks or in Q() as it is in the data."""

    def bare(token: re.Match[str]) -> str:
        return str(column_of(token[0])) if token["quoted"] or token["ticked"] else token[0]

    return TOKEN.sub(bare, label) if "`" in label or "Q(" in label else label


def uses(text: str, columns: Collection[str]) -> Iterator[Use]:
    """Yield the names in a formula or in one of its factors."""
    return filter(None, (_use(token, columns) for token in TOKEN.finditer(text)))


def outer_symbols(text: str) -> list[re.Match[str]]:
    """Return the operators that stand outside brackets and quotes."""
    depth, found = 0, []
    for token in TOKEN.finditer(text):
        if token["symbol"] in ("(", "[", "{", ")", "]", "}"):
            depth += 1 if token[0] in "([{" else -1
        elif token["symbol"] and depth == 0:
            found.append(token)
    return found


def cut(text: str, *symbols: str) -> list[str]:
    """Cut a text at these operators, outside brackets and quotes."""
    cuts = [token for token in outer_symbols(text) if token[0] in symbols]
    starts, ends = (
        [0, *(each.end() for each in cuts)],
        [*(each.start() for each in cuts), len(text)],
    )
    return [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]


def split(formula: str) -> list[str]:
    """Cut a formula at its tildes."""
    return cut(formula, "~")


def calls(text: str, names: Collection[str]) -> Iterator[tuple[str, slice, bool]]:
    """Yield the name and place of each call of these names, and whether another call holds it."""
    opened: list[tuple[re.Match[str] | None, bool]] = []
    last = None
    for token in TOKEN.finditer(text):
        if token["symbol"] in ("(", "[", "{"):
            groups = token[0] == "(" and (last is None or last["symbol"] not in (None, ")", "]"))
            opened.append((last, groups))
        elif token["symbol"] in (")", "]", "}") and opened:
            function, _ = opened.pop()
            if function and function[0] in names and token[0] == ")":
                inner = not all(groups for _, groups in opened)
                yield function[0], slice(function.start(), token.end()), inner
        last = token


def arguments(call: str) -> tuple[list[str], dict[str, str]]:
    """Return the code of a call's arguments: those by position, and those by name."""
    parts = list(filter(None, cut(call[call.index("(") + 1 : -1], ",")))
    named = {found[1]: found[2] for found in map(_KEYWORD.fullmatch, parts) if found}
    return [part for part in parts if not _KEYWORD.fullmatch(part)], named


def respell(text: str, columns: Sequence[str], dot: Sequence[str], *, backticks: bool) -> str:
    """Expand `.` to the columns in `dot`, and quote each column that the engine would misread.

    A column that shares its name with a function in the formula goes inside Q(), which keeps it
    from hiding that function.
    """
    known = set(columns)
    called = {use.name for use in uses(text, known) if use.called}

    def spell(name: str) -> str:
        unchanged = name == unicodedata.normalize("NFKC", name)  # as Python reads an identifier
        plain = unchanged and name.isidentifier() and re.fullmatch(r"\w+", name)
        if name in called or keyword.iskeyword(name) or "`" in name or not (backticks or plain):
            return f"Q({name!r})"
        return name if plain else f"`{name}`"

    def replace(token: re.Match[str]) -> str:
        if token["symbol"] == ".":
            return "(" + (in_runs(" + ".join(map(spell, dot))) or "1") + ")"
        use = _use(token, known)
        if use is None or use.called or token["quoted"] or use.name not in known:
            return token[0]
        return spell(use.name) + (token["name"] or use.name)[len(use.name) :]

    return TOKEN.sub(replace, text)


def in_runs(text: str) -> str:
    """Bracket each run of 100 plain names in a sum, which changes no term.

    An engine copies all earlier terms at each +, so thousands in one sum would take minutes.
    """
    cuts = [-1, *(token.start() for token in outer_symbols(text) if token[0] == "+"), len(text)]
    summands = [text[start + 1 : end] for start, end in itertools.pairwise(cuts)]
    parts = []
    for plain, own in itertools.groupby(summands, lambda each: bool(_PLAIN.fullmatch(each))):
        run = list(own)
        whole = len(run) - len(run) % _RUN if plain else 0
        parts += [f"({'+'.join(run[first : first + _RUN])})" for first in range(0, whole, _RUN)]
        parts += run[whole:]
    return "+".join(parts)


def depth(text: str) -> int:
    """Return how deeply the brackets nest."""
    symbols = (token["symbol"] for token in TOKEN.finditer(text))
    steps = (1 if s in "([{" else -1 for s in symbols if s and s in "([{)]}")
    return max(itertools.accumulate(steps), default=0)


def as_python(text: str) -> str:
    """Return Python code with the same calls in the same places, which `ast` can read."""
    chars, grouping, last = list(text), [], ""
    for token in TOKEN.finditer(text):
        if token["ticked"] is not None or token["quoted"]:
            chars[token.start() : token.end()] = "_" * len(token[0])
        elif token[0] in ("(", "[", "{"):
            grouping.append(token[0] == "(" and last in ("", "(", "+", "-", "*", "/", ":"))
        elif token[0] in (")", "]", "}"):
            grouping = grouping[:-1]
        elif token[0] in (":", "%in%") and all(grouping):
            chars[token.start() : token.end()] = "*".ljust(len(token[0]))
        last = token[0]
    return "".join(char if char.isascii() else "_" for char in chars)


class Power(NamedTuple):
    """A formula's own power, whose base has this many terms."""

    base: str
    terms: int
    exponent: int


class TermCount(NamedTuple):
    """About how many terms a right-hand side expands to, and the powers in it."""

    terms: int
    powers: list[Power]


def expand(text: str) -> TermCount:
    """Count a right-hand side's terms without making them."""
    tokens, powers = [token[0] for token in TOKEN.finditer(text)][::-1], []
    every = tokens[::-1]

    def take(*symbols: str) -> str | None:
        return tokens.pop() if tokens and tokens[-1] in symbols else None

    def atom() -> int:
        size, start, bracketed = 1, len(every) - len(tokens), take("(")
        if bracketed:
            size = total()
            take(")")
        else:
            depth = 0
            while tokens and (depth or tokens[-1] not in ("+", "-", "*", "/", ":", "**", "^", ")")):
                token = tokens.pop()
                depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        end = len(every) - len(tokens)
        while take("**", "^") and tokens and tokens[-1].isdigit():
            powers.append(Power("".join(every[start:end]), size, int(tokens.pop()[:9])))
            size = sum(math.comb(size, k + 1) for k in range(min(powers[-1].exponent, size, 30)))
            size = min(size, 10**9)
        return size

    def product() -> int:
        size = atom()
        while symbol := take("*", "/", ":"):
            other = atom()
            size = {"*": size + other + size * other, "/": size + other, ":": size * other}[symbol]
            size = min(size, 10**18)
        return size

    def total() -> int:
        size = product()
        while symbol := take("+", "-"):
            size += product() * (1 if symbol == "+" else -1)
        return max(size, 1)

    return TermCount(total(), powers)
