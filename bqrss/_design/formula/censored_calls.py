"""Finding Surv(), censored() and bracket() on the left of a formula.

An engine sees a name of our own, so that a user's function of one of these names keeps its meaning.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from ..._shared.errors import InputError
from . import derived, syntax

USAGE = {
    "Surv": "Surv(time, event)",
    "censored": "censored(y, lower=0, upper=cap), with one limit or both",
    "bracket": "bracket(low, high)",
}
_OWN = re.compile(rf"_ends_of_({'|'.join(USAGE)})_")


def spelled_out(text: str, functions: Collection[str]) -> str:
    """Return a side with our own name for any of the three, unless it is one of `functions`."""
    for name, place, _ in syntax.calls(text, set(USAGE) - set(functions)):
        if text[: place.start].replace(" ", "") != "0+" or text[place.stop :].strip():
            raise InputError(
                f"{name}() must be the whole response. Put any transform inside it, as in "
                "Surv(np.log(days), event)."
            )
        if derived.has_stateful(text):
            raise InputError(
                f"Inside {name}(), a transform may not learn from the rows, whose values are not "
                "all known. Use fixed numbers, as in (y - 50) / 10."
            )
        return f"{text[: place.start]}_ends_of_{name}_{text[place.start + len(name) :]}"
    return text


def kind_of(text: str) -> str:
    """Return which of the three a side has, or nothing."""
    return found[1] if (found := _OWN.search(text)) else ""


def restore(text: str) -> str:
    """Return a text with the user's names in place of our own."""
    return _OWN.sub(r"\1", text) if "_ends_of_" in text else text


def variable(name: str) -> str:
    """Return the code of the uncensored response, given that of a censored one."""
    by_position, _ = syntax.arguments(name)
    return by_position[0] if by_position and not name.startswith("bracket") else name
